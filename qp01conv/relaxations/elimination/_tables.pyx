# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Loops over tables of up to 2^32 entries. A `mask` has the bits of a large table's index that
make a small table's."""

import numpy as np

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset

from qp01conv.core._vectors cimport vectorised

cdef enum:
    SMALL_TABLE = 16  # entries; below this, splitting a table costs more than it saves


cdef struct Extractor:
    int by_byte[4][256]  # for each byte of a large index, its part of the small one


cdef void _prepare(Extractor *made, uint64_t mask, Py_ssize_t size) noexcept nogil:
    cdef int byte, bit, value, weight = 1, own
    for byte in range(4):
        made.by_byte[byte][0] = 0
        for bit in range(8):
            if size >> (8 * byte + bit) > 1:
                own = weight if mask >> (8 * byte + bit) & 1 else 0
                weight += own
                for value in range(1 << bit):
                    made.by_byte[byte][value + (1 << bit)] = made.by_byte[byte][value] + own


cdef inline int _start(const Extractor *made, int run) noexcept nogil:
    """Of the large table's entries 256 run and on."""
    return made.by_byte[1][run & 255] + made.by_byte[2][run >> 8 & 255] + made.by_byte[3][run >> 16]


def add(double[::1] large, const double[::1] small, uint64_t mask):
    cdef int run, low, count = min(256, large.shape[0])
    cdef const double *source
    cdef Extractor made
    _prepare(&made, mask, large.shape[0])
    for run in range(large.shape[0] // count):
        source = &small[_start(&made, run)]
        for low in range(count):
            large[run * count + low] += source[made.by_byte[0][low]]


def minimised(
    const double[::1] one, uint64_t one_mask, const double[::1] other, uint64_t other_mask, int size
):
    """The least sum of two tables over their lowest bit, which the masks leave out, and whether
    that bit is then set."""
    cdef double[::1] least = np.empty(size)
    cdef uint8_t[::1] is_set = np.empty(size, np.uint8)
    cdef int run, low, i, j, count = min(256, size)
    cdef const double *first
    cdef const double *second
    cdef double off, on
    cdef Extractor of_one, of_other
    _prepare(&of_one, one_mask, size)
    _prepare(&of_other, other_mask, size)
    with nogil:
        for run in range(size // count):
            first, second = &one[2 * _start(&of_one, run)], &other[2 * _start(&of_other, run)]
            for low in range(count):
                i, j = 2 * of_one.by_byte[0][low], 2 * of_other.by_byte[0][low]
                off, on = first[i] + second[j], first[i + 1] + second[j + 1]
                least[run * count + low] = on if on < off else off
                is_set[run * count + low] = on < off
    return np.asarray(least), np.asarray(is_set)


def tabulated(const int[::1] masks, const double[::1] coefficients, int size):
    """A polynomial's table. Each term has the bits of its factors in `masks`, which ascend."""
    cdef double[::1] table = np.empty(size)
    if not masks.shape[0]:
        return np.zeros(size)
    with nogil:
        _fill(&table[0], size, &masks[0], &coefficients[0], masks.shape[0])
    return np.asarray(table)


cdef void _fill(
    double *table, int size, const int *masks, const double *coefficients, int count
) noexcept nogil:
    """The upper half is the lower half, plus the table of the terms with the highest variable.

    Those have a lower degree in the others, so the time is about the degree times the size.
    """
    cdef int half = size // 2, without = count
    if size <= SMALL_TABLE or not count:
        _fill_directly(table, size, masks, coefficients, count)
        return
    while without and masks[without - 1] & half:
        without -= 1
    _fill(table, half, masks, coefficients, without)
    if without == count:
        memcpy(table + half, table, half * sizeof(double))
    elif not masks[count - 1] & (half - 1):  # each of those terms is a constant here
        _shift(table + half, table, _total(coefficients + without, count - without), half)
    else:
        _fill(table + half, half, masks + without, coefficients + without, count - without)
        _add_to(table + half, table, half)


cdef void _fill_directly(
    double *table, int size, const int *masks, const double *coefficients, int count
) noexcept nogil:
    cdef int term, index, mask
    memset(table, 0, size * sizeof(double))
    for term in range(count):
        mask = masks[term] & (size - 1)
        index = mask
        while index < size:
            table[index] += coefficients[term]
            index = (index + 1) | mask  # the next index that has all of the mask's bits


cdef inline double _total(const double *values, int count) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(count):
        total += values[k]
    return total


cdef vectorised _shift(double *target, const double *source, double by, int size) noexcept nogil:
    cdef int k
    for k in range(size):
        target[k] = source[k] + by


cdef vectorised _add_to(double *target, const double *source, int size) noexcept nogil:
    cdef int k
    for k in range(size):
        target[k] += source[k]
