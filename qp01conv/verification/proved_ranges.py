"""Ranges that hold every point of a convex model whose cost is below a ceiling.

They multiply only rounding errors, so they may be crude, but must be certain.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.certificate import least_of_terms
from qp01conv.verification.directed import doubles_outside
from qp01conv.verification.forcing import Box, implied_bounds
from qp01conv.verification.rows import Rows

_MOST_PASSES = 200  # each carries a bound one row further
_NARROW = 16  # a pass is followed by another only if it shrinks some bound this many times


def within_rows(rows: Rows, box: Box) -> Box:
    """The box, narrowed by one row at a time."""
    lower, upper = box
    # The error in a row's sum grows with its length.
    rounding = tolerances.EPSILON * (2 + np.diff(rows.A.indptr).max(initial=0))
    for _ in range(_MOST_PASSES):
        before = abs(np.r_[lower, upper])
        low, high = doubles_outside(*implied_bounds(rows, lower, upper, rounding))
        # Bounds that cross leave no point, so any range holds them all.
        lower, upper = np.minimum(low, high), np.maximum(low, high)
        if not (before / _NARROW > abs(np.r_[lower, upper]).clip(min=1)).any():
            break
    return lower, upper


def within_level(slopes: np.ndarray, curvature: np.ndarray, level: float, box: Box) -> Box:
    """The box, narrowed to the points where Σ (a x + d x²) is at most the level."""
    lower, upper = box
    slopes = slopes.astype(Long)
    upwards = least_of_terms(slopes, curvature, upper.clip(min=0))
    downwards = least_of_terms(-slopes, curvature, -lower.clip(max=0))
    # No single term can pass this. The factor leaves ample room for rounding.
    room = 2 * (max(level, 0) - np.minimum(upwards, downwards).sum())
    if not np.isfinite(room):
        return box
    low, high = doubles_outside(
        -_furthest(-slopes, curvature, room), _furthest(slopes, curvature, room)
    )
    return low.clip(lower, upper), high.clip(lower, upper)


def _furthest(slopes: np.ndarray, curvature: np.ndarray, room: np.longdouble) -> np.ndarray:
    """For each term a x + d x², a value of x beyond which it passes the room."""
    ends = np.full(len(slopes), np.inf, Long)
    is_rising = (slopes > 0) & (curvature >= 0)
    ends[is_rising] = room / slopes[is_rising]
    is_convex = curvature > 0
    d = curvature[is_convex]
    by_square = 2 * (-slopes[is_convex]).clip(min=0) / d + np.sqrt(room / d)
    ends[is_convex] = np.minimum(ends[is_convex], by_square)
    return np.where(ends < np.finfo(float).max, ends, np.inf)
