"""The way of a model through `solve`.

1. `prepare_solve` presolves it, and has `planning/for_solve.py` make the plan: the main attempts
   in order, and those beside them.
2. A `Run` holds the best point, the bound and the limits.
3. The `Schedule` gives the attempts turns. Each is our tree, annealing, or an outside solver, for
   which the attempt may first convert the model. The run ends on a proof, at a limit, or when no
   attempt can get further.
4. Each point is taken back through presolve and checked against the original model, and the best
   one is the answer.
5. If the model is infeasible, `conflict.py` looks for the rows that make it so.
"""

import math
import os
import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from qp01conv.errors import InfeasibleError, warn
from qp01conv.formats.checkpoint import read_checkpoint
from qp01conv.formats.reduction_record import as_recorded
from qp01conv.model import Model, with_helpers_set
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.for_ranking import prepare_ranking
from qp01conv.planning.for_solve import Request
from qp01conv.planning.plan import OURS
from qp01conv.planning.prepare import prepare_solve
from qp01conv.runtime.interrupts import stop_on_interrupt
from qp01conv.runtime.monitor import Monitor
from qp01conv.solvers import catalogue
from qp01conv.solvers.licences import installed_licences
from qp01conv.solving.conflict import with_conflict
from qp01conv.solving.controls import RUN_KEYWORDS, Controls
from qp01conv.solving.limits import Limits
from qp01conv.solving.progress import Caller
from qp01conv.solving.run import RouteCallback, Run
from qp01conv.solving.schedule import Schedule
from qp01conv.solving.solution import RankedPoint, Solution, point_of
from qp01conv.solving.start import start_point

# Completing a partial start needs only a feasible point, so its solve is short and rough.
_COMPLETION_SECONDS = 5.0
_COMPLETION_GAP = 0.1


def options_for(solver: str = "scip", **keywords: Any) -> Options:
    """The options given, and for the rest what suits `solve` with this solver."""
    may_change_model = keywords.get("method") != "none"
    defaults = {
        "form": catalogue.look_up(solver).form,
        "break_symmetry": may_change_model,
        "reduce": may_change_model,
    }
    return Options.from_keywords(RUN_KEYWORDS, **(defaults | keywords))


def request_for(solver: str, controls: Controls) -> Request:
    return Request(
        solver,
        licences=installed_licences()
        if solver == "auto" and not controls.flag_for_the_tree
        else (),
        has_parameters=bool(controls.set),
        flag_for_the_tree=controls.flag_for_the_tree,
        wants_proof=bool(controls.proof),
        seconds=controls.seconds_left,
    )


def solve(
    model: Model,
    options: Options,
    solver: str = "scip",
    solve_time_limit: float | None = None,
    monitor: Monitor | None = None,
    on_route: RouteCallback = lambda *_: None,
    **keywords: Any,
) -> Solution:
    """The keywords are those of Controls. A solver that is missing or fails gives the status
    "failed", with any point that is known by then."""
    controls = Controls(solve_time_limit, **keywords)
    catalogue.fitted(options, solver)  # which refuses a method that the solver cannot take
    monitor = monitor or Monitor()
    with stop_on_interrupt(monitor):
        try:
            catalogue.check(solver, controls.set)
            seconds_for_start = settings.SHARE_FOR_PREPARING * controls.seconds_left
            start = start_for(model, controls.start, seconds_for_start)
            solution = _plan_and_run(model, options, solver, controls, monitor, start, on_route)
            if solution.status == "infeasible":
                solution = with_conflict(solution, model, solver, controls, monitor, _plan_and_run)
        except catalogue.MissingSolverError as error:
            solution = Solution("failed", str(error), nodes=0, solver=solver)
    if controls.solutions == 1 and solution.objective is not None:
        solution = replace(solution, solutions=[RankedPoint.of(solution)])
    return replace(solution, seconds=round(time.monotonic() - controls.started, 3))


def _plan_and_run(
    model: Model,
    options: Options,
    solver: str,
    controls: Controls,
    monitor: Monitor,
    start: np.ndarray | None = None,
    on_route: RouteCallback = lambda *_: None,
) -> Solution:
    checkpoint = None
    if controls.checkpoint and os.path.exists(controls.checkpoint):
        checkpoint = read_checkpoint(os.fspath(controls.checkpoint), model)
        model = as_recorded(model, checkpoint.presolve)
        start = None if start is None else with_helpers_set(model, start)
    caller = Caller(controls.callback, model, controls.started) if controls.callback else None
    limits = Limits(controls, monitor, caller)
    saved_presolve = checkpoint.presolve if checkpoint else None
    request = request_for(solver, controls)
    try:
        if controls.solutions and controls.wants_several:
            count = int(controls.solutions)
            prepared = prepare_ranking(model, options, request, count, limits.are_reached)
        else:
            prepared = prepare_solve(model, options, request, limits.are_reached, saved_presolve)
    except InfeasibleError as error:
        if controls.proof:
            warn(f"no proof was written, since the run ended before its search: {error}")
        solution = Solution("infeasible", str(error), nodes=0, solver=OURS)
    else:
        run = Run(prepared, limits, on_route, checkpoint, _plan_and_run)
        run.offer_original(start)
        solution = carry_out(run)
    if caller:
        caller.finish(solution)
    return solution


def carry_out(run: Run) -> Solution:
    with closing(run):
        with closing(Schedule(run)) as schedule:
            schedule.run_to_the_end()
        return run.answer()


def start_for(model: Model, given: Any, seconds: float = math.inf) -> np.ndarray | None:
    """The user's start as a feasible point. A partial start is completed by a short solve."""

    def complete(rest: Model) -> np.ndarray | None:
        controls = Controls(total_time_limit=min(seconds, _COMPLETION_SECONDS), gap=_COMPLETION_GAP)
        found = _plan_and_run(rest, options_for(), "scip", controls, Monitor())
        if found.status == "infeasible":
            raise InfeasibleError(found.message)
        return point_of(found, model)

    return start_point(model, given, complete)
