"""What happens at one node, whoever keeps the open ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qp01conv.errors import SolverError
from qp01conv.presolve.automorphisms import automorphisms
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxed, Stop, unheard
from qp01conv.search.bounding import WHOLE, Bounding
from qp01conv.search.enumeration import Enumeration
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.points import PointFinder
from qp01conv.search.stage import Stage

_MOST_FAILURES = 10  # in a row down one path; a few are often mended by a branch
_WORK_PER_NODE, _WORK_PER_ENUMERATION = 1.5e-4, 1e-3


class RelaxationError(SolverError):
    """The relaxation is unbounded or keeps failing, so the search can prove nothing."""


class Expander:
    def __init__(self, problem: Problem, stage: Stage, seed: int = 1) -> None:
        self.problem, self.stage = problem, stage
        self._bounding, self._rule = Bounding(problem, stage.relaxation), stage.rule(problem)
        self.points = PointFinder(problem, self._bounding, stage.relaxation.NODES_PER_SEARCH, seed)
        self._work = self._shared_work = 0.0  # the second is what the heuristics have heard of

    @property
    def work(self) -> float:
        return self._work + self._bounding.work + self.points.work

    def expand(
        self,
        node: Node,
        incumbent: Incumbent,
        stop: Stop,
        on_round: Callable[[float], None] | None = None,
    ) -> list[Node]:
        """Nodes that hold a point as good as any of this one that may beat the incumbent.

        A leaf comes back alone if the incumbent refuses its point, or no bound settles it.
        """
        self._work += _WORK_PER_NODE
        box = self._bounding.tightened(*node.box)
        if box is None or incumbent.prunes(node.bound):
            return []
        node = Node(*box, node.bound, node.state, node.may_be_symmetric, node.branch, node.failures)
        if self._is_enumerable(node):
            return self._enumerated(node, incumbent)
        found = self._relaxed(node, incumbent, stop, on_round)
        if found.has_failed:
            incumbent.offer(found.point)
        node = self._after_relaxing(node, found)
        if found.point is not None and node.bound < incumbent.cutoff:
            self._look_for_points(node, found, incumbent, stop)
        if incumbent.prunes(node.bound):
            return []
        if node.is_leaf:
            return [node]
        orbits = self._orbits(node) if node.may_be_symmetric else None
        children = np.full((2, len(node.lower)), node.bound)
        if found.children is not None:
            children = _shared_by_orbits(np.maximum(found.children, children), orbits)
            children[:, node.upper - node.lower != 1] = node.bound
        node = replace(node, bound=children.min(axis=0).max(), may_be_symmetric=orbits is not None)
        if incumbent.prunes(node.bound) or not (fixed := self._fixed(node, children, incumbent)):
            return []
        if self._is_enumerable(fixed):
            return self._enumerated(fixed, incumbent)
        if fixed.is_leaf:
            return self.expand(fixed, incumbent, stop)
        return self._branched(fixed, found, children, orbits, incumbent.target, stop)

    def _relaxed(
        self, node: Node, incumbent: Incumbent, stop: Stop, on_round: Callable[[float], None] | None
    ) -> Relaxed:
        relaxation = self._bounding.relaxation

        def listener(so_far: Relaxed) -> float:
            relaxation.listener = unheard  # the heuristics may solve leaves with it
            work, self._shared_work = relaxation.work - self._shared_work, relaxation.work
            bound = max(so_far.bound, node.bound)
            if self.stage.uses_heuristics and bound < incumbent.target:
                if so_far.moments:
                    self.points.after_a_round(so_far.moments, incumbent, stop)
                self.points.meanwhile(work, bound, incumbent, stop)
            if on_round:
                on_round(bound)
            relaxation.listener = listener
            return incumbent.target

        relaxation.listener = listener
        try:
            found = relaxation.bound(node.box, node.state, incumbent.target, stop)
            listener(Relaxed(found.bound))
        finally:
            relaxation.listener = unheard
        return found

    def _after_relaxing(self, node: Node, found: Relaxed) -> Node:
        failures = node.failures + 1 if found.has_failed else 0
        if failures >= _MOST_FAILURES or (failures and node.bound == -np.inf):
            raise RelaxationError(f"the {self.stage.relaxation.NAME} relaxation gives no bound")
        if node.branch and node.branch[2] and min(found.bound, node.bound) > -np.inf:
            self._rule.learn(*node.branch, found.bound - node.bound)
        bound = max(found.bound, node.bound)
        return Node(*node.box, bound, found.state, node.may_be_symmetric, None, failures)

    def _look_for_points(
        self, node: Node, found: Relaxed, incumbent: Incumbent, stop: Stop
    ) -> None:
        assert found.point is not None
        values = found.point[: len(node.lower)]
        if node.is_leaf:
            incumbent.offer(found.point)
            return
        if (abs(values - values.round()) <= WHOLE).all():
            self.points.complete(values.round(), incumbent)
        if self.stage.uses_heuristics and node.bound < incumbent.cutoff:
            self.points.at_a_node(found, incumbent, stop)

    def _orbits(self, node: Node) -> np.ndarray | None:
        """A label for each integer under the symmetries that keep the node; None if none does."""
        model, k = self.problem.model, len(node.lower)
        marks = np.unique(np.stack(node.box), axis=1, return_inverse=True)[1].ravel()
        labels = automorphisms(model, np.pad(marks, (0, model.num_variables - k))).orbits[:k]
        return labels if (np.bincount(labels[node.lower < node.upper]) > 1).any() else None

    def _fixed(self, node: Node, children: np.ndarray, incumbent: Incumbent) -> Node | None:
        """Reduced-cost fixing: the node without the values whose bounds reach the cutoff."""
        is_hopeless = children >= incumbent.cutoff
        if not is_hopeless.any():
            return node
        incumbent.prunes(children[is_hopeless].min())
        box = self._bounding.tightened(node.lower + is_hopeless[0], node.upper - is_hopeless[1])
        return None if box is None else replace(node, lower=box[0], upper=box[1])

    def _branched(
        self,
        node: Node,
        found: Relaxed,
        children: np.ndarray,
        orbits: np.ndarray | None,
        target: float,
        stop: Stop,
    ) -> list[Node]:
        is_free = node.lower < node.upper
        values = np.zeros(len(is_free)) if found.point is None else found.point[: len(is_free)]
        values = values.clip(*node.box)
        floors = np.minimum(np.floor(values + WHOLE), node.upper - 1)
        moves = np.stack([values - floors, floors + 1 - values]) * is_free
        moves[moves <= WHOLE] = 0

        def child(direction: int, k: int) -> Node:
            lower, upper = node.lower.copy(), node.upper.copy()
            (upper, lower)[direction][k] = floors[k] + direction
            bound = max(node.bound, float(children[direction, k]))
            branch = direction, k, float(moves[direction, k])
            return Node(
                lower, upper, bound, node.state, node.may_be_symmetric, branch, node.failures
            )

        def probe(direction: int, k: int) -> float:
            box = child(direction, k).box
            return self._bounding.solved(box, node.state, target, stop).bound - node.bound

        merits = self._rule.merits(found, moves, probe)
        if orbits is not None:  # a larger orbit does more for the child that sets it to 0
            merits = merits * np.sqrt(np.bincount(orbits)[orbits])
        k = int(np.where(is_free, merits, -np.inf).argmax())
        pair = [child(0, k), child(1, k)]
        if orbits is not None and k < self.problem.binaries:
            # Either the whole orbit is 0, or by symmetry this variable may be taken as 1.
            pair[0].upper[(orbits == orbits[k]) & is_free] = 0
        return pair if moves[0, k] < moves[1, k] else pair[::-1]

    @cached_property
    def _enumeration(self) -> Enumeration:
        return Enumeration(self.problem.model)

    def _is_enumerable(self, node: Node) -> bool:
        return self.problem.is_binary and (node.lower < node.upper).sum() <= self.stage.enumerated

    def _enumerated(self, node: Node, incumbent: Incumbent) -> list[Node]:
        self._work += _WORK_PER_ENUMERATION
        bound, point = self._enumeration.best(node.lower + node.upper - 1, incumbent.cost)
        incumbent.offer(point)
        if incumbent.prunes(bound):
            return []
        node = Node(*node.box, bound)
        if node.is_leaf:
            return [node]
        is_first = np.arange(len(node.lower)) == (node.lower < node.upper).argmax()
        return [
            replace(node, upper=node.upper - is_first),
            replace(node, lower=node.lower + is_first),
        ]


def _shared_by_orbits(children: np.ndarray, orbits: np.ndarray | None) -> np.ndarray:
    """A symmetry maps the child that fixes one variable to the child that fixes its image."""
    if orbits is None:
        return children
    best = np.full((2, orbits.max() + 1), -np.inf)
    for value in (0, 1):
        np.maximum.at(best[value], orbits, children[value])
    return best[:, orbits]
