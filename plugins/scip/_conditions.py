"""Read SCIP's indicators, SOS and semi-continuous variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import Condition, Indicator, SemiContinuous, located, sos
from qp01conv.model import Model
from qp01conv.plugins.scip._columns import Columns, column_of
from qp01conv.plugins.scip._library import alternative_bounds


def readable_conditions(
    scip: pyscipopt.Model, model: Model, numbering: Columns, held: dict[int, Any]
) -> dict[int, Condition]:
    """The condition for each constraint that can be read as one."""
    found: dict[int, Condition] = {}
    semi_continuous: set[str] = set()
    for k, constraint in held.items():
        kind = constraint.getConshdlrName()
        name = f"{constraint.name}_{k}"
        condition: Condition | None = None
        if kind == "indicator":
            condition = _indicator(scip, model, numbering, constraint, name)
        elif kind in ("SOS1", "SOS2"):
            condition = _sos(scip, model, numbering, constraint, name)
        elif kind == "bounddisjunction":
            condition = _semi_continuous(scip, model, numbering, constraint)
            if condition is None or condition.name in semi_continuous:
                continue  # a variable has only one range
            semi_continuous.add(condition.name)
        if condition is not None:
            found[k] = condition
    return found


def with_conditions(model: Model, conditions: Iterable[Condition]) -> Model:
    return _with_indicators_tolerance(model.replace(conditions=list(conditions)))


def _indicator(
    scip: pyscipopt.Model, model: Model, numbering: Columns, constraint: Any, name: str
) -> Indicator | None:
    """SCIP keeps the row as a linear one with a slack, which the binary switches off."""
    members = scip.getConsVars(constraint)
    if not members:
        return None
    binary = numbering.literal(members[0])
    slack = numbering.place.get(scip.getSlackVarIndicator(constraint).ptr())
    if binary is None or slack is None or model.lower[slack] < 0:
        return None
    names = (model.variable_names[column_of(binary)], model.variable_names[slack])
    # The slack is at most 0 when the binary is 1, or when it is 0 if it is negated.
    return Indicator(name, names, int(binary >= 0), (1.0,), -np.inf, 0.0)


def _sos(
    scip: pyscipopt.Model, model: Model, numbering: Columns, constraint: Any, name: str
) -> Condition | None:
    members = list(scip.getConsVars(constraint) or ())
    columns = [numbering.place[x.ptr()] for x in members if x.ptr() in numbering.place]
    if not members or len(set(columns)) < len(members):  # one is unknown, or listed twice
        return None
    ranked = [(model.variable_names[i], float(rank)) for rank, i in enumerate(columns)]
    return sos(name, 1 if constraint.getConshdlrName() == "SOS1" else 2, ranked)


def _semi_continuous(
    scip: pyscipopt.Model, model: Model, numbering: Columns, constraint: Any
) -> SemiContinuous | None:
    """SCIP's readers hold such a variable by the disjunction x <= 0 or x >= least."""
    addresses = {x.ptr() for x in scip.getConsVars(constraint) or ()}
    if len(addresses) != 1:
        return None
    column = numbering.place.get(addresses.pop())
    alternatives = alternative_bounds(scip, constraint) or []
    at_most = [bound for is_upper, bound in alternatives if is_upper]
    at_least = [bound for is_upper, bound in alternatives if not is_upper]
    if column is None or at_most != [0] or len(at_least) != 1:
        return None
    least = at_least[0]
    upper = float(model.upper[column])
    if model.lower[column] != 0 or not 0 < least <= upper:
        return None
    name = model.variable_names[column]
    return SemiContinuous(name, (name,), least, upper)


def _with_indicators_tolerance(model: Model) -> Model:
    """Move out the side of each indicator's row on integers, to the limit that it has as such.

    SCIP has added a continuous slack to the row, which would make it count as typed.
    """
    is_slack = np.zeros(model.num_variables, dtype=bool)
    for condition, columns in located(model):
        if isinstance(condition, Indicator):
            _, slack = columns
            is_slack[slack] = True
    # A slack with a cost or a second row would gain from the move.
    row_counts = np.bincount(model.A.indices, minlength=model.num_variables)
    is_slack &= (model.q == 0) & (row_counts == 1)
    if not is_slack.any():
        return model
    without_slacks = model.A @ sp.diags_array(1.0 * ~is_slack)
    limits = tolerances.row_limits(model.replace(A=without_slacks))
    has_slack = abs(model.A) @ is_slack > 0
    return tolerances.with_sides_out_to(model, limits, limits.discrete & has_slack)
