"""Good binaries for a model that `LocalSearch` takes, before any relaxation is solved."""

import time

import numpy as np

from qp01conv.heuristics.assignment_points import local_search_for
from qp01conv.heuristics.lp_dive import dived
from qp01conv.heuristics.milp import feasible_point
from qp01conv.model import Model
from qp01conv.presolve.standard_form import meets_rows
from qp01conv.runtime.monitor import Monitor

_RUNS = 3
_FULL_EFFORT_SIZE = 50  # this many variables get an effort of 1, and more get more in proportion
_MOST_EFFORT = 8.0  # so that a large model does not wait long for its first bound


def first_point(
    model: Model, deadline: float, monitor: Monitor, share: float = 1.0
) -> np.ndarray | None:
    """A point found with this `share` of the full effort, or None.

    If annealing fails, an LP dive and then a MILP solver are tried. InfeasibleError is raised if
    that solver proves that the model has no point.
    """
    if not model.num_variables:
        return np.zeros(0)
    monitor.show("searching for a good point")

    def stop() -> bool:
        return monitor.must_stop() or time.monotonic() >= deadline

    effort = share * min(model.num_variables / _FULL_EFFORT_SIZE, _MOST_EFFORT)
    point = local_search_for(model).from_scratch(effort, _RUNS, stop)
    if not model.binary.all():
        return point
    points = [] if point is None else [point]
    has_linear_rows = not model.quadratic_rows
    if not points and has_linear_rows:
        points = [x for x in dived(model, deadline, stop) if meets_rows(model, x)]
    if not points and has_linear_rows and not monitor.must_stop():
        found = feasible_point(model.replace(q=0.0), deadline - time.monotonic())
        if found is not None:
            points.append(found)
    points.append(np.zeros(model.num_variables))
    return min((x for x in points if meets_rows(model, x)), key=model.objective, default=None)
