"""Points of a model that is a QAP. Tabu search takes the place of annealing, which is far slower on
permutations and needs the matrix of all products."""

from collections.abc import Callable

import numpy as np

from qp01conv.analysis.assignment import Assignment, assignment_of
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.permutations import PermutationRuns, PermutationSearch
from qp01conv.model import Model

# A run of effort 1 gets this work times the size cubed. A first point of size 30 is then optimal on
# most data. The limit keeps a larger model from waiting long for its first bound.
_WORK_PER_CUBE = 1e-6
_MOST_WORK = 0.04
_ENOUGH_REPEATS = 5  # with three, short searches still missed optima of size 20 to 30
_STEPS_PER_ITEM = 10  # of the run that mends a rounded relaxation
_WORK_PER_ROUNDED_ITEM = 4e-6
_WORK_PER_TURN = 0.005
# No bound closes the gap of a large QAP, so its point is most of the answer.
_SHARE_FACTOR = 3.0


def local_search_for(model: Model, seed: int = 0) -> "LocalSearch | AssignmentSearch":
    """The local search that suits a model which `LocalSearch` takes."""
    assignment = assignment_of(model)
    if assignment and assignment.is_pure:
        return AssignmentSearch(assignment, seed)
    return LocalSearch(model, seed)


class AssignmentSearch:
    """The methods of `LocalSearch`, for a QAP in which every permutation is feasible."""

    def __init__(self, assignment: Assignment, seed: int) -> None:
        self._assignment = assignment
        self._search = PermutationSearch(assignment.qap, seed)
        self._runs = PermutationRuns(assignment.qap, np.random.default_rng(seed))

    @property
    def work(self) -> float:
        return self._search.work + self._runs.work

    def from_scratch(
        self, effort: float, runs: int, stop: Callable[[], bool], most_work: float = np.inf
    ) -> np.ndarray:
        work = effort * runs * min(_WORK_PER_CUBE * self._assignment.size**3, _MOST_WORK)
        work = min(work, most_work)
        return self._assignment.point(self._search.search(work, stop, _ENOUGH_REPEATS))

    def around(self, point: np.ndarray, effort: float, stop: Callable[[], bool]) -> np.ndarray:
        """The point may be fractional or infeasible. The run is too short to need a stop."""
        start = self._rounded(point[self._assignment.columns])
        _, found = self._runs.improved(start, round(effort * _STEPS_PER_ITEM * len(start)))
        return self._assignment.point(found)

    def from_moments(self, moments: np.ndarray, stop: Callable[[], bool]) -> np.ndarray:
        return self.around(moments[0, 1:], 1.0, stop)

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        """Each item, with the surest first, takes the free location where its value is highest."""
        size = self._assignment.size
        permutation = np.empty(size, dtype=int)
        is_free = np.ones(size, dtype=bool)
        for item in np.argsort(-values.max(axis=1), kind="stable"):
            free = np.flatnonzero(is_free)
            permutation[item] = free[values[item, free].argmax()]
            is_free[permutation[item]] = False
        permutation[len(values) :] = np.flatnonzero(is_free)
        self._runs.work += _WORK_PER_ROUNDED_ITEM * size
        return permutation


class AssignmentPoints:
    """A source of points for the `Improver`, on a QAP in which every permutation is feasible."""

    def __init__(self, assignment: Assignment, seed: int) -> None:
        self._assignment = assignment
        self._search = PermutationSearch(assignment.qap, seed)

    @property
    def work(self) -> float:
        return self._search.work

    @property
    def share_factor(self) -> float:
        """It halves whenever a fresh population finds the best cost again, so that a long proof
        pays next to nothing for points."""
        return _SHARE_FACTOR / 2**self._search.repeats

    def next_point(self, stop: Callable[[], bool]) -> np.ndarray | None:
        """A point that beats all the earlier ones, if a short turn finds one."""
        cost_before = self._search.cost
        best = self._search.search(_WORK_PER_TURN, stop)
        return self._assignment.point(best) if self._search.cost < cost_before else None
