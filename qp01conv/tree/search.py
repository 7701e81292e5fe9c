"""Our own host for the tree: best first, here or on workers."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from qp01conv.errors import SolverError
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.workers import POLL_SECONDS, Workers
from qp01conv.tree import workers
from qp01conv.tree.branching import Brancher
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.open_nodes import OpenNodes
from qp01conv.tree.semidefinite import SemidefiniteBounds
from qp01conv.tree.trial import try_cheap_bounds


class Search:
    """`on_change` is called whenever `nodes` and the incumbent are a state to resume from."""

    def __init__(
        self, incumbent: Incumbent, nodes: list[Node], monitor: Monitor, count: int = 0
    ) -> None:
        self.incumbent, self.count = incumbent, count
        self.on_change: Callable[[Search], None] = lambda _: None
        self._waiting, self._monitor = OpenNodes(nodes), monitor
        self._running: dict[Future[workers.Expansion], Node] = {}
        self._brancher: Brancher | None = None
        self._deadline = np.inf

    @property
    def nodes(self) -> list[Node]:
        return [*self._waiting, *self._running.values()]

    @property
    def bound(self) -> float:
        bounds = [node.bound for node in self._running.values()]
        return min(self._waiting.bound, self.incumbent.least_pruned, self.incumbent.cost, *bounds)

    def run(self, root_deadline: float, seconds: float, pool: Workers | None) -> None:
        """Branch for so many seconds. A lone first node is bounded on top, by its own deadline."""
        self._deadline = time.monotonic() + seconds
        self._monitor.nodes = self.count
        if (cost := self.incumbent.cost) < np.inf:
            self._monitor.show(
                "bounding the root", None, self.incumbent.problem.precision.value(cost)
            )
        if len(self._waiting) == 1:
            self._try_cheap_bounds()
        if len(self._waiting) == 1:
            left, self._deadline = self._deadline - time.monotonic(), root_deadline
            self._expand_here()
            self._deadline = time.monotonic() + left
        self._search(pool)

    def _try_cheap_bounds(self) -> None:
        def on_node(bound: float) -> None:
            self.count += 1
            self._report(min(bound, self.incumbent.least_pruned, self.incumbent.cost))

        left = try_cheap_bounds(self.nodes[0], self.incumbent, self._must_stop, on_node)
        self._waiting = OpenNodes([left] if left else [])

    def _search(self, pool: Workers | None) -> None:
        parcel = workers.Parcel.of(self.incumbent.problem) if pool else None
        while self._running or self._waiting:
            if self._waiting and self.incumbent.prunes(self._waiting.bound):
                self._waiting.pop()
            elif self._must_stop():
                return
            elif pool is None:
                self._expand_here()
            elif self._waiting and len(self._running) < pool.capacity():
                node, left = next(iter(self._waiting)), self._deadline - time.monotonic()
                job = pool.submit(workers.expand, parcel, node, self.incumbent.cost, left)
                self._running[job] = self._waiting.pop()
            else:
                self._collect(pool)

    def _expand_here(self) -> None:
        problem = self.incumbent.problem
        self._brancher = self._brancher or Brancher(problem, SemidefiniteBounds(problem.model))
        node = self._waiting.pop()
        self._take(self._brancher.expand(node, self.incumbent, self._must_stop))

    def _collect(self, pool: Workers) -> None:
        done = wait(self._running, POLL_SECONDS, FIRST_COMPLETED).done
        if not done:
            pool.check()  # a lost cluster leaves jobs hanging
        for job in done:
            try:
                result = job.result()
            except Exception as error:  # the node stays among the running, so nothing is lost
                pool.check()
                raise SolverError(f"a worker failed: {type(error).__name__}: {error}") from None
            del self._running[job]
            if result.point is not None:
                self.incumbent.offer(result.point)
            self.incumbent.least_pruned = min(self.incumbent.least_pruned, result.least_pruned)
            self._take(result.children)

    def _take(self, children: list[Node]) -> None:
        if len(children) == 1:  # a point that the rows accept by less than their rounding
            self.incumbent.least_pruned = min(self.incumbent.least_pruned, children.pop().bound)
        self._waiting.extend(children)
        self.count += 1
        self._report(self.bound)

    def _report(self, bound: float) -> None:
        precision = self.incumbent.problem.precision
        figures = precision.sharpened(bound), self.incumbent.cost
        shown = (precision.value(x) if np.isfinite(x) else None for x in figures)
        self._monitor.nodes = self.count
        self._monitor.show("solving with the tree", *shown)
        self.on_change(self)

    def _must_stop(self) -> bool:
        return self._monitor.interrupted or time.monotonic() >= self._deadline
