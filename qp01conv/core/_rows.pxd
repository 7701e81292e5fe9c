"""Bound propagation by one row."""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, floor


@cython.cdivision(True)
cdef inline int narrow_by_row(
    const int* columns,
    const double* values,
    int length,
    double limit,
    const unsigned char* integer,
    double* lower,
    double* upper,
    int* gains,
) noexcept nogil:
    """Narrow the box in place by values x <= limit. Returns -1 if it has no point, and else the
    number of `gains`: 2 j for a lower bound that rose notably, 2 j + 1 for an upper that fell."""
    # A share of the sum of the row's terms. In a long row, each addition may round the same way.
    cdef double rounding = max(32, length + 8) * 2.0 ** -53
    cdef double least_gain = 0.05  # of a range; for less, two rows could trade small gains for ever
    cdef double least = 0, size = fabs(limit), widest = 0
    cdef double a, term, room, end, old, width
    cdef int e, j, endless = 0, count = 0
    for e in range(length):
        a = values[e]
        j = columns[e]
        term = a * (lower[j] if a > 0 else upper[j])
        widest = max(widest, fabs(a) * (upper[j] - lower[j]))
        if term == -INFINITY:
            endless += 1
        else:
            least += term
            size += fabs(term)
    room = limit - least + rounding * size
    if not endless and room < 0:
        return -1
    if endless > 1 or widest <= room:
        return 0
    for e in range(length):
        a = values[e]
        j = columns[e]
        end = lower[j] if a > 0 else upper[j]
        width = upper[j] - lower[j]
        if endless and fabs(end) < INFINITY or not endless and fabs(a) * width <= room:
            continue
        end = room / a if endless else end + room / a
        if integer[j]:
            end = floor(end) if a > 0 else ceil(end)
        if a > 0 and end < upper[j]:
            old = upper[j]
            upper[j] = end + 0.0
        elif a < 0 and end > lower[j]:
            old = lower[j]
            lower[j] = end + 0.0
        else:
            continue
        if integer[j] or fabs(old - end) >= least_gain * width:
            gains[count] = 2 * j + (a > 0)
            count += 1
    return count
