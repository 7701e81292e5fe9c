"""A QAP's convex form with Kronecker multipliers, centred on the optimum of its relaxation.

Every square is 0 at that optimum. So the linear terms alone give the bound, as a solver that works
by tangents needs, and an assignment problem on them proves it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from qp01conv.analysis.assignment import Assignment
from qp01conv.model import Model
from qp01conv.reformulation.qap.products import add_squares
from qp01conv.reformulation.qap.spectra import Part, parts_of
from qp01conv.reformulation.qap.stages import Form, Stages
from qp01conv.tolerances import ROUNDING

_ROUNDS = 12  # each ends with a bound; after these it is within about 1e-5 of the relaxation's
_STEPS_IN_A_ROUND = 25
_OVERSHOOT = 1.6  # the usual over-relaxation of ADMM
_CLOSE = 1e-7  # a round that raises the bound by less than this share of all its gain is the last


@dataclass(frozen=True, eq=False)
class Squares:
    """At a permutation matrix X, the QAP's cost is within `error` of

    constant + sum(slopes * X) + the parts' weighted squares at X - centre.
    """

    assignment: Assignment
    parts: list[Part]
    centre: np.ndarray
    slopes: np.ndarray
    constant: float
    bound: float
    error: float

    @classmethod
    def of(
        cls,
        assignment: Assignment,
        diagonals: tuple[np.ndarray, np.ndarray],
        stop: Callable[[], bool],
    ) -> Self:
        """The two matrices are given these diagonals, which linear costs make up for."""
        qap = assignment.qap
        flow = qap.flow + np.diag(diagonals[0])
        distance = qap.distance + np.diag(diagonals[1])
        parts = parts_of(flow, distance)
        linear = qap.linear - np.outer(*diagonals) + sum(part.linear for part in parts)
        size = np.linalg.norm(flow) * np.linalg.norm(distance) + abs(linear).max(axis=1).sum()
        error = 4 * qap.size * ROUNDING * float(size)

        def centred_on(centre: np.ndarray) -> Self:
            pull = sum(part.matrix(part.weights * part.coordinates(centre)) for part in parts)
            slopes = linear + 2 * pull
            constant = sum(part.constant for part in parts) - float((pull * centre).sum())
            bound = constant + float(slopes[linear_sum_assignment(slopes)].sum())
            return cls(assignment, parts, centre, slopes, constant, bound, error)

        relaxation = _Relaxation(parts, linear)
        best = first = centred_on(relaxation.point)  # this has the projected eigenvalue bound
        for _ in range(_ROUNDS):
            if stop() or not relaxation.penalty:
                break
            last = best
            for _ in range(_STEPS_IN_A_ROUND):
                relaxation.step()
            best = max(best, centred_on(relaxation.point), key=lambda each: each.bound)
            if 0 < best.bound - last.bound < _CLOSE * (best.bound - first.bound):
                break
        return best

    def form(self, model: Model, step: float, gap: float) -> Form:
        """`gap` is the most that the squares add up to at a point that matters."""
        assignment = self.assignment
        stages = Stages(model, assignment.columns)
        stages.add_dummy_items()
        weights = []
        for part in self.parts:
            weights += add_squares(stages, part, self.centre, step, gap)
        # Beside a speck of a cost, SCIP may leave a large term out of a cut.
        slopes = np.where(abs(self.slopes) > ROUNDING * abs(self.slopes).max(), self.slopes, 0)
        constant = assignment.constant + assignment.sign * self.constant
        return stages.form("kronecker", assignment.sign, constant, [(stages.grid, slopes)], weights)


class _Relaxation:
    """ADMM for the least cost over the matrices without negative entries whose lines add up to 1.

    Each part has its own copy of the matrix, which meets the sums. In the part's coordinates its
    step is a division. The copies are drawn to a common one, which has no negative entry.
    """

    def __init__(self, parts: list[Part], linear: np.ndarray) -> None:
        n = len(linear)
        self._parts = parts
        self.point = np.full((n, n), 1 / n)  # its lines always add up to 1
        self._common = self.point
        self._duals = [np.zeros((n, n)) for _ in parts]
        self._slopes = [part.coordinates(linear) / len(parts) for part in parts]
        curvature = np.mean([part.weights.mean() for part in parts])
        self.penalty = float(curvature + self._slopes[0].std() * np.sqrt(n)) / 2

    def step(self) -> None:
        n = len(self.point)
        copies = []
        for part, slopes, dual in zip(self._parts, self._slopes, self._duals, strict=True):
            target = self.penalty * part.coordinates(self._common - dual) - slopes
            copies.append(1 / n + part.matrix(target / (self.penalty + 2 * part.weights)))
        self.point = np.mean(copies, axis=0)
        for copy, dual in zip(copies, self._duals, strict=True):
            dual += _OVERSHOOT * copy + (1 - _OVERSHOOT) * self._common
        self._common = np.mean(self._duals, axis=0).clip(min=0)
        for dual in self._duals:
            dual -= self._common
