"""Move convex rows into the objective. Any duals of the right sign keep a bound valid."""

import warnings
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model, linear_rows


def with_rows_priced(model: Model) -> tuple[Model, np.ndarray | None]:
    """A relaxation with linear rows, as a convex row implies its linear part, and a good point."""
    sense = 1 if model.sense == "min" else -1
    Q, q, constant = model.Q, model.q, model.constant
    point, duals = _solved(model, sense)
    for (row, sign), price in duals.items():
        factor, side = sense * sign * price, (model.row_upper if sign > 0 else model.row_lower)[row]
        Q, q = Q + factor * model.quadratic_rows[row], q + factor * model.A[[row]].toarray()[0]
        constant -= factor * side
    return model.replace(Q=Q, q=q, constant=constant, quadratic_rows=None), point


def _solved(model: Model, sense: int) -> tuple[np.ndarray | None, dict[tuple[int, int], float]]:
    """The point, and the duals by row and side, from a solver that is not trusted."""
    import cvxpy as cp

    x, linear = cp.Variable(model.num_variables), linear_rows(model)
    lower, upper = tolerances.variable_bounds(model)
    rows, convex = [], {}
    row_lower, row_upper = np.where(linear, [model.row_lower, model.row_upper], np.inf)
    sizes = abs(model.A).max(axis=1).toarray()
    sizes[sizes == 0] = 1
    activities = (sp.diags_array(1 / sizes) @ model.A) @ x
    for values, low, high in (
        (x, lower, upper),
        (activities, row_lower / sizes, row_upper / sizes),
    ):
        for sign, limits in ((1, high), (-1, low)):
            if len(finite := np.flatnonzero(np.isfinite(limits))):
                rows.append(sign * values[finite] <= sign * limits[finite])
    for row, matrix in model.quadratic_rows.items():
        for sign, side in ((1, model.row_upper[row]), (-1, model.row_lower[row])):
            if np.isfinite(side):
                used, size = np.unique(matrix.row), abs(side) or abs(matrix.data).max()
                values, vectors = np.linalg.eigh(
                    sign / size * matrix.tocsr()[used][:, used].toarray()
                )
                squares = cp.sum_squares((vectors * np.sqrt(values.clip(0))).T @ x[used])
                convex[row, sign] = squares + sign / size * (model.A[[row]] @ x - side) <= 0, size
    unit = max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0
    cost = cp.quad_form(x, cp.psd_wrap(sense / unit * model.Q)) + sense / unit * model.q @ x
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cost), rows + [row for row, _ in convex.values()]).solve("CLARABEL")
    return x.value, {
        key: max(0.0, unit / size * float(np.sum(row.dual_value)))
        for key, (row, size) in convex.items()
        if row.dual_value is not None
    }
