# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Reduce a basis, and list the whole points near a centre."""

import numpy as np

from libc.math cimport fabs, hypot, rint

cdef double LOVASZ = 0.99  # two vectors are swapped if that shortens the first by more


def reduce(double[:, ::1] R, double[:, ::1] U, long most_swaps):
    """In place. R stays upper triangular, and U takes the same steps on its columns."""
    cdef int n = R.shape[0], k = 1, i, j
    cdef double multiple, length, c, s
    while k < n and most_swaps:
        for j in range(k - 1, -1, -1):
            multiple = rint(R[j, k] / R[j, j])
            for i in range(n if multiple else 0):
                R[i, k] -= multiple * R[i, j]
                U[i, k] -= multiple * U[i, j]
        length = hypot(R[k - 1, k], R[k, k])
        if length >= LOVASZ * fabs(R[k - 1, k - 1]):
            k += 1
            continue
        c, s = R[k - 1, k] / length, R[k, k] / length
        for i in range(n):
            R[i, k - 1], R[i, k] = R[i, k], R[i, k - 1]
            U[i, k - 1], U[i, k] = U[i, k], U[i, k - 1]
        for i in range(k - 1, n):
            R[k - 1, i], R[k, i] = c * R[k - 1, i] + s * R[k, i], c * R[k, i] - s * R[k - 1, i]
        R[k, k - 1] = 0
        k, most_swaps = max(1, k - 1), most_swaps - 1


def closest(
    const double[:, ::1] R,
    const double[::1] centre,
    const double[:, ::1] U,
    const double[::1] lower,
    const double[::1] upper,
    double least,
    double most_steps,
):
    """The least |R (z - centre)|^2 for a whole z with U z in the box, if it is below `least`.
    Returns that, U z or None, and the steps. The search is complete if those are within limit."""
    cdef int n = R.shape[0], k = n - 1, i, j
    cdef double[::1] z = np.zeros(n), aims = np.zeros(n), moves = np.zeros(n), x = np.zeros(n)
    cdef double[::1] above = np.zeros(n + 1)
    cdef double steps = 0, distance
    cdef bint is_new_level = True
    best = None
    while k < n and steps <= most_steps:
        steps += 1
        if is_new_level:
            distance = 0
            for j in range(k + 1, n):
                distance += R[k, j] * (z[j] - centre[j])
            aims[k] = centre[k] - distance / R[k, k]
            z[k] = rint(aims[k])
            moves[k] = 1 if aims[k] > z[k] else -1
        else:  # to the next nearest, on the other side
            z[k] += moves[k]
            moves[k] = -moves[k] - (1 if moves[k] > 0 else -1)
        distance = R[k, k] * (z[k] - aims[k])
        above[k] = above[k + 1] + distance * distance
        is_new_level = above[k] < least and k > 0
        if above[k] >= least or k:
            k += -1 if is_new_level else 1
            continue
        for i in range(n):
            steps, x[i] = steps + 1, 0
            for j in range(n):
                x[i] += U[i, j] * z[j]
            if not lower[i] <= x[i] <= upper[i]:
                break
        else:
            least, best = above[0], np.array(x)
    return least, best, steps
