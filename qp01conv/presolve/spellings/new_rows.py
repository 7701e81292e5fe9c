"""Write the rows that a substitution changes, so that they accept the points that they did."""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials
from qp01conv.presolve.spellings.survey import Survey

_SMALL, _LARGE = 2.0**-6, 2.0**20  # a largest coefficient outside them is brought near 1
_NEAR_A_STEP = 0.01  # of the step; a side that misses one by more was not merely rounded


def finished(
    survey: Survey,
    rows: Polynomials,
    sides: np.ndarray,
    chosen: np.ndarray,
    factors: np.ndarray | None = None,
) -> tuple[Polynomials, np.ndarray]:
    """The chosen rows without their constants, times `factors` or in sensible units."""
    old, rows = survey.limits, rows.only(chosen)
    if not chosen.any():
        return rows, sides
    if factors is None:
        largest = rows.largest()
        is_odd = (largest > 0) & ((largest < _SMALL) | (largest > _LARGE)) & ~old.discrete
        is_odd &= ~rows.holding(~_is_whole(survey))
        factors = np.where(is_odd, np.ldexp(1.0, 1 - np.frexp(largest)[1]), 1.0)
    constants, outwards = rows.constants(), np.array([[-1], [1]])
    sizes = np.where(np.isfinite(sides), abs(sides), 0) + rows.sums(abs(rows.value))
    noise = tolerances.ROUNDING * factors * sizes
    typed = np.stack([survey.model.row_lower, survey.model.row_upper])
    with np.errstate(invalid="ignore"):
        accepted = np.stack([old.lower, old.upper]) / old.scale
        tolerated = factors * np.nan_to_num(outwards * (accepted - typed)).max(axis=0)
    sides = factors * (sides - constants)
    rows = rows[rows.first != ONE]
    value = rows.value * factors[rows.owner]
    is_whole = abs(value - value.round()) <= tolerances.ROUNDING * abs(value)
    rows = Polynomials.of(
        rows.count, rows.owner, rows.first, rows.second, np.where(is_whole, value.round(), value)
    )
    on_integers = ~rows.holding(~_is_whole(survey))
    new = _limits(rows.only(on_integers), sides)
    is_exact = new.exact & on_integers
    # An exact row has no tolerance, so its sides take in what the old one let pass.
    allowance = np.minimum(tolerated, _NEAR_A_STEP / new.scale) + noise
    stepped = outwards * np.floor(new.scale * (outwards * sides + allowance)) / new.scale
    is_empty = stepped[0] > stepped[1]
    sides = np.where(is_exact & ~old.exact & ~is_empty, stepped, sides)
    # Any other tolerance depends on the side, which the constant has moved.
    with np.errstate(invalid="ignore"):
        wanted = factors * (accepted - constants)
        moved = sides + np.nan_to_num(wanted - np.stack([new.lower, new.upper]))
    is_moved = old.discrete & ~old.exact & ~is_exact & (constants != 0) & (moved[0] <= moved[1])
    return rows, np.where(is_moved, moved, sides) + 0.0


def _is_whole(survey: Survey) -> np.ndarray:
    model = survey.model
    return model.integer | (~survey.free & (model.lower == model.lower.round()))


def _limits(rows: Polynomials, sides: np.ndarray) -> tolerances.RowLimits:
    """Of rows on integers, as those of linear rows with a variable for each monomial."""
    keys = rows.first * (rows.first.max(initial=0) + 2) + rows.second
    monomials, column = np.unique(keys, return_inverse=True)
    A = sp.csr_array((rows.value, (rows.owner, column)), (rows.count, len(monomials)))
    model = Model(q=np.zeros(len(monomials)), A=A, row_lower=sides[0], row_upper=sides[1])
    return tolerances.row_limits(model)
