"""The bounds that single rows force, one after another."""

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, rounded_sums, sums
from qp01conv.verification.rows import Rows

Box = tuple[np.ndarray, np.ndarray]

_MOST_PASSES = 200  # integers with wide bounds can narrow each other by one step for ever
_NO_BOUND = 1e15  # adding a larger bound to a sum and taking it off again would leave noise


def narrowed_bounds(rows: Rows, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> Box:
    """The bounds of the integers, moved in as far as single rows allow."""
    for _ in range(_MOST_PASSES):
        before = np.r_[lower, upper]
        lower, upper = whole_bounds(rows, lower, upper, integer)
        if np.array_equal(before, np.r_[lower, upper]):
            break
    return lower, upper


def implied_bounds(rows: Rows, lower: np.ndarray, upper: np.ndarray, rounding: float = 0.0) -> Box:
    """One pass of a_j x_j <= b - (the least of the row's other terms).

    Each b is first raised by the share `rounding` of those terms.
    """
    sides, limits = rows.one_sided()
    entries = sides.tocoo()
    count = len(limits)
    row = entries.row
    column = entries.col
    a = entries.data.astype(Long)
    end = np.where(a > 0, lower[column], upper[column])
    is_unbounded = abs(end) >= _NO_BOUND
    term = a * np.where(is_unbounded, 0.0, end)
    size = sums(row, abs(term), count)[row] + abs(limits[row])
    others = sums(row, term, count)[row] - term
    room = limits[row] - others + rounding * (size - abs(term))
    if rounding > 0:
        room += OWN_ROUNDING * size
    # A term gets a bound if its row has no unbounded term but perhaps itself.
    # That is so if the row's count of unbounded terms equals the term's own count, 0 or 1.
    others_bounded = np.bincount(row, is_unbounded, count)[row] == is_unbounded
    low = lower.astype(Long)
    high = upper.astype(Long)
    rising = others_bounded & (a > 0)
    np.minimum.at(high, column[rising], room[rising] / a[rising])
    falling = others_bounded & (a < 0)
    np.maximum.at(low, column[falling], room[falling] / a[falling])
    return low, high


def whole_bounds(rows: Rows, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> Box:
    """One pass that narrows the integers' bounds. Adding zero turns -0.0 into 0.0."""
    low, high = implied_bounds(rows, lower, upper, tolerances.EPSILON)
    lower = np.where(integer, np.ceil(low).astype(float) + 0.0, lower)
    upper = np.where(integer, np.floor(high).astype(float) + 0.0, upper)
    if (lower > upper).any() or cannot_be_met(rows, lower, upper):
        raise CheckError("the original's rows and bounds leave no feasible point")
    return lower, upper


def cannot_be_met(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether some row is broken everywhere in the box, by more than its terms' last digits."""
    sides, limits = rows.one_sided()
    entries = sides.tocoo()
    used = entries.data != 0
    row, column, a = entries.row[used], entries.col[used], entries.data[used].astype(Long)
    terms = a * np.where(a > 0, lower[column], upper[column])
    sizes = abs(limits) + rounded_sums(
        row, np.where(np.isfinite(terms), abs(terms), 0), len(limits)
    )
    return bool((sums(row, terms, len(limits)) > limits + tolerances.EPSILON * sizes).any())
