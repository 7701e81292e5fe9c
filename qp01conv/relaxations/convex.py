"""Node bounds from the continuous relaxation, for an objective that is convex already.

DAQP, an active-set solver, starts each node from the last one's solution.
"""

from functools import partial
from typing import Any

import numpy as np

from qp01conv.analysis.convexity import is_nearly_convex
from qp01conv.core.propagation import Box
from qp01conv.model import linear_rows
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import (
    Offer,
    Relaxation,
    Relaxed,
    Stop,
    by_reduced_costs,
    linear_lemma,
    trial_budget,
)
from qp01conv.relaxations.duality import DualBound
from qp01conv.tolerances import EPSILON, ROUNDING

_NEARLY_CONVEX = 1e-4  # of the norm; a larger shift ruins the bound
_WORK_PER_SOLVE, _WORK_PER_ENTRY = 4e-4, 4e-10  # the latter in each iteration
_SETUP_ITERATIONS = 60  # what an update of the bounds and our own bound cost
_RIDGE = 1e-6  # of the largest eigenvalue; DAQP needs some, and more leads it off the minimum


class ConvexBounds(Relaxation):
    NAME = "convex"
    GIVES_LEMMAS = True
    NODES_PER_SEARCH = 300

    def __init__(self, problem: Problem) -> None:
        import daqp

        super().__init__(problem)
        model = problem.model
        n, linear, Q = model.num_variables, linear_rows(model), model.Q.toarray()
        values = np.linalg.eigvalsh(Q)
        # Adding a multiple of x^2 - x makes the least eigenvalue zero.
        shift, self._scale = ROUNDING * n * values[-1] - values[0], values[-1]
        self._Q, self._q = Q + shift * np.eye(n), model.q - shift
        A = model.A[linear].toarray()
        lengths = np.linalg.norm(A, axis=1).clip(min=1e-300)
        self._A, self._lengths, self._shift = A / lengths[:, None], lengths, float(shift)
        self._wants_proof = problem.wants_proof
        self._size = abs(Q).sum() + abs(model.q).sum() + 2 * n * abs(shift)
        self._lower, self._upper = (
            model.row_lower[linear] / lengths,
            model.row_upper[linear] / lengths,
        )
        self._duality = DualBound(self._Q, self._q, self._A)
        self._solver = daqp.Model()
        hessian = 2 * (self._Q / self._scale + _RIDGE * np.eye(n))
        self._solver.setup(
            hessian, self._q / self._scale, self._A, *self._limits(model.lower, model.upper)
        )

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        if (
            problem.is_binary
            and problem.model.Q.nnz
            and is_nearly_convex(problem.model.Q, _NEARLY_CONVEX)
        ):
            return Offer("the objective is convex as it stands", trial_budget(problem))
        return None

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        n, (upper, lower) = len(box[0]), self._limits(*box)
        self._solver.update(bupper=upper, blower=lower)
        point, _, _, details = self._solver.solve()
        self.work += _WORK_PER_SOLVE + _WORK_PER_ENTRY * n * len(lower) * (
            _SETUP_ITERATIONS + details["iterations"]
        )
        point = np.nan_to_num(point).clip(*box)
        duals = self._scale * np.nan_to_num(details["lam"][n:])
        tangent = self._duality.tangent(point, duals, (self._lower, self._upper))
        bound, scores = tangent.bound(*box), point * (1 - point) * self._Q.diagonal()
        if not self._wants_proof:
            return Relaxed(bound, point, by_reduced_costs(bound, tangent.slopes), scores)
        rows = np.flatnonzero(np.isfinite(np.where(duals > 0, self._upper, self._lower)) * duals)
        prices = abs(duals[rows]) / self._lengths[rows]
        size = self._size + 2 * n * abs(duals).sum()
        bound -= EPSILON * (4 * n * n * self._Q.trace() + (len(duals) + 3 * n + 20) * 8 * size)
        children = by_reduced_costs(bound, tangent.slopes)
        own = {
            "shift": self._shift,
            "point": point,
            "prices": (2 * rows + (duals[rows] < 0), prices),
        }
        lemma = partial(linear_lemma, "tangent", box, bound, children, own)
        return Relaxed(bound, point, children, scores, lemma=lemma)

    def _limits(self, lower: np.ndarray, upper: np.ndarray) -> Box:
        """Upper and lower, of the variables and then the rows."""
        upper, lower = np.concatenate([upper, self._upper]), np.concatenate([lower, self._lower])
        return upper.clip(max=1e30), lower.clip(min=-1e30)
