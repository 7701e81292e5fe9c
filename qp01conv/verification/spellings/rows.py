"""Prove that the rows which a claim rewrites say the same as before.

An exact row is on integers, with whole numbers or whole cents as coefficients, so its values are
whole steps of 1 / scale. A discrete row is any row on integers. A side is typed as the model has
it, and accepted once its tolerance is added. Sides point outwards when the lower one is negated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, OWN_ROUNDING, WIDE
from qp01conv.verification.duties import check_gains
from qp01conv.verification.limits import (
    FAR,
    OUTWARDS,
    loses_points,
    owed_limits,
    side_tolerances,
    typed_sides,
)
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import CENTS, Claim, extents, from_cents, in_cents
from qp01conv.verification.spellings.drift import Drift
from qp01conv.verification.spellings.row_rounding import (
    ROUNDING_SHARE,
    judged_sides,
    largest_terms,
    rounding_limits,
    shares,
    side_sizes,
)

_MOST_LOOSENING = 20  # a scaled row's tolerance may be so many times the old one
_SHARE_OF_A_TERM = 0.01  # that tolerance may also be this share of the row's least term
_SAME_UNITS = 1e-6  # cancellation blurs the factor between a row and its new form
_NEARLY_A_STEP = 0.99  # this far past an integer's bound counts as its next value
_NEAR_A_STEP = 0.011  # a rounded side may fall short of a whole step by this, in the row's units


def _lightest(terms: Polynomials, count: int) -> np.ndarray:
    """The size of each polynomial's least coefficient."""
    lightest = np.full(count, np.inf)
    np.minimum.at(lightest, terms.owner, abs(terms.value).astype(float))
    return lightest


class Expected(NamedTuple):
    """The rewritten rows, as the checker finds them when it puts the values in."""

    cents: Polynomials  # their terms as they are judged, in hundredths
    sizes: Polynomials  # the terms in absolute value, with nothing cancelled
    fair_sizes: Polynomials  # those sizes, less what a report adds by terms that cancel in a value
    sides: np.ndarray  # for an exact row, its limits
    errors: np.ndarray  # what the values can be off by in each row


class _Sides(NamedTuple):
    """The old and the new sides, by side and row. All point outwards, in the new rows' units."""

    wanted: np.ndarray  # the old side, or an exact row's limit, less the new constant
    old_tolerance: np.ndarray
    granted: np.ndarray  # the part of that tolerance which every point gets
    old_step: np.ndarray  # the distance between the old row's values, if it was exact
    typed: np.ndarray  # the new side, or an exact row's limit
    new_tolerance: np.ndarray
    noise: np.ndarray  # how far rounding may have moved the side
    term_noise: np.ndarray  # how far it may have moved the row's value, the side included
    error: np.ndarray  # how far the new coefficients can change the row's value


def check_rewritten(claim: Claim, after: Model, expected: Expected, tolerance: float) -> Drift:
    """Each new row must be a positive multiple of the expected one. Returns the new drift.

    `after` has the new rows in the old rows' place.
    """
    one = claim.one
    m = claim.model.num_rows
    old = claim.limits
    new = tolerances.row_limits(after)
    cents = expected.cents[expected.cents.first < one]
    largest = largest_terms(claim.rows, one, m)
    may_be_scaled = ~old.discrete & new.discrete & (largest > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The expected row should be `factor` times the new row.
        factor = np.where(may_be_scaled, largest_terms(from_cents(cents), one, m) / largest, 1.0)
    _refuse(claim, factor <= 0)
    is_stepped = old.exact | claim.drift.is_stepped.any(axis=0)
    found = in_cents(claim.rows, replace(new, exact=new.exact & is_stepped))
    difference = Polynomials.join([cents, -found.times(factor[found.owner])])
    difference = from_cents(difference.collect(claim.binary))
    spent = np.zeros(m)
    np.maximum.at(spent, difference.owner, shares(difference, expected.sizes) / NEGLIGIBLE)
    _refuse(claim, spent > 1)
    errors = expected.errors + _moves(claim, after, difference, is_stepped)
    errors += OWN_ROUNDING * expected.sizes.sizes(claim.reach, m)
    is_wrong = errors > rounding_limits(claim.model, old)

    with np.errstate(invalid="ignore"):
        sides = _compared_sides(claim, after, new, expected, errors, factor)
        drift = _drifted(_with_bounds(claim, expected.sides).divided(factor), new, sides)
        # A continuous variable can go so far past its size that `error` does not cover it.
        drift = drift._replace(spent=drift.spent + spent * ~old.discrete)
        is_wrong |= ~old.discrete & (drift.spent > 1).any(axis=0)
        exact_fits = _exact_sides_fit(old, new, sides, drift)
        inexact_fits = _inexact_sides_fit(old, new, sides)
        inexact_fits &= _is_near_the_users(old, new, sides, drift)
        # Points lie right on a side as the user typed it, and integers cannot move off it.
        keeps_side = drift.moved + sides.new_tolerance >= drift.error
        inexact_fits &= keeps_side | ~new.discrete | old.exact | np.isinf(sides.wanted)
        # A whole step needs a margin too, as later checks leave out a row's last digits.
        margin = ROUNDING_SHARE * np.minimum(drift.granted, sides.new_tolerance)
        inexact_fits &= drift.moved + sides.new_tolerance >= drift.needed + drift.error + margin
        is_wrong |= ~np.where(new.exact, exact_fits, inexact_fits).all(axis=0)
    # No side may come or go, and a row on integers must not start to count as typed.
    is_open = np.isinf(sides.wanted) | np.isinf(sides.typed)
    is_wrong |= (is_open & (sides.wanted != sides.typed)).any(axis=0)
    is_wrong |= old.discrete & ~new.discrete
    harmless = _harmless(claim, sides, drift)
    keeps_units = abs(factor - 1) <= _SAME_UNITS
    is_wrong |= ~(keeps_units | _may_be_scaled(claim, new, sides, harmless))
    # Huge terms would give the new row a tolerance for their rounding.
    is_wrong |= ~new.exact & (tolerances.ROUNDING * largest > harmless.max(axis=0))
    _refuse(claim, is_wrong)

    owed = _owed(claim, expected, errors, tolerance) / factor
    owed = np.maximum(owed, _owed_on_the_sides(claim, new, sides))
    with np.errstate(invalid="ignore"):
        users_side = np.where(new.exact, sides.wanted, sides.typed) - drift.moved
        # The last digits that each claim may take must not add up, nor take a whole step.
        users_tolerance = drift.owed if tolerance else np.where(old.discrete, 0, -np.inf)
        past_the_side = np.maximum(users_tolerance - drift.noise, drift.needed + drift.error)
        owed = np.fmax(owed, users_side + past_the_side)
        _refuse(claim, loses_points(after, np.where(claim.is_rewritten, owed, -np.inf), tolerance))
        room = _room(old, drift, sides.typed - users_side)
        check_gains(after, np.where(claim.is_rewritten, users_side + room, np.inf))
        if (old.exact | new.exact)[claim.rewritten].any():
            drift = _restarted(after, new, sides).where(old.exact | new.exact, drift)
    return drift.where(claim.is_rewritten, claim.drift)


def _refuse(claim: Claim, is_wrong: np.ndarray) -> None:
    wrong = claim.rewritten[is_wrong[claim.rewritten]]
    if len(wrong):
        name = claim.model.row_names[wrong[0]]
        raise CheckError(f"the report rewrites row {name} as another row")


def _moves(
    claim: Claim, after: Model, difference: Polynomials, is_stepped: np.ndarray
) -> np.ndarray:
    """How far the difference in its terms can move each row.

    A row with whole steps must keep its points, however large its integers are.
    """
    m = claim.model.num_rows
    moves = difference.sizes(claim.reach, m)
    if (is_stepped[difference.owner] & difference.has_any(claim.reach >= WIDE)).any():
        farthest = np.maximum(extents(claim.model), extents(after))
        return np.where(is_stepped, difference.sizes(farthest, m), moves)
    return moves


def _restarted(after: Model, new: tolerances.RowLimits, sides: _Sides) -> Drift:
    """The drift of a row that is exact, or was so until now and must still keep its steps."""
    is_stepped = np.isfinite(sides.typed) & ~new.exact
    next_step = sides.wanted + sides.old_step - sides.error - sides.typed
    refused = np.where(is_stepped, next_step - sides.new_tolerance, np.inf)
    needed = np.where(is_stepped, sides.wanted + sides.error - sides.typed, -np.inf)
    return Drift.none(after)._replace(needed=needed, refused=refused, is_stepped=is_stepped)


def _owed(claim: Claim, expected: Expected, errors: np.ndarray, tolerance: float) -> np.ndarray:
    """What the rewritten rows must still accept. A defining row becomes its variable's bounds."""
    m = claim.model.num_rows
    constants = expected.cents.constants(claim.one, m) / CENTS
    owed = owed_limits(claim.model, tolerance) - OUTWARDS * constants + errors
    owed[:, claim.defining] = -np.inf
    return owed


def _owed_on_the_sides(claim: Claim, new: tolerances.RowLimits, sides: _Sides) -> np.ndarray:
    """Points lie right on an exact row's limit, and on the bounds of a defined integer, and on
    the side of a row that loses its continuous variables.

    A new inexact row must accept them, also in a proof that gives it no tolerance.
    """
    old = claim.limits
    is_defining = np.isin(np.arange(claim.model.num_rows), claim.defining)
    has_such_points = old.exact | np.where(old.discrete, is_defining, new.discrete)
    has_such_points &= ~new.exact
    reach = sides.error - np.where(old.exact, 0, sides.noise)
    return np.where(has_such_points, sides.wanted + reach, -np.inf)


def _compared_sides(
    claim: Claim,
    after: Model,
    new: tolerances.RowLimits,
    expected: Expected,
    errors: np.ndarray,
    factor: np.ndarray,
) -> _Sides:
    model = claim.model
    m = model.num_rows
    old = claim.limits
    wanted = OUTWARDS * (expected.sides - expected.cents.constants(claim.one, m) / CENTS)
    noise = NEGLIGIBLE * (side_sizes(expected.sides) + claim.sizes(expected.fair_sizes, m))
    return _Sides(
        wanted=wanted / factor,
        old_tolerance=_old_tolerances(claim, old) * ~old.exact / factor,
        granted=_old_tolerances(claim, tolerances.least_limits(model)) / factor,
        old_step=1 / (old.scale * factor),
        typed=OUTWARDS * judged_sides(after, new),
        new_tolerance=side_tolerances(after, new) * ~new.exact,
        noise=np.minimum(noise, rounding_limits(model, old)) / factor,
        term_noise=(noise + NEGLIGIBLE * expected.fair_sizes.sizes(claim.reach, m)) / factor,
        error=errors / factor,
    )


def _old_tolerances(claim: Claim, limits: tolerances.RowLimits) -> np.ndarray:
    """Each side's own tolerance. A defining row's new sides get the lesser of its old ones."""
    found = side_tolerances(claim.model, limits)
    of_sides = np.where(np.isfinite(typed_sides(claim.model)), found, np.inf)
    found[:, claim.defining] = of_sides[:, claim.defining].min(axis=0)
    return found


def _with_bounds(claim: Claim, sides: np.ndarray) -> Drift:
    """The drift before the claim, but the sides of a defining row stand for its variable's bounds.

    A continuous variable's bound has a tolerance of its own. An integer's has a next step.
    """
    model = claim.model
    rows = claim.defining
    if not len(rows):
        return claim.drift
    y = claim.variables
    a = abs(np.asarray(model.A[rows, y]))
    is_integer = model.integer[y]
    drift = Drift(*(array.copy() for array in claim.drift))
    # The variable's term at its bound is the distance from the old side to the new one.
    terms = np.fmin(*abs(sides[:, rows] - typed_sides(model)[:, None, rows]))
    of_bound = np.maximum(a * claim.users.zero[y], tolerances.FEASIBILITY * side_sizes(terms))
    granted = np.maximum(drift.granted[:, rows].min(axis=0), of_bound * ~is_integer)
    drift.granted[:, rows] = granted
    drift.owed[:, rows] = -np.inf
    drift.needed[:, rows] = np.where(is_integer & np.isfinite(sides[:, rows]), 0, -np.inf)
    drift.refused[:, rows] = np.where(is_integer, _NEARLY_A_STEP * a, FAR * granted)
    drift.is_stepped[:, rows] = is_integer
    # An integer's value is exact, wherever the equation's sides have moved.
    drift.moved[:, rows[is_integer]] = 0
    drift.error[:, rows[is_integer]] = 0
    return drift


def _drifted(drift: Drift, new: tolerances.RowLimits, sides: _Sides) -> Drift:
    """The drift with this claim's changes added.

    A new exact row's side adds no move, since `_exact_sides_fit` judges it in whole steps.
    """
    is_finite = np.isfinite(sides.wanted) & np.isfinite(sides.typed)
    return drift._replace(
        moved=drift.moved + np.where(is_finite & ~new.exact, sides.typed - sides.wanted, 0),
        error=drift.error + sides.error,
        widest=np.maximum(drift.widest, sides.old_tolerance),
        noise=np.maximum(drift.noise, sides.term_noise),
    )


def _room(old: tolerances.RowLimits, drift: Drift, moved: np.ndarray) -> np.ndarray:
    """From the user's side to the first value that the new row must refuse.

    A side may move out to make up for a tolerance that it has had, but gain no far point by that.
    """
    far = FAR * drift.granted + drift.noise
    is_far_out = old.discrete & ~old.exact & (moved > far)
    return np.where(is_far_out, np.minimum(drift.room, far), drift.room)


def _exact_sides_fit(
    old: tolerances.RowLimits, new: tolerances.RowLimits, sides: _Sides, drift: Drift
) -> np.ndarray:
    """Whether each side of a new exact row accepts the same steps as the old row and the user's.

    `least` and `most` are the tightest and the loosest that the new side may be.
    """
    users_side = sides.wanted - drift.moved
    blur = np.maximum(sides.noise, drift.error)
    least = np.maximum(sides.wanted, users_side) + blur
    room = np.where(old.discrete, drift.widest, sides.granted.clip(max=_NEAR_A_STEP))
    most = np.minimum(sides.wanted, users_side) + room
    most = np.where(old.discrete, np.maximum(most, least), most)
    # An old exact row has no values between its steps, so the side may lie anywhere there.
    most += np.where(old.exact, sides.old_step - 3 * blur - 4 * tolerances.FEASIBILITY, 0)
    most_steps = np.floor(new.scale * (most + sides.noise + 2 * tolerances.FEASIBILITY))
    least_steps = np.floor(new.scale * least)
    steps = (new.scale * sides.typed).round()
    return (least_steps <= steps) & (steps <= most_steps)


def _inexact_sides_fit(
    old: tolerances.RowLimits, new: tolerances.RowLimits, sides: _Sides
) -> np.ndarray:
    """Whether each side of a new inexact row is the old side, or on integers hardly looser."""
    wanted = sides.wanted
    typed = sides.typed
    accepted = typed + sides.new_tolerance
    is_same = (typed == wanted) | (abs(typed - wanted) <= sides.noise)
    is_tight_enough = typed <= wanted + sides.old_tolerance + sides.noise
    fits = is_same | (old.discrete & is_tight_enough)
    # A side may give up what the row gains in tolerance once it has only integers.
    fits |= new.discrete & (typed < wanted)

    # Points lie right on an exact row's limit. The new row must accept them, and refuse the next
    # step, each by a margin that the drift of later claims cannot use up.
    keeps_limit = typed + ROUNDING_SHARE * sides.new_tolerance - sides.error >= wanted
    refuses_next = accepted + 2 * sides.new_tolerance + sides.error < wanted + sides.old_step
    was_exact = old.exact & np.isfinite(wanted)
    return np.where(was_exact, keeps_limit & refuses_next, fits)


def _is_near_the_users(
    old: tolerances.RowLimits, new: tolerances.RowLimits, sides: _Sides, drift: Drift
) -> np.ndarray:
    """Whether all the claims together have moved each side no more than one of them may."""
    widest = drift.widest.max(axis=0)
    rounding = ROUNDING_SHARE * widest
    is_same = (abs(drift.moved) <= rounding) & (drift.error <= rounding)
    # A continuous variable would gain from any move, so it gets only the last digits.
    is_same &= new.discrete | (abs(drift.moved) + drift.error <= drift.noise)
    is_same |= new.discrete & (drift.moved < 0) & (drift.error <= rounding)
    is_tight_enough = drift.moved + drift.error <= widest + rounding
    is_near = np.where(old.discrete, is_tight_enough, is_same)
    return is_near | old.exact | np.isinf(sides.wanted)


def _harmless(claim: Claim, sides: _Sides, drift: Drift) -> np.ndarray:
    """The tolerance that a new row may have without swallowing its small terms."""
    lightest = _lightest(claim.rows, claim.model.num_rows)
    own = np.maximum(sides.old_tolerance, drift.granted)  # which may be that of a bound
    return np.maximum(_MOST_LOOSENING * own, _SHARE_OF_A_TERM * lightest)


def _may_be_scaled(
    claim: Claim, new: tolerances.RowLimits, sides: _Sides, harmless: np.ndarray
) -> np.ndarray:
    """Which rows may change their units.

    Scaling changes the tolerance of a row on integers, which could swallow its small terms. So the
    old row must have a continuous variable, and the new one must be on integers. Unless it is
    exact, it must have a harmless tolerance, or be in the units of its lightest new bit.
    """
    rows = claim.rows
    m = claim.model.num_rows
    lightest_bit = _lightest(rows[np.isin(rows.first, claim.bits)], m)
    has_unit_bit = abs(lightest_bit - 1) <= _SAME_UNITS
    is_as_tight = (sides.new_tolerance <= harmless).all(axis=0)
    return ~claim.limits.discrete & new.discrete & (new.exact | has_unit_bit | is_as_tight)
