"""SCIP as a host for our search.

SCIP keeps the open nodes, the limits and the log, and solves no LP. The user's problem is left as
it is, so SCIP can take over at any node.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_RESULT

from qp01conv.core.propagation import Box
from qp01conv.plugins.scip._library import pressed_ctrl_c
from qp01conv.plugins.scip._side_attempts import SideAttempts
from qp01conv.presolve.problem import Problem
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.search.expansion import Expander
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.stage import Stage
from qp01conv.solvers.scip import settings
from qp01conv.tolerances import EPSILON

# The memory for our open nodes. Beyond it, the oldest lose their warm starts, and are slower.
_STORED_BYTES = 800_000_000
_FIRST = 9_000_000  # a priority above those of SCIP's own plugins


class ScipIncumbent(Incumbent):
    """An incumbent that shares its points with SCIP.

    The argument `offer` gives SCIP a point of the problem, and tells whether SCIP has taken it.
    """

    def __init__(
        self, problem: Problem, scip: pyscipopt.Model, offer: Callable[[np.ndarray], bool]
    ) -> None:
        super().__init__(problem)
        self._scip = scip
        self._offer_to_scip = offer

    def accepted(self, point: np.ndarray) -> np.ndarray | None:
        if super().accepted(point) is None:
            return None
        is_taken = self._offer_to_scip(self.problem.whole_point(point))
        return point if is_taken else None

    def refresh(self) -> None:
        """Take over SCIP's own best value, or the user's objective limit."""
        value = self._scip.getPrimalbound()
        if not self._scip.isInfinity(abs(value)):
            # The added term covers the rounding in SCIP's value.
            cost = self.problem.precision.cost(value) + 2 * EPSILON * abs(value)
            self.cost = min(self.cost, self.problem.precision.sharpened(cost))

    @property
    def target(self) -> float:
        """A bound that needs no raising, because it meets the cutoff or SCIP's gap limits."""
        if self.cost == np.inf:
            return self.cutoff
        gap = float(self._scip.getParam("limits/gap"))
        absolute_gap = float(self._scip.getParam("limits/absgap"))
        # SCIP's gap may be a share of the bound, so convert it to a share of the value.
        share_of_value = gap / (1 + gap)
        value = self.problem.precision.value(self.cost)
        allowed = max(share_of_value * abs(value), absolute_gap)
        return min(self.cutoff, self.cost - 0.99 * allowed)  # a little inside the limit


class TreeHost(pyscipopt.Conshdlr):
    """A constraint handler that bounds and splits SCIP's nodes, between `start` and `stop`.

    If it fails, it calls `on_failure`, and SCIP goes on alone. The methods named cons... are SCIP's
    callbacks. The work is done in `consenfops`, which SCIP calls at a node without an LP solution.
    """

    NAME = "qp01conv_tree"

    def __init__(self, scip: pyscipopt.Model, on_failure: Callable[[Exception], None]) -> None:
        self.is_active = False
        self._on_failure = on_failure
        self._side_attempts: SideAttempts | None = None
        self._no_lp = settings.Settings(scip)
        self._no_propagation = settings.Settings(scip)
        # The priorities are for separating, for enforcing (first) and for checking (last).
        scip.includeConshdlr(self, self.NAME, "hosts the tree", 0, _FIRST, -_FIRST, needscons=False)
        # The event handler switches the LP off, and the heuristic restores the setting. SCIP reads
        # lp/solvefreq between the two. At all other times the setting is the user's, so that a copy
        # of SCIP, which lacks this handler, still solves LPs.
        scip.includeEventhdlr(_OnFocus(self._enter_node), self.NAME, "switches the LP off")
        timing = SCIP_HEURTIMING.BEFORENODE
        scip.includeHeur(
            _BeforeNode(self._no_lp.restore), self.NAME, "", "q", priority=_FIRST, timingmask=timing
        )

    def start(
        self,
        incumbent: ScipIncumbent,
        stages: Sequence[Stage],
        root: Node,
        variables: list[Any],
        seconds: float,
        side_attempts: SideAttempts | None,
    ) -> float:
        """Bound the root, and return its bound.

        `variables` are SCIP's variables for the problem's columns. The last of the `stages` is for
        the search, and the earlier ones are trials at the root.
        """
        self._incumbent = incumbent
        self._variables = variables
        self._expander = Expander(incumbent.problem, stages[-1])
        self._side_attempts = side_attempts
        self._waiting: dict[int, Node] = {}  # our open nodes, by SCIP's numbers for them
        deadline = time.monotonic() + seconds

        def stop() -> bool:
            return time.monotonic() >= deadline or self._must_stop()

        incumbent.refresh()
        search = Search(self._expander, incumbent, [root])
        with borrowed_threads():
            for trial in stages[:-1]:
                if search.nodes:
                    search.try_first(trial, stop)
        self._root_children: list[Node] | None = [
            child for node in search.nodes for child in self._expanded(node, stop)
        ]
        for variable in map(self.model.getTransformedVar, variables):
            # SCIP cannot branch on a variable that it has replaced by a sum of others.
            if variable.isActive():
                self.model.markDoNotMultaggrVar(variable)
        self.is_active = True
        bounds = [child.bound for child in self._root_children]
        return min(incumbent.least_pruned, incumbent.cost, *bounds)

    def stop(self) -> None:
        self._close_side_attempts()
        self.is_active = False
        self._leave_node()

    def consinitsol(self, constraints: list[Any]) -> None:
        if self.is_active:
            self._waiting.clear()
            self._active = [self.model.getTransformedVar(x) for x in self._variables]
            # This maps a cost to SCIP's transformed objective. `_branch` sets it on first use.
            self._in_scips_terms: Callable[[float], float] | None = None

    def consexitsol(self, *_: Any) -> None:
        self._close_side_attempts()

    def conslock(self, *_: Any) -> None:
        """No locks are needed, since this handler forbids no point."""

    def conscheck(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE}

    def consenfops(self, *_: Any) -> dict[str, Any]:
        if self.is_active:
            try:
                self._leave_node()
                return {"result": self._process()}
            except KeyboardInterrupt:
                self.model.interruptSolve()
            except Exception as error:  # SCIP cannot pass an exception on
                self.stop()
                self._on_failure(error)
        return {"result": SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self.consenfops()

    def consenforelax(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE}

    def _enter_node(self) -> None:
        if self.is_active:
            self._no_lp.apply({"lp/solvefreq": -1})  # a frequency of -1 means never
            self._no_propagation.apply({"constraints/nonlinear/propfreq": -1})

    def _leave_node(self) -> None:
        self._no_lp.restore()
        self._no_propagation.restore()

    def _expanded(self, node: Node, stop: Callable[[], bool]) -> list[Node]:
        incumbent = self._incumbent
        incumbent.refresh()
        if self._is_settled:
            return []
        on_round = self._side_attempts.show_bound if self._side_attempts else None
        with borrowed_threads():
            children = self._expander.expand(node, incumbent, stop, on_round)
        incumbent.refresh()
        return [] if self._is_settled else children

    @property
    def _is_settled(self) -> bool:
        """Whether an attempt beside the tree has proved the incumbent optimal."""
        return self._side_attempts is not None and self._side_attempts.has_proved

    def _close_side_attempts(self) -> None:
        if self._side_attempts:
            self._side_attempts.close()

    def _process(self) -> Any:
        """Expand SCIP's current node, and return the result code for it."""
        lower, upper = self._local_box()
        children = self._root_children  # `start` has expanded the root already
        self._root_children = None
        if children is None:
            number = self.model.getCurrentNode().getNumber()
            # A node that we have not stored starts from SCIP's box alone.
            node = self._waiting.pop(number, Node(lower, upper))
            narrowed = replace(
                node, lower=np.maximum(node.lower, lower), upper=np.minimum(node.upper, upper)
            )
            children = self._expanded(narrowed, self._must_stop)
        if not children:
            num_open_nodes = self.model.getNLeaves() + self.model.getNSiblings()
            if num_open_nodes == 0:  # the search is over
                self._close_side_attempts()
            return SCIP_RESULT.CUTOFF
        # A single child is a leaf, with every variable fixed, that the expander could not settle.
        if len(children) == 1:
            return self._leave_to_scip(children[0].lower, lower < upper)
        self._branch(children, lower < upper)
        return SCIP_RESULT.BRANCHED

    def _local_box(self) -> Box:
        """The variables' bounds at SCIP's current node."""
        ends = [(round(x.getLbLocal()), round(x.getUbLocal())) for x in self._active]
        lower, upper = np.array(ends, dtype=np.int8).T
        return lower, upper

    def _leave_to_scip(self, point: np.ndarray, is_free: np.ndarray) -> Any:
        """Fix the node to this point, which we could not settle, so that SCIP's handlers judge it.

        `is_free` marks the variables that SCIP has not fixed yet.
        """
        if not is_free.any():
            return SCIP_RESULT.FEASIBLE
        for i in np.flatnonzero(is_free):
            tighten = self.model.tightenVarLb if point[i] else self.model.tightenVarUb
            is_infeasible, _ = tighten(self._active[i], float(point[i]))
            if is_infeasible:
                return SCIP_RESULT.CUTOFF
        return SCIP_RESULT.REDUCEDDOM

    def _branch(self, children: list[Node], is_free: np.ndarray) -> None:
        """Create the children in SCIP.

        For each two children, SCIP is told of only one variable, which is 0 in one and 1 in the
        other. The children's other fixings stay in our own nodes.
        """
        scip = self.model
        if self._in_scips_terms is None:
            self._in_scips_terms = self._objective_map()
        sharpened = self._incumbent.problem.precision.sharpened
        bounds = [self._in_scips_terms(sharpened(node.bound)) for node in children]
        for node, bound in zip(children, bounds, strict=True):
            child = scip.createChild(0, bound)
            for i in _parting_variables(node, children, is_free):
                change = scip.chgVarLbNode if node.lower[i] else scip.chgVarUbNode
                change(child, self._active[i], float(node.lower[i]))
            scip.updateNodeLowerbound(child, bound)
            self._waiting[child.getNumber()] = node
        scip.updateNodeLowerbound(scip.getCurrentNode(), min(bounds))
        # SCIP drops nodes without telling us, so the store must be capped. An open node that we
        # forget merely loses its warm start.
        while len(self._waiting) * children[0].nbytes > _STORED_BYTES:
            oldest = next(iter(self._waiting))
            del self._waiting[oldest]

    def _objective_map(self) -> Callable[[float], float]:
        """The function that turns a cost into a value of SCIP's transformed objective.

        Its slope and offset are measured by having SCIP evaluate two points.
        """
        scip = self.model
        precision = self._incumbent.problem.precision
        variable = max(scip.getVars(), key=lambda x: abs(x.getObj()))

        def objectives_at(value: float) -> tuple[float, float]:
            solution = scip.createOrigSol()
            scip.setSolVal(solution, variable, value)
            original = scip.getSolObjVal(solution, original=True)
            transformed = scip.getSolObjVal(solution, original=False)
            scip.freeSol(solution)
            return original, transformed

        near_original, near_transformed = objectives_at(0.0)
        # The second point is far away, so that rounding in the offset hardly affects the slope.
        far_original, far_transformed = objectives_at(2.0**40 / abs(variable.getObj()))
        slope = (far_transformed - near_transformed) / (far_original - near_original)

        def transformed(cost: float) -> float:
            if not np.isfinite(cost):
                return -scip.infinity()
            value = precision.value(cost)
            size = abs(near_transformed) + abs(slope) * (abs(value) + abs(near_original))
            # The result is used as a lower bound, so its rounding error is taken off.
            rounding = 4 * EPSILON * size
            return near_transformed + slope * (value - near_original) - rounding

        return transformed

    def _must_stop(self) -> bool:
        scip = self.model
        if self._side_attempts:
            self._side_attempts.take_turns()
        is_late = scip.getSolvingTime() >= scip.getParam("limits/time")
        return self._is_settled or is_late or pressed_ctrl_c(scip)


def _parting_variables(node: Node, children: list[Node], is_free: np.ndarray) -> list[int]:
    """For each other child, the first free variable that it fixes otherwise than the node does."""
    parting = set()
    for other in children:
        differ = (node.lower > other.upper) | (other.lower > node.upper)
        parting.update(np.flatnonzero(differ & is_free)[:1].tolist())
    return sorted(parting)


class _OnFocus(pyscipopt.Eventhdlr):
    """Calls `action` when SCIP turns to a node."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        self._action()


class _BeforeNode(pyscipopt.Heur):
    """A heuristic that finds nothing, and only serves to call `action` at its timing."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def heurexec(self, *_: Any) -> dict[str, Any]:
        self._action()
        return {"result": SCIP_RESULT.DIDNOTRUN}
