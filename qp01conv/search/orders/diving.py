"""Dive from the best open node until it ends, so that each solve starts next to the last one."""

from collections.abc import Iterator, Sequence

import numpy as np

from qp01conv.relaxations.contract import Relaxation
from qp01conv.search.node import Node
from qp01conv.search.orders.best_first import BestFirst


class Diving(BestFirst):
    NAME = "diving"

    def __init__(self) -> None:
        super().__init__()
        self._next: list[Node] = []  # at most one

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
            self._next, nodes = [nodes[0]], nodes[1:]
        super().extend(nodes, incumbent_cost)

    def pop(self) -> Node:
        if self._next:
            return self._next.pop()
        return super().pop()
