"""Give the heuristics a share of the work for as long as the gap is wide."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from qp01conv.heuristics.assignment_points import AssignmentPoints
from qp01conv.heuristics.population import Population
from qp01conv.presolve.problem import Problem

# At first the heuristics get this share of the other work, times the relative gap's fourth root.
_SHARE = 0.3
_FULL_SHARE_WORK = 10.0  # past this work, the share halves each time the work grows sixteenfold
# The relative gap counts as at most this. A wider gap says more about the bound's first rounds than
# about the point.
_WIDEST = 0.2
# After a better point, the heuristics may go on to this multiple of the work that they had used by
# then, whatever the gap.
_AFTER_A_GAIN = 4.0
_MOST_SHARE = 0.5  # but that allowance is at most this share of the other work
_LEAST_WORK = 0.02  # nothing runs until this is earned, so a short solve pays for no setup
_SEED = 2


class Source(Protocol):
    """A heuristic that can go on giving points."""

    @property
    def share_factor(self) -> float:
        """It gets this many times the usual share of the work."""

    @property
    def work(self) -> float: ...
    def next_point(self, stop: Callable[[], bool]) -> np.ndarray | None: ...


class Improver:
    """Runs a source of points in step with the other work. If the problem cannot be annealed, the
    search must set `source`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._other_work = 0.0
        self._earned = 0.0  # the work that the source may have used by now
        self._work_at_last_gain = 0.0
        self.source: Source | None = None

    def points(
        self, other_work: float, bound: float, cost: Callable[[], float], stop: Callable[[], bool]
    ) -> Iterator[np.ndarray]:
        """Yield the points that `other_work`, the latest work outside the heuristics, pays for. The
        caller must offer each point at once, so that the best `cost` shows whether it was a
        gain."""
        self._other_work += other_work
        gap = cost() - bound if bound < cost() else 0.0
        size = abs(self._problem.precision.value(cost()))
        relative_gap = gap / size if gap < _WIDEST * size else _WIDEST
        share = _SHARE / (1 + self._other_work / _FULL_SHARE_WORK) ** 0.25
        self._earned += other_work * share * relative_gap**0.25
        while self._has_work_left() and bound < cost() and not stop():
            if self.source is None:
                self.source = self._own_source()
            point = self.source.next_point(stop)
            if point is None:
                continue
            cost_before = cost()
            yield point
            if cost() < cost_before:
                self._work_at_last_gain = self.source.work

    def _own_source(self) -> Source:
        assignment = self._problem.assignment
        if assignment and assignment.is_pure:
            return AssignmentPoints(assignment, _SEED)
        return Population(self._problem.model, _SEED)

    def _has_work_left(self) -> bool:
        after_a_gain = min(_AFTER_A_GAIN * self._work_at_last_gain, _MOST_SHARE * self._other_work)
        spent = self.source.work / self.source.share_factor if self.source else 0.0
        return spent + _LEAST_WORK < max(self._earned, after_a_gain)
