"""Node bounds for a convex model with quadratic rows, from Clarabel's interior points."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.model import Model
from qp01conv.presolve.implied_bounds import implied_box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.cones import ConeProgram
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop, by_reduced_costs
from qp01conv.relaxations.duality import DualBound, Tangent
from qp01conv.tolerances import row_limits

_LARGEST = 400  # variables; on more, a solver's LP with its warm starts is the quicker
_WORK_PER_SOLVE, _WORK_PER_ENTRY = 2e-3, 5e-7
_NEARLY_WHOLE = 1e-5
_ACCURACY, _LEAF_ACCURACY = 1e-7, 1e-10


class ConicBounds(Relaxation):
    """Each quadratic row goes into the objective at its price, and then the dual bound holds."""

    NAME = "conic"
    GIVES_SCORES = False
    CONVEX_FORM = "factored"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.convex is not None
        (lower, upper), own = implied_box(problem.convex), problem.standard.model
        fixed = np.flatnonzero(own.integer & (own.lower == own.upper))
        lower[fixed] = upper[fixed] = own.lower[fixed]
        self._model = model = problem.convex.replace(lower=lower, upper=upper)
        self._variables, self._integers = problem.columns, problem.columns[: problem.integers]
        limits = row_limits(model)
        self._widest = limits.lower / limits.scale, limits.upper / limits.scale
        self._Q, self._A = model.Q.toarray(), model.A.toarray()
        self._curved = {row: P.toarray() for row, P in model.quadratic_rows.items()}
        self._program = ConeProgram(model)

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model, n = problem.model, problem.binaries
        if not (model.quadratic_rows and problem.integers) or model.conditions:
            return None
        if any(P.row.min() < n for P in model.quadratic_rows.values()):
            return None
        is_bounded = np.isfinite(implied_box(model)).all()
        is_small = (problem.convex or problem.standard.model).num_variables <= _LARGEST
        return Offer("its quadratic rows are convex") if is_small and is_bounded else None

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        model = self._model
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[self._integers], upper[self._integers] = box
        accuracy = _LEAF_ACCURACY if (box[0] == box[1]).all() else _ACCURACY
        answer = self._program.solve(np.inf, accuracy, (lower, upper))
        self.work += _WORK_PER_SOLVE + _WORK_PER_ENTRY * self._Q.size
        point, duals = np.nan_to_num(answer.point).clip(lower, upper), answer.row_duals
        if self._misses_a_row(point) and self._is_a_ray(duals, lower, upper):
            return Relaxed(np.inf)
        whole = point[self._integers].round()  # an interior point never quite reaches its bounds
        is_near = abs(point[self._integers] - whole) < _NEARLY_WHOLE
        tangent = self._tangent(self._Q, model.q, point, duals, (model.row_lower, model.row_upper))
        bound = model.constant + tangent.bound(lower, upper)
        children = by_reduced_costs(bound, tangent.slopes[self._integers])
        point = point[self._variables]
        point[: len(whole)][is_near] = whole[is_near]
        return Relaxed(bound, point, children)

    def _tangent(
        self, Q: np.ndarray, q: np.ndarray, point: np.ndarray, duals: np.ndarray, sides: Box
    ) -> Tangent:
        Q = sum((duals[row] * P for row, P in self._curved.items()), Q)
        return DualBound(Q, q, self._A).tangent(point, duals, sides)

    def _misses_a_row(self, point: np.ndarray) -> bool:
        activities = self._A @ point
        for row, matrix in self._curved.items():
            activities[row] += point @ matrix @ point
        return bool(((activities < self._widest[0]) | (activities > self._widest[1])).any())

    def _is_a_ray(self, duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether the rows at these prices add up to one that no point of the box meets."""
        duals = duals / (abs(duals).max() or 1.0)
        Q = sum((duals[row] * P for row, P in self._curved.items()), 0 * self._Q)
        box = Model(Q, duals @ self._A, lower=lower, upper=upper, integer=False)
        point = np.nan_to_num(ConeProgram(box).solve(np.inf).point).clip(lower, upper)
        tangent = self._tangent(0 * Q, 0 * point, point, duals, self._widest)
        return tangent.bound(lower, upper) > 0
