# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Tabu search on 0-1 points whose weights must add up to a count.

Each step flips the variable that costs least for its weight: a 1 while the total is too large, and
a 0 while it is too small. So the point crosses the count again and again, and a step takes about n
operations, where looking at every swap would take n^2.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from qp01conv.core._random cimport below
from qp01conv.core._vectors cimport vectorised


cdef vectorised add_row(double *slopes, const double *row, double factor, int n) noexcept nogil:
    cdef int j
    for j in range(n):
        slopes[j] += factor * row[j]


cdef class SelectionTabu:
    """Minimises linear'x + x' couplings x / 2, where the couplings have no diagonal."""

    cdef int n
    cdef int64_t count, total
    cdef const double[:, ::1] couplings
    cdef const double[::1] linear
    cdef int64_t[::1] weights, tabu_until
    cdef double[::1] slopes, inverse_weights
    cdef signed char[::1] x
    cdef int[:, ::1] sides  # the variables that are 0, and those that are 1
    cdef int side_sizes[2]
    cdef double cost

    def __init__(self, couplings, linear, weights, count):
        self.n = len(linear)
        self.couplings = couplings
        self.linear = linear
        self.weights = weights.astype(np.int64)
        self.inverse_weights = 1 / weights
        self.count = count
        self.tabu_until = np.zeros(self.n, np.int64)
        self.slopes = np.zeros(self.n)
        self.sides = np.zeros((2, self.n), np.intc)

    def run(self, start, int64_t steps, int tenure_at_0, int tenure_at_1, uint64_t seed):
        """The cost and the best feasible point within so many flips, or infinity and `start`. A
        variable keeps its new value for at most that value's tenure."""
        self.x = np.array(start, np.int8)
        cdef signed char[::1] best = np.array(start, np.int8)
        cdef double best_cost = INFINITY
        cdef int64_t step
        cdef int side, place, tenure
        with nogil:
            self._begin()
            for step in range(steps):
                if self.total == self.count:
                    side = below(&seed, 2)
                    if self.cost < best_cost:
                        best_cost = self.cost
                        best[:] = self.x
                else:
                    side = self.total > self.count
                place = self._cheapest(side, step, below(&seed, self.side_sizes[side]))
                if place >= 0:
                    tenure = tenure_at_0 if side else tenure_at_1
                    self.tabu_until[self.sides[side, place]] = step + 2 + below(&seed, tenure)
                    self._flip(side, place)
        return best_cost, np.asarray(best)

    cdef void _begin(self) noexcept nogil:
        cdef int i, side
        self.slopes[:] = self.linear
        self.tabu_until[:] = 0
        self.side_sizes[0] = self.side_sizes[1] = 0
        self.cost = 0
        self.total = 0
        for i in range(self.n):
            side = self.x[i]
            self.sides[side, self.side_sizes[side]] = i
            self.side_sizes[side] += 1
            if side:
                self._count(i, 1)

    cdef inline int _cheapest(self, int side, int64_t step, int first) noexcept nogil:
        """The place of the side's best flip that is not tabu, or -1. The scan starts at `first`,
        so that ties are broken at random."""
        cdef int turn, place, i, best = -1, size = self.side_sizes[side]
        cdef double price, least = INFINITY, direction = 1 - 2 * side
        for turn in range(first, first + size):
            place = turn if turn < size else turn - size
            i = self.sides[side, place]
            price = direction * self.slopes[i] * self.inverse_weights[i]
            if price < least and self.tabu_until[i] <= step:
                least = price
                best = place
        return best

    cdef inline void _flip(self, int side, int place) noexcept nogil:
        cdef int i = self.sides[side, place], other = 1 - side
        self.side_sizes[side] -= 1
        self.sides[side, place] = self.sides[side, self.side_sizes[side]]
        self.sides[other, self.side_sizes[other]] = i
        self.side_sizes[other] += 1
        self.x[i] = other
        self._count(i, other - side)

    cdef inline void _count(self, int i, int direction) noexcept nogil:
        self.cost += direction * self.slopes[i]
        self.total += direction * self.weights[i]
        add_row(&self.slopes[0], &self.couplings[i, 0], direction, self.n)
