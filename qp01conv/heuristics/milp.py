"""Settle with a MILP solver what local search leaves open."""

import numpy as np

from qp01conv.errors import InfeasibleError
from qp01conv.model import Model
from qp01conv.runtime.streams import output_diverted

# The point is only a start, so the solver gets little work to find one.
_NODES = 200
_MOST_WORK = 300_000  # nodes times entries


def feasible_point(model: Model, seconds: float) -> np.ndarray | None:
    """A point of a model with linear rows, good for its linear costs; None if none was found.

    Raises InfeasibleError when there is proved to be none.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    nodes = min(_NODES, _MOST_WORK // (1 + model.A.nnz)) if model.integer.any() else 1
    if not nodes and (model.integer & (model.lower < model.upper)).any():
        return None
    limits = {"node_limit": max(1, nodes), "time_limit": max(seconds, 0.1)}
    rows = LinearConstraint(model.A, model.row_lower, model.row_upper) if model.num_rows else None
    for presolve in (True, False):  # HiGHS's presolve has called feasible models infeasible
        with output_diverted():  # SciPy's HiGHS prints a stray line on some models
            result = milp(
                model.q,
                integrality=model.integer,
                bounds=Bounds(model.lower, model.upper),
                constraints=rows,
                options={**limits, "mip_rel_gap": 0.01, "presolve": presolve},
            )
        if result.x is not None:
            return np.where(model.integer, result.x.round() + 0.0, result.x)
        if presolve and not (result.status == 2 and "is infeasible" in result.message):
            return None  # the status 2 is also a model error
    raise InfeasibleError("infeasible: no point satisfies all the rows, bounds and types")
