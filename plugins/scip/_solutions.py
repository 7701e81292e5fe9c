"""Accept only solutions that are feasible in the user's problem, at their true value.

SCIP's tolerance applies to each square and hinge, and the errors add up in the objective. So a
point that SCIP finds is rounded, valued by the original objective, and handed back as a solution
of the original problem.
"""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE

from qp01conv import tolerances
from qp01conv.plugins.scip._reading import Reading

_EXACT = 1e-9  # SCIP's own epsilon
_LAST = -9_000_000  # a priority below those of SCIP's own handlers


class ExactSolutions(pyscipopt.Conshdlr):
    """A constraint handler that runs after all others, and acts only once it has a Reading.

    It holds no constraint, because PySCIPOpt cannot safely free one when Python shuts down.
    """

    NAME = "qp01conv"

    def __init__(self, scip: pyscipopt.Model) -> None:
        self.reading: Reading | None = None
        # Whether SCIP's points are held to all our tolerances, which is safe if our own search
        # supplies the optimum. SCIP's tolerances are absolute, and too wide for a row in small
        # units.
        self.is_strict = False
        self._is_offering = False
        scip.includeConshdlr(
            self, self.NAME, "exact solutions", 0, _LAST, _LAST, needscons=False, eagerfreq=-1
        )

    def offer(self, reading: Reading, point: np.ndarray) -> bool:
        """Give SCIP a point of the original problem; returns whether it is feasible there."""
        scip = self.model
        point = reading.tightened(point)
        if self._refuses(reading, point):
            return False
        solution = scip.createOrigSol()
        for variable, value in zip(reading.variables, point.tolist(), strict=False):  # no helper
            scip.setSolVal(solution, variable, value)
        columns = reading.columns
        for product, value in zip(columns.products, columns.resultant_values(point), strict=True):
            scip.setSolVal(solution, product.resultant, value)
        self._is_offering = True
        try:
            # If we have read every constraint and all hold, SCIP's check is skipped. Its absolute
            # tolerance could refuse the row of a large objective.
            is_surely_feasible = reading.is_complete and reading.holds_but_for_objective(point)
            feasible = is_surely_feasible or scip.checkSol(solution, False, original=True)
            if feasible:
                scip.addSol(solution)
            else:
                scip.freeSol(solution)
        finally:
            self._is_offering = False
        return bool(feasible)

    def conslock(self, *_: Any) -> None:
        """No locks are needed: we refuse a point only for a broken row or a better copy."""

    def conscheck(self, constraints: list[Any], solution: Any, *_: Any) -> dict[str, Any]:
        try:
            if self.reading and not self._is_offering and not self._passes(self.reading, solution):
                return {"result": SCIP_RESULT.INFEASIBLE}
        # SCIP cannot pass an exception on, so the other handlers' verdict stands.
        except Exception:
            pass
        return {"result": SCIP_RESULT.FEASIBLE}

    def consenfolp(self, constraints: list[Any], useful: int, infeasible: bool) -> dict[str, Any]:
        if self.model.getLPSolstat() == SCIP_LPSOLSTAT.UNBOUNDEDRAY:
            return {"result": SCIP_RESULT.FEASIBLE}
        return self.consenfops(constraints, useful, infeasible)

    def consenfops(
        self, constraints: list[Any], useful: int, infeasible: bool, *_: Any
    ) -> dict[str, Any]:
        try:
            if self.reading and not infeasible:
                return {"result": self._enforce(self.reading)}
        except Exception:
            pass
        return {"result": SCIP_RESULT.FEASIBLE}

    def consenforelax(self, solution: Any, constraints: list[Any], *_: Any) -> dict[str, Any]:
        return self.conscheck(constraints, solution)

    def _passes(self, reading: Reading, solution: Any) -> bool:
        """Whether SCIP may keep the solution. If not, a mended copy is offered in its place."""
        if self.model.getStage() not in (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING):
            return True  # no better solution could be added in its place
        point = self._point(reading, solution)
        errors = self._resultant_errors(reading, solution, point)
        if self._is_exact(reading, point, errors):
            return True
        self._mend(reading, point)
        return False

    def _enforce(self, reading: Reading) -> Any:
        """The result code for a node whose relaxed point every other handler has accepted."""
        scip = self.model
        point = self._point(reading, None)  # None stands for the node's own relaxed point
        errors = self._resultant_errors(reading, None, point)
        if self._is_exact(reading, point, errors):
            return SCIP_RESULT.FEASIBLE
        is_mended = self._mend(reading, point)
        precision = reading.precision
        whole = reading.tightened(tolerances.rounded(reading.model, point))
        costs = [product.resultant.getObj() for product in reading.columns.products]
        seen_cost = precision.cost(reading.model.objective(point) + errors @ costs)
        true_cost = precision.cost(reading.model.objective(whole))
        # The relaxed point's cost bounds the node. If the mended point costs nearly the same, the
        # node holds nothing better.
        if is_mended and true_cost - seen_cost <= precision.aim(true_cost) / 2:
            return SCIP_RESULT.CUTOFF
        _, num_unfixed, _ = scip.getPseudoBranchCands()
        if num_unfixed:
            return SCIP_RESULT.INFEASIBLE  # so SCIP branches
        # Nothing is left to branch on. The node is dropped if its point is stored or infeasible.
        # Otherwise SCIP's own verdict stands.
        is_settled = is_mended or self._refuses(reading, whole)
        return SCIP_RESULT.CUTOFF if is_settled else SCIP_RESULT.FEASIBLE

    def _refuses(self, reading: Reading, point: np.ndarray) -> bool:
        """Whether the point breaks one of the rows or bounds that we check ourselves."""
        if self.is_strict:
            return not reading.holds_but_for_objective(point)
        return reading.breaks_a_discrete_row(point)

    def _mend(self, reading: Reading, point: np.ndarray) -> bool:
        """Offer the point with its integers rounded. Returns whether that is feasible."""
        return self.offer(reading, tolerances.rounded(reading.model, point))

    def _is_exact(self, reading: Reading, point: np.ndarray, resultant_errors: np.ndarray) -> bool:
        """Whether the point is feasible, and rounding and revaluing it would change nothing."""
        # A huge value comes from an unbounded ray, where no value is exact.
        if self.model.isHugeValue(abs(point).max()):
            return True
        if (abs(resultant_errors) > _EXACT).any():
            return False
        whole = reading.tightened(tolerances.rounded(reading.model, point))
        allowed = np.full(len(point), _EXACT)
        # The carrier is the objective's variable. A small objective needs a finer tolerance.
        if reading.carrier:
            allowed[reading.carrier.variable] *= min(1.0, reading.precision.magnitude)
        if (abs(whole - point) > allowed).any() or self._refuses(reading, whole):
            return False
        # SCIP's tolerance on a quadratic constraint is absolute.
        model = reading.model
        rows = list(model.quadratic_rows)
        values = model.activities(point)[rows]
        excess = abs(values - values.clip(model.row_lower[rows], model.row_upper[rows]))
        return bool(excess.max(initial=0) <= self.model.feastol())

    def _point(self, reading: Reading, solution: Any) -> np.ndarray:
        values = np.array([self.model.getSolVal(solution, x) for x in reading.variables])
        return reading.with_helpers(values)

    def _resultant_errors(self, reading: Reading, solution: Any, point: np.ndarray) -> np.ndarray:
        """By how much each resultant exceeds the product that the model has in its place."""
        seen = [self.model.getSolVal(solution, each.resultant) for each in reading.columns.products]
        return np.array(seen) - reading.columns.resultant_values(point)
