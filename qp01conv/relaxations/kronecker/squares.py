"""A QAP's cost as a sum of squares plus a linear term (Anstreicher and Brixius, 2001).

Let U and W hold the eigenvectors of the two matrices, among the vectors whose entries add up to 0.
For a permutation matrix X, the quadratic part of the cost is the sum of the squared entries of
U'XW, each times a product of two eigenvalues. Each row and column of U'XW has length 1, so a number
may be taken from any row or column of those weights. The dual of an assignment problem takes as
much as leaves no weight negative.

If neither matrix is symmetric, each is made Hermitian, with its skew part as the imaginary part
(Hadley, Rendl and Wolkowicz, 1992). The same then holds with complex numbers. A file needs real
squares, so reformulation/qap/spectra.py treats the skew parts apart, which takes longer.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import helmert

from qp01conv.core.kronecker import is_symmetric
from qp01conv.core.qap import Qap
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Squares:
    """At each permutation matrix X, the cost is within `error` of

        constant + sum(linear * X) + sum(weights * abs(item_vectors.conj().T @ X @ place_vectors)^2)

    The weights are the products of the two sets of eigenvalues, less `item_duals` for the row and
    `place_duals` for the column. None is negative.
    """

    item_vectors: np.ndarray  # n by n - 1; complex only if neither matrix is symmetric
    place_vectors: np.ndarray
    item_values: np.ndarray  # rising
    place_values: np.ndarray  # falling
    item_duals: np.ndarray
    place_duals: np.ndarray
    weights: np.ndarray
    linear: np.ndarray
    constant: float
    error: float

    @classmethod
    def of(cls, qap: Qap) -> Self:
        n = qap.size
        flow, distance = hermitian_pair(qap.flow, qap.distance)
        basis = helmert(n).T
        item_values, item_vectors = np.linalg.eigh(basis.T @ flow @ basis)
        place_values, place_vectors = np.linalg.eigh(basis.T @ distance @ basis)
        place_values = place_values[::-1]
        place_vectors = place_vectors[:, ::-1]
        item_duals, place_duals = central_duals(item_values, place_values)
        weights = np.outer(item_values, place_values) - item_duals[:, None] - place_duals

        item_sums = flow.sum(axis=1)
        place_sums = distance.sum(axis=1)
        linear = 2 / n * np.outer(item_sums, place_sums.conj()).real
        if qap.linear is not None:
            linear = linear + qap.linear
        constant = item_duals.sum() + place_duals.sum()
        constant -= item_sums.sum().real * place_sums.sum().real / n**2

        # The eigenvectors are exact for matrices that differ by about n roundings of their norms.
        size = np.linalg.norm(qap.flow) * np.linalg.norm(qap.distance)
        size += abs(linear).max(axis=1).sum()
        return cls(
            basis @ item_vectors,
            basis @ place_vectors,
            item_values,
            place_values,
            item_duals,
            place_duals,
            weights.clip(min=0),
            linear,
            float(constant),
            float(4 * n * ROUNDING * size),
        )


def hermitian_pair(flow: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hermitian A and B for which trace(A X B X') is the quadratic cost. They are real if either
    matrix is symmetric, since the other's skew part then adds nothing."""
    pair = (flow + flow.T) / 2, (distance + distance.T) / 2
    if is_symmetric(flow) or is_symmetric(distance):
        return pair
    return pair[0] + 0.5j * (flow - flow.T), pair[1] + 0.5j * (distance - distance.T)


def central_duals(rising: np.ndarray, falling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """s and t with s[i] + t[j] <= rising[i] * falling[j], and equality where i = j.

    It is enough that this holds for neighbours. That leaves a range for each step of s, and we take
    its middle.
    """
    steps = np.diff(rising) * (falling[:-1] + falling[1:]) / 2
    first = rising[:1] * falling[:1] / 2
    row_duals = np.cumsum(np.r_[first, steps])
    return row_duals, rising * falling - row_duals
