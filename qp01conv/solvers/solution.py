"""An answer in the original model's terms."""

from dataclasses import dataclass, field

import numpy as np

from qp01conv.model import Model, qap_of
from qp01conv.tolerances import relative_gap

MESSAGES = {
    "optimal": "the bound proved the optimum, with no branching",
    "time_limit": "{} reached the time limit",
    "interrupted": "stopped by Ctrl-C",
    "infeasible": "{} found that no point satisfies the rows, bounds and types",
    "unbounded": "{} found that the objective improves without limit",
}


@dataclass(frozen=True)
class Solution:
    """`values` is the best point known, checked against the original model; empty if none is.

    `status` is optimal, feasible, time_limit, interrupted, infeasible, unbounded or failed, and
    `message` says the same in a sentence. A QAP's `permutation` is counted from 1, as in QAPLIB.
    """

    status: str
    message: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    values: dict[str, float] = field(default_factory=dict, repr=False)
    permutation: tuple[int, ...] | None = None


def describe_point(
    model: Model, point: np.ndarray | None, bound: float | None, status: str, message: str
) -> Solution:
    if point is None:
        return Solution(status, message, bound=bound)
    objective = model.objective(point)
    if bound is not None:
        # A solver's tolerances can carry its bound a little past a value that is attained.
        bound = (min if model.sense == "min" else max)(bound, objective)
    return Solution(
        status,
        message,
        objective,
        bound,
        None if bound is None else relative_gap(bound, objective),
        dict(zip(model.variable_names, point.tolist(), strict=True)),
        tuple((qap.permutation(point) + 1).tolist()) if (qap := qap_of(model)) else None,
    )
