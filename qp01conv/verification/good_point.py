"""A cost that the original attains, which tells how large its optimum is."""

import numpy as np

from qp01conv import tolerances
from qp01conv.core.small_milp import Milp
from qp01conv.errors import CheckError
from qp01conv.model import Model, linear_rows
from qp01conv.tolerances import Precision
from qp01conv.verification.mending import TooLongError, mended_change

# The point need only be on the optimum's side of zero, so little effort is spent.
_ROUNDS = 8
_SECONDS = 2.0
_FLIPS = 100  # tried from each point
_LAST_DIGITS = 1e-12  # the tolerance for a point whose rows are too many to solve exactly


def attained_cost(model: Model, precision: Precision) -> float:
    """The best cost met in conditional gradient steps; infinite if they find no feasible point."""
    lower, upper = tolerances.variable_bounds(model)
    linear = linear_rows(model)
    rows = model.A[linear], model.row_lower[linear], model.row_upper[linear]
    centre = np.full(model.num_variables, 0.5).clip(lower, upper)
    best = np.inf
    nearest_zero = np.zeros(model.num_variables).clip(lower, upper)
    if model.violation(nearest_zero) is None:
        best = _descended(model, precision, nearest_zero)
    for step in range(_ROUNDS):
        slopes = precision.sign * (model.q + 2 * (model.Q @ centre))
        costs = slopes / (abs(slopes).max() or 1.0)
        found = Milp(costs, model.integer, lower, upper, *rows).search(time_limit=_SECONDS)
        if found.point is None:
            break
        point = tolerances.rounded(model, found.point)
        if model.violation(point) is None:
            best = min(best, _descended(model, precision, point))
        # The centre is the mean of the start and all points found so far.
        centre += (point - centre) / (step + 2)
    return best


def _descended(model: Model, precision: Precision, point: np.ndarray) -> float:
    """The cost after the best flips of a feasible point's binaries that keep it feasible."""
    is_untried = model.binary & (model.lower < model.upper)
    for _ in range(_FLIPS):
        slopes = model.q + 2 * (model.Q @ point)
        # This is the cost's change if each binary flips. It counts as 0 for those tried already.
        changes = precision.sign * ((1 - 2 * point) * slopes + model.Q.diagonal()) * is_untried
        best = changes.argmin()
        if changes[best] >= 0:
            break
        flipped = point.copy()
        flipped[best] = 1 - point[best]
        is_untried[best] = False
        if not model.violation(flipped):
            point = flipped
    return _mended_cost(model, precision, point)


def _mended_cost(model: Model, precision: Precision, point: np.ndarray) -> float:
    """The cost once no continuous value gains from a tolerance; infinite if one has to."""
    cost = precision.cost(model.objective(point))
    try:
        return cost + precision.sign * float(mended_change(model, point, trusts_tangents=False))
    except TooLongError:
        return np.inf if model.violation(point, _LAST_DIGITS) else cost
    except CheckError:
        return np.inf
