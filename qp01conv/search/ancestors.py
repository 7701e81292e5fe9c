"""Warm starts for the nodes of a checkpoint, which keeps none.

A cold node takes as long as the root. So a few of its ancestors are bounded again on the way down,
and its neighbours share those.
"""

from typing import Any

from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Stop
from qp01conv.search.bounding import Bounding
from qp01conv.search.node import Node

_STRIDE = 3  # branches from one of them to the next; with more, a start is too far off
_MOST_BYTES = 200_000_000


class Ancestors:
    def __init__(self, problem: Problem, bounding: Bounding) -> None:
        self._problem, self._bounding = problem, bounding
        self._states: dict[tuple[int, ...], Any] = {}  # the one used last comes last

    def start_for(self, path: tuple[int, ...], target: float, stop: Stop) -> Any:
        if len(path) < 2 or stop():
            return None
        path = path[: (len(path) - 2) // _STRIDE * _STRIDE + 1]
        if (state := self._states.pop(path, None)) is None:
            node = Node.root(self._problem)
            for literal in path:
                node = node.child(literal // 2, 0, literal % 2)
            start = self.start_for(path, target, stop)
            state = self._bounding.solved(node.box, start, target, stop).state
        if state is not None:
            self._states[path] = state
            while len(self._states) * state.nbytes > _MOST_BYTES:
                del self._states[next(iter(self._states))]
        return state
