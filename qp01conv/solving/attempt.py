"""One way of solving the model, which works in turns and goes on from where it stopped."""

import contextvars
import math
import time
from collections.abc import Callable

from greenlet import getcurrent, greenlet

from qp01conv.errors import Error, InfeasibleError
from qp01conv.planning.plan import PlannedAttempt
from qp01conv.runtime.monitor import Monitor
from qp01conv.solving.run import Run
from qp01conv.solving.solution import Ending

# A procedure returns None to hand over to the next main attempt, or when it has been stopped.
Procedure = Callable[["Attempt"], Ending | None]


class Attempt(Monitor):
    """Runs a procedure as a coroutine.

    The procedure is plain code that calls `must_stop` often, as all our long steps do. When the
    attempt's turn is over, the coroutine waits in that call.
    """

    def __init__(
        self, run: Run, planned: PlannedAttempt, procedure: Procedure, is_main: bool
    ) -> None:
        super().__init__(needs_model=False)
        self.run = run
        self.planned = planned
        self.is_main = is_main
        self.solver = planned.solver  # this becomes OURS if no solver was needed after all
        self.share = planned.share  # its share of the time, as the schedule last set it
        self.share_factor = 1.0  # a heuristic's own factor on its planned share
        self.ending: Ending | None = None
        self.bound = -math.inf  # the best bound that it has reported, times the run's sign
        # The schedule adds this to the length of the current turn. It is positive for a worker that
        # ran on after a turn, and negative for the wait while a worker loads.
        self.extra_seconds = 0.0
        self.has_own_core = False  # whether its worker goes on between its turns
        self.has_news: Callable[[], bool] = lambda: False  # whether it wants a turn at once
        self.wants_a_point = False  # whether its next turn is to go to a quick search for one
        self._procedure = procedure
        self._end_of_turn = math.inf
        self._coroutine = greenlet(self._perform)
        self._coroutine.gr_context = contextvars.copy_context()

    @property
    def least_share(self) -> float:
        return self.share_factor * self.planned.share

    @property
    def has_ended(self) -> bool:
        return self._coroutine.dead

    @property
    def is_under_way(self) -> bool:
        """Whether the procedure has started and not yet ended."""
        return bool(self._coroutine)

    def work(self, seconds: float) -> None:
        """Give the attempt a turn of about `seconds`, or until it ends."""
        self._end_of_turn = time.monotonic() + seconds
        self._coroutine.parent = getcurrent()
        self._coroutine.switch()

    def abandon(self) -> None:
        """Raise GreenletExit in the waiting procedure, so that its cleanup ends its workers."""
        if self.is_under_way:
            self._end_of_turn = math.inf
            self._coroutine.parent = getcurrent()
            self._coroutine.throw()

    def _perform(self) -> None:
        try:
            self.ending = self._procedure(self)
        except InfeasibleError as error:
            self.ending = Ending("infeasible", str(error))
        except Error as error:
            if self.is_main:
                raise
            self.ending = Ending("failed", str(error))
        self.run.forget_report(self)

    # The methods from here on are called by the attempt's procedure.

    def must_stop(self) -> bool:
        if self.turn_is_over():
            self.end_turn()
        return self.run.must_stop()

    def turn_is_over(self) -> bool:
        return time.monotonic() >= self._end_of_turn and getcurrent() is self._coroutine

    def end_turn(self) -> None:
        """Switch to the schedule. This call returns at the start of the attempt's next turn."""
        assert self._coroutine.parent is not None
        self._coroutine.parent.switch()

    def begin_search(self) -> None:
        if self.is_main:
            self.run.limits.begin_search()

    def search_seconds_left(self) -> float:
        """Only the main attempt heeds `solve_time_limit`. When it stops there, the run ends."""
        return self.run.limits.search_seconds_left() if self.is_main else math.inf

    def must_stop_searching(self) -> bool:
        return self.must_stop() or self.search_seconds_left() <= 0

    def show(self, stage: str, bound: float | None = None, best: float | None = None) -> None:
        if bound is not None:
            self.bound = max(self.bound, self.run.sign * bound)
        if self.is_main:
            self.run.limits.monitor.nodes = self.nodes
        self.run.report(self, stage if self.is_main else None, bound, best)
