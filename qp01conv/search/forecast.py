"""Whether a trial is still likely to finish within its budget.

The gap of a best-first search falls about evenly with each doubling of its nodes, which predicts
the work that it needs.
"""

import math

_SURE_SHARE = 0.03  # of the budget is spent in any case, since the first nodes predict badly
_LONGEST = 3.0  # times the budget, however good the prediction


class Forecast:
    def __init__(self, budget: float) -> None:
        self._budget, self._nodes = budget, 0
        self._first_bound = self._first_work = 0.0

    def is_spent(self, work: float) -> bool:
        """A root that takes the whole budget leaves nothing for a tree."""
        limit = self._budget * (_LONGEST if self._nodes else 1)
        return work > limit or self._first_work > self._budget

    def is_hopeless(self, work: float, bound: float, target: float) -> bool:
        """Called after each node."""
        self._nodes += 1
        if self._nodes == 1:
            self._first_bound, self._first_work = bound, work
        gap, gained = target - bound, bound - self._first_bound
        if not gap > 0 or self._nodes < 4 or work <= _SURE_SHARE * self._budget:
            return False
        doublings = math.log2(self._nodes) * gap / gained if gained > 0 else math.inf
        return doublings > max(1.0, math.log2(self._budget / (work - self._first_work)))
