"""Good binaries for a model that `LocalSearch` takes, before any relaxation is solved."""

import time

import numpy as np

from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.heuristics.assignment_points import local_search_for
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.lp_dive import dived
from qp01conv.heuristics.milp import feasible_point
from qp01conv.model import Model
from qp01conv.presolve.standard_form import meets_rows
from qp01conv.runtime.monitor import Monitor

_RUNS = 3
_FULL_EFFORT_SIZE = 50  # this many variables get an effort of 1, and more get more in proportion
_MOST_EFFORT = 8.0  # so that a large model does not wait long for its first bound
_QUICK_WORK = 0.15  # runs of this work in all mostly end within a few percent of long ones


def quick_point(model: Model) -> np.ndarray | None:
    """The point of a few runs, which are too short to need a stop."""
    search = local_search_for(model)
    points = [search.from_scratch(1.0, _RUNS, lambda: False, _QUICK_WORK)]
    if isinstance(search, LocalSearch) and polynomial_form(model):
        # Long products are flat around most points, but each has a slope where all factors are 1.
        effort = min(1.0, search.effort_for(_QUICK_WORK / _RUNS))
        points.append(search.around(np.ones(model.num_variables), effort, lambda: False))
    return min((x for x in points if x is not None), key=model.objective, default=None)


def first_point(
    model: Model, deadline: float, monitor: Monitor, share: float = 1.0, most_work: float = np.inf
) -> np.ndarray | None:
    """A point found with this `share` of the full effort and at most `most_work`, or None.

    If annealing fails, an LP dive and then a MILP solver are tried. InfeasibleError is raised if
    that solver proves that the model has no point.
    """
    if not model.num_variables:
        return np.zeros(0)
    monitor.show("searching for a good point")

    def stop() -> bool:
        return monitor.must_stop() or time.monotonic() >= deadline

    effort = share * min(model.num_variables / _FULL_EFFORT_SIZE, _MOST_EFFORT)
    most_work = max(most_work, _QUICK_WORK)
    point = local_search_for(model).from_scratch(effort, _RUNS, stop, most_work)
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
