import json
import sys
from pathlib import Path

import numpy as np
import pytest
from pipeline_models import MODELS, optimum

from qp01conv import formats, generators
from qp01conv.formats.qaplib import qap_model
from qp01conv.model import Model
from qp01conv.runtime.monitor import Monitor
from qp01conv.solvers.catalogue import SOLVERS
from qp01conv.solving import options_for, solve


def weakly(solver, **options):
    """Options whose bound leaves the proof to the solver."""
    return options_for(solver, method="linear" if solver == "highs" else "dominance", **options)


def qaplib_cost(path, permutation):
    n, *numbers = map(int, Path(path).read_text().split())
    A, B = np.reshape(numbers, (2, n, n))
    return sum(A[i, j] * B[permutation[i] - 1, permutation[j] - 1] for i, j in np.ndindex(n, n))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["glass", "knapsack", "awkward", "quadratic_rows"])
def test_each_solver_finds_the_optimum(solver, name):
    model = MODELS[name]()
    solution = solve(model, weakly(solver), solver)
    assert solution.status == "optimal"
    # The linear form of the awkward model is so tight that HiGHS is not needed.
    assert SOLVERS[solver].title in solution.message or (name, solver) == ("awkward", "highs")
    assert solution.objective == pytest.approx(optimum(model))
    assert solution.bound == pytest.approx(solution.objective, rel=1e-4)
    assert tuple(solution.values) == model.variable_names
    assert model.objective(list(solution.values.values())) == solution.objective


@pytest.mark.parametrize("solver", ["scip", "xpress"])
def test_tiny_coefficients_do_not_drown_in_the_solvers_tolerances(solver):
    base = generators.qubo(9, 1)
    model = base.replace(Q=1e-7 * base.Q, q=1e-7 * base.q)
    solution = solve(model, weakly(solver), solver)
    assert solution.status == "optimal"
    assert solution.bound == pytest.approx(optimum(model), rel=1e-4)


def test_xpress_stays_out_of_the_callers_process(monkeypatch):
    monkeypatch.delattr("qp01conv.solving.attempts.solver_process.SolverThread")
    model = generators.qubo(9, 1)
    assert solve(model, weakly("xpress"), "xpress").objective == optimum(model)


@pytest.mark.parametrize("name", ["mixed", "objective_in_a_row"])
def test_models_with_other_variables_agree_with_the_solver_alone(name):
    model = MODELS[name]()
    alone = solve(model, options_for("gurobi", method="none"), "gurobi")
    converted = solve(model, options_for())
    assert alone.status == converted.status == "optimal"
    assert converted.objective == pytest.approx(alone.objective, rel=1e-5)
    assert model.violation(list(converted.values.values())) is None


def test_had12_gives_a_permutation_that_costs_1652(run, data):
    path = data / "qaplib" / "had12.dat"
    answer = json.loads(run("solve", path, "--json").stdout)
    assert answer["status"] == "optimal"
    assert answer["objective"] == qaplib_cost(path, answer["permutation"]) == 1652


def test_a_permutation_comes_out_the_right_way_round(run, data):
    result = run("solve", data / "cases" / "direction.dat", "-o", "best.sln")
    assert "Permutation 1 3 4 2" in result.stdout
    assert Path("best.sln").read_text().split() == ["4", "31", "1", "3", "4", "2"]


@pytest.mark.parametrize("swapped", [False, True])
def test_a_rank_one_qap_gives_a_permutation(swapped):
    chosen = np.array([0, 1, 1, 0, 1, 0, 0])
    matrices = [np.outer(chosen, chosen), np.random.default_rng(1).integers(0, 30, (7, 7))]
    A, B = matrices[::-1] if swapped else matrices
    model = qap_model(A, B)
    solution = solve(model, options_for())
    p = np.array(solution.permutation) - 1
    assert sorted(p) == list(range(7))
    assert (A * B[np.ix_(p, p)]).sum() == solution.objective == optimum(model)


def test_solve_breaks_symmetry_unless_told_not_to(run):
    run("generate", "grey-pattern", 4, 5, "-o", "grey.lp")
    common = "solve", "grey.lp", "--json", "--solver", "cplex", "--method", "qcr"
    broken, whole = run(*common), run(*common, "--no-break-symmetry")
    assert "Symmetry" in broken.stderr
    assert "Symmetry" not in whole.stderr
    assert json.loads(broken.stdout)["objective"] == json.loads(whole.stdout)["objective"]


def test_solution_files(run, samples):
    run("solve", samples / "example_b.qplib", "-o", "best.sol")
    assert Path("best.sol").read_text() == "objvar -80\nx2 1\nx3 1\nx5 1\n"
    run("solve", samples / "example_b.qplib", "-o", "best.json")
    assert json.loads(Path("best.json").read_text())["values"]["x1"] == 0
    assert "permutation" in run("solve", samples / "example_a.lp", "-o", "a.sln", status=2).stderr


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_time_limit_gives_the_best_known_point(solver):
    model = generators.qubo(60, 0.9)
    options = weakly(solver)
    solution = solve(model, options, solver, solve_time_limit=0.2)
    assert solution.status == "time_limit"
    assert solution.bound < solution.objective == model.objective(list(solution.values.values()))


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_interruption_stops_the_solver(solver):
    def interrupt(stage, bound, best):
        monitor.interrupted |= stage.startswith("solving with")

    monitor = Monitor(interrupt)
    solution = solve(generators.qubo(60, 0.9), weakly(solver), solver, 60, monitor)
    assert solution.status == "interrupted"
    assert solution.objective < 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_infeasible_and_unbounded(solver):
    base = generators.qubo(6, 1)
    odd = base.replace(A=np.full((1, 6), 2), row_lower=5, row_upper=5, row_names=None)
    solution = solve(odd, weakly(solver), solver)
    assert (solution.status, solution.objective, solution.values) == ("infeasible", None, {})
    runaway = Model(
        np.pad(base.Q.toarray(), (0, 1)),
        [*base.q, -1],
        A=np.array([[1, 0, 0, 0, 0, 0, 1]]),
        row_lower=1,
        upper=[1] * 6 + [np.inf],
        integer=[True] * 6 + [False],
    )
    solution = solve(runaway, weakly(solver), solver)
    assert (solution.status, solution.bound) == ("unbounded", None)


def test_a_missing_solver_is_named_and_still_gives_json(run, samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "qp01conv.solvers.gurobi", raising=False)
    result = run("solve", samples / "example_a.lp", "--solver", "gurobi", "--json", status=1)
    assert "pip install 'qp01conv[gurobi]'" in result.stderr
    assert json.loads(result.stdout)["status"] == "failed"


@pytest.mark.parametrize(
    ("solver", "n", "method"),
    [("cplex", 70, "linear"), ("gurobi", 110, "qcr"), ("xpress", 80, "qcr")],
)
def test_a_size_limit_names_the_flags_that_fit(run, solver, n, method):
    formats.write(generators.qubo(n, 0.9), "in.lp")
    common = "solve", "in.lp", "--solver", solver, "--time-limit", 0.2
    common += "--form", "factored", "--json"
    answer = json.loads(run(*common, "--method", method, status=1).stdout)
    assert answer["status"] == "failed"
    assert answer["objective"] < 0
    flags = answer["message"].split("; use ")[1].split(",")[0].split()
    assert (
        json.loads(run(*common, *flags, "--solve-time-limit", 0.3).stdout)["status"] == "time_limit"
    )


def test_highs_takes_only_the_linear_method(run, samples):
    common = "solve", samples / "example_a.lp", "--solver", "highs"
    assert "Method      linear" in run(*common).stderr
    assert "needs the method linear" in run(*common, "--method", "qcr", status=2).stderr
