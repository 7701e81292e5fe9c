"""Replace products of a binary y and a variable v by new variables p, as the report lists them.

The indicators y = 0 -> p = 0 and y = 1 -> p = v make p the product, whatever the report says. They
and the rows that follow from the bounds of v are built here, and the converted model must match.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model, extended_names
from qp01conv.verification.extension import with_binaries
from qp01conv.verification.polynomials import Polynomials


def with_product_variables(
    original: Model, objective: Polynomials, report: Report
) -> tuple[Model, Polynomials]:
    entries = report.content.get("unbounded_products")
    if not entries:
        return original, objective
    n = original.num_variables
    names = [entry["variable"] for entry in entries]
    if len({*names, *original.variable_names}) < n + len(names):
        raise CheckError("the report gives a product the name of another variable")
    column = {name: i for i, name in enumerate(original.variable_names)}
    number = {original.row_names[row]: row for row in original.quadratic_rows}
    model = with_binaries(original, names)  # their bounds and types are set below
    size = model.num_variables
    objective = objective.widened(n, size)
    ends = np.stack(tolerances.variable_bounds(original))
    ends = np.where(abs(ends) < NO_BOUND, ends, np.copysign(np.inf, ends))
    Q = model.Q.todok()
    q = model.q.copy()
    A = model.A.tolil()
    matrices = {row: P.todok() for row, P in model.quadratic_rows.items()}
    conditions = list(model.conditions)
    factors = []
    rows = []
    floors = []
    for p, entry in enumerate(entries, n):
        y = column.get(entry["binary"])
        v = column.get(entry["factor"])
        has_rows = number.keys() >= set(entry["rows"]) - {None}
        if y is None or v is None or y == v or not original.binary[y] or not has_rows:
            raise CheckError(f"the report's product {entry['variable']} does not fit the original")
        # A fixed factor would give a row on integers a continuous term, and so end its tolerance.
        if ends[0, v] == ends[1, v]:
            raise CheckError(f"the report's product {entry['variable']} has a fixed factor")
        factors.append(v)
        for name in entry["rows"]:
            matrix = Q if name is None else matrices[number[name]]
            if name is None:
                q[p] += 2 * matrix[y, v]
                objective = _replaced(objective, y, v, p, size)
            else:
                A[number[name], p] += 2 * matrix[y, v]
            matrix[y, v] = matrix[v, y] = 0
        off = entry["binary"], entry["variable"]
        conditions.append(Indicator(f"{off[1]}_off", off, 0, (1.0,), 0, 0))
        conditions.append(Indicator(f"{off[1]}_on", (*off, entry["factor"]), 1, (1.0, -1.0), 0, 0))
        # The distance of v from a bound is not negative, and stays so times y and times 1 - y.
        for sign, end in zip((1, -1), ends[:, v], strict=True):
            if np.isfinite(end) and end:
                rows.append(_row([p, y], [sign, -sign * end], size))
                floors.append(0.0)
            if np.isfinite(end):
                rows.append(_row([v, p, y], [sign, -sign, sign * end], size))
                floors.append(sign * end)
    model = model.replace(
        Q=Q,
        q=q,
        A=sp.vstack([A, *rows]),
        row_lower=np.r_[model.row_lower, floors],
        row_upper=np.r_[model.row_upper, np.full(len(rows), np.inf)],
        row_names=extended_names(model.row_names, qp_times_row=len(rows)),
        quadratic_rows=matrices,
        lower=np.r_[original.lower, ends[0, factors].clip(max=0)],
        upper=np.r_[original.upper, ends[1, factors].clip(min=0)],
        integer=np.r_[original.integer, original.integer[factors]],
        conditions=conditions,
    )
    return model, objective


def _row(columns: list[int], values: list[float], size: int) -> sp.coo_array:
    return sp.coo_array((values, ([0] * len(columns), columns)), (1, size))


def _replaced(objective: Polynomials, y: int, v: int, p: int, one: int) -> Polynomials:
    pairs = np.sort([objective.first, objective.second], axis=0)
    is_product = (pairs[0] == min(y, v)) & (pairs[1] == max(y, v))
    first = np.where(is_product, p, objective.first)
    second = np.where(is_product, one, objective.second)
    return Polynomials.of(objective.owner, first, second, objective.value)
