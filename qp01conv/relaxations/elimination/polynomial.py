"""A node's exact optimum, by elimination on the polynomial that its helpers stand for."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.continuous import box_bound
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop
from qp01conv.relaxations.elimination.conditioning import conditioning
from qp01conv.relaxations.elimination.forms import solved
from qp01conv.tolerances import ROUNDING

_MOST_WORK = 3600.0  # nobody waits longer for a bound that rises only at the end


class PolynomialEliminationBounds(Relaxation):
    NAME = "polynomial elimination"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        form = problem.polynomial
        assert form is not None
        plan = conditioning(form)
        assert plan is not None
        self._form = form
        self._plan = plan
        self._floor = max(
            float(form.costs.clip(max=0).sum() - form.noise), _without_squares(problem)
        )
        # The branches come first and in order, then the other originals, and last the helpers.
        self._scores = np.zeros(problem.integers)
        self._scores[form.originals] = 1
        self._scores[form.originals[plan.branches]] = 1 + np.arange(len(plan.branches), 0, -1)
        # Where x and 1 - x cost the same, the answers for the solved boxes' mirror images.
        self._mirrored: dict[bytes, tuple[float, np.ndarray]] = {}

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        form = problem.polynomial
        plan = conditioning(form) if form else None
        if form is None or plan is None:
            return None
        work = plan.work
        if problem.wanted:  # each listed point takes a path of nodes down to its leaf
            work += problem.wanted.count * plan.path_work
        if work > _MOST_WORK:
            return None
        reason = f"it stands for a polynomial in {len(form.originals):,} binaries"
        return Offer(reason, known_work=work)

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        """The bound leaves out what the box says of the helpers, until no original is free."""
        form = self._form
        lower = box[0][form.originals]
        upper = box[1][form.originals]
        is_free = lower < upper
        if not is_free.any() and not form.has_point(lower, box):
            return Relaxed(np.inf)
        found = None if is_free[self._plan.branches].any() else self._solved((lower, upper), stop)
        if found is None:
            return Relaxed(self._floor, scores=self._scores)
        bound, values = found
        point = form.completed(values) if bound < np.inf else None
        return Relaxed(bound, point, scores=self._scores)

    def _solved(self, box: Box, stop: Stop) -> tuple[float, np.ndarray] | None:
        lower, upper = box
        spins = (lower + upper - 1).astype(np.int8)
        if found := self._mirrored.pop(spins.tobytes(), None):
            return found
        order = self._plan.order
        found = solved(self._form, box, order[spins[order] == 0], stop)
        self.work += self._plan.node_work
        if found and self._plan.branches and self._form.is_even:
            bound, values = found
            self._mirrored[(-spins).tobytes()] = bound - self._form.noise, 1 - values
        return found


def _without_squares(problem: Problem) -> float:
    """A bound from the linear costs, if the others are all squares; else -inf."""
    model = problem.model
    if (model.Q.diagonal() > 0).sum() < model.Q.nnz:
        return -np.inf
    return box_bound(model.q, model.lower, model.upper) - ROUNDING * problem.precision.magnitude
