"""Branch and bound on a convex model whose relaxation is tight, such as a portfolio's.

It dives from the best open node, because each solve then starts next to the last one.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator
from qp01conv.model import Model
from qp01conv.presolve.implied_bounds import implied_box
from qp01conv.presolve.switches import Switches
from qp01conv.tree.mixed_bounds import MixedBounds, Relaxed
from qp01conv.tree.pseudo_costs import PseudoCosts

_LARGEST = 1500  # variables; DAQP is dense, so past this a solver's sparse LP is the quicker
_MOST_ENTRIES = 6_000_000  # of the rows as a dense matrix
_WHOLE = 1e-9  # a value this close to an integer is one
_DIVE_SHARE = 0.05  # of the gap; a dive goes on while its bound is this near the least one
_FAILURES = 10  # nodes without a bound, beyond a tenth of all, before a solver takes over
_SETTLING_SOLVES = 4  # at a leaf, until the ridge no longer holds the point back


def suits(model: Model) -> bool:
    """For a minimisation. Where most variables have no square, an LP with cuts does better."""
    free, n = model.lower < model.upper, model.num_variables
    others, is_curved = free & ~model.binary, model.Q.diagonal() > 0
    return bool(
        n <= _LARGEST
        and n * model.num_rows <= _MOST_ENTRIES
        and (free & model.integer).any()
        and 3 * (others & is_curved).sum() >= max(1, free.sum())
        and not model.quadratic_rows
        and all(isinstance(condition, Indicator) for condition in model.conditions)
    )


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    lower: np.ndarray  # of the integers
    upper: np.ndarray
    branch: tuple[int, int, float] | None = None  # the direction, the integer, and how far it moves


class MixedSearch:
    """`gap` gives, for a cost, how far below it a bound may be and still prove it."""

    def __init__(self, model: Model, gap: Callable[[float], float]) -> None:
        box = implied_box(model)
        model = model.replace(lower=box[0], upper=box[1])
        self._model, self._gap, self._bounds = model, gap, MixedBounds(model)
        self._integers = np.flatnonzero(model.integer)
        self._switches = Switches.of(model)
        self._box = tolerances.variable_bounds(model)
        self.point: np.ndarray | None = None
        self.cost, self.count, self._least_closed = np.inf, 0, np.inf
        root = _Node(-np.inf, self._box[0][self._integers], self._box[1][self._integers])
        self._open, self._numbers = [(root.bound, 0, root)], itertools.count(1)
        self._pseudo_costs = PseudoCosts(len(self._integers))
        self._root, self._failures = self._bounds.relax(*self._box), 0

    @property
    def can_prove(self) -> bool:
        """False if the relaxation may be unbounded, or DAQP keeps failing on it."""
        return self._root.bound > -np.inf and self._failures <= _FAILURES + self.count / 10

    @property
    def is_complete(self) -> bool:
        return not self._open

    @property
    def bound(self) -> float:
        """Between dives."""
        return min(self._open[0][0] if self._open else np.inf, self._least_closed, self.cost)

    def offer(self, point: np.ndarray) -> None:
        point = tolerances.rounded(self._model, point)
        if (cost := self._model.objective(point)) < self.cost and not self._model.violation(point):
            self.point, self.cost = point, cost

    def rounded_root(self) -> np.ndarray | None:
        """A quick point, with no search."""
        if self.can_prove and self._root.point is not None:
            self._round(self._root.point[self._integers])
        return self.point

    def dive(self, stop: Callable[[], bool]) -> None:
        least, _, node = heapq.heappop(self._open)
        while children := self._expand(node):
            node, *others = children
            least = node.bound if least == -np.inf else least
            limit = least + _DIVE_SHARE * (self.cost - least)
            is_over = (self.point is not None and node.bound > limit) or stop()
            for waiting in children if is_over else others:
                heapq.heappush(self._open, (waiting.bound, next(self._numbers), waiting))
            if is_over:
                return

    def _closes(self, bound: float) -> bool:
        if bound < np.inf and not (self.point is not None and self._proves(bound)):
            return False
        self._least_closed = min(self._least_closed, bound)
        return True

    def _proves(self, bound: float) -> bool:
        return bound >= self.cost - self._gap(self.cost)

    def _expand(self, node: _Node) -> list[_Node]:
        """The more promising child comes first."""
        if self._closes(node.bound):
            return []
        self.count += 1
        found = self._relax(node.lower, node.upper)
        self._failures += found.bound == -np.inf
        if node.branch and node.branch[2] and min(found.bound, node.bound) > -np.inf:
            self._pseudo_costs.learn(*node.branch, found.bound - node.bound)
        bound = max(found.bound, node.bound)
        if self._closes(bound):
            return []
        lower, upper, values = node.lower.copy(), node.upper.copy(), None
        if found.point is not None and found.rises is not None:
            values = found.point[self._integers]
            self._fix_hopeless(found.bound, found.rises[self._integers], lower, upper)
            values = values.clip(lower, upper)
            if (abs(values - values.round()) <= _WHOLE).all():
                settled = self._settle(values.round())
                bound = max(bound, settled) if (lower == upper).all() else bound
            elif math.isqrt(self.count) ** 2 == self.count:
                self._round(values)
        if self._closes(bound):
            return []
        if (lower == upper).all():  # rounding leaves a gap, which the bound will show
            self._least_closed = min(self._least_closed, bound)
            return []
        return self._split(_Node(bound, lower, upper), values, found.point)

    def _relax(self, lower: np.ndarray, upper: np.ndarray) -> Relaxed:
        low, high = (end.copy() for end in self._box)
        low[self._integers], high[self._integers] = lower, upper
        switches, y = self._switches, self._switches.binaries
        is_off = (low[y] == switches.off) & (high[y] == switches.off)
        off = switches.variables[is_off]  # as bounds, since a row would let a little through
        low[off], high[off] = low[off].clip(min=0), high[off].clip(max=0)
        return Relaxed(np.inf) if (low > high).any() else self._bounds.relax(low, high)

    def _settle(self, values: np.ndarray) -> float:
        """Offer the best point with these integers. Returns a bound on its cost."""
        bound = -np.inf
        for _ in range(_SETTLING_SOLVES):
            found = self._relax(values, values)
            bound = max(bound, found.bound)
            if found.point is None:
                break
            self.offer(found.point)
            if self.point is not None and self._proves(bound):
                break
        return bound

    def _fix_hopeless(
        self, bound: float, rises: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> None:
        """A positive rise is that of the upper of two values, and a negative one of the lower."""
        if self.point is None or bound == -np.inf:
            return
        hopeless = (upper - lower == 1) & (bound + abs(rises) >= self.cost - self._gap(self.cost))
        self._closes(bound + abs(rises[hopeless]).min(initial=np.inf))
        upper[hopeless & (rises > 0)] -= 1
        lower[hopeless & (rises < 0)] += 1

    def _round(self, values: np.ndarray) -> None:
        """Round up those with the largest fractions, so that the sum stays about the same."""
        floors = np.floor(values + _WHOLE)
        ranks, total = np.argsort(np.argsort(floors - values)), (values - floors).sum()
        for count in {math.floor(total + 1e-6), math.ceil(total - 1e-6)}:
            self._settle(floors + (ranks < count))

    def _split(
        self, node: _Node, values: np.ndarray | None, point: np.ndarray | None
    ) -> list[_Node]:
        if values is None:
            values = np.zeros(len(node.lower)).clip(node.lower, node.upper)
        floors = np.floor(values + _WHOLE).clip(node.lower, node.upper - 1)
        moves = np.stack([values - floors, floors + 1 - values]) * (node.lower < node.upper)
        moves[moves <= _WHOLE] = 0

        def child(direction: int, k: int) -> _Node:
            lower, upper = node.lower.copy(), node.upper.copy()
            (upper, lower)[direction][k] = floors[k] + direction
            return _Node(node.bound, lower, upper, (direction, k, moves[direction, k]))

        def trial(direction: int, k: int) -> float:
            tried = child(direction, k)
            return self._relax(tried.lower, tried.upper).bound - node.bound

        if moves.prod(axis=0).any():
            k = self._pseudo_costs.best(moves, trial)
        else:  # an indicator is on but does not count yet, or rounding leaves a gap
            broken = () if point is None else self._bounds.broken_switches(point)
            is_broken = np.isin(self._integers, broken)
            k = int(((node.lower < node.upper) * (1 + is_broken)).argmax())
        return [child(direction, k) for direction in np.argsort(moves[:, k]).tolist()]
