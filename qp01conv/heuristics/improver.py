"""Give the heuristics a share of the work for as long as the gap is wide."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from qp01conv.heuristics.population import Population
from qp01conv.presolve.problem import Problem

_SHARE = 0.3  # of the other work at first, times the fourth root of the relative gap
_FULL_SHARE_WORK = 10.0  # past it, the share halves each time that the work grows sixteenfold
_WIDEST = 0.2  # a wider gap says more about the bound's first rounds than about the point
_AFTER_A_GAIN = 4.0  # times the work that a better point took, whatever the gap
_MOST_SHARE = 0.5
_LEAST_WORK = 0.02  # a short solve need not pay for setting up
_SEED = 2


class Source(Protocol):
    worth: float  # a factor on its share

    @property
    def work(self) -> float: ...
    def next_point(self, stop: Callable[[], bool]) -> np.ndarray | None: ...


class Improver:
    """It anneals where that is possible. Elsewhere the search must give it a `source`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._other_work, self._earned, self._last_gain = problem, 0.0, 0.0, 0.0
        self.source: Source | None = None

    def points(
        self, other_work: float, bound: float, cost: Callable[[], float], stop: Callable[[], bool]
    ) -> Iterator[np.ndarray]:
        """Those that so much more work elsewhere has earned. The caller is to offer each at once,
        so that the best `cost` shows whether it was a gain."""
        self._other_work += other_work
        gap, size = max(0.0, cost() - bound), abs(self._problem.precision.value(cost()))
        width = (gap / size if gap < _WIDEST * size else _WIDEST) ** 0.25
        share = _SHARE / (1 + self._other_work / _FULL_SHARE_WORK) ** 0.25
        self._earned += other_work * share * width
        while self._has_work_left() and bound < cost() and not stop():
            self.source = self.source or Population(self._problem.model, _SEED)
            if (point := self.source.next_point(stop)) is not None:
                before = cost()
                yield point
                self._last_gain = self.source.work if cost() < before else self._last_gain

    def _has_work_left(self) -> bool:
        lucky = min(_AFTER_A_GAIN * self._last_gain, _MOST_SHARE * self._other_work)
        spent = self.source.work / self.source.worth if self.source else 0.0
        return spent + _LEAST_WORK < max(self._earned, lucky)
