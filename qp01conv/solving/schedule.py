"""Give the attempts of a run their turns, by their planned shares and the progress that they show.

Each attempt beside the main one keeps its planned share, unless it trails our tree. An attempt that
has the best bound, and is still raising it, takes more from the main attempt. Time here is that of
the clock, not counted work.
"""

import math
import time
from dataclasses import dataclass, field

from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.errors import warn
from qp01conv.heuristics.first_point import quick_point
from qp01conv.planning import settings
from qp01conv.planning.plan import PlannedAttempt
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.attempts import PROCEDURES
from qp01conv.solving.run import Run
from qp01conv.solving.solution import LEFT_A_GAP, Ending


@dataclass(eq=False)
class _Entry:
    """An attempt's place in the queue. The entry with the least `due` has the next turn.

    A turn adds its length, divided by the attempt's share, to `due`. So an attempt with a small
    share waits long.
    """

    attempt: Attempt
    due: float
    wait: float = 0.0  # is added to `due` after a turn for a quick point
    bounds: list[float] = field(default_factory=list)  # the attempt's bound after each of its turns


class Schedule:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._later = list(run.plan.main[1:])
        self._main = _Entry(self._attempt(run.plan.main[0], is_main=True), due=0.0)
        self._beside = [self._entry_beside(planned) for planned in run.plan.beside]
        self._set_shares()

    def _attempt(self, planned: PlannedAttempt, is_main: bool) -> Attempt:
        return Attempt(self._run, planned, PROCEDURES[planned.kind], is_main)

    def _entry_beside(self, planned: PlannedAttempt) -> _Entry:
        attempt = self._attempt(planned, is_main=False)
        if planned.kind == "neighbourhoods":  # it waits further, until its set-up is paid for
            return _Entry(attempt, settings.IN_PROCESS_SECONDS)
        start = settings.STARTING_SECONDS / planned.share
        if planned.kind != "annealing":
            return _Entry(attempt, start)
        # Annealing has an early turn for a quick point, and then waits only for a share of a limit.
        attempt.wants_a_point = True
        wait = max(0.0, start - settings.IN_PROCESS_SECONDS)
        return _Entry(attempt, settings.IN_PROCESS_SECONDS, wait=wait)

    @property
    def main(self) -> Attempt:
        return self._main.attempt

    def run_to_the_end(self) -> None:
        while not self._run.must_stop():
            self._give_turn(self._next())
            self._run.call_back()
        for entry in self._entries():
            if entry.attempt.is_under_way:
                entry.attempt.work(math.inf)  # it hears the stop, and hands in what it has
        if self._run.ending is None:  # a limit was reached, so the best bound gets the credit
            self._credit(max(self._entries(), key=lambda entry: entry.attempt.bound).attempt)
        if _is_stopped_with_no_point(self._run):
            _offer_a_quick_point(self._run)

    def catch_up_with_host(self, seconds: float) -> None:
        """Give the other attempts the turns that are due to them.

        This is for a host that does the main attempt's work itself, and has just spent `seconds` on
        it.
        """
        self._charge(self._main, seconds)
        while not self._run.must_stop() and self._next() is not self._main:
            self._give_turn(self._next())

    def close(self) -> None:
        for entry in self._entries():
            entry.attempt.abandon()

    def _entries(self) -> list[_Entry]:
        return [self._main, *self._beside]

    def _next(self) -> _Entry:
        for entry in self._entries():
            if entry.attempt.has_news():  # its worker has finished
                return entry
        return min(self._entries(), key=lambda entry: entry.due)

    def _give_turn(self, entry: _Entry) -> None:
        attempt = entry.attempt
        if attempt.wants_a_point:
            self._give_turn_for_a_point(entry)
            return
        if attempt.has_own_core:  # its worker runs anyway, so the turn only reads the messages
            attempt.work(0.0)
            seconds = settings.TURN_SECONDS
        else:
            started = time.monotonic()
            attempt.work(settings.TURN_SECONDS)
            seconds = time.monotonic() - started + attempt.extra_seconds
        attempt.extra_seconds = 0.0
        self._charge(entry, seconds)
        if attempt.has_ended:
            self._after_the_end_of(entry)

    def _give_turn_for_a_point(self, entry: _Entry) -> None:
        run = self._run
        attempt = entry.attempt
        attempt.wants_a_point = False
        started = time.monotonic()
        # Annealing needs no start, so a point that a solver has only reported will do.
        is_reported = attempt.planned.kind == "annealing" and run.reported_best < math.inf
        if run.findings.point is None and not is_reported:
            _offer_a_quick_point(run)
            attempt.show("annealing", best=run.findings.value)
        self._charge(entry, time.monotonic() - started)
        entry.due += min(entry.wait, settings.SHARE_FOR_PREPARING * run.controls.seconds_left)

    def _charge(self, entry: _Entry, seconds: float) -> None:
        entry.bounds.append(entry.attempt.bound)
        self._set_shares()
        entry.due += seconds / entry.attempt.share

    def _after_the_end_of(self, entry: _Entry) -> None:
        if entry is self._main:
            self._after_the_main_attempt()
            return
        self._beside.remove(entry)
        ending = entry.attempt.ending
        status = ending.status if ending else None
        has_no_point = self._run.findings.point is None
        if status == "optimal" or (status == "infeasible" and has_no_point):
            self._end_with(entry.attempt)

    def _after_the_main_attempt(self) -> None:
        """End the run, unless the main attempt fell short and another attempt can go on.

        An ending of None means that the main attempt has handed over.
        """
        ending = self.main.ending
        if self._run.must_stop() and not (ending and ending.status in ("optimal", "infeasible")):
            return
        if ending is None and self._later:
            successor = self._attempt(self._later.pop(0), is_main=True)
            self._main = _Entry(successor, self._main.due)
            self._set_shares()
            return
        # Heuristics and toulbar2's short try cannot take over, since they may never prove anything.
        heirs = [entry for entry in self._beside if entry.attempt.planned.is_complete]
        if not heirs or self._is_final(ending):
            self._end_with(self.main)
            return
        if ending:
            warn(f"{ending.message}; the attempts beside it go on")
        heirs[0].due = min(heirs[0].due, self._main.due)
        self._main = heirs[0]
        self._beside.remove(self._main)
        self.main.is_main = True
        self.main.begin_search()
        self._set_shares()

    def _is_final(self, ending: Ending | None) -> bool:
        """Whether the main attempt's ending leaves the other attempts nothing worth doing."""
        if ending is None or ending.status == "failed":
            return False
        return ending.status != "feasible" or self._run.is_nearly_proved()

    def _end_with(self, attempt: Attempt) -> None:
        self._run.ending = attempt.ending or LEFT_A_GAP
        self._credit(attempt)

    def _credit(self, attempt: Attempt) -> None:
        self._run.solver = attempt.solver
        self._run.nodes = attempt.nodes

    def _set_shares(self) -> None:
        least = [entry.attempt.least_share * self._gap_ratio(entry) for entry in self._beside]
        spare = max(0.0, 1 - sum(least) - settings.LEAST_MAIN_SHARE)
        for entry, share in zip(self._beside, least, strict=True):
            entry.attempt.share = share + spare * self._promise(entry)
        taken = sum(entry.attempt.share for entry in self._beside)
        self.main.share = max(1 - taken, settings.LEAST_MAIN_SHARE)

    def _gap_ratio(self, entry: _Entry) -> float:
        """The factor on the share of an attempt whose bound trails that of our tree.

        SCIP on the original keeps its share, which is small enough already.
        """
        planned = entry.attempt.planned
        is_exempt = not planned.is_complete or (planned.kind, planned.solver) == (
            "original",
            "scip",
        )
        if is_exempt or self.main.planned.kind != "tree":
            return 1.0
        best = self._run.reported_best
        gap = best - entry.attempt.bound
        trees_gap = best - self.main.bound
        if not 0 < trees_gap < gap < math.inf:
            return 1.0
        return max(trees_gap / gap, settings.LEAST_GAP_RATIO)

    def _promise(self, entry: _Entry) -> float:
        """The part of the spare time that an attempt has earned, from 0 to 1.

        It is 1 if the attempt's gap is at most half of every other's, and is closing fast.
        """
        best = self._run.reported_best
        others = (other.attempt.bound for other in self._entries() if other is not entry)
        others_gap = best - max(others)
        gap = best - entry.attempt.bound
        if not entry.bounds or not 0 < gap < others_gap < math.inf:
            return 0.0
        lead = min(1.0, 2 * (1 - gap / others_gap))
        gain_in_second_half = entry.attempt.bound - entry.bounds[(len(entry.bounds) - 1) // 2]
        pace = min(1.0, gain_in_second_half / (settings.GOOD_PACE * gap))
        return lead * pace


def _is_stopped_with_no_point(run: Run) -> bool:
    ending = run.ending or run.limits.reached
    is_stopped = ending is not None and ending.status in ("interrupted", "time_limit")
    is_left_to_a_solver = run.plan.main[0].options.method == "none"
    return is_stopped and run.findings.point is None and not is_left_to_a_solver


def _offer_a_quick_point(run: Run) -> None:
    """Anneal for a moment, if the problem is all binary or a polynomial. It also works just after
    a stop."""
    problem = run.problem
    is_overdue = run.limits.is_overdue
    if is_overdue():
        return
    form = polynomial_form(problem.model, is_overdue)
    if is_overdue() or not (form or problem.is_binary) or not problem.can_be_annealed:
        return
    point = quick_point(problem.model)
    if point is not None:
        run.findings.offer(problem.whole_point(point))
