"""A node of the tree, and the incumbent: the best point that the search has met."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.propagation import Box
from qp01conv.heuristics.completion import cleaned
from qp01conv.heuristics.improver import Improver
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import meets_rows
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.tolerances import ROUNDING

_BYTES_OF_A_NODE = 700


@dataclass(frozen=True, eq=False)
class Node:
    """A box on the problem's integers. Continuous variables keep their own bounds."""

    lower: np.ndarray
    upper: np.ndarray
    bound: float = -np.inf
    state: Any = None  # where the parent's relaxation ended; a node without it starts cold
    may_be_symmetric: bool = False  # whether to look for orbits
    branch: tuple[int, int, float] | None = None  # the direction, the integer, and its distance
    failures: int = 0  # of the relaxation, in a row, on the way here
    path: tuple[int, ...] = ()  # 2 k + direction for each branch on the way, on binaries alone
    is_ordered: bool = False  # whether nothing but its path has broken the problem's symmetry

    @classmethod
    def root(cls, problem: Problem, symmetry: BrokenSymmetry | None = None) -> "Node":
        """The symmetry's fixings go here, unless branching gives them too. For the rest of it,
        branching does better than rows."""
        k, model = problem.integers, problem.model
        lower, upper = model.lower[:k], model.upper[:k]
        is_ordered = symmetry is not None and problem.is_binary and symmetry.begins_as_a_branch
        if symmetry is not None and not is_ordered:
            columns = problem.columns[:k]
            lower, upper = (x[columns] for x in tolerances.variable_bounds(symmetry.after))
            lower, upper = np.maximum(lower, model.lower[:k]), np.minimum(upper, model.upper[:k])
        kind = np.int8 if problem.binaries == k else float
        box, is_symmetric = (lower.astype(kind), upper.astype(kind)), symmetry is not None
        is_ordered &= symmetry is not None and symmetry.group_order > 1
        return cls(*box, may_be_symmetric=is_symmetric, is_ordered=is_ordered)

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Node":
        return Node(lower, upper, *_BESIDES_THE_BOX(self))

    def child(self, k: int, floor: float, direction: int) -> "Node":
        lower, upper = self.lower.copy(), self.upper.copy()
        (upper, lower)[direction][k] = floor + direction
        path = (*self.path, 2 * k + direction) if lower.dtype == np.int8 else ()
        return replace(self, lower=lower, upper=upper, path=path)

    @property
    def box(self) -> Box:
        return self.lower, self.upper

    @property
    def is_leaf(self) -> bool:
        return bool((self.lower == self.upper).all())

    @property
    def nbytes(self) -> int:
        """Two children share a state."""
        own = _BYTES_OF_A_NODE + 2 * self.lower.nbytes + 8 * len(self.path)
        return own + (0 if self.state is None else self.state.nbytes // 2)


_BESIDES_THE_BOX = attrgetter(*(each.name for each in fields(Node)[2:]))  # `replace` is slow


class Incumbent:
    """A host with its own solutions overrides `accepted`, and keeps `cost` up to date."""

    def __init__(self, problem: Problem, improves: bool = True) -> None:
        self.problem = problem
        self.point: np.ndarray | None = None
        self.cost = np.inf
        self._aim = lru_cache(1)(problem.precision.aim)  # every node asks many times
        self.least_pruned = np.inf  # the least bound of a node that was given up
        # It goes with the point from one stage to the next. A worker has none.
        self.improver = Improver(problem) if improves else None

    def offer(self, point: np.ndarray | None) -> None:
        if point is None:
            return
        model = self.problem.model
        rough = point @ (model.Q @ point + model.q)  # far quicker than the exact cost
        if rough > self.cost + ROUNDING * self.problem.precision.magnitude:
            return
        found = self.accepted(point) if model.objective(point) < self.cost else None
        if found is not None and (cost := model.objective(found)) < self.cost:
            self.point, self.cost = found, cost

    def accepted(self, point: np.ndarray) -> np.ndarray | None:
        """The point, cleared of its noise, if it is feasible."""
        problem, source = self.problem, self.problem.standard.source
        if problem.is_binary:
            return point if meets_rows(problem.model, point) else None
        candidates = cleaned(source, problem.whole_point(point))
        return next((x[problem.columns] for x in candidates if not source.violation(x)), None)

    @property
    def cutoff(self) -> float:
        """A node with this bound holds nothing better."""
        precision = self.problem.precision
        if self.cost < np.inf:
            return self.cost - self._aim(self.cost)
        if self.problem.is_binary:
            return 1.01 * precision.magnitude + precision.zero_gap  # above every cost
        return np.inf

    @property
    def target(self) -> float:
        """A bound that needs no raising. A host may be content with less than the cutoff."""
        return self.cutoff

    def prunes(self, bound: float) -> bool:
        if bound < self.cutoff:
            return False
        self.least_pruned = min(self.least_pruned, bound)
        return True
