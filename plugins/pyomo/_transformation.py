"""The transformation "qp01conv.ndqcr"."""

import warnings
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData

from qp01conv.conversion.pipeline import convert
from qp01conv.errors import ModelWarning, UsageError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.plugins._assembly import kept_columns, new_rows, row_terms
from qp01conv.plugins.pyomo._reading import Reading, read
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
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise UsageError("expected a concrete model or one block; call create_instance() first")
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
    result, carrier = conversion.result, conversion.presolved.step(ObjectiveRow)
    if carrier is not None:
        _warn_if_two_sided(carrier)
    model, block = result.model, pyo.Block(concrete=True)
    host.add_component(unique_component_name(host, "qp01conv"), block)
    block.bound = pyo.Param(initialize=result.bound, within=pyo.Any)

    x = [reading.variables[i] for i in kept_columns(conversion.presolved)]
    _keep_bounds(block, reading, conversion, x)
    block.added = pyo.Var(
        model.variable_names[len(x) :],
        bounds=dict(zip(model.variable_names[len(x) :], _ranges(model)[len(x) :], strict=True)),
    )
    for variable, is_integer in zip(block.added.values(), model.integer[len(x) :], strict=True):
        variable.domain = pyo.Binary if is_integer else pyo.Reals
    x += block.added.values()
    block.rows = pyo.ConstraintList()
    for row in new_rows(conversion):
        lower, upper = finite(model.row_lower[row]), finite(model.row_upper[row])
        activity = pyo.quicksum(value * x[i] for i, value in row_terms(model.A, row))
        if (lower, upper) != (None, None) and not pyo.is_constant(activity):
            block.rows.add(activity == lower if lower == upper else (lower, activity, upper))

    convex = _objective(model, x)
    old = reading.objective
    if carrier is None:
        block.objective = pyo.Objective(expr=convex, sense=old.sense)
    else:
        # The user's variable must still end at the objective's value, so it stays the carrier.
        excess = convex - old.expr if model.sense == "min" else old.expr - convex
        block.carrier = pyo.Constraint(expr=excess <= 0)
        block.objective = pyo.Objective(expr=old.expr, sense=old.sense)
    old.deactivate()
    for row in reading.model.quadratic_rows:
        reading.constraints[row].deactivate()


def _warn_if_two_sided(carrier: ObjectiveRow) -> None:
    """No convex model can hold t == f(x), so only the side that the objective presses on stays."""
    model, row = carrier.before, carrier.row
    if np.isfinite(model.row_upper[row] - model.row_lower[row]):
        name = model.variable_names[carrier.variable]
        warnings.warn(
            f"constraint {model.row_names[row]} becomes an inequality, so {name} equals its "
            f"expression only at an optimum of this objective; to bound {name} or use it "
            "elsewhere, do so before transforming a fresh copy",
            ModelWarning,
            stacklevel=5,
        )


def _keep_bounds(block: Any, reading: Reading, conversion: Conversion, x: list[Any]) -> None:
    """Rows for what breaking symmetry fixed, and for variables that would else go unmentioned.

    A solver gives no value to a variable that is in no row and not in the objective.
    """
    model, kept = conversion.result.model, kept_columns(conversion.presolved)
    uses = abs(model.A).sum(axis=0) + abs(model.Q).sum(axis=0) + abs(model.q)
    block.ranges = pyo.ConstraintList()
    for i, (variable, (lower, upper)) in enumerate(zip(x, _ranges(model), strict=False)):
        before = reading.model.lower[kept[i]], reading.model.upper[kept[i]]
        changed = before != (model.lower[i], model.upper[i])
        if (changed or not uses[i]) and (lower, upper) != (None, None):
            block.ranges.add((lower, variable, upper))


def _ranges(model: Model) -> list[tuple[float | None, float | None]]:
    return list(zip(map(finite, model.lower), map(finite, model.upper), strict=True))


def _objective(model: Model, x: list[Any]) -> Any:
    Q = model.Q.tocoo()
    entries = zip(Q.row.tolist(), Q.col.tolist(), Q.data.tolist(), strict=True)
    products = (v * x[i] ** 2 if i == j else 2 * v * x[i] * x[j] for i, j, v in entries if i <= j)
    linear = (float(model.q[i]) * x[i] for i in np.flatnonzero(model.q))
    return model.constant + pyo.quicksum(linear) + pyo.quicksum(products)
