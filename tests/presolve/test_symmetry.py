import numpy as np
import pytest
from known import feasible_points, optimum
from symmetric_models import MODELS, colouring

import qp01conv
from qp01conv import generators
from qp01conv.presolve.symmetry import BrokenSymmetry


@pytest.mark.parametrize("model", MODELS)
def test_every_objective_value_survives(model):
    restricted = BrokenSymmetry.within(model, np.inf).after
    before, after = feasible_points(model), feasible_points(restricted)
    assert len(after) <= len(before)
    assert set(map(model.objective, after)) == set(map(model.objective, before))


@pytest.mark.parametrize(
    ("model", "order"),
    [(generators.grey_pattern(3, 4), 72), (generators.max_cut(10, 0.6, 1), 2), (colouring(1), 6)],
)
def test_symmetry_is_found_and_used(model, order):
    result = qp01conv.reformulate(model, break_symmetry=True)
    symmetry = BrokenSymmetry.within(model, np.inf)
    assert symmetry.group_order % order == 0
    assert symmetry.fixed
    assert result.best_value == optimum(model)


def test_a_model_without_symmetry_is_left_alone():
    symmetry = BrokenSymmetry.within(generators.coulomb_glass(12, 0), np.inf)
    assert (symmetry.group_order, symmetry.fixed, symmetry.rows) == (1, {}, ())
