"""SCIP, the embedded solver."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_RESULT

from qp01conv.analysis.cones import cones_of
from qp01conv.core.conditions import Indicator
from qp01conv.errors import SolverError
from qp01conv.model import Model
from qp01conv.runtime.streams import errors_muted
from qp01conv.solvers.scip import settings
from qp01conv.solvers.scip.convex import add_conditions, add_epigraphs, add_rows
from qp01conv.solvers.scip.thresholds import add_thresholds
from qp01conv.solvers.task import Ending, Outcome, Task, finite

ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    **dict.fromkeys(("nodelimit", "totalnodelimit", "stallnodelimit", "memlimit"), "own_limit"),
    **dict.fromkeys(("sollimit", "bestsollimit", "primallimit", "duallimit"), "own_limit"),
    "userinterrupt": "interrupted",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "no_optimum",
}

_LARGE_COEFFICIENT = 1e7


@dataclass(frozen=True, eq=False)
class ScipModel:
    """A model as SCIP holds it.

    SCIP's objective is linear. So each quadratic part x'Px of ours is replaced by a variable, its
    *height*, which must be at least x'Px. `epigraphs` pairs each height with its matrix P.
    """

    scip: pyscipopt.Model
    variables: list[Any]
    epigraphs: list[tuple[Any, sp.coo_array]]
    thresholds: list[tuple[Any, np.ndarray]] = field(default_factory=list)  # see thresholds.py


def to_scip(model: Model, gap: float | None, stop: Callable[[], bool]) -> ScipModel | None:
    """Build SCIP's model. For `gap`, see `add_epigraphs`.

    Returns None if `stop` cuts the building short, which for a large model saves many seconds.
    """
    try:
        return _built(model, gap, stop)
    except Exception as error:
        if not str(error).startswith("SCIP"):  # PySCIPOpt raises nothing more specific
            raise
        raise SolverError(
            f"SCIP refused the model; it takes no coefficient from 1e20 up ({error})"
        ) from None


def _built(model: Model, gap: float | None, stop: Callable[[], bool]) -> ScipModel | None:
    scip = pyscipopt.Model(model.name)
    scip.hideOutput()
    types = np.where(model.binary, "B", np.where(model.integer, "I", "C")).tolist()
    lower = np.where(model.integer, np.ceil(model.lower), model.lower)
    upper = np.where(model.integer, np.floor(model.upper), model.upper)
    x = []
    for i, name in enumerate(model.variable_names):
        if stop():
            return None
        x.append(scip.addVar(name, types[i], finite(lower[i]), finite(upper[i]), model.q[i]))

    add_rows(scip, model, x, takewhile(lambda _: not stop(), range(model.num_rows)))
    if stop():
        return None
    add_conditions(scip, model, x)
    sign = 1 if model.sense == "min" else -1
    epigraphs = add_epigraphs(scip, sign * model.Q, x, sign, gap)
    scip.addObjoffset(model.constant)
    if model.sense == "max":
        scip.setMaximize()
    return ScipModel(scip, x, epigraphs)


def run(task: Task) -> Outcome:
    built = to_scip(task.model, _gap(task), task.link.must_stop)
    if built is None:
        return Outcome("interrupted")
    scip = built.scip
    if task.convexified and task.model.Q.nnz:
        scip.setParams(settings.CONVEX)
        if task.start is not None:
            scip.setParams(settings.WITH_START)
    elif task.tunes_cones and cones_of(task.model):
        # Cones need the same light root, but repay SCIP's own careful branching.
        light = {name: x for name, x in settings.CONVEX.items() if not name.startswith("branching")}
        scip.setParams(light)
    if task.tunes_cones and task.model.quadratic_rows:
        built.thresholds.extend(add_thresholds(scip, task.model, built.variables))
    if any(isinstance(condition, Indicator) for condition in task.model.conditions):
        scip.setParams(settings.WITH_INDICATORS)
    if task.model.conditions and _has_endless_gain(task.model):
        scip.setParams(settings.WITH_AN_UNBOUNDED_LP)
    if abs(task.model.A.data).max(initial=0) > _LARGE_COEFFICIENT:
        scip.setParams(settings.WITH_LARGE_COEFFICIENTS)
    in_products = [abs(matrix.data).max(initial=0) for matrix in task.model.quadratic_rows.values()]
    if max(in_products, default=0) > _LARGE_COEFFICIENT:
        scip.setParams(settings.WITH_LARGE_PRODUCTS)
    scip.setParam("limits/gap", task.relative_gap)
    scip.setParam("limits/absgap", task.absolute_gap)
    if task.tolerance:
        scip.setParam("numerics/feastol", task.tolerance)
    # SCIP's own handler prints to standard output, where the answer goes.
    scip.setParam("misc/catchctrlc", False)
    scip.hideOutput(not task.verbose)
    task.set_parameters("SCIP", scip.setParam)
    if task.start is not None:
        scip.addSol(_solution(built, task.start))  # SCIP checks it later
    scip.includeEventhdlr(_Watcher(task, built), "qp01conv", "reports, pauses and stops")
    heuristic = _PointsFromElsewhere(task, built)
    timing = SCIP_HEURTIMING.BEFORENODE
    scip.includeHeur(heuristic, "qp01conv", "takes other attempts' points", "q", timingmask=timing)
    try:
        # SCIP's LP solver writes warnings to standard error, whatever the verbosity.
        with nullcontext() if task.verbose else errors_muted():
            scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises nothing more specific
        raise SolverError(f"SCIP failed: {error}") from None
    if scip.getStatus() not in ENDINGS:
        raise SolverError(f"SCIP stopped with status {scip.getStatus()}")
    point = _best_point(built) if scip.getNSols() else None
    return Outcome(
        ENDINGS[scip.getStatus()], point, finite(scip.getDualbound()), scip.getNTotalNodes()
    )


def _has_endless_gain(model: Model) -> bool:
    """Whether some variable's linear cost falls towards an infinite bound."""
    costs = model.q if model.sense == "min" else -model.q
    cheapest = np.where(costs > 0, model.lower, model.upper)
    return bool(np.isinf(cheapest[costs != 0]).any())


def _gap(task: Task) -> float | None:
    """Roughly how far the start's value is from the bound, or None if that is unknown.

    The convex model's squares are zero at the relaxation's optimum, so we take their sum at the
    start.
    """
    if task.start is None or not task.convexified:
        return None
    return abs(float(task.start @ (task.model.Q @ task.start)))


def _best_point(built: ScipModel) -> np.ndarray:
    best = built.scip.getBestSol()
    return np.array([built.scip.getSolVal(best, variable) for variable in built.variables])


def _solution(built: ScipModel, point: np.ndarray) -> Any:
    solution = built.scip.createOrigSol()
    for variable, value in zip(built.variables, point, strict=True):
        solution[variable] = value
    for height, part in built.epigraphs:
        solution[height] = part.data @ (point[part.row] * point[part.col])
    for threshold, columns in built.thresholds:
        solution[threshold] = point[columns].sum()
    return solution


class _Watcher(pyscipopt.Eventhdlr):
    def __init__(self, task: Task, built: ScipModel) -> None:
        self._task = task
        self._built = built

    def eventinit(self) -> None:
        for event in ("PRESOLVEROUND", "LPEVENT", "NODESOLVED", "BESTSOLFOUND"):
            self.model.catchEvent(getattr(SCIP_EVENTTYPE, event), self)

    def eventexec(self, event: Any) -> None:
        scip = self.model
        link = self._task.link
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            link.found(_best_point(self._built))
            return
        is_solving = scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING
        nodes = scip.getNTotalNodes() if is_solving else 0
        self._task.report(scip.getDualbound(), scip.getPrimalbound(), nodes)
        if link.must_stop():
            scip.interruptSolve()


class _PointsFromElsewhere(pyscipopt.Heur):
    """A point must enter as a heuristic's. Within an event, it may free nodes that are in use."""

    def __init__(self, task: Task, built: ScipModel) -> None:
        self._task = task
        self._built = built

    def heurexec(self, *_: Any) -> dict[str, Any]:
        point = self._task.new_point()
        if point is None:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        is_taken = self.model.trySol(_solution(self._built, point), printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if is_taken else SCIP_RESULT.DIDNOTFIND}
