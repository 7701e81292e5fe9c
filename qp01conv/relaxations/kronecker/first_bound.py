"""A bound on a model that is a QAP, with no search."""

from collections.abc import Iterator

import numpy as np

from qp01conv.analysis.assignment import Assignment, assignment_of
from qp01conv.core.qap import Qap
from qp01conv.model import Model, qap_of
from qp01conv.relaxations.kronecker.best_bound import BestBound, classic_costs
from qp01conv.relaxations.kronecker.linear import gilmore_lawler
from qp01conv.tolerances import ROUNDING

_MOST_SIZE = 1000  # the eigenvectors of a larger QAP, which has rank one, take many seconds


def is_qap(model: Model) -> bool:
    return qap_of(model) is not None or assignment_of(model) is not None


def rising_bounds(model: Model) -> Iterator[tuple[float, float]]:
    """Ever better bounds on the model's objective, each with the work so far.

    There are none if the model is no QAP. The first is at least Gilmore and Lawler's bound and the
    projected eigenvalue bound.
    """
    sign = 1 if model.sense == "min" else -1
    stated = _as_stated(model, sign)
    assignment = assignment_of(model)
    if assignment is None:
        if stated > -np.inf:
            yield sign * stated, 0.0
        return
    # A general model does not tell its matrices from their transposes, whose bound may differ.
    qap = assignment.qap
    transposed = gilmore_lawler(Qap(qap.flow.T, qap.distance.T, linear=qap.linear))
    so_far = BestBound(qap, np.ones(qap.flow.shape, dtype=bool))
    while True:
        bound = max(stated, _with_constant(max(so_far.bound, transposed.bound), assignment))
        yield sign * bound, so_far.work
        assert so_far.best.cheapest is not None
        rough_cost = qap.cost(so_far.best.cheapest)
        if not so_far.can_rise or so_far.has_stalled(rough_cost):
            return
        so_far.step()


def _as_stated(model: Model, sign: int) -> float:
    """The classic bounds of a QAPLIB file's own matrices, on the objective times its sign.

    Their diagonals are not yet linear costs, which may give a better eigenvalue bound. And a QAP of
    rank one has no other form.
    """
    qap = qap_of(model)
    if qap is None or qap.size > _MOST_SIZE:
        return -np.inf
    signed = Qap(sign * qap.flow, qap.distance)
    return max(costs.bound for costs in classic_costs(signed))


def _with_constant(bound: float, assignment: Assignment) -> float:
    constant = assignment.sign * assignment.constant
    return bound + constant - assignment.error - ROUNDING * abs(constant)
