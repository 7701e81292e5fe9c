"""The steps of `solve` that are the same for every solver."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qp01conv.errors import InfeasibleError, SolverError, UsageError
from qp01conv.formats.checkpoint import read_checkpoint
from qp01conv.model import Model, labels_of
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved, presolve, replay
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.pipeline import convexify, in_original_terms
from qp01conv.reformulation.result import Conversion
from qp01conv.runtime.interrupts import stop_on_interrupt
from qp01conv.runtime.monitor import Monitor
from qp01conv.solvers import catalogue, mixed
from qp01conv.solvers.catalogue import SOLVERS
from qp01conv.solvers.controls import RUN_KEYWORDS, Controls, Stopper
from qp01conv.solvers.findings import Findings
from qp01conv.solvers.inside import solve_by_tree
from qp01conv.solvers.licences import explain_size_limit
from qp01conv.solvers.outside import OutsideSolve, unchanged
from qp01conv.solvers.solution import MESSAGES, Solution
from qp01conv.solvers.start import start_point
from qp01conv.solvers.task import SizeLimitError, Task
from qp01conv.tree.node import Node
from qp01conv.tree.problem import LARGEST, BinaryProblem

# Told how the model is to be solved: with the conversion, or with None for the tree.
RouteCallback = Callable[[Presolved, Conversion | None], None]

_SHARE_FOR_MULTIPLIERS = 1 / 3  # of a total limit; building and the solver need the rest
_COMPLETION_SECONDS, _COMPLETION_GAP = 5.0, 0.1  # it is only a start


def options_for(solver: str = "scip", **keywords: Any) -> Options:
    """The options given, and for the rest what suits `solve` with this solver."""
    may_change, form = keywords.get("method") != "none", catalogue.look_up(solver).form
    defaults = {"form": form, "break_symmetry": may_change, "reduce": may_change}
    return Options.from_keywords(RUN_KEYWORDS, **{**defaults, **keywords})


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
    options, controls = catalogue.fitted(options, solver), Controls(solve_time_limit, **keywords)
    run = _Run(options, solver, controls, monitor or Monitor(), on_route)
    run.monitor.needs_model = False
    stopper = Stopper(controls, run.monitor)
    with stop_on_interrupt(run.monitor), stopper.watching():
        try:
            catalogue.check(solver, controls.set)
            start = start_for(model, controls.start, _SHARE_FOR_MULTIPLIERS * controls.seconds_left)
            solution = stopper.explained(run.solve(model, start))
        except InfeasibleError as error:
            solution = Solution("infeasible", str(error))
        except catalogue.MissingSolverError as error:
            solution = Solution("failed", str(error))
    seconds = round(time.monotonic() - controls.started, 3)
    return replace(solution, seconds=seconds, nodes=run.monitor.nodes, solver=run.solver)


def start_for(model: Model, given: Any, seconds: float = math.inf) -> np.ndarray | None:
    """The user's start as a feasible point. A short solve completes a partial one."""

    def complete(rest: Model) -> np.ndarray | None:
        limit = min(seconds, _COMPLETION_SECONDS)
        found = solve(rest, options_for(), total_time_limit=limit, gap=_COMPLETION_GAP)
        if found.status == "infeasible":
            raise InfeasibleError(found.message)
        if not found.values:
            return None
        point = np.array([found.values[name] for name in model.variable_names])
        return point.clip(min=0) if labels_of(model).are_spins else point

    return start_point(model, given, complete)


@dataclass
class _Run:
    options: Options
    solver: str  # becomes "tree" where ours does the work
    controls: Controls
    monitor: Monitor
    on_route: RouteCallback

    def solve(self, model: Model, start: np.ndarray | None) -> Solution:
        """Presolve once, and then either search a tree or build a model for the solver."""
        options, path, saved = self.options, self.controls.checkpoint, None
        if path and os.path.exists(path):
            saved = read_checkpoint(os.fspath(path), model)
            presolved = replay(model, saved.presolve)
        elif options.method == "none":  # an objective is judged alike wherever it is written
            presolved = Presolved(model).then(ObjectiveRow.find(model))
            presolved = presolved.then(ConditionRows.find(presolved.model))
        else:  # the two routes break symmetry in different ways
            presolved = presolve(model, replace(options, break_symmetry=False))
        unscaled, presolved = presolved, presolved.scaled()
        standard = StandardForm.of(presolved.model)
        problem = self._problem_for_tree(standard)
        if problem is None and (symmetry := BrokenSymmetry.find(unscaled.model, options)):
            presolved = unscaled.then(symmetry).scaled()
            standard = StandardForm.of(presolved.model)
        findings = Findings(presolved, standard)
        findings.offer(None if start is None else presolved.forward(start))
        if problem is None:
            return self._by_solver(findings)
        symmetry, self.solver = None, "tree"
        if options.break_symmetry and not saved:
            symmetry = BrokenSymmetry.within(presolved.model, spare_rows=0)
        self.on_route(presolved.then(symmetry), None)
        first = saved or Node.root(problem, symmetry)
        return solve_by_tree(findings, problem, first, options, self.controls, self.monitor)

    @property
    def _may_use_a_tree(self) -> bool:
        return self.solver == "scip" and self.options.leaves_bounds_to_us and not self.controls.set

    def _problem_for_tree(self, standard: StandardForm) -> BinaryProblem | None:
        problem = BinaryProblem.of(standard) if self._may_use_a_tree else None
        if not (self.controls.checkpoint or self.controls.scheduler):
            return problem if problem and problem.suits_tree else None
        if not (problem and problem.fits_tree):
            flag = "--checkpoint" if self.controls.checkpoint else "--scheduler"
            raise UsageError(
                f"{flag} belongs to the built-in tree, which takes an all-binary model of up to "
                f"{LARGEST:,} free variables, with no other solver, method or parameter named"
            )
        return problem

    def _by_solver(self, findings: Findings) -> Solution:
        options, presolved, controls = self.options, findings.presolved, self.controls
        solver, title, started = self.solver, SOLVERS[self.solver].title, time.monotonic()
        if self._may_use_a_tree and mixed.suits(findings.standard):
            options, self.solver, title = replace(options, form="expanded"), "tree", "the tree"
        adapter = mixed.run if self.solver == "tree" else catalogue.adapter(solver)
        deadline = started + min(options.time_limit, _SHARE_FOR_MULTIPLIERS * controls.seconds_left)
        if options.method == "none":
            convex = unchanged(presolved.model, findings)
        else:
            convex = convexify(presolved.model, options, deadline, self.monitor, findings.point)
        if not self.monitor.interrupted:
            seconds = time.monotonic() - started
            self.on_route(presolved, in_original_terms(presolved, convex, seconds))
        findings.offer(convex.best_point)
        findings.raise_bound(convex.bound)
        if findings.is_proved:
            return findings.answer("optimal", MESSAGES["optimal"])
        figures = map(findings.standard.precision.value, (findings.bound, findings.cost))
        self.monitor.show(f"starting {title}", *(x if math.isfinite(x) else None for x in figures))
        if self.monitor.interrupted:
            return findings.answer("interrupted", MESSAGES["interrupted"])
        settings = Task(
            convex.model,
            self.monitor,
            time_limit=controls.search_seconds,
            threads=options.threads,
            convexified=options.method != "none",
            parameters=controls.set or {},
            verbose=controls.verbose,
        )
        try:
            return OutsideSolve(findings, adapter, title, settings).run(convex)
        except SizeLimitError:
            reason = explain_size_limit(solver, title, presolved.original, convex.model, options)
            return findings.answer("failed", reason)
        except SolverError as error:
            return findings.answer("failed", str(error))
