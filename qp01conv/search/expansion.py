"""What happens at one node, whoever keeps the open ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qp01conv.errors import SolverError
from qp01conv.formats.proof import word
from qp01conv.presolve.automorphisms import Group
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxed, Stop, unheard
from qp01conv.search.ancestors import Ancestors
from qp01conv.search.bounding import WHOLE, Bounding
from qp01conv.search.enumeration import Enumeration
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.points import PointFinder
from qp01conv.search.record import Record
from qp01conv.search.stage import Stage
from qp01conv.search.symmetry import Symmetries, transversal

_MOST_FAILURES = 10  # in a row down one path; a few are often mended by a branch
_ROUNDS_AHEAD = 20
_WORK_PER_NODE, _WORK_PER_ENUMERATION = 1.5e-4, 1e-3

OnRound = Callable[[float], None]  # told the node's bound while it rises


class RelaxationError(SolverError):
    """The relaxation is unbounded or keeps failing, so the search can prove nothing."""


class Expander:
    """If the problem wants a proof, its records gather in `frames`."""

    def __init__(self, problem: Problem, stage: Stage, seed: int = 1) -> None:
        self.problem, self.stage = problem, stage
        self._bounding, self._rule = Bounding(problem, stage.relaxation), stage.rule(problem)
        self.points = PointFinder(problem, self._bounding, stage.relaxation.NODES_PER_SEARCH, seed)
        self._symmetries, self._ancestors = Symmetries(problem), Ancestors(problem, self._bounding)
        self._work = self._shared_work = 0.0  # the second is what the heuristics have heard of
        self.frames = list[bytes]() if problem.wants_proof else None

    @property
    def work(self) -> float:
        return self._work + self._bounding.work + self.points.work

    def expand(
        self, node: Node, incumbent: Incumbent, stop: Stop, on_round: OnRound | None = None
    ) -> list[Node]:
        """Nodes that hold a point as good as any of this one that may beat the incumbent.

        A leaf comes back alone if the incumbent refuses its point, or no bound settles it.
        """
        self._work += _WORK_PER_NODE
        while node.is_ordered and node.state is None and (child := self._only_child(node)):
            node = child
        record = Record(node, self.frames)
        children = self._expanded(node, record, incumbent, stop, on_round)
        if len(children) < 2:
            record.end("closed")
        return children

    def _expanded(
        self, node: Node, record: Record, incumbent: Incumbent, stop: Stop, on_round: OnRound | None
    ) -> list[Node]:
        if (narrower := self._narrowed(node, record)) is None or incumbent.prunes(node.bound):
            return []
        if self._is_enumerable(node := narrower):
            return self._enumerated(node, record, incumbent)
        found = self._relaxed(node, incumbent, stop, on_round)
        record.lemma(found.lemma)
        node = self._after_relaxing(node, found, incumbent)
        if found.point is not None and node.bound < incumbent.cutoff:
            self._look_for_points(node, found, incumbent, stop)
        if incumbent.prunes(node.bound):
            return []
        if node.is_leaf:
            return [node]
        children = np.full((2, len(node.lower)), node.bound)
        if found.children is not None:
            children = np.where(node.upper - node.lower == 1, found.children, -np.inf)
            children = np.maximum(children, node.bound)
            if (both := children.min(axis=0)).max() > node.bound:
                node = replace(node, bound=both.max())
                record.use(2 * both.argmax() + np.arange(2))
        if incumbent.prunes(node.bound):
            return []
        if not (fixed := self._fixed(node, record, children, incumbent)):
            return []
        if self._is_enumerable(fixed):
            return self._enumerated(fixed, record, incumbent)
        if fixed.is_leaf:
            return self._expanded(fixed, record, incumbent, stop, None)
        return self._branched(fixed, record, found, children, incumbent.target, stop)

    def _narrowed(self, node: Node, record: Record) -> Node | None:
        """By the rows and the symmetries, in turn. None if nothing is left."""
        while box := self._bounding.tightened(*node.box):
            node = node.within(*box)
            if not (zeros := self._symmetries.excluded(node)):
                return node
            record.by_symmetry(zeros)
            box[1][[*zeros]] = 0
        return None

    def _only_child(self, node: Node) -> Node | None:
        """Where the rows force a 1 somewhere in an orbit, branching on it needs no bound."""
        if not node.may_be_symmetric or not (group := self._symmetries.keeping(node)):
            return None
        orbits = group.orbits
        sizes = np.bincount(orbits)[orbits] * (node.lower < node.upper)
        k = int(sizes.argmax())
        if self._bounding.tightened(node.lower, node.upper * (orbits != orbits[k])):
            return None
        empty, child = self._split(node, Record(node, self.frames), k, 0, group)
        Record(empty, self.frames).end("closed")
        return child

    def _relaxed(
        self, node: Node, incumbent: Incumbent, stop: Stop, on_round: OnRound | None
    ) -> Relaxed:
        if not (node.path or node.is_leaf) and node.bound >= incumbent.target:
            return Relaxed(node.bound)  # a trial has met the host's gap limit
        relaxation, state, latest = self._bounding.relaxation, node.state, -np.inf
        if state is None and node.bound > -np.inf and relaxation.STARTS_FROM_PARENT:
            state = self._ancestors.start_for(node.path, incumbent.target, stop)

        def listener(so_far: Relaxed) -> float:
            nonlocal latest
            relaxation.listener = unheard  # the heuristics may solve leaves with it
            work, self._shared_work = relaxation.work - self._shared_work, relaxation.work
            bound = outlook = max(so_far.bound, node.bound)
            if self.stage.uses_heuristics and bound < incumbent.target:
                if so_far.moments:
                    # While a root's bound is rising fast, its gap says nothing about the point.
                    outlook += _ROUNDS_AHEAD * (so_far.bound - latest)
                    self.points.after_a_round(so_far.moments, incumbent, stop)
                self.points.meanwhile(work, outlook, incumbent, stop)
            if on_round:
                on_round(bound)
            relaxation.listener, latest = listener, so_far.bound
            return incumbent.target

        relaxation.listener = listener
        try:
            found = relaxation.bound(node.box, state, incumbent.target, stop)
            listener(Relaxed(found.bound))
        finally:
            relaxation.listener = unheard
        return found

    def _after_relaxing(self, node: Node, found: Relaxed, incumbent: Incumbent) -> Node:
        failures = node.failures + 1 if found.has_failed else 0
        if failures >= _MOST_FAILURES or (failures and node.bound == -np.inf):
            incumbent.offer(found.point)
            raise RelaxationError(f"the {self.stage.relaxation.NAME} relaxation gives no bound")
        if node.branch and node.branch[2] and min(found.bound, node.bound) > -np.inf:
            self._rule.learn(*node.branch, found.bound - node.bound)
        bound = max(found.bound, node.bound)
        return replace(node, bound=bound, state=found.state, branch=None, failures=failures)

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

    def _fixed(
        self, node: Node, record: Record, children: np.ndarray, incumbent: Incumbent
    ) -> Node | None:
        """Reduced-cost fixing: the node without the values whose bounds reach the cutoff."""
        is_hopeless = children >= incumbent.cutoff
        if not is_hopeless.any():
            return node
        incumbent.prunes(children[is_hopeless].min())
        record.exclude(np.flatnonzero(is_hopeless.T))
        fixed = node.within(node.lower + is_hopeless[0], node.upper - is_hopeless[1])
        return self._narrowed(fixed, record)

    def _branched(
        self,
        node: Node,
        record: Record,
        found: Relaxed,
        children: np.ndarray,
        target: float,
        stop: Stop,
    ) -> list[Node]:
        is_free = node.lower < node.upper
        values = np.zeros(len(is_free)) if found.point is None else found.point[: len(is_free)]
        values = values.clip(*node.box)
        floors = np.minimum(np.floor(values + WHOLE), node.upper - 1)
        moves = np.array([values - floors, floors + 1 - values]) * is_free
        moves[moves <= WHOLE] = 0

        def probe(direction: int, k: int) -> float:
            box = node.child(k, floors[k], direction).box
            return self._bounding.solved(box, node.state, target, stop).bound - node.bound

        merits = self._rule.merits(found, moves, probe)
        group = self._symmetries.keeping(node) if node.may_be_symmetric else None
        if group:  # a larger orbit does more for the child that sets it to 0
            merits = merits * np.sqrt(np.bincount(group.orbits)[group.orbits])
        k = int(np.where(is_free, merits, -np.inf).argmax())
        record.use(2 * k + np.flatnonzero(children[:, k] > node.bound))
        pair = [
            replace(
                child, bound=max(node.bound, children[side, k]), branch=(side, k, moves[side, k])
            )
            for side, child in enumerate(self._split(node, record, k, floors[k], group))
        ]
        return pair if moves[0, k] < moves[1, k] else pair[::-1]

    def _split(
        self, node: Node, record: Record, k: int, floor: float, group: Group | None
    ) -> list[Node]:
        if node.may_be_symmetric and not group:
            node = replace(node, may_be_symmetric=False)
        pair = [node.child(k, floor, direction) for direction in (0, 1)]
        record.end(k)
        if group and k < self.problem.binaries:
            # Either the whole orbit is 0, or by symmetry this variable may be taken as 1.
            others, own = transversal(group, k), Record(pair[0], self.frames)
            pair[0].upper[[*others]] = 0
            own.by_symmetry(others)
            own.end("open")
        return pair

    @cached_property
    def _enumeration(self) -> Enumeration:
        return Enumeration(self.problem.model, self.problem.wants_proof)

    def _is_enumerable(self, node: Node) -> bool:
        return self.problem.is_binary and (node.lower < node.upper).sum() <= self.stage.enumerated

    def _enumerated(self, node: Node, record: Record, incumbent: Incumbent) -> list[Node]:
        self._work += _WORK_PER_ENUMERATION
        spins = word(*node.box)
        bound, point = self._enumeration.best(spins, incumbent.cost)
        record.lemma(lambda _: {"lemma": "enumerated", "word": spins, "bound": bound})
        incumbent.offer(point)
        if incumbent.prunes(bound):
            return []
        node = replace(node, bound=bound, state=None, may_be_symmetric=False, branch=None)
        first = int((node.lower < node.upper).argmax())
        return [node] if node.is_leaf else self._split(node, record, first, 0, None)
