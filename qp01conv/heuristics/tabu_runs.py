"""Short runs of tabu search on a QAP, and the counted work that they take."""

import numpy as np

from qp01conv.core.qap import Qap
from qp01conv.heuristics._tabu import TabuSearch, twin_classes

# Each run draws its tenure between these multiples of the size. Random matrices want a short one,
# and grids a long one.
_TENURES = 0.1, 2.0
_LEAST_TENURE = 4
_WORK_PER_RUN = 7e-5
_STEPS_TO_BEGIN = 15  # filling the tables takes as long as this many steps
_WORK_PER_STEP = 1e-7
_WORK_PER_ITEM = 1.8e-8  # in each step
_WORK_PER_ENTRY = 2.2e-10


class TabuRuns:
    """Twins are items that can trade places at no cost, as do the dummies on empty locations.

    `leading` lists the items outside the largest class of twins. Their locations settle the cost.
    """

    def __init__(self, qap: Qap, random: np.random.Generator) -> None:
        self.size = qap.size
        self.work = 0.0
        self._random = random
        linear = np.outer(np.diag(qap.flow), np.diag(qap.distance)).astype(float)
        if qap.linear is not None:
            linear += qap.linear
        flow = _off_diagonal(qap.flow)
        distance = _off_diagonal(qap.distance)
        item_class = twin_classes(flow, linear)
        location_class = twin_classes(distance, linear.T.copy())
        is_last = item_class == np.bincount(item_class).argmax()
        self.leading = np.flatnonzero(~is_last)
        order = np.r_[self.leading, np.flatnonzero(is_last)]
        self._order = order
        self._search = TabuSearch(
            flow[np.ix_(order, order)], distance, linear[order], item_class[order], location_class
        )
        self.work_per_step = (
            _WORK_PER_STEP
            + _WORK_PER_ITEM * self.size
            + _WORK_PER_ENTRY * self._search.entries_per_step
        )

    def improved(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        """The cost and the permutation of the best point within so many swaps from `start`."""
        shortest, longest = _TENURES
        tenure = self.size * shortest * (longest / shortest) ** self._random.random()
        seed = self._random.integers(2**63)
        cost, found = self._search.run(start[self._order], steps, _LEAST_TENURE + int(tenure), seed)
        self.work += _WORK_PER_RUN + (_STEPS_TO_BEGIN + steps) * self.work_per_step
        permutation = np.empty_like(found)
        permutation[self._order] = found
        return cost, permutation


def _off_diagonal(matrix: np.ndarray) -> np.ndarray:
    result = np.array(matrix, dtype=float, order="C")
    np.fill_diagonal(result, 0)
    return result
