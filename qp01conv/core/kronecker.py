"""The products of a quadratic assignment problem, kept as the two factors of their matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core._precise import sums_of_products
from qp01conv.errors import UnsupportedError

MOST_FORMED = 20_000_000  # products; a dense QAP of size 67 has as many
QUICKLY_FORMED = 36  # up to this size, nothing is gained by keeping to the factors


@dataclass(frozen=True, eq=False)
class Kronecker:
    """The sum of flow[i, j] * distance[k, l] * x[i * n + k] * x[j * n + l]. Both diagonals are 0.

    A `Model` takes this in place of Q, and forms the matrix when `Q` is first read.
    """

    flow: np.ndarray
    distance: np.ndarray

    @property
    def size(self) -> int:
        return len(self.flow)

    @cached_property
    def entries(self) -> int:
        """How many entries the symmetric matrix has, if none of them cancel."""
        flow = self.flow != 0
        distance = self.distance != 0
        with_mirror_image = int((flow & flow.T).sum()) * int((distance & distance.T).sum())
        return 2 * self.products - with_mirror_image

    @property
    def products(self) -> int:
        return int(np.count_nonzero(self.flow)) * int(np.count_nonzero(self.distance))

    @property
    def can_be_formed(self) -> bool:
        return self.products <= MOST_FORMED

    def factor_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of the nonzero flows and distances. If either matrix is symmetric, the other's
        two directions are added up, so that a product of two sizes is that of a coefficient."""
        flow = self.flow
        distance = self.distance
        if is_symmetric(distance):
            flow = np.triu(flow + flow.T)
        elif is_symmetric(flow):
            distance = np.triu(distance + distance.T)
        return abs(flow[flow != 0]), abs(distance[distance != 0])

    def matrix(self) -> sp.csr_array:
        """The n^2 by n^2 matrix, which is not yet symmetric."""
        if not self.can_be_formed:
            raise UnsupportedError(
                f"this needs the matrix of all {self.products:,} products of a QAP of size "
                f"{self.size}, and the limit is {MOST_FORMED:,}. At their default options, the "
                "commands do without it"
            )
        return sp.kron(sp.csr_array(self.flow), sp.csr_array(self.distance), format="csr")

    def symmetric_rows(self, variables: np.ndarray) -> sp.csr_array:
        """These rows of the symmetric matrix, with the very numbers that forming it gives."""
        items, locations = np.divmod(variables, self.size)

        def half(flow: np.ndarray, distance: np.ndarray) -> sp.csr_array:
            flows = sp.coo_array(flow[items])
            distances = sp.csr_array(distance)[locations[flows.row]].tocoo()
            of_flow = distances.row
            places = flows.row[of_flow], flows.col[of_flow] * self.size + distances.col
            values = flows.data[of_flow] * distances.data * 0.5
            return sp.csr_array((values, places), (len(variables), self.size**2))

        return half(self.flow, self.distance) + half(self.flow.T, self.distance.T)

    def value(self, point: np.ndarray, slopes: np.ndarray, constant: float) -> float:
        """The products' sum, plus slopes'x and the constant.

        At a permutation, only the final sum is rounded.
        """
        X = point.reshape(self.flow.shape)
        first = np.r_[self.flow.ravel(), slopes]
        second = np.r_[(X @ self.distance @ X.T).ravel(), point]
        owners = np.zeros(len(first), dtype=np.int64)
        return float(sums_of_products(owners, first, second, np.ones(len(first)), [constant])[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.flow, self.distance)


def is_symmetric(matrix: np.ndarray) -> bool:
    return np.array_equal(matrix, matrix.T)


def off_diagonal(matrix: np.ndarray) -> np.ndarray:
    """The matrix with zeros on its diagonal."""
    return matrix - np.diag(np.diag(matrix))
