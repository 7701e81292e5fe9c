# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Each variable's best move from a tangent, where a switched variable moves with its binary."""

import numpy as np

from libc.math cimport INFINITY, isfinite


cdef inline double _least(double slope, double curvature, double down, double up) noexcept nogil:
    """Of slope m + curvature m^2, for a move m between these two."""
    cdef double move = down if slope > 0 else up if slope < 0 else 0
    if curvature > 0:
        move = -slope / (2 * curvature)
    move = min(max(move, down), up)
    return (slope + curvature * move) * move if isfinite(move) else -INFINITY


def changes_at_ends(
    const double[:] point,
    const double[:] slopes,
    const double[:] curvatures,
    const double[:] low,
    const double[:] high,
    const int[:, :] pairs,
    const double[:, :] pair_lows,
    const double[:, :] pair_highs,
    const double[:] units,
    const unsigned char[:, :] may_be,
):
    """The least change with each variable at its lower end (row 0), at its upper (row 1), and
    anywhere (row 2). `pairs` has each x and its y, which takes over the change of both. The last
    tables go by the value of y."""
    cdef int n = point.shape[0], j, k, value, x, y
    cdef double[:, ::1] changes = np.empty((3, n))
    cdef double move
    for j in range(n):
        for value in range(2):
            move = (high[j] if value else low[j]) - point[j]
            changes[value, j] = _least(slopes[j], curvatures[j], move, move) if isfinite(move) else 0
        changes[2, j] = _least(slopes[j], curvatures[j], low[j] - point[j], high[j] - point[j])
    for k in range(pairs.shape[1]):
        x, y = pairs[0, k], pairs[1, k]
        changes[0, x] = changes[1, x] = changes[2, x] = 0
        changes[2, y] = INFINITY
        for value in range(2):
            move = value / units[y] - point[y]
            changes[value, y] = _least(slopes[y], curvatures[y], move, move) + _least(
                slopes[x],
                curvatures[x],
                pair_lows[value, k] - point[x],
                pair_highs[value, k] - point[x],
            )
            if may_be[value, k]:
                changes[2, y] = min(changes[2, y], changes[value, y])
    return np.asarray(changes)
