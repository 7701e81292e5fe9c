"""What the original's linear rows and bounds say about every feasible point."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import CheckError
from qp01conv.model import Model, linear_rows
from qp01conv.verification.polynomials import Polynomials

TOLERANCE = 1e-9


def effective_bounds(model: Model) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.where(model.integer, np.ceil(model.lower - TOLERANCE), model.lower),
        np.where(model.integer, np.floor(model.upper + TOLERANCE), model.upper),
    )


def least_over_box(rows: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return rows.maximum(0) @ lower + rows.minimum(0) @ upper


class Region:
    """The linear rows, and the bounds after fixing all that single rows force, in turn.

    Literal 2i is x_i and literal 2i + 1 is 1 - x_i.
    """

    def __init__(self, model: Model) -> None:
        linear = np.flatnonzero(linear_rows(model))
        self.size, self.names, self.binary = model.num_variables, model.variable_names, model.binary
        self.A = model.A[linear]
        self.row_lower, self.row_upper = model.row_lower[linear], model.row_upper[linear]
        self.lower, self.upper = effective_bounds(model)
        limits = np.r_[self.row_upper, -self.row_lower]
        self._sides = sp.vstack([self.A, -self.A], format="csr")[np.isfinite(limits)]
        self._limits = limits[np.isfinite(limits)]
        while self._tighten():
            pass
        self.fixed = self.lower >= self.upper
        self._fixed_values = np.where(self.fixed, self.lower, 0.0)

    def simplify(self, polynomials: Polynomials) -> Polynomials:
        """The same functions on feasible points, with no fixed variable and no binary squared."""
        if self.fixed.any():
            polynomials = polynomials.substitute(self._fixed_values, 1.0 * ~self.fixed)
        return polynomials.collect(self.binary)

    def without_fixed(self, rows: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
        """The rows' terms in variables that are not fixed, and the value of the other terms."""
        rest = sp.csr_array(rows @ sp.diags_array(1.0 * ~self.fixed))
        rest.eliminate_zeros()
        rest.sort_indices()
        return rest, rows @ self._fixed_values

    def _shares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each literal in each one-sided row, the share of the slack it takes when true."""
        slack = self._limits - least_over_box(self._sides, self.lower, self.upper)
        slack += 1e-12 * (abs(self._sides).sum(axis=1) + abs(self._limits))
        if (slack < 0).any():
            raise CheckError("the original's rows and bounds leave no feasible point")
        entries = self._sides.tocoo()
        free = (self.binary & (self.lower < self.upper))[entries.col]
        row, column, value = entries.row[free], entries.col[free], entries.data[free]
        return 2 * column + (value < 0), row, abs(value) / slack[row]

    def _tighten(self) -> bool:
        """One pass over the rows; whether it changed a bound."""
        before = np.r_[self.lower, self.upper]
        literal, _, share = self._shares()
        false = literal[share > 1]
        self.upper[false[false % 2 == 0] // 2] = 0
        self.lower[false[false % 2 == 1] // 2] = 1
        # A row with one variable left is a bound on it.
        free = self.lower < self.upper
        entries = self._sides.tocoo()
        alone = np.bincount(entries.row, free[entries.col], len(self._limits)) == 1
        chosen = alone[entries.row] & (free & ~self.binary)[entries.col]
        row, column, value = entries.row[chosen], entries.col[chosen], entries.data[chosen]
        limit = (self._limits - self._sides @ np.where(free, 0.0, self.lower))[row] / value
        np.minimum.at(self.upper, column[value > 0], limit[value > 0])
        np.maximum.at(self.lower, column[value < 0], limit[value < 0])
        return not np.array_equal(before, np.r_[self.lower, self.upper])

    @cached_property
    def conflicts(self) -> sp.csr_array:
        """Literals by rows. A row forbids two literals together if their entries sum past 1."""
        literal, row, share = self._shares()
        tight = np.isin(row, row[share > 0.5]) & (share > 0)
        shape = 2 * self.size, max(1, len(self._limits))
        return sp.csr_array((share[tight], (literal[tight], row[tight])), shape)

    def forbids(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each pair of literals, whether a single row rules out that both are true."""
        degree = np.diff(self.conflicts.indptr)
        forbidden = np.zeros(len(first), dtype=bool)
        possible = np.flatnonzero((degree[first] > 0) & (degree[second] > 0))
        step = max(1, 2**22 // max(1, degree.max(initial=0)))
        for start in range(0, len(possible), step):
            pairs = possible[start : start + step]
            shares = self.conflicts[first[pairs]] + self.conflicts[second[pairs]]
            forbidden[pairs] = shares.max(axis=1).toarray().ravel() > 1
        return forbidden

    @cached_property
    def binary_rows(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The rows' terms in free binaries, and their limits whatever the other variables do."""
        free = self.binary & ~self.fixed
        rows, others = (sp.csr_array(self.A @ sp.diags_array(1.0 * m)) for m in (free, ~free))
        rows.sort_indices()
        lower = self.row_lower + least_over_box(-others, self.lower, self.upper)
        return rows, lower, self.row_upper - least_over_box(others, self.lower, self.upper)

    @cached_property
    def equalities(self) -> tuple[sp.csr_array, np.ndarray]:
        """Ex = e over the free binaries, where parallel rows whose limits meet count as one."""
        rows, lower, upper = self.binary_rows
        limits: dict[tuple[bytes, bytes], tuple[float, float]] = {}
        found = {}
        for row in np.flatnonzero(np.diff(rows.indptr)):
            span = slice(rows.indptr[row], rows.indptr[row + 1])
            pivot = rows.data[span][abs(rows.data[span]).argmax()]
            key = (
                rows.indices[span].tobytes(),
                ((rows.data[span] / pivot).round(13) + 0.0).tobytes(),
            )
            low, high = sorted((lower[row] / pivot, upper[row] / pivot))
            old_low, old_high = limits.get(key, (-np.inf, np.inf))
            low, high = limits[key] = max(low, old_low), min(high, old_high)
            if high - low <= 1e-12:
                found[key] = row, low * pivot
        chosen = np.array([row for row, _ in found.values()], dtype=int)
        return rows[chosen], np.array([side for _, side in found.values()])
