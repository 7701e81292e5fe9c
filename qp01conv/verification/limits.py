"""The limits of rows, and the one check that a rewritten row on integers loses no accepted point.

A row's tolerance depends on its side and its coefficients. So a step that moves a constant or adds
a big M can narrow it, although the algebra is right. Each such step asks `owed_limits` what the old
row accepted, carries that over to the new row's terms, and has `loses_points` judge the new row.

Sides come in two lines, the lower and the upper. They point *outwards* once the lower is negated.
"""

import math
from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, row_polynomials, without_fixed
from qp01conv.verification.whole_rows import whole_limits, whole_multiple

OUTWARDS = np.array([[-1], [1]])
# A point is far from meeting a row if it breaks the row by this many times its tolerance.
FAR = tolerances.NEARLY_FEASIBLE / tolerances.FEASIBILITY
_MOST_POINTS = 2**16  # of a row's variables, that are tried one by one
_MOST_MULTIPLES = 32  # of the unit of its unbounded terms, likewise
_SHARE_OF_A_TOLERANCE = 1e-3  # the most that rounding may take of it, however loose a bound is


def typed_sides(model: Model) -> np.ndarray:
    return np.stack([model.row_lower, model.row_upper])


def accepted_sides(limits: tolerances.RowLimits) -> np.ndarray:
    """The sides with their tolerance, in the rows' own units."""
    return np.stack([limits.lower, limits.upper]) / limits.scale


def side_tolerances(model: Model, limits: tolerances.RowLimits) -> np.ndarray:
    """How far outside each side its limit is. An exact row's limit may be inside."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(OUTWARDS * (accepted_sides(limits) - typed_sides(model)))


def covered_limits(model: Model, tolerance: float) -> tolerances.RowLimits:
    """The limits of the points that a proof at this tolerance covers.

    An exact row always has its usual steps, since those are all that any check compares.
    """
    usual = tolerances.row_limits(model)
    if tolerance == tolerances.FEASIBILITY:
        return usual
    narrow = tolerances.row_limits(model, tolerance)
    return replace(
        usual,
        lower=np.where(usual.exact, usual.lower, narrow.lower),
        upper=np.where(usual.exact, usual.upper, narrow.upper),
    )


def with_covered_sides(model: Model, tolerance: float) -> Model:
    """The model whose exact rows accept their usual steps at this tolerance too."""
    if tolerance == tolerances.FEASIBILITY:
        return model
    limits = tolerances.row_limits(model)
    lower, upper = np.where(limits.exact, accepted_sides(limits), typed_sides(model))
    return model.replace(
        row_lower=np.minimum(model.row_lower, lower), row_upper=np.maximum(model.row_upper, upper)
    )


def owed_limits(model: Model, tolerance: float) -> np.ndarray:
    """Outwards, the values that a new form of each inexact row on integers must still accept.

    The last digits are left out, as evaluating the row in doubles does not settle them. Any other
    row gets -inf: it has whole steps or counts as typed, which its own step compares.
    """
    limits = tolerances.row_limits(model, tolerance)
    sides = typed_sides(model)
    terms = row_polynomials(model)
    side_sizes = np.where(np.isfinite(sides), abs(sides), 0)
    at_bounds = side_sizes + terms.sizes(charged_reach(model), model.num_rows)
    at_one = side_sizes + terms.sizes(np.ones(model.num_variables), model.num_rows)
    room = side_tolerances(model, tolerances.row_limits(model))
    last_digits = np.minimum(tolerances.ROUNDING * at_bounds, _SHARE_OF_A_TOLERANCE * room)
    last_digits += np.minimum(2 * tolerances.EPSILON * at_one, room / 4)
    owed = OUTWARDS * accepted_sides(limits).astype(Long) - last_digits
    return np.where(limits.discrete & ~limits.exact, owed, -np.inf)


def loses_points(model: Model, owed: np.ndarray, tolerance: float) -> np.ndarray:
    """A mask of the rows that may refuse a point where their value is within `owed`, outwards."""
    rows = AcceptedRows.of(model, tolerance)
    limits = tolerances.row_limits(model, tolerance)
    # From here on, an exact row is in whole steps.
    accepted = OUTWARDS * np.where(limits.discrete, [rows.lower, rows.upper], typed_sides(model))
    owed = np.where(limits.exact, np.floor(owed * limits.scale), owed)
    is_short = accepted < owed
    first_refused = accepted + limits.exact
    last_owed = owed
    if not tolerance:  # points lie right on a typed side, just past the last digits left out
        last_owed = owed + side_tolerances(model, tolerances.row_limits(model)) * ~limits.exact
    box = np.stack(tolerances.variable_bounds(model))
    is_lost = is_short.any(axis=0) & ~limits.discrete
    for side, row in np.argwhere(is_short & limits.discrete).tolist():
        terms = rows.polynomials[rows.polynomials.owner == row].times(OUTWARDS[side])
        terms = without_fixed(terms, box[0], box[1]).collect(model.binary)
        low, high = first_refused[side, row], last_owed[side, row]
        is_lost[row] |= _may_lie_between(terms, box, low, high)
    return is_lost


def gains_points(model: Model, most: np.ndarray) -> np.ndarray:
    """A mask of the rows on integers that may accept a point past `most`, outwards."""
    limits = tolerances.row_limits(model)
    return has_values(model, most * limits.scale, OUTWARDS * np.stack([limits.lower, limits.upper]))


def has_values(model: Model, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A mask of the rows on integers that may have a value from `low` to a greater `high`.

    Both are by side and row, and point outwards. For an exact row they are in its steps.
    """
    found = np.zeros(model.num_rows, dtype=bool)
    limits = tolerances.row_limits(model)
    places = np.argwhere((low < high) & limits.discrete).tolist()
    if not places:
        return found
    rows = AcceptedRows.of(model).polynomials
    box = np.stack(tolerances.variable_bounds(model))
    for side, row in places:
        terms = rows[rows.owner == row].times(OUTWARDS[side])
        terms = without_fixed(terms, box[0], box[1]).collect(model.binary)
        found[row] |= _may_lie_between(terms, box, low[side, row], high[side, row])
    return found


def _may_lie_between(terms: Polynomials, box: np.ndarray, low: float, high: float) -> bool:
    """Whether a collected polynomial may have a value in low..high at a whole point of the box."""
    one = box.shape[1]
    constant = terms.constants(one, int(terms.owner.max(initial=0)) + 1).sum()
    terms = terms[terms.first < one]
    low, high = low - constant, high - constant
    if not len(terms):
        return bool(low <= 0 <= high)
    variables = np.setdiff1d([terms.first, terms.second], one)
    lower, upper = box[:, variables]
    if not np.isfinite(upper - lower).all():
        return _may_lie_between_far(terms, box, low, high)
    counts = [int(width) + 1 for width in upper - lower]
    noise = OWN_ROUNDING * terms.term_sizes(abs(box).max(axis=0)).sum()
    if math.prod(counts) <= _MOST_POINTS:
        points = lower[:, None] + np.indices(counts).reshape(len(counts), -1)
        factors = dict(zip(variables.tolist(), points, strict=True)) | {one: 1}
        values = sum(
            a * factors[i] * factors[j]
            for i, j, a in zip(terms.first, terms.second, terms.value, strict=True)
        )
        return bool(((low - noise <= values) & (values <= high + noise)).any())
    if (terms.second == one).all() and (halves := _sums_of_halves(terms, box)):
        first, second = halves
        starts = np.searchsorted(second, low - 4 * noise - first, "left")
        ends = np.searchsorted(second, high + 4 * noise - first, "right")
        return bool((starts < ends).any())
    # Each monomial is whole, so a row in rounded decimals takes values only near a grid.
    whole = whole_multiple(terms.value)
    if whole is None:
        return True
    monomials = Polynomials.of(0, terms.first, terms.second, 1)
    ranges = np.stack(monomials.term_ranges(box[0], box[1], Long))
    (least, most), _ = whole_limits(terms.value, (low, high), whole, ranges)
    return least <= most


def _may_lie_between_far(terms: Polynomials, box: np.ndarray, low: float, high: float) -> bool:
    """The same with unbounded variables, whose terms add up to a multiple of their common unit."""
    is_far = terms.has_any(~np.isfinite(box).all(axis=0))
    unit = Long(0)
    for value in abs(terms.value[is_far]):
        while value:  # Euclid's algorithm, in which fmod rounds nothing
            unit, value = value, np.fmod(unit, value)
    rest = Polynomials.of(terms.owner, terms.first, terms.second, np.fmod(terms.value, unit))
    least, most = (ends.sum() for ends in rest.term_ranges(box[0], box[1], Long))
    noise = OWN_ROUNDING * (abs(low) + abs(high) + abs(least) + abs(most))
    low, high = low - noise, high + noise
    if high - low + most - least > _MOST_MULTIPLES * unit or noise > unit:
        return True
    multiples = np.arange(np.ceil((low - most) / unit), np.floor((high - least) / unit) + 1)
    return any(_may_lie_between(rest, box, low - k * unit, high - k * unit) for k in multiples)


def _sums_of_halves(terms: Polynomials, box: np.ndarray) -> list[np.ndarray] | None:
    """The sorted values of two halves of a linear sum; None if there are too many."""
    halves = [np.zeros(1, Long), np.zeros(1, Long)]
    for i, a in zip(terms.first, terms.value, strict=True):
        halves.sort(key=len)
        count = int(box[1, i] - box[0, i]) + 1
        if len(halves[0]) * count > _MOST_POINTS:
            return None
        halves[0] = np.add.outer(halves[0], a * (box[0, i] + np.arange(count))).ravel()
    return [np.sort(half) for half in halves]
