"""A QAP's cost as weighted squares of the entries of U'XW (Anstreicher and Brixius, 2001).

The cost is the sum of two parts: that of the two matrices' symmetric parts, and that of their skew
parts. For each, U and W hold the eigenvectors among the vectors whose entries add up to 0. At a
permutation matrix X, each row and column of U'XW has length 1. So a multiplier may be taken from
any row or column of the weights, and those of an assignment problem leave no weight negative.

A real skew matrix has no eigenvectors, but planes that it turns. Two planes meet in a block
[[a, b], [c, d]] of U'XW, whose squares are those of a + d, b + c, b - c and a - d.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import helmert, schur

from qp01conv.core.kronecker import is_symmetric
from qp01conv.relaxations.kronecker.squares import central_duals
from qp01conv.tolerances import EPSILON, ROUNDING


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Orthonormal vectors, as columns, and their eigenvalues.

    The first `paired` vectors span a skew matrix's planes, two by two, and have the rates at which
    it turns them.
    """

    vectors: np.ndarray
    values: np.ndarray
    paired: int = 0

    @classmethod
    def of_symmetric(cls, matrix: np.ndarray) -> Self:
        basis = helmert(len(matrix)).T
        values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
        # A repeated eigenvalue saves entries, but only if it repeats exactly.
        is_near = abs(values[:, None] - values) <= _noise(matrix)
        is_repeated = is_near[is_near.sum(axis=1).argmax()]
        values[is_repeated] = values[is_repeated].mean()
        return cls(basis @ vectors, values)

    @classmethod
    def of_skew(cls, matrix: np.ndarray) -> Self:
        basis = helmert(len(matrix)).T
        projected = basis.T @ matrix @ basis
        blocks, vectors = schur((projected - projected.T) / 2)
        rates = (np.diag(blocks, 1) - np.diag(blocks, -1)) / 2
        starts = np.flatnonzero((np.diag(blocks, -1) != 0) & (abs(rates) > _noise(matrix)))
        vectors[:, starts] *= np.sign(rates[starts])
        pairs = np.c_[starts, starts + 1].ravel()
        others = np.setdiff1d(np.arange(len(blocks)), pairs)
        values = np.r_[abs(rates[starts]).repeat(2), np.zeros(len(others))]
        return cls(basis @ vectors[:, np.r_[pairs, others]], values, len(pairs))


@dataclass(frozen=True, eq=False)
class Part:
    """At a permutation matrix X, it costs

    constant + sum(linear * X) + sum(weights * coordinates(X)^2).
    """

    items: Spectrum
    places: Spectrum
    weights: np.ndarray
    linear: np.ndarray
    constant: float

    @classmethod
    def of(cls, flow: np.ndarray, distance: np.ndarray, are_skew: bool) -> Self:
        """Both matrices must be symmetric, or both skew."""
        n = len(flow)
        spectrum = Spectrum.of_skew if are_skew else Spectrum.of_symmetric
        items = spectrum(flow)
        places = spectrum(distance)
        least_values = -items.values if are_skew else items.values
        row_duals, column_duals = _duals(least_values, places.values)
        products = np.outer(least_values, places.values)
        # In a block of two planes, the squares in the first column have the opposite sign.
        products[: items.paired, : places.paired : 2] *= -1
        weights = products - row_duals[:, None] - column_duals
        weights[weights <= 4 * EPSILON * abs(products).max()] = 0

        item_sums = flow.sum(axis=1)
        place_sums = distance.sum(axis=1)
        linear = 2 / n * np.outer(item_sums, place_sums)
        constant = row_duals.sum() + column_duals.sum() - item_sums.sum() * place_sums.sum() / n**2
        return cls(items, places, weights, linear, float(constant))

    def coordinates(self, X: np.ndarray) -> np.ndarray:
        return self._mixed(self.items.vectors.T @ X @ self.places.vectors)

    def matrix(self, coordinates: np.ndarray) -> np.ndarray:
        """The matrix with these coordinates whose rows and columns add up to 0."""
        return self.items.vectors @ self._mixed(coordinates) @ self.places.vectors.T

    def _mixed(self, entries: np.ndarray) -> np.ndarray:
        """Sums and differences in each block of two planes. This is its own inverse."""
        mixed = entries.copy()
        blocks = slice(self.items.paired), slice(self.places.paired)
        first, second, signs = terms_in_blocks(entries[blocks])
        mixed[blocks] = (first + signs * second) / np.sqrt(2)
        return mixed


def terms_in_blocks(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a grid of blocks [[a, b], [c, d]], the three grids for which first + signs * second has
    the blocks [[a + d, b + c], [b - c, a - d]]."""
    row, column = np.indices(grid.shape)
    is_lower = row % 2
    first_row = row - is_lower
    first_column = column ^ is_lower
    signs = np.where(is_lower, -1, 1)
    return grid[first_row, first_column], grid[first_row + 1, first_column ^ 1], signs


def parts_of(flow: np.ndarray, distance: np.ndarray) -> list[Part]:
    """The skew parts add nothing if either matrix is symmetric."""
    parts = [Part.of((flow + flow.T) / 2, (distance + distance.T) / 2, are_skew=False)]
    if not (is_symmetric(flow) or is_symmetric(distance)):
        parts.append(Part.of((flow - flow.T) / 2, (distance - distance.T) / 2, are_skew=True))
    return parts


def _noise(matrix: np.ndarray) -> float:
    """The rounding error of its eigenvalues."""
    return ROUNDING * float(np.linalg.norm(matrix, 2))


def _duals(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`central_duals` for values in any order. Equal values get equal duals."""
    rising = np.sort(first).astype(np.longdouble)
    falling = np.sort(second)[::-1].astype(np.longdouble)
    s, t = central_duals(rising, falling)
    row_duals = s[np.searchsorted(rising, first)]
    column_duals = t[np.searchsorted(-falling, -second)]
    return row_duals.astype(float), column_duals.astype(float)
