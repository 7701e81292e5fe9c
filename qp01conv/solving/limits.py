"""When a run must end without a proof: on request, at a time limit, or within a gap."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from qp01conv.planning import settings
from qp01conv.runtime.monitor import Monitor
from qp01conv.solving.controls import Controls
from qp01conv.solving.progress import Caller
from qp01conv.solving.solution import Ending
from qp01conv.tolerances import relative_gap


class Limits:
    def __init__(self, controls: Controls, monitor: Monitor, caller: Caller | None = None) -> None:
        self.caller = caller
        self.controls = controls
        self.monitor = monitor
        self.reached: Ending | None = None
        self._deadline = time.monotonic() + controls.seconds_left
        self._search_deadline: float | None = None

    def are_reached(self) -> bool:
        """Whether the run must end. Once true, this stays true.

        `solve_time_limit` is not checked here, but through `search_seconds_left`.
        """
        if self.reached:
            return True
        if self.monitor.must_stop():
            self.reached = Ending("interrupted", "stopped by SIGTERM or Ctrl-C")
        elif self.caller and self.caller.wants_stop:
            self.reached = Ending("interrupted", "stopped by the callback")
        elif time.monotonic() >= self._deadline:
            self.reached = Ending("time_limit", "the total time limit passed")
        if self.reached:
            self._deadline = min(self._deadline, time.monotonic())
        return self.reached is not None

    def is_overdue(self) -> bool:
        """Whether even the short time that a stopped run has for finding a point is over."""
        return time.monotonic() >= self._deadline + settings.SECONDS_AFTER_A_STOP

    def is_within_gap(self, bound: float | None, best: float | None) -> bool:
        gap = self.controls.gap
        if not gap or bound is None or best is None:
            return False
        return relative_gap(bound, best) <= gap

    def check_gap(self, bound: float | None, best: float | None) -> None:
        if self.is_within_gap(bound, best) and not self.reached:
            message = f"the gap came within the {self.controls.gap:g} that was asked for"
            self.reached = Ending("feasible", message)

    def begin_search(self) -> None:
        """`solve_time_limit` counts from the first call."""
        if self._search_deadline is None:
            seconds = self.controls.solve_time_limit
            self._search_deadline = math.inf if seconds is None else time.monotonic() + seconds

    def search_seconds_left(self) -> float:
        if self._search_deadline is None:
            return math.inf
        return self._search_deadline - time.monotonic()

    @contextmanager
    def outside_the_search(self) -> Iterator[None]:
        """Stop the clock of `solve_time_limit` during a conversion or the tree's root.

        `time_limit` covers those instead.
        """
        started = time.monotonic()
        deadline = self._search_deadline
        self._search_deadline = None
        try:
            yield
        finally:
            if deadline is not None:
                self._search_deadline = deadline + time.monotonic() - started
