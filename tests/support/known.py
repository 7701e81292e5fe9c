"""Seeded random models, their optima by enumeration, and other programs' view of our files."""

import itertools

import numpy as np
import scipy.sparse as sp

from qp01conv import Model

ROW_TYPES = ("none", "equality", "inequality", "range", "mixed", "assignment")
CLASSES = ("linear_others", "convex_others", "bilinear", "quadratic_rows", "many_rows", "blocks")


def random_model(seed, rows="mixed", n=None):
    random = np.random.default_rng(seed)
    n = n or int(random.integers(4, 13))
    point = random.integers(0, 2, n)
    A, below, above = (
        random.integers(-3, 7, (3, n)),
        random.integers(0, 4, 3),
        random.integers(1, 4, 3),
    )
    limits = {
        "none": [],
        "equality": [(0, 0)],
        "inequality": [(np.inf, above[0]), (below[1], np.inf)],
        "range": [(below[0], above[0])],
        "mixed": [(0, 0), (np.inf, above[1]), (below[2], above[2])],
    }
    if rows == "assignment":
        n = 9
        A = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
        lower = upper = 1
    else:
        A = A[: len(limits[rows])]
        lower = A @ point - [low for low, _ in limits[rows]]
        upper = A @ point + [high for _, high in limits[rows]]
    return Model(
        random.integers(-9, 10, (n, n)) * (random.random((n, n)) < 0.8),
        random.integers(-20, 21, n),
        constant=float(random.integers(-9, 10)),
        sense=("min", "max")[int(random.integers(2))],
        A=A,
        row_lower=lower,
        row_upper=upper,
    )


def general_model(seed, kind):
    """Six binaries; in the first three classes also two continuous variables and an integer."""
    random = np.random.default_rng(seed)
    base = random_model(seed, "inequality", 6)
    sign = 1 if base.sense == "min" else -1
    if kind == "many_rows":
        A = random.integers(-2, 4, (60, 6))
        return base.replace(
            A=A, row_lower=-np.inf, row_upper=A @ random.integers(0, 2, 6) + 3, row_names=None
        )
    if kind == "blocks":
        other = random_model(seed + 100, "equality", 4)
        return Model(
            sp.block_diag([base.Q, other.Q, [[0]]]),
            np.r_[base.q, other.q, -3],
            A=sp.block_diag([base.A, other.A, np.zeros((0, 1))]),
            row_lower=np.r_[base.row_lower, other.row_lower],
            row_upper=np.r_[base.row_upper, other.row_upper],
        )
    if kind == "quadratic_rows":
        loose = base.replace(quadratic_rows={r: random.integers(-2, 3, (6, 6)) for r in range(2)})
        values = loose.activities(random.integers(0, 2, 6))
        return loose.replace(
            row_lower=[-np.inf, values[1] - seed % 3], row_upper=values + np.array([2, 0])
        )
    Q = np.pad(base.Q.toarray(), (0, 3))
    if kind == "convex_others":
        root = random.integers(-2, 3, (2, 2))
        Q[6:8, 6:8] = sign * root @ root.T
    if kind == "bilinear":
        Q[:6, 6:] = random.integers(-4, 5, (6, 3)) * (random.random((6, 3)) < 0.5)
    A = random.integers(-3, 5, (3, 9))
    values = A @ np.r_[random.integers(0, 2, 6), 0.5, 1.5, 1]
    return Model(
        Q,
        np.r_[base.q, random.integers(-6, 7, 3)],
        sense=base.sense,
        A=A,
        row_lower=values - [np.inf, 0, 2],
        row_upper=values + np.array([1, 0, np.inf]),
        lower=[0] * 6 + [-2, 1, -1],
        upper=[1] * 6 + [3, 4, 2],
        integer=[1] * 6 + [0, 0, 1],
    )


def feasible_points(model):
    """Of a model whose variables are all binary or fixed."""
    points = np.array(
        list(
            itertools.product(
                *({low, high} for low, high in zip(model.lower, model.upper, strict=True))
            )
        )
    )
    values = points @ model.A.T
    for row, matrix in model.quadratic_rows.items():
        values[:, row] += (points @ matrix.toarray() * points).sum(axis=1)
    return points[
        ((values >= model.row_lower - 1e-9) & (values <= model.row_upper + 1e-9)).all(axis=1)
    ]


def optimum(model):
    best = min if model.sense == "min" else max
    if model.binary.all():
        points = feasible_points(model)
        return best((points @ model.Q * points).sum(axis=1) + points @ model.q + model.constant)
    ranges = [
        range(int(model.lower[i]), int(model.upper[i]) + 1) for i in np.flatnonzero(model.integer)
    ]
    values = (_best_continuous(model, np.array(fixed)) for fixed in itertools.product(*ranges))
    return best(value for value in values if value is not None)


def _best_continuous(model, fixed):
    import clarabel

    sign, free = (1 if model.sense == "min" else -1), ~model.integer
    point = np.zeros(model.num_variables)
    point[model.integer] = fixed
    Q, rows = model.Q.toarray(), np.vstack([model.A.toarray(), np.eye(model.num_variables)])
    limits = (
        np.r_[model.row_upper, model.upper, -model.row_lower, -model.lower]
        - np.r_[rows @ point, -rows @ point]
    )
    used = np.isfinite(limits)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(np.triu(2 * sign * Q[free][:, free])),
        sign * (model.q + 2 * Q @ point)[free],
        sp.csc_matrix(np.vstack([rows, -rows])[used][:, free]),
        limits[used] + 1e-9,
        [clarabel.NonnegativeConeT(int(used.sum()))],
        settings,
    ).solve()
    point[free] = solution.x
    return model.objective(point) if "Solved" in str(solution.status) else None


def scip_optimum(path):
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/gap", 1e-6)
    scip.setParam("limits/absgap", 1e-4)
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    return scip.getObjVal()


def cplex_optimum(path, relaxed=False):
    """Relaxed, CPLEX solves a QP, and raises an error unless that is convex."""
    import cplex

    solver = cplex.Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(solver, f"set_{stream}_stream")(None)
    solver.read(str(path))
    solver.parameters.threads.set(1)
    solver.parameters.mip.tolerances.mipgap.set(0)
    if relaxed:
        quadratic = solver.objective.get_num_quadratic_nonzeros()
        solver.set_problem_type(solver.problem_type.QP if quadratic else solver.problem_type.LP)
    solver.solve()
    assert "optimal" in solver.solution.get_status_string()
    return solver.solution.get_objective_value()
