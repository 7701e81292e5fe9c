# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The duals of many small assignment problems, by shortest augmenting paths."""

import numpy as np

from libc.math cimport INFINITY


cdef class _Solver:
    """Room for a square assignment problem of up to a given size."""

    cdef double[:, ::1] cost
    cdef double[::1] row_dual, column_dual, distance
    cdef int[::1] row_of, column_of, came_from, queue

    def __init__(self, int size):
        self.cost = np.empty((size, size))
        self.row_dual, self.column_dual, self.distance = np.empty((3, size))
        self.row_of, self.column_of, self.came_from, self.queue = np.empty((4, size), np.intc)

    cdef void solve(self, int n) noexcept nogil:
        cdef int i, k, best
        cdef double least, reduced
        for k in range(n):
            self.row_of[k] = -1
            self.column_dual[k] = self.cost[0, k]
        for i in range(1, n):
            for k in range(n):
                self.column_dual[k] = min(self.column_dual[k], self.cost[i, k])
        # Each row takes its cheapest column if that is free.
        for i in range(n):
            least = INFINITY
            best = 0
            for k in range(n):
                reduced = self.cost[i, k] - self.column_dual[k]
                if reduced < least or (reduced == least and self.row_of[k] < 0):
                    least = reduced
                    best = k
            self.column_of[i] = -1
            if self.row_of[best] < 0:
                self.row_of[best] = i
                self.column_of[i] = best
        for i in range(n):
            if self.column_of[i] < 0:
                self.augment(n, i)
        # Taken from the columns' duals, the rows' are feasible whatever the rounding was.
        for i in range(n):
            least = INFINITY
            for k in range(n):
                least = min(least, self.cost[i, k] - self.column_dual[k])
            self.row_dual[i] = least

    cdef void augment(self, int n, int start) noexcept nogil:
        """Match this row, along Dijkstra's shortest path to a free column."""
        cdef int i = start, k = 0, place, nearest, scanned = 0
        cdef double offset = 0, least = 0, through
        for k in range(n):
            self.distance[k] = INFINITY
            self.came_from[k] = start
            self.queue[k] = k  # the scanned columns are moved to its front
        while i >= 0:
            least = INFINITY
            nearest = scanned
            for place in range(scanned, n):
                k = self.queue[place]
                through = offset + self.cost[i, k] - self.column_dual[k]
                if through < self.distance[k]:
                    self.distance[k] = through
                    self.came_from[k] = i
                if self.distance[k] < least:
                    least = self.distance[k]
                    nearest = place
            k = self.queue[nearest]
            self.queue[nearest] = self.queue[scanned]
            self.queue[scanned] = k
            scanned += 1
            i = self.row_of[k]
            if i >= 0:
                offset = least - self.cost[i, k] + self.column_dual[k]
        for place in range(scanned):
            self.column_dual[self.queue[place]] += self.distance[self.queue[place]] - least
        while k >= 0:
            i = self.came_from[k]
            self.row_of[k] = i
            k, self.column_of[i] = self.column_of[i], k


def assignment_duals(
    const double[:, ::1] costs,
    const int[::1] owners,
    const int[::1] group,
    const int[::1] column,
    double forbidden,
):
    """For each row of `costs`, the duals of the groups and then the columns.

    The row has a cost for each variable, and belongs to a variable of `owners`. Its problem is to
    choose the other variables, given that the owner is 1. So the owner's own group and column get
    the dual 0. No variable outside these two costs less than the duals of its group and its column,
    and the sum of all duals is as large as that allows. `forbidden` must be far above every cost.
    """
    cdef int groups = np.max(group) + 1, columns = np.max(column) + 1
    result = np.zeros((len(owners), groups + columns))
    cdef double[:, ::1] duals = result
    cdef _Solver solver = _Solver(columns + 1)
    cdef Py_ssize_t row
    cdef int own_group, own_column
    with nogil:
        for row in range(owners.shape[0]):
            own_group = group[owners[row]]
            own_column = column[owners[row]]
            if columns - (own_column >= 0) >= max(1, groups - (own_group >= 0)):
                _assign(
                    solver, costs[row], group, column, own_group, own_column, groups, columns,
                    forbidden, duals[row],
                )
            else:
                _choose(costs[row], group, own_group, own_column, groups, forbidden, duals[row])
    return result


cdef void _choose(
    const double[::1] costs, const int[::1] group, int own_group, int own_column, int groups,
    double forbidden, double[::1] duals,
) noexcept nogil:
    """Give each group its cheapest label. Any columns are too few for the groups, so moving a sum
    from each column to each group raises the total."""
    cdef Py_ssize_t q, k
    cdef double moved = forbidden if duals.shape[0] > groups else 0
    for k in range(groups):
        duals[k] = INFINITY
    for q in range(1, costs.shape[0]):
        if group[q] >= 0:
            duals[group[q]] = min(duals[group[q]], costs[q] + moved)
    for k in range(groups, duals.shape[0]):
        duals[k] = -moved
    if own_group >= 0:
        duals[own_group] = 0
    if own_column >= 0:
        duals[groups + own_column] = 0


cdef inline int _closed_up(int number, int left_out) noexcept nogil:
    return number - (0 <= left_out < number)


cdef void _assign(
    _Solver solver, const double[::1] costs, const int[::1] group, const int[::1] column,
    int own_group, int own_column, int groups, int columns, double forbidden, double[::1] duals,
) noexcept nogil:
    """Match the groups with columns. A spare row, with the slacks' costs, takes each column that is
    left over."""
    cdef int n = columns - (own_column >= 0), spare = groups - (own_group >= 0)
    cdef int i, k
    cdef Py_ssize_t q
    cdef bint has_slacks = False
    cdef double spare_dual = 0
    for i in range(n + 1):
        for k in range(n):
            solver.cost[i, k] = forbidden
    for q in range(1, costs.shape[0]):
        if column[q] == own_column:
            continue
        k = _closed_up(column[q], own_column)
        if group[q] < 0:
            has_slacks = True
            for i in range(spare, n + 1):
                solver.cost[i, k] = costs[q]
        elif group[q] != own_group:
            solver.cost[_closed_up(group[q], own_group), k] = costs[q]
    solver.solve(n)
    # The spare rows are no equations, so their dual moves from the groups to the columns.
    if has_slacks or spare < n:
        spare_dual = INFINITY
        for k in range(n):
            spare_dual = min(spare_dual, solver.cost[n, k] - solver.column_dual[k])
    for i in range(groups):
        if i != own_group:
            duals[i] = solver.row_dual[_closed_up(i, own_group)] - spare_dual
    for k in range(columns):
        if k != own_column:
            duals[groups + k] = solver.column_dual[_closed_up(k, own_column)] + spare_dual
