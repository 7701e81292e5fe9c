# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The engine's inner loops."""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt
from libc.stdint cimport int64_t


cdef class Polyhedron:
    """A working set of cuts, in terms of Y: S with its first row and column times `weight`.

    Cut k is constants[k] plus the sum of values * Y[places] over starts[k]..starts[k + 1].
    """

    cdef int order, count, vanishing
    cdef double weight
    cdef int[::1] starts, places
    cdef double[::1] values, constants, steps, work

    def __init__(
        self,
        const int64_t[::1] rows,
        const int64_t[::1] places,
        const double[::1] values,
        int count,
        int vanishing,
        int order,
        double weight,
    ):
        """From the entries on S. The first `vanishing` of the `count` cuts are equations."""
        cdef Py_ssize_t e
        cdef int k
        self.order, self.count, self.vanishing, self.weight = order, count, vanishing, weight
        self.starts = np.zeros(count + 2, np.intc)
        self.places, self.values = np.empty(len(rows), np.intc), np.empty(len(rows))
        self.constants, self.steps = np.zeros(count), np.zeros(count)
        self.work = np.zeros(order * order)
        for e in range(rows.shape[0]):
            self.starts[rows[e] + 2] += places[e] != 0
        for k in range(count):
            self.starts[k + 2] += self.starts[k + 1]
        for e in range(rows.shape[0]):
            if places[e] == 0:
                self.constants[rows[e]] += values[e]
                continue
            k = self.starts[rows[e] + 1]
            self.starts[rows[e] + 1] += 1
            self.places[k] = places[e]
            self.values[k] = values[e] / weight if places[e] < order else values[e]
        for k in range(count):
            self.steps[k] = self._exact_step(k)

    cdef double _exact_step(self, int k) noexcept:
        """One over the squared length of a cut, which may list a place twice."""
        cdef double total = 0
        cdef int e
        self._add(k, 1.0)
        for e in range(self.starts[k], self.starts[k + 1]):
            total += self.work[self.places[e]] ** 2
            self.work[self.places[e]] = 0
        return 1 / (total if total > 1e-12 else 1e-12)

    cdef inline void _add(self, int k, double amount) noexcept nogil:
        cdef int e
        for e in range(self.starts[k], self.starts[k + 1]):
            self.work[self.places[e]] += amount * self.values[e]

    def slacks(self, const floating[:, ::1] primal):
        cdef double[::1] result = np.array(self.constants)
        cdef const floating *flat = &primal[0, 0]
        cdef int k, e
        for k in range(self.count):
            for e in range(self.starts[k], self.starts[k + 1]):
                result[k] += self.values[e] * flat[self.places[e]]
        return np.asarray(result)

    def step(
        self,
        floating[:, ::1] state,
        const floating[:, ::1] primal,
        const floating[:, ::1] cost,
        double penalty,
        double relaxation,
        int sweeps,
        double[::1] duals,
        double[::1] diagonal_duals,
    ):
        """state += relaxation (W - primal); returns the length of W - primal.

        W is the projection of 2 primal - state - cost / penalty onto the cuts and the diagonal.
        """
        cdef int n = self.order, i, j
        cdef double *work = &self.work[0]
        cdef double move, wanted, total = 0, inverse = 1 / penalty
        with nogil:
            for i in range(n):
                for j in range(i, n):
                    work[i * n + j] = 2.0 * primal[i, j] - state[i, j] - inverse * cost[i, j]
            self._project(&duals[0], sweeps)
            for i in range(n):
                wanted = 1 if i else self.weight * self.weight
                diagonal_duals[i] = wanted - work[i * n + i]
                work[i * n + i] = wanted
                for j in range(i, n):
                    move = work[i * n + j] - primal[i, j]
                    total += move * move
                    state[i, j] += relaxation * move
            _mirror(state)
        return sqrt(2 * total)

    cdef void _project(self, double *duals, int sweeps) noexcept nogil:
        """Hildreth's method. A few sweeps do, as the next call goes on from these duals."""
        cdef int k
        for k in range(self.count):
            if duals[k] != 0:
                self._add(k, duals[k])
        for k in range(sweeps):
            self._sweep(duals)

    cdef void _sweep(self, double *duals) noexcept nogil:
        """Give each cut in turn the dual that is right while the others keep theirs."""
        cdef int k, e, first, last
        cdef double slack, price, change
        cdef double *work = &self.work[0]
        cdef const int *places = &self.places[0]
        cdef const double *values = &self.values[0]
        for k in range(self.count):
            first, last = self.starts[k], self.starts[k + 1]
            slack = self.constants[k]
            for e in range(first, last):
                slack += values[e] * work[places[e]]
            price = duals[k] - slack * self.steps[k]
            if price < 0 and k >= self.vanishing:
                price = 0
            change = price - duals[k]
            if change != 0:
                duals[k] = price
                for e in range(first, last):
                    work[places[e]] += change * values[e]


cdef void _mirror(floating[:, ::1] matrix) noexcept nogil:
    """Copy the upper triangle to the lower, in strips that stay in the cache."""
    cdef int n = matrix.shape[0], strip, i, j
    for strip in range(0, n, 16):
        for j in range(strip + 1, n):
            for i in range(strip, min(strip + 16, j)):
                matrix[j, i] = matrix[i, j]


def best_margin(const double[::1] spread, const double[::1] slopes, double radius_squared):
    """The least eigenvalue to leave, which puts the minimiser on the sphere of the 0-1 points.

    This is the dual of a trust-region problem, solved by bisection. Any positive margin is valid.
    """
    cdef double high = 0, low, middle, total
    cdef int i
    for i in range(slopes.shape[0]):
        high += slopes[i] * slopes[i] / radius_squared
    high = sqrt(high)
    low = high * 1e-16
    while high > low * (1 + 1e-12) > 0:
        middle, total = sqrt(low) * sqrt(high), 0
        for i in range(slopes.shape[0]):
            total += (slopes[i] / (spread[i] + middle)) ** 2
        if total > radius_squared:
            low = middle
        else:
            high = middle
    return high
