"""The bounds of the tree's nodes, and the tree under `solve`."""

import numpy as np
import pytest
from plugin_models import optimum

import qp01conv
from qp01conv import generators
from qp01conv.monitor import Monitor
from qp01conv.solvers import scip
from qp01conv.solvers.scip_binary import BinaryProblem
from qp01conv.solvers.scip_nodes import NodeRelaxations
from qp01conv.solvers.task import Task

MODELS = {
    "qubo": generators.qubo(16, 1.0),
    "cluster": generators.k_cluster(16, 0.5, 6),
    "knapsack": generators.quadratic_knapsack(16, 0.8),
    "qap": generators.random_qap(4),
}


@pytest.mark.parametrize("name", MODELS)
def test_no_bound_passes_the_best_point_of_its_node_or_child(name, monkeypatch):
    monkeypatch.setattr("qp01conv.solvers.scip_nodes._ENUMERATED", 2)
    core = BinaryProblem.of(MODELS[name]).core
    X = np.arange(2**16)[:, None] >> np.arange(16) & 1
    X = X[((core.row_lower <= X @ core.A.T) & (core.row_upper >= X @ core.A.T)).all(axis=1)]
    costs = ((X @ core.Q) * X).sum(axis=1) + X @ core.q + core.constant
    random, relaxations = np.random.default_rng(0), NodeRelaxations(core)
    path, values, start = X[random.integers(len(X))], np.r_[1.0, np.zeros(16)], None
    for i in random.permutation(16)[:8]:
        found = relaxations.bound(values, start, costs.min() - 1e-3, lambda: False)
        assert costs.min() - 0.05 * abs(costs).max() <= found.bound <= costs.min() + 1e-7
        for value in (0, 1):
            least = np.where(value == X, costs[:, None], np.inf).min(axis=0)
            assert (found.children[value] <= least + 1e-7).all()
        values[1 + i], start = 2 * path[i] - 1, found.start
        X, costs = X[X[:, i] == path[i]], costs[X[:, i] == path[i]]


def test_a_child_starts_where_its_parent_ended(monkeypatch):
    relaxations = NodeRelaxations(generators.qubo(50, 1.0))
    values = np.r_[1.0, np.zeros(50)]
    root = relaxations.bound(values, None, 0, lambda: False)
    values[1 + abs(root.means - 0.5).argmin()] = 1
    monkeypatch.setattr("qp01conv.solvers.scip_nodes._MOST_STEPS", 1)
    warm, cold = (relaxations.bound(values, x, 0, lambda: False).bound for x in (root.start, None))
    assert root.bound - warm < 0.3 * (root.bound - cold)


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize("model", [generators.grey_pattern(4, 5), MODELS["knapsack"]])
def test_the_adapter_uses_the_tree_given_the_reformulation(model, symmetry, monkeypatch):
    calls, bound = [], NodeRelaxations.bound
    monkeypatch.setattr(NodeRelaxations, "bound", lambda *given: calls.append(1) or bound(*given))
    result = qp01conv.reformulate(model, time_limit=0, break_symmetry=symmetry)
    outcome = scip.run(Task(result.model, Monitor(), source=result))
    assert outcome.ending == "optimal"
    assert model.objective(result.restore(outcome.point)) == pytest.approx(optimum(model))
    assert calls
