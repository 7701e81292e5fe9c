"""A point for rows that local search cannot meet, as in set partitioning: set the binaries that the
LP is nearly sure of, one by one, and leave the few that are then free to a MILP solver."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qp01conv.core.propagation import Propagation
from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.milp import feasible_point
from qp01conv.model import Model
from qp01conv.runtime.threads import new_highs

_SURE = 0.75
_TRIES = (1.0, 0.85, 0.7)  # shares of the dive that are kept, since its last choices are its worst
_PIVOTS_AT_ONCE = 1000  # between chances to stop
_LARGEST_COST = 1e3  # as HiGHS sees it, since its tolerances are absolute
_GOOD_ENOUGH = 0.02  # above the LP
_WHOLE = 1e-6


def dived(model: Model, deadline: float, stop: Callable[[], bool]) -> list[np.ndarray]:
    """For an all-binary model with linear rows. The points are not checked."""
    ones, first = _dive(model, stop)
    costs = model.q + model.Q.diagonal() * (1 - 2 * first) + 2 * (model.Q @ first)
    least, points = costs @ first, []
    for count in dict.fromkeys(int(share * len(ones)) for share in _TRIES):
        lower = np.maximum(model.lower, np.isin(np.arange(len(first)), ones[:count]))
        if not count or stop() or not (box := Propagation(model).tightened(lower, model.upper)):
            continue
        point, taken, is_free = box[0], model.A @ box[0], box[0] < box[1]
        sides = {"row_lower": model.row_lower - taken, "row_upper": model.row_upper - taken}
        rest = Model(q=costs[is_free], A=model.A[:, is_free], **sides)
        with suppress(InfeasibleError):
            seconds = deadline - time.monotonic()
            found = feasible_point(rest, seconds) if is_free.any() else np.zeros(0)
            if found is not None:
                point[is_free] = found
                points.append(point)
        if points and costs @ points[-1] - least <= _GOOD_ENOUGH * abs(least):
            break
    return points


def _dive(model: Model, stop: Callable[[], bool]) -> tuple[list[int], np.ndarray]:
    """The binaries that it sets, in order, and the LP's first point."""
    from highspy import HighsModelStatus

    highs, A, n, costs = new_highs(), model.A, model.num_variables, model.q + model.Q.diagonal()
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS_AT_ONCE)
    highs.addVars(n, model.lower, model.upper)
    highs.changeColsCost(n, np.arange(n), _LARGEST_COST * costs / (abs(costs).max() or 1.0))
    highs.addRows(A.shape[0], model.row_lower, model.row_upper, A.nnz, A.indptr, A.indices, A.data)
    ones, first = list[int](), np.zeros(n)
    while not stop():
        highs.run()
        highs.setOptionValue("presolve", "off")  # so that it goes on from its basis
        if highs.getModelStatus() == HighsModelStatus.kIterationLimit:
            continue
        if highs.getModelStatus() != HighsModelStatus.kOptimal:
            return ones[:-1], first
        point = np.array(highs.getSolution().col_value)
        first = first if ones else point
        fresh = [] if ones else np.flatnonzero(point > 1 - _WHOLE).tolist()
        fractions = (point + _WHOLE) % 1
        if not (fresh := fresh + [int(fractions.argmax())] * int(fractions.max() > _SURE)):
            break
        highs.changeColsBounds(len(fresh), np.array(fresh), *np.ones((2, len(fresh))))
        ones += fresh
    return ones, first
