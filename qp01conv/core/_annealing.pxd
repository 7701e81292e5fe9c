# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""What the annealers share, with _annealing.pyx."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef class Lists:
    cdef int[::1] starts, members
    cdef double[::1] values


cdef class Annealing:
    cdef int n, m, broken_count
    cdef signed char[::1] x, best
    cdef double[::1] slopes
    cdef double cost, best_cost, heat, penalty, taken, uphill
    cdef int64_t work
    cdef uint64_t seed

    cdef void _move_to(self, const signed char[::1] start)
    cdef void _make_moves(self, int count) noexcept nogil
    cdef void _begin(self, const signed char[::1] start)
    cdef void _steer(self, double excess) noexcept nogil


cdef inline void note_if_best(Annealing state) noexcept nogil:
    if not state.broken_count and state.cost < state.best_cost:
        state.best_cost = state.cost
        memcpy(&state.best[0], &state.x[0], state.n)
