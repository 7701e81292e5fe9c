"""Where the engine starts: from nothing, or from where it ended at the parent."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.relaxations.labels.face import normals_of, projected
from qp01conv.relaxations.labels.structure import NONE, Program, folded
from qp01conv.relaxations.labels.triangles import Triangles

_FIRST_WIDTH = 0.25  # of the factor, as a share of the order
# A child's optimum lies about this far from its parent's means towards the means given its label.
_CONDITIONING = 0.3
_BALANCING_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class State:
    """The multipliers are in the program's unit, and nothing is scaled."""

    variables: np.ndarray
    group: np.ndarray
    moments: np.ndarray
    dual: np.ndarray  # which is factor @ factor.T on the face
    factor: np.ndarray
    triangles: Triangles

    @classmethod
    def cold(cls, program: Program) -> Self:
        """Each group chooses its label evenly and by itself."""
        means = _balanced(np.ones(program.order), program)
        moments = np.outer(means, means).astype(np.float32) * program.are_compatible
        np.fill_diagonal(moments, means)
        # What the equations hide of the cost is a good first guess for their multipliers.
        cost = program.live_cost()
        cost[0, 0] -= np.vdot(cost, moments)
        dual = cost - projected(cost, normals_of(program.equations)[0])
        factor = np.zeros((program.order, int(_FIRST_WIDTH * program.order) + 1))
        triangles = Triangles.none()
        return cls(program.variables, program.group, moments, dual, factor, triangles)

    @property
    def nbytes(self) -> int:
        return 2 * self.moments.nbytes + self.factor.nbytes + 16 * len(self.triangles)

    def restricted(self, program: Program, regions: int) -> "State":
        """A start for a program with fewer variables."""
        kept = np.searchsorted(self.variables, program.variables)
        ones = np.flatnonzero(np.isin(self.variables, program.ones))
        means = self.moments[0, kept].clip(1e-4)
        own_means = _balanced(means, program)
        for one in ones[1:]:
            given = _balanced(self.moments[one, kept].clip(0) + 1e-3 * own_means, program)
            own_means += _CONDITIONING * (given - own_means)
        moments = self.moments.take(kept, 0).take(kept, 1)
        moments += np.column_stack([own_means, -means]) @ np.vstack([own_means, means])
        factor = np.vstack([self.factor[ones].sum(axis=0), self.factor[kept[1:]]])
        if factor.shape[1] > program.order:
            # The same sum of squares, in fewer columns.
            factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
        is_kept = np.isin(np.arange(self.group.max() + 1), self.group[kept])
        return State(
            program.variables,
            program.group,
            moments,
            folded(self.dual, kept, ones),
            factor,
            self.triangles.among(is_kept, regions),
        )


def _balanced(weights: np.ndarray, program: Program) -> np.ndarray:
    """Positive weights, scaled in turn so that each column and each group sums to about 1."""
    weights = weights.astype(np.float32)
    for _ in range(_BALANCING_ROUNDS):
        for owner in (program.column, program.group):
            sums = np.bincount(owner - NONE, weights)
            sums[0] = 1  # for the variables that have no owner
            weights /= sums[owner - NONE]
    weights[0] = 1
    return weights
