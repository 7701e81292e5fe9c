"""Our own host for the tree: the open nodes, taken by least bound."""

import heapq
import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from qp01conv.monitor import Monitor
from qp01conv.tree.branching import Brancher
from qp01conv.tree.node import Incumbent, Node

_STORED_BYTES = 800_000_000  # of warm starts; further nodes start cold, which is slower


@dataclass(frozen=True)
class Searched:
    is_complete: bool
    bound: float
    nodes: int


class OpenNodes:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._numbers, self._bytes = itertools.count(), 0

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else np.inf

    def push(self, node: Node) -> None:
        if self._bytes > _STORED_BYTES:
            node = replace(node, start=None)
        self._bytes += node.nbytes
        heapq.heappush(self._heap, (node.bound, -next(self._numbers), node))

    def pop(self) -> Node:
        node = heapq.heappop(self._heap)[2]
        self._bytes -= node.nbytes
        return node


def search(
    incumbent: Incumbent, root_deadline: float, seconds: float | None, monitor: Monitor
) -> Searched:
    """The root is bounded until its own deadline at most, and the `seconds` count from then."""
    problem, deadline = incumbent.problem, root_deadline
    brancher, waiting, count = Brancher(problem), OpenNodes(), 0

    def stop() -> bool:
        return monitor.interrupted or time.monotonic() >= deadline

    def bound() -> float:
        return problem.precision.sharpened(min(waiting.bound, incumbent.least_pruned))

    waiting.push(Node.root(problem.model.num_variables))
    while waiting and not (count and stop() and waiting.bound < incumbent.cutoff):
        for child in brancher.expand(waiting.pop(), incumbent, stop):
            waiting.push(child)
        if not count:
            deadline = np.inf if seconds is None else time.monotonic() + seconds
        count += 1
        figures = min(bound(), incumbent.cost), incumbent.cost
        shown = (problem.precision.value(x) if np.isfinite(x) else None for x in figures)
        monitor.show("solving with the tree", *shown)
    return Searched(not waiting, bound(), count)
