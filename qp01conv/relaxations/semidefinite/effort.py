"""How long to work on a node: until it closes, or until branching is the quicker way.

The search's own record prices a branch. A child starts below its parent's bound, and wastes the
rounds that it takes to get back there. And a child that does not close gains only so much, so a
wide gap needs a whole subtree. A node goes on for as long as its pace would close it for less.
"""

from collections.abc import Callable
from dataclasses import dataclass

Watch = Callable[[float, float, float], bool]  # given a bound, an estimate and the target: enough?

_ROOT_PATIENCE, _ROOT_WINDOW = 20.0, 4  # its cuts and multipliers serve the whole tree
_CHILDREN = 3.0  # whose waste a node may always spend
_SLOWING = 4.0  # a node takes about so many times the rounds that its pace promises
_MOST_PATIENCE, _MOST_DEPTH = 24.0, 10.0
_MEMORY = 30  # nodes
# A bound can stand still for rounds while the engine is on its way to a far better one. That shows
# in its estimate of the value, which is then off by more than this share of the gap.
_UNSETTLED_ROOT, _UNSETTLED_NODE = 0.3, 0.7
_MOST_ROOT_ROUNDS = 100  # for which that alone keeps a root going
# Unless the estimate promises little beyond the target, and the pace of the last rounds would
# take more than so many to get there.
_STUCK_ROUNDS, _STUCK_WAIT = 6, 25.0
_MOST_HOPEFUL_ROUNDS = 40  # for which a node goes on because the estimate passes the target


@dataclass
class _RecentMean:
    value: float
    count: int = 0

    def add(self, value: float) -> None:
        self.count = min(self.count + 1, _MEMORY)
        self.value += (value - self.value) / self.count


class Effort:
    def __init__(self) -> None:
        self._waste, self._rounds = _RecentMean(1.5, 1), _RecentMean(0.0)
        self._gain = _RecentMean(0.0)  # this and the rounds are of the children that stayed open

    def _patience(self, bound: float, target: float) -> float:
        gain, gap = self._gain.value, max(target - bound, 0.0)
        depth = gap / gain if gap < _MOST_DEPTH * gain else _MOST_DEPTH
        subtree = self._rounds.value * 2**depth
        return min(_MOST_PATIENCE, max(_CHILDREN * self._waste.value, subtree / _SLOWING))

    def at_a_root(self) -> Watch:
        """The longer it has taken, the longer its children would take to get as far."""
        history: list[float] = []

        def enough(bound: float, estimate: float, target: float) -> bool:
            history.append(bound)
            rounds, gap = len(history), target - bound
            if gap <= 0 or rounds <= (window := max(_ROOT_WINDOW, rounds // 6)):
                return gap <= 0
            is_stuck = rounds > _STUCK_ROUNDS and _pace(history, _STUCK_ROUNDS) * _STUCK_WAIT < gap
            may_wait = rounds < _MOST_ROOT_ROUNDS and not (is_stuck and estimate < target + gap)
            if may_wait and abs(estimate - bound) > _UNSETTLED_ROOT * gap:
                return False
            return _pace(history, window) * max(_ROOT_PATIENCE, rounds / 2) < gap

        return enough

    def at_a_child(self, parents_bound: float, first_target: float) -> Watch:
        patience = self._patience(parents_bound, first_target)
        history, is_behind = list[float](), True

        def enough(bound: float, estimate: float, target: float) -> bool:
            nonlocal is_behind
            history.append(bound)
            rounds, gap = len(history), target - bound
            window = 1 + int(min(patience / 6, rounds / 4))
            is_stalled = rounds > window and _pace(history, window) * patience < gap
            may_wait = rounds < 2 * _CHILDREN * self._waste.value
            is_unsettled = may_wait and abs(estimate - bound) > _UNSETTLED_NODE * gap
            will_close = estimate > target and rounds < _MOST_HOPEFUL_ROUNDS
            is_over = gap <= 0 or (is_stalled and not is_unsettled and not will_close)
            if is_behind and (is_over or bound >= parents_bound):
                self._waste.add(rounds)
                is_behind = False
            if is_over and bound < target:
                self._rounds.add(rounds)
                self._gain.add(max(0.0, bound - parents_bound))
            return is_over

        return enough


def _pace(bounds: list[float], window: int) -> float:
    return (bounds[-1] - bounds[-1 - window]) / window
