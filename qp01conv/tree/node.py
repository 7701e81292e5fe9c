"""A node of the tree, and the best point that the search has met."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qp01conv.presolve.standard_form import meets_rows
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.tolerances import ROUNDING
from qp01conv.tree.problem import BinaryProblem


@dataclass(frozen=True, eq=False)
class Node:
    """`spins` has 1 for a variable that is fixed at one, -1 for zero, and 0 for a free one."""

    spins: np.ndarray
    bound: float = -np.inf
    start: Any = None  # where the parent's relaxation ended; a node without it starts cold
    may_be_symmetric: bool = False  # whether to look for mirror images, and leave them out

    @classmethod
    def root(cls, problem: BinaryProblem, symmetry: BrokenSymmetry | None) -> "Node":
        """The symmetry's fixings go here. For the rest of it, branching does better than rows."""
        spins = np.zeros(len(problem.fixed), dtype=np.int8)
        if symmetry is not None:
            spins[:] = 1 * (symmetry.after.lower > 0.5) - (symmetry.after.upper < 0.5)
        return cls(spins[problem.columns], may_be_symmetric=symmetry is not None)

    @property
    def nbytes(self) -> int:
        """Two children share a start."""
        return 0 if self.start is None else self.start.nbytes // 2


class Incumbent:
    """A host with its own solutions overrides `accepts`, and keeps `cost` up to date."""

    def __init__(self, problem: BinaryProblem) -> None:
        self.problem = problem
        self.point: np.ndarray | None = None
        self.cost = np.inf
        self.least_pruned = np.inf  # the least bound of a node that was given up

    def offer(self, point: np.ndarray) -> None:
        model = self.problem.model
        rough = point @ (model.Q @ point + model.q)  # far quicker than the exact cost
        if rough > self.cost + ROUNDING * self.problem.precision.magnitude:
            return
        cost = model.objective(point)
        if cost < self.cost and self.accepts(point):
            self.point, self.cost = point, cost

    def accepts(self, point: np.ndarray) -> bool:
        return meets_rows(self.problem.model, point)

    @property
    def cutoff(self) -> float:
        """A node with this bound holds nothing better."""
        precision = self.problem.precision
        if self.cost == np.inf:
            return 1.01 * precision.magnitude + precision.zero_gap  # above every cost
        return self.cost - precision.aim(self.cost)

    @property
    def target(self) -> float:
        """A bound that needs no raising. A host may be content with less than the cutoff."""
        return self.cutoff

    def prunes(self, bound: float) -> bool:
        if bound < self.cutoff:
            return False
        self.least_pruned = min(self.least_pruned, bound)
        return True
