"""The open nodes, taken by least bound. Another order is a subclass, listed in __init__.py."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from qp01conv.relaxations.contract import Relaxation
from qp01conv.search.node import Node

_STORED_BYTES = 2_000_000_000  # of warm starts; further nodes start cold, which is slower


class BestFirst:
    NAME: ClassVar[str] = "best first"

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._numbers, self._bytes = itertools.count(), 0

    @classmethod
    def suits(cls, relaxation: type[Relaxation]) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._heap)

    def __iter__(self) -> Iterator[Node]:
        """The first is the one that `pop` gives."""
        return (node for _, _, node in self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else np.inf

    def extend(self, nodes: Sequence[Node], incumbent_cost: float) -> None:
        """The most promising comes first."""
        for node in reversed(nodes):
            if self._bytes > _STORED_BYTES:
                node = replace(node, state=None)
            self._bytes += node.nbytes
            heapq.heappush(self._heap, (node.bound, -next(self._numbers), node))

    def pop(self) -> Node:
        node = heapq.heappop(self._heap)[2]
        self._bytes -= node.nbytes
        return node
