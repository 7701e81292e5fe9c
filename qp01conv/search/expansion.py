"""Expand one node: propagate, bound, look for points, fix by reduced costs, and branch."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qp01conv.errors import SolverError
from qp01conv.formats.proof import word
from qp01conv.presolve.automorphisms import Group
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import BranchingRows, OpenNode, Relaxed, Slice, Stop, unheard
from qp01conv.search.ancestors import Ancestors
from qp01conv.search.bounding import WHOLE, Bounding
from qp01conv.search.choices import easiest_choice
from qp01conv.search.enumeration import Enumeration
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.points import PointFinder
from qp01conv.search.record import Record
from qp01conv.search.stage import Stage
from qp01conv.search.symmetry import Symmetries, transversal

# The relaxation may fail this often in a row down one path, since a branch often mends a failure.
_MOST_FAILURES = 10
_ROUNDS_AHEAD = 20  # a rising bound is expected to keep its pace for this many rounds
_WORK_PER_NODE = 1.5e-4  # besides the relaxation's work; one unit is about a second
_WORK_PER_ENUMERATION = 1e-3
# A slice of a subtree goes depth first, and may be spent on a poor branch. So it gets at most this
# share of the nodes so far, and this much work.
_SLICE_SHARE = 0.05
_SLICE_WORK = 0.02
_MOST_FAILURES_IN_A_SUBTREE = 100
# A listing of a node's points may take this share of the work that its bound took. It gets more if
# the bound is tight, since branching would then gain little for many levels.
_LISTING_SHARE = 0.3
_TIGHT_LISTING_SHARE = 2.0
_TIGHT = 0.3  # the node's best point is within this share of the way from its bound to the cutoff

OnRound = Callable[[float], None]  # is called with the node's bound after each round


class RelaxationError(SolverError):
    """The relaxation is unbounded or keeps failing, so the search can prove nothing."""


class Expander:
    """Expands nodes with one Stage's relaxation and branching rule.

    If the problem wants a proof, its records gather in `frames`.
    """

    def __init__(self, problem: Problem, stage: Stage, seed: int = 1) -> None:
        self.problem = problem
        self.stage = stage
        self._bounding = Bounding(problem, stage.relaxation)
        self._rule = stage.rule(problem)
        self.points = PointFinder(problem, self._bounding, stage.relaxation.NODES_PER_SEARCH, seed)
        self._symmetries = Symmetries(problem)
        self._ancestors = Ancestors(problem, self._bounding)
        self._work = 0.0
        self._reported_work = 0.0  # the relaxation's work that the heuristics have been told of
        self._subtree_nodes = 0
        self.frames: list[bytes] | None = [] if problem.wants_proof else None

    @property
    def work(self) -> float:
        return self._work + self._bounding.work + self.points.work

    def expand(
        self, node: Node, incumbent: Incumbent, stop: Stop, on_round: OnRound | None = None
    ) -> list[Node]:
        """The node's children. If its optimum may beat the incumbent, one of them contains it.

        An empty list means that the node is closed. A list of one holds a leaf that could not be
        closed, because the incumbent refused its point or its bound stayed below the cutoff.
        """
        self._work += _WORK_PER_NODE
        # While only branching has broken the symmetry, take the branches that it forces.
        while node.is_ordered and node.state is None:
            child = self._only_child(node)
            if child is None:
                break
            node = child
        record = Record(node, self.frames)
        children = self._expanded(node, record, incumbent, stop, on_round)
        # A node that was split has ended its record in `_split`.
        if len(children) < 2:
            record.end("closed")
        return children

    def can_search_below(self, node: Node) -> bool:
        """The root is left to `expand`, for its heuristics, and so is a node with symmetry."""
        is_plain = node.bound > -np.inf and not node.may_be_symmetric and not node.is_leaf
        has_search = self.stage.relaxation.SEARCHES_SUBTREES
        return has_search and is_plain and self._bounding.relaxation.can_search()

    def search_below(self, node: Node, incumbent: Incumbent, stop: Stop) -> tuple[list[Node], int]:
        """Let the relaxation search a slice of the node's subtree. Returns the nodes that are still
        open, and the number that it expanded."""

        def offer(point: np.ndarray) -> float:
            incumbent.offer(point)
            return incumbent.cutoff

        relaxation = self._bounding.relaxation
        piece = Slice(incumbent.cutoff, 1 + int(_SLICE_SHARE * self._subtree_nodes), _SLICE_WORK)
        found = relaxation.search(OpenNode(node.box, node.bound, node.state), piece, offer, stop)
        if found.failures >= _MOST_FAILURES_IN_A_SUBTREE:
            raise RelaxationError(f"the {relaxation.NAME} relaxation gives no bound")
        self._work += _WORK_PER_NODE
        self._subtree_nodes += found.count
        incumbent.least_pruned = min(incumbent.least_pruned, found.least_closed)
        if self.stage.uses_heuristics:
            self.points.meanwhile(self._unreported_work(), node.bound, incumbent, stop)
        kind = node.lower.dtype
        nodes = [
            Node(each.box[0].astype(kind), each.box[1].astype(kind), each.bound, each.state)
            for each in found.nodes
        ]
        return nodes, found.count

    def _unreported_work(self) -> float:
        """The relaxation's work since the heuristics were last told of it."""
        work = self._bounding.work - self._reported_work
        self._reported_work = self._bounding.work
        return work

    def _expanded(
        self, node: Node, record: Record, incumbent: Incumbent, stop: Stop, on_round: OnRound | None
    ) -> list[Node]:
        narrower = self._narrowed(node, record)
        if narrower is None or incumbent.prunes(node.bound):
            return []
        node = narrower
        if self._is_enumerable(node):
            return self._enumerated(node, record, incumbent)
        work_before = self._bounding.work
        found = self._relaxed(node, incumbent, stop, on_round)
        record.lemma(found.lemma)
        node = self._after_relaxing(node, found, incumbent)
        if found.point is not None and node.bound < incumbent.cutoff:
            self._look_for_points(node, found, incumbent, stop)
        if incumbent.prunes(node.bound):
            return []
        if node.is_leaf:
            return [] if incumbent.settles(node) else [node]
        if self._is_listed(node, found, incumbent, self._bounding.work - work_before):
            return []

        # Row 0 has the bound with each integer at its lower end, and row 1 at its upper end.
        child_bounds = np.full((2, len(node.lower)), node.bound)
        if found.children is not None:
            has_two_values = node.upper - node.lower == 1
            child_bounds = np.where(has_two_values, found.children, -np.inf)
            child_bounds = np.maximum(child_bounds, node.bound)
            # The weaker of an integer's two bounds holds for the whole node.
            weaker = child_bounds.min(axis=0)
            if weaker.max() > node.bound:
                node = replace(node, bound=weaker.max())
                # In a proof, the child with integer k at its lower end is literal 2 k, and the
                # other is 2 k + 1.
                both_literals = 2 * weaker.argmax() + np.arange(2)
                record.use(both_literals)
        if incumbent.prunes(node.bound):
            return []

        fixed = self._fixed(node, record, child_bounds, incumbent)
        if fixed is None:
            return []
        if self._is_enumerable(fixed):
            return self._enumerated(fixed, record, incumbent)
        if fixed.is_leaf:
            return self._expanded(fixed, record, incumbent, stop, None)
        if found.choices:
            return self._branched_on_a_choice(fixed, record, found.choices)
        return self._branched(fixed, record, found, child_bounds, incumbent.target, stop)

    def _narrowed(self, node: Node, record: Record) -> Node | None:
        """The node, tightened by the rows and the symmetries in turn. None if nothing is left."""
        while box := self._bounding.tightened(*node.box):
            node = node.within(*box)
            zeros = self._symmetries.excluded(node)
            if not zeros:
                return node
            record.by_symmetry(zeros)
            node.upper[list(zeros)] = 0
        return None

    def _only_child(self, node: Node) -> Node | None:
        """Branch with no relaxation, if the rows force a 1 somewhere in the largest free orbit.

        The child with the whole orbit at 0 is then empty, so the other child is returned. The
        result is None if there is no orbit, or the rows force no 1.
        """
        group = self._symmetries.keeping(node) if node.may_be_symmetric else None
        if group is None:
            return None
        orbits = group.orbits
        is_free = node.lower < node.upper
        # The size of each integer's orbit, or 0 if the integer is fixed.
        orbit_sizes = np.bincount(orbits)[orbits] * is_free
        k = int(orbit_sizes.argmax())
        upper_without_orbit = node.upper * (orbits != orbits[k])
        if self._bounding.tightened(node.lower, upper_without_orbit):
            return None
        empty, child = self._split(node, Record(node, self.frames), k, 0, group)
        Record(empty, self.frames).end("closed")
        return child

    def _relaxed(
        self, node: Node, incumbent: Incumbent, stop: Stop, on_round: OnRound | None
    ) -> Relaxed:
        """Solve the node's relaxation, and give the heuristics their turns between its rounds."""
        is_open_root = not node.path and not node.is_leaf
        if is_open_root and node.bound >= incumbent.target:
            # An earlier trial has reached the target, which a host's gap limit can lower.
            return Relaxed(node.bound)
        relaxation = self._bounding.relaxation
        state = node.state
        last_bound = -np.inf
        # A node with a bound but no warm start, as from a checkpoint, starts from an ancestor.
        if state is None and node.bound > -np.inf and relaxation.STARTS_FROM_PARENT:
            state = self._ancestors.start_for(node.path, incumbent.target, stop)

        def listener(so_far: Relaxed) -> float:
            nonlocal last_bound
            # The heuristics may solve leaves with this relaxation, which must not call us again.
            relaxation.listener = unheard
            new_work = self._unreported_work()
            bound = max(so_far.bound, node.bound)
            expected_bound = bound
            if self.stage.uses_heuristics and bound < incumbent.target:
                if so_far.moments:
                    # The heuristics get an extrapolated bound, so that an early, weak one does not
                    # make the incumbent look poor.
                    expected_bound += _ROUNDS_AHEAD * (so_far.bound - last_bound)
                    self.points.after_a_round(so_far.moments, incumbent, stop)
                self.points.meanwhile(new_work, expected_bound, incumbent, stop)
            if on_round:
                on_round(bound)
            relaxation.listener = listener
            last_bound = so_far.bound
            return incumbent.target

        relaxation.listener = listener
        relaxation.listed = lambda box: [entry.point for entry in incumbent.listed_in(box)]
        try:
            found = relaxation.bound(node.box, state, incumbent.target, stop)
            listener(Relaxed(found.bound))  # to report the final bound and the rest of the work
        finally:
            relaxation.listener = unheard
        return found

    def _after_relaxing(self, node: Node, found: Relaxed, incumbent: Incumbent) -> Node:
        """The node with its new bound and state. The branching rule learns what was gained."""
        failures = node.failures + 1 if found.has_failed else 0
        has_no_bound = found.has_failed and node.bound == -np.inf
        if failures >= _MOST_FAILURES or has_no_bound:
            incumbent.offer(found.point)
            raise RelaxationError(f"the {self.stage.relaxation.NAME} relaxation gives no bound")
        if node.branch:
            direction, k, distance = node.branch
            if distance and min(found.bound, node.bound) > -np.inf:
                self._rule.learn(direction, k, distance, found.bound - node.bound)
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

    def _is_listed(self, node: Node, found: Relaxed, incumbent: Incumbent, work: float) -> bool:
        """Whether the relaxation has offered every point of the node that is below the cutoff.

        No bound can close a node that holds one of the K best points. Without a listing, the
        search would have to fix nearly every binary for each of them.
        """
        if found.listing is None or incumbent.cost == np.inf:
            return False
        listed = incumbent.listed_in(node.box)
        if not listed:
            return False
        is_tight = listed[0].cost - node.bound < _TIGHT * (incumbent.cutoff - node.bound)

        def offer(point: np.ndarray) -> float:
            incumbent.offer(point)
            return incumbent.cutoff

        share = _TIGHT_LISTING_SHARE if is_tight else _LISTING_SHARE
        bound = found.listing(incumbent.cutoff, offer, share * work)
        return bound is not None and incumbent.prunes(bound)

    def _fixed(
        self, node: Node, record: Record, child_bounds: np.ndarray, incumbent: Incumbent
    ) -> Node | None:
        """Reduced-cost fixing: the node without the values whose bounds reach the cutoff."""
        is_cut_off = child_bounds >= incumbent.cutoff
        if not is_cut_off.any():
            return node
        incumbent.prunes(child_bounds[is_cut_off].min())  # only to update `least_pruned`
        # The transpose numbers the entries 2 k + direction, as a proof does.
        literals = np.flatnonzero(is_cut_off.T)
        record.exclude(literals)
        # Each end of a range that is cut off moves inward by 1.
        fixed = node.within(node.lower + is_cut_off[0], node.upper - is_cut_off[1])
        return self._narrowed(fixed, record)

    def _branched(
        self,
        node: Node,
        record: Record,
        found: Relaxed,
        child_bounds: np.ndarray,
        target: float,
        stop: Stop,
    ) -> list[Node]:
        """The two children on the integer that the rule prefers. The child that is nearer to the
        relaxation's point comes first."""
        is_free = node.lower < node.upper
        values = np.zeros(len(is_free)) if found.point is None else found.point[: len(is_free)]
        values = values.clip(*node.box)
        floors = np.minimum(np.floor(values + WHOLE), node.upper - 1)
        # How far each value must move down (row 0) and up (row 1); 0 for a fixed integer.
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
        # The proof needs the literal of each child whose bound beats the node's.
        stronger_directions = np.flatnonzero(child_bounds[:, k] > node.bound)
        record.use(2 * k + stronger_directions)
        pair = []
        for direction, child in enumerate(self._split(node, record, k, floors[k], group)):
            bound = max(node.bound, child_bounds[direction, k])
            pair.append(replace(child, bound=bound, branch=(direction, k, moves[direction, k])))
        if moves[0, k] < moves[1, k]:
            return pair
        return pair[::-1]

    def _branched_on_a_choice(
        self, node: Node, record: Record, choices: BranchingRows
    ) -> list[Node]:
        """A child for each binary of one row `sum = 1`, but none for a symmetric copy.

        They are made by splitting off one binary after another, so that proofs, checkpoints and
        the rules on symmetry see only splits in two.
        """
        group = self._symmetries.keeping(node) if node.may_be_symmetric else None
        binaries = easiest_choice(choices, node, group)
        node = replace(node, siblings=len(binaries))
        children: list[Node] = []
        for k in binaries:
            if node.lower[k] == node.upper[k]:
                continue
            if children and group:
                group = self._symmetries.keeping(node)
            node, child = self._split(node, record, k, 0, group)
            children.append(child)
            record = Record(node, self.frames)
            rest = self._narrowed(node, record)
            if rest is None:
                return [*children, node]  # which is closed when its turn comes
            node = rest
        record.end("open")
        return [*children, node]

    def _split(
        self, node: Node, record: Record, k: int, floor: float, group: Group | None
    ) -> list[Node]:
        """The children with integer k at most `floor`, and above it."""
        # Once a node has no symmetry, its descendants do not look for any.
        if node.may_be_symmetric and not group:
            node = replace(node, may_be_symmetric=False)
        down = node.child(k, floor, 0)
        up = node.child(k, floor, 1)
        record.end(k)
        if group and k < self.problem.binaries:
            # Either the whole orbit is 0, or by symmetry this variable may be taken as 1.
            rest_of_orbit = transversal(group, k)  # each with a symmetry that maps k to it
            down.upper[list(rest_of_orbit)] = 0
            down_record = Record(down, self.frames)
            down_record.by_symmetry(rest_of_orbit)
            down_record.end("open")  # the child is expanded later, in a record of its own
        return [down, up]

    @cached_property
    def _enumeration(self) -> Enumeration:
        return Enumeration(self.problem.model, self.problem.wants_proof)

    def _is_enumerable(self, node: Node) -> bool:
        return self.problem.is_binary and (node.lower < node.upper).sum() <= self.stage.enumerated

    def _enumerated(self, node: Node, record: Record, incumbent: Incumbent) -> list[Node]:
        self._work += _WORK_PER_ENUMERATION
        spins = word(*node.box)  # -1 for a binary at 0, 1 for one at 1, and 0 for a free one
        if wanted := self.problem.wanted:
            bound, points = self._enumeration.cheapest(spins, incumbent.cost, wanted.count)
            for each in points:
                incumbent.offer(each)
        else:
            bound, point = self._enumeration.best(spins, incumbent.cost)
            record.lemma(lambda _: {"lemma": "enumerated", "word": spins, "bound": bound})
            incumbent.offer(point)
        if incumbent.prunes(bound):
            return []
        # The incumbent refused the best point, or rounding left a gap, so the search goes on.
        node = replace(node, bound=bound, state=None, may_be_symmetric=False, branch=None)
        if node.is_leaf:
            return [node]
        first_free = int((node.lower < node.upper).argmax())
        return self._split(node, record, first_free, 0, None)
