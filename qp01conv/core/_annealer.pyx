# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Simulated annealing on 0-1 points, with moves that fit the rows.

A move flips one variable, and then others that mend the linear rows which it has broken. So it is
a swap under a count, an exchange in an assignment, and an insertion in an ordering. What stays
broken, and any quadratic row, costs a penalty that rises while the point is infeasible.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, ceil, exp
from libc.stdint cimport uint64_t

from qp01conv.core._annealing cimport Annealing, Lists, note_if_best
from qp01conv.core._random cimport below, uniform

cdef enum:
    LONGEST_MOVE = 64  # flips; a move that needs more is seldom accepted
    MOST_CANDIDATES = 32  # tried for one repair; more find a better one, and take longer
    BLIND_REPAIRS = 8  # one in so many takes any flip that helps, or some points are never met
    CHANCES = 768  # in the table of exp(-x), for x up to 12
    CHANCES_PER_UNIT = 64

cdef double[::1] CHANCE = np.r_[np.exp(-(np.arange(CHANCES) + 0.5) / CHANCES_PER_UNIT), 0]


@cython.final
cdef class Annealer(Annealing):
    """Minimises linear'x + x' couplings x / 2, where the couplings have no diagonal.

    Row r holds lower[r] <= A[r] x + its products <= upper[r]. Row i of `row_products` lists the
    products of variable i: at column r * n + j, what x_i x_j adds to row r.
    """

    cdef int length, touched_count
    cdef Lists couplings, by_row, by_column, by_follower, followers_by_row
    cdef double[::1] follower_limits, follower_costs
    cdef signed char[::1] is_whole_follower, is_counted
    cdef bint has_followers, has_groups
    cdef int[::1] product_starts, product_rows, product_partners, touched
    cdef double[::1] product_values, linear, lower, upper, weights, activity, before
    cdef double[:, ::1] dense
    cdef signed char[::1] is_quadratic, is_touched, is_flipped
    cdef int move[LONGEST_MOVE]
    cdef int next_variable
    cdef int[::1] groups, holders
    cdef double rise

    def __init__(self, couplings, linear, A, row_products, lower, upper, weights, dense):
        self.m, self.n = A.shape
        self.couplings, self.by_row, self.by_column = Lists(couplings), Lists(A), Lists(A.T.tocsr())
        rows, partners = np.divmod(row_products.indices, self.n)
        self.product_starts = row_products.indptr.astype(np.intc)
        self.product_values = row_products.data
        self.product_rows, self.product_partners = rows.astype(np.intc), partners.astype(np.intc)
        self.is_quadratic = np.isin(np.arange(self.m), rows).astype(np.int8)
        self.linear, self.lower, self.upper, self.weights = linear, lower, upper, weights
        self.dense = couplings.toarray() if dense else np.zeros((0, 0))
        self.slopes, self.groups = np.zeros(self.n), np.full(self.n, -1, np.intc)
        self.activity, self.before = np.zeros((2, self.m))
        self.x, self.is_flipped = np.zeros(self.n, np.int8), np.zeros(self.n, np.int8)
        self.touched, self.is_touched = np.zeros(self.m, np.intc), np.zeros(self.m, np.int8)

    def add_groups(self, groups):
        """In place of rows: just one variable of each group is 1, and -1 is no group. No two of a
        group may have a coupling."""
        self.groups, self.holders = groups.astype(np.intc), np.zeros(groups.max() + 1, np.intc)
        self.has_groups = True

    def add_followers(self, rates, limits, costs, integer):
        """Costs that rows cause, as `Followers` describes them."""
        self.by_follower, self.followers_by_row = Lists(rates), Lists(rates.T.tocsr())
        self.follower_limits, self.follower_costs = limits, costs
        self.is_whole_follower = integer.astype(np.int8)
        self.is_counted, self.has_followers = np.zeros(len(costs), np.int8), True

    cdef void _make_moves(self, int count) noexcept nogil:
        if self.m:
            self._move(count)
        else:
            self._flip_in_turn(count)

    cdef void _move(self, int count) noexcept nogil:
        cdef int turn
        cdef double change, chance
        for turn in range(count):
            note_if_best(self)
            change, chance = self._propose(below(&self.seed, self.n)), 1.0
            if change > 1e-9 * self.heat:
                chance = exp(-change / self.heat) if change < 12 * self.heat else 0.0
                self.taken += chance
                self.uphill += 1
            if chance == 1 or (chance and uniform(&self.seed) < chance):
                self._commit()
            else:
                self._undo()

    cdef void _flip_in_turn(self, int count) noexcept nogil:
        """With no rows, a move is one flip, or a group's change to another variable."""
        cdef int turn, group, i = self.next_variable
        cdef double change, chance, taken = 0, uphill = 0, flat = 1e-9 * self.heat
        cdef double per_unit = CHANCES_PER_UNIT / self.heat
        cdef double *slopes = &self.slopes[0]
        cdef uint64_t seed = self.seed
        for turn in range(count):
            # In turn, a group would always end at the last of its equally good variables.
            i = below(&seed, self.n) if self.has_groups else i + 1 if i + 1 < self.n else 0
            change, group = (1 - 2 * self.x[i]) * slopes[i], self.groups[i]
            if group >= 0:
                if self.x[i]:
                    continue
                change -= slopes[self.holders[group]]
            if change > flat:
                chance = CHANCE[<int> min(change * per_unit, <double> CHANCES)]
                taken, uphill = taken + chance, uphill + 1
                if uniform(&seed) >= chance:
                    continue
                note_if_best(self)
            self._flip_alone(i)
            if group >= 0:
                self._flip_alone(self.holders[group])
                self.holders[group] = i
            self.cost += change
        self.next_variable, self.seed, self.taken, self.uphill = i, seed, taken, uphill
        self.work += 10 + 2 * count

    cdef inline void _flip_alone(self, int i) noexcept nogil:
        cdef int e, first = self.couplings.starts[i], last = self.couplings.starts[i + 1]
        cdef double direction = 1 - 2 * self.x[i]
        cdef double *slopes = &self.slopes[0]
        cdef const int *members = &self.couplings.members[0]
        cdef const double *values = &self.couplings.values[0]
        for e in range(first, last):
            slopes[members[e]] += direction * values[e]
        self.x[i] ^= 1
        self.work += 6 + (last - first) // 3

    cdef void _move_to(self, const signed char[::1] start):
        cdef int i, r
        self.x[:], self.activity[:], self.slopes[:] = 0, 0, self.linear
        self.cost = self.length = self.touched_count = self.broken_count = 0
        for r in range(self.m):
            self.broken_count += self._excess(r, 0) > 0
        for i in range(self.n):
            if start[i]:
                self.rise = self.slopes[i]
                self._flip(i)
                self._commit()
                if self.groups[i] >= 0:
                    self.holders[self.groups[i]] = i

    cdef inline double _excess(self, int r, double value) noexcept nogil:
        return max(0.0, max(value - self.upper[r], self.lower[r] - value))

    cdef inline double _propose(self, int first) noexcept nogil:
        """Make the move that starts here, but for the slopes; returns its cost and penalty."""
        cdef int t = 0, r, j
        cdef double added = 0, growth
        self.work += 4
        self.rise = (1 - 2 * self.x[first]) * self.slopes[first]
        self._flip(first)
        while t < self.touched_count and self.length < LONGEST_MOVE:
            r, j = self.touched[t], -1
            if self._excess(r, self.activity[r]) > self._excess(r, self.before[r]):
                j = -1 if self.is_quadratic[r] else self._best_repair(r)
            if j < 0:
                t += 1
            else:
                self.rise += self._cost_of_flip(j)
                self._flip(j)
        for t in range(self.touched_count):
            r = self.touched[t]
            growth = self._excess(r, self.activity[r]) - self._excess(r, self.before[r])
            added += self.weights[r] * growth
        self.work += self.touched_count
        if self.has_followers:
            self._count_followers()
        return self.rise + self.penalty * added

    cdef void _count_followers(self) noexcept nogil:
        """Add the change in the cost of each follower that has a touched row, once."""
        cdef int t, e, f, is_counting
        for is_counting in range(1, -1, -1):
            for t in range(self.touched_count):
                for e in range(
                    self.followers_by_row.starts[self.touched[t]],
                    self.followers_by_row.starts[self.touched[t] + 1],
                ):
                    f = self.followers_by_row.members[e]
                    if is_counting and not self.is_counted[f]:
                        self.rise += self.follower_costs[f] * self._follower_move(f)
                    self.is_counted[f] = is_counting

    cdef inline double _follower_move(self, int f) noexcept nogil:
        cdef int e, r
        cdef double old = 0, new = 0, rate, before
        for e in range(self.by_follower.starts[f], self.by_follower.starts[f + 1]):
            r, rate = self.by_follower.members[e], self.by_follower.values[e]
            before = self.before[r] if self.is_touched[r] else self.activity[r]
            old = max(old, rate * (before - self.follower_limits[e]))
            new = max(new, rate * (self.activity[r] - self.follower_limits[e]))
        self.work += 2 * (self.by_follower.starts[f + 1] - self.by_follower.starts[f])
        return ceil(new - 1e-9) - ceil(old - 1e-9) if self.is_whole_follower[f] else new - old

    cdef int _best_repair(self, int r) noexcept nogil:
        """The flip that helps the row and leaves least broken elsewhere; of equals, a cheap one."""
        cdef int first = self.by_row.starts[r], count = self.by_row.starts[r + 1] - first
        cdef int offset = below(&self.seed, count), turn = 0, e, j, best = -1, tried = 0
        cdef bint is_over = self.activity[r] > self.upper[r]
        cdef bint may_be_blind = count <= MOST_CANDIDATES and self.length == 1
        cdef bint is_blind = may_be_blind and not below(&self.seed, BLIND_REPAIRS)
        cdef double damage, price, least_damage = INFINITY, least_price = INFINITY
        for turn in range(count):
            e = first + (offset + turn if offset + turn < count else offset + turn - count)
            j = self.by_row.members[e]
            if self.is_flipped[j] or ((self.by_row.values[e] > 0) == self.x[j]) != is_over:
                continue
            if is_blind:
                return j
            damage = self._damage_of_flip(j)
            if damage <= least_damage + 1e-9:
                price = self._cost_of_flip(j) + 2 * self.heat * uniform(&self.seed)
                if damage < least_damage - 1e-9 or price < least_price:
                    best, least_damage, least_price = j, damage, price
            tried += 1
            if tried >= MOST_CANDIDATES and least_damage < 0:
                break
        self.work += turn // 2
        return best

    cdef inline double _damage_of_flip(self, int j) noexcept nogil:
        cdef int e, r, direction = 1 - 2 * self.x[j]
        cdef double total = 0, value
        for e in range(self.by_column.starts[j], self.by_column.starts[j + 1]):
            r = self.by_column.members[e]
            value = self.activity[r] + direction * self.by_column.values[e]
            total += self.weights[r] * (self._excess(r, value) - self._excess(r, self.activity[r]))
        self.work += 2 * (self.by_column.starts[j + 1] - self.by_column.starts[j])
        return total

    cdef inline double _cost_of_flip(self, int j) noexcept nogil:
        """The slope, corrected for the flips of the move so far."""
        cdef double slope = self.slopes[j]
        cdef int k, e
        if self.dense.shape[0]:
            for k in range(self.length):
                slope += (2 * self.x[self.move[k]] - 1) * self.dense[self.move[k], j]
            self.work += 2 + self.length
        else:
            for e in range(self.couplings.starts[j], self.couplings.starts[j + 1]):
                k = self.couplings.members[e]
                slope += self.is_flipped[k] * (2 * self.x[k] - 1) * self.couplings.values[e]
            self.work += 2 + self.couplings.starts[j + 1] - self.couplings.starts[j]
        return (1 - 2 * self.x[j]) * slope

    cdef inline void _flip(self, int j) noexcept nogil:
        cdef int e, direction = 1 - 2 * self.x[j]
        for e in range(self.by_column.starts[j], self.by_column.starts[j + 1]):
            self._shift(self.by_column.members[e], direction * self.by_column.values[e])
        for e in range(self.product_starts[j], self.product_starts[j + 1]):
            if self.x[self.product_partners[e]]:
                self._shift(self.product_rows[e], direction * self.product_values[e])
        self.work += 2 * (self.by_column.starts[j + 1] - self.by_column.starts[j])
        self.work += self.product_starts[j + 1] - self.product_starts[j]
        self.x[j] += direction
        self.is_flipped[j], self.move[self.length] = True, j
        self.length += 1

    cdef inline void _shift(self, int r, double amount) noexcept nogil:
        if not self.is_touched[r]:
            self.is_touched[r], self.before[r] = True, self.activity[r]
            self.touched[self.touched_count] = r
            self.touched_count += 1
        self.activity[r] += amount

    cdef inline void _commit(self) noexcept nogil:
        cdef int k, j, e, r, direction
        for k in range(self.length):
            j = self.move[k]
            direction, self.is_flipped[j] = 2 * self.x[j] - 1, False
            for e in range(self.couplings.starts[j], self.couplings.starts[j + 1]):
                self.slopes[self.couplings.members[e]] += direction * self.couplings.values[e]
            self.work += (self.couplings.starts[j + 1] - self.couplings.starts[j]) // 2
        for k in range(self.touched_count):
            r = self.touched[k]
            self.is_touched[r] = False
            self.broken_count += self._excess(r, self.activity[r]) > 0
            self.broken_count -= self._excess(r, self.before[r]) > 0
        self.cost += self.rise
        self.length = self.touched_count = 0

    cdef inline void _undo(self) noexcept nogil:
        cdef int k, r
        for k in range(self.length):
            self.x[self.move[k]] ^= 1
            self.is_flipped[self.move[k]] = False
        for k in range(self.touched_count):
            r = self.touched[k]
            self.is_touched[r], self.activity[r] = False, self.before[r]
        self.length = self.touched_count = 0
