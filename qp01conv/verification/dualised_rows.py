"""Move convex rows into the objective, and replace cones by tangent planes.

Any duals of the right sign keep a bound valid.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model, linear_rows
from qp01conv.verification.cones import Cone
from qp01conv.verification.rows import Rows

_FURTHEST = 1e100  # a charge at a larger reach could overflow
_STEEPEST = 1e6  # the largest r of a rotated cone's tangent; a solver would drop its 1 / r


@dataclass(frozen=True, eq=False)
class Multipliers:
    """What a solver that is not trusted has found for the quadratic rows."""

    point: np.ndarray | None
    duals: dict[tuple[int, int], float]  # by row and side, which is 1 for the upper and else -1
    tangents: dict[int, tuple[sp.csr_array, np.ndarray]]  # each cone's points p and ratios r

    @classmethod
    def of(cls, model: Model, cones: Mapping[int, Cone]) -> Self:
        point, duals, cone_duals = _solved(model, 1 if model.sense == "min" else -1, cones)
        tangents = {row: _touching_points(cones[row], cone_duals.get(row)) for row in cones}
        return cls(point, duals, tangents)


def with_rows_dualised(
    model: Model, cones: Mapping[int, Cone], multipliers: Multipliers, reach: np.ndarray
) -> tuple[Model, list[Rows]]:
    """The model with a Lagrangian for its objective, and the cones' tangents.

    The sides get no tolerance here. Rounding is charged at each variable's `reach`, and a row is
    left out if that charge has no limit.
    """
    sense = 1 if model.sense == "min" else -1
    Q = model.Q
    q = model.q
    constant = model.constant
    for (row, sign), dual in multipliers.duals.items():
        factor = sense * sign * dual
        side = model.row_upper[row] if sign > 0 else model.row_lower[row]
        P = sp.csr_array(model.quadratic_rows[row])
        a = model.A[[row]].toarray()[0]
        used = np.union1d(P.indices, np.flatnonzero(a))
        if not (dual and np.isfinite(side) and (reach[used] < _FURTHEST).all()):
            continue
        Q = Q + factor * P
        q = q + factor * a
        # Each sum rounds the terms of the row, and those of the objective that they join.
        sizes = np.zeros(len(reach))
        sizes[used] = reach[used]
        size = abs(factor) * (abs(side) + sizes @ (abs(a) + abs(P) @ sizes))
        size += sizes @ (abs(q) * (a != 0) + (abs(Q) * (P != 0)) @ sizes) + abs(constant)
        size += np.finfo(float).tiny * (1 + sizes.sum()) ** 2  # for the terms that underflow
        constant -= factor * side + sense * 2 * tolerances.EPSILON * size
    tangents = []
    for row, cone in cones.items():
        side = model.row_upper[row] if cone.sign > 0 else model.row_lower[row]
        tangents.append(cone.implied_rows(*multipliers.tangents[row], side, reach))
    return model.replace(Q=Q, q=q, constant=constant), tangents


def _root(cone: Cone) -> np.ndarray:
    """R with R'R = M / c, for the cone's matrix M and weight c."""
    sizes = np.sqrt(cone.matrix.diagonal())
    divisors = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(cone.matrix.toarray() / np.outer(divisors, divisors))
    kept = values > tolerances.ROUNDING * values.max()
    return (vectors[:, kept] * np.sqrt(values[kept] / cone.weight)).T * sizes


def _touching_points(cone: Cone, duals: np.ndarray | None) -> tuple[sp.csr_array, np.ndarray]:
    """The p and r of each tangent: one for the duals, and two for each entry of R z, which keep a
    free variable bounded. Each p has p'Mp = c."""
    inverse = np.linalg.pinv(_root(cone)).T
    points = np.r_[inverse, -inverse]
    ratios = np.ones(len(points))
    if duals is not None and np.isfinite(duals).all() and duals[2:].any():
        on_sum, on_difference = duals[:2]
        least = max(abs(on_sum), 1e-100) / _STEEPEST**2
        on_u, on_v = np.maximum([on_sum + on_difference, on_sum - on_difference], least)
        is_plain = cone.head[0] == cone.head[1]
        points = np.r_[points, [-duals[2:] @ inverse / np.linalg.norm(duals[2:])]]
        ratios = np.r_[ratios, 1.0 if is_plain else np.sqrt(on_u / on_v)]
    # A point's length decides nothing but the row's scale.
    return sp.csr_array(points / cone.weight), ratios


def _solved(
    model: Model, sense: int, cones: Mapping[int, Cone]
) -> tuple[np.ndarray | None, dict[tuple[int, int], float], dict[int, np.ndarray]]:
    """The point, the duals by row and side, and those of each cone, from a solver that is not
    trusted.

    With no objective, it finds the least breach of the quadratic rows. If that is positive, the
    duals show that no point meets them.
    """
    import cvxpy as cp

    x = cp.Variable(model.num_variables)
    # A file holds its constant on a fixed column, where it would drown the costs.
    q = model.q * (model.lower < model.upper)
    has_objective = model.Q.nnz or q.any()
    breach = 0.0 if has_objective else cp.Variable(nonneg=True)
    constraints = _linear_constraints(model, x)
    convex = {}  # by row and side, the constraint and what it was divided by
    is_idle = _idle_rows(model, sense * q)
    for row, matrix in model.quadratic_rows.items():
        for sign, side in ((1, model.row_upper[row]), (-1, model.row_lower[row])):
            if not np.isfinite(side) or row in cones or is_idle[row]:
                continue
            used = np.unique(matrix.row)
            size = abs(side) or abs(matrix.data).max()
            block = sign / size * matrix.tocsr()[used][:, used].toarray()
            values, vectors = np.linalg.eigh(block)
            root = (vectors * np.sqrt(values.clip(0))).T
            affine = sign / size * (model.A[[row]] @ x - side)
            constraint = cp.sum_squares(root @ x[used]) + affine <= breach
            constraints.append(constraint)
            convex[row, sign] = constraint, size
    conic = {}
    for row, cone in cones.items():
        u, v = (direction * x[[i]] for direction, i in zip(cone.directions, cone.head, strict=True))
        root = _root(cone)
        under_root = root[:, 0] + (root[:, 1:] @ x[cone.columns] if len(cone.columns) else 0)
        conic[row] = cp.SOC(cp.sum(u + v) / 2 + breach, cp.hstack([(u - v) / 2, under_root]))
    constraints += conic.values()
    unit = max(abs(q).max(), abs(model.Q.data).max(initial=0)) or 1.0
    cost = cp.quad_form(x, cp.psd_wrap(sense / unit * model.Q)) + sense / unit * q @ x
    # CVXPY raises ValueError if scaling has overflowed.
    with suppress(cp.SolverError, ValueError), warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cost + breach), constraints).solve("CLARABEL")
    duals = {
        key: max(0.0, unit / size * float(np.sum(constraint.dual_value)))
        for key, (constraint, size) in convex.items()
        if constraint.dual_value is not None
    }
    cone_duals = {
        row: np.concatenate([np.ravel(part) for part in constraint.dual_value])
        for row, constraint in conic.items()
        if x.value is not None
    }
    point = None if x.value is None else np.asarray(x.value)
    return point, duals, cone_duals


def _idle_rows(model: Model, costs: np.ndarray) -> np.ndarray:
    """A mask of the rows that a variable can always meet, by moving without limit at no cost.

    The variable for a passed square often can. Any dual but 0 on such a row would leave no bound.
    """
    is_linear = np.diff(model.Q.indptr) == 0
    for matrix in model.quadratic_rows.values():
        is_linear[matrix.row[matrix.data != 0]] = False
    terms = model.A.tocoo()
    lower, upper = tolerances.variable_bounds(model)
    can_escape = np.zeros(model.num_variables, dtype=bool)
    for direction, bounds in ((1, upper), (-1, lower)):
        rises = direction * terms.data > 0
        sides = np.where(rises, model.row_upper[terms.row], model.row_lower[terms.row])
        is_stopped = np.bincount(terms.col, np.isfinite(sides), model.num_variables) > 0
        can_escape |= np.isinf(bounds) & ~is_stopped & (direction * costs <= 0)
    return abs(model.A) @ (can_escape & is_linear) > 0


def _linear_constraints(model: Model, x: Any) -> list[Any]:
    """CVXPY's constraints for the bounds, and for the linear rows with their largest term at 1."""
    lower, upper = tolerances.variable_bounds(model)
    # Quadratic rows get infinite limits, so that the loop below skips them.
    row_lower, row_upper = np.where(linear_rows(model), [model.row_lower, model.row_upper], np.inf)
    sizes = abs(model.A).max(axis=1).toarray()
    sizes[sizes == 0] = 1
    activities = (sp.diags_array(1 / sizes) @ model.A) @ x
    constraints = []
    for values, sign, limits in (
        (x, 1, upper),
        (x, -1, lower),
        (activities, 1, row_upper / sizes),
        (activities, -1, row_lower / sizes),
    ):
        finite = np.flatnonzero(np.isfinite(limits))
        if len(finite):
            constraints.append(sign * values[finite] <= sign * limits[finite])
    return constraints
