"""The open nodes, taken by least bound. Another order is a subclass, listed in __init__.py.

Once the open nodes fill their memory, each node's subtree is finished depth first before the next
is begun. So every node keeps its warm start, and the memory stops growing.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from qp01conv.relaxations.contract import Relaxation
from qp01conv.search.node import Node

# A node counts its part of the warm start that it shares with its siblings. It keeps all of it once
# they are gone, so the nodes may really take about twice this much.
_MOST_BYTES = 700_000_000


class BestFirst:
    NAME: ClassVar[str] = "best first"

    def __init__(self) -> None:
        # An entry is (bound, -number, node), so that among equal bounds the newest comes first.
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []  # these nodes are taken before those on the heap
        self._numbers = itertools.count()
        self._bytes = 0

    @classmethod
    def suits(cls, relaxation: type[Relaxation]) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Node]:
        """The open nodes, starting with the node that `pop` would give."""
        return itertools.chain(reversed(self._stack), (node for _, _, node in self._heap))

    @property
    def bound(self) -> float:
        on_heap = self._heap[0][0] if self._heap else np.inf
        return min([on_heap, *(node.bound for node in self._stack)])

    def extend(self, nodes: Sequence[Node], are_children: bool = True) -> None:
        """Add nodes, of which the first is the most promising."""
        is_depth_first = self._bytes > _MOST_BYTES or bool(self._stack)
        for node in reversed(nodes):
            self._bytes += node.nbytes
            if are_children and (is_depth_first or self._dives_into(node, nodes)):
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, (node.bound, -next(self._numbers), node))

    def _dives_into(self, node: Node, siblings: Sequence[Node]) -> bool:
        """Whether this child is to be taken next, whatever its bound."""
        return False

    def pop(self) -> Node:
        node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
        self._bytes -= node.nbytes
        return node
