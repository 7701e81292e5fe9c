"""A fast seeded generator for the compiled loops: a 64-bit congruential one, high bits only."""

from libc.stdint cimport uint64_t


cdef inline unsigned int draw(uint64_t *state) noexcept nogil:
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return state[0] >> 32


cdef inline int below(uint64_t *state, int count) noexcept nogil:
    return (<uint64_t> draw(state) * count) >> 32


cdef inline double uniform(uint64_t *state) noexcept nogil:
    return draw(state) * (1.0 / 4294967296.0)
