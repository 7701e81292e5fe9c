"""Bounds and points from the polynomial that a model's helpers stand for, against enumeration."""

import itertools

import numpy as np
import pytest
from gated_models import costs_of, gated_model, picture, spin_terms
from node_paths import check_path
from structured_models import cube, squared_quadratics

import qp01conv
from qp01conv import Model, generators
from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.core.gates import gates_of
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.planning.for_tree import tree_stages
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm, with_hard_rows
from qp01conv.relaxations.elimination import conditioning
from qp01conv.relaxations.elimination.polynomial import PolynomialEliminationBounds
from qp01conv.relaxations.multilinear.bounds import MultilinearBounds
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds


def never():
    return False


def problem_of(model):
    return Problem.of(StandardForm.of(model))


@pytest.fixture
def small_tables(monkeypatch):
    monkeypatch.setattr(conditioning, "LARGEST_SCOPE", 4)


@pytest.mark.parametrize("seed", range(12))
def test_the_form_has_the_models_points_and_costs(seed):
    model, points = gated_model(seed)
    form = polynomial_form(with_hard_rows(model))
    assert len(form.originals) <= 9
    originals = cube(len(form.originals))
    z = (form.factors @ (1 - originals.T) == 0).astype(float)
    activities = (form.A @ z).T
    holds = ((activities >= form.row_lower) & (activities <= form.row_upper)).all(axis=1)
    completed = np.array([form.completed(x) for x in originals[holds]])
    assert sorted(map(tuple, completed)) == sorted(map(tuple, points))
    assert abs(form.costs @ z[:, holds] - costs_of(model, completed)).max() <= form.noise


def test_ordinary_rows_are_no_gates():
    triples = [*itertools.combinations(range(6), 3)]
    signs = [(1, 1, -1), (1, -1, 1), (-1, 1, 1)]
    A = [np.bincount(triple, each, 6) for triple in triples for each in signs]
    for model in (Model(q=np.ones(6), A=A, row_upper=1), generators.grey_pattern(3, 4)):
        assert gates_of(model) == []
        assert polynomial_form(model) is None


def test_gates_that_define_each_other_leave_rows():
    """Any variable of an XOR could be its output, and here each is in two of them."""
    triples = [(0, 1, 2), (2, 3, 4), (4, 5, 0), (1, 3, 5)]
    signs = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    A = [np.bincount(triple, each, 6) for triple in triples for each in signs]
    gates = gates_of(Model(q=np.ones(6), A=A, row_upper=[2, 0, 0, 0] * 4))
    assert len(gates) == 3
    for k, gate in enumerate(gates):
        assert not set(gate.inputs) & {later.output for later in gates[k:]}


@pytest.mark.parametrize("seed", range(8))
def test_elimination_is_exact_once_its_branches_are_fixed(seed, small_tables):
    problem = problem_of(gated_model(seed)[0])
    form = problem.polynomial
    points = gated_model(seed)[1][:, problem.columns]
    costs = costs_of(problem.model, points)
    relaxation = PolynomialEliminationBounds(problem)
    branches = form.originals[conditioning.conditioning(form).branches]
    assert len(branches) >= 1
    for values in cube(len(branches)):
        lower, upper = np.zeros(problem.binaries), np.ones(problem.binaries)
        lower[branches] = upper[branches] = values
        least = costs[(points[:, branches] == values).all(axis=1)].min(initial=np.inf)
        found = relaxation.bound((lower, upper), None, np.inf, never)
        assert least - 3 * form.noise <= found.bound <= least


def test_mirror_images_are_solved_once(small_tables):
    n = 9
    random = np.random.default_rng(0)
    terms = spin_terms(random, n, 25, 4)
    for shift, is_even in ((0, True), (1, False)):
        model = Model({**terms, (0,): terms[0,] + shift})
        assert problem_of(model).polynomial.is_even == is_even
        found = qp01conv.solve(model, solutions=4)
        values = sorted(model.objective(x) for x in cube(n))
        assert [each.objective for each in found.solutions] == values[:4]


@pytest.mark.parametrize("seed", range(4))
def test_integers_that_equal_quadratics(seed, small_tables):
    model, values = squared_quadratics(seed)
    found = qp01conv.solve(model, solutions=1 + seed % 2 * 2)
    assert (found.status, found.solver) == ("optimal", "tree")
    assert found.nodes > 1
    assert found.objective == pytest.approx(values[0], rel=1e-9)
    if seed % 2:
        assert [each.objective for each in found.solutions] == pytest.approx(values[:3], rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_annealing_moves_the_originals_and_meets_the_rows(seed):
    model, points = gated_model(seed, n=10, helpers=30)
    hard = with_hard_rows(model)
    assert polynomial_form(hard) is not None
    point = LocalSearch(hard).from_scratch(1.0, 8, never)
    assert not model.violation(point)
    assert model.objective(point) == pytest.approx(costs_of(model, points).min(), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [MultilinearBounds, SemidefiniteBounds])
def test_bounds_hold_along_a_path(kind, seed):
    model, points = gated_model(seed)
    problem = problem_of(model)
    points = points[:, problem.columns]
    costs = costs_of(problem.model, points)
    random, noise = np.random.default_rng(seed), 1e-14 * problem.precision.magnitude
    check_path(kind(problem), points, costs, random, depth=4, noise=noise, target_gap=1e-2)


def test_the_lp_is_exact_on_a_picture():
    problem = problem_of(picture(6))
    box = np.zeros(problem.binaries), np.ones(problem.binaries)
    exact = PolynomialEliminationBounds(problem).bound(box, None, np.inf, never)
    found = MultilinearBounds(problem).bound(box, None, np.inf, never)
    assert found.bound == pytest.approx(exact.bound, abs=1e-6)


def test_other_bounds_get_trials_only_before_a_long_elimination():
    def names(n):
        model = Model(spin_terms(np.random.default_rng(0), n, 4 * n, 3))
        stages = tree_stages(problem_of(model))
        assert all(stage.budget < np.inf for stage in stages[:-1])
        return [stage.relaxation.NAME for stage in stages]

    assert names(20) == ["polynomial elimination"]
    assert names(52)[-2:] == ["semidefinite", "polynomial elimination"]
    assert names(100)[-1] == "semidefinite"
