"""The steps of `solve` that are the same for every solver."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from qp01conv import strategy
from qp01conv.analysis.choices import Choices
from qp01conv.conversion.pipeline import convexify, in_original_terms
from qp01conv.errors import InfeasibleError, SolverError, UsageError, warn
from qp01conv.formats.checkpoint import Checkpoint, read_checkpoint
from qp01conv.heuristics.first_point import first_point
from qp01conv.model import Model, labels_of
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved, presolve, replay
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.scaling import Scaling
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.result import Conversion, ConvexModel
from qp01conv.runtime.interrupts import stop_on_interrupt
from qp01conv.runtime.monitor import Monitor
from qp01conv.search.node import Node
from qp01conv.solvers import catalogue
from qp01conv.solvers.catalogue import SOLVERS
from qp01conv.solvers.controls import RUN_KEYWORDS, Controls, Stopper
from qp01conv.solvers.findings import Findings
from qp01conv.solvers.inside import InsideSolve
from qp01conv.solvers.licences import explain_size_limit
from qp01conv.solvers.outside import OutsideSolve, unchanged
from qp01conv.solvers.solution import MESSAGES, Solution
from qp01conv.solvers.start import start_point
from qp01conv.solvers.task import SizeLimitError, Task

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


def _problem_with_floor(findings: Findings) -> Problem:
    """The findings get the sum of its terms' least values as their first bound."""
    problem = Problem.of(findings.standard)
    if problem.is_binary:
        findings.raise_bound(Choices.of(problem.model).floor())
    return problem


@dataclass
class _Run:
    options: Options
    solver: str  # becomes "tree" where ours does the work
    controls: Controls
    monitor: Monitor
    on_route: RouteCallback

    def solve(self, model: Model, start: np.ndarray | None) -> Solution:
        """Presolve once, and then follow the plan: search, or build a model for the solver."""
        options, path, saved = self.options, self.controls.checkpoint, None
        if path and os.path.exists(path):
            saved = read_checkpoint(os.fspath(path), model)
            presolved = replay(model, saved.presolve)
        elif options.method == "none":  # an objective is judged alike wherever it is written
            presolved = Presolved(model).then(ObjectiveRow.find(model))
            presolved = presolved.then(ConditionRows.find(presolved.model))
        else:  # the two routes break symmetry in different ways
            presolved = presolve(model, replace(options, break_symmetry=False))
        findings = Findings.of(presolved, start)
        if self.monitor.interrupted:
            return findings.answer("interrupted", MESSAGES["interrupted"])
        problem = _problem_with_floor(findings)
        plan = self._plan(findings.presolved, problem)
        if plan.first and (answer := self._by_trial(findings, problem, plan.first)):
            return answer
        if plan.stages:
            started = time.monotonic()
            if answer := self._by_search(findings, problem, plan, saved):
                return answer
            self._charge(started)
        elif symmetry := BrokenSymmetry.find(presolved.model, options):
            findings = Findings.of(presolved.then(symmetry), start)
            _problem_with_floor(findings)
        return self._by_solver(findings)

    def _charge(self, started: float) -> None:
        """The next attempt gets what is left of the time for solving."""
        if (limit := self.controls.solve_time_limit) is not None:
            left = max(0.0, limit - (time.monotonic() - started))
            self.controls = replace(self.controls, solve_time_limit=left)

    def _by_trial(
        self, findings: Findings, problem: Problem, trial: strategy.SolverTrial
    ) -> Solution | None:
        """None if it proves no optimum. Its point is kept."""
        presolved, started = findings.presolved, time.monotonic()
        if problem.is_binary and not presolved.step(IntegerBits):  # in case the trial is stopped
            point = first_point(problem.model, math.inf, self.monitor)
            findings.offer(None if point is None else problem.whole_point(point))
        steps = takewhile(lambda step: not isinstance(step, IntegerBits | Scaling), presolved.steps)
        start = None if findings.point is None else presolved.back(findings.point)
        own = Findings.of(Presolved(presolved.original, tuple(steps)), start)
        title = SOLVERS[trial.solver].title if trial.solver in SOLVERS else trial.solver
        convex, seconds = unchanged(own.presolved.model, own), self.controls.search_seconds
        task = Task(convex.model, self.monitor, None, seconds, trial.nodes, convexified=False)
        with suppress(SolverError):
            answer = OutsideSolve(own, catalogue.adapter(trial.solver), title, task).run(convex)
            if answer.status == "optimal":
                self.solver = trial.solver
                return answer
        if own.point is not None:
            findings.offer(presolved.forward(own.presolved.back(own.point)))
        self._charge(started)
        return self._early_answer(findings)

    def _plan(self, presolved: Presolved, problem: Problem) -> strategy.SearchPlan:
        controls = self.controls
        flag = "--checkpoint" if controls.checkpoint else controls.scheduler and "--scheduler"
        plan = strategy.SearchPlan("another solver, or a parameter of one, is named")
        if self.solver == "scip" and not controls.set:
            plan = (
                strategy.for_search(problem, self.options, must_search=True)
                if flag
                else strategy.for_solve(presolved, problem, self.options)
            )
        if flag and not plan.stages:
            raise UsageError(
                f"{flag} belongs to the built-in tree, which is not used: {plan.reason}"
            )
        return plan

    def _by_search(
        self,
        findings: Findings,
        problem: Problem,
        plan: strategy.SearchPlan,
        saved: Checkpoint | None,
    ) -> Solution | None:
        options, presolved, symmetry = self.options, findings.presolved, None
        solver, self.solver = self.solver, "tree"
        if options.break_symmetry and not (saved or presolved.model.conditions):
            symmetry = BrokenSymmetry.within(presolved.model, spare_rows=0)
        if plan.needs_convex_model:
            convex = self._convexified(findings, replace(options, form="expanded"))
            if answer := self._early_answer(findings):
                return answer
            problem = replace(problem, convex=with_accepted_sides(convex.model, presolved.model))
        else:
            self.on_route(presolved.then(symmetry), None)
            for note in strategy.unheeded(options, None):
                warn(note)
        inside = InsideSolve(findings, options, self.controls, self.monitor)
        answer = inside.run(problem, plan.stages, saved or Node.root(problem, symmetry))
        self.solver = "tree" if answer else solver
        return answer

    def _convexified(self, findings: Findings, options: Options) -> ConvexModel:
        presolved, started = findings.presolved, time.monotonic()
        seconds = min(options.time_limit, _SHARE_FOR_MULTIPLIERS * self.controls.seconds_left)
        if options.method == "none":
            convex = unchanged(presolved.model, findings)
        else:
            convex = convexify(
                presolved.model,
                options,
                started + seconds,
                self.monitor,
                findings.point,
                self.solver != "tree",
            )
        if not self.monitor.interrupted:
            self.on_route(
                presolved, in_original_terms(presolved, convex, time.monotonic() - started)
            )
        findings.offer(convex.best_point)
        findings.raise_bound(convex.bound)
        return convex

    def _early_answer(self, findings: Findings) -> Solution | None:
        ending = "optimal" if findings.is_proved else self.monitor.interrupted and "interrupted"
        return findings.answer(ending, MESSAGES[ending]) if ending else None

    def _by_solver(self, findings: Findings) -> Solution:
        options, presolved, controls = self.options, findings.presolved, self.controls
        solver, title = self.solver, SOLVERS[self.solver].title
        adapter, convex = catalogue.adapter(solver), self._convexified(findings, options)
        if findings.is_proved:
            return findings.answer("optimal", MESSAGES["optimal"])
        if solver == "scip" and (options.threads or 1) > 1:
            warn("threads has little effect, since SCIP solves this model, and on one thread")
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
