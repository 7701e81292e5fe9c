"""Mend a solver's point: clear its noise, or solve for its continuous variables accurately."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import SemiContinuous, Sos, indicator_rows, located
from qp01conv.core.propagation import Propagation
from qp01conv.core.units import Units
from qp01conv.errors import InfeasibleError
from qp01conv.model import Model
from qp01conv.presolve.fixing import settle
from qp01conv.presolve.scaling import Scaling
from qp01conv.presolve.standard_form import minimisation, with_accepted_sides
from qp01conv.relaxations.cones import ConeProgram

_NOISE = (1e-10, 2e-6)  # of a variable's size: that of our own solves, and of a solver's
_NO_WIDTH = 1e-11  # a scaled variable with a narrower range is fixed


def cleaned(model: Model, point: np.ndarray) -> Iterator[np.ndarray]:
    """The point within its bounds, with ever more of its small values as zeros, then as it is."""
    point = tolerances.rounded(model, point)
    for noise in () if model.integer.all() else _NOISE:
        zeroed = np.where(abs(point) <= noise * Units.of(model).sizes, 0.0, point)
        yield np.where(model.integer, point, zeroed.clip(model.lower, model.upper))
    yield point


def completed(model: Model, point: np.ndarray, seconds: float) -> np.ndarray | None:
    """The best point with the same integers, and the same choices under the conditions. The
    rest of the model must be convex. The result is not checked."""
    if model.integer.all():
        return None
    if scaling := Scaling.find(model):
        model, point = scaling.after, scaling.forward(point)
    rest = _continuous_part(with_accepted_sides(minimisation(model), model), point)
    if rest is None:
        return None
    found = ConeProgram(rest).solve(seconds, accuracy=1e-10).point.clip(rest.lower, rest.upper)
    if not np.isfinite(found).all():
        return None
    return scaling.back(found) if scaling else found


def _continuous_part(model: Model, point: np.ndarray) -> Model | None:
    point = tolerances.rounded(model, point)
    lower, upper = (np.where(model.integer, point, end) for end in (model.lower, model.upper))
    for condition, columns in located(model):
        x = point[columns]
        if isinstance(condition, Sos):
            first = np.convolve(abs(x), np.ones(min(condition.order, len(x))), "valid").argmax()
            zeros = np.delete(columns, slice(first, first + condition.order))
            lower[zeros] = upper[zeros] = 0
        elif isinstance(condition, SemiContinuous) and not model.integer[columns[0]]:
            is_on = 2 * abs(x[0]) > min(abs(condition.lower), abs(condition.upper))
            lower[columns], upper[columns] = (condition.lower, condition.upper) if is_on else (0, 0)
    rows, switches, values = indicator_rows(model)
    is_on = point[switches] == values
    model = model.replace(
        A=sp.vstack([model.A, rows.A[is_on]]),
        row_lower=np.r_[model.row_lower, rows.row_lower[is_on]],
        row_upper=np.r_[model.row_upper, rows.row_upper[is_on]],
        row_names=None,
        conditions=(),
    )
    # An interior-point method needs room, so what the rows leave none is fixed.
    if (box := Propagation(model).tightened(lower, upper)) is None:
        return None
    is_fixed = box[1] - box[0] <= _NO_WIDTH
    fixed = np.clip(0.0, box[0] - _NO_WIDTH, box[1] + _NO_WIDTH) != 0
    values = np.where(is_fixed & fixed, box[0] / 2 + np.where(is_fixed, box[1], 0) / 2, 0.0)
    lower, upper = (np.where(is_fixed, values, end) for end in (lower, upper))
    try:
        model = settle(model, lower, upper)
    except InfeasibleError:
        return None
    is_idle = abs(model.A) @ ~is_fixed == 0
    is_idle[list(model.quadratic_rows)] = False
    return model.replace(
        row_lower=np.where(is_idle, -np.inf, model.row_lower),
        row_upper=np.where(is_idle, np.inf, model.row_upper),
    )
