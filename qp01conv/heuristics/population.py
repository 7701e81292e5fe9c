"""Keep improving on a point for as long as there is time: anneal afresh, and recombine the results.

Good points differ in few places, and each difference tends to be right or wrong by itself. So the
variables that move together among a few parents become one, and that smaller model is annealed.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import components
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.symmetric_points import SymmetricPoints
from qp01conv.model import Model

_FIRST_SIZE, _GROWTH = 12, 1.5  # each population is larger than the last, and annealed for longer
_MOST_SIZE = 40
_MERGED_SHARE = 0.35  # parents are added until this share of the variables is left
_WORK_PER_POINT, _WORK_PER_CHILD, _WORK_PER_PRODUCT = 3e-4, 4e-3, 3e-7  # besides annealing
_SYMMETRIC_SHARE = 0.75  # of the work
_WORTH_OF_RECOMBINING = 2.0  # it still gains where annealing alone has long stalled
_CHILD_EFFORT = 2.0
_MOST_DEGREE = 30  # on average; with more, all the differences between two points are connected


class Population:
    """For a model that `LocalSearch` takes."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._random = model, np.random.default_rng(seed)
        self._search = LocalSearch(model, seed)
        self._recombines = bool(model.binary.all() and not model.num_rows)
        self._recombines &= model.Q.nnz <= _MOST_DEGREE * model.num_variables
        self._symmetric, self._symmetric_runs = SymmetricPoints.of(model, seed), 0
        self.worth = _WORTH_OF_RECOMBINING if self._recombines else 1.0
        self._edges = sp.triu(model.Q, 1, "coo")
        self._members: list[tuple[float, np.ndarray]] = []
        self._size, self._effort, self._work = float(_FIRST_SIZE), 2.0, 0.0
        self._runs = self._failures = 0  # children in a row that did not beat every member

    @property
    def work(self) -> float:
        return self._work + self._search.work + (self._symmetric.work if self._symmetric else 0)

    def next_point(self, stop: Callable[[], bool]) -> np.ndarray | None:
        size, self._work = round(self._size), self._work + _WORK_PER_POINT
        if self._symmetric and self._symmetric.work < _SYMMETRIC_SHARE * self.work:
            self._symmetric_runs += 1
            return self._symmetric.next_point(1 + self._symmetric_runs**0.5, stop)
        if self._runs >= size and self._failures < size and len(self._members) > 1:
            return self._child(stop)
        if self._runs >= size:
            self._members, self._runs, self._failures = [], 0, 0
            self._size, self._effort = min(_MOST_SIZE, self._size * _GROWTH), 2 * self._effort
        point, self._runs = self._search.from_scratch(self._effort, 1, stop), self._runs + 1
        if point is not None and self._recombines:
            self._members.append((self._cost(point), point))
        return point

    def _cost(self, point: np.ndarray) -> float:
        return float(point @ (self._model.Q @ point + self._model.q))

    def _child(self, stop: Callable[[], bool]) -> np.ndarray:
        """It takes the place of its first parent, and is no worse."""
        first, *others = self._random.permutation(len(self._members)).tolist()
        point, edges = self._members[first][1], self._edges
        is_joined = np.ones(edges.nnz, dtype=bool)
        for other in others:
            differs = self._members[other][1] != point
            is_joined &= differs[edges.row] == differs[edges.col]
            clusters = components(len(point), edges.row[is_joined], edges.col[is_joined])
            if clusters.max() >= _MERGED_SHARE * len(point):
                break
        flips = sp.csr_array((1 - 2 * point, (np.arange(len(point)), clusters)))
        Q, slopes = self._model.Q, self._model.q + 2 * (self._model.Q @ point)
        merged = Model(flips.T @ Q @ flips, slopes @ flips)
        search = LocalSearch(merged, int(self._random.integers(2**31)))
        chosen = search.from_scratch(_CHILD_EFFORT * self._effort, 1, stop)
        assert chosen is not None
        self._work += search.work + _WORK_PER_CHILD + _WORK_PER_PRODUCT * edges.nnz
        child = self._better_parts(point, point + flips @ chosen, slopes)
        is_best = (cost := self._cost(child)) < min(own for own, _ in self._members)
        self._members[first], self._failures = (cost, child), 0 if is_best else self._failures + 1
        return child

    def _better_parts(self, point: np.ndarray, other: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The point with each connected difference from the other that does no harm."""
        edges, differs = self._edges, point != other
        is_joined = differs[edges.row] == differs[edges.col]
        parts = components(len(point), edges.row[is_joined], edges.col[is_joined])
        options = []
        # Where flipping everything costs little, it is the agreement that falls into parts.
        for moved in (differs, ~differs):
            move = moved * (1 - 2 * point)
            changes = np.bincount(parts, move * (slopes + self._model.Q @ move))
            options.append(point + move * (changes <= 0)[parts])
        return min(options, key=self._cost)
