"""Small random models of each class, their optima by enumeration, and SCIP models of them."""

import itertools

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from scipy.optimize import Bounds, LinearConstraint, milp

from qp01conv.model import Model

CLASSES = ("free", "equality", "knapsack", "inequalities", "linear", "convex", "mixed", "quadratic")


def random_model(kind, seed):
    """Binaries first. `linear` has continuous and integer variables; `mixed` multiplies them."""
    random = np.random.default_rng([CLASSES.index(kind), seed])
    others = 2 if kind in ("linear", "convex", "mixed") else 0
    k = 5 if others else 9
    n, sign = k + others, (1, -1)[seed % 2]
    Q = np.zeros((n, n))
    Q[:k, :k] = random.integers(-9, 10, (k, k)) if seed % 3 else random.normal(0, 5, (k, k))
    parts = {"q": random.integers(-9, 10, n), "constant": 2.5, "sense": ("min", "max")[seed % 2]}
    if others:
        parts |= {
            "lower": np.r_[np.zeros(k), -2, -1],
            "upper": np.r_[np.ones(k), 3, 4],
            "integer": np.r_[np.ones(k), 0, kind != "convex"],
        }
    inside = random.integers(0, 2, n)
    if kind == "equality":
        A = random.integers(0, 3, (2, n))
        parts |= {"A": A, "row_lower": A @ inside, "row_upper": A @ inside}
    elif kind == "knapsack":
        A = random.integers(1, 20, (1, n))
        parts |= {"A": A, "row_upper": A.sum() // 3}
    elif kind != "free":
        A = random.integers(-4, 5, (3, n))
        parts |= {"A": A, "row_upper": A @ inside + 1, "row_lower": [-np.inf, -np.inf, -30]}
    if kind == "convex":
        factor = random.normal(size=(2, 2))
        Q[k:, k:] = sign * (factor @ factor.T + np.eye(2))
    if kind == "mixed":
        Q[:k, k:] = random.integers(-5, 6, (k, 2))
    if kind == "quadratic":
        rows = {row: np.triu(random.integers(-2, 3, (n, n))) for row in (0, 2)}
        parts["row_upper"] += [inside @ rows[0] @ inside, 0, inside @ rows[2] @ inside]
        parts["quadratic_rows"] = rows
    return Model(Q, **parts)


def optimum(model, allowed=lambda x: True):
    """None if no point is feasible."""
    k = int(model.binary.sum())
    sign = 1 if model.sense == "min" else -1
    if k == model.num_variables and not model.quadratic_rows:
        X = (np.arange(2**k)[:, None] >> np.arange(k) & 1).astype(float)
        rows = X @ model.A.T
        X = X[((rows >= model.row_lower) & (rows <= model.row_upper)).all(axis=1)]
        values = sign * (((X @ model.Q) * X).sum(axis=1) + X @ model.q + model.constant)
        return next((sign * values[i] for i in np.argsort(values) if allowed(X[i])), None)
    points = (_completed(model, np.array(x), sign) for x in itertools.product((0.0, 1.0), repeat=k))
    values = [
        sign * model.objective(x)
        for x in points
        if x is not None and not model.violation(x) and allowed(x)
    ]
    return sign * min(values) if values else None


def _completed(model, x, sign):
    """The best values of the other variables: by an LP, a MILP or a QP."""
    k = len(x)
    if k == model.num_variables:
        return x
    Q, A = sign * model.Q.toarray(), model.A.toarray()
    costs, taken = sign * model.q[k:] + 2 * x @ Q[:k, k:], A[:, :k] @ x
    lower, upper = model.row_lower - taken, model.row_upper - taken
    if Q[k:, k:].any():
        rows = np.vstack([A[:, k:], -A[:, k:], np.eye(2), -np.eye(2)])
        sides = np.r_[upper, -lower, model.upper[k:], -model.lower[k:]]
        y = _quadratic_minimum(Q[k:, k:], costs, rows[sides < np.inf], sides[sides < np.inf])
    else:
        y = milp(
            costs,
            integrality=model.integer[k:],
            bounds=Bounds(model.lower[k:], model.upper[k:]),
            constraints=LinearConstraint(A[:, k:], lower, upper),
            options={"presolve": False},
        ).x
    return None if y is None else np.r_[x, y]


def _quadratic_minimum(Q, costs, rows, sides):
    """The best feasible stationary point over every set of active rows."""
    found = []
    for size in range(len(costs) + 1):
        for active in map(list, itertools.combinations(range(len(sides)), size)):
            system = np.block([[2 * Q, rows[active].T], [rows[active], np.zeros((size, size))]])
            if abs(np.linalg.det(system)) > 1e-9:
                y = np.linalg.solve(system, np.r_[-costs, sides[active]])[: len(costs)]
                found += [y] if (rows @ y <= sides + 1e-9).all() else []
    return min(found, key=lambda y: y @ Q @ y + costs @ y, default=None)


def in_scip(model, equality=False, lb=None, ub=None):
    """As a user would write it. Returns SCIP's model, the variables and the objective's own."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    types = np.where(model.binary, "B", np.where(model.integer, "I", "C"))
    x = [
        scip.addVar(name, str(types[i]), model.lower[i], model.upper[i])
        for i, name in enumerate(model.variable_names)
    ]

    def expression(matrix, vector):
        matrix = matrix.tocoo()
        terms = zip(matrix.data, matrix.row, matrix.col, strict=True)
        linear = quicksum(value * variable for value, variable in zip(vector, x, strict=True))
        return linear + quicksum(value * x[i] * x[j] for value, i, j in terms)

    for row, vector in enumerate(model.A.toarray()):
        activity = expression(model.quadratic_rows.get(row, model.Q[:0]), vector)
        lower = model.row_lower[row] if np.isfinite(model.row_lower[row]) else None
        scip.addCons(pyscipopt.ExprCons(activity, lower, model.row_upper[row]))
    z, value = scip.addVar("z", lb=lb, ub=ub), expression(model.Q, model.q) + model.constant
    scip.addCons(z == value if equality else z >= value if model.sense == "min" else z <= value)
    scip.setObjective(z, "minimize" if model.sense == "min" else "maximize")
    return scip, x, z
