# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Simulated annealing on a polynomial in binaries, with polynomial rows.

A move flips one variable. If that breaks a row, it goes on with flips that each mend the row which
the last one broke. What stays broken costs a penalty that rises while the point is infeasible.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp

from qp01conv.core._annealing cimport Annealing, Lists, note_if_best
from qp01conv.core._random cimport below, uniform

cdef enum:
    LONGEST_MOVE = 8  # flips; a move that needs more is seldom accepted
    MOST_CANDIDATES = 32  # tried for one repair
    PLAIN_MOVES = 4  # one in so many mends nothing, or some points are never met


@cython.final
cdef class PolynomialAnnealer(Annealing):
    """Minimises costs'z with lower <= A z <= upper, where z[k] is the product of row k of `factors`.

    Row i of `row_terms` has, at column r * len(z) + k, the entries A[r, k] whose monomial holds
    variable i. Row r of `scopes` has that row's variables, and `weights` scale its violation.
    """

    cdef int worst_row, next_variable
    cdef Lists factors, by_variable, scopes
    cdef object A
    cdef int[::1] term_starts, term_rows, term_monomials
    # For each monomial, how many of its factors are 0, and the exclusive or of their numbers.
    cdef int[::1] zeros, zero_names
    cdef double[::1] term_values, costs, lower, upper, weights, activity
    cdef signed char[::1] is_flipped
    cdef double watched_damage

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

    cdef void _move_to(self, const signed char[::1] start):
        cdef int i, k, e, r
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

    cdef void _make_moves(self, int count) noexcept nogil:
        cdef int turn
        for turn in range(count):
            self._move()

    cdef void _move(self) noexcept nogil:
        """The last flip of a move is made only once the move is accepted."""
        cdef int made[LONGEST_MOVE]
        cdef int count = 0, k, row, last = self._next_variable()
        cdef double rise = self._cost_of_flip(last), damage = self._damage_of_flip(last, -1)
        cdef bint mends = damage > 0 and below(&self.seed, PLAIN_MOVES)
        self.work += 4
        if mends:
            note_if_best(self)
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
                note_if_best(self)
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
