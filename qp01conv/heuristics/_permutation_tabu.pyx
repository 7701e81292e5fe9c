# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Tabu search on permutations, after Taillard: always make the best swap that is not tabu.

An item may not return to a location for a random number of steps after it has left. A swap is tabu
if that holds for both of its items, unless it gives the best permutation so far.

Two tables make a step cost about n^2 operations, all in loops that vectorise. `placed` holds what
each item would cost on each location if the others stayed, and `changes` what each swap would add.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

from qp01conv.core._random cimport below
from qp01conv.core._vectors cimport vectorised

cdef enum:
    LANES = 4  # rows are padded to a multiple of this, so that a vector loop leaves no remainder

cdef double NOISE = 1e-12  # a gain below this share of the cost's terms may be rounding


cdef inline int padded(int count) noexcept nogil:
    return (count + LANES - 1) & -LANES


cdef vectorised add_outer_product(
    double *table, const double *left, const double *right, int rows, int width
) noexcept nogil:
    cdef int i, k
    cdef double factor
    cdef double *row
    for i in range(rows):
        factor = left[i]
        if factor == 0:
            continue
        row = table + i * width
        for k in range(padded(width)):
            row[k] += factor * right[k]


cdef vectorised shift_changes(
    double *changes, const double *flows, const double *distances, double *least,
    int rows, int columns, int width
) noexcept nogil:
    """Add one term's effect of a swap to the other swaps, and lower `least` to each column's."""
    cdef int i, j
    cdef double flow, distance, change, known
    cdef double *row
    for i in range(1, rows):
        row = changes + i * width
        flow = flows[i]
        distance = distances[i]
        for j in range(padded(min(i, columns))):
            change = row[j] + (flow - flows[j]) * (distances[j] - distance)
            row[j] = change
            known = least[j]
            least[j] = change if change < known else known


def twin_classes(const double[:, ::1] matrix, const double[:, ::1] linear):
    """For each index, the first one with which it can be exchanged at no cost."""
    cdef int n = len(matrix), i, j
    cdef int[::1] classes = np.arange(n, dtype=np.intc)
    for i in range(n):
        for j in range(i):
            if classes[j] == j and are_twins(matrix, linear, i, j):
                classes[i] = j
                break
    return np.asarray(classes)


cdef bint are_twins(
    const double[:, ::1] matrix, const double[:, ::1] linear, int i, int j
) noexcept nogil:
    cdef int k
    for k in range(matrix.shape[0]):
        if linear[i, k] != linear[j, k]:
            return False
        if k != i and k != j and (matrix[i, k] != matrix[j, k] or matrix[k, i] != matrix[k, j]):
            return False
    return matrix[i, j] == matrix[j, i]


def _with_padded_rows(matrices):
    count, n, _ = np.shape(matrices)
    result = np.zeros((count, n, padded(n)))
    result[:, :, :n] = matrices
    return result


cdef class TabuSearch:
    """Minimises the sum of flow[i, j] distance[p[i], p[j]] and of linear[i, p[i]].

    All three are n by n, and the first two have no diagonal. Twins, which share a class, are never
    swapped: that would be a step that goes nowhere. The last items should be the largest class,
    since the table leaves out their pairs.
    """

    cdef int n, width, columns, tabu_count
    # A term for each direction of flow, or one for both if either matrix is symmetric.
    cdef double[:, :, ::1] flows, distances
    cdef double[:, ::1] flow_both_ways, distance_both_ways, linear, placed
    # Below the diagonal. It is infinite for twins and for tabu swaps, which are listed instead.
    cdef double[:, ::1] changes
    cdef int[:, ::1] tabu_swaps
    cdef int64_t[:, ::1] tabu_until  # by the classes of the item and of the location
    cdef double[::1] own, least, flow_shift, distance_shift, distance_shift_by_item
    cdef int[::1] location, item_class, location_class
    cdef int64_t step
    cdef double cost, noise

    def __init__(self, flow, distance, linear, item_class, location_class):
        self.n = len(flow)
        self.width = padded(self.n)
        self.item_class = item_class.astype(np.intc)
        self.location_class = location_class.astype(np.intc)
        self.columns = np.flatnonzero(item_class != item_class[self.n - 1]).max(initial=-1) + 1
        self.flow_both_ways = np.ascontiguousarray(flow + flow.T)
        self.distance_both_ways = np.ascontiguousarray(distance + distance.T)
        if np.array_equal(flow, flow.T) or np.array_equal(distance, distance.T):
            self.flows = _with_padded_rows([flow + flow.T])
            self.distances = _with_padded_rows([(distance + distance.T) / 2])
        else:
            self.flows = _with_padded_rows([flow, flow.T])
            self.distances = _with_padded_rows([distance, distance.T])
        self.linear = _with_padded_rows([linear])[0]
        self.changes = np.zeros((self.n, self.width))
        self.tabu_swaps = np.zeros((self.n * self.n, 2), np.intc)
        self.tabu_until = np.zeros((self.n, self.n), np.int64)
        self.own = np.zeros(self.n)
        self.least = np.zeros(self.width)
        self.flow_shift = np.zeros(self.width)
        self.distance_shift = np.zeros(self.width)
        self.distance_shift_by_item = np.zeros(self.width)

    @property
    def entries_per_step(self):
        swaps = self.columns * (2 * self.n - self.columns) // 2
        return self.flows.shape[0] * (self.n * self.n // 2 + swaps)

    def run(self, start, int64_t steps, int tenure, uint64_t seed):
        """The cost and the permutation of the best point within so many steps from `start`. A
        return is tabu for at most `tenure` steps."""
        self.location = np.array(start, np.intc)
        cdef int[::1] best = np.array(start, np.intc)
        cdef double best_cost
        cdef int first, second
        self.placed = self._placed_costs(start)
        with nogil:
            self._begin()
            best_cost = self.cost
            while self.step < steps:
                self.step += 1
                if not self._choose(best_cost - self.cost - self.noise, &first, &second):
                    continue  # until a swap is no longer tabu
                self._forbid_return(first, 2 + below(&seed, tenure))
                self._forbid_return(second, 2 + below(&seed, tenure))
                self._swap(first, second)
                if self.cost < best_cost - self.noise:
                    best_cost = self.cost
                    best[:] = self.location
        return best_cost, np.asarray(best).astype(np.intp)

    def _placed_costs(self, permutation):
        costs = np.array(self.linear)
        for flow, distance in zip(np.asarray(self.flows), np.asarray(self.distances)):
            costs += flow[:, : self.n].T @ distance[permutation]
        return costs

    cdef void _begin(self) noexcept nogil:
        cdef int i, j
        self.step = 0
        self.tabu_count = 0
        self.tabu_until[:, :] = 0
        self._add_up()
        self.changes[:, :] = INFINITY
        self.least[:] = INFINITY
        for i in range(self.n):
            for j in range(min(i, self.columns)):
                self._enter(i, j)

    cdef inline void _add_up(self) noexcept nogil:
        """The cost is summed afresh, so that a huge term leaves no error behind when it goes."""
        cdef int i
        cdef double part, total = 0, size = 0
        for i in range(self.n):
            self.own[i] = self.placed[i, self.location[i]]
            # Each product is in the cost of both of its items.
            part = (self.own[i] + self.linear[i, self.location[i]]) / 2
            total += part
            size += fabs(part)
        self.cost = total
        self.noise = NOISE * size

    cdef inline double _change(self, int i, int j) noexcept nogil:
        cdef int here = self.location[i], there = self.location[j]
        # `placed` takes the other item to stay, and so misses the flow between the two.
        cdef double between = self.flow_both_ways[i, j] * self.distance_both_ways[here, there]
        return self.placed[i, there] - self.own[i] + self.placed[j, here] - self.own[j] + between

    cdef inline bint _is_barred(self, int item, int location) noexcept nogil:
        return self.tabu_until[self.item_class[item], self.location_class[location]] > self.step

    cdef inline bint _is_tabu(self, int i, int j) noexcept nogil:
        return self._is_barred(i, self.location[j]) and self._is_barred(j, self.location[i])

    cdef inline void _forbid_return(self, int item, int steps) noexcept nogil:
        cdef int place = self.location_class[self.location[item]]
        self.tabu_until[self.item_class[item], place] = self.step + steps

    cdef inline void _enter(self, int i, int j) noexcept nogil:
        """Put the swap of two items in the table, or on the tabu list."""
        cdef double change
        if self.item_class[i] == self.item_class[j]:
            return
        if self.location_class[self.location[i]] == self.location_class[self.location[j]]:
            return
        if self._is_tabu(i, j):
            self.tabu_swaps[self.tabu_count, 0] = i
            self.tabu_swaps[self.tabu_count, 1] = j
            self.tabu_count += 1
        else:
            self._allow(i, j, self._change(i, j))

    cdef inline void _allow(self, int i, int j, double change) noexcept nogil:
        cdef int column = min(i, j)
        self.changes[max(i, j), column] = change
        self.least[column] = min(self.least[column], change)

    cdef inline void _unlist(self, int entry) noexcept nogil:
        self.tabu_count -= 1
        self.tabu_swaps[entry, 0] = self.tabu_swaps[self.tabu_count, 0]
        self.tabu_swaps[entry, 1] = self.tabu_swaps[self.tabu_count, 1]

    cdef inline bint _choose(self, double record, int *first, int *second) noexcept nogil:
        """Find the best swap, if any is allowed. A tabu one must change less than `record`."""
        cdef int entry, i, j, column = -1
        cdef double change, best = INFINITY
        for entry in range(self.tabu_count - 1, -1, -1):
            i = self.tabu_swaps[entry, 0]
            j = self.tabu_swaps[entry, 1]
            change = self._change(i, j)
            if not self._is_tabu(i, j):
                self._unlist(entry)
                self._allow(i, j, change)
            elif change < min(record, best):
                best = change
                first[0] = i
                second[0] = j
        for j in range(self.columns):
            if self.least[j] < best:
                best = self.least[j]
                column = j
        if column < 0:
            return best < INFINITY
        for i in range(column + 1, self.n):
            if self.changes[i, column] == best:
                first[0] = i
                second[0] = column
                return True
        return False

    cdef inline void _swap(self, int first, int second) noexcept nogil:
        cdef int term, j
        cdef int here = self.location[first], there = self.location[second]
        self._withdraw(first)
        self._withdraw(second)
        self.location[first] = there
        self.location[second] = here
        for term in range(self.flows.shape[0]):
            self._shift_tables(term, first, second)
        self._add_up()
        for j in range(self.n):
            self._enter(first, j)
            if j != first:
                self._enter(second, j)

    cdef inline void _withdraw(self, int item) noexcept nogil:
        """Take an item's swaps out of the table and off the tabu list."""
        cdef int j, entry
        for j in range(item):
            self.changes[item, j] = INFINITY
        for j in range(item + 1, self.n):
            self.changes[j, item] = INFINITY
        for entry in range(self.tabu_count - 1, -1, -1):
            if self.tabu_swaps[entry, 0] == item or self.tabu_swaps[entry, 1] == item:
                self._unlist(entry)

    cdef inline void _shift_tables(self, int term, int first, int second) noexcept nogil:
        """Bring both tables up to date with one term, after two items have been swapped."""
        cdef int j
        cdef const double *gained = &self.distances[term, self.location[first], 0]
        cdef const double *lost = &self.distances[term, self.location[second], 0]
        for j in range(self.n):
            self.flow_shift[j] = self.flows[term, first, j] - self.flows[term, second, j]
            self.distance_shift[j] = gained[j] - lost[j]
        for j in range(self.n):
            self.distance_shift_by_item[j] = self.distance_shift[self.location[j]]
            self.least[j] = INFINITY
        add_outer_product(
            &self.placed[0, 0], &self.flow_shift[0], &self.distance_shift[0], self.n, self.width
        )
        shift_changes(
            &self.changes[0, 0], &self.flow_shift[0], &self.distance_shift_by_item[0],
            &self.least[0], self.n, self.columns, self.width
        )
