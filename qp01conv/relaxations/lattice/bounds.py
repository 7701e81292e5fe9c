"""A node's exact optimum, where the integers' bounds leave the objective's minimum inside."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop
from qp01conv.relaxations.lattice._closest import closest, reduce
from qp01conv.tolerances import EPSILON, ROUNDING

_LARGEST = 80  # variables; past about 50, the list gives only a good point
_WORST_CONDITION = 1e10
_SWAPS_PER_ENTRY = 200  # far more than it takes, unless rounding sends it round in circles
_LARGEST_MULTIPLE = 2.0**26  # in the basis, so that its products are exact
_WORK_PER_STEP = 1.5e-8
_WORK_PER_VARIABLE = 0.03


class LatticeBounds(Relaxation):
    NAME = "lattice"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._model, Q = problem.model, problem.model.Q.toarray()
        self._basis = U = np.eye(n := len(Q))
        reduce(np.linalg.cholesky(Q).T.copy(), U, _SWAPS_PER_ENTRY * n * n)
        self._origin = np.linalg.solve(Q, -problem.model.q / 2).round()
        # The cost at origin + U z is that of the origin, plus slopes'z + z' gram z.
        wide = Q.astype(np.longdouble)
        gram = (U.T @ wide @ U).astype(float)
        slopes = (U.T @ (problem.model.q + 2 * wide @ self._origin)).astype(float)
        self._factor = np.linalg.cholesky((gram + gram.T) / 2).T.copy()
        self._centre = np.linalg.solve(gram, -slopes / 2)
        self._least = self._model.objective(self._origin) + slopes @ self._centre / 2
        self._flattest = np.linalg.eigvalsh(gram)[0]
        spread, precision = abs(U) @ np.ones(n), float(np.finfo(np.longdouble).eps)
        sizes = spread @ (abs(Q) @ (spread + 2 * abs(self._origin)) + abs(problem.model.q))
        self._error = n * (4 * EPSILON * abs(gram).sum() + 2 * precision * sizes)

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model, n = problem.model, problem.model.num_variables
        if problem.integers < n or 2 * problem.binaries >= n or n > _LARGEST:
            return None
        values = np.linalg.eigvalsh(Q := model.Q.toarray())
        if model.num_rows or model.conditions or values[0] * _WORST_CONDITION <= abs(values[-1]):
            return None
        lowest = np.linalg.solve(Q, -model.q / 2)
        if (lowest < model.lower - 0.5).any() or (lowest > model.upper + 0.5).any():
            return None
        return Offer("it is a closest vector problem", _WORK_PER_VARIABLE * n)

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        most = _WORK_PER_VARIABLE * len(self._basis) / _WORK_PER_STEP
        lower, upper = (end - self._origin for end in box)
        radius = np.nextafter(target, np.inf) - self._least
        radius += 2 * self._noise(radius)
        distance, move, steps = closest(
            self._factor, self._centre, self._basis, lower, upper, radius, most
        )
        self.work += _WORK_PER_STEP * steps
        point = None if move is None else self._origin + move
        if steps > most or abs(self._basis).max() > _LARGEST_MULTIPLE:
            return Relaxed(-np.inf, point, has_failed=True)
        return Relaxed(float(self._least + distance - self._noise(distance)), point)

    def _noise(self, distance: float) -> float:
        """What rounding can do to the cost of a point within this squared distance."""
        reach = 1 + abs(self._centre).max() + np.sqrt(max(0.0, distance) / self._flattest)
        return float(self._error * reach**2 + ROUNDING * abs(self._least))
