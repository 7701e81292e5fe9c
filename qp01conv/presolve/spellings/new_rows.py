"""Write the rows that a substitution changes, so that they accept the same points as before."""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, is_nearly_whole
from qp01conv.presolve.spellings.survey import OUTWARDS, Survey

_SMALL = 2.0**-6  # a row whose largest coefficient is smaller is scaled up to about 1
_LARGE = 2.0**20  # and one whose largest coefficient is larger is scaled down
_NEAR_A_STEP = 0.01  # a side that misses a whole step by more than this share was not just rounded


def normalised(
    survey: Survey,
    rows: Polynomials,
    sides: np.ndarray,
    chosen: np.ndarray,
    factors: np.ndarray | None = None,
) -> tuple[Polynomials, np.ndarray]:
    """The terms and sides of the chosen rows, with their constants moved into the sides.

    Each row is multiplied by its entry of `factors`. By default, only badly scaled rows are scaled.
    """
    old = survey.limits
    rows = rows.only(chosen)
    if not chosen.any():
        return rows, sides
    if factors is None:
        factors = _scale_factors(survey, rows)
    constants = rows.constants()
    sizes = np.where(np.isfinite(sides), abs(sides), 0) + rows.sums(abs(rows.value))
    noise = tolerances.ROUNDING * factors * sizes
    typed = np.stack([survey.model.row_lower, survey.model.row_upper])
    with np.errstate(invalid="ignore"):
        accepted = np.stack([old.lower, old.upper]) / old.scale
        tolerated = factors * np.nan_to_num(OUTWARDS * (accepted - typed)).max(axis=0)

    keeps_sides = (sides == typed).all(axis=0)  # a defining row gets its variable's bounds instead
    sides = factors * (sides - constants)
    rows = _scaled(rows[rows.first != ONE], factors)
    on_integers = _is_on_integers(survey, rows)
    new = _limits(rows.only(on_integers), sides)
    is_exact = new.exact & on_integers

    # An exact row has no tolerance, so its sides take in what the old one let pass.
    is_owed = old.discrete & keeps_sides
    with np.errstate(invalid="ignore"):
        owed = factors * np.nan_to_num(OUTWARDS * (accepted - typed))
    allowance = np.where(is_owed, owed, np.minimum(tolerated, _NEAR_A_STEP / new.scale)) + noise
    steps = np.floor(new.scale * (OUTWARDS * sides + allowance))
    stepped = OUTWARDS * steps / new.scale
    is_empty = stepped[0] > stepped[1]
    sides = np.where(is_exact & ~old.exact & ~is_empty, stepped, sides)

    # The tolerance of an inexact row on integers depends on its side, which the constant has moved.
    # So the side is shifted until the row accepts what it did before.
    with np.errstate(invalid="ignore"):
        wanted = factors * (accepted - constants)
        moved = sides + np.nan_to_num(wanted - np.stack([new.lower, new.upper]))
        # Moving a side changes its tolerance again, by a millionth of the move.
        again = _limits(rows.only(on_integers), np.sort(moved, axis=0))
        moved += np.nan_to_num(wanted - np.stack([again.lower, again.upper]))
    has_tolerance = old.discrete & ~old.exact & ~is_exact
    is_moved = (constants != 0) & (moved[0] <= moved[1])
    # Other coefficients can narrow the tolerance too.
    is_moved = is_moved | (is_owed & (OUTWARDS * moved > OUTWARDS * sides))
    return rows, np.where(has_tolerance & is_moved, moved, sides) + 0.0  # adding 0 turns -0 into 0


def _scale_factors(survey: Survey, rows: Polynomials) -> np.ndarray:
    """Powers of two for the badly scaled rows that the substitution has left with only integers."""
    largest = rows.largest()
    is_badly_scaled = (largest > 0) & ((largest < _SMALL) | (largest > _LARGE))
    becomes_discrete = ~survey.limits.discrete & _is_on_integers(survey, rows)
    _, exponent = np.frexp(largest)
    return np.where(is_badly_scaled & becomes_discrete, np.ldexp(1.0, 1 - exponent), 1.0)


def _scaled(rows: Polynomials, factors: np.ndarray) -> Polynomials:
    """Each row times its factor. Coefficients that are whole but for rounding are made whole."""
    value = rows.value * factors[rows.owner]
    value = np.where(is_nearly_whole(value), value.round(), value)
    return Polynomials.of(rows.count, rows.owner, rows.first, rows.second, value)


def _is_on_integers(survey: Survey, rows: Polynomials) -> np.ndarray:
    """Which rows have only integers, and variables that are fixed at whole values."""
    model = survey.model
    is_whole = model.integer | (~survey.free & (model.lower == model.lower.round()))
    return ~rows.holding(~is_whole)


def _limits(rows: Polynomials, sides: np.ndarray) -> tolerances.RowLimits:
    """The limits of rows on integers, found by taking each monomial for a variable."""
    keys = rows.first * (rows.first.max(initial=0) + 2) + rows.second
    monomials, column = np.unique(keys, return_inverse=True)
    A = sp.csr_array((rows.value, (rows.owner, column)), (rows.count, len(monomials)))
    model = Model(q=np.zeros(len(monomials)), A=A, row_lower=sides[0], row_upper=sides[1])
    return tolerances.row_limits(model)
