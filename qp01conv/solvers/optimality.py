"""When a bound proves a value optimal.

If every value of the objective is the constant plus a multiple of one step, a bound less than a
step away is a proof. A solver cannot see that in a convexified objective, so we tell it.
"""

import math

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.solvers.task import RELATIVE_GAP

# The share of a step left as a margin for the error in a solver's bound.
MARGIN = 0.02


def absolute_gap(model: Model) -> float:
    """A value no further than this from a bound is optimal."""
    return max((1 - MARGIN) * objective_step(model), _zero_gap(model))


def sharpen(model: Model, bound: float) -> float:
    """The bound, moved on to the next value that the objective can take."""
    step = objective_step(model)
    if not step:
        return bound
    sign = 1 if model.sense == "min" else -1
    steps = math.ceil(sign * (bound - model.constant) / step - MARGIN / 2)
    return model.constant + sign * steps * step


def proves(model: Model, bound: float, value: float, slack: float = 1.0) -> bool:
    """`slack` multiplies the tolerances, but not the step."""
    distance = value - bound if model.sense == "min" else bound - value
    tolerance = max(RELATIVE_GAP * abs(value), _zero_gap(model))
    return distance <= max(absolute_gap(model), slack * tolerance)


def _zero_gap(model: Model) -> float:
    """For an optimum at or near zero, where a relative gap cannot close."""
    return RELATIVE_GAP * float(abs(_coefficients(model)).min(initial=1.0))


def _coefficients(model: Model) -> np.ndarray:
    values = np.r_[2 * sp.triu(model.Q, 1).data, model.Q.diagonal(), model.q]
    return values[values != 0]


def objective_step(model: Model) -> float:
    """Zero unless the objective has whole coefficients, on integer variables only."""
    used = (model.q != 0) | (np.diff(model.Q.indptr) > 0)
    coefficients = _coefficients(model)
    whole = (coefficients == coefficients.round()) & (abs(coefficients) < 2**53)
    if not (model.integer[used].all() and whole.all()):
        return 0.0
    return float(np.gcd.reduce(coefficients.astype(np.int64)))
