import itertools
import json
from pathlib import Path

import dimod
import numpy as np
import pytest

import qp01conv
from benchmarks.penalty_models import Qubo, check_file, check_step, corners, costs, draw, slack_bits
from qp01conv import generators
from qp01conv.core.conditions import Sos
from qp01conv.errors import CheckError
from qp01conv.options import Options
from qp01conv.presolve.penalties.step import Penalties

REDUCE = Options(reduce=True)


def with_products(n, low, high, density=0.5):
    qubo, rng = Qubo(n), np.random.default_rng(n)
    for i, j in itertools.combinations(range(n), 2):
        if rng.random() < density:
            qubo.add(int(rng.integers(low, high)), i, j)
    return qubo


def rows_of(model):
    """Each as its coefficients by name, without the added variables, and its sides."""
    step = Penalties.find(model, REDUCE)
    after, rows = step.after, []
    for a, low, high in zip(after.A.toarray(), after.row_lower, after.row_upper, strict=True):
        terms = {after.variable_names[i]: a[i] for i in np.flatnonzero(a[: len(step.kept)])}
        rows.append((terms, low, high))
    return rows


def named(columns, coefficients=None):
    coefficients = [1] * len(columns) if coefficients is None else coefficients
    return {f"x{i + 1}": a for i, a in zip(columns, coefficients, strict=True)}


def knapsack(weight):
    """Four items weigh 11 and are worth 60; within the limit of 10, the best are worth 50."""
    qubo = Qubo(5)
    for i, value in enumerate([10, 14, 16, 20, 3]):
        qubo.add(-value, i)
    qubo.with_slack(weight, range(5), [1, 2, 3, 5, 7], 10, slack_bits(10))
    return qubo.model()


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_the_optimum_stays_and_the_proof_holds(first):
    steps = [check_step(draw(np.random.default_rng(seed))) for seed in range(first, first + 10)]
    assert any(step and len(step.rows) for step in steps)


@pytest.mark.parametrize("scale", [1, -1, 1e-7, np.pi, -1e6 / 3])
def test_a_count_is_found_at_any_scale_and_in_either_sense(scale):
    qubo = with_products(20, -9, 0)
    qubo.count(1000, range(20), 6)
    model = qubo.model()
    model = qp01conv.Model(scale * model.Q, scale * model.q, sense="min" if scale > 0 else "max")
    assert rows_of(model) == [(named(range(20)), 6, 6)]


@pytest.mark.parametrize("digits", [6, 12, 17])
def test_what_rounding_leaves_of_a_penalty_makes_no_conflicts(digits):
    qubo = with_products(20, 1, 99)
    qubo.with_slack(-2000, range(20), range(3, 23), 100, slack_bits(100))
    for variables, value in qubo.terms.items():
        qubo.terms[variables] = float(f"{value / 7:.{digits}g}")
    step = Penalties.find(qubo.model().replace(sense="max"), REDUCE)
    assert len(step.split.squares) == len(step.rows) == 1


def test_a_tour_needs_only_a_penalty_above_its_longest_leg():
    cells, qubo = np.arange(36).reshape(6, 6), Qubo(36)
    for (i, j), t in itertools.product(itertools.permutations(range(6), 2), range(6)):
        qubo.add(50 + (i * j) % 7, cells[i, t], cells[j, (t + 1) % 6])
    for line in (*cells, *cells.T):
        qubo.count(60, line)
    step = Penalties.find(qubo.model(), REDUCE)
    assert (step.after.num_variables, step.after.num_rows) == (36, 12)
    assert "assignment" in [claim["argument"] for claim in step.proof]


def test_crossing_rows_with_different_weights_get_consistent_sides():
    cells, qubo = np.arange(36).reshape(12, 3), with_products(36, 1, 5, 0.1)
    for line in cells:
        qubo.count(5000, line)
    for line in cells.T:
        qubo.count(700, line, 4)
    wanted = [(named(line), 1, 1) for line in cells] + [(named(line), 4, 4) for line in cells.T]
    rows = rows_of(qubo.model())
    assert len(rows) == len(wanted) and all(row in rows for row in wanted)


def test_a_budget_and_a_count_on_the_same_variables_are_told_apart():
    qubo, a = with_products(16, -9, 9), np.random.default_rng(0).integers(1, 20, 16)
    qubo.equation(2000, range(16), a, a[:5].sum())
    qubo.count(30_000, range(16), 5)
    budget = named(range(16), a), a[:5].sum(), a[:5].sum()
    assert rows_of(qubo.model()) == [budget, (named(range(16)), 5, 5)]


def test_the_constraints_of_a_dimod_model_come_back():
    x, cqm = list(dimod.Binaries([f"x{i + 1}" for i in range(12)])), dimod.CQM()
    sizes, products = [3, 5, 2, 7, 4, 6, 3, 8, 5, 2, 9, 4], itertools.combinations(range(12), 2)
    cqm.set_objective(sum(np.sin(i + 7 * j) * x[i] * x[j] for i, j in products))
    cqm.add_constraint(sum(size * item for size, item in zip(sizes, x, strict=True)) <= 25)
    cqm.add_constraint(sum(x[:7]) >= 2)
    cqm.add_constraint(sum(x[6:]) == 3)
    terms, offset = dimod.cqm_to_bqm(cqm, 500.0)[0].to_qubo()
    rows = rows_of(qp01conv.Model(terms, constant=offset))
    assert len(rows) == 3 and (named(range(12), sizes), -np.inf, 25) in rows
    assert (named(range(6, 12)), 3, 3) in rows
    assert (named(range(7), [-1] * 7), -np.inf, -2) in rows or (named(range(7)), 2, np.inf) in rows


def test_a_strong_penalty_gives_the_optimum_within_its_row(recwarn):
    assert qp01conv.solve(knapsack(1000)).objective == -50
    assert not [w for w in recwarn if w.category is qp01conv.ModelWarning]


def test_a_weak_penalty_gives_the_optimum_that_breaks_its_row_and_says_so():
    with pytest.warns(qp01conv.ModelWarning, match=r"x1 \+ 2 x2 .* is 11 and should be at most 10"):
        answer = qp01conv.solve(knapsack(4))
    assert (answer.status, answer.objective) == ("optimal", -56)


def test_the_constant_tells_the_side_of_a_count_that_costs_outweigh():
    qubo = Qubo(6)
    for i in range(6):
        qubo.add(-12 - i, i)
    qubo.count(10, range(6), 2)
    with pytest.warns(qp01conv.ModelWarning, match="is 3 and should be 2"):
        assert qp01conv.solve(qubo.model()).objective == -38


def test_a_start_that_breaks_a_row_is_not_taken_for_a_bargain():
    model = knapsack(1000)
    assert qp01conv.solve(model, start=dict.fromkeys(model.variable_names, 1)).objective == -50


@pytest.mark.filterwarnings("ignore::qp01conv.ModelWarning")
@pytest.mark.parametrize("pull", [1, 5000])
def test_a_variable_that_is_no_binary_can_pull_a_row_open(pull):
    model = knapsack(1000)
    Q = np.pad(model.Q.toarray(), (0, 1))
    Q[4, -1] = -pull * 4
    upper, integer = np.r_[np.ones(9), 3], np.arange(10) < 9
    mixed = qp01conv.Model(
        Q, np.r_[model.q, 0], constant=model.constant, upper=upper, integer=integer
    )
    best = costs(mixed, np.c_[corners(9), np.full(512, 3)]).min()
    assert qp01conv.solve(mixed).objective == pytest.approx(float(best))


@pytest.mark.filterwarnings("ignore::qp01conv.ModelWarning")
def test_a_condition_can_keep_a_row_from_being_met():
    qubo = with_products(6, 1, 4, 1)
    qubo.count(1000, range(6), 3)
    model = qubo.model()
    one = Sos("one", model.variable_names, 1, tuple(range(1, 7)))
    assert qp01conv.solve(model.replace(conditions=[one])).objective == 4000


def test_the_bits_of_an_integer_are_in_no_penalty():
    Q = np.triu(np.full((5, 5), 400.0), 1)
    Q[:4, 4] = [400, -400, 0, 0]
    check_file(qp01conv.Model(Q, [-199, -198, -197, -196, 200], upper=[1, 1, 1, 1, 3]))


def test_models_without_penalties_are_left_alone():
    independent_set = with_products(40, 2, 3, 0.15)
    for i in range(40):
        independent_set.add(-1, i)
    models = [generators.max_cut(30, density) for density in (0.1, 0.5)]
    for model in (*models, with_products(30, -99, 99).model(), independent_set.model()):
        assert Penalties.find(model, REDUCE) is None
    assert Penalties.find(knapsack(1000), Options()) is None


@pytest.mark.parametrize(("weight", "best"), [(1000, -50), (4, -56)])
def test_a_reduced_file_verifies_and_its_solution_comes_back(run, weight, best):
    model = knapsack(weight)
    qp01conv.write(model, "in.mps")
    said = run("convert", "in.mps", "-o", "out.lp", "--report", "r.json", "--reduce").stderr
    assert "4 slack bits removed" in said
    assert "Penalties" in run("verify", "in.mps", "out.lp", "--report", "r.json").stdout
    values = qp01conv.solve(qp01conv.read("out.lp"), solver="cplex", method="none").values
    Path("out.sol").write_text("".join(f"{name} {x}\n" for name, x in values.items()))
    answer = run("postsolve", "in.mps", "out.sol", "--report", "r.json", "--json").stdout
    assert list(json.loads(answer)["values"]) == list(model.variable_names)
    assert json.loads(answer)["objective"] == best


@pytest.mark.parametrize("damage", [{"squares": 3}, {"slack": ["y"]}, {"units": ["y"]}])
def test_a_damaged_record_is_refused(damage):
    model = knapsack(1000)
    with pytest.raises(CheckError, match="damaged"):
        Penalties.replay(model, Penalties.find(model, REDUCE).record() | damage)
