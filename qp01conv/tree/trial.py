"""Try a cheap bound before the semidefinite one, for as long as it looks likely to finish.

The gap of a best-first search falls about evenly with each doubling of its nodes. That predicts
its time, which is set against what the semidefinite tree tends to need at this size.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from qp01conv.tree import enumeration
from qp01conv.tree.branching import Brancher
from qp01conv.tree.convex import ConvexBounds
from qp01conv.tree.linear import CycleBounds
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.open_nodes import OpenNodes

_SECONDS_PER_ENTRY = 5e-4  # of the semidefinite matrix: about fifty of its nodes
_SURE_SHARE = 0.02  # of that time is spent in any case, since the first nodes predict badly
_LONGEST = 3.0  # times that time, however good the prediction


def try_cheap_bounds(
    root: Node, incumbent: Incumbent, stop: Callable[[], bool], on_node: Callable[[float], None]
) -> Node | None:
    """The root with the bound that the trials proved; None if one of them closed it."""
    model = incumbent.problem.model
    if model.num_variables <= enumeration.MOST_ENUMERATED:
        return root
    for kind in (ConvexBounds, CycleBounds):
        if stop() or not kind.suits(model):
            continue
        brancher = Brancher(incumbent.problem, kind(model))
        waiting = OpenNodes([replace(root, may_be_symmetric=False)])
        _search(brancher, waiting, incumbent, stop, on_node)
        if not waiting:
            return None
        root = replace(root, bound=min(waiting.bound, incumbent.least_pruned))
    return root


def _search(
    brancher: Brancher,
    waiting: OpenNodes,
    incumbent: Incumbent,
    stop: Callable[[], bool],
    on_node: Callable[[float], None],
) -> None:
    allowed = _SECONDS_PER_ENTRY * incumbent.problem.model.num_variables**2
    started, count, first_bound, first_spent = time.monotonic(), 0, -math.inf, 0.0

    def is_over() -> bool:
        return stop() or time.monotonic() - started > _LONGEST * allowed

    while waiting and (waiting.bound >= incumbent.cutoff or not is_over()):
        children = brancher.expand(waiting.pop(), incumbent, is_over)
        waiting.extend(children)
        count, spent = count + 1, time.monotonic() - started
        on_node(waiting.bound)
        if count == 1:
            first_bound, first_spent = waiting.bound, spent
        gap, gained = incumbent.target - waiting.bound, waiting.bound - first_bound
        if len(children) == 1:  # a point that only the host can judge
            return
        if waiting and gap > 0 and count >= 4 and spent > _SURE_SHARE * allowed:
            doublings = math.log2(count) * gap / gained if gained > 0 else math.inf
            if doublings > max(1.0, math.log2(allowed / (spent - first_spent))):
                return
