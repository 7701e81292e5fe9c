"""Node bounds from the linear program over a polynomial's cells, for sparse polynomials."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import (
    Offer,
    Relaxation,
    Relaxed,
    Stop,
    by_reduced_costs,
    trial_budget,
)
from qp01conv.relaxations.multilinear.program import (
    MultilinearProgram,
    cells_of,
    suits_the_lp,
)

_SHARE_OF_TRIAL = 0.05  # with helpers, the semidefinite search tends to need few nodes


class MultilinearBounds(Relaxation):
    NAME = "multilinear"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        form = problem.polynomial
        assert form is not None
        self._form = form
        self._program = MultilinearProgram(form, cells_of(form.monomials))
        self._is_original = np.isin(np.arange(problem.integers), form.originals)
        self._weights = abs(form.costs) @ form.factors + abs(form.costs).mean()

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        form = problem.polynomial
        if form is None or not problem.is_binary or not suits_the_lp(form):
            return None
        budget = _SHARE_OF_TRIAL * trial_budget(problem)
        reason = "it stands for a sparse polynomial"
        return Offer(reason, budget, may_go_on=True, may_lose_to_cuts=True)

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        """The bound leaves out what the box says of the helpers, until no original is free."""
        originals = self._form.originals
        program = self._program
        lower = box[0][originals]
        upper = box[1][originals]
        if (lower == upper).all() and not self._form.has_point(lower, box):
            return Relaxed(np.inf)

        def must_stop() -> bool:
            self.work = program.work
            return stop()

        program.fix((lower, upper))
        found = program.solved(must_stop)
        self.work = program.work
        own = slice(1, 1 + len(originals))
        values = found.z[own].clip(lower, upper)
        children = np.full((2, len(box[0])), -np.inf)
        children[:, originals] = by_reduced_costs(found.bound, found.reduced[own])
        scores = self._is_original - 1.0
        scores[originals] = self._weights * values * (1 - values)
        return Relaxed(found.bound, self._form.completed(values.round()), children, scores)
