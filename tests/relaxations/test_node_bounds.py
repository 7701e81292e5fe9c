"""No kind of node bound may pass the best point of its node, or of a child."""

import numpy as np
import pytest
from node_paths import check_path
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
    problem = Problem.of(StandardForm.of(original))
    points, costs = all_values(problem.model)
    random, noise = np.random.default_rng(0), 1e-14 * abs(problem.model.Q).sum()
    check_path(
        kind(problem), points, costs, random, depth=6, noise=noise, target_gap=1e-3, widest_gap=0.3
    )
