"""A point of an all-binary model in standard form, before any relaxation is solved."""

import time

import numpy as np

from qp01conv.heuristics import local_search
from qp01conv.heuristics.milp import feasible_point
from qp01conv.model import Model
from qp01conv.monitor import Monitor
from qp01conv.presolve.standard_form import meets_rows


def first_point(model: Model, deadline: float, monitor: Monitor) -> np.ndarray | None:
    """None if none was found. Raises InfeasibleError when there is proved to be none."""
    if not model.num_variables:
        return np.zeros(0)
    monitor.show("searching for a good point")
    starts = local_search.annealed_starts(model)
    point = local_search.tabu_search(model, starts, lambda: monitor.interrupted)
    if point is None and not model.quadratic_rows and not monitor.interrupted:
        point = feasible_point(model.replace(q=0.0), deadline - time.monotonic())
    return point if point is not None and meets_rows(model, point) else None
