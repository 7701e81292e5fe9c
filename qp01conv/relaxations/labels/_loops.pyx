# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The engine's loops over entries and triangles. Only lower triangles are read and written."""

import numpy as np

from libc.math cimport fabsf

from qp01conv.core._vectors cimport vectorised

cdef enum:
    BLOCK = 64  # third spins, which a quick count mostly rules out together

cdef float MARGIN = 1e-6  # for the rounding of that count


cdef vectorised _clip_row(
    Py_ssize_t count, const float* iterate, const float* dual, const float* cost,
    const float* push, const unsigned char* is_allowed, float* out,
) noexcept nogil:
    cdef Py_ssize_t q
    cdef float value
    for q in range(count):
        value = iterate[q] + dual[q] + dual[q] - cost[q] + push[q]
        value = value * is_allowed[q]
        out[q] = value if value > 0 else 0


def clip(
    const float[:, ::1] iterate, const float[:, ::1] dual, const float[:, ::1] cost,
    const float[:, ::1] push, const unsigned char[:, ::1] is_allowed, float[:, ::1] out,
):
    """Write iterate + 2 dual - cost + push, with 0 where that is negative or not allowed."""
    cdef Py_ssize_t p
    with nogil:
        for p in range(out.shape[0]):
            _clip_row(
                p + 1, &iterate[p, 0], &dual[p, 0], &cost[p, 0], &push[p, 0], &is_allowed[p, 0],
                &out[p, 0],
            )


cdef vectorised _advance_row(
    Py_ssize_t count, float* iterate, const float* dual, const float* clipped, float step
) noexcept nogil:
    cdef Py_ssize_t q
    for q in range(count):
        iterate[q] += step * (clipped[q] - iterate[q] - dual[q])


def advance(
    float[:, ::1] iterate, const float[:, ::1] dual, const float[:, ::1] clipped, float step
):
    """Add `step` times clipped - (iterate + dual) to the iterate."""
    cdef Py_ssize_t p
    with nogil:
        for p in range(iterate.shape[0]):
            _advance_row(p + 1, &iterate[p, 0], &dual[p, 0], &clipped[p, 0], step)


def symmetric(const float[:, ::1] lower, const double[::1] scales):
    """The symmetric matrix with this lower triangle, each row and column times its scale."""
    cdef Py_ssize_t n = lower.shape[0], first, p, q
    result = np.empty((n, n))
    cdef double[:, ::1] out = result
    with nogil:
        for first in range(0, n, 16):  # in strips, whose transposes stay in the cache
            for p in range(first, n):
                for q in range(first, min(first + 16, p + 1)):
                    out[p, q] = lower[p, q] * scales[p] * scales[q]
                    out[q, p] = out[p, q]
    return result


def sweep(
    const float[:, ::1] moments, const float[:, :, ::1] grams, const int[:, ::1] codes,
    float[::1] multipliers,
):
    """Hildreth's method: change each triangle's multiplier in turn so that it would just hold.

    A change pushes the moments of all the spins of the triangle's groups, since a group's spins
    overlap as its matrix in `grams` says. `pushed` has one of those two factors applied.
    """
    cdef Py_ssize_t regions = grams.shape[1], t, side, r, a, b, g, h
    cdef float[:, ::1] pushed = np.zeros((moments.shape[0], moments.shape[0]), np.float32)
    cdef const float[:, ::1] overlaps = np.reshape(grams, (-1, regions))
    cdef int[::1] start_of = np.arange(moments.shape[0], dtype=np.intc) // regions * regions
    cdef float slack, norm, moment, change, signed_change
    cdef int larger[3]
    cdef int smaller[3]
    with nogil:
        for t in range(codes.shape[0]):
            larger[0], larger[1], larger[2] = codes[t, 0], codes[t, 0], codes[t, 1]
            smaller[0], smaller[1], smaller[2] = codes[t, 1], codes[t, 2], codes[t, 2]
            slack = 1
            norm = 0
            for side in range(3):
                a, b = larger[side] >> 1, smaller[side] >> 1
                g, h = start_of[a], start_of[b]
                moment = moments[a, b]
                for r in range(regions):
                    moment += pushed[a, h + r] * overlaps[b, r]
                slack += -moment if (larger[side] ^ smaller[side]) & 1 else moment
                norm += overlaps[a, a - g] * overlaps[b, b - h] / 2
            change = max(-slack / norm, -multipliers[t])
            if change == 0:
                continue
            multipliers[t] += change
            for side in range(3):
                a, b = larger[side] >> 1, smaller[side] >> 1
                g = start_of[a]
                signed_change = -change if (larger[side] ^ smaller[side]) & 1 else change
                for r in range(regions):
                    pushed[g + r, b] += signed_change / 2 * overlaps[a, r]


def weights_of(const int[:, ::1] codes, const double[::1] multipliers, Py_ssize_t spins):
    """The lower triangle of the symmetric matrix of the triangles' products, times multipliers."""
    result = np.zeros((spins, spins))
    cdef double[:, ::1] weights = result
    cdef Py_ssize_t t, i, j
    cdef double half
    for t in range(codes.shape[0]):
        half = multipliers[t] / 2
        for i in range(2):
            for j in range(i + 1, 3):
                weights[codes[t, i] >> 1, codes[t, j] >> 1] += (
                    -half if (codes[t, i] ^ codes[t, j]) & 1 else half
                )
    return result


cdef vectorised _count_above(
    Py_ssize_t count, const float* of_a, const float* of_b, float pair, float worst, int* above
) noexcept nogil:
    """Count the third spins with a triangle that may be violated by more than `worst`."""
    cdef Py_ssize_t c
    cdef int total = 0
    cdef float most_together = worst + 1 + pair - MARGIN * (1 + fabsf(pair) + worst)
    cdef float most_apart = most_together - 2 * pair
    for c in range(count):
        total += (fabsf(of_a[c] + of_b[c]) > most_together) | (fabsf(of_a[c] - of_b[c]) > most_apart)
    above[0] = total


def violated(
    const float[:, ::1] moments, Py_ssize_t regions, float least, Py_ssize_t first, Py_ssize_t end
):
    """For each spin from `first` to `end` and each earlier one, the triangle with a third and still
    earlier spin that is most violated, if by at least `least`. Returns the triangles' codes, and
    their violations."""
    cdef Py_ssize_t a, b, c, thirds, block, start, length, count = 0
    codes = np.empty(((end - first) * end, 3), np.intc)
    violations = np.empty(len(codes), np.float32)
    cdef int[:, ::1] found = codes
    cdef float[::1] sizes = violations
    cdef float worst, pair, together, apart
    cdef int above
    with nogil:
        for a in range(first, end):
            for b in range(a - a % regions):
                pair = moments[a, b]
                worst = least
                thirds = b - b % regions
                for block in range((thirds + BLOCK - 1) // BLOCK):
                    start = block * BLOCK
                    length = min(<Py_ssize_t> BLOCK, thirds - start)
                    _count_above(length, &moments[a, start], &moments[b, start], pair, worst, &above)
                    if not above:
                        continue
                    for c in range(start, start + length):
                        together = moments[a, c] + moments[b, c]
                        apart = moments[a, c] - moments[b, c]
                        if abs(together) - pair - 1 > worst:
                            worst = abs(together) - pair - 1
                            found[count, 1] = 2 * b
                            found[count, 2] = 2 * c + (together > 0)
                        if abs(apart) + pair - 1 > worst:
                            worst = abs(apart) + pair - 1
                            found[count, 1] = 2 * b + 1
                            found[count, 2] = 2 * c + (apart > 0)
                if worst > least:
                    found[count, 0] = 2 * a
                    sizes[count] = worst
                    count += 1
    return codes[:count].copy(), violations[:count].copy()
