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
from qp01conv.relaxations.duality import DualBound, Tangent
from qp01conv.tolerances import EPSILON, ROUNDING

# Q may need a shift of at most this share of its norm to be convex. More would ruin the bound.
_NEARLY_CONVEX = 1e-4
_WORK_PER_SOLVE = 4e-4
_WORK_PER_ENTRY = 4e-10  # of the bounds and rows as a dense matrix, in each iteration
_SETUP_ITERATIONS = 60  # updating DAQP and certifying the bound cost about so many iterations
# DAQP needs a positive definite matrix, so this share of the largest eigenvalue is added to the
# diagonal. More would lead DAQP away from the minimum.
_RIDGE = 1e-6
_INFINITY = 1e30  # as DAQP writes it


class ConvexBounds(Relaxation):
    NAME = "convex"
    GIVES_LEMMAS = True
    NODES_PER_SEARCH = 300

    def __init__(self, problem: Problem) -> None:
        import daqp

        super().__init__(problem)
        self._wants_proof = problem.wants_proof
        model = problem.model
        n = model.num_variables
        Q = model.Q.toarray()
        eigenvalues = np.linalg.eigvalsh(Q)
        self._scale = eigenvalues[-1]
        # Adding a multiple of x^2 - x makes the least eigenvalue zero, plus a margin for rounding.
        self._shift = float(ROUNDING * n * eigenvalues[-1] - eigenvalues[0])
        self._Q = Q + self._shift * np.eye(n)
        q = model.q - self._shift
        self._cost_size = abs(Q).sum() + abs(model.q).sum() + 2 * n * abs(self._shift)

        linear = linear_rows(model)
        A = model.A[linear].toarray()
        self._row_norms = np.linalg.norm(A, axis=1).clip(min=1e-300)
        A = A / self._row_norms[:, None]
        self._row_lower = model.row_lower[linear] / self._row_norms
        self._row_upper = model.row_upper[linear] / self._row_norms

        self._duality = DualBound(self._Q, q, A)
        hessian = 2 * (self._Q / self._scale + _RIDGE * np.eye(n))
        lower, upper = self._limits((model.lower, model.upper))
        self._solver = daqp.Model()
        status, _ = self._solver.setup(hessian, q / self._scale, A, upper, lower)
        if status < 0:
            # DAQP refuses equations that contradict each other. Any duals give a bound, so it is
            # set up without limits, and meets them at the first node.
            unlimited = np.full(len(upper), _INFINITY)
            self._solver.setup(hessian, q / self._scale, A, unlimited, -unlimited)

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        Q = problem.model.Q
        if problem.is_binary and Q.nnz and is_nearly_convex(Q, _NEARLY_CONVEX):
            return Offer("the objective is convex as it stands", trial_budget(problem))
        return None

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        point, duals = self._solve(box)
        tangent = self._duality.tangent(point, duals, (self._row_lower, self._row_upper))
        bound = tangent.bound(*box)
        scores = point * (1 - point) * self._Q.diagonal()
        if not self._wants_proof:
            return Relaxed(bound, point, by_reduced_costs(bound, tangent.slopes), scores)
        bound -= self._checkers_margin(duals)
        children = by_reduced_costs(bound, tangent.slopes)
        evidence = self._evidence(tangent, duals)
        lemma = partial(linear_lemma, "tangent", box, bound, children, evidence)
        return Relaxed(bound, point, children, scores, lemma=lemma)

    def _solve(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The minimiser in the box, and the rows' dual values."""
        n = len(self._Q)
        lower, upper = self._limits(box)
        self._solver.update(bupper=upper, blower=lower)
        point, _, _, details = self._solver.solve()
        iterations = _SETUP_ITERATIONS + details["iterations"]
        self.work += _WORK_PER_SOLVE + _WORK_PER_ENTRY * n * len(lower) * iterations
        duals = self._scale * np.nan_to_num(details["lam"][n:])  # the first n are the bounds'
        return np.nan_to_num(point).clip(*box), duals

    def _limits(self, box: Box) -> Box:
        """The lower and the upper limits for DAQP: of the variables, and then of the rows."""
        lower = np.concatenate([box[0], self._row_lower])
        upper = np.concatenate([box[1], self._row_upper])
        return lower.clip(min=-_INFINITY), upper.clip(max=_INFINITY)

    def _checkers_margin(self, duals: np.ndarray) -> float:
        """What must come off the bound, to leave room for the rounding in a proof's checker."""
        n = len(self._Q)
        # Each part is a generous count of the checker's operations, times the size of their terms.
        in_factoring = 4 * n * n * self._Q.trace()
        size = self._cost_size + 2 * n * abs(duals).sum()
        in_sums = (len(duals) + 3 * n + 20) * 8 * size
        return EPSILON * (in_factoring + in_sums)

    def _evidence(self, tangent: Tangent, duals: np.ndarray) -> dict[str, Any]:
        active_sides = np.where(duals > 0, self._row_upper, self._row_lower)
        rows = np.flatnonzero(np.isfinite(active_sides) & (duals != 0))
        # In a proof, the upper side of row r has the number 2 r, and its lower side 2 r + 1.
        side_numbers = 2 * rows + (duals[rows] < 0)
        multipliers = abs(duals[rows]) / self._row_norms[rows]
        return {"shift": self._shift, "point": tangent.point, "prices": (side_numbers, multipliers)}
