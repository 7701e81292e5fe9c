# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The run of a simulated annealer: its heat, its penalty for broken rows, and its best point."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, pow

cdef enum:
    LEAST_BATCH = 100  # moves between changes of heat; fewer make it jitter
    WORK_BETWEEN_STOPS = 50_000_000  # a few tenths of a second


cdef class Lists:
    """The rows of a sparse matrix."""

    def __init__(self, matrix):
        self.starts = matrix.indptr.astype(np.intc)
        self.members = matrix.indices.astype(np.intc)
        self.values = matrix.data.astype(float)


cdef class Annealing:
    """A subclass supplies the moves on its n binaries and m rows. They keep `x`, `cost`, `slopes`
    and `broken_count` up to date, and call `note_if_best` before they leave a good point."""

    def run(
        self, signed char[::1] start, int64_t work, double hot, double cold, uint64_t seed, stop
    ):
        """The best feasible point met, or None. `work` counts the entries to be visited.

        The heat is steered so that the share of uphill moves taken falls from `hot` to `cold`.
        """
        cdef double wanted
        cdef int batch = max(<int> LEAST_BATCH, min(self.n, 1000))
        cdef int64_t next_stop = WORK_BETWEEN_STOPS
        self.seed = seed
        self._begin(start)
        with nogil:
            while self.work < work:
                self.taken = self.uphill = 0
                self._make_moves(batch)
                wanted = hot * pow(cold / hot, self.work / <double> work)
                self._steer((self.taken + 1e-3 * wanted) / (wanted * self.uphill + 1e-3 * wanted))
                if self.work >= next_stop:
                    next_stop += WORK_BETWEEN_STOPS
                    with gil:
                        if stop():
                            break
            note_if_best(self)
        return np.asarray(self.best, dtype=float) if self.best_cost < INFINITY else None

    cdef void _move_to(self, const signed char[::1] start):
        raise NotImplementedError

    cdef void _make_moves(self, int count) noexcept nogil:
        """Adds to `work`, counts the moves that go `uphill`, and adds their chances to `taken`."""

    cdef void _begin(self, const signed char[::1] start):
        cdef int i
        cdef double size = 0
        self._move_to(start)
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
