"""A bound from the continuous relaxation of a convex minimisation."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.relaxations.cones import ConeProgram, Inequalities, interior_point
from qp01conv.relaxations.duality import DualBound
from qp01conv.runtime.threads import new_highs
from qp01conv.tolerances import ROUNDING

_INTERIOR_POINT_SIZE = 6000  # rows and columns; past it a factorisation may fill in
_FIRST_ORDER_STEPS = 250  # more tighten the bound, and each costs a pass over the model
_PIVOTS_AT_ONCE, _MOST_PIVOTED_ENTRIES = 1000, 1e9  # the second takes a few seconds
_DUAL_TOLERANCE = 1e-7  # of the largest cost; the solver's slopes are no more accurate
_COST_SHARE = 1e-2  # a slope this close to a cost of the model is real, however large the others


def box_bound(linear: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    used = linear != 0
    return float(linear[used] @ np.where(linear > 0, lower, upper)[used])


def continuous_bound(model: Model, seconds: float) -> float:
    bound = model.constant + box_bound(model.q, model.lower, model.upper)
    bound -= ROUNDING * (abs(bound) + abs(model.constant))
    if not model.num_variables or seconds <= 0:
        return bound
    if model.quadratic_rows:
        model = _with_rows_priced(model, seconds)
    scale = max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0
    Q, q, rows = model.Q * (1 / scale), model.q / scale, Inequalities.of(model)
    if model.num_variables + model.num_rows <= _INTERIOR_POINT_SIZE:
        point, duals = interior_point(Q, q, rows.A, rows.b, rows.equalities, seconds)
    else:
        point, duals = _first_order(Q, q, rows)
    if not (np.isfinite(point).all() and np.isfinite(duals).all()):
        return bound
    duals[rows.equalities :] = duals[rows.equalities :].clip(0)
    return max(bound, _tangent_bound(model, point, rows, scale * duals * ~rows.is_bound, scale))


def linear_bound(model: Model, stop: Callable[[], bool]) -> float:
    """For a linear model in a finite box, by the dual simplex method, which may stop early."""
    from highspy import HighsModelStatus

    highs, A, n, scale = new_highs(), model.A, model.num_variables, abs(model.q).max() / 1e3 or 1.0
    highs.setOptionValue("presolve", "off")  # with it, a stop leaves no duals
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS_AT_ONCE)
    highs.addVars(n, model.lower, model.upper)
    highs.changeColsCost(n, np.arange(n), model.q / scale)
    highs.addRows(A.shape[0], model.row_lower, model.row_upper, A.nnz, A.indptr, A.indices, A.data)
    for _ in range(1 + int(_MOST_PIVOTED_ENTRIES / (_PIVOTS_AT_ONCE * (1 + A.nnz)))):
        highs.run()
        if highs.getModelStatus() != HighsModelStatus.kIterationLimit or stop():
            break
    found = highs.getSolution()
    duals = -scale * np.nan_to_num(found.row_dual) if found.dual_valid else np.zeros(A.shape[0])
    sides = model.row_lower, model.row_upper
    tangent = DualBound(None, model.q, A).tangent(np.zeros(n), duals, sides)
    return model.constant - ROUNDING * abs(model.constant) + tangent.bound(model.lower, model.upper)


def _tangent_bound(
    model: Model, point: np.ndarray, rows: Inequalities, duals: np.ndarray, largest_cost: float
) -> float:
    is_endless = np.isinf(model.upper - model.lower)
    costs = abs(model.q[is_endless & (model.q != 0)])
    flat = min(_DUAL_TOLERANCE * largest_cost, _COST_SHARE * costs.min(initial=np.inf))
    sides = np.where(np.arange(len(rows.b)) < rows.equalities, rows.b, -np.inf), rows.b
    tangent = DualBound(model.Q, model.q, rows.A).tangent(point, duals, sides, flat * is_endless)
    return model.constant - ROUNDING * abs(model.constant) + tangent.bound(model.lower, model.upper)


def _with_rows_priced(model: Model, seconds: float) -> Model:
    """The convex rows move into the objective, at their best duals, and leave a linear part."""
    Q, q, constant = model.Q, model.q, model.constant
    prices = ConeProgram(model).solve(seconds).row_duals
    for row in model.quadratic_rows:
        if price := prices[row]:
            Q, q = Q + price * model.quadratic_rows[row], q + price * model.A[[row]].toarray()[0]
            constant -= price * (model.row_upper if price > 0 else model.row_lower)[row]
    return model.replace(Q=Q, q=q, constant=constant, quadratic_rows=None)


def _first_order(
    Q: sp.csr_array, q: np.ndarray, rows: Inequalities
) -> tuple[np.ndarray, np.ndarray]:
    """A fixed number of primal-dual hybrid gradient steps, so the time is linear in the size."""
    A, columns, P = rows.A, sp.csr_array(rows.A.T), 2 * Q
    dual_step = 1 / abs(A).sum(axis=1).clip(min=1e-12)
    primal_step = 1 / (abs(columns).sum(axis=1) + abs(P).sum(axis=1)).clip(min=1e-12)
    point, duals = np.zeros(len(q)), np.zeros(len(rows.b))
    for _ in range(_FIRST_ORDER_STEPS):
        move = primal_step * (P @ point + q + columns @ duals)
        duals += dual_step * (A @ (point - 2 * move) - rows.b)
        duals[rows.equalities :] = duals[rows.equalities :].clip(0)
        point -= move
    return point, duals
