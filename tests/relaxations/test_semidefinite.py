"""The bounds of the tree's nodes."""

import numpy as np
import pytest

from qp01conv import generators
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds

MODELS = {
    "qubo": generators.qubo(16, 1.0),
    "cluster": generators.k_cluster(16, 0.5, 6),
    "knapsack": generators.quadratic_knapsack(16, 0.8),
    "qap": generators.random_qap(4),
}


def box(spins):
    return 1.0 * (spins > 0), 1.0 * (spins >= 0)


@pytest.mark.parametrize("name", MODELS)
def test_no_bound_passes_the_best_point_of_its_node_or_child(name):
    core = (problem := Problem.of(StandardForm.of(MODELS[name]))).model
    X = np.arange(2**16)[:, None] >> np.arange(16) & 1
    X = X[((core.row_lower <= X @ core.A.T) & (core.row_upper >= X @ core.A.T)).all(axis=1)]
    costs = ((X @ core.Q) * X).sum(axis=1) + X @ core.q + core.constant
    random, relaxations = np.random.default_rng(0), SemidefiniteBounds(problem)
    path, values, start = X[random.integers(len(X))], np.zeros(16), None
    for i in random.permutation(16)[:8]:
        found = relaxations.bound(box(values), start, costs.min() - 1e-3, lambda: False)
        assert found.bound <= costs.min()
        assert len(X) == 1 or found.bound >= costs.min() - 0.05 * abs(costs).max()
        for value in (0, 1):
            least = np.where(value == X, costs[:, None], np.inf).min(axis=0)
            assert (found.children[value] <= least + 1e-7).all()
        values[i], start = 2 * path[i] - 1, found.state
        X, costs = X[X[:, i] == path[i]], costs[X[:, i] == path[i]]


def test_a_child_starts_where_its_parent_ended(monkeypatch):
    relaxations = SemidefiniteBounds(Problem.of(StandardForm.of(generators.qubo(50, 1.0))))
    values = np.zeros(50)
    root = relaxations.bound(box(values), None, 0, lambda: False)
    values[abs(root.point - 0.5).argmin()] = 1
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 1)
    warm, cold = (
        relaxations.bound(box(values), x, 0, lambda: False).bound for x in (root.state, None)
    )
    assert root.bound - warm < 0.3 * (root.bound - cold)
