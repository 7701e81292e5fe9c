"""Our own branch and bound."""

import math
import os
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from qp01conv.errors import InfeasibleError, SolverError, warn
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.for_file import unheeded
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.runtime.pools import Workers, cluster_workers, local_workers
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.search.expansion import RelaxationError
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.workers import WorkerPool
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.attempts.conversion import converted
from qp01conv.solving.findings import Findings
from qp01conv.solving.proving import ProofWriter
from qp01conv.solving.saving import Saver, restored_nodes
from qp01conv.solving.solution import LEFT_A_GAP, PROVED_BY_THE_BOUND, Ending
from qp01conv.solving.time_left import TimeLeft


def search_tree(attempt: Attempt, kind: "type[TreeSearch] | None" = None) -> Ending | None:
    """Search from the root or from a checkpoint, by a TreeSearch or a subclass of it.

    Returns None, which hands over to the next main attempt, if a relaxation fails, or if rounding
    leaves a gap in a model that is not all binary.
    """
    kind = kind or TreeSearch
    run = attempt.run
    options = attempt.planned.options
    presolved = run.findings.presolved
    uses_symmetry = options.break_symmetry and not presolved.model.conditions
    symmetry = None
    if uses_symmetry and run.problem.integers and not run.checkpoint:
        on_choices = attempt.planned.stages[-1].relaxation.GIVES_CHOICES
        symmetry = BrokenSymmetry.for_a_tree(run.problem, on_choices, attempt.must_stop)

    problem = run.problem
    convex_form = attempt.planned.stages[-1].relaxation.CONVEX_FORM
    if convex_form:
        convex = converted(attempt, run.findings, replace(options, form=convex_form), "none")
        if run.findings.is_proved:
            return PROVED_BY_THE_BOUND
        if attempt.must_stop():
            return None
        problem = replace(problem, convex=with_accepted_sides(convex.model, presolved.model))
    elif attempt.is_main:
        run.on_route(presolved.then(symmetry), None)
        for note in unheeded(options, None):
            warn(note)

    incumbent, root = kind.beginning(problem, symmetry)
    stage = attempt.planned.stages[-1]
    if run.checkpoint:
        nodes = restored_nodes(run.checkpoint, presolved, incumbent, uses_symmetry)
        search = Search.of(stage, incumbent, nodes, run.checkpoint.searched)
        if run.controls.proof:
            run.proof = ProofWriter.resumed(run.controls.proof, run.checkpoint, problem)
    else:
        search = Search.of(stage, incumbent, [root])
        if run.controls.proof:
            # The proof's presolve includes the symmetry step, unless the root is ordered: then only
            # the search's own branches break symmetry.
            stated = presolved if root.is_ordered else presolved.then(symmetry)
            run.proof = ProofWriter.begun(run.controls.proof, stated, problem, root)
    return kind(attempt, search).run()


class PointExchange:
    """Passes points between a search's incumbent and the run's findings.

    The findings check each point against the original, which is slow, so none is passed twice.
    """

    def __init__(self, incumbent: Incumbent, findings: Findings) -> None:
        self._incumbent = incumbent
        self._findings = findings
        self._given: np.ndarray | None = None
        self._taken: np.ndarray | None = None

    def take(self) -> None:
        """Offer the run's best point to the search."""
        point = self._findings.point
        if point is not None and point is not self._taken:
            self._taken = point
            self._incumbent.offer(point[self._incumbent.problem.columns])

    def give(self) -> None:
        """Offer the search's best point to the run."""
        point = self._incumbent.point
        if point is None or point is self._given:
            return
        self._given = point
        whole = self._incumbent.problem.whole_point(point)
        violation = self._findings.offer(whole)
        if violation:
            self._findings.polish(whole)


class TreeSearch:
    def __init__(self, attempt: Attempt, search: Search) -> None:
        self._attempt = attempt
        self._run = attempt.run
        self._search = search
        self._points = PointExchange(search.incumbent, self._run.findings)
        self._best_bound = self._run.findings.bound
        self._time_left = TimeLeft()
        self._saver = None
        if self._run.controls.checkpoint:
            path = os.fspath(self._run.controls.checkpoint)
            self._saver = Saver(path, self._run.prepared, self._run.proof)
        search.on_change = self._after_a_node
        search.on_root_bound = self._show

    @classmethod
    def beginning(cls, problem: Problem, symmetry: BrokenSymmetry | None) -> tuple[Incumbent, Node]:
        return Incumbent(problem), Node.root(problem, symmetry)

    def run(self) -> Ending | None:
        self._points.take()
        if self._saver:
            self._saver.now_and_then(self._search)
        failure = None
        with self._workers() as workers, borrowed_threads():
            try:
                self._search_the_root()
                self._search_the_rest(workers)
            except SolverError as error:
                failure = error
        self._write_proof()
        if self._saver:
            self._points.take()
            self._saver.save(self._search)
            self._run.failed_write = self._saver.failure
        self._attempt.nodes = self._search.count
        self._points.give()
        return self._ending(failure)

    def _workers(self) -> AbstractContextManager[Workers | None]:
        if scheduler := self._run.controls.scheduler:
            return cluster_workers(scheduler, "use --checkpoint to resume such a search")
        threads = self._attempt.planned.options.threads or 1
        if threads == 1 or not self._attempt.is_main:
            return nullcontext()
        return local_workers(threads)

    def _search_the_root(self) -> None:
        """Find a first point, run the trial stages, and bound the root.

        `time_limit` covers the first point and the root, but not the trials.
        """
        attempt = self._attempt
        search = self._search
        incumbent = search.incumbent
        deadline = time.monotonic() + self._seconds_for_the_root()
        if not search.count or incumbent.point is None:
            search.expander.points.before_the_root(incumbent, deadline, attempt)
        attempt.nodes = search.count
        attempt.begin_search()
        if incumbent.point is not None:
            attempt.show(
                "bounding the root", None, incumbent.problem.precision.value(incumbent.cost)
            )
        if search.count:  # a resumed search has a bound, which may be within the user's gap
            self._show(search.bound)
        for trial in attempt.planned.stages[:-1]:
            search.try_first(trial, self._must_stop_searching)
        # With no open node or several, a trial or a resumed search is past the root already.
        if len(search.nodes) != 1 or attempt.must_stop():
            return
        with self._run.limits.outside_the_search() if attempt.is_main else nullcontext():
            search.run_one(lambda: self._must_stop_searching() or time.monotonic() >= deadline)

    def _seconds_for_the_root(self) -> float:
        """The default of `time_limit` applies only if the user has given some limit."""
        controls = self._run.controls
        seconds = self._attempt.planned.options.time_limit
        has_other_limit = controls.solve_time_limit is not None or controls.seconds_left < math.inf
        return seconds if has_other_limit or seconds != Options.time_limit else math.inf

    def _search_the_rest(self, workers: Workers | None) -> None:
        search = self._search
        if workers is None:
            search.run(self._must_stop_searching)
            return
        if not self._run.controls.scheduler:  # a short search is not worth starting workers
            soon = time.monotonic() + settings.IN_PROCESS_SECONDS
            search.run(self._must_stop_searching, pause=lambda: time.monotonic() >= soon)
        pool = WorkerPool(workers, search.expander, self._attempt.search_seconds_left)
        search.run(self._must_stop_searching, pool)

    def _must_stop_searching(self) -> bool:
        proof = self._run.proof
        if proof and proof.failure:
            return True
        if self._run.plan.beside and self._attempt.turn_is_over():
            self._points.give()
        return self._attempt.must_stop_searching()

    def _after_a_node(self) -> None:
        self._show(self._search.bound)
        self._write_proof()
        if self._saver:
            self._saver.now_and_then(self._search)

    def _write_proof(self) -> None:
        if self._run.proof and self._search.frames:
            self._run.proof.write(self._search.frames)

    def _show(self, bound: float) -> None:
        search = self._search
        incumbent = search.incumbent
        precision = incumbent.problem.precision
        self._points.take()
        if self._run.controls.needs_checked_points:
            self._points.give()
        bound = min(max(bound, search.bound), incumbent.least_pruned)
        self._best_bound = min(max(self._best_bound, bound), incumbent.cost)
        self._attempt.nodes = search.count
        self._attempt.show(
            "solving with the tree" + self._time_left.in_words(search),
            precision.finite_value(precision.sharpened(self._shown(self._best_bound))),
            precision.finite_value(incumbent.cost),
        )

    def _shown(self, bound: float) -> float:
        """What the search's bound proves about the user's model."""
        return bound

    def _ending(self, failure: SolverError | None) -> Ending | None:
        search = self._search
        findings = self._run.findings
        problem: Problem = search.incumbent.problem
        is_complete = not search.nodes
        has_no_point = search.incumbent.point is None and findings.point is None
        # With no point known, only a bound that reaches the cutoff shows that there is none.
        if is_complete and has_no_point and search.bound >= search.incumbent.cutoff:
            if problem.is_binary:
                raise InfeasibleError("infeasible: no 0-1 point satisfies all the rows")
            raise InfeasibleError("infeasible: no point satisfies all the rows, bounds and types")

        findings.raise_bound(search.bound)
        if findings.is_proved and search.count <= 1:
            return PROVED_BY_THE_BOUND
        if findings.is_proved:
            return Ending("optimal", f"the search proved the optimum in {search.count:,} nodes")
        if isinstance(failure, RelaxationError) or (is_complete and not problem.is_binary):
            return None
        if failure:
            return Ending("failed", str(failure))
        if is_complete:
            return LEFT_A_GAP
        return Ending("time_limit", "the search reached the time limit")
