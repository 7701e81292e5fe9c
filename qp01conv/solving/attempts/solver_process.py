"""Run one task of an attempt's solver, pausing it between the attempt's turns.

The main attempt's solver begins on a thread, so that a short solve starts no process. If the solver
does not finish there at once, it begins again in a worker, which can be killed.
"""

import math
import time
from contextlib import closing
from dataclasses import replace

import numpy as np

from qp01conv.errors import Error, SolverError
from qp01conv.planning import settings
from qp01conv.runtime.interrupts import reclaim_interrupt
from qp01conv.runtime.worker import POLL_SECONDS, Finished, Worker
from qp01conv.solvers import catalogue
from qp01conv.solvers.hosting import (
    Loaded,
    Paused,
    Point,
    Progress,
    SolverThread,
    solver_in_a_worker,
)
from qp01conv.solvers.task import Link, Outcome, Task
from qp01conv.solving.attempt import Attempt

_TAKE_OVER_SIGNALS = ("gurobi", "xpress")  # these solvers install signal handlers of their own
_MOST_LOADING_SECONDS = 3.0  # after this, a worker that is still loading has to take turns


class RunLink(Link):
    """Our own side of a solver's link."""

    def hand_in(self) -> None:
        """Check the points that the solver has found, and give the best to the run."""


class SolverProcess:
    """One run of a solver, on a thread or in a worker. All that it reports goes to the link."""

    def __init__(self, attempt: Attempt, task: Task, link: RunLink) -> None:
        self._attempt = attempt
        self._solver = attempt.planned.solver
        self._link = link
        self._task = task
        self._point: np.ndarray | None = None
        self._bound: float | None = None
        self._finished: Finished | None = None
        self._is_loaded = False
        self._paused_at = -math.inf

    def solve(self) -> Outcome:
        if settings.IN_PROCESS_SECONDS and self._may_be_short():
            self._on_a_thread(settings.IN_PROCESS_SECONDS)
        if not self._is_over():
            self._in_a_worker()
        if self._finished is None:
            self._link.hand_in()
            is_late = self._attempt.search_seconds_left() <= 0
            return Outcome("time_limit" if is_late else "interrupted", self._point, self._bound)
        try:
            return self._finished.result()
        except Error:
            raise
        except Exception as error:  # a crash must not lose what the other attempts have found
            cause = str(error) or type(error).__name__
            raise SolverError(f"{catalogue.title(self._solver)} failed: {cause}") from None

    def _may_be_short(self) -> bool:
        """Whether to try the solver on a thread first.

        A task with a log or with the user's parameters is not tried, since a second start would
        repeat the log, and reset any limits among the parameters.
        """
        listed = catalogue.SOLVERS.get(self._solver)  # toulbar2 is not among them
        if listed and listed.needs_a_worker:
            return False
        task = self._task
        matrices = [task.model.Q, task.model.A, *task.model.quadratic_rows.values()]
        is_small = sum(matrix.nnz for matrix in matrices) <= settings.MOST_NONZEROS_IN_PROCESS
        return self._attempt.is_main and is_small and not task.verbose and not task.parameters

    def _is_over(self) -> bool:
        if self._finished is not None or self._attempt.run.must_stop():
            return True
        return self._attempt.search_seconds_left() <= 0 or self._link.must_stop()

    def _on_a_thread(self, seconds: float) -> None:
        """With infinite `seconds`, the thread replaces a worker, and the attempt takes turns."""
        with closing(SolverThread(self._solver, self._task)) as thread:
            deadline = time.monotonic() + seconds
            while not self._is_over() and time.monotonic() < deadline:
                if self._solver in _TAKE_OVER_SIGNALS:
                    reclaim_interrupt()
                self._read_messages(thread, POLL_SECONDS)
                if seconds == math.inf and self._attempt.turn_is_over():
                    self._attempt.end_turn()
            self._read_messages(thread, 0.0)

    def _in_a_worker(self) -> None:
        task = self._task
        if self._point is not None:
            task = replace(task, start=self._point[: task.model.num_variables])
        try:
            worker = solver_in_a_worker(self._solver, task)
        except OSError as error:  # as in a program that embeds Python
            if not self._attempt.is_main:
                raise SolverError(f"no process can be started: {error}") from None
            self._on_a_thread(math.inf)
            return
        self._attempt.has_news = lambda: worker.has_finished
        try:
            self._await_loading(worker)
            while not self._is_over():
                self._read_messages(worker, POLL_SECONDS)
                if self._attempt.turn_is_over() and self._finished is None:
                    self._give_way(worker)
            self._read_messages(worker, 0.0)
        finally:
            self._attempt.has_news = lambda: False
            self._attempt.has_own_core = False
            worker.close()

    def _await_loading(self, worker: Worker) -> None:
        """Wait for the worker to import its solver, in one turn.

        An attempt beside the main one has paid for this time by `settings.STARTING_SECONDS`.
        """
        started = time.monotonic()
        deadline = started + _MOST_LOADING_SECONDS
        while not self._is_loaded and not self._is_over() and time.monotonic() < deadline:
            self._read_messages(worker, POLL_SECONDS)
        if not self._attempt.is_main:
            self._attempt.extra_seconds -= time.monotonic() - started

    def _give_way(self, worker: Worker) -> None:
        """End the attempt's turn. At the next one, send the solver any point found meanwhile."""
        attempt = self._attempt
        has_threads = (attempt.planned.options.threads or 1) > 1
        attempt.has_own_core = has_threads and attempt.share >= settings.SHARE_FOR_A_CORE
        if attempt.run.plan.beside:
            self._link.hand_in()
        if attempt.has_own_core:
            attempt.end_turn()
        else:
            self._wait_paused(worker)
        point = self._link.new_point()
        if point is not None:
            worker.send(Point(point))

    def _wait_paused(self, worker: Worker) -> None:
        """Pause the solver until the attempt's next turn.

        The solver hears the order only at its next callback. The time that it runs on until then is
        charged to its attempt.
        """
        ordered_at = time.monotonic()
        worker.send("pause")
        self._attempt.end_turn()
        self._read_messages(worker, 0.0)
        heard_at = self._paused_at if self._paused_at >= ordered_at else time.monotonic()
        self._attempt.extra_seconds += heard_at - ordered_at
        worker.send("resume")

    def _read_messages(self, host: Worker | SolverThread, seconds: float) -> None:
        """Handle all messages that have come, waiting up to `seconds` for the first."""
        message = None if self._finished else host.receive(seconds)
        while message is not None:
            self._take(message)
            message = None if self._finished else host.receive(0.0)

    def _take(self, message: object) -> None:
        if isinstance(message, Finished):
            self._finished = message
        elif isinstance(message, Loaded):
            self._is_loaded = True
        elif isinstance(message, Paused):
            self._paused_at = message.at
        elif isinstance(message, Point):
            self._point = message.values
            self._link.found(message.values)
        elif isinstance(message, Progress):
            if message.bound is not None and (self._bound is None or message.bound > self._bound):
                self._bound = message.bound
            self._link.report(self._bound, message.best, message.nodes)
