# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""Narrow an order's frontier by moving one vertex at a time to its best place."""

import numpy as np

from libc.stdint cimport uint64_t

from qp01conv.core._random cimport uniform

cdef enum:
    OVERSHOOT = 8  # places beyond its neighbours that a vertex may go


def sift(
    const int[::1] starts,
    const int[::1] neighbours,
    int[::1] order,
    int[::1] widths,
    const double[::1] prices,
    const double[::1] noises,
):
    """One pass for each of `noises`, in place. widths[k] is the frontier's size after k vertices,
    and the sum of their `prices` is lowered."""
    cdef int n = order.shape[0], turn, v, u, e, f, p, k, low, high, last, end, best, freed
    cdef int[::1] place = np.argsort(order).astype(np.intc)
    cdef int[::1] ends = np.zeros(n + 1, np.intc)
    cdef int[::1] outside = np.zeros(n + 1, np.intc), inside = np.zeros(n + 1, np.intc)
    cdef double cost, least, noisy
    cdef uint64_t seed = 1
    for turn in range(noises.shape[0]):
        for v in range(n):
            # Places are counted among the other vertices. A neighbour that waits only for v
            # leaves the frontier after `ends` of them.
            p = low = high = place[v]
            last = 0
            for e in range(starts[v], starts[v + 1]):
                u = neighbours[e]
                end = place[u] - (place[u] > p)
                low, last = min(low, end), max(last, end + 1)
                for f in range(starts[u], starts[u + 1]):
                    if neighbours[f] != v:
                        end = max(end, place[neighbours[f]] - (place[neighbours[f]] > p))
                ends[end + 1] += 1
                high = max(high, end + 1)
            low, high = max(0, low - OVERSHOOT), min(n - 1, high + OVERSHOOT)
            freed, cost, least, best = 0, 0, 1e300, p
            for k in range(low, high + 1):
                freed += ends[k]
                ends[k] = 0
                outside[k] = widths[k] if k <= p else widths[k + 1] - (k < last) + freed
                inside[k] = outside[k] + (k < last) - freed
                if k > low:
                    cost += prices[outside[k]] - prices[inside[k - 1]]
                noisy = cost + noises[turn] * uniform(&seed)
                if noisy < least:
                    least, best = noisy, k
            for k in range(p, best):
                order[k], widths[k + 1] = order[k + 1], outside[k + 1]
                place[order[k]] = k
            for k in range(p, best, -1):
                order[k], widths[k] = order[k - 1], inside[k - 1]
                place[order[k]] = k
            order[best], place[v] = v, best
