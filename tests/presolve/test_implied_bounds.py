"""Bounds from the rows must leave every accepted point, at any scale."""

import numpy as np
import pytest

from qp01conv import Model
from qp01conv.presolve.implied_bounds import implied_box

POINTS = np.stack(np.meshgrid(*[np.arange(-6, 7)] * 4), -1).reshape(-1, 4)


@pytest.mark.parametrize("seed", range(40))
def test_no_point_is_lost(seed):
    random = np.random.default_rng(seed)
    A = random.integers(-3, 4, (4, 4)) * (random.random((4, 4)) < 0.6)
    A = (A / random.choice([1, 3, 7])).round(7) * 10.0 ** random.integers(-6, 7, (4, 1))
    sides = A @ random.integers(-1, 2, 4)
    model = Model(
        q=np.ones(4),
        A=A,
        row_lower=np.where(random.random(4) < 0.4, sides, -np.inf),
        row_upper=sides,
        lower=random.choice([-1, -np.inf], 4),
        upper=random.choice([1, np.inf], 4),
        integer=False,
    )
    values, allowed = POINTS @ A.T, 1e-7 * abs(sides) + 1e-14 * abs(A).max(axis=1)
    holds = ((values <= sides + allowed) & (values >= model.row_lower - allowed)).all(axis=1)
    points = POINTS[holds & ((model.lower <= POINTS) & (model.upper >= POINTS)).all(axis=1)]
    lower, upper = implied_box(model)
    assert len(points) and ((lower <= points) & (points <= upper)).all()


def test_a_chain_of_rows_is_followed():
    A = [[1, 0, -0.4], [-2, 1, 0]]
    model = Model(q=[1, 1, 1], A=A, row_upper=0, upper=[np.inf, np.inf, 1], integer=[0, 0, 1])
    assert implied_box(model)[1] == pytest.approx([0.4, 0.8, 1], abs=0.01)
