"""The transformation "qp01conv.ndqcr"."""

import warnings
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from qp01conv.conversion.pipeline import convert
from qp01conv.errors import ModelWarning, UsageError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.plugins._assembly import (
    check_needs_no_indicator,
    helper_rows,
    kept_columns,
    new_rows,
    row_terms,
)
from qp01conv.plugins.pyomo._reading import Reading, check_concrete, read
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers.task import finite


@pyo.TransformationFactory.register(
    "qp01conv.ndqcr", doc="Rewrite a 0-1 quadratic objective as an equivalent convex one."
)
class _Ndqcr(pyo.Transformation):
    """The options are those of `qp01conv.reformulate`. A refused model is left untouched."""

    def _apply_to(self, model: Any, **options: Any) -> None:
        checked = Options.from_keywords(**options)
        check_concrete(model)
        if checked.reduce:
            raise UsageError("reduce would leave some of the model's variables without a value")
        reading = read(model)
        if checked.break_symmetry and reading.unread:
            raise UsageError(
                f"break_symmetry needs the whole model, and {reading.unread[0]} is outside it"
            )
        if checked.method != "none":
            _rewrite(model, reading, convert(reading.model, checked))


def _rewrite(host: Any, reading: Reading, conversion: Conversion) -> None:
    """Add a block with the convex model, and deactivate what it replaces."""
    check_needs_no_indicator(conversion.presolved)
    model = conversion.result.model
    objective_row = conversion.presolved.step(ObjectiveRow)
    if objective_row is not None:
        _warn_if_two_sided(objective_row)
    block = pyo.Block(concrete=True)
    host.add_component(unique_component_name(host, "qp01conv"), block)
    block.bound = pyo.Param(initialize=conversion.result.bound, within=pyo.Any)

    originals = [*reading.variables, *_add_helpers(block, reading)]
    x = [originals[i] for i in kept_columns(conversion.presolved)]
    _keep_bounds(block, reading, conversion, x)
    x += _add_variables(block, model, first=len(x))
    _add_rows(block, conversion, x)

    convex = _objective(model, x)
    old = reading.objective
    if objective_row is None:
        block.objective = pyo.Objective(expr=convex, sense=old.sense)
    else:
        # The user's variable that holds the objective must still end at the objective's value. So
        # it stays in the objective, and a row ties it to the convex expression.
        excess = convex - old.expr if model.sense == "min" else old.expr - convex
        block.carrier = pyo.Constraint(expr=excess <= 0)
        block.objective = pyo.Objective(expr=old.expr, sense=old.sense)
    old.deactivate()
    for row in reading.model.quadratic_rows:
        reading.constraints[row].deactivate()


def _add_helpers(block: Any, reading: Reading) -> list[Any]:
    """Add the binaries that stand for a polynomial's products, and the rows that define them."""
    own = len(reading.variables)
    names = reading.model.variable_names[own:]
    if not names:
        return []
    block.helpers = pyo.Var(names, domain=pyo.Binary)
    x = [*reading.variables, *block.helpers.values()]
    block.products = pyo.ConstraintList()
    for row in helper_rows(reading.model, own):
        activity = pyo.quicksum(value * x[i] for (i,), value in row.terms.items())
        block.products.add((finite(row.lower), activity, finite(row.upper)))
    return x[own:]


def _add_variables(block: Any, model: Model, first: int) -> list[Any]:
    """Add the model's variables from column `first` on, which the host does not have."""
    names = model.variable_names[first:]
    bounds = dict(zip(names, _ranges(model)[first:], strict=True))
    block.added = pyo.Var(names, bounds=bounds)
    added = list(block.added.values())
    for variable, is_integer in zip(added, model.integer[first:], strict=True):
        variable.domain = pyo.Binary if is_integer else pyo.Reals
    return added


def _add_rows(block: Any, conversion: Conversion, x: list[Any]) -> None:
    model = conversion.result.model
    block.rows = pyo.ConstraintList()
    for row in new_rows(conversion):
        lower = finite(model.row_lower[row])
        upper = finite(model.row_upper[row])
        activity = pyo.quicksum(value * x[i] for i, value in row_terms(model.A, row))
        is_free = lower is None and upper is None
        if is_free or pyo.is_constant(activity):
            continue
        if lower == upper:
            block.rows.add(activity == lower)
        else:
            block.rows.add((lower, activity, upper))


def _warn_if_two_sided(objective_row: ObjectiveRow) -> None:
    """No convex model can hold t == f(x), so only the side that is tight at an optimum stays."""
    model = objective_row.before
    row = objective_row.row
    if np.isfinite(model.row_upper[row] - model.row_lower[row]):
        name = model.variable_names[objective_row.variable]
        warnings.warn(
            f"constraint {model.row_names[row]} becomes an inequality, so {name} equals its "
            f"expression only at an optimum of this objective; to bound {name} or use it "
            "elsewhere, do so before transforming a fresh copy",
            ModelWarning,
            stacklevel=5,
        )


def _keep_bounds(block: Any, reading: Reading, conversion: Conversion, x: list[Any]) -> None:
    """Write bounds as rows, for the variables whose bounds have changed and for unused variables.

    Breaking symmetry changes bounds by fixing variables. A solver gives no value to a variable that
    is in no row and not in the objective.
    """
    original = reading.model
    model = conversion.result.model
    is_used = abs(model.A).sum(axis=0) + abs(model.Q).sum(axis=0) + abs(model.q) != 0
    ranges = _ranges(model)
    block.ranges = pyo.ConstraintList()
    for i, column in enumerate(kept_columns(conversion.presolved)):
        lower, upper = ranges[i]
        if lower is None and upper is None:
            continue
        before = (original.lower[column], original.upper[column])
        has_changed = before != (model.lower[i], model.upper[i])
        if has_changed or not is_used[i]:
            block.ranges.add((lower, x[i], upper))


def _ranges(model: Model) -> list[tuple[float | None, float | None]]:
    return list(zip(map(finite, model.lower), map(finite, model.upper), strict=True))


def _objective(model: Model, x: list[Any]) -> Any:
    Q = model.Q.tocoo()
    products = []
    for i, j, value in zip(Q.row.tolist(), Q.col.tolist(), Q.data.tolist(), strict=True):
        if i == j:
            products.append(value * x[i] ** 2)
        elif i < j:
            products.append(2 * value * x[i] * x[j])
    linear = (float(model.q[i]) * x[i] for i in np.flatnonzero(model.q))
    return model.constant + pyo.quicksum(linear) + pyo.quicksum(products)
