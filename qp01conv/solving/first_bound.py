"""The bound that a run on a QAP has before any search."""

from collections.abc import Callable

import numpy as np

from qp01conv.core.data import objective_entries
from qp01conv.planning import settings
from qp01conv.planning.for_assignment import ASSIGNMENT_STAGE
from qp01conv.planning.prepare import PreparedSolve
from qp01conv.relaxations.kronecker.first_bound import is_qap, rising_bounds
from qp01conv.tolerances import ROUNDING


def first_qap_bound(prepared: PreparedSolve, stop: Callable[[], bool]) -> float:
    """A bound on the cost, or -inf if the model is no QAP either before or after presolve.

    Even after a stop, it is at least Gilmore and Lawler's bound and the projected eigenvalue bound.
    """
    problem = prepared.problem
    is_given = is_qap(prepared.given)
    most_work = settings.FIRST_BOUND_WORK * objective_entries(problem.model)
    if ASSIGNMENT_STAGE in prepared.plan.favourite.stages:
        most_work = 0.0  # the tree's root does the same
    best = -np.inf
    for bound, work in rising_bounds(prepared.given if is_given else problem.model):
        best = bound
        if is_given:
            precision = problem.precision
            best = precision.cost(bound) - ROUNDING * (abs(bound) + abs(precision.constant))
        if work >= min(most_work, settings.MOST_FIRST_BOUND_WORK) or stop():
            break
    return best
