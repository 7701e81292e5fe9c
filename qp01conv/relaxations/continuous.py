"""A bound from the continuous relaxation of a convex minimisation."""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.relaxations.cones import ConeProgram, Inequalities, interior_point
from qp01conv.relaxations.duality import DualBound
from qp01conv.tolerances import ROUNDING

_INTERIOR_POINT_SIZE = 6000  # rows and columns; past it a factorisation may fill in
_FIRST_ORDER_STEPS = 250  # more tighten the bound, and each costs a pass over the model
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
