"""How much of a search is still to come, from what its latest nodes did to their gaps.

An open node is taken to fare like one of those: its children start with its gap less their gains,
if that leaves any. That gives the number of nodes that a gap needs, from the smallest gaps up.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

_REMEMBERED, _LEAST_SEEN = 300, 30  # nodes
_GAPS = 48  # at which the number is worked out


class Outlook:
    def __init__(self) -> None:
        self._seen = deque[tuple[int, list[float]]](maxlen=_REMEMBERED)

    def note(self, bound: float, count: int, children: Sequence[float]) -> None:
        """So many nodes have taken one with this bound to children with these."""
        if bound > -np.inf:
            self._seen.append((count, [child - bound for child in children]))

    def nodes_left(self, gaps: np.ndarray) -> float | None:
        """For open nodes with these gaps. None if it cannot tell yet."""
        gaps = gaps[gaps > 0]
        if len(self._seen) < _LEAST_SEEN or not 0 < gaps.max(initial=0) < np.inf:
            return None
        step = gaps.max() / _GAPS
        gains = np.array([gain for _, own in self._seen for gain in own]) / step
        # By the number of steps gained, the mean number of such children of a node.
        counts = np.bincount(np.ceil(gains.clip(1, _GAPS)).astype(int), minlength=_GAPS + 1)
        children, own = counts / len(self._seen), np.mean([count for count, _ in self._seen])
        needed = np.zeros(_GAPS + 1)
        for k in range(1, _GAPS + 1):
            needed[k] = own + children[k:0:-1] @ needed[:k]
        return float(needed[np.ceil(gaps / step).astype(int).clip(1, _GAPS)].sum())
