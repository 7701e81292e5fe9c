"""Let only those solutions through that hold in the user's problem, at their true value.

SCIP's tolerance applies to each square and hinge, and the errors add up in the objective. So a
point that SCIP finds is rounded, valued by the original objective, and handed back as a solution
of the original problem, which SCIP checks against that problem's constraints.
"""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE

from qp01conv.plugins._scip_reading import Reading

_EXACT = 1e-9
_LP_ACCURACY = 1e-6  # relative


def offer(scip: pyscipopt.Model, reading: Reading, point: np.ndarray) -> bool:
    """Give SCIP a point of the original problem; returns whether it is feasible there."""
    solution = scip.createOrigSol()
    for variable, value in zip(reading.variables, reading.tightened(point).tolist(), strict=True):
        scip.setSolVal(solution, variable, value)
    feasible = scip.checkSol(solution, printreason=False, original=True)
    if feasible:
        scip.addSol(solution)
    else:
        scip.freeSol(solution)
    return bool(feasible)


class ExactSolutions(pyscipopt.Conshdlr):
    """Acts, after every other handler, while the problem holds the constraint that `start` adds."""

    NAME = "qp01conv"

    def __init__(self, scip: pyscipopt.Model) -> None:
        scip.includeConshdlr(
            self, self.NAME, "exact solutions", enfopriority=-9_000_000, chckpriority=-9_000_000
        )

    def start(self, reading: Reading) -> None:
        self._reading = reading
        self.model.addPyCons(self.model.createCons(self, self.NAME, propagate=False))

    def conslock(self, *_: Any) -> None:
        """It forbids no point that has no equal or better one beside it."""

    def conscheck(self, constraints: list[Any], solution: Any, *_: Any) -> dict[str, Any]:
        try:
            return {"result": self._check(solution) if constraints else SCIP_RESULT.FEASIBLE}
        except Exception:  # SCIP cannot pass it on, and the other handlers have had their say
            return {"result": SCIP_RESULT.FEASIBLE}

    def consenfolp(self, constraints: list[Any], useful: int, infeasible: bool) -> dict[str, Any]:
        if self.model.getLPSolstat() == SCIP_LPSOLSTAT.UNBOUNDEDRAY:
            return {"result": SCIP_RESULT.FEASIBLE}
        return self.consenfops(constraints, useful, infeasible)

    def consenfops(
        self, constraints: list[Any], useful: int, infeasible: bool, *_: Any
    ) -> dict[str, Any]:
        try:
            return {"result": SCIP_RESULT.FEASIBLE if infeasible else self._enforce()}
        except Exception:
            return {"result": SCIP_RESULT.FEASIBLE}

    def consenforelax(self, solution: Any, constraints: list[Any], *_: Any) -> dict[str, Any]:
        return self.conscheck(constraints, solution)

    def _check(self, solution: Any) -> Any:
        point = self._point(solution)
        if self._is_exact(point):
            return SCIP_RESULT.FEASIBLE
        if not SCIP_STAGE.PRESOLVING <= self.model.getStage() <= SCIP_STAGE.SOLVING:
            return SCIP_RESULT.FEASIBLE
        self._mend(point)
        return SCIP_RESULT.INFEASIBLE

    def _enforce(self) -> Any:
        """The point is the best at this node, as far as the tolerances let SCIP see."""
        scip, point = self.model, self._point(None)
        if self._is_exact(point):
            return SCIP_RESULT.FEASIBLE
        model, mended = self._reading.model, self._mend(point)
        true = model.objective(self._reading.tightened(self._rounded(point)))
        if mended and abs(true - model.objective(point)) <= _LP_ACCURACY * abs(true):
            return SCIP_RESULT.CUTOFF
        if scip.getPseudoBranchCands()[1]:
            return SCIP_RESULT.INFEASIBLE  # so SCIP branches
        return SCIP_RESULT.CUTOFF if mended else SCIP_RESULT.FEASIBLE

    def _mend(self, point: np.ndarray) -> bool:
        return any(offer(self.model, self._reading, x) for x in (self._rounded(point), point))

    def _is_exact(self, point: np.ndarray) -> bool:
        if self.model.isHugeValue(abs(point).max()):  # on a ray, where no value is exact
            return True
        mended = self._reading.tightened(self._rounded(point))
        return bool(abs(mended - point).max() <= _EXACT) and self._holds(point)

    def _holds(self, point: np.ndarray) -> bool:
        """SCIP's tolerance on a quadratic constraint is absolute."""
        model = self._reading.model
        rows = list(model.quadratic_rows)
        values = model.activities(point)[rows]
        excess = abs(values - values.clip(model.row_lower[rows], model.row_upper[rows]))
        return bool(excess.max() <= self.model.feastol())

    def _rounded(self, point: np.ndarray) -> np.ndarray:
        return np.where(self._reading.model.integer, point.round(), point)

    def _point(self, solution: Any) -> np.ndarray:
        return np.array([self.model.getSolVal(solution, x) for x in self._reading.variables])
