"""The best point and bound of a solve, kept as costs, and the answer that they amount to."""

from typing import Self

import numpy as np

from qp01conv.analysis.convexity import NOISE
from qp01conv.heuristics.completion import cleaned, completed
from qp01conv.heuristics.polishing import polished
from qp01conv.heuristics.trivial_points import trivial_point
from qp01conv.model import Model
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.convex_repair import ConvexRepair
from qp01conv.presolve.penalties.weakness import warn_of_weak_penalties
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.solving.solution import Solution, describe_point
from qp01conv.tolerances import ROUNDING, leeway

# The relative gap that counts as optimal if rounded data had to be made convex (`ConvexRepair`).
# Such data define no finer optimum, unless they have so many digits that the repair is only NOISE.
_REPAIRED_GAP = 1e-4
_POLISH_SECONDS = 2.0
_SHARE_OF_THE_GAP = 0.25  # presolve may lower a cost by this much unnoticed


class Findings:
    """Points are in the presolved model's variables. The original must accept each that is kept."""

    def __init__(self, presolved: Presolved, standard: StandardForm) -> None:
        self.presolved = presolved
        self.standard = standard
        self.point: np.ndarray | None = None
        self.cost = np.inf
        self._bounds: set[float] = set()
        self._repair = presolved.step(ConvexRepair)

    @classmethod
    def of(cls, presolved: Presolved) -> Self:
        return cls(presolved, presolved.standard_form())

    def adopt(self, other: "Findings") -> None:
        """Take the point and the bound of `other`, whose presolve of the model may differ."""
        if other is self:
            return
        # The costs of the two presolved models differ by a constant.
        shift = self.standard.precision.cost(other.standard.precision.value(0.0))
        if other.point is not None and other.cost + shift < self.cost:
            self.offer(self.presolved.forward(other.presolved.back(other.point)))
        if other.bound > -np.inf:
            self.raise_bound(other.bound + shift - ROUNDING * abs(shift))

    @property
    def value(self) -> float | None:
        """The best point's value in the user's objective."""
        return None if self.point is None else self.standard.precision.value(self.cost)

    @property
    def original_point(self) -> np.ndarray | None:
        return None if self.point is None else self.presolved.back(self.point)

    def offer(self, point: np.ndarray | None) -> str | None:
        """Keep the point if it is feasible and better. Returns what it breaks, if anything."""
        if point is None:
            return None
        original = self.presolved.original
        violation = None
        for candidate in cleaned(self.presolved.model, point):
            whole = polished(original, self.presolved.back(candidate), _POLISH_SECONDS)
            if violation := original.violation(whole):
                continue
            # Map the point forward again, so that the binaries that encode an integer agree with
            # it.
            candidate = self.presolved.forward(whole)
            cost = self.standard.model.objective(candidate)
            if self._repair:
                # The repair has changed the objective, so the point is valued in the original.
                cost = self.standard.precision.cost(original.objective(whole))
            elif cost < self.cost and self.presolved.unscaled().steps:
                cost = self._confirmed(candidate, cost)
            self._keep(candidate, whole, cost)
            break
        return violation

    def _confirmed(self, point: np.ndarray, cost: float) -> float:
        """The point's cost, or the one that it has in the original if that is clearly higher.

        A step works in doubles and with tolerances, and a gain from those must prove nothing.
        """
        original = self.presolved.original
        precision = self.standard.precision
        whole = self.presolved.back(point)
        true_cost = precision.cost(original.objective(whole))
        excess = true_cost - cost - _SHARE_OF_THE_GAP * precision.gap(true_cost)
        if excess > 0 and excess > ROUNDING * _sum_of_terms(original, whole):
            return true_cost
        return cost

    def _keep(self, point: np.ndarray, original_point: np.ndarray, cost: float) -> None:
        if cost < self.cost:
            self.point = point
            self.cost = cost

    def polish(self, point: np.ndarray | None) -> bool:
        """Offer the best point with the same integers. Returns whether that is feasible."""
        if point is None:
            return False
        if self._repair:
            later = self.presolved.since(self._repair)
            found = completed(self._repair.restriction, later.back(point), _POLISH_SECONDS)
            found = None if found is None else later.forward(found)
        else:
            found = completed(self.presolved.model, point, _POLISH_SECONDS)
        return found is not None and not self.offer(found)

    def raise_bound(self, bound: float) -> None:
        """Record a bound. All are kept, since a later point may refute the highest."""
        self._bounds.add(bound)

    @property
    def bound(self) -> float:
        """The highest bound, leaving out any that a known point beats, since those are wrong."""
        best = max(filter(self.is_credible, self._bounds), default=-np.inf)
        return min(best, self.cost)

    def is_credible(self, bound: float) -> bool:
        """Whether the best point beats this bound by no more than the tolerances explain."""
        if self.point is None:
            return True
        room = leeway(self.standard.model, self.standard.precision, self.cost)
        return bound <= self.cost + self._gap() + room

    def proves(self, bound: float) -> bool:
        return self.point is not None and self.cost - bound <= self._gap()

    @property
    def is_proved(self) -> bool:
        return self.proves(self.bound)

    def _gap(self) -> float:
        """How far a bound may lie below the best cost, and still prove it optimal."""
        precision = self.standard.precision
        gap = precision.gap(self.cost)
        if not self._repair or self._repair.share <= 4 * NOISE:
            return gap
        return max(gap, _REPAIRED_GAP * precision.size(self.cost))

    def _offer_a_trivial_point(self) -> None:
        presolved = self.presolved
        point = trivial_point(presolved.original)
        if point is not None:
            self.offer(presolved.forward(point))
        if self.point is None and presolved.steps:
            self.offer(trivial_point(presolved.model))

    def answer(self, status: str, message: str) -> Solution:
        if self.point is None and status in ("interrupted", "time_limit"):
            self._offer_a_trivial_point()
        precision = self.standard.precision
        original = self.presolved.original
        point = self.original_point
        if status == "optimal" and self.point is not None:
            warn_of_weak_penalties(self.presolved.steps, self.point)
        bound = None
        if np.isfinite(self.bound) and status not in ("infeasible", "unbounded"):
            bound = precision.value(precision.sharpened(self.bound))
            leaves_no_step = precision.step and self.cost - self.bound <= precision.step_gap
            if point is not None and leaves_no_step:
                bound = original.objective(point)
        if self._repair and status in ("optimal", "feasible"):
            message += "; the data were convex only but for rounding, which the bound allows for"
        return describe_point(original, point, bound, status, message)


def _sum_of_terms(model: Model, point: np.ndarray) -> float:
    """The objective's value if no terms cancelled, to which its rounding is in proportion."""
    sizes = abs(point)
    return float(abs(model.constant) + sizes @ (abs(model.q) + abs(model.Q) @ sizes))
