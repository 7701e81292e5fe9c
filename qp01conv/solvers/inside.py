"""Solve an all-binary model with our own tree."""

import math
import multiprocessing
import os
import time
from contextlib import AbstractContextManager, nullcontext

from qp01conv.errors import InfeasibleError, SolverError
from qp01conv.formats.checkpoint import Checkpoint
from qp01conv.heuristics.first_point import first_point
from qp01conv.options import Options
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.runtime.workers import CAN_FORK, Workers, cluster_workers, local_workers
from qp01conv.solvers.controls import Controls
from qp01conv.solvers.findings import Findings
from qp01conv.solvers.saving import Saver, restored_nodes
from qp01conv.solvers.solution import MESSAGES, Solution
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.problem import BinaryProblem
from qp01conv.tree.search import Search


def solve_by_tree(
    findings: Findings,
    problem: BinaryProblem,
    start: Node | Checkpoint,
    options: Options,
    controls: Controls,
    monitor: Monitor,
) -> Solution:
    incumbent, deadline = Incumbent(problem), time.monotonic() + options.time_limit
    if isinstance(start, Node):
        search = Search(incumbent, [start], monitor)
    else:
        nodes = restored_nodes(start, findings.presolved, incumbent, options.break_symmetry)
        search = Search(incumbent, nodes, monitor, start.searched)
    if findings.point is not None:
        incumbent.offer(findings.point[problem.columns])
    path, failure = controls.checkpoint, None
    saver = Saver(os.fspath(path), findings.presolved) if path else None
    if saver:
        search.on_change = saver.now_and_then
        saver.save(search)
    with _workers(options, controls.scheduler) as pool, borrowed_threads():
        if isinstance(start, Node) or incumbent.point is None:
            point = first_point(problem.model, deadline, monitor)
            if point is not None:
                incumbent.offer(point)
        seconds = math.inf if controls.solve_time_limit is None else controls.solve_time_limit
        try:
            search.run(deadline, seconds, pool)
        except SolverError as error:
            failure = str(error)
    if saver:
        saver.save(search)
    return _answer(findings, search, failure, monitor)


def _workers(options: Options, scheduler: str | None) -> AbstractContextManager[Workers | None]:
    if scheduler:
        return cluster_workers(scheduler, "use --checkpoint to resume such a search")
    if (options.threads or 1) == 1 or multiprocessing.current_process().daemon:
        return nullcontext()
    # Unlike a spawned process, a forked one does not run the caller's script again.
    return local_workers(options.threads or 1, "fork" if CAN_FORK else "spawn")


def _answer(findings: Findings, search: Search, failure: str | None, monitor: Monitor) -> Solution:
    incumbent, is_complete = search.incumbent, not search.nodes
    if incumbent.point is not None:
        findings.offer(incumbent.problem.whole_point(incumbent.point))
    elif is_complete and search.bound >= incumbent.cutoff:
        raise InfeasibleError("infeasible: no 0-1 point satisfies all the rows")
    findings.raise_bound(search.bound)
    if findings.is_proved:
        by_search = f"the search proved the optimum in {search.count:,} nodes"
        return findings.answer("optimal", by_search if search.count > 1 else MESSAGES["optimal"])
    if failure:
        return findings.answer("failed", failure)
    if is_complete:
        status = "failed" if findings.point is None else "feasible"
        return findings.answer(status, "there is no proof; rounding errors leave a gap")
    ending = "interrupted" if monitor.interrupted else "time_limit"
    return findings.answer(ending, MESSAGES[ending].format("the search"))
