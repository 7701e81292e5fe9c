"""A node of the tree, and the incumbent: the best point that the search has met."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.best_points import Listed
from qp01conv.core.propagation import Box
from qp01conv.heuristics.completion import cleaned
from qp01conv.heuristics.improver import Improver
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import meets_rows
from qp01conv.presolve.symmetry import BrokenSymmetry

_BYTES_OF_A_NODE = 700  # besides its box, its path and its state


@dataclass(frozen=True, eq=False)
class Node:
    """A box on the problem's integers. Continuous variables keep their own bounds."""

    lower: np.ndarray
    upper: np.ndarray
    bound: float = -np.inf
    state: Any = None  # where the parent's relaxation ended; a node without it starts cold
    may_be_symmetric: bool = False  # whether to look for orbits
    # The branch that made this node: its direction, its integer, and how far that had to move.
    branch: tuple[int, int, float] | None = None
    failures: int = 0  # how often in a row the relaxation has failed on the way here
    path: tuple[int, ...] = ()  # 2 k + direction for each branch; empty with general integers
    is_ordered: bool = False  # whether nothing but its path has broken the problem's symmetry
    siblings: int = 2  # the nodes that share its state, itself included

    @classmethod
    def root(cls, problem: Problem, symmetry: BrokenSymmetry | None = None) -> "Node":
        """The node of the whole problem.

        It gets the fixings of `symmetry`, unless orbital branching will make them anyway. The rest
        of the symmetry is left to branching, which does better than added rows.
        """
        integers = problem.integers
        lower = problem.model.lower[:integers]
        upper = problem.model.upper[:integers]
        is_ordered = False
        if symmetry is not None:
            if problem.is_binary and symmetry.begins_as_a_branch:
                is_ordered = symmetry.group_order > 1
            else:
                columns = problem.columns[:integers]
                fixed_lower, fixed_upper = tolerances.variable_bounds(symmetry.after)
                lower = np.maximum(fixed_lower[columns], lower)
                upper = np.minimum(fixed_upper[columns], upper)
        # `child` tells from the type int8 that all the integers are binaries.
        dtype = np.int8 if problem.binaries == integers else float
        return cls(
            lower.astype(dtype),
            upper.astype(dtype),
            may_be_symmetric=symmetry is not None,
            is_ordered=is_ordered,
        )

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Node":
        """The same node on another box."""
        return Node(lower, upper, *_BESIDES_THE_BOX(self))

    def child(self, k: int, floor: float, direction: int) -> "Node":
        """The node with integer k at most `floor` (direction 0), or above it (direction 1)."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        if direction == 0:
            upper[k] = floor
        else:
            lower[k] = floor + 1
        has_only_binaries = lower.dtype == np.int8
        path = (*self.path, 2 * k + direction) if has_only_binaries else ()
        return replace(self, lower=lower, upper=upper, path=path)

    @property
    def box(self) -> Box:
        return self.lower, self.upper

    @property
    def is_leaf(self) -> bool:
        return bool((self.lower == self.upper).all())

    @property
    def nbytes(self) -> int:
        """The memory that it takes. The siblings share the cost of their state."""
        # The box has two arrays, and each entry of the path takes 8 bytes.
        own = _BYTES_OF_A_NODE + 2 * self.lower.nbytes + 8 * len(self.path)
        return own + (0 if self.state is None else self.state.nbytes // self.siblings)


# Gives a node's fields after `lower` and `upper`. Copying them so is quicker than `replace`.
_BESIDES_THE_BOX = attrgetter(*(field.name for field in fields(Node)[2:]))


class Incumbent:
    """The best point and its cost. A host with its own solutions overrides `accepted`, and keeps
    `cost` up to date."""

    def __init__(self, problem: Problem, improves: bool = True) -> None:
        self.problem = problem
        self.point: np.ndarray | None = None
        self.cost = np.inf
        self._aim = lru_cache(1)(problem.precision.aim)  # cached, as each node asks many times
        self.least_pruned = np.inf  # the least bound of a node that was given up
        # The heuristics are kept here so that they outlive each stage. A worker runs none.
        self.improver = Improver(problem) if improves else None

    def offer(self, point: np.ndarray | None) -> None:
        """Keep the point if it is feasible and better."""
        if point is None or self.problem.clearly_costs_more(point, self.cost):
            return
        model = self.problem.model
        found = self.accepted(point) if model.objective(point) < self.cost else None
        if found is None:
            return
        cost = model.objective(found)
        if cost < self.cost:
            self.point = found
            self.cost = cost

    @property
    def points(self) -> list[np.ndarray]:
        """Every point that it keeps, with the best first."""
        return [] if self.point is None else [self.point]

    def listed_in(self, box: Box) -> list[Listed]:
        """The points that are kept, but would hold the box's bound below the cutoff; best first."""
        return []

    def settles(self, leaf: Node) -> bool:
        """Whether a leaf whose bound is below the cutoff is done with, as its point is kept."""
        return False

    def accepted(self, point: np.ndarray) -> np.ndarray | None:
        """The point, cleared of its noise, if it is feasible."""
        problem = self.problem
        source = self.problem.standard.source
        if problem.is_binary:
            return point if meets_rows(problem.model, point) else None
        for candidate in cleaned(source, problem.whole_point(point)):
            if not source.violation(candidate):
                return candidate[problem.columns]
        return None

    @property
    def cutoff(self) -> float:
        """A node with this bound holds nothing better."""
        precision = self.problem.precision
        if self.cost < np.inf:
            return self.cost - self._aim(self.cost)
        if self.problem.is_binary:
            # With no point yet, the cutoff is a little above the most that any point can cost.
            return 1.01 * precision.magnitude + precision.zero_gap
        return np.inf

    @property
    def target(self) -> float:
        """The bound at which work on a node may stop. It is the cutoff, but a host with a gap limit
        may override it with less."""
        return self.cutoff

    def prunes(self, bound: float) -> bool:
        """Whether a node with this bound can be dropped. If so, `least_pruned` notes the bound."""
        if bound < self.cutoff:
            return False
        self.least_pruned = min(self.least_pruned, bound)
        return True
