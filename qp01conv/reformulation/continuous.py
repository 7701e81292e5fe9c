"""A bound from the continuous relaxation of a convex minimisation.

A solver's own objective is not a bound, so its answer is only used to choose a tangent plane and
row prices. The least value over the box of the plane, less the priced rows, is the bound.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation.cones import ConeProgram
from qp01conv.tolerances import ROUNDING

_INTERIOR_POINT_SIZE = 6000  # rows and columns; past it a factorisation may fill in
_FIRST_ORDER_STEPS = 250  # more tighten the bound, and each costs a pass over the model
_DUAL_TOLERANCE = 1e-7  # of the largest cost; the solver's slopes are no more accurate
_COST_SHARE = 1e-2  # a slope this close to a cost of the model is real, however large the others


def box_bound(linear: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    used = linear != 0
    return float(linear[used] @ np.where(linear > 0, lower, upper)[used])


def continuous_bound(model: Model, seconds: float) -> float:
    n = model.num_variables
    bound = model.constant + box_bound(model.q, model.lower, model.upper)
    bound -= ROUNDING * (abs(bound) + abs(model.constant))
    if not n or seconds <= 0:
        return bound
    if model.quadratic_rows:
        model = _with_rows_priced(model, seconds)
    scale = max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0
    rows = sp.vstack([model.A, sp.eye_array(n)], "csr")
    lower, upper = np.r_[model.row_lower, model.lower], np.r_[model.row_upper, model.upper]
    equal = np.flatnonzero(lower == upper)
    below, above = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower))
    used = np.r_[equal, below, above]
    if not len(used):
        rows, upper, used, below = (
            sp.csr_array((1, n)),
            np.ones(1),
            np.zeros(1, int),
            np.zeros(1, int),
        )
    signs = np.r_[np.ones(len(equal) + len(below)), -np.ones(len(above))]
    A = (sp.diags_array(signs) @ rows[used]).tocsc()
    b = np.r_[upper[equal], upper[below], -lower[above]]
    P = sp.triu(model.Q * (2 / scale), format="csc")
    solve = _interior_point if n + model.num_rows <= _INTERIOR_POINT_SIZE else _first_order
    point, prices = solve(
        sp.csc_matrix(P), model.q / scale, sp.csc_matrix(A), b, len(equal), seconds
    )
    if not (np.isfinite(point).all() and np.isfinite(prices).all()):
        return bound

    prices[len(equal) :] = prices[len(equal) :].clip(0)
    prices = scale * prices * (used < model.num_rows)
    slope = 2 * (model.Q @ point) + model.q + A.T @ prices
    # Along an unbounded variable only a zero slope bounds anything, and a solver gives it roughly.
    costs = abs(model.q[np.isinf(model.upper - model.lower) & (model.q != 0)])
    noise = min(_DUAL_TOLERANCE * scale, _COST_SHARE * costs.min(initial=np.inf))
    flat = np.isinf(np.where(slope > 0, model.lower, model.upper)) & (abs(slope) < noise)
    priced = model.constant - point @ (model.Q @ point) - prices @ b + slope[flat] @ point[flat]
    sizes = abs(point) @ (abs(model.Q) @ abs(point) + abs(model.q) + abs(A.T) @ abs(prices))
    priced -= ROUNDING * (sizes + abs(prices) @ abs(b) + abs(model.constant))
    return max(bound, float(priced) + box_bound(np.where(flat, 0, slope), model.lower, model.upper))


def _with_rows_priced(model: Model, seconds: float) -> Model:
    """The convex rows move into the objective, at their best prices, and leave a linear part."""
    Q, q, constant = model.Q, model.q, model.constant
    for row, price in ConeProgram(model).solve(seconds).row_prices.items():
        if price:
            Q, q = Q + price * model.quadratic_rows[row], q + price * model.A[[row]].toarray()[0]
            constant -= price * (model.row_upper if price > 0 else model.row_lower)[row]
    return model.replace(Q=Q, q=q, constant=constant, quadratic_rows=None)


def _interior_point(
    P: sp.csc_matrix,
    q: np.ndarray,
    A: sp.csc_matrix,
    b: np.ndarray,
    equalities: int,
    seconds: float,
) -> tuple[np.ndarray, np.ndarray]:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    solution = clarabel.DefaultSolver(P, q, A, b, cones, settings).solve()
    return np.array(solution.x), np.array(solution.z)


def _first_order(
    P: sp.csc_matrix,
    q: np.ndarray,
    A: sp.csc_matrix,
    b: np.ndarray,
    equalities: int,
    seconds: float,
) -> tuple[np.ndarray, np.ndarray]:
    """A fixed number of primal-dual hybrid gradient steps, so the time is linear in the size."""
    P = P + sp.triu(P, 1).T
    rows, columns = sp.csr_array(A), sp.csr_array(A.T)
    dual_step = 1 / abs(rows).sum(axis=1).clip(min=1e-12)
    primal_step = 1 / (abs(columns).sum(axis=1) + abs(sp.csr_array(P)).sum(axis=1)).clip(min=1e-12)
    point, prices = np.zeros(len(q)), np.zeros(len(b))
    for _ in range(_FIRST_ORDER_STEPS):
        move = primal_step * (P @ point + q + columns @ prices)
        prices += dual_step * (rows @ (point - 2 * move) - b)
        prices[equalities:] = prices[equalities:].clip(0)
        point -= move
    return point, prices
