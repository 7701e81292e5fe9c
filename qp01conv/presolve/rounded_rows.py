"""Write a row that was typed in rounded thirds, sevenths or the like in whole numbers.

    0.33333333 x + 0.66666667 y = 0.66666667    becomes    x + 2 y = 2

Such a row holds only within the tolerance, so nothing could be deduced from it as an equation. It
is replaced only if both rows accept the very same integer points.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model, linear_rows
from qp01conv.options import Options
from qp01conv.presolve.step import Step

# The most parts into which the least coefficient is cut; more would find whole rows in any data.
_MOST_PARTS = 1000
_NEARLY_WHOLE = 1e-3  # a multiple this close to a whole number is worth the exact test
_SAMPLE = 6  # about this many coefficients are used to screen all the factors at once


@dataclass(frozen=True, eq=False)
class RoundedRows(Step):
    NAME = "rounded_rows"
    REMOVES_POINTS = False

    rows: list[int]

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        limits = tolerances.row_limits(model)
        box = np.stack(tolerances.variable_bounds(model))
        usable = np.isfinite(box).all(axis=0) & model.integer
        is_on_bounded_integers = abs(model.A) @ ~usable == 0
        candidates = linear_rows(model) & ~limits.exact & is_on_bounded_integers
        A = model.A
        sides = np.stack([model.row_lower, model.row_upper])
        data = A.data.copy()
        rows = []
        for row in np.flatnonzero(candidates).tolist():
            span = slice(A.indptr[row], A.indptr[row + 1])
            accepted = np.array([limits.lower[row], limits.upper[row]])
            found = _whole_row(A.data[span], box[:, A.indices[span]], sides[:, row], accepted)
            if found is not None:
                data[span], sides[:, row] = found
                rows.append(row)
        if not rows:
            return None
        A = sp.csr_array((data, A.indices, A.indptr), A.shape)
        return cls(model, model.replace(A=A, row_lower=sides[0], row_upper=sides[1]), rows)

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self | None:
        return cls.find(model, Options())

    def record(self) -> list[str]:
        return [self.before.row_names[row] for row in self.rows]


def _whole_row(
    coefficients: np.ndarray, box: np.ndarray, sides: np.ndarray, accepted: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Whole coefficients and sides, if a multiple of the row has them but for its rounding."""
    factors = np.arange(1, _MOST_PARTS + 1) / abs(coefficients).min()
    sample = np.outer(factors, coefficients[:: 1 + len(coefficients) // _SAMPLE])
    is_promising = (abs(sample - sample.round()) <= _NEARLY_WHOLE).all(axis=1)
    for guess in factors[is_promising]:
        whole = (guess * coefficients).round()
        factor = (whole @ whole) / (whole @ coefficients)  # this refines the guess
        # The row times the factor is the whole row plus at least `least` and at most `most`.
        errors = (factor * coefficients - whole) * box
        noise = tolerances.ROUNDING * abs(whole * box).sum()
        least = errors.min(axis=0).sum() - noise
        most = errors.max(axis=0).sum() + noise
        if most - least > 0.5:
            continue
        low, high = factor * accepted
        # The last digits of a far side must not decide on which whole number it falls.
        doubt = tolerances.ROUNDING * np.where(np.isfinite(accepted), abs(factor * accepted), 0)
        whole_sides = np.array([np.ceil(low - most - doubt[0]), np.floor(high - least + doubt[1])])
        same_points = whole_sides[0] + least >= low + doubt[0]
        same_points &= whole_sides[1] + most <= high - doubt[1]
        # A side that lies well between two whole numbers is harmless as it is.
        finite = np.isfinite(sides)
        moves = abs(factor * sides[finite] - whole_sides[finite])
        if same_points and (moves <= _NEARLY_WHOLE).any():
            return whole, whole_sides + 0.0  # adding 0 turns -0 into 0
    return None
