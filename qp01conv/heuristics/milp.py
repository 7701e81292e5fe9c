"""Settle with a MILP solver what local search leaves open."""

import numpy as np

from qp01conv.core.small_milp import Milp
from qp01conv.errors import InfeasibleError
from qp01conv.model import Model
from qp01conv.runtime.streams import errors_muted, output_diverted

# The point is only a start, so the solver gets little work to find one.
_NODES = 200
_MOST_WORK = 300_000  # a limit on the nodes times the nonzeros of the rows


def feasible_point(model: Model, seconds: float) -> np.ndarray | None:
    """A point of a model with linear rows, good for its linear costs; None if none was found.

    Raises InfeasibleError when there is proved to be none.
    """
    nodes = min(_NODES, _MOST_WORK // (1 + model.A.nnz)) if model.integer.any() else 1
    has_free_integers = (model.integer & (model.lower < model.upper)).any()
    if not nodes and has_free_integers:
        return None
    limits = {"node_limit": max(1, nodes), "time_limit": max(seconds, 0.1)}
    sides = model.row_lower, model.row_upper
    milp = Milp(model.q, model.integer, model.lower, model.upper, model.A, *sides)
    for presolve in (True, False):  # HiGHS's presolve has called feasible models infeasible
        with errors_muted(), output_diverted():  # SciPy's HiGHS prints a stray line on some models
            found = milp.search(**limits, mip_rel_gap=0.01, presolve=presolve)
        if found.point is not None:
            # Adding 0.0 turns -0 into 0.
            return np.where(model.integer, found.point.round() + 0.0, found.point)
        if not found.is_infeasible:
            return None
    raise InfeasibleError("infeasible: no point satisfies all the rows, bounds and types")
