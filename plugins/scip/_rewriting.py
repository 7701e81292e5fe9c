"""Put a reformulation into SCIP's transformed problem."""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from qp01conv.model import Model
from qp01conv.plugins._assembly import helper_rows, kept_columns, new_rows
from qp01conv.plugins.scip._reading import Reading
from qp01conv.presolve.rounded_rows import RoundedRows
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers.scip.convex import add_epigraphs, add_rows, linear
from qp01conv.solvers.task import finite


def rewrite(scip: pyscipopt.Model, reading: Reading, conversion: Conversion) -> dict[str, int]:
    """Add the convex model to SCIP, and return the counts for SCIP's statistics.

    SCIP's objective stays, and a new row keeps it no better than the convex objective. The old
    constraints are deleted last, so the problem is equivalent at every step.
    """
    model = conversion.result.model
    constraints_before = scip.getNConss()
    scips_variables = [scip.getTransformedVar(variable) for variable in reading.variables]
    originals = [*scips_variables, *_add_helpers(scip, reading.model, scips_variables)]
    # x holds SCIP's variable for each column of the new model.
    x = [originals[i] for i in kept_columns(conversion.presolved)]
    if conversion.presolved.step(BrokenSymmetry):
        _fix_variables(scip, model, x)
    x += [_add_variable(scip, model, i) for i in range(len(x), model.num_variables)]
    # Replacing a squared variable by its definition would bring the products of binaries back.
    for i in np.flatnonzero(np.diff(model.Q.indptr)).tolist():
        scip.markDoNotAggrVar(x[i])
        scip.markDoNotMultaggrVar(x[i])

    # SCIP's presolve treats rounded decimals as exact, and so loses points that its own check
    # accepts. Such rows are therefore replaced by their copies in whole numbers.
    rounding = conversion.presolved.step(RoundedRows)
    rounded_names = set(rounding.record()) if rounding else set()
    restated = [row for row, name in enumerate(model.row_names) if name in rounded_names]
    add_rows(scip, model, x, [*restated, *new_rows(conversion)])
    _add_objective_row(scip, conversion, x)
    num_added = scip.getNConss() - constraints_before

    replaced = _replaced_rows(reading, rounded_names)
    for row in replaced:
        scip.delCons(scip.getTransformedCons(reading.constraints[row]))
    return {"nnewaddconss": num_added, "nnewdelconss": len(replaced)}


def _add_helpers(scip: pyscipopt.Model, original: Model, own: list[Any]) -> list[Any]:
    """Add the binaries that stand for a polynomial's products, and the rows that define them."""
    helpers = [_add_variable(scip, original, i) for i in range(len(own), original.num_variables)]
    x = [*own, *helpers]
    for row in helper_rows(original, len(own)):
        activity = quicksum(value * x[i] for (i,), value in row.terms.items())
        scip.addCons(pyscipopt.ExprCons(activity, finite(row.lower), finite(row.upper)), row.name)
    return helpers


def _fix_variables(scip: pyscipopt.Model, model: Model, x: list[Any]) -> None:
    for variable, lower, upper in zip(x, model.lower, model.upper, strict=False):
        if lower == upper:
            scip.tightenVarLb(variable, lower)
            scip.tightenVarUb(variable, upper)


def _add_variable(scip: pyscipopt.Model, model: Model, i: int) -> Any:
    kind = "B" if model.integer[i] else "C"
    return scip.addVar(
        model.variable_names[i], kind, finite(model.lower[i]), finite(model.upper[i])
    )


def _add_objective_row(scip: pyscipopt.Model, conversion: Conversion, x: list[Any]) -> None:
    """Require that SCIP's linear objective is no better than the convex one."""
    result = conversion.result
    model = result.model
    sign = 1 if model.sense == "min" else -1
    gap = None
    if result.best_value is not None:
        gap = finite(abs(result.best_value - result.bound))
    squares = quicksum(height for height, _ in add_epigraphs(scip, sign * model.Q, x, 0, gap))
    with_costs = [variable for variable in scip.getVars() if variable.getObj()]
    old = quicksum(sign * v.getObj() * scip.getTransformedVar(v) for v in with_costs)
    new = _weighted_sum(x, sign * model.q)
    constant = sign * (model.constant - scip.getObjoffset())
    scip.addCons(old - new - squares >= constant, "qp_objective")


def _weighted_sum(variables: list[Any], weights: np.ndarray) -> Any:
    used = np.flatnonzero(weights)
    return linear(variables, used, weights[used])


def _replaced_rows(reading: Reading, rounded_names: set[str]) -> list[int]:
    """The original's rows that the new ones make needless: the quadratic and the rounded."""
    original = reading.model
    replaced = set(original.quadratic_rows)
    replaced |= {row for row, name in enumerate(original.row_names) if name in rounded_names}
    if reading.carrier and reading.range_can_bind:
        row = reading.carrier.row
        if np.isfinite(original.row_upper[row] - original.row_lower[row]):
            # Keep the objective's row: its other side and the carrier's bounds may exclude points.
            replaced.remove(row)
    # An unchecked row is a part of a pseudo-Boolean constraint, which still needs it.
    return [row for row in sorted(replaced) if reading.constraints[row].isChecked()]
