"""The linear program that is left once every binary is fixed."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.model import linear_rows
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxed
from qp01conv.relaxations.duality import DualBound
from qp01conv.runtime.threads import new_highs

_LARGEST_COST = 1e3  # as HiGHS sees it, since its tolerances are absolute
_TOLERANCE = 1e-9
_SHARE_OF_TOLERANCE = 0.9999  # that a point may use if it has to


class LinearPart:
    def __init__(self, problem: Problem, box: Box) -> None:
        """`box` is finite."""
        self._problem, self._box, model = problem, box, problem.model
        self._costs = model.q * ~model.binary
        self._scale = _LARGEST_COST / (abs(self._costs).max() or 1.0)
        self._duality = DualBound(None, self._costs, model.A)
        typed, hard = np.stack(problem.typed_sides), np.stack([model.row_lower, model.row_upper])
        room = np.subtract(hard, typed, out=np.zeros(typed.shape), where=np.isfinite(typed))
        self._sides = typed, typed + _SHARE_OF_TOLERANCE * room
        self._programs = [self._program(sides) for sides in self._sides]

    def bound(self, box: Box) -> Relaxed:
        """On the rows as typed, or with their tolerance if that leaves no point."""
        from highspy import HighsModelStatus

        model, k = self._problem.model, len(box[0])
        lower, upper = (np.r_[own, end[k:]] for own, end in zip(box, self._box, strict=True))
        lower, upper = np.maximum(lower, self._box[0]), np.minimum(upper, self._box[1])
        if (lower > upper).any():  # a best point for these binaries is in another node
            return Relaxed(np.inf)
        binaries = lower * model.binary
        products = (model.activities(binaries) - model.A @ binaries) * ~linear_rows(model)
        for highs, sides in zip(self._programs, self._sides, strict=True):
            low, high = sides - products
            highs.changeColsBounds(len(lower), np.arange(len(lower)), lower, upper)
            for row in model.quadratic_rows:
                highs.changeRowBounds(row, low[row], high[row])
            highs.run()
            if highs.getModelStatus() == HighsModelStatus.kOptimal:
                found = highs.getSolution()
                point = np.clip(found.col_value, lower, upper)
                duals = -np.array(found.row_dual) / self._scale
                rest = self._duality.tangent(point, duals, (low, high)).bound(lower, upper)
                scores = point[:k] % 1
                return Relaxed(model.objective(binaries) + rest, point, None, scores * (1 - scores))
            if highs.getModelStatus() != HighsModelStatus.kInfeasible:
                return Relaxed(-np.inf, has_failed=True)
        return Relaxed(np.inf)

    def _program(self, sides: np.ndarray) -> Any:
        highs, A = new_highs(), self._problem.model.A
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("large_matrix_value", np.inf)
        highs.addVars(A.shape[1], *self._box)
        highs.changeColsCost(A.shape[1], np.arange(A.shape[1]), self._scale * self._costs)
        highs.addRows(A.shape[0], *sides, A.nnz, A.indptr, A.indices, A.data)
        return highs
