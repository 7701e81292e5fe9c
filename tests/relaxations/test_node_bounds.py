"""No kind of node bound may pass the best point of its node, or of a child."""

import numpy as np
import pytest
from sparse_models import all_values, convex_model, sparse_model

from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.convex import ConvexBounds
from qp01conv.relaxations.cycles.bounds import CycleBounds
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds

CASES = [
    *((CycleBounds, sparse_model(seed)) for seed in range(12)),
    *((ConvexBounds, convex_model(seed)) for seed in range(12)),
    *((SemidefiniteBounds, sparse_model(seed, degree=13)) for seed in range(12)),
]


@pytest.mark.parametrize(("kind", "original"), CASES)
def test_along_a_path(kind, original):
    model = (problem := Problem.of(StandardForm.of(original))).model
    (points, costs), relaxation = all_values(model), kind(problem)
    random, noise = np.random.default_rng(0), 1e-14 * abs(model.Q).sum()
    path, box, state = points[random.integers(len(points))], (np.zeros(13), np.ones(13)), None
    for i in random.permutation(13)[:6]:
        found = relaxation.bound(box, state, costs.min() - 1e-3 * abs(costs).max(), lambda: False)
        assert costs.min() - 0.3 * abs(costs).max() <= found.bound <= costs.min() + noise
        for value in (0, 1):
            least = np.where(points == value, costs[:, None], np.inf).min(axis=0)
            assert (found.children[value] <= least + noise)[box[0] < box[1]].all()
        box[0][i] = box[1][i] = path[i]
        state, stays = found.state, points[:, i] == path[i]
        points, costs = points[stays], costs[stays]
