"""A bound from the continuous relaxation of a convex minimisation."""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.cones import cones_of
from qp01conv.core.linear_program import LARGEST_COST, linear_program
from qp01conv.model import Model
from qp01conv.relaxations.cones import ConeProgram, Inequalities, interior_point, largest_cost
from qp01conv.relaxations.duality import DualBound, Tangent, with_rows_dualised
from qp01conv.relaxations.outer import with_cones_relaxed, with_products_relaxed
from qp01conv.runtime.interrupts import has_only_our_handlers, is_interrupted
from qp01conv.tolerances import ROUNDING

_INTERIOR_POINT_SIZE = 6000  # rows plus columns; in a larger model, a factorisation may get dense
_SPARSE_SIZES = 8  # a model may be this many times larger, if the rest cannot fill in
_FEW_NEIGHBOURS = 4
_LEAST_WORK_PER_ENTRY = 2.5e-6  # of a whole solve by an interior point
_FIRST_ORDER_STEPS = 250  # more tighten the bound, and each costs a pass over the model
_PIVOTS_AT_ONCE = 1000  # simplex pivots between two checks for a stop
_MOST_PIVOTED_ENTRIES = 1e9  # pivots times entries; so many take a few seconds
# The solver's slopes are accurate only to this share of the largest cost.
_DUAL_TOLERANCE = 1e-7
# A slope above this share of the least cost of an unbounded variable never counts as zero.
_COST_SHARE = 1e-2


def box_bound(linear: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """The least of linear'x over the box."""
    used = linear != 0
    cheaper_ends = np.where(linear > 0, lower, upper)
    return float(linear[used] @ cheaper_ends[used])


def continuous_bound(model: Model, seconds: float, largest: int = _INTERIOR_POINT_SIZE) -> float:
    """A certified bound on a model that is convex in its binaries. It is weaker if the time runs
    out, after a signal, or if more than `largest` rows and columns may fill in."""
    deadline = time.monotonic() + seconds
    model = with_products_relaxed(model)
    bound = model.constant + box_bound(model.q, model.lower, model.upper)
    bound -= ROUNDING * (abs(bound) + abs(model.constant))
    if not model.num_variables or seconds <= 0:
        return bound
    if model.quadratic_rows:
        model = _with_quadratic_rows_dualised(model, seconds)
    scale = largest_cost(model)
    Q = model.Q * (1 / scale)
    q = model.q / scale
    rows = Inequalities.of(model)
    if _is_quick_to_factorise(model, largest):
        stop = is_interrupted if has_only_our_handlers() else None
        point, duals = interior_point(Q, q, rows.A, rows.b, rows.equalities, seconds, stop=stop)
    else:
        point, duals = _first_order(Q, q, rows, deadline)
    if not (np.isfinite(point).all() and np.isfinite(duals).all()):
        return bound
    duals[rows.equalities :] = duals[rows.equalities :].clip(0)
    # The duals of the variables' bounds are set to zero, since the tangent is minimised in the box.
    row_duals = scale * duals * ~rows.is_bound
    return max(bound, _safe_bound(model, _tangent(model, point, rows, row_duals)))


def relaxed_point(model: Model, seconds: float) -> np.ndarray | None:
    """The optimum of a convex model's continuous relaxation; None if that takes too long."""
    least_work = _LEAST_WORK_PER_ENTRY * (model.A.nnz + model.Q.nnz)
    if seconds <= least_work or not _is_quick_to_factorise(model, _INTERIOR_POINT_SIZE):
        return None
    point = ConeProgram(model).solve(seconds).point
    return point.clip(model.lower, model.upper) if np.isfinite(point).all() else None


def linear_bound(model: Model, stop: Callable[[], bool]) -> float:
    """Bound a linear model in a finite box by the dual simplex method, which may stop early."""
    from highspy import HighsModelStatus

    scale = abs(model.q).max() / LARGEST_COST or 1.0
    sides = model.row_lower, model.row_upper
    highs = linear_program(
        (model.lower, model.upper),
        model.q / scale,
        model.A,
        sides,
        presolve="off",  # with it, a stop leaves no duals
        simplex_iteration_limit=_PIVOTS_AT_ONCE,
    )
    entries_per_run = _PIVOTS_AT_ONCE * (1 + model.A.nnz)
    for _ in range(1 + int(_MOST_PIVOTED_ENTRIES / entries_per_run)):
        highs.run()
        if highs.getModelStatus() != HighsModelStatus.kIterationLimit or stop():
            break
    solution = highs.getSolution()
    duals = np.zeros(model.num_rows)
    if solution.dual_valid:
        duals = -scale * np.nan_to_num(solution.row_dual)  # HiGHS's sign is opposite to ours
    origin = np.zeros(model.num_variables)
    return _safe_bound(model, DualBound(None, model.q, model.A).tangent(origin, duals, sides))


def _is_quick_to_factorise(model: Model, largest: int) -> bool:
    """Whether at most `largest` rows and columns can fill in.

    A row of two terms cannot, as it only joins its variables. Nor can a variable with few
    neighbours, none of which is such a variable too, as in an assignment to open sites.
    """
    size = model.num_variables + model.num_rows
    if size <= largest or size > _SPARSE_SIZES * largest:
        return size <= largest
    pattern = (model.A != 0).astype(float)
    is_short = np.diff(pattern.indptr) <= 2
    joined = pattern[is_short].T @ pattern[is_short] + abs(model.Q)
    joined = ((joined - sp.diags_array(joined.diagonal())) != 0).astype(float)
    has_few = joined.sum(axis=1) + pattern[~is_short].sum(axis=0) <= _FEW_NEIGHBOURS
    is_apart = has_few & (joined @ has_few == 0)
    return bool((~is_short).sum() + (~is_apart).sum() <= largest)


def _safe_bound(model: Model, tangent: Tangent) -> float:
    constant = model.constant - ROUNDING * abs(model.constant)
    return constant + tangent.bound(model.lower, model.upper)


def _tangent(model: Model, point: np.ndarray, rows: Inequalities, duals: np.ndarray) -> Tangent:
    """The tangent at these duals. Along an unbounded variable, a slope within the solver's accuracy
    counts as zero."""
    is_unbounded = np.isinf(model.upper - model.lower)
    least_cost = abs(model.q[is_unbounded & (model.q != 0)]).min(initial=np.inf)
    flat = min(_DUAL_TOLERANCE * largest_cost(model), _COST_SHARE * least_cost)
    is_equation = np.arange(len(rows.b)) < rows.equalities
    sides = np.where(is_equation, rows.b, -np.inf), rows.b
    return DualBound(model.Q, model.q, rows.A).tangent(point, duals, sides, flat * is_unbounded)


def _with_quadratic_rows_dualised(model: Model, seconds: float) -> Model:
    """The model with each quadratic row, times its dual value, added to the objective.

    Such a row keeps its linear terms and its sides. A cone gives way to its tangent plane.
    """
    answer = ConeProgram(model).solve(seconds)
    duals = answer.row_duals
    if cones_of(model):
        sizes = abs(answer.tangents).max(axis=1).toarray().ravel()
        tangents = sp.diags_array(1 / sizes.clip(min=1e-100)) @ answer.tangents
        model = with_cones_relaxed(model, tangents)
    return with_rows_dualised(model, duals)


def _first_order(
    Q: sp.csr_array, q: np.ndarray, rows: Inequalities, deadline: float
) -> tuple[np.ndarray, np.ndarray]:
    """A limited number of primal-dual hybrid gradient steps, so the time is linear in the size."""
    A = rows.A
    columns = sp.csr_array(A.T)
    hessian = 2 * Q
    dual_step = 1 / abs(A).sum(axis=1).clip(min=1e-12)
    primal_step = 1 / (abs(columns).sum(axis=1) + abs(hessian).sum(axis=1)).clip(min=1e-12)
    point = np.zeros(len(q))
    duals = np.zeros(len(rows.b))
    for _ in range(_FIRST_ORDER_STEPS):
        move = primal_step * (hessian @ point + q + columns @ duals)
        duals += dual_step * (A @ (point - 2 * move) - rows.b)
        duals[rows.equalities :] = duals[rows.equalities :].clip(0)
        point -= move
        if time.monotonic() >= deadline or is_interrupted():
            break
    return point, duals
