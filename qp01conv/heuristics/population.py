"""Keep improving on a point while there is time: anneal afresh, and recombine the results.

Good points differ in few places, and each difference tends to be right or wrong by itself. So
connected variables that flip together from one parent point to another form a cluster. A smaller
model, with one binary for each cluster, is then annealed to give a child.

A selection has a population of its own, in `selections.py`, which does better on it.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import components
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.selections import SelectionSearch, is_selection
from qp01conv.heuristics.symmetric_points import SymmetricPoints
from qp01conv.model import Model

_FIRST_SIZE = 12  # members of the first population
_GROWTH = 1.5  # each population is larger than the last, and is annealed for twice as long
_MOST_SIZE = 40
_MERGED_SHARE = 0.35  # parents are added until the clusters number this share of the variables
# The work besides annealing.
_WORK_PER_POINT = 3e-4
_WORK_PER_CHILD = 4e-3
_WORK_PER_PRODUCT = 3e-7
_WORK_PER_TURN = 0.01  # of the search on a selection
_SYMMETRIC_SHARE = 0.75  # the share of the work for symmetric points, if the model has them
# Recombining still gains where annealing has stalled, so it gets this multiple of the usual work.
_RECOMBINING_FACTOR = 2.0
_CHILD_EFFORT = 2.0  # times the effort for a member, since the merged model is small
# Points are recombined only up to this many products for each variable, on average. With more, all
# the differences between two points are connected.
_MOST_DEGREE = 30


class Population:
    """A source of points for the `Improver`, on a model that `LocalSearch` takes."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model = model
        self._random = np.random.default_rng(seed)
        self._search = LocalSearch(model, seed)
        self._selection = SelectionSearch(model, seed) if is_selection(model) else None
        is_qubo = bool(model.binary.all()) and not model.num_rows
        is_sparse = model.Q.nnz <= _MOST_DEGREE * model.num_variables
        self._recombines = is_qubo and is_sparse
        self._symmetric = SymmetricPoints.of(model, seed)
        self._symmetric_runs = 0
        self.share_factor = _RECOMBINING_FACTOR if self._recombines else 1.0
        self._edges = sp.triu(model.Q, 1, "coo")
        self._members: list[tuple[float, np.ndarray]] = []  # each a cost and a point
        self._size = float(_FIRST_SIZE)
        self._effort = 2.0
        self._work = 0.0
        self._runs = 0  # the runs from scratch that this population has had
        self._failures = 0  # children in a row that did not beat every member

    @property
    def work(self) -> float:
        searches = self._search, self._selection, self._symmetric
        return self._work + sum(search.work for search in searches if search)

    def next_point(self, stop: Callable[[], bool]) -> np.ndarray | None:
        """A symmetric point, a new member, or a child once the population is full."""
        self._work += _WORK_PER_POINT
        if self._symmetric and self._symmetric.work < _SYMMETRIC_SHARE * self.work:
            self._symmetric_runs += 1
            return self._symmetric.next_point(1 + self._symmetric_runs**0.5, stop)
        if self._selection:
            return self._selection.point(_WORK_PER_TURN, stop)
        size = round(self._size)
        if self._runs >= size:
            if self._failures < size and len(self._members) > 1:
                return self._child(stop)
            self._start_afresh()
        point = self._search.from_scratch(self._effort, 1, stop)
        self._runs += 1
        if point is not None and self._recombines:
            self._members.append((self._cost(point), point))
        return point

    def _start_afresh(self) -> None:
        self._members = []
        self._runs = 0
        self._failures = 0
        self._size = min(_MOST_SIZE, self._size * _GROWTH)
        self._effort *= 2

    def _cost(self, point: np.ndarray) -> float:
        return float(point @ (self._model.Q @ point + self._model.q))

    def _child(self, stop: Callable[[], bool]) -> np.ndarray:
        """Recombine random members. The child replaces its first parent, and is no worse."""
        first, *others = self._random.permutation(len(self._members)).tolist()
        point = self._members[first][1]
        edges = self._edges
        is_joined = np.ones(edges.nnz, dtype=bool)
        for other in others:
            differs = self._members[other][1] != point
            # An edge stays within a cluster if each parent differs from the first at both of its
            # ends, or at neither.
            is_joined &= differs[edges.row] == differs[edges.col]
            clusters = components(len(point), edges.row[is_joined], edges.col[is_joined])
            if clusters.max() >= _MERGED_SHARE * len(point):
                break
        # Column k is the move that flips every variable of cluster k.
        flips = sp.csr_array((1 - 2 * point, (np.arange(len(point)), clusters)))
        Q = self._model.Q
        slopes = self._model.q + 2 * (self._model.Q @ point)
        merged = Model(flips.T @ Q @ flips, slopes @ flips)
        search = LocalSearch(merged, int(self._random.integers(2**31)))
        chosen = search.from_scratch(_CHILD_EFFORT * self._effort, 1, stop)
        assert chosen is not None
        self._work += search.work + _WORK_PER_CHILD + _WORK_PER_PRODUCT * edges.nnz
        child = self._better_parts(point, point + flips @ chosen, slopes)
        cost = self._cost(child)
        if cost < min(member_cost for member_cost, _ in self._members):
            self._failures = 0
        else:
            self._failures += 1
        self._members[first] = cost, child
        return child

    def _better_parts(self, point: np.ndarray, other: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """`point`, with each connected set of its differences from `other` flipped if that does no
        harm. `slopes` is the objective's gradient at `point`."""
        edges = self._edges
        differs = point != other
        # An edge joins two variables if the points differ at both, or agree at both.
        is_joined = differs[edges.row] == differs[edges.col]
        parts = components(len(point), edges.row[is_joined], edges.col[is_joined])
        options = []
        # In a max-cut, x and 1 - x cost the same. So also try the parts where the points agree.
        for moved in (differs, ~differs):
            # The move is +1 or -1 for each variable that flips, and 0 for the others.
            move = moved * (1 - 2 * point)
            changes = np.bincount(parts, move * (slopes + self._model.Q @ move))
            options.append(point + move * (changes <= 0)[parts])
        return min(options, key=self._cost)
