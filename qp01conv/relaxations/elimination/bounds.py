"""A node's exact optimum, where its graph is narrow enough."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop, trial_budget
from qp01conv.relaxations.elimination.buckets import minimum
from qp01conv.relaxations.elimination.order import LARGEST_SCOPE, best_order
from qp01conv.tolerances import EPSILON, ROUNDING

_SHARE_OF_TRIAL = 0.03  # on a sparse model, the semidefinite search seldom needs more than its root
_LEAST_WORK, _MOST_WORK = 0.05, 10.0  # each unit keeps 60 MB of choices


class EliminationBounds(Relaxation):
    NAME = "elimination"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model, self._budget = problem.model, _budget(problem)
        self._linear = model.q + model.Q.diagonal()
        self._couplings = sp.csr_array(2 * (model.Q - sp.diags_array(model.Q.diagonal())))
        self._couplings.eliminate_zeros()
        terms, precision = np.r_[self._linear, self._couplings.data], problem.precision
        # Whole numbers add up exactly. Otherwise each term may add an error of its own.
        is_exact = (terms == terms.round()).all() and precision.magnitude < 2**51
        self._noise = (ROUNDING + EPSILON * len(terms)) * precision.magnitude * (not is_exact)

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model = problem.model
        if not problem.is_binary or model.num_rows or not model.Q.nnz:
            return None
        degrees = np.diff(model.Q.indptr)
        if np.median(degrees) > LARGEST_SCOPE:
            return None
        return Offer("its graph is sparse, and may be narrow", _budget(problem))

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        point, free = box[0].astype(float), np.flatnonzero(box[0] < box[1])
        order = best_order(self._couplings[free][:, free])
        if order.work > self._budget:
            return Relaxed(-np.inf, has_failed=True)
        free, pull = free[order.variables], self._couplings @ point
        couplings = sp.tril(self._couplings[free][:, free], -1, "csr")
        if (found := minimum((self._linear + pull)[free], couplings, stop)) is None:
            return Relaxed(-np.inf, has_failed=True)
        self.work += order.work
        bound = (self._linear + pull / 2) @ point + found[0] - self._noise
        point[free] = found[1]
        return Relaxed(float(bound), point)


def _budget(problem: Problem) -> float:
    return float(np.clip(_SHARE_OF_TRIAL * trial_budget(problem), _LEAST_WORK, _MOST_WORK))
