"""Bound and branch SCIP's nodes with the semidefinite relaxation, in place of the LP.

A convex model keeps the root's multipliers in the whole tree, and an LP only approximates its
squares. Choosing the multipliers afresh at each node costs about as much and prunes far sooner.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT
from threadpoolctl import ThreadpoolController

from qp01conv.reformulation import local_search
from qp01conv.solvers import optimality
from qp01conv.solvers.scip_binary import BinaryProblem
from qp01conv.solvers.scip_nodes import NodeBound, NodeRelaxations, Start, embedding_of

_STORED_BYTES = 400_000_000
_ROUNDING = 1e-9


class SemidefiniteTree(pyscipopt.Conshdlr):
    """Acts while the problem holds a constraint of its own, which `start` adds.

    If the relaxation fails, SCIP's own rules take over, and `on_failure` is told why.
    """

    NAME = "qp01conv_tree"

    def __init__(self, scip: pyscipopt.Model, on_failure: Callable[[Exception], None]) -> None:
        self._on_failure = on_failure
        scip.includeConshdlr(
            self, self.NAME, "semidefinite bounds", enfopriority=9_000_000, chckpriority=-9_000_000
        )

    def start(
        self,
        problem: BinaryProblem,
        variables: list[Any],
        bound: float,
        offer: Callable[[np.ndarray], object],
        interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        """`variables` start with the problem's own, and `offer` takes values for those."""
        self._problem, self._offer, self._interrupted = problem, offer, interrupted
        self._variables = [variables[column] for column in problem.columns]
        self._sign = problem.sign
        self._known_bound = self._sign * bound
        self._relaxations = NodeRelaxations(problem.core)
        self._step = optimality.objective_step(problem.core)
        self._starts: dict[int, Start] = {}
        self._solved = 0
        self._blas = ThreadpoolController()
        self._has_failed = False
        self.model.addPyCons(self.model.createCons(self, self.NAME, check=False, propagate=False))
        if self.model.getStage() == pyscipopt.SCIP_STAGE.PRESOLVING:
            self._keep_variables()

    def consinitpre(self, constraints: list[Any]) -> None:
        if constraints:
            self._keep_variables()

    def _keep_variables(self) -> None:
        """A variable that presolving turns into a sum of others cannot be branched on."""
        for variable in map(self.model.getTransformedVar, self._variables):
            if variable.isActive():
                self.model.markDoNotMultaggrVar(variable)

    def consinitsol(self, constraints: list[Any]) -> None:
        if constraints:
            self._starts.clear()
            self._active = [self.model.getTransformedVar(x) for x in self._variables]

    def conslock(self, *_: Any) -> None:
        """It forbids no point."""

    def conscheck(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE}

    def consenfops(self, *_: Any) -> dict[str, Any]:
        if not self._has_failed:
            try:
                with self._blas.limit(limits=1, user_api="blas"):
                    return {"result": self._process()}
            except KeyboardInterrupt:
                self.model.interruptSolve()
            except Exception as error:  # SCIP cannot pass an exception on
                self._has_failed = True
                self._on_failure(error)
        return {"result": SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self.consenfops()

    def consenforelax(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE}

    def _process(self) -> Any:
        scip, node = self.model, self.model.getCurrentNode()
        lower = np.array([x.getLbLocal() > 0.5 for x in self._active])
        upper = np.array([x.getUbLocal() > 0.5 for x in self._active])
        values, free = np.r_[1.0, 1.0 * lower + upper - 1], lower < upper
        if not free.any():
            self._try(1.0 * lower)
            return SCIP_RESULT.CUTOFF
        if self._hopeless(self._known_bound):
            return SCIP_RESULT.CUTOFF

        start, target = self._starts.pop(node.getNumber(), None), self._target()
        if self._known_bound >= target:  # within the gap limit, where SCIP is about to stop
            found = NodeBound(
                self._known_bound, (1 + values[1:]) / 2, np.full((2, len(free)), -np.inf)
            )
        else:
            found = self._relaxations.bound(values, start, target, self._must_stop)
        bound = max(found.bound, self._known_bound)
        if not self._hopeless(bound):
            self._look_for_points(found, values)
        children = np.maximum(found.children, bound)
        closed = self._hopeless(children) & free
        if self._hopeless(bound) or closed.all(axis=0).any():
            return SCIP_RESULT.CUTOFF

        scip.updateNodeLowerbound(node, self._internal(children.min(axis=0).max()))
        if scip.isGE(node.getLowerbound(), scip.getCutoffbound()):
            return SCIP_RESULT.CUTOFF
        # Where one child is hopeless, the variable is fixed without branching.
        for value, i in zip(*np.nonzero(closed), strict=True):
            tighten = scip.tightenVarUb if value else scip.tightenVarLb
            if tighten(self._active[i], 1 - value)[0]:
                return SCIP_RESULT.CUTOFF
        free = np.array([x.getLbLocal() < x.getUbLocal() for x in self._active])
        if not free.any():
            return SCIP_RESULT.REDUCEDDOM
        chosen = int(np.where(free, found.means * (1 - found.means), -np.inf).argmax())
        self._branch(chosen, children[:, chosen], found.start)
        return SCIP_RESULT.BRANCHED

    def _branch(self, chosen: int, bounds: np.ndarray, start: Start | None) -> None:
        scip, variable = self.model, self._active[chosen]
        for value, bound in enumerate(map(self._internal, bounds)):
            child = scip.createChild(value, bound)
            (scip.chgVarLbNode if value else scip.chgVarUbNode)(child, variable, value)
            scip.updateNodeLowerbound(child, bound)
            if start is not None:
                self._starts[child.getNumber()] = start
        # SCIP drops nodes without telling us; a node whose start is gone merely starts cold.
        size = 1 if start is None else start.moments.nbytes + 16 * len(start.cuts)
        while len(self._starts) * size > 2 * _STORED_BYTES:
            del self._starts[next(iter(self._starts))]

    def _look_for_points(self, found: NodeBound, values: np.ndarray) -> None:
        """Rounding at every node, and a local search at ever longer intervals."""
        self._try(found.means.round())
        self._solved += 1
        if found.start is not None and np.sqrt(self._solved) % 2 == 1:
            embedding = embedding_of(values)
            starts = local_search.rounded_starts(embedding @ found.start.moments @ embedding.T)
            point = local_search.tabu_search(self._problem.core, starts, self._must_stop)
            if point is not None:
                self._try(point)

    def _try(self, point: np.ndarray) -> None:
        if self._problem.core.objective(point) < self._incumbent():
            self._offer(self._problem.whole_point(point))

    def _incumbent(self) -> float:
        """The value to beat, which may be the user's objective limit."""
        return min(self._sign * self.model.getPrimalbound(), self._relaxations.ceiling)

    def _hopeless(self, bound: Any) -> Any:
        best = self._incumbent()
        return self._sharpened(bound) >= best - _ROUNDING * max(abs(best), 1e-3)

    def _target(self) -> float:
        """A node with this bound needs no more work: it is pruned, or within the gap limit."""
        scip, best = self.model, self._incumbent()
        gap = scip.getParam("limits/gap")
        allowed = 0.99 * max(gap / (1 + gap) * abs(best), scip.getParam("limits/absgap"))
        slack = (1 - optimality.MARGIN) * self._step
        return best - max(allowed, slack, _ROUNDING * abs(best))

    def _sharpened(self, bound: Any) -> Any:
        if not self._step:
            return bound
        constant = self._problem.core.constant
        steps = np.ceil((bound - constant) / self._step - optimality.MARGIN / 2)
        return constant + steps * self._step

    def _internal(self, bound: float) -> float:
        """The bound in SCIP's transformed objective, which has an offset of its own."""
        scip = self.model
        offset = self._sign * scip.getObjoffset(original=True) + scip.getObjoffset(original=False)
        return float(self._sharpened(bound)) - offset

    def _must_stop(self) -> bool:
        return self._interrupted() or self.model.getSolvingTime() >= self.model.getParam(
            "limits/time"
        )
