"""Good permutations for a QAP, by tabu search within a population."""

import numpy as np

from qp01conv.core.kronecker import off_diagonal
from qp01conv.core.qap import Qap
from qp01conv.heuristics._permutation_tabu import TabuSearch, twin_classes
from qp01conv.heuristics.breeding import Breeding

# Each run draws its tenure between these multiples of the size. Random matrices want a short one,
# and grids a long one.
_TENURES = 0.1, 2.0
_LEAST_TENURE = 8
_STEPS_PER_ITEM = 0.8  # in a run of the first population
_LEAST_WORK_IN_STEPS = 2.5e-4  # or too much of a run's time would go to breeding its start
_WORK_PER_RUN = 7e-5
_STEPS_TO_BEGIN = 15  # filling the tables takes as long as this many steps
_WORK_PER_STEP = 1e-7
_WORK_PER_ITEM = 1.8e-8  # in each step
_WORK_PER_ENTRY = 2.2e-10


class PermutationSearch(Breeding):
    """The search for any `Qap`. Its points are permutations, and all of them are feasible."""

    def __init__(self, qap: Qap, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        super().__init__(PermutationRuns(qap, random), random)


class PermutationRuns:
    """The `Runs` on permutations.

    Twins are items that can trade places at no cost, as do the dummies on empty locations. The
    *leading* items are those outside the largest class of twins. Their locations settle the cost.
    """

    def __init__(self, qap: Qap, random: np.random.Generator) -> None:
        self._size = qap.size
        self.work = 0.0
        self._random = random
        linear = np.outer(np.diag(qap.flow), np.diag(qap.distance)).astype(float)
        if qap.linear is not None:
            linear += qap.linear
        flow = np.ascontiguousarray(off_diagonal(qap.flow), float)
        distance = np.ascontiguousarray(off_diagonal(qap.distance), float)
        item_class = twin_classes(flow, linear)
        location_class = twin_classes(distance, linear.T.copy())
        is_last = item_class == np.bincount(item_class).argmax()
        self._leading = np.flatnonzero(~is_last)
        order = np.r_[self._leading, np.flatnonzero(is_last)]
        self._order = order
        self._search = TabuSearch(
            flow[np.ix_(order, order)], distance, linear[order], item_class[order], location_class
        )
        self.spread = float(len(self._leading))
        self.work_per_step = (
            _WORK_PER_STEP
            + _WORK_PER_ITEM * self._size
            + _WORK_PER_ENTRY * self._search.entries_per_step
        )
        least_steps = _LEAST_WORK_IN_STEPS / self.work_per_step
        self.first_steps = round(max(_STEPS_PER_ITEM * qap.size, least_steps))

    def random_start(self) -> np.ndarray:
        return self._random.permutation(self._size)

    def child(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Half of the leading items go where the first parent has them. The others follow the
        second parent if that location is free, and what remains is placed at random."""
        child = np.full(self._size, -1)
        is_free = np.ones(self._size, dtype=bool)
        follows_first = self._random.random(len(self._leading)) < 0.5
        for parent, follows in ((first, follows_first), (second, ~follows_first)):
            items = self._leading[follows]
            items = items[is_free[parent[items]]]
            child[items] = parent[items]
            is_free[parent[items]] = False
        child[child < 0] = self._random.permutation(np.flatnonzero(is_free))
        return child

    def distances(self, points: np.ndarray, point: np.ndarray) -> np.ndarray:
        return (points != point)[:, self._leading].sum(axis=1)

    def improved(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        shortest, longest = _TENURES
        tenure = self._size * shortest * (longest / shortest) ** self._random.random()
        seed = self._random.integers(2**63)
        cost, found = self._search.run(start[self._order], steps, _LEAST_TENURE + int(tenure), seed)
        self.work += _WORK_PER_RUN + (_STEPS_TO_BEGIN + steps) * self.work_per_step
        permutation = np.empty_like(found)
        permutation[self._order] = found
        return cost, permutation
