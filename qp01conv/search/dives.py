"""Look for a better point near the best one, by dives in the relaxation."""

import numpy as np

from qp01conv.relaxations.contract import Stop
from qp01conv.search.bounding import WHOLE, Bounding
from qp01conv.search.node import Incumbent, Node

_MOST_FREED = 6
_LONGEST_DIVE = 30  # in solves


class Dives:
    """Of the integers that the best point uses, one must fall, a few more are freed, and the rest
    stay. Those that it leaves at their lower bounds are free as well."""

    def __init__(self, bounding: Bounding, incumbent: Incumbent, seed: int) -> None:
        self._bounding, self._incumbent = bounding, incumbent
        self._root, self._random = Node.root(incumbent.problem), np.random.default_rng(seed)
        self.work, self.worth = 0.0, 1.0

    def next_point(self, stop: Stop) -> np.ndarray | None:
        before = self._bounding.work
        point = self._dive(stop)
        self.work += max(self._bounding.work - before, 1e-3)
        return point

    def _dive(self, stop: Stop) -> np.ndarray | None:
        lower, upper = (end.copy() for end in self._root.box)
        if (best := self._incumbent.point) is not None:
            values = best[: len(lower)].round()
            used = self._random.permutation(np.flatnonzero(values > lower))
            kept = used[self._random.integers(1, _MOST_FREED + 1) :]
            lower[kept], upper[used[:1]] = values[kept], values[used[:1]] - 1
            upper[kept] = values[kept]
        waiting = [(lower, upper)]
        for _ in range(_LONGEST_DIVE):
            if not waiting:
                break
            lower, upper = box = waiting.pop()
            found = self._bounding.solved(box, None, self._incumbent.cutoff, stop)
            if found.point is None or found.bound >= self._incumbent.cutoff:
                continue
            values = found.point[: len(lower)].clip(lower, upper)
            fractions = (values + WHOLE) % 1
            if fractions[k := fractions.argmax()] <= 2 * WHOLE:
                return values.round()
            raised, lowered = lower.copy(), upper.copy()
            raised[k], lowered[k] = np.ceil(values[k]), np.floor(values[k])
            waiting += (lower, lowered), (raised, upper)
        return None
