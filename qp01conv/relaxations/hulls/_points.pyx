# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""List a block's points, and price them. A point is a row of bytes, lowest bit first."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t, uint64_t

from qp01conv.core._random cimport below


cdef class Lister:
    """Row r is lower[r] <= linear[r] x + x' products[r] x <= upper[r], where the products are a
    strict lower triangle. Only the first rows have any."""

    cdef int n, m, quadratic, one_count
    cdef const double[:, ::1] linear
    cdef const double[:, :, ::1] products
    cdef const double[::1] lower, upper
    # By depth and row: the range of the activity, and the sums of the products with later variables.
    cdef double[:, ::1] least, most, later_least, later_most
    cdef int[::1] ones

    def __init__(self, linear, products, lower, upper):
        self.m, self.n = linear.shape
        self.linear, self.products, self.lower, self.upper = linear, products, lower, upper
        self.quadratic, self.ones = len(products), np.zeros(self.n, np.intc)
        ranges, later = np.zeros((2, self.n + 1, self.m)), np.zeros((2, self.n, self.m))
        for side, part in enumerate((np.minimum, np.maximum)):
            later[side, :, : self.quadratic] = part(products, 0).sum(axis=1).T
            ranges[side, 0] = part(linear, 0).sum(axis=1) + later[side].sum(axis=0)
        self.least, self.most = ranges
        self.later_least, self.later_most = later

    cdef inline bint _allows(self, int k, bint value) noexcept nogil:
        """Set variable k, after the earlier ones."""
        cdef int r, t
        cdef double a, gains, losses
        for r in range(self.m):
            gains, losses = max(self.linear[r, k], 0.0), min(self.linear[r, k], 0.0)
            for t in range(self.one_count if r < self.quadratic else 0):
                a = self.products[r, k, self.ones[t]]
                gains, losses = gains + max(a, 0.0), losses + min(a, 0.0)
            if value:
                self.least[k + 1, r] = self.least[k, r] + gains
                self.most[k + 1, r] = self.most[k, r] + losses
            else:
                self.least[k + 1, r] = self.least[k, r] - losses - self.later_least[k, r]
                self.most[k + 1, r] = self.most[k, r] - gains - self.later_most[k, r]
            if self.least[k + 1, r] > self.upper[r] or self.most[k + 1, r] < self.lower[r]:
                return False
        return True

    def estimate(self, int dives):
        """The number of steps that `points` takes, from random dives, after Knuth. They lean
        towards 1 by various amounts, since most points may have few ones, or few zeros."""
        cdef int dive, k
        cdef bint may_be_off, may_be_on, value
        cdef double total = 0, weight, chance
        cdef uint64_t seed = 1
        for dive in range(dives):
            self.one_count, weight = 0, 1
            chance = (dive % 9 + 1) / 10.0
            for k in range(self.n):
                total += weight / dives
                may_be_off, value = self._allows(k, False), self._allows(k, True)
                if may_be_off and value:
                    value = below(&seed, 1000) < 1000 * chance
                    weight /= chance if value else 1 - chance
                if not self._allows(k, value):
                    break
                self.ones[self.one_count] = k
                self.one_count += value
        return total

    def points(self, const double[:, ::1] costs, int most_points, double most_steps):
        """With their costs, for a lower triangle, and the steps taken. None past either limit."""
        cdef uint8_t[:, ::1] found = np.zeros((most_points, (self.n + 7) // 8), np.uint8)
        cdef double[::1] values = np.empty(most_points), sums = np.zeros(self.n + 1)
        cdef int k = 0, count = 0, t
        cdef double steps = 0
        self.one_count = 0
        while steps < most_steps:
            steps += 1
            if k == self.n:
                if count == most_points:
                    return None
                for t in range(self.one_count):
                    found[count, self.ones[t] // 8] |= 1 << self.ones[t] % 8
                values[count] = sums[self.one_count]
                count += 1
            elif self._allows(k, True):
                self.ones[self.one_count] = k
                self.one_count += 1
                sums[self.one_count] = sums[self.one_count - 1]
                for t in range(self.one_count):
                    sums[self.one_count] += costs[k, self.ones[t]]
                k += 1
                continue
            elif self._allows(k, False):
                k += 1
                continue
            while True:  # back to the last 1 that may be a 0
                if not self.one_count:
                    return np.array(found[:count]), np.array(values[:count]), steps
                self.one_count -= 1
                k = self.ones[self.one_count] + 1
                if self._allows(k - 1, False):
                    break
        return None


def priced(const uint8_t[:, ::1] points, const double[::1] costs, const double[::1] prices):
    """Each point's cost plus the prices of its ones."""
    cdef int k, byte, bit, value, width = points.shape[1]
    cdef double[:, ::1] sums = np.zeros((width, 256))
    cdef double[::1] result = np.empty(points.shape[0])
    cdef double total
    for k in range(prices.shape[0]):
        byte, bit = k // 8, 1 << k % 8
        for value in range(bit):
            sums[byte, value + bit] = sums[byte, value] + prices[k]
    for k in range(points.shape[0]):
        total = costs[k]
        for byte in range(width):
            total += sums[byte, points[k, byte]]
        result[k] = total
    return np.asarray(result)


def least_by_value(const uint8_t[:, ::1] points, const double[::1] values):
    """For each bit, the least value among the points without it (row 0), and with it (row 1)."""
    cdef int k, byte, bit, width = points.shape[1]
    cdef double[:, ::1] by_byte = np.full((width, 256), INFINITY)
    cdef double[:, ::1] least = np.full((2, 8 * width), INFINITY)
    for k in range(points.shape[0]):
        for byte in range(width):
            by_byte[byte, points[k, byte]] = min(by_byte[byte, points[k, byte]], values[k])
    for bit in range(8 * width):
        for k in range(256):
            least[k >> bit % 8 & 1, bit] = min(least[k >> bit % 8 & 1, bit], by_byte[bit // 8, k])
    return np.asarray(least)
