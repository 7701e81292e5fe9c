"""The steps of `solve` that are the same for every solver."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from numbers import Real
from typing import Any

from qp01conv.errors import InfeasibleError, SolverError, UsageError
from qp01conv.formats.checkpoint import read_checkpoint
from qp01conv.formats.files import is_stream
from qp01conv.interrupts import stop_on_interrupt
from qp01conv.model import Model
from qp01conv.monitor import Monitor
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved, presolve, replay
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.pipeline import convexify, in_original_terms
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers import mixed
from qp01conv.solvers.findings import Findings
from qp01conv.solvers.inside import TreeSettings, solve_by_tree
from qp01conv.solvers.licences import explain_size_limit
from qp01conv.solvers.outside import Adapter, OutsideSolve, unchanged
from qp01conv.solvers.solution import MESSAGES, Solution
from qp01conv.solvers.task import SOLVER_INFINITY, SizeLimitError, Task
from qp01conv.tree.node import Node
from qp01conv.tree.problem import LARGEST, BinaryProblem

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


def options_for(solver: str = "scip", **keywords: Any) -> Options:
    """The options given, and for the rest what suits `solve` with this solver."""
    may_change = keywords.get("method") != "none"
    defaults = {"form": _look_up(solver).form, "break_symmetry": may_change, "reduce": may_change}
    return Options.from_keywords(**{**defaults, **keywords})


def solve(
    model: Model,
    options: Options,
    solver: str = "scip",
    solve_time_limit: float | None = None,
    monitor: Monitor | None = None,
    on_route: RouteCallback = lambda *_: None,
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> Solution:
    """A solver that is missing or fails gives the status "failed", with the best point known."""
    options, seconds = _fit(options, _look_up(solver)), _check_time_limit(solve_time_limit)
    path = None if checkpoint is None else os.fspath(checkpoint)
    if path is not None and (not path or is_stream(path)):
        raise UsageError(f"checkpoint is {path!r}; expected the name of a regular file")
    tree = TreeSettings(math.inf if seconds is None else seconds, path, scheduler)
    run = _Run(options, solver, seconds, tree, monitor or Monitor(), on_route)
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
    tree: TreeSettings
    monitor: Monitor
    on_route: RouteCallback

    def solve(self, model: Model) -> Solution:
        """Presolve once, and then either search a tree or build a model for the solver."""
        options, started = self.options, time.monotonic()
        saved = None
        if self.tree.checkpoint and os.path.exists(self.tree.checkpoint):
            saved = read_checkpoint(self.tree.checkpoint, model)
            presolved = replay(model, saved.presolve)
        elif options.method == "none":  # an objective is judged alike wherever it is written
            presolved = Presolved(model).then(ObjectiveRow.find(model))
            presolved = presolved.then(ConditionRows.find(presolved.model))
        else:  # the two routes break symmetry in different ways
            presolved = presolve(model, replace(options, break_symmetry=False))
        standard = StandardForm.of(presolved.model)
        problem = self._problem_for_tree(standard)
        if problem is None:
            if symmetry := BrokenSymmetry.find(presolved.model, options):
                presolved, standard = presolved.then(symmetry), StandardForm.of(symmetry.after)
            return self._by_solver(Findings(presolved, standard), started)
        symmetry = None
        if options.break_symmetry and not saved:
            symmetry = BrokenSymmetry.within(presolved.model, spare_rows=0)
        self.on_route(presolved.then(symmetry), None)
        start, findings = saved or Node.root(problem, symmetry), Findings(presolved, standard)
        return solve_by_tree(findings, problem, start, options, self.tree, self.monitor)

    def _problem_for_tree(self, standard: StandardForm) -> BinaryProblem | None:
        is_allowed = self.solver == "scip" and self.options.leaves_bounds_to_us
        problem = BinaryProblem.of(standard) if is_allowed else None
        if not (self.tree.checkpoint or self.tree.scheduler):
            return problem if problem and problem.suits_tree else None
        if not (problem and problem.fits_tree):
            raise UsageError(
                f"--{'checkpoint' if self.tree.checkpoint else 'scheduler'} belongs to the "
                f"built-in tree, which takes an all-binary model of up to {LARGEST:,} free "
                "variables, with no other solver or method named"
            )
        return problem

    def _by_solver(self, findings: Findings, started: float) -> Solution:
        options, presolved, adapter = self.options, findings.presolved, _load(self.solver)
        title = SOLVERS[self.solver].title
        if self.solver == "scip" and options.leaves_bounds_to_us and mixed.suits(findings.standard):
            options, adapter, title = replace(options, form="expanded"), mixed.run, "the tree"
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
            return findings.answer("optimal", MESSAGES["optimal"])
        if self.monitor.interrupted:
            return findings.answer("interrupted", MESSAGES["interrupted"])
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
