# cython: language_level=3, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The engine's inner loops."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from qp01conv.core._vectors cimport vectorised


cdef enum:
    _STEPS_BETWEEN_SUMS = 32  # of the cuts times their duals, which otherwise gather rounding


cdef class Polyhedron:
    """A working set of cuts, in terms of Y: S with its first row and column times `weight`.

    Cut k is constants[k] plus the sum of values * Y[places] over starts[k]..starts[k + 1].
    It computes in the precision of the state, since the cache bounds its speed.
    """

    cdef int order, count, vanishing, steps_to_sum
    cdef double weight
    cdef int[::1] starts, places
    cdef double[::1] values, constants, steps, work, pushed
    cdef float[::1] single_values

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
        self.places, self.values = np.empty(len(rows), np.intc), np.zeros(len(rows))
        self.constants, self.steps = np.zeros(count), np.zeros(count)
        self.work, self.pushed = np.zeros(order * order), np.empty(order * order)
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
        self.single_values = np.asarray(self.values, np.float32)
        for k in range(count):
            self.steps[k] = self._exact_step(self.starts[k], self.starts[k + 1])

    cdef double _exact_step(self, int first, int last) noexcept:
        """One over the squared length of a cut, which may list a place twice."""
        cdef double total = 0
        cdef double *work = &self.work[0]
        cdef int e
        _add(work, &self.places[first], &self.values[first], last - first, 1.0)
        for e in range(first, last):
            total += work[self.places[e]] ** 2
            work[self.places[e]] = 0
        return 1 / (total if total > 1e-12 else 1e-12)

    def slacks(self, const floating[:, ::1] primal):
        cdef double[::1] result = np.array(self.constants)
        cdef const floating *values = _values(self, &primal[0, 0])
        cdef int k, first
        for k in range(self.count):
            first = self.starts[k]
            result[k] += _dot(
                &primal[0, 0], &self.places[first], values + first, self.starts[k + 1] - first
            )
        return np.asarray(result)

    def forget(self):
        """The duals or the precision have changed since the last step."""
        self.steps_to_sum = 0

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
        """state += relaxation (W - primal).

        W is the projection of 2 primal - state - cost / penalty onto the cuts and the diagonal,
        by Hildreth's method. A few sweeps do, as the next call goes on from these duals.
        """
        cdef int n = self.order, i, k, first
        cdef floating *work = <floating *> &self.work[0]
        cdef floating *pushed = <floating *> &self.pushed[0]  # the cuts times their duals
        cdef const floating *values = _values(self, work)
        with nogil:
            if not self.steps_to_sum:
                self.steps_to_sum = _STEPS_BETWEEN_SUMS
                memset(pushed, 0, n * n * sizeof(floating))
                for k in range(self.count):
                    if duals[k] != 0:
                        first = self.starts[k]
                        i = self.starts[k + 1] - first
                        _add(pushed, &self.places[first], values + first, i, <floating> duals[k])
            self.steps_to_sum -= 1
            _reflect(work, pushed, &state[0, 0], &primal[0, 0], &cost[0, 0], 1 / penalty, n)
            for k in range(sweeps):
                _sweep(self, work, values, &duals[0], k > 0)
            for i in range(n):
                diagonal_duals[i] = (1 if i else self.weight**2) - work[i * n + i]
                work[i * n + i] = 1 if i else self.weight**2
            _advance(work, pushed, &state[0, 0], &primal[0, 0], relaxation, n)
            for i in range(n):
                pushed[i * n + i] = 0
            _mirror(state)

    def residual(self, const floating[:, ::1] primal):
        """The length of W - primal in the last step."""
        cdef const floating *work = <floating *> &self.work[0]
        cdef int n = self.order, i, j
        cdef double total = 0
        for i in range(n):
            for j in range(i, n):
                total += (work[i * n + j] - primal[i, j]) ** 2
        return sqrt(2 * total)


cdef inline const floating *_values(Polyhedron cuts, const floating *like) noexcept:
    if floating is float:
        return &cuts.single_values[0]
    else:
        return &cuts.values[0]


cdef vectorised _reflect(
    floating *work,
    floating *pushed,
    const floating *state,
    const floating *primal,
    const floating *cost,
    floating inverse,
    int n,
) noexcept nogil:
    """`work` becomes the point to project plus `pushed`, and `pushed` keeps that point."""
    cdef Py_ssize_t i, j
    cdef floating point
    for i in range(n):
        for j in range(i * n + i, i * n + n):
            point = primal[j] + primal[j] - state[j] - inverse * cost[j]
            work[j], pushed[j] = point + pushed[j], point


cdef vectorised _advance(
    const floating *work,
    floating *pushed,
    floating *state,
    const floating *primal,
    floating relaxation,
    int n,
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i * n + i, i * n + n):
            pushed[j] = work[j] - pushed[j]
            state[j] += relaxation * (work[j] - primal[j])


cdef void _sweep(
    Polyhedron cuts, floating *work, const floating *values, double *duals, bint skips_idle
) noexcept nogil:
    """Give each cut in turn the dual that is right while the others keep theirs."""
    cdef int k, length, vanishing = cuts.vanishing
    cdef const int *starts = &cuts.starts[0]
    cdef const int *places
    cdef const floating *own
    cdef double price
    for k in range(cuts.count):
        if skips_idle and duals[k] == 0:
            continue
        places, own, length = &cuts.places[starts[k]], values + starts[k], starts[k + 1] - starts[k]
        price = duals[k] - (cuts.constants[k] + _dot(work, places, own, length)) * cuts.steps[k]
        price = price if price > 0 or k < vanishing else 0
        if price != duals[k]:
            _add(work, places, own, length, <floating> (price - duals[k]))
            duals[k] = price


cdef inline floating _dot(
    const floating *matrix, const int *places, const floating *values, int length
) noexcept nogil:
    """In three sums, which need not wait for each other."""
    cdef floating a = 0, b = 0, c = 0
    while length >= 3:
        a += values[0] * matrix[places[0]]
        b += values[1] * matrix[places[1]]
        c += values[2] * matrix[places[2]]
        places, values, length = places + 3, values + 3, length - 3
    while length:
        length -= 1
        a += values[length] * matrix[places[length]]
    return a + b + c


cdef inline void _add(
    floating *matrix, const int *places, const floating *values, int length, floating amount
) noexcept nogil:
    while length >= 3:
        matrix[places[0]] += amount * values[0]
        matrix[places[1]] += amount * values[1]
        matrix[places[2]] += amount * values[2]
        places, values, length = places + 3, values + 3, length - 3
    while length:
        length -= 1
        matrix[places[length]] += amount * values[length]


def approach(double[::1] mean, const double[::1] latest, double factor, double share):
    """Move a running mean by this share of the way to `factor` times the latest values."""
    cdef Py_ssize_t k
    for k in range(mean.shape[0]):
        mean[k] += share * (factor * latest[k] - mean[k])


def water_level(const double[::1] values, double trace):
    """What comes off each value, down to zero at most, so that they add up to `trace`."""
    cdef double level = -INFINITY, total
    cdef Py_ssize_t k, count, before = -1
    while True:  # each pass drops the values that are below the level so far
        total, count = 0, 0
        for k in range(values.shape[0]):
            if values[k] > level:
                total, count = total + values[k], count + 1
        if count == 0 or 0 <= before <= count:
            return level
        level, before = (total - trace) / count, count


def add_transpose(floating[:, ::1] matrix):
    cdef int n = matrix.shape[0], strip, i, j
    for strip in range(0, n, 16):
        for j in range(strip, n):
            for i in range(strip, min(strip + 16, j + 1)):
                matrix[j, i] = matrix[i, j] = matrix[i, j] + matrix[j, i]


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
