"""A node of the tree, and the incumbent: the best point that the search has met."""

from dataclasses import dataclass
from functools import lru_cache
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

    @classmethod
    def root(cls, problem: Problem, symmetry: BrokenSymmetry | None = None) -> "Node":
        """The symmetry's fixings go here. For the rest of it, branching does better than rows."""
        k, model = problem.integers, problem.model
        lower, upper = model.lower[:k], model.upper[:k]
        if symmetry is not None:
            columns = problem.columns[:k]
            lower, upper = (x[columns] for x in tolerances.variable_bounds(symmetry.after))
            lower, upper = np.maximum(lower, model.lower[:k]), np.minimum(upper, model.upper[:k])
        kind = np.int8 if problem.binaries == k else float
        return cls(lower.astype(kind), upper.astype(kind), may_be_symmetric=symmetry is not None)

    @property
    def box(self) -> Box:
        return self.lower, self.upper

    @property
    def is_leaf(self) -> bool:
        return bool((self.lower == self.upper).all())

    @property
    def nbytes(self) -> int:
        """Two children share a state."""
        return 0 if self.state is None else self.state.nbytes // 2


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
