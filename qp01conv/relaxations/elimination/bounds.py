"""A node's exact optimum, where a QUBO's graph is *narrow*: some order keeps every scope small."""

from typing import Any

import numpy as np

from qp01conv.analysis.polynomial_form import qubo_form
from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop, trial_budget
from qp01conv.relaxations.elimination.forms import graph_of, solved
from qp01conv.relaxations.elimination.order import LARGEST_SCOPE, best_order

_SHARE_OF_TRIAL = 0.03  # on a sparse model, the semidefinite search seldom needs more than its root
_LEAST_WORK = 0.05  # a budget this small is always worth a try
_MOST_WORK = 10.0  # each unit of work stores 60 MB of the variables' best values


class EliminationBounds(Relaxation):
    NAME = "elimination"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._budget = _budget(problem)
        self._form = qubo_form(problem.model)
        self._graph = graph_of(self._form)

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
        lower, upper = box
        free = np.flatnonzero(lower < upper)
        order = best_order(self._graph[free][:, free])
        if order.work > self._budget:
            return Relaxed(-np.inf, has_failed=True)
        found = solved(self._form, box, free[order.variables], stop)
        if found is None:
            return Relaxed(-np.inf, has_failed=True)
        self.work += order.work
        return Relaxed(*found)


def _budget(problem: Problem) -> float:
    return float(np.clip(_SHARE_OF_TRIAL * trial_budget(problem), _LEAST_WORK, _MOST_WORK))
