"""Rows that hold with no tolerance at just the points that a model accepts with one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long, sums
from qp01conv.verification.directed import widened_by
from qp01conv.verification.polynomials import Polynomials


@dataclass(frozen=True, eq=False)
class Rows:
    """The linear rows lower <= A x <= upper."""

    A: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> Self:
        return cls(
            sp.vstack([part.A for part in parts], "csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.A[rows], self.lower[rows], self.upper[rows])

    def terms(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the coefficients of one row."""
        return row_entries(self.A, row)

    def one_sided(self) -> tuple[sp.csr_array, np.ndarray]:
        """The same rows as B x <= b."""
        limits = np.r_[self.upper, -self.lower]
        finite = np.isfinite(limits)
        return sp.vstack([self.A, -self.A], "csr")[finite], limits[finite]


@dataclass(frozen=True, eq=False)
class AcceptedRows:
    """Every row of a model as a polynomial between limits; the `exact` ones in whole numbers."""

    polynomials: Polynomials
    lower: np.ndarray
    upper: np.ndarray
    exact: np.ndarray

    @classmethod
    def of(cls, model: Model, tolerance: float = tolerances.FEASIBILITY) -> Self:
        limits = tolerances.row_limits(model, tolerance)
        typed = row_polynomials(model)
        scaled = (typed.value * limits.scale[typed.owner]).round()
        value = np.where(limits.exact[typed.owner], scaled, typed.value)
        polynomials = Polynomials.of(typed.owner, typed.first, typed.second, value)
        return cls(polynomials, limits.lower.astype(Long), limits.upper.astype(Long), limits.exact)

    def widened_by(self, room: np.ndarray) -> Self:
        """The same rows with this much more room, by row or by side and row."""
        below, above = np.broadcast_to(room, (2, len(self.lower)))
        lower, _ = widened_by(self.lower, self.upper, below)
        _, upper = widened_by(self.lower, self.upper, above)
        return replace(self, lower=lower, upper=upper)

    def within(self, lower: np.ndarray, upper: np.ndarray, binary: np.ndarray) -> Self:
        """The rows on this box, collected, with no fixed variable and no constant.

        The limits take up all rounding, so no point of the box is lost.
        """
        one = len(binary)
        count = len(self.lower)
        parts = without_fixed(self.polynomials, lower, upper)
        is_constant = (parts.first == one) & (parts.second == one)
        constants = parts[is_constant]
        varying = parts[~is_constant]
        terms = varying.collect(binary)
        room = np.zeros(count, Long)
        if len(terms) < len(varying):  # like terms were added
            lost = Polynomials.join([varying, -terms]).collect(binary)
            room = 2 * lost.sizes(np.maximum(-lower, upper), count)
        # Each limit joins the sum of the constants, which it may cancel down to their last digits.
        owners = np.r_[:count, :count, constants.owner]
        low = -sums_rounded_up(owners, np.r_[-self.lower, room, constants.value], count)
        high = sums_rounded_up(owners, np.r_[self.upper, room, -constants.value], count)
        return replace(self, polynomials=terms, lower=low, upper=high)

    def linear(self, lower: np.ndarray, upper: np.ndarray, binary: np.ndarray) -> Rows:
        """The rows that have no product once the fixed variables are put in."""
        one = len(binary)
        count = len(self.lower)
        rows = self.within(lower, upper, binary)
        terms = rows.polynomials
        slopes = terms[terms.second == one]
        A = sp.csr_array((slopes.value, (slopes.owner, slopes.first)), (count, one))
        has_product = np.isin(np.arange(count), terms.owner[terms.second < one])
        return Rows(A, rows.lower, rows.upper)[~has_product]


def sums_rounded_up(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Entry k is at least the sum of the values whose index is k, and equal to it if that fits."""
    index, values = index[values != 0], values[values != 0]
    totals = sums(index, values, count)
    may_be_rounded = (np.bincount(index, minlength=count) > 1) & np.isfinite(totals)
    used = may_be_rounded[index]
    owners = np.r_[index[used], np.flatnonzero(may_be_rounded)]
    lacking = sums(owners, np.r_[values[used], -totals[may_be_rounded]], count)
    return np.where(lacking > 0, np.nextafter(totals + lacking, np.inf), totals)


def row_polynomials(model: Model) -> Polynomials:
    """One polynomial for each row, with its linear and its quadratic terms."""
    products = [Polynomials.quadratic(matrix, row) for row, matrix in model.quadratic_rows.items()]
    return Polynomials.join([Polynomials.affine(model.A, model.num_variables), *products])


def without_fixed(polynomials: Polynomials, lower: np.ndarray, upper: np.ndarray) -> Polynomials:
    """The polynomials with the fixed variables' values put in."""
    fixed = lower == upper
    if not fixed.any():
        return polynomials
    return polynomials.substitute(np.where(fixed, lower, 0.0), (~fixed).astype(float))
