"""Units, rounded data and loose bounds change no answer."""

import itertools
import json

import numpy as np
import pytest

import qp01conv
from benchmarks import mixed_models
from qp01conv import Model, generators
from qp01conv.analysis.convexity import is_convex
from qp01conv.core.rescaling import rescaled
from qp01conv.core.units import Units


@pytest.mark.parametrize("seed", range(18))
def test_sizes_are_found_in_any_units(seed):
    case = mixed_models.draw(seed)
    sizes = (Units.of(case.model).sizes * case.units)[: case.draft.n]
    assert ((sizes > 0.01) & (sizes < 100)).all()


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_rows_tolerance_is_relative_to_the_row(unit):
    risk = {0: unit * np.eye(2)}
    model = Model(q=[1, 1], A=[[0, 0]], row_upper=unit / 2, quadratic_rows=risk, integer=False)
    assert model.violation([0.5, 0.5 + 1e-7]) is None
    assert model.violation([0.5, 0.5 + 1e-4]).startswith("row c1")


def test_a_big_m_does_not_loosen_its_row():
    model = Model(q=[-1, 0], A=[[1, 1e9]], row_upper=1e9 + 2, upper=[5, 1], integer=[0, 1])
    assert model.violation([2, 1]) is None
    assert model.violation([2.5, 1]).startswith("row c1")


def test_a_small_concave_square_is_not_taken_for_convex():
    model = Model([[100, 1e-8], [0, -2e-14]], [-40, 1.5e-6], upper=[1, 1e8], integer=False)
    assert not is_convex(model.Q)
    assert qp01conv.solve(model).objective == pytest.approx(-53.8025)


def test_the_reduction_keeps_the_squares_of_money():
    Q, q = np.zeros((7, 7)), np.r_[-3000, -2000, -4000, -3000, -2000, -3000, -1e-4]
    Q[np.arange(6), (np.arange(6) + 1) % 6], Q[6, 6] = 5000, 2e-12
    model = Model(Q, q, upper=[1] * 6 + [1e8], integer=[1] * 6 + [0])
    assert qp01conv.solve(model).objective == pytest.approx(-10250)


@pytest.mark.parametrize("options", [{}, {"method": "qcr"}, {"solver": "cplex"}])
@pytest.mark.parametrize(("cap", "budget"), [(0.3333333, 1), (33333.33, 1e5), (0.3333333e-6, 1e-6)])
def test_rounded_caps_still_make_up_the_budget(cap, budget, options):
    Q, y = np.pad(np.diag(np.arange(1, 7) / 10) + 0.05, (0, 6)) / budget**2, np.arange(12) >= 6
    A = np.r_[np.c_[np.eye(6), -cap * np.eye(6)], [~y, y]]
    sides = {"row_lower": [-np.inf] * 6 + [budget, 0], "row_upper": [0] * 6 + [budget, 4]}
    model = Model(Q, 1.0 * y, A=A, upper=np.where(y, 1, np.inf), integer=y, **sides)
    found = qp01conv.solve(model, **options)
    assert (found.status, found.objective) == ("optimal", pytest.approx(3.1166666, rel=1e-6))


def rounded_portfolio(digits, in_a_row):
    """A singular covariance as it is, and rounded."""
    random, model = np.random.default_rng(0), generators.portfolio(10, 3)
    exact = np.cov(random.normal(size=(6, 1)) + random.normal(size=(6, 10)), rowvar=False)
    for C in (exact, exact.astype("f4") if digits is None else exact.round(digits)):
        if not in_a_row:
            yield model.replace(Q=np.pad(C, (0, 10)), q=np.r_[-0.1 * np.arange(10), np.zeros(10)])
            continue
        yield model.replace(
            Q=None,
            q=np.r_[-np.arange(10), np.zeros(10)],
            A=np.r_[model.A.toarray(), np.zeros((1, 20))],
            row_lower=np.r_[model.row_lower, -np.inf],
            row_upper=np.r_[model.row_upper, np.quantile(exact.diagonal(), 0.4)],
            quadratic_rows={model.num_rows: np.pad(C, (0, 10))},
            row_names=None,
        )


@pytest.mark.parametrize("in_a_row", [False, True])
@pytest.mark.parametrize("digits", [None, 6])
def test_a_covariance_that_rounding_made_indefinite(run, digits, in_a_row):
    exact, rounded = rounded_portfolio(digits, in_a_row)
    best, found = qp01conv.solve(exact).objective, qp01conv.solve(rounded)
    assert (found.status, found.objective) == ("optimal", pytest.approx(best, rel=1e-4))
    assert "rounding" in found.message and found.bound <= found.objective
    qp01conv.write(rounded, "in.lp")
    assert "Repaired" in run("convert", "in.lp", "-o", "out.lp", "--report", "r.json").stderr
    verdict = run("verify", "in.lp", "out.lp", "--report", "r.json").output
    assert "Repaired" in verdict and "equal to the repaired model's" in verdict


def test_bounds_that_only_rows_imply(run, tmp_path):
    Q, q = np.array([[-1, 2, -3], [2, 1, -1], [-3, -1, 2]]), np.array([4, -3, 5])
    points = (x for x in map(np.array, itertools.product(range(6), repeat=3)) if x.sum() <= 5)
    model = Model(Q, q, A=np.ones((1, 3)), row_upper=5, upper=np.inf)
    assert qp01conv.solve(model).objective == min(x @ Q @ x + q @ x for x in points)
    qp01conv.write(model, "in.lp")
    run("convert", "in.lp", "-o", "out.lp", "--report", "r.json")
    run("verify", "in.lp", "out.lp", "--report", "r.json")
    report = json.loads((tmp_path / "r.json").read_text())
    report["implied_bounds"]["x1"] = [0, 4]
    (tmp_path / "r.json").write_text(json.dumps(report))
    assert "do not imply" in run("verify", "in.lp", "out.lp", "--report", "r.json", status=1).stderr


@pytest.mark.parametrize("scale", [1, 1e-1, 1e-2, 1e-3])
def test_a_solvers_tolerance_buys_no_step_in_the_file(scale, tmp_path):
    import gurobipy

    v = (scale * np.array([500000, -200000, -700000, 400000]) + [1, 0, 0, 2]).round()
    model = Model(np.outer(v, v), [-4, -3, -1, -1], A=[np.ones(4)], row_lower=1)
    best = min(model.objective(k >> np.arange(4) & 1) for k in range(1, 16))
    qp01conv.write(qp01conv.reformulate(model).model, path := tmp_path / "convex.lp")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as written:
        written.optimize()
        assert written.ObjVal == pytest.approx(best, abs=0.1)


def test_the_file_keeps_the_users_units_and_the_summary_names_extremes(run):
    model = generators.portfolio(8, 3)
    model = rescaled(model, np.where(model.integer, 1, 1e-8))
    result = qp01conv.reformulate(model)
    assert (result.model.upper[:16] == model.upper).all()
    assert (result.model.A[: model.num_rows, :16] != model.A).nnz == 0
    lifted = result.lift(result.best_point)
    assert result.model.objective(lifted) == pytest.approx(result.best_value)
    qp01conv.write(model, "in.lp")
    assert "in the objective" in run("convert", "in.lp", "-o", "out.lp").stderr


def test_a_huge_coefficient_in_a_sparse_model():
    cut = generators.grid_max_cut(5, 5)
    rows = {"A": [np.r_[2e15, np.ones(24)]], "row_lower": -np.inf, "row_upper": 20}
    found = qp01conv.solve(cut.replace(row_names=None, **rows))
    assert (found.status, found.objective) == ("optimal", qp01conv.solve(cut).objective)
