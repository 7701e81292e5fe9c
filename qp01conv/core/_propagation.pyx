# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The loop of bound propagation."""

from libc.math cimport INFINITY, ceil, fabs, floor

cdef double ROUNDING = 2.0 ** -48  # of the sum of a row's terms
cdef double LEAST_GAIN = 0.05  # of a range; for less, two rows could trade small gains for ever


def tighten(
    const int[::1] starts,
    const int[::1] columns,
    const double[::1] values,
    const double[::1] limits,
    const unsigned char[::1] integer,
    double[::1] lower,
    double[::1] upper,
    int passes,
):
    """Narrow the box in place by the rows values x <= limits. False if it has no point."""
    cdef int row, e, j, endless
    cdef double a, term, least, size, room, end, width
    cdef bint changed = True
    while changed and passes:
        changed, passes = False, passes - 1
        for row in range(limits.shape[0]):
            least, size, endless = 0, fabs(limits[row]), 0
            for e in range(starts[row], starts[row + 1]):
                term = values[e] * (lower[columns[e]] if values[e] > 0 else upper[columns[e]])
                if term == -INFINITY:
                    endless += 1
                else:
                    least += term
                    size += fabs(term)
            room = limits[row] - least + ROUNDING * size
            if not endless and room < 0:
                return False
            for e in range(starts[row], starts[row + 1] if endless < 2 else 0):
                a, j = values[e], columns[e]
                end, width = lower[j] if a > 0 else upper[j], upper[j] - lower[j]
                if endless and fabs(end) < INFINITY or not endless and fabs(a) * width <= room:
                    continue
                end = room / a if endless else end + room / a
                if integer[j]:
                    end = floor(end) if a > 0 else ceil(end)
                if a > 0 and end < upper[j]:
                    changed |= _is_a_gain(upper[j], end, width, integer[j])
                    upper[j] = end + 0.0
                elif a < 0 and end > lower[j]:
                    changed |= _is_a_gain(lower[j], end, width, integer[j])
                    lower[j] = end + 0.0
    return True


cdef inline bint _is_a_gain(double old, double new, double width, bint integer) noexcept:
    return integer or fabs(old - new) >= LEAST_GAIN * width
