"""Heuristics within the search: they turn a relaxation's answer into points for the incumbent."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.first_point import first_point
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxed, Stop
from qp01conv.runtime.monitor import Monitor
from qp01conv.search.bounding import WHOLE, Bounding
from qp01conv.search.dives import Dives
from qp01conv.search.node import Incumbent, Node

_ROUNDS_BETWEEN = 6  # roundings of a root that is still on its way
_SHARE_FOR_ROUNDING = 0.05  # of the work on bounds
FIRST_EFFORT = 0.35  # of what a file's point gets, since the search goes on looking


class PointFinder:
    def __init__(self, problem: Problem, bounding: Bounding, interval: int, seed: int) -> None:
        """Searches come at ever longer intervals: at square node counts, times `interval`."""
        self._problem, self._bounding, self._interval = problem, bounding, interval
        self._local_search = LocalSearch(problem.model, seed) if problem.can_be_annealed else None
        self._root, self._nodes, self._rounds = Node.root(problem), 0, 0

    @property
    def work(self) -> float:
        return self._local_search.work if self._local_search else 0.0

    def before_the_root(self, incumbent: Incumbent, deadline: float, monitor: Monitor) -> None:
        if self._local_search:
            # A solver's word that there is no point is no proof.
            with suppress(*[InfeasibleError] * self._problem.wants_proof):
                point = first_point(self._problem.model, deadline, monitor, FIRST_EFFORT)
                self.complete(point, incumbent)

    def at_a_node(self, found: Relaxed, incumbent: Incumbent, stop: Stop) -> None:
        assert found.point is not None
        problem, values = self._problem, found.point[: self._problem.integers]
        if problem.is_binary:
            incumbent.offer(values.round())
        count, rest = divmod(self._nodes, self._interval)
        self._nodes += 1
        is_cheap = found.moments and self.work < _SHARE_FOR_ROUNDING * self._bounding.work
        if not is_cheap and (rest or math.isqrt(count) ** 2 != count):
            return
        if self._local_search is None:
            self._round(values, incumbent)
        elif found.moments:
            self.complete(self._local_search.from_moments(found.moments(), stop), incumbent)
        else:
            start = values[: problem.binaries].round()
            self.complete(self._local_search.around(start, 1.0, stop), incumbent)

    def after_a_round(
        self, moments: Callable[[], np.ndarray], incumbent: Incumbent, stop: Stop
    ) -> None:
        """A root that aims at the right target can stop far sooner."""
        self._rounds += 1
        if self._local_search and self._rounds % _ROUNDS_BETWEEN == 0:
            self.complete(self._local_search.from_moments(moments(), stop), incumbent)

    def meanwhile(
        self, work: float, bound: float, incumbent: Incumbent, stop: Stop, most: int | None = None
    ) -> None:
        """The heuristics get their share of this work on bounds, for at `most` so many points."""
        if improver := incumbent.improver:
            if not (self._local_search or improver.source):
                if not self._bounding.relaxation.CONVEX_FORM:  # its nodes are too dear
                    return
                improver.source = Dives(self._bounding, incumbent, 0)
            tried = 0

            def is_over() -> bool:
                return tried == most or stop()

            for values in improver.points(work, bound, lambda: incumbent.cost, is_over):
                self.complete(values, incumbent)
                tried += 1

    def complete(self, values: np.ndarray | None, incumbent: Incumbent) -> None:
        """Offer the best point that starts with these whole values, or else a good one."""
        if values is None or len(values) == self._problem.model.num_variables:
            incumbent.offer(values)
            return
        lower, upper = (np.r_[values, end[len(values) :]] for end in self._root.box)
        found = self._bounding.solved((lower, upper), None, incumbent.cutoff, lambda: False)
        if len(values) == len(lower) or found.point is None:
            incumbent.offer(found.point)
        elif found.bound < incumbent.cutoff:
            values = found.point[: len(lower)]
            for whole in (values.round(), np.ceil(values - WHOLE), np.floor(values + WHOLE)):
                self.complete(whole, incumbent)

    def _round(self, values: np.ndarray, incumbent: Incumbent) -> None:
        """Round up those with the largest fractions, so that the sum stays about the same."""
        floors = np.floor(values + WHOLE)
        ranks, total = np.argsort(np.argsort(floors - values)), (values - floors).sum()
        for count in sorted({math.floor(total + 1e-6), math.ceil(total - 1e-6)}):
            self.complete((floors + (ranks < count)).clip(*self._root.box), incumbent)
