"""The best point and bound of a solve, kept as costs, and the answer that they amount to."""

import numpy as np

from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.solvers.solution import Solution, describe_point


class Findings:
    """Points are those of the presolved model. Only one that the original accepts is kept."""

    def __init__(self, presolved: Presolved, standard: StandardForm) -> None:
        self.presolved, self.standard = presolved, standard
        self.point: np.ndarray | None = None
        self.cost, self.bound = np.inf, -np.inf

    def offer(self, point: np.ndarray | None) -> str | None:
        """Returns what the point breaks, if anything."""
        if point is None:
            return None
        original_point = self.presolved.back(point)
        point = self.presolved.forward(original_point)  # so that bits agree with their integer
        violation = self.presolved.original.violation(original_point)
        if not violation and (cost := self.standard.model.objective(point)) < self.cost:
            self.point, self.cost = point, cost
        return violation

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, min(bound, self.cost))

    @property
    def is_proved(self) -> bool:
        return self.point is not None and self.standard.precision.proves(self.bound, self.cost)

    def answer(self, status: str, message: str) -> Solution:
        precision, original = self.standard.precision, self.presolved.original
        point = None if self.point is None else self.presolved.back(self.point)
        bound = None
        if np.isfinite(self.bound) and status not in ("infeasible", "unbounded"):
            bound = precision.value(precision.sharpened(self.bound))
            leaves_no_step = precision.step and self.cost - self.bound <= precision.step_gap
            if point is not None and leaves_no_step:
                bound = original.objective(point)
        return describe_point(original, point, bound, status, message)
