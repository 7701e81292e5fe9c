"""Heuristics within the search: they turn a relaxation's answer into points for the incumbent."""

import math
from collections.abc import Callable

import numpy as np

from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.assignment_points import local_search_for
from qp01conv.heuristics.first_point import first_point
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxed, Stop
from qp01conv.runtime.monitor import Monitor
from qp01conv.search.bounding import WHOLE, Bounding
from qp01conv.search.dives import Dives
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.subtree_points import SubtreePoints

_ROUNDS_BETWEEN = 6  # an unfinished relaxation is rounded once in this many rounds
_SHARE_FOR_ROUNDING = 0.05  # extra local searches may take this share of the work on bounds
# A first point gets only this share of the effort that `convert` spends, since more points follow.
FIRST_EFFORT = 0.35


class PointFinder:
    def __init__(self, problem: Problem, bounding: Bounding, interval: int, seed: int) -> None:
        """A local search is due after 0, 1, 4, 9, ... times `interval` nodes."""
        self._problem = problem
        self._bounding = bounding
        self._interval = interval
        self._local_search = None
        if problem.can_be_annealed:
            self._local_search = local_search_for(problem.model, seed)
        self._root = Node.root(problem)
        self._nodes = 0
        self._rounds = 0

    @property
    def work(self) -> float:
        return self._local_search.work if self._local_search else 0.0

    def before_the_root(self, incumbent: Incumbent, deadline: float, monitor: Monitor) -> None:
        """Find a first point, if the problem can be annealed."""
        if self._local_search is None:
            return
        try:
            point = first_point(self._problem.model, deadline, monitor, FIRST_EFFORT)
            self.complete(point, incumbent)
        except InfeasibleError:
            if not self._problem.wants_proof:  # a solver's word that there is no point is no proof
                raise

    def at_a_node(self, found: Relaxed, incumbent: Incumbent, stop: Stop) -> None:
        """Round a node's relaxation, and search from there if a search is due or cheap."""
        assert found.point is not None
        problem = self._problem
        values = found.point[: self._problem.integers]
        if problem.is_binary:
            incumbent.offer(values.round())
        count, rest = divmod(self._nodes, self._interval)
        self._nodes += 1
        is_due = rest == 0 and math.isqrt(count) ** 2 == count
        is_cheap = found.moments and self.work < _SHARE_FOR_ROUNDING * self._bounding.work
        if not (is_due or is_cheap):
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
        """Now and then, round an unfinished relaxation to a point. A good point lets the relaxation
        stop sooner."""
        self._rounds += 1
        if self._local_search and self._rounds % _ROUNDS_BETWEEN == 0:
            self.complete(self._local_search.from_moments(moments(), stop), incumbent)

    def meanwhile(
        self, work: float, bound: float, incumbent: Incumbent, stop: Stop, most: int | None = None
    ) -> None:
        """Give the heuristics their share of this `work` on bounds. They try up to `most`
        points."""
        improver = incumbent.improver
        if improver is None:
            return
        if isinstance(improver.source, SubtreePoints) and not improver.source.is_usable:
            improver.source = Dives(self._bounding, incumbent, seed=0)
        if self._local_search is None and improver.source is None:
            # Only a relaxation of the convex model has nodes that are quick enough for dives.
            relaxation = self._bounding.relaxation
            if not relaxation.CONVEX_FORM:
                return
            if relaxation.SEARCHES_SUBTREES:
                improver.source = SubtreePoints(relaxation, incumbent, seed=0)
            else:
                improver.source = Dives(self._bounding, incumbent, seed=0)
        tried = 0

        def is_over() -> bool:
            return tried == most or stop()

        for values in improver.points(work, bound, lambda: incumbent.cost, is_over):
            self.complete(values, incumbent)
            tried += 1

    def complete(self, values: np.ndarray | None, incumbent: Incumbent) -> None:
        """Offer a point whose first variables have these whole values.

        The relaxation chooses the other variables. Any integers among them are then rounded in
        three ways, and each result is completed in turn.
        """
        if values is None or len(values) == self._problem.model.num_variables:
            incumbent.offer(values)
            return
        lower = np.r_[values, self._root.lower[len(values) :]]
        upper = np.r_[values, self._root.upper[len(values) :]]
        found = self._bounding.solved((lower, upper), None, incumbent.cutoff, lambda: False)
        if len(values) == len(lower) or found.point is None:
            incumbent.offer(found.point)
        elif found.bound < incumbent.cutoff:
            values = found.point[: len(lower)]
            for whole in (values.round(), np.ceil(values - WHOLE), np.floor(values + WHOLE)):
                self.complete(whole, incumbent)

    def _round(self, values: np.ndarray, incumbent: Incumbent) -> None:
        """Round up the values with the largest fractions and the rest down, so that their sum stays
        about the same."""
        floors = np.floor(values + WHOLE)
        ranks = np.argsort(np.argsort(floors - values))  # 0 for the largest fraction
        total = (values - floors).sum()
        counts = {math.floor(total + 1e-6), math.ceil(total - 1e-6)}
        for count in sorted(counts):
            rounded = floors + (ranks < count)
            self.complete(rounded.clip(*self._root.box), incumbent)
