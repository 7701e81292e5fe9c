"""A gurobipy model means here what it means in Gurobi, directly and through Gurobi's files."""

import gurobipy
import numpy as np
import pytest
from gurobipy import GRB

import qp01conv
from qp01conv import ModelWarning, UnsupportedError
from qp01conv.plugins import gurobi

pytestmark = pytest.mark.filterwarnings("error::qp01conv.ModelWarning")


@pytest.fixture
def model():
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as made:
        yield made


@pytest.fixture
def x(model):
    """The cost is -4 at (0, 1, 1), and next best -2 at (1, 0, 0)."""
    x = model.addVars(3, vtype="B", name="x")
    model.setObjective(3 * x[0] * x[1] - 4 * x[1] * x[2] - 2 * x[0])
    return x


@pytest.fixture
def passed(monkeypatch):
    """The options that reach the core."""
    seen, solve = {}, qp01conv.solve

    def record(model, solver, **options):
        seen.clear()
        seen.update(options)
        return solve(model, solver=solver, **options)

    monkeypatch.setattr(qp01conv, "solve", record)
    return seen


def by_gurobi(model):
    with model.copy() as copy:
        copy.Params.MIPGap = 0
        copy.optimize()
        if copy.Status == GRB.OPTIMAL:
            return "optimal", pytest.approx(copy.ObjVal, abs=1e-4)
        return "infeasible", None


def through_files(model, folder):
    for name in ("a.lp", "a.mps"):
        model.write(str(folder / name))
        yield folder / name


@pytest.mark.parametrize("seed", range(2))
def test_general_constraints_agree_with_gurobi(model, tmp_path, seed):
    rng = np.random.default_rng(seed)
    x = list(model.addVars(4, 1, vtype="B", name="x").values())
    bits, numbers = list(x), [model.addVar(-2, 3, vtype=rng.choice(["C", "I"])), *x]
    for width in (2, 4):
        numbers.append(model.addVar(-GRB.INFINITY))
        terms = [x[0], x[1], x[2], numbers[0]][:width]
        model.addConstr(numbers[-1] == gurobipy.LinExpr(rng.integers(-4, 5, width) / 2, terms))
    for kind in rng.permutation(["And", "Or", "Abs", "Min", "Max"]):
        pool, add = (
            bits if kind in ("And", "Or") else numbers,
            getattr(model, f"addGenConstr{kind}"),
        )
        operands = [pool[i] for i in rng.choice(len(pool), rng.integers(1, 4), replace=False)]
        pool.append(model.addVar(0 if pool is bits else -GRB.INFINITY))
        constant = [rng.normal()] if kind in ("Min", "Max") and rng.random() < 0.5 else []
        add(pool[-1], numbers[rng.choice([0, 5, 6])] if kind == "Abs" else operands, *constant)
    model.update()
    variables = model.getVars()
    cost = gurobipy.LinExpr(rng.integers(-5, 6, len(variables)), variables)
    model.setObjective(cost + 3 * x[0] * x[3] - 2 * x[1] * x[2], int(rng.choice([-1, 1])))
    model.update()
    found, expected = gurobi.solve(model), by_gurobi(model)
    assert (found.status, found.objective) == expected
    assert list(found.values) == [v.VarName for v in variables]
    for path in through_files(model, tmp_path):
        found = qp01conv.solve(path)
        assert (found.status, found.objective) == expected


@pytest.mark.parametrize(
    ("kind", "bounds"),
    [
        *(("B", bounds) for bounds in ((2, 3), (-3, -0.5), (0.3, 0.7), (-1, 5))),
        ("I", (5e-6, 0.999995)),
        ("S", (5, 3)),
        ("S", (-3, -0.5)),
        ("N", (0.3, 0.7)),
    ],
)
def test_bounds_mean_what_they_mean_in_gurobi(model, kind, bounds):
    y = model.addVar(*bounds, vtype=kind)
    for sense in (GRB.MINIMIZE, GRB.MAXIMIZE):
        model.setObjective(y, sense)
        found = gurobi.solve(model)
        assert (found.status, found.objective) == by_gurobi(model)


def test_an_indicators_variable_is_binary(model):
    switch, y = model.addVar(obj=-3), model.addVar(ub=5, obj=-1)
    model.addGenConstrIndicator(switch, True, y <= 4)
    assert (gurobi.solve(model).objective, by_gurobi(model)) == (-7, ("optimal", -7))


@pytest.mark.parametrize("level", [1, 2, 3])
def test_lazy_rows_hold(model, x, tmp_path, level):
    model.addConstr(x[1] + x[2] <= 1).Lazy = level
    assert gurobi.solve(model).objective == -2
    assert [qp01conv.solve(path).objective for path in through_files(model, tmp_path)] == [-2, -2]


def test_user_cuts_hold_with_a_warning(model, x, tmp_path):
    model.addConstr(x[1] + x[2] <= 1).Lazy = -1
    with pytest.warns(ModelWarning, match="user cuts"):
        assert gurobi.solve(model).objective == -2
    for path in through_files(model, tmp_path):
        with pytest.warns(ModelWarning, match="user cuts"):
            assert qp01conv.solve(path).objective == -2


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda m, x, y: m.addConstr(y == gurobipy.nlfunc.exp(x)), "nonlinear"),
        (lambda m, x, y: m.addConstr(gurobipy.nlfunc.exp(x) <= 2), "nonlinear constraint"),
        (lambda m, x, y: m.setObjective(gurobipy.nlfunc.exp(x)), "nonlinear.* objective"),
        (lambda m, x, y: m.addGenConstrNorm(y, [x], 0), "NORM"),
        (lambda m, x, y: m.setAttr("NumScenarios", 2), "scenarios"),
        (lambda m, x, y: [m.setObjectiveN(v, k) for k, v in enumerate((x, y))], "multiple obj"),
    ],
)
def test_the_rest_is_refused_by_name(model, tmp_path, change, name):
    if "nonlinear" in name and not hasattr(model, "addNLConstr"):
        pytest.skip("this Gurobi has no nonlinear rows")
    change(model, model.addVar(vtype="B", obj=1), model.addVar(obj=1))
    with pytest.raises(UnsupportedError, match=name):
        gurobi.solve(model)
    for path in through_files(model, tmp_path):
        with pytest.raises(UnsupportedError, match=name):
            qp01conv.read(path)


def test_the_models_limits_apply_unless_an_option_is_given(model, x, passed):
    gurobi.solve(model)
    assert passed == {}
    model.Params.TimeLimit, model.Params.MIPGap = 100, 0.25
    gurobi.solve(model)
    assert (passed["gap"], 0 < passed["total_time_limit"] < 100) == (0.25, True)
    gurobi.solve(model, gap=0, total_time_limit=500)
    assert (passed["gap"], passed["total_time_limit"] > 100) == (0, True)
    model.Params.Cutoff = 3
    with pytest.warns(ModelWarning, match="ignoring Cutoff"):
        gurobi.solve(model)


@pytest.mark.parametrize(("name", "value"), [("MIPGapAbs", 500), ("MIPGap", 0.5), ("TimeLimit", 0)])
def test_a_limit_ends_the_whole_call(model, name, value):
    x = model.addMVar(80, vtype="B")
    model.setObjective(x @ np.random.default_rng(0).integers(-9, 10, (80, 80)) @ x)
    model.addConstr(x.sum() == 30)
    model.setParam(name, value)
    found = gurobi.solve(model)
    if name == "TimeLimit":
        assert found.status == "time_limit"
    else:
        gap = found.gap if name == "MIPGap" else found.objective - found.bound
        assert (found.status, 0 < gap <= value) == ("feasible", True)


def test_start_attributes_are_a_start(model, x, passed):
    x[0].Start = 1
    assert gurobi.solve(model).objective == -4
    assert passed == {"start": {"x[0]": 1}}
    model.addConstr(x[0] + x[1] <= 1)
    x[1].Start = x[2].Start = 1
    for model.Params.MIPGapAbs in (1e-10, 0.01):
        with pytest.warns(ModelWarning, match="warm start is not used"):
            assert gurobi.solve(model).objective == -4


def test_a_start_is_completed_for_the_added_variables(model, x):
    y, size = model.addVar(-3, 2), model.addVar(obj=-1)
    model.addGenConstrAbs(size, y)
    for y.Start in (-1, 1):
        assert gurobi.solve(model).objective == pytest.approx(-7)
