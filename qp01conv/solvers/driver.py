"""The steps of `solve` that are the same for every solver."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from numbers import Real
from typing import Any

from qp01conv.errors import InfeasibleError, SolverError, UsageError
from qp01conv.heuristics.first_point import first_point
from qp01conv.interrupts import stop_on_interrupt
from qp01conv.model import Model
from qp01conv.monitor import Monitor
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved, presolve
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.reformulation.pipeline import convexify, in_original_terms
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers.findings import Findings
from qp01conv.solvers.licences import explain_size_limit
from qp01conv.solvers.outside import MESSAGES, Adapter, OutsideSolve, unchanged
from qp01conv.solvers.solution import Solution
from qp01conv.solvers.task import SOLVER_INFINITY, SizeLimitError, Task
from qp01conv.threads import blas_threads
from qp01conv.tree.node import Incumbent
from qp01conv.tree.problem import BinaryProblem
from qp01conv.tree.search import search

# Told how the model is to be solved: with the conversion, or with None for the tree.
RouteCallback = Callable[[Presolved, Conversion | None], None]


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
_NO_BRANCHING = "the bound proved the optimum, with no branching"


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
    on_route: RouteCallback = lambda *_: None,
) -> Solution:
    """A solver that is missing or fails gives the status "failed", with the best point known."""
    options = _fit(options, _look_up(solver))
    run = _Run(options, solver, _check_time_limit(solve_time_limit), monitor or Monitor(), on_route)
    with stop_on_interrupt(run.monitor):
        try:
            return run.solve(model)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))


@dataclass
class _Run:
    options: Options
    solver: str
    time_limit: float | None  # for the search, which follows the root or the conversion
    monitor: Monitor
    on_route: RouteCallback

    def solve(self, model: Model) -> Solution:
        """Presolve once, and then either search a tree or build a model for the solver."""
        options, started = self.options, time.monotonic()
        presolved = presolve(model, options)
        if options.method == "none":  # an objective is judged alike wherever it is written
            presolved = presolved.then(ObjectiveRow.find(model))
        findings = Findings(presolved, StandardForm.of(presolved.model))
        if self.solver == "scip" and options.leaves_bounds_to_us:
            problem = BinaryProblem.of(findings.standard)
            if problem is not None and problem.suits_tree:
                self.on_route(presolved, None)
                return self._by_tree(findings, problem, started + options.time_limit)
        return self._by_solver(findings, started)

    def _by_tree(self, findings: Findings, problem: BinaryProblem, deadline: float) -> Solution:
        incumbent = Incumbent(problem)
        with blas_threads(problem.model.num_variables, self.options.threads):
            if (point := first_point(problem.model, deadline, self.monitor)) is not None:
                incumbent.offer(point)
            searched = search(incumbent, deadline, self.time_limit, self.monitor)
        if incumbent.point is None and searched.is_complete:
            raise InfeasibleError("infeasible: no 0-1 point satisfies all the rows")
        if incumbent.point is not None:
            findings.offer(problem.whole_point(incumbent.point))
        findings.raise_bound(min(searched.bound, incumbent.cost))
        if findings.is_proved:
            by_search = f"the search proved the optimum in {searched.nodes:,} nodes"
            return findings.answer("optimal", by_search if searched.nodes > 1 else _NO_BRANCHING)
        if searched.is_complete:
            status = "failed" if findings.point is None else "feasible"
            return findings.answer(status, "there is no proof; rounding errors leave a gap")
        ending = "interrupted" if self.monitor.interrupted else "time_limit"
        return findings.answer(ending, MESSAGES[ending].format("the search"))

    def _by_solver(self, findings: Findings, started: float) -> Solution:
        options, presolved, adapter = self.options, findings.presolved, _load(self.solver)
        # Nobody should wait for multipliers only to learn that the solver is missing.
        seconds = min(options.time_limit, 1.0 if isinstance(adapter, SolverError) else math.inf)
        if options.method == "none":
            convex = unchanged(presolved.model, findings)
        else:
            convex = convexify(presolved.model, options, started + seconds, self.monitor)
        self.on_route(presolved, in_original_terms(presolved, convex, time.monotonic() - started))
        findings.offer(convex.best_point)
        findings.raise_bound(convex.bound)
        if isinstance(adapter, SolverError):
            return findings.answer("failed", str(adapter))
        if findings.is_proved:
            return findings.answer("optimal", _NO_BRANCHING)
        if self.monitor.interrupted:
            return findings.answer("interrupted", MESSAGES["interrupted"])
        title = SOLVERS[self.solver].title
        settings = Task(
            convex.model,
            self.monitor,
            time_limit=self.time_limit,
            threads=options.threads,
            convexified=options.method != "none",
        )
        try:
            return OutsideSolve(findings, adapter, title, settings).run(convex)
        except SizeLimitError:
            reason = explain_size_limit(
                self.solver, title, presolved.original, convex.model, options
            )
            return findings.answer("failed", reason)
        except SolverError as error:
            return findings.answer("failed", str(error))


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
