"""Solve a host's model, and key the answer by the host's own variables."""

from collections.abc import Hashable, Sequence
from typing import Any

import qp01conv
from qp01conv.core.labels import Labels
from qp01conv.errors import UsageError
from qp01conv.model import Model
from qp01conv.solvers import Solution


def solve_for_host(
    model: Model, variables: Sequence[Hashable], solver: str, options: dict[str, Any]
) -> Solution:
    if not variables:
        raise UsageError("the model has no variables")
    labels = Labels(dict(zip(variables, model.variable_names, strict=True)))
    return qp01conv.solve(model.replace(_labels=labels), solver=solver, **options)
