"""Node bounds for a convex model with quadratic rows, from Clarabel's interior points."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.model import Model
from qp01conv.presolve.implied_bounds import implied_box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.cones import ConeProgram
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop, by_reduced_costs
from qp01conv.relaxations.duality import DualBound
from qp01conv.tolerances import row_limits

_LARGEST = 400  # variables; on more, a solver's LP with its warm starts is the quicker
_WORK_PER_SOLVE, _WORK_PER_ENTRY = 2e-3, 5e-7
_INSIDE = 1e-5  # closer to a bound or a whole number, a variable is at it
_FLAT = 1e-10  # of the largest curvature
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
        is_leaf = (box[0] == box[1]).all()
        answer = self._program.solve(
            np.inf, _LEAF_ACCURACY if is_leaf else _ACCURACY, (lower, upper)
        )
        self.work += _WORK_PER_SOLVE + _WORK_PER_ENTRY * self._Q.size
        point, duals = np.nan_to_num(answer.point).clip(lower, upper), answer.row_duals
        if self._misses_a_row(point) and self._is_a_ray(duals, lower, upper):
            return Relaxed(np.inf)
        Q, sides = self._Q + self._priced_rows(duals), (model.row_lower, model.row_upper)
        duality = DualBound(Q, model.q, self._A)
        tangents = [duality.tangent(point, duals, sides)]
        if is_leaf:  # a cone's duals have half the digits of its point; a Newton step makes up
            room = np.minimum(point - lower, upper - point)
            inner, moved = np.flatnonzero(room > _INSIDE * (upper - lower)), point.copy()
            curvature = 2 * Q[np.ix_(inner, inner)]
            moved[inner] -= np.linalg.lstsq(curvature, tangents[0].slopes[inner], _FLAT)[0]
            tangents.append(duality.tangent(moved, duals, sides))
        tangent = max(tangents, key=lambda own: own.bound(lower, upper))
        bound = model.constant + tangent.bound(lower, upper)
        point = point[self._variables]
        values = point[: len(self._integers)]  # an interior point never quite reaches its bounds
        np.copyto(values, values.round(), where=abs(values - values.round()) < _INSIDE)
        return Relaxed(bound, point, by_reduced_costs(bound, tangent.slopes[self._integers]))

    def _priced_rows(self, duals: np.ndarray) -> np.ndarray:
        return np.sum([duals[row] * matrix for row, matrix in self._curved.items()], axis=0)

    def _misses_a_row(self, point: np.ndarray) -> bool:
        activities = self._A @ point
        for row, matrix in self._curved.items():
            activities[row] += point @ matrix @ point
        return bool(((activities < self._widest[0]) | (activities > self._widest[1])).any())

    def _is_a_ray(self, duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether the rows at these prices add up to one that no point of the box meets."""
        duals = duals / (abs(duals).max() or 1.0)
        Q = self._priced_rows(duals)
        box = Model(Q, duals @ self._A, lower=lower, upper=upper, integer=False)
        point = np.nan_to_num(ConeProgram(box).solve(np.inf).point).clip(lower, upper)
        tangent = DualBound(Q, 0 * point, self._A).tangent(point, duals, self._widest)
        return tangent.bound(lower, upper) > 0
