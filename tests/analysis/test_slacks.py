"""A finite box for linear variables must keep a best point for every choice of binaries."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import qp01conv
from qp01conv import Model
from qp01conv.analysis.slacks import finite_box


def draw(seed):
    """Two binaries and four others. Many of those are in one row only, and many cost nothing."""
    random = np.random.default_rng(seed)
    others = random.integers(-2, 3, (2, 4)) * (random.random((2, 4)) < 0.6)
    sides = random.integers(-3, 4, 2)
    return Model(
        q=np.r_[0, 0, random.choice([0, 0, 1, 2, -1], 4)],
        A=np.c_[random.integers(-6, 7, (2, 2)), others],
        row_lower=sides - random.choice([0, 1, np.inf], 2),
        row_upper=sides,
        lower=np.r_[0, 0, random.choice([0, 0, -3], 4)],
        upper=np.r_[1, 1, random.choice([2.5, 7, np.inf], 4)],
        integer=[1, 1, seed % 3 == 0, 0, 0, 0],
    )


def least(model, binaries, lower, upper):
    rows = LinearConstraint(model.A, model.row_lower, model.row_upper)
    box = Bounds(np.r_[binaries, lower[2:]], np.r_[binaries, upper[2:]])
    return milp(model.q, integrality=model.integer, bounds=box, constraints=rows).fun


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_no_optimum_is_lost(first):
    boxes = [
        (model, box) for model in map(draw, range(first, first + 30)) if (box := finite_box(model))
    ]
    assert len(boxes) > 10
    for (model, box), binaries in itertools.product(boxes, itertools.product((0, 1), repeat=2)):
        if (best := least(model, binaries, model.lower, model.upper)) is not None:
            assert least(model, binaries, *box) == pytest.approx(best, abs=1e-5)


def test_two_free_supplies_in_one_row():
    Q, kinds = np.pad(-np.triu(np.ones((8, 8)), 1), (0, 2)), [1] * 8 + [0, 0]
    model = Model(Q, A=[[1] * 8 + [-1, -1]], row_upper=0, upper=[1] * 8 + [7, 7], integer=kinds)
    assert qp01conv.solve(model, reduce=False).objective == -28
