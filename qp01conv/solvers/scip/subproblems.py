"""SCIP on the small subproblems of a neighbourhood search, within a budget of work."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING

from qp01conv.errors import SolverError
from qp01conv.heuristics.neighbourhoods.contract import Answer, Subproblem
from qp01conv.model import Model
from qp01conv.runtime.streams import errors_muted
from qp01conv.solvers.scip import settings, to_scip

# Work is about a second. These weights were fitted to subproblems of several families.
_WORK_TO_BEGIN = 0.005
_WORK_TO_LOAD = 5e-6  # for each nonzero
_WORK_OF_AN_LP = 6e-5
_WORK_OF_AN_ITERATION = 2e-5
_WORK_OF_AN_ITERATION_PER_NONZERO = 6e-9
_LOADS_IN_A_BUDGET = 2.0  # a search that is much shorter than its set-up would waste it
_NODES_AFTER_A_FIRST_POINT = 20

# Branching by pseudocosts, and nothing that serves only a long search.
_QUICK: dict[str, Any] = {
    "branching/pscost/priority": 100_000,
    "constraints/components/maxprerounds": 0,
    "constraints/linear/rangedrowpropagation": False,
    "heuristics/randrounding/freq": -1,  # it may spend seconds on a row with products
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "nlp/disable": True,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
}
_WITH_A_CUTOFF: dict[str, Any] = {
    "conflict/enable": False,
    "constraints/nonlinear/sepafreq": 1,
    "heuristics/trysol/freq": 1,  # it takes an LP point that only undervalues the squares
    "limits/gap": 1e-4,
}


def solve_subproblem(subproblem: Subproblem, stop: Callable[[], bool], seconds: float) -> Answer:
    """`stop` is called from within SCIP, so it must not wait for another attempt's turn."""
    model = subproblem.model
    nonzeros = _nonzeros(model)
    loading = _WORK_TO_BEGIN + _WORK_TO_LOAD * nonzeros
    if not model.num_variables:
        return Answer(np.zeros(0), 0.0, is_complete=True)
    try:
        with errors_muted():
            built = to_scip(model, None, stop)
    except SolverError:
        built = None
    if built is None:
        return Answer(None, loading, is_complete=False)

    scip = built.scip
    _configure(scip, subproblem, seconds)
    budget = max(subproblem.work, _LOADS_IN_A_BUDGET * loading)
    meter = _Meter(nonzeros, budget, stop)
    scip.includeEventhdlr(meter, "qp01conv", "counts the work")
    try:
        with errors_muted():  # SCIP's LP solver writes warnings, whatever the verbosity
            scip.optimize()
    except Exception:  # PySCIPOpt raises nothing more specific, and a heuristic may fail
        return Answer(None, loading + budget, is_complete=False)
    point = None
    if scip.getNSols():
        best = scip.getBestSol()
        point = np.array([scip.getSolVal(best, variable) for variable in built.variables])
        if scip.isHugeValue(abs(point).max()):  # the far end of an unbounded ray is no point
            point = None
    is_complete = scip.getStatus() in ("optimal", "infeasible", "gaplimit")
    scip.freeProb()  # the meter refers to SCIP, so it would wait for the garbage collector
    return Answer(point, loading + meter.work, is_complete)


def _nonzeros(model: Model) -> int:
    return sum(matrix.nnz for matrix in (model.A, model.Q, *model.quadratic_rows.values()))


def _configure(scip: pyscipopt.Model, subproblem: Subproblem, seconds: float) -> None:
    scip.setPresolve(SCIP_PARAMSETTING.FAST)
    if subproblem.is_first:
        scip.setSeparating(SCIP_PARAMSETTING.FAST)
        # The others start solvers of their own, whose work we could neither count nor stop.
        scip.setHeuristics(SCIP_PARAMSETTING.FAST)
        scip.setParam("limits/stallnodes", _NODES_AFTER_A_FIRST_POINT)
    else:
        scip.setSeparating(SCIP_PARAMSETTING.OFF)
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        scip.setParams(_WITH_A_CUTOFF)
    scip.setParams(_QUICK)
    if subproblem.model.conditions:
        scip.setParams(settings.WITH_INDICATORS)
    if seconds < math.inf:
        scip.setParam("limits/time", max(0.0, seconds))
    if subproblem.cutoff < math.inf:
        scip.setObjlimit(subproblem.cutoff)


class _Meter(pyscipopt.Eventhdlr):
    """Counts SCIP's work, and ends its search when the budget is spent, or on a stop."""

    def __init__(self, nonzeros: int, budget: float, stop: Callable[[], bool]) -> None:
        self.work = 0.0
        self._iteration = _WORK_OF_AN_ITERATION + _WORK_OF_AN_ITERATION_PER_NONZERO * nonzeros
        self._budget = budget
        self._stop = stop

    def eventinit(self) -> None:
        for event in ("PRESOLVEROUND", "LPEVENT", "NODESOLVED"):
            self.model.catchEvent(getattr(SCIP_EVENTTYPE, event), self)

    def eventexec(self, event: Any) -> None:
        scip = self.model
        if scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            rounds = scip.getNLPs() + scip.getNNodes()
            self.work = _WORK_OF_AN_LP * rounds + self._iteration * scip.getNLPIterations()
        if self.work > self._budget or self._stop():
            scip.interruptSolve()
