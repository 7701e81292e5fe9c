from itertools import product

import numpy as np
import pytest

from qp01conv.heuristics.population import Population
from qp01conv.heuristics.selections import SelectionSearch, is_selection
from qp01conv.model import Model


def never():
    return False


def selection(Q, q, weights, lower, upper=None):
    upper = lower if upper is None else upper
    return Model(Q, q, A=np.array([weights], float), row_lower=lower, row_upper=upper)


def optimum(model):
    points = np.array(list(product((0.0, 1.0), repeat=model.num_variables)))
    points = points[(model.A @ points.T)[0] == model.row_lower[0]]
    return ((points @ model.Q + model.q) * points).sum(axis=1).min()


@pytest.mark.parametrize("seed", range(24))
def test_the_search_finds_the_optimum_of_enumeration(seed):
    random = np.random.default_rng(seed)
    n = 2 + seed % 11
    weights = random.choice([1, 2, 4], n) if seed % 2 else np.ones(n)
    count = random.permutation(weights)[: random.integers(1, n)].sum()
    unit = 10.0 ** random.integers(-9, 10)
    Q = unit * random.normal(size=(n, n))
    model = selection(Q + Q.T, unit * random.normal(size=n), weights, count)
    search = SelectionSearch(model, seed)
    point = search.point(0.005, never)
    assert weights @ point == count
    assert model.objective(point) == pytest.approx(optimum(model), rel=1e-9, abs=0)
    assert search.cost == pytest.approx(model.objective(point), rel=1e-9, abs=0)


def test_a_count_that_no_weights_reach_gives_no_point_and_costs_little():
    search = SelectionSearch(selection(np.ones((4, 4)), np.zeros(4), [2, 2, 4, 4], 5))
    assert search.point(10.0, never, enough_repeats=2) is None
    assert search.work < 0.01


@pytest.mark.parametrize(
    ("weights", "lower", "upper", "expected"),
    [
        ([1, 1, 1], 2, 2, True),
        ([1, 1, 1], 1, 2, False),
        ([1, 1, 0], 1, 1, False),
        ([1, -1, 1], 1, 1, False),
        ([1, 1, 1], 1.5, 1.5, False),
        ([1, 1, 1], 4, 4, False),
    ],
)
def test_a_selection_counts_all_of_its_binaries(weights, lower, upper, expected):
    assert is_selection(selection(np.ones((3, 3)), np.zeros(3), weights, lower, upper)) == expected


def test_the_population_solves_a_symmetric_selection():
    steps = abs(np.subtract.outer(np.arange(13), np.arange(13)))
    repulsion = 1 / np.minimum(steps, 13 - steps).clip(1) - np.eye(13)
    model = selection(repulsion, np.zeros(13), np.ones(13), 5)
    population = Population(model, seed=0)
    points = [x for _ in range(12) if (x := population.next_point(never)) is not None]
    assert all(point.sum() == 5 for point in points)
    assert min(map(model.objective, points)) == pytest.approx(optimum(model))
