"""A quadratic objective over binaries, and the penalties that may be hidden in it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.presolve.usage import entry_rows

Long = np.longdouble  # penalties cancel, and the extra bits keep what is left of them
# An argument must hold by this share of its terms' sizes, since a Long may be only a double. It is
# twice what `verify` allows for its own rounding.
MARGIN = 16 * float(np.finfo(Long).eps)


@dataclass(frozen=True, eq=False)
class Cost:
    """constant + linear'x + x' couplings x / 2, to be minimised.

    Binaries have no diagonal entry, and fixed variables no term at all.
    """

    couplings: sp.csr_array
    linear: np.ndarray
    constant: Any

    @classmethod
    def of(cls, model: Model, dtype: Any = Long) -> Self:
        lower, upper = tolerances.variable_bounds(model)
        sign = 1 if model.sense == "min" else -1
        free = lower != upper
        binary = free_binaries(model)
        Q = model.Q.astype(dtype)
        fixed_values = np.where(free, 0, lower).astype(dtype)
        slopes = model.q + 2 * (Q @ fixed_values)
        slopes += Q.diagonal() * binary
        constant = model.constant + fixed_values @ (model.q + Q @ fixed_values)

        row = entry_rows(Q)
        is_binary_square = binary[row] & (row == Q.indices)
        stays = free[row] & free[Q.indices] & ~is_binary_square
        Q.data *= 2 * sign * stays
        Q.eliminate_zeros()
        return cls(Q, sign * slopes * free, sign * constant)

    def plus(self, other: Self, factor: int = 1) -> Self:
        """This cost plus `factor` times the other."""
        return type(self)(
            sp.csr_array(self.couplings + factor * other.couplings),
            self.linear + factor * other.linear,
            self.constant + factor * other.constant,
        )

    def value(self, point: np.ndarray) -> Any:
        return self.constant + point @ (self.linear + self.couplings @ point / 2)


@dataclass(frozen=True, eq=False)
class Squares:
    """Penalty k is weights[k] (t - lower[k]) (t - upper[k]), with t = A[k] x.

    All but the weights are whole. An equation has upper = lower. A conflict has upper = lower + 1,
    since (x + y)(x + y - 1) = 2xy.
    """

    A: sp.csr_array
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.A[rows], self.weights[rows], self.lower[rows], self.upper[rows])

    def expanded(self) -> Cost:
        """The sum of the penalties, multiplied out."""
        A = self.A.astype(Long)
        weights = self.weights.astype(Long)
        products = sp.csr_array(A.T @ (sp.diags_array(weights) @ A))
        linear = products.diagonal() - A.T @ (weights * (self.lower + self.upper))
        is_off_diagonal = entry_rows(products) != products.indices
        products.data *= 2 * is_off_diagonal
        products.eliminate_zeros()
        return Cost(products, linear, (weights * self.lower) @ self.upper)


def free_binaries(model: Model) -> np.ndarray:
    lower, upper = tolerances.variable_bounds(model)
    return model.integer & (lower == 0) & (upper == 1)


def reduced_rows(operation: np.ufunc, matrix: sp.csr_array, values: np.ndarray) -> np.ndarray:
    """The sum, least or greatest of each row's `values`, one for each entry; 0 if it has none."""
    result = np.zeros(matrix.shape[0], values.dtype)
    used = np.diff(matrix.indptr) > 0
    result[used] = operation.reduceat(values, matrix.indptr[:-1][used])
    return result


def sums_by_index(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of the values for each index, with the extra digits that np.bincount lacks."""
    result = np.zeros(count, Long)
    np.add.at(result, index, values)
    return result
