"""No kind of node bound may pass the best point of its node, or of a child."""

import numpy as np
import pytest
from sparse_models import all_values, best_value, close_to, convex_model, sparse_model

import qp01conv
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds
from qp01conv.search.node import Node
from qp01conv.tree.convex import ConvexBounds
from qp01conv.tree.linear import CycleBounds
from qp01conv.tree.problem import BinaryProblem

CASES = [
    *((CycleBounds, sparse_model(seed)) for seed in range(12)),
    *((ConvexBounds, convex_model(seed)) for seed in range(12)),
    *((SemidefiniteBounds, sparse_model(seed, degree=13)) for seed in range(12)),
]


@pytest.mark.parametrize(("kind", "original"), CASES)
def test_along_a_path(kind, original):
    model = BinaryProblem.of(StandardForm.of(original)).model
    (points, costs), bounder = all_values(model), kind(model)
    random, noise = np.random.default_rng(0), 1e-14 * abs(model.Q).sum()
    path, node = points[random.integers(len(points))], Node(np.zeros(13, dtype=np.int8))
    for i in random.permutation(13)[:6]:
        found = bounder.bound(node, costs.min() - 1e-3 * abs(costs).max(), lambda: False)
        assert costs.min() - 0.3 * abs(costs).max() <= found.bound <= costs.min() + noise
        for value in (0, 1):
            least = np.where(points == value, costs[:, None], np.inf).min(axis=0)
            assert (found.children[value] <= least + noise).all()
        spins = np.where(np.arange(13) == i, 2 * path[i] - 1, node.spins).astype(np.int8)
        node, stays = Node(spins, start=found.start), points[:, i] == path[i]
        points, costs = points[stays], costs[stays]


@pytest.mark.parametrize("model", [model for _, model in CASES[:24]])
def test_cheap_bounds_alone_give_the_optimum(model, deep_tree, monkeypatch):
    monkeypatch.setattr("qp01conv.tree.trial._SECONDS_PER_ENTRY", 1e3)
    monkeypatch.setattr("qp01conv.tree.search.SemidefiniteBounds", None)
    monkeypatch.setattr("qp01conv.tree.problem.BinaryProblem.suits_tree", True)
    solution, best = qp01conv.solve(model, reduce=False), best_value(model)
    assert solution.status == "optimal"
    assert solution.objective in (close_to(best, model), pytest.approx(best, rel=1e-6))
