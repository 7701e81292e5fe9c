"""A QAP's products as squares, as hinges or as both, with the bound and the model that this gives.

The squares are centred on the optimum of the relaxation, where they are all 0. So the linear terms
alone give the bound, as a solver that works by tangents needs, and an assignment problem proves it.
"""

from collections.abc import Callable

import numpy as np

from qp01conv.analysis.assignment import Assignment
from qp01conv.model import Model
from qp01conv.reformulation.qap.admm import Admm
from qp01conv.reformulation.qap.hinges import add_hinges
from qp01conv.reformulation.qap.spectra import parts_of
from qp01conv.reformulation.qap.squares import add_squares
from qp01conv.reformulation.qap.stages import Form, Stages
from qp01conv.relaxations.kronecker.linear import least_costs
from qp01conv.tolerances import ROUNDING

Pair = tuple[np.ndarray, np.ndarray]  # flows and distances

_ROUNDS = 12  # each ends with a bound; after these it is within about 1e-5 of the relaxation's
_STEPS_IN_A_ROUND = 25
_CLOSE = 1e-7  # a round that raises the bound by less than this share of all its gain is the last
_EXACT_SUMS = 2.0**48  # doubles add up quarters exactly well past this


class Rewriting:
    """The QAP's products must be those of the `squared` pair plus those of the `hinged` pair.

    The squared pair may have diagonals, which linear costs make up for. `error` is the most that
    rounding changes a permutation's cost by.
    """

    def __init__(
        self, assignment: Assignment, squared: Pair | None = None, hinged: Pair | None = None
    ) -> None:
        self.squared = squared
        self.hinged = hinged
        self._assignment = assignment
        self._parts = parts_of(*squared) if squared else []
        self._constant = sum(part.constant for part in self._parts)
        self._linear: np.ndarray = np.array(assignment.qap.linear, dtype=float)
        for part in self._parts:
            self._linear += part.linear
        if squared:
            self._linear -= np.outer(*map(np.diag, squared))
        if hinged:
            self._linear += least_costs(*hinged)
        self._centre: np.ndarray = np.full(self._linear.shape, 1 / assignment.size)
        self.error = self._error()

    @property
    def method(self) -> str:
        return "kronecker" if self.squared else "linear"

    def ceiling(self, permutation: np.ndarray) -> float:
        """What the bound cannot pass: the relaxation's cost at a point where that is linear."""
        if self.squared:
            return self._constant + float(self._linear.sum()) / len(self._linear)
        return float(self._linear[np.arange(len(permutation)), permutation].sum())

    def bound(self, stop: Callable[[], bool]) -> float:
        """Move the centre to the relaxation's optimum, and return the bound there.

        The first is the projected eigenvalue bound for squares, or Gilmore and Lawler's for hinges.
        """
        first = self._bound_at(self._centre)
        best = first
        if not any(part.weights.any() for part in self._parts):
            return best
        admm = Admm(self._parts, self._linear)
        for _ in range(_ROUNDS):
            if stop():
                break
            for _ in range(_STEPS_IN_A_ROUND):
                admm.step()
            gain = self._bound_at(admm.point) - best
            if gain > 0:
                best += gain
                self._centre = admm.point
                if gain < _CLOSE * (best - first):
                    break
        return best

    def form(self, model: Model, step: float, gap: float) -> Form:
        """`gap` is the most that the squares add up to at a point that matters."""
        assignment = self._assignment
        stages = Stages(model, assignment.columns)
        if self.squared:
            stages.add_dummy_items()
        weights = []
        for part in self._parts:
            weights += add_squares(stages, part, self._centre, step, gap)
        constant, costs = self._tangent(self._centre)
        if self.error:  # beside a speck of a cost, SCIP may leave a large term out of a cut
            costs[abs(costs) <= ROUNDING * abs(costs).max()] = 0
        slopes = [(stages.grid, costs[: len(stages.grid)])]
        if self.hinged:
            slopes.append((add_hinges(stages, *self.hinged, step), np.ones(1)))
        constant = assignment.constant + assignment.sign * constant
        return stages.form(assignment.sign, constant, slopes, weights)

    def _tangent(self, centre: np.ndarray) -> tuple[float, np.ndarray]:
        """The constant and the slopes that are left if each square is taken at X - centre."""
        pull = sum(part.matrix(part.weights * part.coordinates(centre)) for part in self._parts)
        return self._constant - float((pull * centre).sum()), self._linear + 2 * pull

    def _bound_at(self, centre: np.ndarray) -> float:
        from scipy.optimize import linear_sum_assignment  # it is slow to load, and seldom needed

        constant, slopes = self._tangent(centre)
        return constant + float(slopes[linear_sum_assignment(slopes)].sum())

    def _error(self) -> float:
        size = abs(self._linear).max(axis=1).sum()
        if self.squared:
            size += np.linalg.norm(self.squared[0]) * np.linalg.norm(self.squared[1])
        if self.hinged:
            size += abs(self.hinged[0]).sum() * abs(self.hinged[1]).max()
            halves = 2 * np.stack([*self.hinged, self._linear])
            if not self.squared and (halves == halves.round()).all() and size < _EXACT_SUMS:
                return 0.0
        return 2 * len(self._linear) * ROUNDING * float(size)
