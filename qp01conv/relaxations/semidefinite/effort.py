"""How long to work on a node: until it closes, or until branching is the quicker way.

A child starts below its parent's bound, and the rounds that it takes to get back there are the
price of a branch. The search keeps a record of them. A node goes on for as long as its pace would
close it in fewer rounds than a few such children would waste.
"""

from collections.abc import Callable

from qp01conv.relaxations.contract import until_stalled

Watch = Callable[[float, float, float], bool]  # given a bound, an estimate and the target: enough?

_ROOT_PATIENCE, _ROOT_WINDOW = 20.0, 4  # its cuts and multipliers serve the whole tree
_CHILDREN = 3.0
_MOST_PATIENCE = 30.0
_FIRST_PRICE = 1.5  # before any child has been solved
_MEMORY = 30  # nodes
# A bound can stand still for rounds while the engine is on its way to a far better one. That shows
# in its estimate of the value, which is then off by more than this share of the gap.
_UNSETTLED_ROOT, _UNSETTLED_NODE = 0.3, 0.7
_MOST_ROOT_ROUNDS = 100  # for which that alone keeps a root going


class Effort:
    def __init__(self) -> None:
        self._price, self._nodes = _FIRST_PRICE, 1

    def watch(self, parents_bound: float | None) -> Watch:
        """For one node."""
        patience = min(_MOST_PATIENCE, _CHILDREN * self._price)
        stalled = until_stalled(patience, 1 + int(patience / 6))
        unsettled, most_rounds, rounds, is_behind = _UNSETTLED_NODE, 2 * patience, 0, True
        if parents_bound is None:
            stalled, is_behind = until_stalled(_ROOT_PATIENCE, _ROOT_WINDOW), False
            unsettled, most_rounds = _UNSETTLED_ROOT, _MOST_ROOT_ROUNDS

        def enough(bound: float, estimate: float, target: float) -> bool:
            nonlocal rounds, is_behind
            rounds += 1
            is_unsettled = abs(estimate - bound) > unsettled * (target - bound) > 0
            is_over = stalled(bound, target) and not (is_unsettled and rounds < most_rounds)
            if is_behind and parents_bound is not None and (is_over or bound >= parents_bound):
                self._nodes, is_behind = min(self._nodes + 1, _MEMORY), False
                self._price += (rounds - self._price) / self._nodes
            return is_over

        return enough
