# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Simulated annealing on a polynomial in binaries, with polynomial rows.

A move flips one variable. If that breaks a row, it goes on with flips that each mend the row which
the last one broke. What stays broken costs a penalty that rises while the point is infeasible.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, pow
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from qp01conv.core._random cimport below, uniform

cdef enum:
    LONGEST_MOVE = 8  # flips; a move that needs more is seldom accepted
    MOST_CANDIDATES = 32  # tried for one repair
    PLAIN_MOVES = 4  # one in so many mends nothing, or some points are never met
    LEAST_BATCH = 100  # moves between changes of heat; fewer make it jitter
    WORK_BETWEEN_STOPS = 50_000_000  # a few tenths of a second


cdef class Lists:
    """The rows of a sparse matrix."""

    cdef int[::1] starts, members
    cdef double[::1] values

    def __init__(self, matrix):
        self.starts = matrix.indptr.astype(np.intc)
        self.members = matrix.indices.astype(np.intc)
        self.values = matrix.data.astype(float)


cdef class PolynomialAnnealer:
    """Minimises costs'z with lower <= A z <= upper, where z[k] is the product of row k of `factors`.

    Row i of `row_terms` has, at column r * len(z) + k, the entries A[r, k] whose monomial holds
    variable i. Row r of `scopes` has that row's variables, and `weights` scale its violation.
    """

    cdef int n, m, broken_count, worst_row, next_variable
    cdef Lists factors, by_variable, scopes
    cdef object A
    cdef int[::1] term_starts, term_rows, term_monomials
    # For each monomial, how many of its factors are 0, and the exclusive or of their numbers.
    cdef int[::1] zeros, zero_names
    cdef double[::1] term_values, costs, lower, upper, weights, slopes, activity
    cdef signed char[::1] x, best, is_flipped
    cdef double cost, best_cost, heat, penalty, taken, uphill, watched_damage
    cdef int64_t work
    cdef uint64_t seed

    def __init__(self, factors, costs, A, row_terms, scopes, lower, upper, weights):
        self.n = factors.shape[1]
        self.m = A.shape[0]
        self.factors = Lists(factors)
        self.by_variable = Lists(factors.T.tocsr())
        self.scopes = Lists(scopes)
        self.A = A
        rows, monomials = np.divmod(row_terms.indices, len(costs))
        self.term_starts = row_terms.indptr.astype(np.intc)
        self.term_rows = rows.astype(np.intc)
        self.term_monomials = monomials.astype(np.intc)
        self.term_values = row_terms.data
        self.costs, self.lower, self.upper, self.weights = costs, lower, upper, weights
        self.zeros, self.zero_names = np.zeros((2, len(costs)), np.intc)
        self.x, self.is_flipped = np.zeros((2, self.n), np.int8)
        self.slopes = np.zeros(self.n)

    def run(
        self, signed char[::1] start, int64_t work, double hot, double cold, uint64_t seed, stop
    ):
        """The best feasible point met, or None. `work` counts the entries to be visited.

        The heat is steered so that the share of uphill moves taken falls from `hot` to `cold`.
        """
        cdef double wanted
        cdef int turn, batch = max(<int> LEAST_BATCH, min(self.n, 1000))
        cdef int64_t next_stop = WORK_BETWEEN_STOPS
        self.seed = seed
        self._begin(start)
        with nogil:
            while self.work < work:
                self.taken = self.uphill = 0
                for turn in range(batch):
                    self._move()
                wanted = hot * pow(cold / hot, self.work / <double> work)
                self._steer((self.taken + 1e-3 * wanted) / (wanted * self.uphill + 1e-3 * wanted))
                if self.work >= next_stop:
                    next_stop += WORK_BETWEEN_STOPS
                    with gil:
                        if stop():
                            break
            self._note_if_best()
        return np.asarray(self.best, dtype=float) if self.best_cost < INFINITY else None

    cdef void _begin(self, const signed char[::1] start):
        cdef int i, k, e, r
        cdef double size = 0
        cdef double[::1] constants = np.zeros(len(self.costs))
        self.x[:] = 0
        self.slopes[:] = 0
        for k in range(len(self.costs)):
            self.zeros[k] = self.factors.starts[k + 1] - self.factors.starts[k]
            self.zero_names[k] = 0
            for e in range(self.factors.starts[k], self.factors.starts[k + 1]):
                self.zero_names[k] ^= self.factors.members[e]
            constants[k] = self.zeros[k] == 0
            if self.zeros[k] == 1:
                self.slopes[self.zero_names[k]] += self.costs[k]
        self.activity = self.A @ np.asarray(constants)
        self.cost = self.broken_count = 0
        for r in range(self.m):
            self.broken_count += self._excess(r, self.activity[r]) > 0
        for i in range(self.n):
            if start[i]:
                self._flip(i)
        for i in range(self.n):
            size += fabs(self.slopes[i]) / self.n
        self.heat = 0.1 * size or 1.0
        self.penalty = 2 * size or 1.0
        self.best = np.zeros(self.n, np.int8)
        self.best_cost = INFINITY
        self.work = 0

    cdef void _steer(self, double excess) noexcept nogil:
        """`excess` is the share of uphill moves taken, over the share wanted."""
        self.heat *= exp(max(-0.3, min(0.3, -0.08 * log(excess))))
        self.heat = max(1e-100, min(self.heat, 1e100))
        self.penalty *= 1.15 if self.broken_count else 0.93
        self.penalty = max(0.3 * self.heat, min(self.penalty, 1e6 * self.heat))

    cdef inline void _note_if_best(self) noexcept nogil:
        if not self.broken_count and self.cost < self.best_cost:
            self.best_cost = self.cost
            memcpy(&self.best[0], &self.x[0], self.n)

    cdef void _move(self) noexcept nogil:
        """The last flip of a move is made only once the move is accepted."""
        cdef int made[LONGEST_MOVE]
        cdef int count = 0, k, row, last = self._next_variable()
        cdef double rise = self._cost_of_flip(last), damage = self._damage_of_flip(last, -1)
        cdef bint mends = damage > 0 and below(&self.seed, PLAIN_MOVES)
        self.work += 4
        if mends:
            self._note_if_best()
        while mends and damage > 1e-9 and self.worst_row >= 0 and count < LONGEST_MOVE:
            row = self.worst_row
            self._flip(last)
            self.is_flipped[last] = True
            made[count] = last
            count += 1
            last = self._best_repair(row)
            if last < 0:
                break
            rise += self._cost_of_flip(last)
            damage += self._damage_of_flip(last, -1)
        for k in range(count):
            self.is_flipped[made[k]] = False
        if not self._accepts(rise + self.penalty * damage):
            for k in range(count):
                self._flip(made[k])
        elif last >= 0:
            if rise > 0 or damage > 0:
                self._note_if_best()
            self._flip(last)

    cdef inline int _next_variable(self) noexcept nogil:
        if self.m:
            return below(&self.seed, self.n)
        self.next_variable = self.next_variable + 1 if self.next_variable + 1 < self.n else 0
        return self.next_variable

    cdef inline bint _accepts(self, double change) noexcept nogil:
        cdef double chance
        if change <= 1e-9 * self.heat:
            return True
        self.uphill += 1
        if change > 12 * self.heat:
            return False
        chance = exp(-change / self.heat)
        self.taken += chance
        return uniform(&self.seed) < chance

    cdef int _best_repair(self, int r) noexcept nogil:
        """The flip that helps the row and leaves least broken elsewhere; of equals, a cheap one."""
        cdef int first = self.scopes.starts[r], count = self.scopes.starts[r + 1] - first
        cdef int offset = below(&self.seed, count), turn, j, best = -1, tried = 0
        cdef double damage, price, least_damage = INFINITY, least_price = INFINITY
        for turn in range(count):
            j = self.scopes.members[first + (offset + turn) % count]
            if self.is_flipped[j]:
                continue
            damage = self._damage_of_flip(j, r)
            if self.watched_damage >= 0:
                continue
            price = self._cost_of_flip(j) + 2 * self.heat * uniform(&self.seed)
            if damage < least_damage - 1e-9 or (damage < least_damage + 1e-9 and price < least_price):
                best, least_damage, least_price = j, damage, price
            tried += 1
            if tried == MOST_CANDIDATES:
                break
        return best

    cdef inline double _excess(self, int r, double value) noexcept nogil:
        return max(0.0, max(value - self.upper[r], self.lower[r] - value))

    cdef inline double _cost_of_flip(self, int i) noexcept nogil:
        return (1 - 2 * self.x[i]) * self.slopes[i]

    cdef inline double _damage_of_flip(self, int i, int watched) noexcept nogil:
        """The growth of the weighted violations. It also sets `watched_damage` to that of one row,
        and `worst_row` to the row whose violation grows most, or -1."""
        cdef int e = self.term_starts[i], end = self.term_starts[i + 1], r
        cdef double total = 0, worst = 0, moved, growth
        self.worst_row = -1
        self.work += 2 * (end - e)
        while e < end:
            r = self.term_rows[e]
            moved = self._moved_row(i, &e)
            growth = self.weights[r] * (self._excess(r, moved) - self._excess(r, self.activity[r]))
            total += growth
            if r == watched:
                self.watched_damage = growth
            if growth > worst:
                worst, self.worst_row = growth, r
        return total

    cdef inline double _moved_row(self, int i, int *e) noexcept nogil:
        """The value after a flip of i of the row whose terms start at e, which moves past them."""
        cdef int r = self.term_rows[e[0]]
        cdef double slope = 0
        while e[0] < self.term_starts[i + 1] and self.term_rows[e[0]] == r:
            if self.zeros[self.term_monomials[e[0]]] + self.x[i] == 1:  # the other factors are 1
                slope += self.term_values[e[0]]
            e[0] += 1
        return self.activity[r] + (1 - 2 * self.x[i]) * slope

    cdef void _flip(self, int i) noexcept nogil:
        cdef int e = self.term_starts[i], r, k, f, other_zeros
        cdef int was_zero = 1 - self.x[i], direction = 1 - 2 * self.x[i]
        cdef int first = self.by_variable.starts[i], last = self.by_variable.starts[i + 1]
        cdef double change
        while e < self.term_starts[i + 1]:
            r = self.term_rows[e]
            self.broken_count -= self._excess(r, self.activity[r]) > 0
            self.activity[r] = self._moved_row(i, &e)
            self.broken_count += self._excess(r, self.activity[r]) > 0
        self.cost += direction * self.slopes[i]
        for e in range(first, last):
            k = self.by_variable.members[e]
            other_zeros = self.zeros[k] - was_zero
            change = direction * self.costs[k]
            # A monomial is in a variable's slope while all its other factors are 1.
            if other_zeros == 1:
                self.slopes[self.zero_names[k] ^ (i if was_zero else 0)] += change
            elif other_zeros == 0:
                for f in range(self.factors.starts[k], self.factors.starts[k + 1]):
                    if self.factors.members[f] != i:
                        self.slopes[self.factors.members[f]] += change
            self.zeros[k] -= direction
            self.zero_names[k] ^= i
        self.x[i] ^= 1
        self.work += 4 + 2 * (last - first) + 2 * (self.term_starts[i + 1] - self.term_starts[i])
