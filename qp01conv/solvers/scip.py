"""SCIP, the embedded solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt import SCIP_EVENTTYPE, quicksum

from qp01conv.errors import SolverError
from qp01conv.model import Model
from qp01conv.solvers.task import RELATIVE_GAP, Ending, Outcome, Task, finite

ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "userinterrupt": "interrupted",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "no_optimum",
}


@dataclass(frozen=True, eq=False)
class ScipModel:
    """SCIP's objective is linear, so each quadratic part x'Px of ours has a variable over it."""

    scip: pyscipopt.Model
    variables: list[Any]
    epigraphs: list[tuple[Any, sp.coo_array]]


def to_scip(model: Model) -> ScipModel:
    scip = pyscipopt.Model(model.name)
    scip.hideOutput()
    types = np.where(model.binary, "B", np.where(model.integer, "I", "C")).tolist()
    lower = np.where(model.integer, np.ceil(model.lower), model.lower)
    upper = np.where(model.integer, np.floor(model.upper), model.upper)
    x = [
        scip.addVar(name, types[i], finite(lower[i]), finite(upper[i]), model.q[i])
        for i, name in enumerate(model.variable_names)
    ]

    def quadratic(matrix: sp.coo_array) -> Any:
        entries = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
        return quicksum((v if i == j else 2 * v) * x[i] * x[j] for i, j, v in entries if i <= j)

    A = model.A
    for row, name in enumerate(model.row_names):
        sides = finite(model.row_lower[row]), finite(model.row_upper[row])
        if sides == (None, None):
            continue
        span = slice(A.indptr[row], A.indptr[row + 1])
        terms = zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)
        activity = quicksum(value * x[i] for i, value in terms)
        if row in model.quadratic_rows:
            activity += quadratic(model.quadratic_rows[row])
        scip.addCons(pyscipopt.ExprCons(activity, *sides), name)

    sign = 1 if model.sense == "min" else -1
    epigraphs = []
    for k, part in enumerate(_parts(sign * model.Q)):
        height = scip.addVar(f"epigraph{k}", lb=None, obj=sign)
        scip.addCons(quadratic(part) <= height, f"epigraph{k}")
        epigraphs.append((height, part))
    scip.addObjoffset(model.constant)
    if model.sense == "max":
        scip.setMaximize()
    return ScipModel(scip, x, epigraphs)


def _parts(Q: sp.csr_array) -> Iterator[sp.coo_array]:
    """Each lone square, which SCIP approximates far better apart, and then all the rest."""
    entries = Q.tocoo()
    lone = (entries.row == entries.col) & (np.diff(Q.indptr)[entries.row] == 1)
    for chosen in (*np.flatnonzero(lone)[:, None], np.flatnonzero(~lone)):
        if len(chosen):
            places = entries.row[chosen], entries.col[chosen]
            yield sp.coo_array((entries.data[chosen], places), Q.shape)


def run(task: Task) -> Outcome:
    built = to_scip(task.model)
    scip = built.scip
    scip.setParam("limits/gap", RELATIVE_GAP)
    scip.setParam("limits/absgap", task.absolute_gap)
    # SCIP's own handler prints to standard output, where the answer goes.
    scip.setParam("misc/catchctrlc", False)
    if task.time_limit is not None:
        scip.setParam("limits/time", task.time_limit)
    if task.start is not None:
        _add_start(built, task.start)
    scip.includeEventhdlr(_Watcher(task), "qp01conv", "shows progress and stops on request")
    try:
        scip.optimize()
    except Exception as error:  # PySCIPOpt raises nothing more specific
        raise SolverError(f"SCIP failed: {error}") from None
    if scip.getStatus() not in ENDINGS:
        raise SolverError(f"SCIP stopped with status {scip.getStatus()}")
    best = scip.getBestSol() if scip.getNSols() else None
    point = None if best is None else np.array([best[variable] for variable in built.variables])
    return Outcome(ENDINGS[scip.getStatus()], point, finite(scip.getDualbound()))


def _add_start(built: ScipModel, point: np.ndarray) -> None:
    solution = built.scip.createSol()
    for variable, value in zip(built.variables, point, strict=True):
        solution[variable] = value
    for height, part in built.epigraphs:
        solution[height] = part.data @ (point[part.row] * point[part.col])
    built.scip.addSol(solution)


class _Watcher(pyscipopt.Eventhdlr):
    def __init__(self, task: Task) -> None:
        self.task = task

    def eventinit(self) -> None:
        for event in ("PRESOLVEROUND", "LPEVENT", "NODESOLVED"):
            self.model.catchEvent(getattr(SCIP_EVENTTYPE, event), self)

    def eventexec(self, event: Any) -> None:
        self.task.show("SCIP", self.model.getDualbound(), self.model.getPrimalbound())
        if self.task.monitor.interrupted:
            self.model.interruptSolve()
