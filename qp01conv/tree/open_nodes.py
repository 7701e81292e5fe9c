"""The nodes that wait, taken by least bound."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qp01conv.tree.node import Node

_STORED_BYTES = 2_000_000_000  # of warm starts; further nodes start cold, which is slower


class OpenNodes:
    def __init__(self, nodes: Iterable[Node]) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._numbers, self._bytes = itertools.count(), 0
        self.extend(nodes)

    def __len__(self) -> int:
        return len(self._heap)

    def __iter__(self) -> Iterator[Node]:
        """The first is the one that `pop` gives."""
        return (node for _, _, node in self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else np.inf

    def extend(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if self._bytes > _STORED_BYTES:
                node = replace(node, start=None)
            self._bytes += node.nbytes
            heapq.heappush(self._heap, (node.bound, -next(self._numbers), node))

    def pop(self) -> Node:
        node = heapq.heappop(self._heap)[2]
        self._bytes -= node.nbytes
        return node
