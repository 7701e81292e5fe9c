"""Dive from the best open node, so that each solve starts next to the last one."""

from collections.abc import Iterator, Sequence

import numpy as np

from qp01conv.relaxations.contract import Relaxation
from qp01conv.search.node import Node
from qp01conv.search.orders.best_first import BestFirst

_DIVE_SHARE = 0.05  # of the gap; a dive goes on while its bound is this near the least one


class Diving(BestFirst):
    NAME = "diving"

    def __init__(self) -> None:
        super().__init__()
        self._next: list[Node] = []  # at most one
        self._least = -np.inf  # the bound where the dive began

    @classmethod
    def suits(cls, relaxation: type[Relaxation]) -> bool:
        return relaxation.RESUMES_LAST_SOLVE

    def __len__(self) -> int:
        return len(self._heap) + len(self._next)

    def __iter__(self) -> Iterator[Node]:
        yield from self._next
        yield from super().__iter__()

    @property
    def bound(self) -> float:
        return min([super().bound, *(node.bound for node in self._next)])

    def extend(self, nodes: Sequence[Node], incumbent_cost: float) -> None:
        if nodes and not self._next and np.isfinite(nodes[0].bound):
            least = self._least = nodes[0].bound if self._least == -np.inf else self._least
            if nodes[0].bound <= least + _DIVE_SHARE * (incumbent_cost - least):
                self._next, nodes = [nodes[0]], nodes[1:]
        super().extend(nodes, incumbent_cost)

    def pop(self) -> Node:
        if self._next:
            return self._next.pop()
        self._least = super().bound
        return super().pop()
