"""The annealer's moves must fit each kind of row."""

import itertools

import numpy as np
import pytest
from known import optimum, random_model

import qp01conv
from qp01conv import Model, generators
from qp01conv.heuristics.first_point import first_point
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.lp_dive import dived
from qp01conv.heuristics.population import Population
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.runtime.monitor import Monitor


def found(model, effort=3):
    point = LocalSearch(StandardForm.of(model).model).from_scratch(effort, 3, lambda: False)
    assert model.violation(point) is None
    return model.objective(point)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows", ["none", "equality", "inequality", "range", "assignment"])
def test_small_models_are_solved(rows, seed):
    model = random_model(seed, rows, 12)
    assert found(model) == optimum(model)


def test_an_assignment():
    model = generators.random_qap(7, 1)
    points = np.eye(7)[list(itertools.permutations(range(7)))].reshape(-1, 49)
    assert found(model) == ((points @ model.Q) * points).sum(axis=1).min()


def test_a_quadratic_row():
    base = generators.qubo(12, 1.0)
    rows = {"A": np.zeros((1, 12)), "row_lower": 5, "row_upper": 6, "row_names": None}
    model = base.replace(quadratic_rows={0: np.triu(np.ones((12, 12)), 1)}, **rows)
    assert found(model) == optimum(model)


def test_a_large_sparse_cut_whose_optimum_is_planted():
    edges = generators.grid_max_cut(25, 25).Q.tocoo()
    sides = np.random.default_rng(0).integers(0, 2, 625)
    W = edges.copy()
    W.data = np.where(sides[W.row] != sides[W.col], 1.0, -1.0)
    model = Model(-W, W.sum(axis=1), sense="max")
    assert found(model, 8) >= 0.95 * model.objective(sides)


def test_the_first_point_is_never_worse_than_all_zeros(monkeypatch):
    monkeypatch.setattr(LocalSearch, "from_scratch", lambda *_: np.ones(3))
    assert first_point(Model(q=[1, 2, 3]), np.inf, Monitor()).tolist() == [0, 0, 0]


def test_recombined_points_reach_the_optimum_of_a_lattice():
    model = generators.grid_max_cut(14, 30)
    problem, best = Problem.of(StandardForm.of(model)), qp01conv.solve(model).objective
    population = Population(problem.model, 0)
    values = (model.objective(population.next_point(lambda: False)) for _ in range(200))
    assert any(value == best for value in values)


def test_a_dive_meets_the_rows_of_a_set_partition():
    random = np.random.default_rng(0)
    A = np.c_[random.random((30, 300)) < 0.06, np.kron(np.eye(10), np.ones((3, 1)))]
    model = Model(q=random.integers(1, 50, 310), A=A, row_lower=1, row_upper=1)
    points = dived(model.replace(q=model.q * np.r_[[1] * 300, [0.1] * 10]), np.inf, lambda: False)
    assert points
    assert not any(map(model.violation, points))
