"""Rows that hold with no tolerance at just the points that a model accepts with one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long, sums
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

    def linear(self, lower: np.ndarray, upper: np.ndarray, binary: np.ndarray) -> Rows:
        """The rows that have no product once the fixed variables are put in."""
        one = len(binary)
        count = len(self.lower)
        parts = without_fixed(self.polynomials, lower, upper)
        terms = parts.collect(binary)
        slopes = terms[(terms.first < one) & (terms.second == one)]
        A = sp.csr_array((slopes.value, (slopes.owner, slopes.first)), (count, one))
        # Each limit joins the sum of the constants, which it may cancel down to their last digits.
        constants = parts[(parts.first == one) & (parts.second == one)]
        owners = np.r_[:count, constants.owner]
        low = sums(owners, np.r_[self.lower, -constants.value], count)
        high = sums(owners, np.r_[self.upper, -constants.value], count)
        has_product = np.isin(np.arange(count), terms.owner[terms.second < one])
        return Rows(A, low, high)[~has_product]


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
