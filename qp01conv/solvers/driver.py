"""The steps of `solve` that are the same for every solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from qp01conv.errors import InfeasibleError, SolverError, UsageError
from qp01conv.interrupts import stop_on_interrupt
from qp01conv.model import Model
from qp01conv.monitor import Monitor
from qp01conv.reformulation.options import Options
from qp01conv.reformulation.pipeline import reformulate
from qp01conv.reformulation.result import Reformulation
from qp01conv.solvers import optimality
from qp01conv.solvers.licences import explain_size_limit
from qp01conv.solvers.scip_binary import is_free_choice
from qp01conv.solvers.solution import Solution, describe_point
from qp01conv.solvers.task import SOLVER_INFINITY, Outcome, SizeLimitError, Task, finite

Adapter = Callable[[Task], Outcome]


@dataclass(frozen=True)
class Solver:
    title: str
    form: str = "factored"
    linear_only: bool = False


# Gurobi and Xpress are no slower on the expanded form, and their free licences have few columns.
SOLVERS = {
    "scip": Solver("SCIP"),
    "cplex": Solver("CPLEX"),
    "gurobi": Solver("Gurobi", form="expanded"),
    "xpress": Solver("Xpress", form="expanded"),
    "highs": Solver("HiGHS", linear_only=True),
}
# A solver measures its gap on points that are feasible only within its tolerances.
SOLVER_SLACK = 100
MESSAGES = {
    "optimal": "{} proved the optimum",
    "time_limit": "{} reached the time limit",
    "interrupted": "stopped by Ctrl-C",
    "infeasible": "{} found that no point satisfies the rows, bounds and types",
    "unbounded": "{} found that the objective improves without limit",
}


def options_for(solver: str = "scip", **keywords: Any) -> Options:
    """The options given, and for the rest what suits `solve` with this solver."""
    defaults = {"form": _look_up(solver).form, "break_symmetry": keywords.get("method") != "none"}
    return Options.from_keywords(**{**defaults, **keywords})


def solve(
    model: Model,
    options: Options,
    solver: str = "scip",
    solve_time_limit: float | None = None,
    monitor: Monitor | None = None,
    on_converted: Callable[[Reformulation], None] | None = None,
) -> Solution:
    """A solver that is missing or fails gives the status "failed", with the best point known."""
    options = _fit(options, _look_up(solver))
    time_limit = _check_time_limit(solve_time_limit)
    monitor = monitor or Monitor()
    adapter = _load(solver)
    if isinstance(adapter, SolverError):
        # Nobody should wait for multipliers only to learn that.
        options = replace(options, time_limit=min(options.time_limit, 1.0))
    with stop_on_interrupt(monitor):
        try:
            result = reformulate(model, options, monitor)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        if on_converted:
            on_converted(result)
        if isinstance(adapter, SolverError):
            return _answer(result, "failed", str(adapter))
        if result.best_value is not None and optimality.proves(
            model, result.bound, result.best_value
        ):
            return _answer(result, "optimal", "the bound proved the optimum, with no branching")
        if monitor.interrupted:
            return _answer(result, "interrupted", MESSAGES["interrupted"])
        task = _task(result, monitor, time_limit, options)
        title = SOLVERS[solver].title
        try:
            return _interpret(result, _run(adapter, task), title)
        except SizeLimitError:
            return _answer(result, "failed", explain_size_limit(solver, title, result, options))
        except SolverError as error:
            return _answer(result, "failed", str(error))


def _look_up(solver: str) -> Solver:
    if solver not in SOLVERS:
        raise UsageError(f"solver is {solver!r}; expected one of {', '.join(SOLVERS)}")
    return SOLVERS[solver]


def _fit(options: Options, solver: Solver) -> Options:
    if not solver.linear_only or options.method in ("linear", "none"):
        return options
    if options.method != "auto" or options.chooses_inequalities:
        raise UsageError(f"{solver.title} solves no MIQP, so it needs the method linear")
    return replace(options, method="linear")


def _check_time_limit(seconds: float | None) -> float | None:
    if seconds is None:
        return None
    if not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise UsageError(f"solve_time_limit is {seconds!r}; expected seconds, 0 or more")
    return float(seconds) if float(seconds) < SOLVER_INFINITY else None


def _load(solver: str) -> Adapter | SolverError:
    try:
        return import_module(f"qp01conv.solvers.{solver}").run
    except ImportError as error:
        package = "pyscipopt" if solver == "scip" else f"'qp01conv[{solver}]'"
        title = SOLVERS[solver].title
        return SolverError(f"{title} is not installed ({error}); pip install {package}")


def _task(
    result: Reformulation, monitor: Monitor, time_limit: float | None, options: Options
) -> Task:
    """Solvers have absolute tolerances, so a tiny objective is scaled up, by a power of two."""
    model = result.model
    largest = max(abs(model.Q.data).max(initial=0), abs(model.q).max(initial=0))
    scale = 2.0 ** (7 - math.frexp(largest)[1]) if 1e-100 < largest < 1 else 1.0
    if scale != 1:
        model = model.replace(Q=scale * model.Q, q=scale * model.q, constant=scale * model.constant)
    return Task(
        model,
        monitor,
        start=None if result.best_point is None else result.lift(result.best_point),
        time_limit=time_limit,
        threads=options.threads,
        absolute_gap=scale * optimality.absolute_gap(result.original),
        convexified=result.method != "none",
        scale=scale,
        source=result if is_free_choice(options) else None,
    )


def _run(adapter: Adapter, task: Task) -> Outcome:
    outcome = adapter(task)
    if outcome.ending != "no_optimum":
        return replace(outcome, bound=task.unscaled(outcome.bound))
    if task.start is not None:
        return Outcome("unbounded")
    # Any feasible point tells unbounded from infeasible.
    probe = adapter(replace(task, model=task.model.replace(Q=None, q=0 * task.model.q)))
    if probe.ending == "optimal":
        return Outcome("unbounded", probe.point)
    return Outcome("infeasible" if probe.ending == "no_optimum" else probe.ending, probe.point)


def _interpret(result: Reformulation, outcome: Outcome, title: str) -> Solution:
    """Believe the solver only as far as the original model bears it out."""
    original, ending = result.original, outcome.ending
    point = None if outcome.point is None else result.restore(outcome.point)
    if point is not None and (violation := original.violation(point)):
        if ending == "optimal":
            raise SolverError(f"{title}'s point is not feasible in the original: {violation}")
        point = None
    if ending == "infeasible" and result.best_point is not None:
        raise SolverError(f"{title} reported no feasible point, although one is known")
    bound = outcome.bound
    if ending == "optimal" and bound is None and point is not None:
        bound = original.objective(point)
    answer = _answer(result, ending, MESSAGES[ending].format(title), point, bound)
    if ending == "optimal" and not _closed(original, answer):
        message = f"{title} stopped as if optimal, but its tolerances leave a gap in the original"
        return replace(answer, status="feasible", message=message)
    return answer


def _closed(model: Model, answer: Solution) -> bool:
    if answer.bound is None or answer.objective is None:
        return False
    return optimality.proves(model, answer.bound, answer.objective, SOLVER_SLACK)


def _answer(
    result: Reformulation,
    status: str,
    message: str,
    point: np.ndarray | None = None,
    bound: float | None = None,
) -> Solution:
    """The better of the solver's point and ours, and the tighter of the two bounds."""
    model = result.original
    better, tighter = (min, max) if model.sense == "min" else (max, min)
    points = [x for x in (point, result.best_point) if x is not None]
    bounds = [b for b in (bound, finite(result.bound)) if b is not None]
    has_bound = bounds and status not in ("infeasible", "unbounded")
    return describe_point(
        model,
        better(points, key=model.objective) if points else None,
        optimality.sharpen(model, tighter(bounds)) if has_bound else None,
        status,
        message,
    )
