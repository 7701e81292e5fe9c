"""Small models of every class that convert accepts, and their optima by enumeration."""

import itertools

import numpy as np

from qp01conv import generators
from qp01conv.model import Model


def optimum(model):
    points = map(np.array, itertools.product((0, 1), repeat=model.num_variables))
    best_first = sorted(points, key=model.objective, reverse=model.sense == "max")
    return next(model.objective(x) for x in best_first if model.violation(x) is None)


def awkward():
    """Names that must change, a range, a constant, a forbidden pair and a forced variable."""
    base = generators.qubo(9, 0.9, seed=3)
    return base.replace(
        sense="max",
        constant=7.25,
        A=np.array(
            [
                [3, 1, 2, 5, 4, 1, 2, 0, 3],
                [1, 1, 0, 0, 0, 0, 0, 0, 0],
                [0, 0, 1, -1, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0, 2, 0],
                [0, 0, 0, 0, 1, 1, 1, 1, 0],
                [0, 0, 0, 0, -2, -2, -2, -2, 0],
            ]
        ),
        row_lower=[4, -np.inf, -np.inf, 1, -np.inf, -np.inf],
        row_upper=[12, 1, 0, np.inf, 2, -4],
        variable_names=["x[1]", "end", "e1", *(f"y{i}" for i in range(6))],
        row_names=["weight[1]", "apart", "implies", "forced", "at_most", "at_least"],
    )


def mixed():
    """Six binaries; v in -2..5 and the integer k in 0..4 multiply them; u has a convex square."""
    Q = np.zeros((9, 9))
    Q[:6, :6] = generators.qubo(6, 1, seed=1).Q.toarray()
    Q[0, 6], Q[1, 6], Q[2, 7], Q[8, 8] = 30, -45, -12, 2
    return Model(
        Q,
        [5, -9, 14, -3, 8, -20, 3, 2, -7],
        A=np.array([[1, 1, 1, 1, 1, 1, 0, 0, 0], [2, 0, 0, 0, 0, 0, 1, 1, 1]]),
        row_lower=[3, -np.inf],
        row_upper=[3, 6],
        lower=[0] * 6 + [-2, 0, 0],
        upper=[1] * 6 + [5, 4, np.inf],
        integer=[True] * 6 + [False, True, False],
    )


def quadratic_rows():
    base = generators.qubo(7, 0.9, seed=2)
    single = np.zeros((7, 7))
    single[0, 1] = 1
    return base.replace(
        A=np.array([[1, 0, 2, 0, 0, 1, 0], [0, 0, 1, 0, 0, 0, 0], [1, 1, 1, 1, 1, 1, 1]]),
        quadratic_rows={0: generators.qubo(7, 0.5, seed=5).Q, 1: single},
        row_lower=[-60, -np.inf, 2],
        row_upper=[40, 1, np.inf],
        row_names=["ranged", "single", "enough"],
    )


def objective_in_a_row():
    """As SCIP exports a quadratic objective: minimise z subject to x'Qx - z <= 0."""
    base = generators.qubo(7, 1, seed=4)
    return Model(
        q=np.r_[1, base.q],
        A=np.array([[-1] + [0] * 7]),
        quadratic_rows={0: np.pad(base.Q.toarray(), (1, 0))},
        row_upper=0,
        lower=[-np.inf] + [0] * 7,
        upper=[np.inf] + [1] * 7,
        integer=[False] + [True] * 7,
        variable_names=["z", *base.variable_names],
    )


MODELS = {
    "example_b": generators.example_b,
    "glass": lambda: generators.coulomb_glass(12),
    "max_cut": lambda: generators.max_cut(12, 0.7),
    "knapsack": lambda: generators.quadratic_knapsack(12, 0.8),
    "qap": lambda: generators.random_qap(4),
    "awkward": awkward,
    "mixed": mixed,
    "quadratic_rows": quadratic_rows,
    "objective_in_a_row": objective_in_a_row,
}
