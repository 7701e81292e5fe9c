"""Switched variables, integers, convex rows and conditions, on every route, against enumeration."""

import itertools
import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from mixed_models import KINDS, SWITCHES, draw, optimum

import qp01conv
import qp01conv.plugins.pyomo
from benchmarks.relaxations import relaxation
from qp01conv import generators
from qp01conv.conversion.pipeline import preview
from qp01conv.core.conditions import with_conditions
from qp01conv.options import Options
from qp01conv.plugins.scip import include_presolver

SEEDS = range(int(os.environ.get("QP01CONV_MIXED_MODELS", 2 * len(KINDS))))


@cache
def case(seed):
    model = draw(seed)
    best = optimum(model)
    tolerance = 2e-5 * abs(model.Q).max()  # the outside solvers' rows hold to 1e-6
    return model, best, None if best is None else pytest.approx(best, rel=0, abs=tolerance)


def is_valid(bound, model, best):
    return (bound - best) * (1 if model.sense == "min" else -1) <= 1e-6 * abs(model.Q).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_solve(seed):
    model, best, expected = case(seed)
    solution = qp01conv.solve(model)
    assert (solution.status, solution.objective) == (
        "infeasible" if best is None else "optimal",
        expected,
    )
    assert best is None or is_valid(solution.bound, model, best)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_file_is_verified_solved_and_brought_back(run, seed):
    model, best, expected = case(seed)
    if best is None:
        pytest.skip("the model has no point")
    turn = seed // len(KINDS)
    source, target = [("in.lp", "out.mps"), ("in.mps", "out.lp")][turn % 2]
    source = "in.mps" if model.name == "logic" else source  # for its semi-integer
    flags = [[], ["--form", "expanded"], ["--break-symmetry", "--reduce"]][turn % 3]
    qp01conv.write(model, source)
    run("convert", source, "-o", target, "--report", "r.json", *flags)
    run("verify", source, target, "--report", "r.json")
    bound = json.loads(Path("r.json").read_text())["bound"]
    assert bound is None or is_valid(bound, model, best)
    solver = ("gurobi", "cplex")[turn // 2 % 2]
    found = qp01conv.solve(qp01conv.read(target), solver=solver, method="none")
    assert found.objective == expected
    Path("out.sol").write_text("".join(f"{name} {x}\n" for name, x in found.values.items()))
    answer = run("postsolve", source, "out.sol", "--report", "r.json", "--json").stdout
    assert json.loads(answer)["objective"] == expected


@pytest.mark.parametrize("seed", SEEDS[: 2 * len(KINDS)])
def test_the_scip_plugin(tmp_path, seed):
    model, best, _ = case(seed)
    if abs(model.Q).max() < 1e-3 or not np.isfinite(model.upper).all():
        return  # SCIP's absolute tolerances, and its slow progress on free squares, are its own
    qp01conv.write(model, tmp_path / "in.mps")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "in.mps"))
    summary = include_presolver(scip)
    scip.optimize()
    assert "error" not in summary.reason
    assert summary.applied or model.name not in ("integers", "integer-rows")
    assert scip.getStatus() == ("infeasible" if best is None else "optimal")
    assert best is None or scip.getObjVal() == pytest.approx(best, abs=1e-4 * abs(model.Q).max())


@pytest.mark.parametrize("seed", [seed for seed in range(24) if not draw(seed).conditions])
def test_the_pyomo_transformation(seed):
    model, best, expected = case(seed)
    host, n = pyo.ConcreteModel(), model.num_variables
    domains = [pyo.Integers if whole else pyo.Reals for whole in model.integer]
    bounds = np.c_[model.lower, model.upper].tolist()
    host.x = x = pyo.Var(range(n), domain=lambda _, i: domains[i], bounds=lambda _, i: bounds[i])

    def expression(P, a):
        return sum(float(v) * x[i] * x[j] for (i, j), v in P.todok().items()) + sum(
            float(v) * x[i] for i, v in enumerate(a) if v
        )

    host.rows, size = pyo.ConstraintList(), abs(model.Q).max()
    for row, a in enumerate(model.A.toarray()):
        body = expression(model.quadratic_rows.get(row, 0 * model.Q[:0]), a)
        host.rows.add((model.row_lower[row], body, model.row_upper[row]))
    sign = 1 if model.sense == "min" else -1
    host.cost = pyo.Objective(expr=expression(sign / size * model.Q, sign / size * model.q))
    pyo.TransformationFactory("qp01conv.ndqcr").apply_to(host)
    pyo.SolverFactory("gurobi_direct").solve(host, options={"MIPGap": 1e-7})
    assert model.objective([x[i].value for i in x]) == expected
    assert is_valid(model.constant + sign * size * pyo.value(host.qp01conv.bound), model, best)


@pytest.mark.parametrize("kind", SWITCHES)
def test_every_way_of_switching_is_found(kind):
    model = draw(KINDS.index(kind))
    assert preview(model, Options()).facts["switched_variables"] == 5


@pytest.mark.parametrize("scale", [1, 1e-6])
@pytest.mark.parametrize("model", [generators.portfolio(20, 4), generators.best_subset(20, 4)])
def test_the_perspective_closes_most_of_the_gap(model, scale):
    model = model.replace(Q=scale * model.Q, q=scale * model.q, constant=0)
    result, best = qp01conv.reformulate(model), qp01conv.solve(model).objective
    written = result.model
    converted = written.replace(
        Q=written.Q / scale, q=written.q / scale, constant=written.constant / scale
    )
    plain = scale * relaxation(model.replace(Q=model.Q / scale, q=model.q / scale))
    assert result.method == "perspective"
    assert scale * relaxation(converted) == pytest.approx(result.bound, rel=1e-5)
    assert 0 <= best - result.bound < 0.6 * (best - plain)


def test_a_singular_matrix_has_nothing_to_spare_and_the_summary_says_so(run):
    F = np.random.default_rng(0).normal(size=(20, 4))
    model = generators.portfolio(20, 4).replace(Q=np.pad(1e6 * F @ F.T, (0, 20)))
    qp01conv.write(model, "in.lp")
    assert "nothing can be tightened" in run("convert", "in.lp", "-o", "out.lp").stderr
    run("verify", "in.lp", "out.lp")
    assert qp01conv.solve(model, solver="cplex").objective is not None


def test_size_limits_hold():
    converted = qp01conv.reformulate(generators.portfolio(20, 4), max_columns=50).model
    assert 40 < converted.num_variables < 50


def test_an_unbounded_integer_in_a_product_is_passed_through():
    model = qp01conv.Model([[0, 1], [1, 0]], upper=[5, np.inf], variable_names=["few", "many"])
    assert qp01conv.reformulate(model).model.Q.nnz == 2


@pytest.mark.parametrize(
    ("seed", "old", "new"),
    [(9, "- 2 qp_bit", "- 3 qp_bit"), (8, "x1 ^2", "x2 ^2"), (0, "x6 <= 0", "x6 <= 0.01")],
    ids=["a gap in the bits", "another convex row", "no switch"],
)
def test_verify_notices(run, seed, old, new):
    qp01conv.write(draw(seed), "in.lp")
    run("convert", "in.lp", "-o", "out.lp", "--report", "r.json")
    head, rows = Path("out.lp").read_text().split("Subject To")
    assert old in rows
    Path("out.lp").write_text(f"{head}Subject To{rows.replace(old, new)}")
    if seed:
        run("verify", "in.lp", "out.lp", "--report", "r.json", status=1)
    else:  # the rows agree, but no longer make the objectives equal
        Path("in.lp").write_text(Path("in.lp").read_text().replace(old, new))
        assert "objectives differ" in run("verify", "in.lp", "out.lp", status=1).stderr


@pytest.mark.parametrize("seed", range(3))
def test_a_variable_that_is_off_is_exactly_zero(seed):
    point = qp01conv.reformulate(generators.portfolio(60, 12, seed)).best_point
    assert not point[:60][point[60:] == 0].any()


def test_a_public_portfolio_comes_within_two_percent(data):
    result = qp01conv.reformulate(data / "mixed" / "pard200_a.lp.gz")
    assert 0.98 * 185.999197 < result.bound < 185.999197 < result.best_value


@pytest.mark.parametrize("seed", SEEDS[: len(SWITCHES)])
def test_a_fixed_column_does_not_cost_the_proof(run, seed):
    """An LP file holds its constant so."""
    model, best, _ = case(seed)
    qp01conv.write(model.replace(constant=model.constant + 3), "in.lp")
    plain, solution = (qp01conv.solve(x) for x in (model, "in.lp"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best + 3))
    assert solution.nodes <= 2 * plain.nodes + 5


def test_the_tree_takes_bounds_that_only_the_switching_rows_give():
    F = np.random.default_rng(0).normal(size=(20, 4))
    model = generators.portfolio(20, 4).replace(Q=np.pad(F @ F.T, (0, 20)))
    opened = qp01conv.solve(model.replace(upper=np.where(model.integer, 1, np.inf)))
    assert (opened.status, opened.solver) == ("optimal", "tree")
    assert opened.objective == pytest.approx(
        qp01conv.solve(model, solver="cplex").objective, abs=1e-7
    )


def test_a_singular_matrix_with_few_digits_and_no_bounds_is_refused_with_the_cause():
    F = np.random.default_rng(0).normal(size=(20, 4))
    with pytest.raises(qp01conv.UnsupportedError, match="as if its data were rounded"):
        qp01conv.solve(
            qp01conv.Model((F @ F.T).round(6), lower=-np.inf, upper=np.inf, integer=False)
        )


def test_gurobi_reads_an_indicator_beside_a_quadratic_row(run):
    Path("in.lp").write_text(
        "Minimize\n - x - y - z\nSubject To\n x + z <= 3\n [ x ^2 + z ^2 ] <= 9\n"
        " y = 1 -> w + x = 0\nBounds\n w free\nBinaries\n y\nEnd\n"
    )
    run("convert", "in.lp", "-o", "out.mps")
    run("verify", "in.lp", "out.mps")
    for solver in ("gurobi", "cplex", "xpress"):  # each is handed an MPS file
        assert qp01conv.solve("out.mps", solver=solver).objective == pytest.approx(-4, abs=1e-5)


def test_verify_sees_a_switch_that_the_rows_hold_off(run):
    Path("in.lp").write_text(
        "Minimize\n - 4 x - 7 z + [ 18 x ^2 + 24 x * z + 16 z ^2 ] / 2\nSubject To\n"
        " a + b = 1\n a = 0 -> x = 0\n b = 0 -> z = 0\nBounds\n 1 <= z <= 2\nBinaries\n a b\nEnd\n"
    )
    run("convert", "in.lp", "-o", "out.lp", "--report", "r.json")
    run("verify", "in.lp", "out.lp", "--report", "r.json")
    assert qp01conv.solve("in.lp").objective == pytest.approx(1)


@pytest.mark.parametrize("has_residuals", [False, True])
@pytest.mark.parametrize("reach", [50, 5000, np.inf])
@pytest.mark.parametrize(("observations", "scale"), [(30, 1), (6, 1), (30, 1e3), (7, 1e-2)])
def test_best_subset_as_it_is_written(has_residuals, reach, observations, scale):
    """Also with fewer observations than features, and with free coefficients under indicators."""
    random, n, k, m = np.random.default_rng(observations), 9, 3, observations
    X, y = scale * random.normal(size=(m, n)), scale * random.normal(size=m)
    best = min(
        np.linalg.lstsq(X[:, subset], y)[1][0] for subset in itertools.combinations(range(n), k)
    )
    extra = m * has_residuals
    A = np.block(
        [[np.eye(n), np.zeros((n, n + extra))], [np.zeros(n), np.ones(n), np.zeros(extra)]]
    )
    sides, objective = [[0] * n + [-np.inf], [0] * n + [k]], {"constant": y @ y}
    objective |= {"Q": np.pad(X.T @ X, (0, n)), "q": np.pad(-2 * y @ X, (0, n))}
    if has_residuals:
        A, sides = np.vstack([A, np.c_[X, 0 * X, -np.eye(m)]]), np.c_[sides, [y, y]]
        objective = {"Q": np.pad(np.eye(m), (2 * n, 0))}
    model = qp01conv.Model(
        **objective,
        A=A,
        row_lower=sides[0],
        row_upper=sides[1],
        lower=[-reach] * n + [0] * n + [-np.inf] * extra,
        upper=[reach] * n + [1] * n + [np.inf] * extra,
        integer=[0] * n + [1] * n + [0] * extra,
    )
    model = with_conditions(model, [], {i: (n + i, 0) for i in range(n)}, [])
    solution = qp01conv.solve(model)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert solution.bound <= best * (1 + 1e-7)
