# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Find violated cycle inequalities by shortest paths.

Take two copies of the graph, where an edge costs z within a copy and 1 - z across. A path shorter
than 1 from a node to its twin is a violated inequality, whose set F is the crossing edges. The
copies mirror each other, so a search from one end meets itself half way.
"""

import numpy as np

from libc.math cimport INFINITY

cdef double PER_EDGE = 1e-5  # added to each length, so that of two cycles the shorter wins


cdef class Search:
    """State 2 v + p is node v in copy p. An arc's code is twice its edge, plus 1 if it crosses."""

    cdef int[::1] starts, neighbours, edges, previous, arcs, seen, heap_states
    cdef double[::1] distances, heap_keys
    cdef int heap_size, seen_count

    def __init__(self, starts, neighbours, edges):
        self.starts = starts.astype(np.intc)
        self.neighbours, self.edges = neighbours.astype(np.intc), edges.astype(np.intc)
        states, arcs = 2 * len(starts), 4 * len(edges) + 1
        self.previous, self.arcs, self.seen = np.zeros((3, states), np.intc)
        self.distances = np.full(states, np.inf)
        self.heap_states, self.heap_keys = np.zeros(arcs, np.intc), np.zeros(arcs)

    def violated(self, const double[::1] z, double floor, int most_states):
        """Cycles as tuples of sorted codes, at most one from each node.

        A search gives up after `most_states`, which keeps the time linear in a large graph.
        """
        cdef int source, middle, k
        found = set()
        for source in range(self.starts.shape[0] - 1):
            middle = self._meeting_state(2 * source, z, 1 - floor, most_states)
            if middle >= 0:
                found.add(self._simple_cycle(middle))
            for k in range(self.seen_count):
                self.distances[self.seen[k]] = INFINITY
        return sorted(found)

    cdef int _meeting_state(self, int origin, const double[::1] z, double shortest, int most):
        """Dijkstra's method. Returns the state that, with its twin, ends the best two paths."""
        cdef int state, e, crosses, other, best = -1
        cdef double distance, length, further
        self.heap_size = self.seen_count = 0
        self._reach(origin, 0, -1, -1)
        while self.heap_size and self.heap_keys[0] < shortest / 2 and self.seen_count < most:
            distance, state = self.heap_keys[0], self.heap_states[0]
            self._pop()
            if distance > self.distances[state]:
                continue
            for e in range(self.starts[state // 2], self.starts[state // 2 + 1]):
                for crosses in range(2):
                    other = 2 * self.neighbours[e] + (state % 2 ^ crosses)
                    length = 1 - z[self.edges[e]] if crosses else z[self.edges[e]]
                    further = distance + length + PER_EDGE
                    if further < shortest and further < self.distances[other]:
                        self._reach(other, further, state, 2 * self.edges[e] + crosses)
                        if further + self.distances[other ^ 1] < shortest:
                            best, shortest = other, further + self.distances[other ^ 1]
        return best

    cdef tuple _simple_cycle(self, int middle):
        """The two paths make an odd closed walk. Even loops are cut out until an odd one closes."""
        cdef int state
        steps = [(self.previous[state], self.arcs[state]) for state in self._path(middle)]
        steps += [(state, self.arcs[state]) for state in self._path(middle ^ 1)][::-1]
        states, codes, place = [middle], [], {middle // 2: 0}
        for state, code in steps:
            codes.append(code)
            k = place.setdefault(state // 2, len(states))
            if k == len(states):
                states.append(state)
            elif states[k] != state:
                return tuple(sorted(codes[k:]))
            else:
                for dropped in states[k + 1 :]:
                    del place[dropped // 2]
                del states[k + 1 :], codes[k:]
        return ()

    cdef list _path(self, int state):
        """The states from this one back to the origin, without the origin."""
        path = []
        while self.previous[state] >= 0:
            path.append(state)
            state = self.previous[state]
        return path

    cdef void _reach(self, int state, double distance, int previous, int arc) noexcept:
        cdef int k = self.heap_size
        if self.distances[state] > 1:
            self.seen[self.seen_count] = state
            self.seen_count += 1
        self.distances[state], self.previous[state], self.arcs[state] = distance, previous, arc
        self.heap_size += 1
        while k and self.heap_keys[(k - 1) // 2] > distance:
            self._copy((k - 1) // 2, k)
            k = (k - 1) // 2
        self.heap_keys[k], self.heap_states[k] = distance, state

    cdef void _pop(self) noexcept:
        cdef int k = 0, child = 1
        self.heap_size -= 1
        while child < self.heap_size:
            if child + 1 < self.heap_size and self.heap_keys[child + 1] < self.heap_keys[child]:
                child += 1
            if self.heap_keys[child] >= self.heap_keys[self.heap_size]:
                break
            self._copy(child, k)
            k, child = child, 2 * child + 1
        self._copy(self.heap_size, k)

    cdef inline void _copy(self, int source, int target) noexcept:
        self.heap_keys[target] = self.heap_keys[source]
        self.heap_states[target] = self.heap_states[source]
