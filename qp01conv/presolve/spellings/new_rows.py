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
        is_odd &= ~rows.holding(~survey.model.integer)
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
    new = _limits(survey, rows, sides)
    # An exact row has no tolerance, so its sides take in what the old one let pass.
    allowance = np.minimum(tolerated, _NEAR_A_STEP / new.scale) + noise
    stepped = outwards * np.floor(new.scale * (outwards * sides + allowance)) / new.scale
    is_empty = stepped[0] > stepped[1]
    sides = np.where(new.exact & ~old.exact & ~is_empty, stepped, sides)
    # Any other tolerance depends on the side, which the constant has moved.
    with np.errstate(invalid="ignore"):
        wanted = factors * (accepted - constants)
        moved = sides + np.nan_to_num(wanted - np.stack([new.lower, new.upper]))
    is_moved = old.discrete & ~old.exact & ~new.exact & (constants != 0) & (moved[0] <= moved[1])
    return rows, np.where(is_moved, moved, sides) + 0.0


def _limits(survey: Survey, rows: Polynomials, sides: np.ndarray) -> tolerances.RowLimits:
    """As those of linear rows with a variable for each monomial."""
    n = max(survey.model.num_variables, int(rows.first.max(initial=0)) + 1)
    monomials, column = np.unique(rows.first * (n + 1) + rows.second + 1, return_inverse=True)
    first, second = monomials // (n + 1), monomials % (n + 1) - 1
    model, extra = survey.model, n - survey.model.num_variables
    is_whole = model.integer | (~survey.free & (model.lower == model.lower.round()))
    is_whole = np.r_[is_whole, np.ones(extra + 1, dtype=bool)]
    lower, upper = np.r_[model.lower, np.zeros(extra)], np.r_[model.upper, np.ones(extra)]
    each = Polynomials.of(len(first), np.arange(len(first)), first, second, 1.0)
    return tolerances.row_limits(
        Model(
            q=np.zeros(len(first)),
            A=sp.csr_array((rows.value, (rows.owner, column)), (rows.count, len(first))),
            row_lower=sides[0],
            row_upper=sides[1],
            lower=-each.times(-1).most(lower, upper),
            upper=each.most(lower, upper),
            integer=is_whole[first] & is_whole[second],
        )
    )
