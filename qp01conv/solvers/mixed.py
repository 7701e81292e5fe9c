"""Our own tree for convex mixed models, in the place of a solver."""

import math
import time
from dataclasses import replace

from qp01conv.presolve.standard_form import StandardForm
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.solvers.task import Ending, Outcome, Task, finite
from qp01conv.tree import mixed_search
from qp01conv.tree.mixed_search import MixedSearch

# With a binary factor. Each may add a variable with no square, and many of those slow DAQP down.
_MOST_PRODUCTS = 300


def suits(standard: StandardForm) -> bool:
    model, terms = standard.model, standard.model.Q.tocoo()
    products = (model.binary[terms.row] | model.binary[terms.col]) & (terms.row < terms.col)
    return mixed_search.suits(model) and products.sum() <= _MOST_PRODUCTS


def run(task: Task) -> Outcome:
    """SCIP takes over where the tree has no valid bound, or rounding leaves it a gap."""
    deadline = time.monotonic() + (math.inf if task.time_limit is None else task.time_limit)

    def gap(cost: float) -> float:
        return max(task.absolute_gap, task.relative_gap * abs(cost))

    def stop() -> bool:
        return task.monitor.interrupted or time.monotonic() >= deadline

    with borrowed_threads():
        search = MixedSearch(task.model, gap)
        if task.start is not None:
            search.offer(task.start)
        while search.can_prove and not search.is_complete:
            if stop():
                ending: Ending = "interrupted" if task.monitor.interrupted else "time_limit"
                return Outcome(ending, search.point, finite(search.bound), is_certified=True)
            search.dive(stop)
            task.show("the tree", search.bound, search.cost, search.count)
    if search.is_complete and search.bound == math.inf:
        return Outcome("infeasible")
    if search.point is not None and search.cost - search.bound <= gap(search.cost):
        return Outcome("optimal", search.point, search.bound, is_certified=True)
    from qp01conv.solvers import scip

    left = None if task.time_limit is None else max(0.0, deadline - time.monotonic())
    start = task.start if search.point is None else search.point
    return scip.run(replace(task, start=start, time_limit=left))
