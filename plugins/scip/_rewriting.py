"""Put a reformulation into SCIP's transformed problem."""

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from qp01conv.plugins._assembly import kept_columns, new_rows
from qp01conv.plugins.scip._reading import Reading
from qp01conv.presolve.rounded_rows import RoundedRows
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers.scip.convex import add_epigraphs, add_rows, linear
from qp01conv.solvers.task import finite


def rewrite(scip: pyscipopt.Model, reading: Reading, conversion: Conversion) -> dict[str, int]:
    """SCIP's objective stays, and a new row keeps it no better than the convex one.

    The old constraints go last, so the problem is equivalent at every step. Returns the counts
    for SCIP's statistics.
    """
    result = conversion.result
    model, original, before = result.model, reading.model, scip.getNConss()
    own = [scip.getTransformedVar(variable) for variable in reading.variables]
    x = [own[i] for i in kept_columns(conversion.presolved)]
    for variable, lower, upper in zip(x, model.lower, model.upper, strict=False):
        if conversion.presolved.step(BrokenSymmetry) and lower == upper:
            scip.tightenVarLb(variable, lower)
            scip.tightenVarUb(variable, upper)
    for i in range(len(x), model.num_variables):
        x.append(
            scip.addVar(
                model.variable_names[i],
                "B" if model.integer[i] else "C",
                finite(model.lower[i]),
                finite(model.upper[i]),
            )
        )
    # Replacing t by its definition would bring the products of binaries back.
    for i in np.flatnonzero(np.diff(model.Q.indptr)).tolist():
        scip.markDoNotAggrVar(x[i])
        scip.markDoNotMultaggrVar(x[i])
    # SCIP's presolve takes rounded decimals at their word, and loses points that its check accepts.
    whole = set(step.record() if (step := conversion.presolved.step(RoundedRows)) else ())
    restated = [row for row, name in enumerate(model.row_names) if name in whole]
    add_rows(scip, model, x, [*restated, *new_rows(conversion)])

    sign, gap = 1 if model.sense == "min" else -1, None
    if result.best_value is not None:
        gap = finite(abs(result.best_value - result.bound))
    heights = quicksum(height for height, _ in add_epigraphs(scip, sign * model.Q, x, 0, gap))
    old, new = (
        linear(variables, np.flatnonzero(costs), sign * costs[costs != 0])
        for variables, costs in ((own, original.q), (x, model.q))
    )
    floor = sign * (model.constant - original.constant)
    scip.addCons(old - new - heights >= floor, "qp_objective")

    added, replaced = scip.getNConss() - before, set(original.quadratic_rows)
    replaced |= {row for row, name in enumerate(original.row_names) if name in whole}
    assert reading.carrier is not None
    row = reading.carrier.row
    if np.isfinite(original.row_upper[row] - original.row_lower[row]) and reading.range_can_bind:
        replaced.remove(row)  # its other side, with the carrier's bounds, excludes points
    for row in sorted(replaced):
        scip.delCons(scip.getTransformedCons(reading.constraints[row]))
    return {"nnewaddconss": added, "nnewdelconss": len(replaced)}
