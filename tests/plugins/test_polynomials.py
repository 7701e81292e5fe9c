"""Polynomials in binaries from each host: answers by enumeration, and refusals by name."""

import itertools
import math
from dataclasses import replace

import dimod
import gurobipy
import pyomo.environ as pyo
import pyscipopt
import pytest

import qp01conv
import qp01conv.plugins.pyomo
from qp01conv import UnsupportedError, UsageError
from qp01conv.core import polynomial
from qp01conv.planning import settings
from qp01conv.plugins import gurobi
from qp01conv.plugins.dimod import Sampler
from qp01conv.plugins.scip import _presolver, include_presolver

POINTS = list(itertools.product((0, 1), repeat=5))
needs_gurobi_14 = pytest.mark.skipif(
    not hasattr(gurobipy.Model, "addNLConstr"), reason="this Gurobi has no nonlinear rows"
)


def cost(x):
    """It has each operation that a polynomial may use."""
    cube = (x[0] + 2 * x[1] - x[4]) ** 3 / 4
    return cube - 7 * x[1] * x[2] * x[3] * (1 - x[0]) - (x[0] * x[2] * x[4] - x[3]) ** 2 + 1.5


def load(x):
    return -(x[1] * x[2] * x[3]) + x[0] * x[4] ** 3


BEST = min(cost(x) for x in POINTS if load(x) >= 0)
assert min(map(cost, POINTS)) < BEST


@pytest.fixture
def host():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), domain=pyo.Binary)
    model.y = pyo.Var(bounds=(0, 2))
    model.named = pyo.Expression(expr=cost(model.x))
    model.cost = pyo.Objective(expr=model.named)
    model.row = pyo.Constraint(expr=load(model.x) >= 0)
    return model


@pytest.fixture
def model():
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        x = model.addVars(5, vtype="B", name="x")
        model.update()
        if hasattr(model, "addNLConstr"):
            model.setObjective(cost(x))
            model.addConstr(load(x) >= 0, "row")
            model.update()
        yield model


def test_pyomo_counts_fixed_variables_and_their_functions_as_numbers(host, tmp_path):
    host.y.fix(0.5)
    x = host.x
    host.cost.expr = host.named + pyo.exp(host.y) * host.y**-1 * x[0] * x[1] * x[2] * x[4]
    for each in x.values():
        each.value = 0
    files = {"save_model": str(tmp_path / "model.lp"), "warmstart": True}
    results = pyo.SolverFactory("qp01conv").solve(host, **files)
    assert results.problem.upper_bound == pytest.approx(BEST) == pyo.value(host.cost)
    assert results.problem.number_of_variables == 5
    assert qp01conv.solve(files["save_model"]).objective == pytest.approx(BEST)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda x, y: x[0] * x[1] * y, r"row bad has the product .* y is continuous"),
        (lambda x, y: x[0] * pyo.sin(x[1] * x[2]), "in constraint bad, sin is not a polynomial"),
        (lambda x, y: x[0] / (1 + x[1]), "in constraint bad, a variable in a divisor"),
        (lambda x, y: 2 ** x[0], "in constraint bad, a variable in an exponent"),
        (lambda x, y: (1 + x[0]) ** 0.5, "in constraint bad, .* exponent 0.5"),
        (lambda x, y: (x[0] + x[1]) ** 10**9, "in constraint bad, .* past the limit"),
    ],
)
def test_pyomo_refuses_the_rest_by_name(host, body, words):
    host.bad = pyo.Constraint(expr=body(host.x, host.y) <= 1)
    with pytest.raises(UnsupportedError, match=words):
        pyo.SolverFactory("qp01conv").solve(host)


def test_pyomo_refuses_a_product_that_is_too_long(host):
    host.many = pyo.Var(range(1001), domain=pyo.Binary)
    host.cost.expr = math.prod(host.many.values())
    with pytest.raises(UnsupportedError, match="objective cost, a product has 1,001 factors"):
        pyo.SolverFactory("qp01conv").solve(host)


def test_the_transformation_leaves_other_constraints_in_force(host):
    x = host.x
    host.unread = pyo.Constraint(expr=pyo.exp(x[4] * host.y) + x[4] <= 1.5)  # so x[4] is 0
    host.mixed = pyo.Constraint(expr=x[0] * x[1] * host.y <= 5)
    pyo.TransformationFactory("qp01conv.ndqcr").apply_to(host)
    assert host.unread.active and host.mixed.active and not host.row.active
    pyo.SolverFactory("scip_direct").solve(host)
    best = min(cost(x) for x in POINTS if load(x) >= 0 and not x[4])
    assert pyo.value(host.cost) == pytest.approx(best, abs=1e-5)


@needs_gurobi_14
def test_gurobipy_adds_the_nonlinear_objective_to_the_rest(model):
    x = model.getVars()
    model.setObjective(3 * x[0] * x[3] - 2 * x[2] + 4)
    model.setNLObj(cost(x))
    either = model.addVar(vtype="B", ub=0, name="either")
    model.addGenConstrAnd(either, [x[2], x[4]])
    allowed = [x for x in POINTS if load(x) >= 0 and not (x[2] and x[4])]
    best = min(cost(x) + 3 * x[0] * x[3] - 2 * x[2] + 4 for x in allowed)
    found = gurobi.solve(model)
    assert found.objective == pytest.approx(best)
    assert list(found.values) == [each.VarName for each in model.getVars()]

    before = str(model.getObjective()), model.getAttr("Obj"), model.NumVars, model.NumConstrs
    change = gurobi.reformulate(model)
    assert isinstance(model.getObjective(), gurobipy.LinExpr | gurobipy.QuadExpr)
    model.optimize()
    assert change.bound <= best == pytest.approx(model.ObjVal, abs=1e-4)
    change.undo()
    assert before == (
        str(model.getObjective()),
        model.getAttr("Obj"),
        model.NumVars,
        model.NumConstrs,
    )


@needs_gurobi_14
def test_a_conflict_beside_an_indicator_names_no_helpers_rows(model):
    x = model.getVars()
    model.addGenConstrIndicator(x[3], 1, x[4] <= 0)
    model.addConstr(x[0] * x[1] * x[2] + 1 == 2, "all")
    model.addConstr(x[0] + x[1] <= 1, "one")
    assert sorted(gurobi.solve(model).conflict) == ["all", "one"]


@needs_gurobi_14
def test_a_polynomial_row_may_be_editable(model):
    (row,) = model.getNLConstrs()
    gurobi.reformulate(model, editable=["row"])
    model.remove(row)
    model.optimize()
    assert model.ObjVal == pytest.approx(min(map(cost, POINTS)), abs=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_gurobipy_reads_a_long_sum_in_a_general_constraint(model):
    x = model.getVars()
    total = model.addVar(lb=-math.inf)
    model.addGenConstrNL(total, gurobipy.quicksum(x[0] * x[1] * x[k % 3 + 2] for k in range(3000)))
    model.setObjective(total - 2500 * x[2], gurobipy.GRB.MAXIMIZE)
    assert gurobi.solve(model, solver="scip").objective == 2000


@needs_gurobi_14
def test_gurobipy_names_what_it_refuses(model, monkeypatch):
    x = model.getVars()
    bad = model.addConstr(x[0] * x[1] * model.addVar(vtype="I", name="k") <= 1, "bad")
    with pytest.raises(UnsupportedError, match=r"row bad .* k is a general integer"):
        gurobi.solve(model)
    model.remove(bad)
    monkeypatch.setattr(polynomial, "MAX_EXPANDED_FACTORS", 100)
    model.addConstr(gurobipy.quicksum(x) ** 5 <= 1, "wide")
    with pytest.raises(UnsupportedError, match=r"constraint wide, .* the limit"):
        gurobi.solve(model)


def test_dimods_conventions():
    biases = {"a": 0.5, ("b", 1): -1, "unused": 0}
    couplings = {("a", ("b", 1), 3): 2, ("a", 3, 4, ("b", 1)): -1.25, (3, 4): 0.75}
    spins = dimod.BinaryPolynomial.from_hising(biases, couplings)
    exact = dimod.ExactPolySolver().sample_poly(spins)
    assert isinstance(Sampler(), dimod.PolySampler)
    found = Sampler().sample_hising(biases, couplings, num_reads=6)
    assert found.vartype is dimod.SPIN and set(found.variables) == spins.variables
    assert list(found.record.energy) == sorted(exact.record.energy)[:6]
    dimod.testing.assert_sampleset_energies(found, spins)

    hubo = {("a", "b", "c"): -3, ("a",): 1, ("b", "c", "d"): 2, (): 4}
    found = Sampler().sample_hubo(hubo, initial_states=dict.fromkeys("abcd", 1))
    assert found.first.sample == {"a": 1, "b": 1, "c": 1, "d": 0}
    assert (found.first.energy, found.info["bound"], found.info["status"]) == (2, 2, "optimal")
    assert dimod.PolyScaleComposite(Sampler()).sample_hubo(hubo).first.energy == pytest.approx(2)
    assert Sampler().sample_hubo({(): 4}).first.energy == 4


def test_dimod_refusals():
    with pytest.raises(UnsupportedError, match=r"up to 60 spins .* the limit"):
        Sampler().sample_hising({}, {tuple(range(60)): 1})
    with pytest.raises(UnsupportedError, match="1,001 factors"):
        Sampler().sample_hubo({tuple(range(1001)): 1})
    with pytest.raises(UsageError, match="not finite"):
        Sampler().sample_hubo({(1, 2, 3): math.nan})
    with pytest.raises(UsageError, match="sample_poly a polynomial"):
        Sampler().sample(dimod.BinaryPolynomial({(1, 2, 3): 1}, "SPIN"))


OPB = """* #variable= 6 #constraint= 3
min: +2 x1 ~x2 x3 -3 x2 x3 x4 +1 ~x1 -2 x4 -4 ~x1 ~x2 ~x3 ~x5 ~x6 -2 x5 x6 -3 x1 x4 x6 ;
+1 x1 x4 +2 ~x3 +1 x2 >= 1 ;
+1 ~x1 +1 x2 +1 x5 >= 1 ;
+1 x1 x2 ~x4 +1 x3 +1 x4 x5 x6 = 1 ;
"""


def from_opb(text, folder, suffix="opb"):
    (folder / f"m.{suffix}").write_text(text)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("misc/usesymmetry", 0)  # with pseudo-Boolean rows, it can crash SCIP 10 alone
    scip.readProblem(str(folder / f"m.{suffix}"))
    return scip


def add_cubic_row(scip):
    x = {each.name: each for each in scip.getVars()}
    scip.addCons(x["x2"] * x["x3"] * x["x6"] + x["x4"] <= x["x1"])


def add_unread_row(scip):
    x = {each.name: each for each in scip.getVars()}
    scip.addCons(pyscipopt.exp(x["x4"] + x["x3"]) <= 3)


def fix_a_resultant(scip):
    scip.chgVarLb(next(x for x in scip.getVars() if x.getObj() == 2), 1)


@pytest.mark.parametrize("change", [None, add_cubic_row, add_unread_row, fix_a_resultant])
@pytest.mark.parametrize("method", ["auto", "ndqcr"])
def test_the_plugin_puts_products_in_place_of_resultants(change, method, tmp_path, monkeypatch):
    readings, read = [], _presolver.read
    monkeypatch.setattr(_presolver, "read", lambda s: readings.append(read(s)) or readings[-1])
    alone, hosted = from_opb(OPB, tmp_path), from_opb(OPB, tmp_path)
    summary = include_presolver(hosted, method=method)
    for scip in alone, hosted:
        if change:
            change(scip)
        scip.optimize()
    assert summary.applied, summary.reason
    assert readings[0].is_complete == (change is not add_unread_row)
    assert len(readings[0].variables) == 6 + (change is fix_a_resultant)
    assert hosted.getObjVal() == pytest.approx(alone.getObjVal(), abs=1e-9)
    assert hosted.checkSol(hosted.getBestSol(), original=True)


def test_scip_gets_a_point_if_its_time_runs_out_in_our_presolve(monkeypatch):
    seconds = itertools.chain([100.0], itertools.repeat(0.0))
    monkeypatch.setattr(_presolver._Presolver, "_seconds_left", lambda _: next(seconds))
    monkeypatch.setattr(settings, "SECONDS_AFTER_A_STOP", math.inf)
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [scip.addVar(vtype="B") for _ in range(5)]
    height = scip.addVar(lb=None, obj=1)
    scip.addCons(height >= cost(x))
    scip.setParam("limits/solutions", 1)
    summary = include_presolver(scip)
    scip.optimize()
    assert not summary.applied and summary.reason == "SCIP's time limit has passed"
    assert scip.getNNodes() == 0 and scip.getObjVal() == pytest.approx(min(map(cost, POINTS)))


@pytest.mark.parametrize("sign", [1, -1])
def test_scip_goes_on_from_the_bound_of_an_unfinished_search(sign, monkeypatch):
    carry_out = _presolver.carry_out

    def unfinished(run):
        answer = carry_out(run)
        return replace(answer, status="time_limit", bound=answer.objective - sign * 0.75)

    monkeypatch.setattr(_presolver, "carry_out", unfinished)
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [scip.addVar(vtype="B") for _ in range(12)]
    energy = scip.addVar(lb=None)
    spins = [2 * each - 1 for each in x]
    triples = list(itertools.combinations(spins, 3))[::5]
    scip.addCons(energy >= sum((-1) ** k * math.prod(each) for k, each in enumerate(triples)))
    scip.setObjective(sign * 3 * energy + 100, "minimize" if sign == 1 else "maximize")
    scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParam("limits/nodes", 1)
    summary = include_presolver(scip)
    scip.optimize()
    assert summary.applied and "SCIP goes on" in summary.reason
    assert scip.getObjVal() - sign * 0.75 == pytest.approx(summary.bound)
    assert scip.getDualbound() == pytest.approx(summary.bound)


def test_the_plugin_does_not_take_a_soft_constraint_as_hard(tmp_path):
    text = (
        "* #variable= 3 #constraint= 2\nsoft: ;\n[2] +1 x1 x2 x3 >= 1 ;\n[3] +1 ~x1 x2 x3 >= 1 ;\n"
    )
    scip = from_opb(text, tmp_path, "wbo")
    include_presolver(scip)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(2)


def test_the_plugin_steps_aside_from_a_product_with_a_continuous_factor():
    scip = pyscipopt.Model()
    scip.hideOutput()
    a, b = (scip.addVar(vtype="B", obj=1) for _ in range(2))
    scip.addCons(scip.addVar(lb=None, obj=1) >= -a * b * scip.addVar(ub=5), "cubic")
    summary = include_presolver(scip)
    scip.optimize()
    assert not summary.applied and "constraint cubic is not understood" in summary.reason
    assert scip.getObjVal() == pytest.approx(-3)
