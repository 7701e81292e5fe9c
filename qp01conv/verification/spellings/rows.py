"""Prove that the rows which a claim drops add nothing, and that those it rewrites say the same.

An exact row is on integers, with whole numbers or whole cents as coefficients, so its values are
whole steps of 1 / scale. A discrete row is any row on integers. A side is typed as the model has
it, and accepted once its tolerance is added. Sides point outwards when the lower one is negated.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, OWN_ROUNDING
from qp01conv.verification.limits import (
    FAR,
    OUTWARDS,
    accepted_sides,
    gains_points,
    loses_points,
    owed_limits,
    side_tolerances,
    typed_sides,
)
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.spellings.drift import Drift
from qp01conv.verification.spellings.kept_rows import KeptRows
from qp01conv.verification.spellings.row_rounding import (
    ROUNDING_SHARE,
    rounding_limits,
    side_sizes,
)

_MOST_LOOSENING = 20  # a scaled row's tolerance may be so many times the old one
_SHARE_OF_A_TERM = 0.01  # that tolerance may also be this share of the row's least term
_SAME_UNITS = 1e-6  # cancellation blurs the factor between a row and its new form
_NEAR_A_STEP = 0.011  # a rounded side may fall short of a whole step by this, in the row's units
_UNDER_HALF_A_STEP = 0.495  # an exact row's value is whole, so this much past a side is rounding


def _largest(terms: Polynomials, one: int, count: int) -> np.ndarray:
    """The size of each polynomial's largest coefficient, apart from its constant."""
    largest = np.zeros(count)
    sizes = abs(terms.value) * (terms.first < one)  # 0 for the constant
    np.maximum.at(largest, terms.owner, sizes.astype(float))
    return largest


def _lightest(terms: Polynomials, count: int) -> np.ndarray:
    """The size of each polynomial's least coefficient."""
    lightest = np.full(count, np.inf)
    np.minimum.at(lightest, terms.owner, abs(terms.value).astype(float))
    return lightest


def check_implied(claim: Claim, fair: Claim, kept_rows: KeptRows, errors: np.ndarray) -> np.ndarray:
    """With the values put in, each row called implied must hold over the box or by the kept rows.

    `errors` says how far the errors of those values can move each row. Returns bounds on each
    row's value, which may pass its sides by a part of their tolerance. `fair` measures rounding.
    """
    model = claim.model
    limits = claim.limits
    m = claim.model.num_rows
    old = claim.old(claim.implied)
    rows = claim.from_steps(claim.simplified(claim.put_in(claim.in_steps(old))))
    typed = OUTWARDS * typed_sides(model)
    sizes = claim.put_in(old, sizes=True)
    most_rounding = rounding_limits(model, limits)
    fair_sizes = sizes if fair is claim else fair.put_in(old, sizes=True)
    noise = NEGLIGIBLE * (side_sizes(typed) + claim.sizes(fair_sizes, m))
    noise = noise + _cancelled(claim, rows, fair_sizes)
    noise = np.minimum(noise, most_rounding)
    errors = errors + OWN_ROUNDING * sizes.sizes(claim.reach, m)
    # In small units the tolerance would swallow the row, so less of it counts.
    small = 2 * tolerances.FEASIBILITY * np.maximum(_largest(rows, claim.one, m), side_sizes(typed))
    has_continuous = ~rows.has_only(model.integer)
    small[:, rows.owner[has_continuous]] = 0
    accepted = OUTWARDS * accepted_sides(claim.granted)
    if_exact = accepted + _UNDER_HALF_A_STEP / limits.scale
    if_inexact = np.minimum(accepted + noise * ~limits.discrete, typed + small + noise)
    lower, upper = OUTWARDS * np.where(limits.exact, if_exact, if_inexact)
    least, most = claim.ranges(rows, m)
    may_be_broken = (least < lower) | (most > upper)
    starts = np.searchsorted(rows.owner, np.arange(m + 1))
    for row in claim.implied[may_be_broken[claim.implied]].tolist():
        terms = rows[starts[row] : starts[row + 1]]
        is_binary = terms.has_only(claim.binary).all()
        proved = kept_rows.range_within(terms, lower[row], upper[row]) if is_binary else None
        if proved is None:
            raise _not_implied(model, row)
        least[row], most[row] = proved
    # A proof does not count if the errors in its row are more than rounding explains.
    is_blurred = (errors > most_rounding)[claim.implied]
    if is_blurred.any():
        raise _not_implied(model, claim.implied[is_blurred.argmax()])
    # Our own sums are exact in a row of whole numbers on integers, and may be rounded elsewhere.
    is_rounded = np.isin(np.arange(m), rows.owner[rows.value != rows.value.round()]) & ~limits.exact
    return np.stack([least, most]) + OUTWARDS * is_rounded * OWN_ROUNDING * claim.sizes(sizes, m)


def _cancelled(claim: Claim, rows: Polynomials, sizes: Polynomials) -> np.ndarray:
    """The most that each row's linear terms add where only rounding is left of a coefficient."""
    shape = claim.model.num_rows, claim.one + 1
    linear = rows[(rows.second == claim.one) & ~rows.has_only(claim.model.integer)]
    if not len(linear):
        return np.zeros(shape[0])
    sizes = sizes[sizes.second == claim.one]
    before = sp.csr_array((sizes.value, (sizes.owner, sizes.first)), shape)
    left = linear[abs(linear.value) <= NEGLIGIBLE * before[linear.owner, linear.first]]
    return left.sizes(side_sizes(np.stack(claim.box)).max(axis=0), shape[0])


def _not_implied(model: Model, row: int) -> CheckError:
    return CheckError(f"the report drops row {model.row_names[row]}, which is not implied")


class Expected(NamedTuple):
    """The rewritten rows, as the checker finds them when it puts the values in."""

    terms: Polynomials
    sizes: Polynomials  # the same terms in absolute value, with nothing cancelled
    fair_sizes: Polynomials  # those sizes, less what a report adds by terms that cancel in a value
    sides: np.ndarray
    errors: np.ndarray  # what the values can be off by in each row


class _Sides(NamedTuple):
    """The old and the new sides, by side and row. All point outwards, in the new rows' units."""

    wanted: np.ndarray  # the old side, or an exact row's limit, less the new constant
    old_tolerance: np.ndarray
    granted: np.ndarray  # the part of that tolerance which every point gets
    of_bound: np.ndarray  # the tolerance of the continuous variable's bound that became the side
    old_step: np.ndarray  # the distance between the old row's values, if it was exact
    typed: np.ndarray  # the new side, as the report gives it
    new_tolerance: np.ndarray
    noise: np.ndarray  # how far rounding may have moved the side
    term_noise: np.ndarray  # how far it may have moved the row's value, the side included
    error: np.ndarray  # how far the new coefficients can change the row's value


def check_rewritten(
    claim: Claim, after: Model, expected: Expected, drift: Drift, tolerance: float
) -> Drift:
    """Each new row must be a positive multiple of the expected one. Returns the new drift.

    `after` has the new rows in the old rows' place.
    """
    one = claim.one
    m = claim.model.num_rows
    old = claim.limits
    terms = expected.terms[expected.terms.first < one]
    sizes = expected.sizes
    found = claim.rows
    largest = _largest(found, one, m)
    new = tolerances.row_limits(after)
    may_be_scaled = ~old.discrete & new.discrete & (largest > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The expected row should be `factor` times the new row.
        factor = np.where(may_be_scaled, _largest(terms, one, m) / largest, 1.0)
    difference = Polynomials.join([terms, -found.times(factor[found.owner])])
    difference = difference.collect(claim.binary)
    # A term of `excess` is positive where the two rows differ by more than rounding.
    minus_allowed = abs(sizes[sizes.first < one]).times(-NEGLIGIBLE)
    excess = Polynomials.join([abs(difference), minus_allowed]).collect(claim.binary)
    has_other_terms = np.bincount(excess.owner[excess.value > 0], minlength=m) > 0
    # An exact row must keep its points, however large its integers are.
    extent = abs(np.stack(claim.box)).max(axis=0).clip(max=NO_BOUND)
    moves = difference.sizes(extent, m), difference.sizes(claim.reach, m)
    errors = expected.errors + np.where(old.exact & ~new.exact, *moves)
    errors += OWN_ROUNDING * sizes.sizes(claim.reach, m)
    is_wrong = has_other_terms | (factor <= 0) | (errors > rounding_limits(claim.model, old))

    with np.errstate(invalid="ignore", divide="ignore"):
        sides = _compared_sides(claim, after, new, expected, errors, factor)
        drifted = _drifted(drift, old, new, sides, factor)
        exact_fits = _exact_sides_fit(old, new, sides, drifted)
        inexact_fits = _inexact_sides_fit(old, new, sides)
        inexact_fits &= _is_near_the_users(old, new, sides, drifted)
        # Points lie right on a side as the user typed it, and integers cannot move off it.
        keeps_side = drifted.moved + sides.new_tolerance >= drifted.error
        inexact_fits &= keeps_side | ~new.discrete | old.exact | np.isinf(sides.wanted)
        is_wrong |= ~np.where(new.exact, exact_fits, inexact_fits).all(axis=0)
    # No side may come or go, and a row on integers must not start to count as typed.
    is_open = np.isinf(sides.wanted) | np.isinf(sides.typed)
    is_wrong |= (is_open & (sides.wanted != sides.typed)).any(axis=0)
    is_wrong |= old.discrete & ~new.discrete
    keeps_units = abs(factor - 1) <= _SAME_UNITS
    is_wrong |= ~(keeps_units | _may_be_scaled(claim, new, sides))
    # Huge terms would give the new row a tolerance for their rounding.
    is_wrong |= ~new.exact & (tolerances.ROUNDING * largest > _harmless(claim, sides).max(axis=0))
    owed = _owed(claim, expected, errors, tolerance) / np.where(factor > 0, factor, 1)
    owed = np.maximum(owed, _owed_on_the_sides(claim, new, sides))
    is_wrong |= loses_points(after, owed, tolerance)
    wrong = claim.rewritten[is_wrong[claim.rewritten]]
    if len(wrong):
        name = claim.model.row_names[wrong[0]]
        raise CheckError(f"the report rewrites row {name} as another row")
    _check_gains(claim, after, new, sides, drifted)
    # The drift starts again at a row that is or was exact. Rows not rewritten keep their drift.
    drifted = drifted.where(~(old.exact | new.exact), Drift.none(m))
    return drifted.where(np.isin(np.arange(m), claim.rewritten), drift)


def _check_gains(
    claim: Claim, after: Model, new: tolerances.RowLimits, sides: _Sides, drift: Drift
) -> None:
    """A row that has lost its continuous variables must refuse what is far from the user's side."""
    is_rewritten = np.isin(np.arange(after.num_rows), claim.rewritten)
    is_judged = is_rewritten & (drift.granted > 0) & np.isfinite(sides.typed)
    with np.errstate(invalid="ignore"):
        users_side = np.where(new.exact, sides.wanted, sides.typed) - drift.moved
        most = np.where(is_judged, users_side + FAR * drift.granted, np.inf)
    if (gains := gains_points(after, most)).any():
        name = after.row_names[gains.argmax()]
        raise CheckError(
            f"row {name} has only integers left, and their tolerance may accept points that "
            "the original's row refuses; convert the model again"
        )


def _owed(claim: Claim, expected: Expected, errors: np.ndarray, tolerance: float) -> np.ndarray:
    """What the rewritten rows must still accept. A defining row becomes its variable's bounds."""
    m = claim.model.num_rows
    constants = expected.terms.constants(claim.one, m)
    owed = owed_limits(claim.model, tolerance) - OUTWARDS * constants + errors
    keeps_sides = np.isin(np.arange(m), np.setdiff1d(claim.rewritten, claim.defining))
    return np.where(keeps_sides, owed, -np.inf)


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
    tolerance = side_tolerances(model, old)
    wanted = OUTWARDS * (expected.sides - expected.terms.constants(claim.one, m))
    noise = NEGLIGIBLE * (side_sizes(expected.sides) + claim.sizes(expected.fair_sizes, m))
    return _Sides(
        wanted=(wanted + np.where(old.exact, tolerance, 0)) / factor,
        old_tolerance=np.where(old.exact, 0, tolerance) / factor,
        granted=side_tolerances(model, claim.granted) / factor,
        of_bound=_bound_tolerances(claim, expected.sides) / factor,
        old_step=1 / (old.scale * factor),
        typed=OUTWARDS * typed_sides(after),
        new_tolerance=side_tolerances(after, new),
        noise=np.minimum(noise, rounding_limits(model, old)) / factor,
        term_noise=(noise + NEGLIGIBLE * expected.fair_sizes.sizes(claim.reach, m)) / factor,
        error=errors / factor,
    )


def _bound_tolerances(claim: Claim, sides: np.ndarray) -> np.ndarray:
    """For each side of a defining row, the tolerance of its variable's bound in the row's units."""
    model = claim.model
    found = np.zeros(sides.shape)
    rows = claim.defining
    if len(rows):
        y = claim.variables
        at_zero = abs(np.asarray(model.A[rows, y])) * tolerances.zero_sizes(model)[y]
        # The variable's term at its bound is the distance from the old side to the new one.
        terms = np.fmin(*abs(sides[:, rows] - typed_sides(model)[:, None, rows]))
        found[:, rows] = np.maximum(at_zero, tolerances.FEASIBILITY * side_sizes(terms))
    return found


def _drifted(
    drift: Drift,
    old: tolerances.RowLimits,
    new: tolerances.RowLimits,
    sides: _Sides,
    factor: np.ndarray,
) -> Drift:
    """The drift with this claim's changes added.

    A new exact row's side adds no move, since `_exact_sides_fit` judges it in whole steps.
    """
    is_finite = np.isfinite(sides.wanted) & np.isfinite(sides.typed)
    move = np.where(is_finite & ~new.exact, sides.typed - sides.wanted, 0)
    granted = np.where(old.discrete, 0, np.maximum(sides.granted.max(axis=0), sides.of_bound))
    return Drift(
        moved=drift.moved / factor + move,
        error=drift.error / factor + sides.error,
        widest=np.maximum(drift.widest / factor, sides.old_tolerance.max(axis=0)),
        noise=np.maximum(drift.noise / factor, sides.term_noise),
        granted=np.maximum(drift.granted / factor, granted),
    )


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
    steps = (new.scale * (sides.typed + sides.new_tolerance)).round()
    return (least_steps <= steps) & (steps <= most_steps)


def _inexact_sides_fit(
    old: tolerances.RowLimits, new: tolerances.RowLimits, sides: _Sides
) -> np.ndarray:
    """Whether each side of a new inexact row is the old side, or on integers hardly looser."""
    wanted = sides.wanted
    typed = sides.typed
    accepted = typed + sides.new_tolerance
    is_same = (typed == wanted) | (abs(typed - wanted) <= sides.noise)
    is_tight_enough = typed <= wanted + sides.old_tolerance.max(axis=0) + sides.noise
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
    rounding = ROUNDING_SHARE * drift.widest
    is_same = (abs(drift.moved) <= rounding) & (drift.error <= rounding)
    # A continuous variable would gain from any move, so it gets only the last digits.
    is_same &= new.discrete | (abs(drift.moved) + drift.error <= drift.noise)
    is_same |= new.discrete & (drift.moved < 0) & (drift.error <= rounding)
    is_tight_enough = drift.moved + drift.error <= drift.widest + rounding
    is_near = np.where(old.discrete, is_tight_enough, is_same)
    return is_near | old.exact | np.isinf(sides.wanted)


def _harmless(claim: Claim, sides: _Sides) -> np.ndarray:
    """The tolerance that a new row may have without swallowing its small terms."""
    lightest = _lightest(claim.rows, claim.model.num_rows)
    return np.maximum(_MOST_LOOSENING * sides.old_tolerance, _SHARE_OF_A_TERM * lightest)


def _may_be_scaled(claim: Claim, new: tolerances.RowLimits, sides: _Sides) -> np.ndarray:
    """Which rows may change their units.

    Scaling changes the tolerance of a row on integers, which could swallow its small terms. So the
    old row must have a continuous variable, and the new one must be on integers. Unless it is
    exact, it must have a harmless tolerance, or be in the units of its lightest new bit.
    """
    rows = claim.rows
    m = claim.model.num_rows
    lightest_bit = _lightest(rows[np.isin(rows.first, claim.bits)], m)
    has_unit_bit = abs(lightest_bit - 1) <= _SAME_UNITS
    is_as_tight = (sides.new_tolerance <= _harmless(claim, sides)).all(axis=0)
    return ~claim.limits.discrete & new.discrete & (new.exact | has_unit_bit | is_as_tight)
