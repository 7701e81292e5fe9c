"""QAPs that are solved from their two matrices. No test here can form the matrix of products."""

import json

import numpy as np
import pytest

import qp01conv
from qp01conv.analysis.factored_precision import precision_of
from qp01conv.core import data, kronecker
from qp01conv.formats.qaplib import qap_model
from qp01conv.formats.report import fingerprint
from qp01conv.planning import for_assignment, settings
from qp01conv.relaxations.kronecker.first_bound import rising_bounds
from qp01conv.tolerances import Precision
from tests.support.qap_models import all_points, general_qap, values_at

SIZE = 70


@pytest.fixture(scope="module")
def matrices():
    return np.random.default_rng(0).integers(1, 50, (2, SIZE, SIZE))


@pytest.fixture
def path(matrices, tmp_path):
    path = tmp_path / "large.dat"
    np.savetxt(path, np.vstack(matrices), "%d", header=str(SIZE), comments="")
    return path


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(for_assignment, "LARGEST", 0)
    monkeypatch.setattr(settings, "HUGE_QAP", 0)
    monkeypatch.setattr(data, "QUICKLY_FORMED", 0)
    monkeypatch.setattr(kronecker, "MOST_FORMED", 0)


def cost(matrices, permutation):
    order = np.array(permutation) - 1
    return (matrices[0] * matrices[1][np.ix_(order, order)]).sum()


def test_a_dense_qap_is_solved_to_a_gap_and_resumed(matrices, path, tmp_path):
    checkpoint = tmp_path / "search.json"
    first = qp01conv.solve(path, gap=0.5, checkpoint=checkpoint)
    assert first.objective == cost(matrices, first.permutation)
    assert next(rising_bounds(qp01conv.read(path)))[0] <= first.bound < first.objective
    second = qp01conv.solve(path, gap=0.5, checkpoint=checkpoint)
    assert second.objective <= first.objective
    assert second.bound >= first.bound


def test_with_no_time_it_gives_the_start_and_the_classic_bounds(matrices, path, tmp_path):
    order = np.arange(SIZE, 0, -1)
    start = tmp_path / "start.sln"
    start.write_text(" ".join(map(str, order)))
    solution = qp01conv.solve(path, start=start, total_time_limit=0)
    assert solution.objective == cost(matrices, order)
    assert solution.bound >= next(rising_bounds(qp01conv.read(path)))[0]


def test_bound_and_info_need_no_products(path, run):
    first, _ = next(rising_bounds(qp01conv.read(path)))
    summary = json.loads(run("bound", path, "--json", "--time-limit", "0").stdout)
    assert first <= summary["bound"] < summary["best_value"]
    facts = json.loads(run("info", path, "--json").stdout)
    assert facts["quadratic_terms"] == (SIZE * (SIZE - 1)) ** 2 // 2
    assert facts["plan"]["solve"]["route"] == "tree"


@pytest.mark.parametrize("options", [{"method": "qcr"}, {"solutions": 2}, {"proof": "p"}])
def test_what_needs_the_products_is_refused(path, options, monkeypatch):
    monkeypatch.chdir(path.parent)
    with pytest.raises(qp01conv.UnsupportedError, match="products of a QAP of size 70"):
        qp01conv.solve(path, **options)


def test_the_fingerprint_sees_each_factor(matrices):
    flow, distance = matrices
    pairs = [(flow, distance), (flow.T, distance), (flow, distance.T)]
    assert len({fingerprint(qap_model(*pair)) for pair in pairs}) == 3


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("unit", [1, 0.01, np.pi * 1e-6])
def test_the_route_proves_the_optimum_with_forbidden_places(all_are_large, sense, unit):
    rng = np.random.default_rng(1)
    flow, distance = rng.integers(-5, 20, (2, 6, 6))
    upper = rng.random(36) > (0.2 if unit == 1 else 0)
    model = qap_model(unit * flow, distance).replace(sense=sense, upper=upper, constant=unit)
    points = all_points(np.arange(36).reshape(6, 6))
    values = [model.objective(point) for point in points[(points <= upper).all(axis=1)]]
    solution = qp01conv.solve(model)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(max(values) if sense == "max" else min(values))


def test_the_route_finds_that_no_permutation_is_left(all_are_large):
    upper = np.ones((6, 6))
    upper[:3, 2:] = 0  # three items for two places
    model = qap_model(*np.random.default_rng(1).integers(2, 9, (2, 6, 6)))
    assert qp01conv.solve(model.replace(upper=upper.ravel())).status == "infeasible"


@pytest.mark.parametrize("case", [(0, 6, 6, 1.0, "max"), (3, 4, 7, 1 / 3, "min", 7)])
def test_a_general_model_takes_the_same_route(all_are_large, case):
    model, columns = general_qap(*case)
    values = values_at(model, all_points(columns))
    solution = qp01conv.solve(model)
    assert (solution.status, solution.solver) == ("optimal", "tree")
    assert solution.objective == pytest.approx(values.max() if case[4] == "max" else values.min())


@pytest.mark.parametrize(("flows", "distances"), [(1, 1), (6, 0.25), (0.1, 0.1), (np.pi, 1e-7)])
@pytest.mark.parametrize("is_symmetric", [False, True])
def test_the_step_from_the_factors_holds(monkeypatch, flows, distances, is_symmetric):
    flow, distance = np.random.default_rng(2).integers(-9, 9, (2, 5, 5))
    distance = distance + is_symmetric * distance.T
    model = qap_model(flows * flow, distances * distance)
    step = Precision.of(model).step
    monkeypatch.setattr(data, "QUICKLY_FORMED", 0)
    precision = precision_of(model)
    assert precision.step == pytest.approx(step)
    costs = np.array([model.objective(x) for x in all_points(np.arange(25).reshape(5, 5))])
    misses = abs(costs - (costs / precision.step).round() * precision.step)
    assert misses.max() <= precision.step_error + np.spacing(abs(costs).max())


def test_a_small_qap_has_the_classic_bounds_even_with_no_time():
    model, _ = general_qap(0, 7, 7, sense="max")
    solution = qp01conv.solve(model, total_time_limit=0)
    assert solution.objective <= solution.bound <= next(rising_bounds(model))[0] + 1e-6


def test_an_lp_file_with_a_constant_has_the_classic_bounds(run):
    model, columns = general_qap(0, 7, 7, sense="max")
    qp01conv.write(model, "model.lp")
    bound = float(run("bound", "model.lp", "--time-limit", "0").stdout)
    best = values_at(model, all_points(columns)).max()
    assert best <= bound <= next(rising_bounds(model))[0] + 1e-6


def test_info_sees_a_qap_beside_the_constant_of_an_lp_file(run):
    qp01conv.write(general_qap(0, 3, 5)[0].replace(constant=7), "model.lp")
    facts = json.loads(run("info", "model.lp", "--json").stdout)
    assert facts["qap"] == {"size": 5, "items": 3, "rank_one": None}


def test_solve_refuses_the_method_for_files_before_any_work(path):
    with pytest.raises(qp01conv.UnsupportedError, match="not for solve"):
        qp01conv.solve(path, method="kronecker")


def test_no_solver_is_suggested_where_none_would_be_used(path, run):
    result = run("solve", path, "--total-time-limit", "0.01")
    assert "time_limit" in result.output
    assert "--solver auto" not in result.output
