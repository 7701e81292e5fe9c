"""Bound a node of a QAP from its two matrices. The placed items leave a smaller QAP."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.core.qap import Qap
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop
from qp01conv.relaxations.kronecker.ascent import Split
from qp01conv.relaxations.kronecker.best_bound import BestBound, Start
from qp01conv.tolerances import ROUNDING

# The rounds for each open item. A warm start first loses some of its parent's bound, and gets more
# rounds while it is below that.
_WARM_ROUNDS = 3
_MOST_WARM_ROUNDS = 15
# A state counts as so many times its size, so that the open nodes take about 300 MB at most. This
# search will not end in a proof, so it is not worth the memory that others may use.
_MEMORY_WEIGHT = 5


@dataclass(frozen=True, eq=False)
class _State:
    """A start for the whole QAP, of which each node reads and rewrites its own part."""

    start: Start
    bound: float  # the best of the nodes that led to it
    ascent_pays: bool  # whether the first beat the classic bounds; if not, no node tries again

    @property
    def nbytes(self) -> int:
        return _MEMORY_WEIGHT * (self.start.split.flow.nbytes + self.start.split.X.nbytes)


@dataclass(frozen=True, eq=False)
class _Rest:
    """What a node leaves open: the QAP of these `items` and `places`."""

    items: np.ndarray
    places: np.ndarray
    qap: Qap
    allowed: np.ndarray
    constant: float

    def part_of(self, state: _State) -> Start:
        whole = state.start.split
        rows, columns = self._axes(state.start)
        flow = whole.flow[np.ix_(rows, rows)].astype(float)
        X = whole.X[np.ix_(rows, columns)].astype(float)
        return Start(Split(flow, whole.diagonal[columns], X), state.start.is_swapped)

    def written_into(self, whole: Split, own: Start) -> Start:
        rows, columns = self._axes(own)
        split = Split(whole.flow.copy(), whole.diagonal.copy(), whole.X.astype(np.float32))
        split.flow[np.ix_(rows, rows)] = own.split.flow
        split.diagonal[columns] = own.split.diagonal
        split.X[np.ix_(rows, columns)] = own.split.X
        return Start(split, own.is_swapped)

    def _axes(self, start: Start) -> tuple[np.ndarray, np.ndarray]:
        return (self.places, self.items) if start.is_swapped else (self.items, self.places)


class KroneckerBounds(Relaxation):
    NAME = "Gilmore-Lawler and eigenvalue"
    NODES_PER_SEARCH = 20

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.assignment is not None
        self._model = problem.model
        self._assignment = problem.assignment
        qap = self._assignment.qap
        assert qap.linear is not None
        self._linear = qap.linear
        # What rounding may do to the costs that placed items leave behind.
        size = np.linalg.norm(qap.flow) * np.linalg.norm(qap.distance)
        size += abs(qap.linear).max(axis=1).sum()
        self._error = self._assignment.error + qap.size * ROUNDING * float(size)
        self._first_state: _State | None = None  # for a node that has none, as from a checkpoint

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        if problem.assignment is None:
            return None
        return Offer("they need only the QAP's two matrices")

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        lower, upper = box
        if (lower == upper).all():
            point = lower.astype(float)
            return Relaxed(self._model.objective(point), point)
        rest = self._rest(box)
        if rest is None:
            return Relaxed(np.inf)
        state = state or self._first_state
        so_far = BestBound(rest.qap, rest.allowed, rest.part_of(state) if state else None)
        if so_far.bound == np.inf:
            return Relaxed(np.inf)
        self._raise(so_far, rest, state, target, stop)
        return self._answer(box, rest, so_far, state)

    def _rest(self, box: Box) -> _Rest | None:
        """None if two items share a place, which a row that is only implied does not prevent."""
        assignment = self._assignment
        flow = assignment.qap.flow
        distance = assignment.qap.distance
        placed, taken = np.nonzero(box[0][assignment.columns])
        items = np.setdiff1d(np.arange(assignment.size), placed)
        places = np.setdiff1d(np.arange(assignment.size), taken)
        if not len(items) == len(places) == assignment.size - len(placed):
            return None
        linear = self._linear[np.ix_(items, places)]
        linear += flow[np.ix_(items, placed)] @ distance[np.ix_(places, taken)].T
        linear += flow[np.ix_(placed, items)].T @ distance[np.ix_(taken, places)]
        qap = Qap(flow[np.ix_(items, items)], distance[np.ix_(places, places)], linear=linear)
        constant = (flow[np.ix_(placed, placed)] * distance[np.ix_(taken, taken)]).sum()
        constant += self._linear[placed, taken].sum() + assignment.constant - self._error
        allowed = np.ones(flow.shape, dtype=bool)  # a dummy item may go anywhere
        allowed[: assignment.items] = box[1][assignment.columns] > 0
        return _Rest(items, places, qap, allowed[np.ix_(items, places)], float(constant))

    def _raise(
        self, so_far: BestBound, rest: _Rest, parent: _State | None, target: float, stop: Stop
    ) -> None:
        counted = 0.0
        while True:
            self.work += so_far.work - counted
            counted = so_far.work
            bound = rest.constant + so_far.bound
            target = min(target, self.listener(Relaxed(bound)))
            if parent and not parent.ascent_pays:
                is_enough = True
            elif parent:
                rounds_per_item = _WARM_ROUNDS if bound > parent.bound else _MOST_WARM_ROUNDS
                is_enough = so_far.rounds >= rounds_per_item * rest.qap.size
            else:
                is_enough = so_far.has_stalled(target - rest.constant)
            if is_enough or bound >= target or not so_far.can_rise or stop():
                return
            so_far.step()

    def _answer(self, box: Box, rest: _Rest, so_far: BestBound, state: _State | None) -> Relaxed:
        is_real = rest.items < self._assignment.items
        columns = self._assignment.columns[np.ix_(rest.items[is_real], rest.places)]
        bound = rest.constant + so_far.bound
        point = box[0].astype(float)
        cheapest = so_far.best.cheapest
        assert cheapest is not None
        point[columns[np.arange(len(columns)), cheapest[is_real]]] = 1
        children = np.full((2, len(point)), bound)
        children[1, columns] = rest.constant + so_far.best.bounds_by_place()[is_real]
        if not so_far.can_rise:
            return Relaxed(bound, point, children, state=state)

        reached = so_far.reached
        if state is None:
            qap = self._assignment.qap
            whole = Split.first(qap.swapped() if reached.is_swapped else qap, 0.0)
            state = _State(rest.written_into(whole, reached), bound, so_far.has_risen)
            self._first_state = state
        elif state.ascent_pays:
            start = rest.written_into(state.start.split, reached)
            state = _State(start, max(bound, state.bound), ascent_pays=True)
        X = reached.split.X.T if reached.is_swapped else reached.split.X
        scores = np.zeros(len(point))
        scores[columns] = _scores(rest.qap, X[is_real])
        return Relaxed(bound, point, children, scores, state)


def _scores(qap: Qap, X: np.ndarray) -> np.ndarray:
    """Prefer the item whose flows are most uneven, and the place where most of it lies.

    So the same item is taken until it is placed. A child for each place at once would fill the
    memory on a large QAP. `X` has the rows of the real items.
    """
    unevenness = (qap.flow.std(axis=0) + qap.flow.std(axis=1))[: len(X)]
    ranks = np.argsort(np.argsort(unevenness))
    return ranks[:, None] + X.clip(max=1)
