"""Write the rows that a substitution changes, so that they accept the same points as before."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, is_nearly_whole
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import OUTWARDS, Survey

_SMALL = 2.0**-6  # a row whose largest coefficient is smaller is scaled up to about 1
_LARGE = 2.0**20  # and one whose largest coefficient is larger is scaled down
_NEAR_A_STEP = 0.01  # a side that misses a whole step by more than this share was not just rounded
# A row that loses its continuous variables may get this many times the tolerance that it had.
# `verify` allows twice as much.
_MOST_LOOSENING = 500
_SAME_TOLERANCE = 1.01  # a row whose tolerance grows by less needs no new side
_ROUNDED_STEP = 1e-6  # a coefficient this near to whole steps has only lost its last digits
_MOST_DECIMALS = 6
_LARGEST_WHOLE = 2.0**40  # beyond this, any number is whole but for rounding


class NewRows(NamedTuple):
    terms: Polynomials
    sides: np.ndarray
    too_loose: np.ndarray  # a mask of the rows that may accept what the old ones clearly refuse
    scales: np.ndarray  # what each row has been multiplied by
    moves: np.ndarray  # how far each side has moved out, to keep its tolerance


def normalised(
    survey: Survey,
    rows: Polynomials,
    sides: np.ndarray,
    chosen: np.ndarray,
    factors: np.ndarray | None = None,
) -> NewRows:
    """The terms and sides of the chosen rows, with their constants moved into the sides.

    Each row is multiplied by its entry of `factors`. By default, only badly scaled rows are scaled.
    A row that would be too loose is written in whole numbers, if its decimals allow that.
    """
    rows = rows.only(chosen)
    if not chosen.any():
        return NewRows(rows, sides, chosen, np.ones(len(chosen)), np.zeros(sides.shape))
    if factors is None:
        factors = _scale_factors(survey, rows)
    found = _without_gains(survey, rows, sides, factors)
    if not found.too_loose.any():
        return found
    # Scaling would change what a row accepts that was on integers already.
    whole_factors = _whole_factors(rows.only(found.too_loose & ~survey.limits.discrete))
    new_sides = np.where(np.isfinite(sides), abs(sides - rows.constants()), 0)
    has_steps = (whole_factors > 0) & (whole_factors * new_sides <= _LARGEST_WHOLE).all(axis=0)
    factors = np.where(has_steps, whole_factors, factors)
    return _without_gains(survey, rows, sides, factors)


def _without_gains(
    survey: Survey, rows: Polynomials, sides: np.ndarray, factors: np.ndarray
) -> NewRows:
    """The new rows, with a check on those that have lost their last continuous variable.

    Their tolerance is now a share of the side, which may be far more than that variable had.
    In a file, where no side moves in, a constant can do the same to any inexact row on integers.
    """
    terms, new_sides, moves = _in_new_units(survey, rows, sides, factors)
    on_integers = _is_on_integers(survey, terms)
    new = _limits(terms.only(on_integers), new_sides)
    old = survey.limits
    stays_inexact = old.discrete & ~old.exact & ~new.exact & survey.for_file
    is_at_risk = on_integers & (~old.discrete | stays_inexact) & np.isfinite(new_sides)
    accepted = np.stack([new.lower, new.upper]) / new.scale
    with np.errstate(invalid="ignore"):
        tolerance = OUTWARDS * (accepted - factors * (sides - rows.constants()))
    tolerance = np.where(is_at_risk, tolerance, 0)
    allowed = factors * _old_tolerances(survey, sides)

    # A file's solver has another tolerance, and would lose the points right on a side that moved.
    if not survey.for_file:
        side_sizes = np.where(is_at_risk, abs(new_sides), 0)
        noise = 2 * tolerances.ROUNDING * (side_sizes + factors * rows.sums(abs(rows.value)))
        kept = np.maximum(allowed, noise)
        excess = (tolerance - kept) * (~new.exact & (tolerance > _SAME_TOLERANCE * kept))
        # Moving a side changes its tolerance again, by up to a millionth of the move.
        excess *= 1 - 2 * tolerances.FEASIBILITY
        moved = new_sides - OUTWARDS * excess
        has_room = moved[0] <= moved[1]
        new_sides = np.where(has_room, moved, new_sides)
        tolerance -= excess * has_room
    too_loose = tolerance + survey.moved * stays_inexact > _MOST_LOOSENING * allowed
    if survey.for_file:  # `verify` cannot tell on which step so far a side falls
        too_loose |= is_at_risk & new.exact & (new.scale * abs(new_sides) > _LARGEST_WHOLE)
    return NewRows(terms, new_sides, too_loose.any(axis=0), factors, moves)


def granted_after(survey: Survey, plan: Plan) -> np.ndarray:
    """By side, the tolerance that the user gave each row that the plan leaves."""
    granted = _own_tolerances(survey) if survey.granted is None else survey.granted.copy()
    granted[:, plan.defining] = _old_tolerances(survey, plan.sides)[:, plan.defining]
    return (granted * plan.scales)[:, ~plan.dropped]


def moved_after(survey: Survey, plan: Plan) -> np.ndarray:
    """By side, how far outside the user's side each row is that the plan leaves."""
    moved = np.zeros(plan.sides.shape) + survey.moved + plan.moves
    moved[:, plan.defining] = 0  # its sides are now a variable's bounds
    return moved[:, ~plan.dropped]


def _own_tolerances(survey: Survey) -> np.ndarray:
    """By side, the least tolerance of each old row. An infinite side has that of the other one."""
    old = survey.limits
    typed = np.stack([survey.model.row_lower, survey.model.row_upper])
    with np.errstate(invalid="ignore"):
        own = np.nan_to_num(OUTWARDS * (np.stack([old.lower, old.upper]) / old.scale - typed))
    return np.where(np.isfinite(typed), own, own[::-1])


def _old_tolerances(survey: Survey, sides: np.ndarray) -> np.ndarray:
    """The same, or the tolerance of the bound that has become that side."""
    typed = np.stack([survey.model.row_lower, survey.model.row_upper])
    with np.errstate(invalid="ignore"):
        # The term of a defined variable at its bound is the distance from the old side to the new.
        terms_at_bounds = np.fmin(abs(sides - typed[0]), abs(sides - typed[1]))
    of_bounds = tolerances.FEASIBILITY * np.nan_to_num(terms_at_bounds, posinf=0)
    own = _own_tolerances(survey)
    if survey.for_file and survey.granted is not None:  # the widenings of two steps would multiply
        own = np.where(survey.limits.discrete, np.minimum(own, survey.granted), own)
    return np.maximum(own, of_bounds)


def _whole_factors(rows: Polynomials) -> np.ndarray:
    """For each row in decimals, the least factor that makes its coefficients whole; else 0."""
    rows = rows[rows.first != ONE]
    factors = np.zeros(rows.count)
    for power in 10.0 ** np.arange(_MOST_DECIMALS, -1, -1):
        values = power * rows.value
        fits = rows.sums(~is_nearly_whole(values) | (abs(values) > _LARGEST_WHOLE)) == 0
        used = fits[rows.owner]
        divisors = np.zeros(rows.count, np.int64)
        np.gcd.at(divisors, rows.owner[used], values[used].round().astype(np.int64))
        factors = np.where(divisors > 0, power / divisors.clip(min=1), factors)
    return factors


def _in_new_units(
    survey: Survey, rows: Polynomials, sides: np.ndarray, factors: np.ndarray
) -> tuple[Polynomials, np.ndarray, np.ndarray]:
    """The scaled terms without constants, sides that lose no accepted point, and their moves."""
    old = survey.limits
    constants = rows.constants()
    sizes = np.where(np.isfinite(sides), abs(sides), 0) + rows.sums(abs(rows.value))
    noise = tolerances.ROUNDING * factors * sizes
    typed = np.stack([survey.model.row_lower, survey.model.row_upper])
    accepted = np.stack([old.lower, old.upper]) / old.scale
    tolerated = factors * _own_tolerances(survey)

    keeps_sides = (sides == typed).all(axis=0)  # a defining row gets its variable's bounds instead
    sides = factors * (sides - constants)
    rows = _scaled(_in_whole_steps(rows[rows.first != ONE], old), factors)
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

    # A large side less a large constant can miss an exact row's last step by its rounding.
    old_steps = np.stack([old.lower, old.upper]) - (old.scale * constants).round()
    last_steps = OUTWARDS * np.floor(OUTWARDS * old_steps * new.scale / old.scale)
    is_on_steps = is_exact & old.exact & keeps_sides & is_nearly_whole(old.scale * constants)
    is_off = is_on_steps & (last_steps != np.stack([new.lower, new.upper]))
    sides = np.where(is_off & (last_steps[0] <= last_steps[1]), last_steps / new.scale, sides)

    # The tolerance of an inexact row on integers depends on its side, which the constant has moved.
    # So the side is shifted until the row accepts what it did before.
    with np.errstate(invalid="ignore"):
        wanted = factors * (accepted - constants)
        moved = sides + np.nan_to_num(wanted - np.stack([new.lower, new.upper]))
        # Moving a side changes its tolerance again, by a millionth of the move.
        again = _limits(rows.only(on_integers), np.sort(moved, axis=0))
        moved += np.nan_to_num(wanted - np.stack([again.lower, again.upper]))
    if survey.for_file:  # its solver would lose the points right on the user's side
        moved = OUTWARDS * np.maximum(OUTWARDS * moved, OUTWARDS * sides - survey.moved)
    has_tolerance = old.discrete & ~old.exact & ~is_exact
    is_moved = (constants != 0) & (moved[0] <= moved[1])
    # Other coefficients can narrow the tolerance too.
    is_moved = is_moved | (is_owed & (OUTWARDS * moved > OUTWARDS * sides))
    moved = np.where(has_tolerance & is_moved, moved, sides) + 0.0  # adding 0 turns -0 into 0
    with np.errstate(invalid="ignore"):
        return rows, moved, np.nan_to_num(OUTWARDS * (moved - sides))


def _scale_factors(survey: Survey, rows: Polynomials) -> np.ndarray:
    """Powers of two for the badly scaled rows that the substitution has left with only integers."""
    largest = rows.largest()
    is_badly_scaled = (largest > 0) & ((largest < _SMALL) | (largest > _LARGE))
    becomes_discrete = ~survey.limits.discrete & _is_on_integers(survey, rows)
    _, exponent = np.frexp(largest)
    return np.where(is_badly_scaled & becomes_discrete, np.ldexp(1.0, 1 - exponent), 1.0)


def _in_whole_steps(rows: Polynomials, old: tolerances.RowLimits) -> Polynomials:
    """An exact row stays exact, although in doubles 5.07 - 5.06 is not quite a cent."""
    scale = old.scale[rows.owner]
    steps = (rows.value * scale).round()
    is_rounded = old.exact[rows.owner] & (abs(rows.value * scale - steps) < _ROUNDED_STEP)
    value = np.where(is_rounded, steps / scale, rows.value)
    return Polynomials.of(rows.count, rows.owner, rows.first, rows.second, value)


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
