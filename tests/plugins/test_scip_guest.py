"""The answer with the plugin is the answer without it."""

import os
import signal
import subprocess
import sys

import numpy as np
import pyscipopt
import pytest
from plugin_models import in_scip, optimum
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, quicksum

from qp01conv import Model, generators
from qp01conv.plugins.scip import include_presolver
from qp01conv.sdp.engine import Engine

QUBO = generators.qubo(12, 1.0, 3)


@pytest.fixture(autouse=True)
def weak_bounds(monkeypatch):
    monkeypatch.setattr("qp01conv.search.enumeration.MOST_ENUMERATED", 4)
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 1)


def solved(scip, **options):
    summary = include_presolver(scip, **options)
    scip.optimize()
    assert scip.getStatus() == "optimal"
    return summary


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("scale", [1e9, 1e12])
def test_large_coefficients(scale, equality):
    model = Model(np.random.default_rng(5).normal(size=(11, 11)) * scale)
    scip, _, _ = in_scip(model, equality)
    assert solved(scip).applied
    assert scip.getObjVal() == pytest.approx(optimum(model), rel=1e-12)


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_an_objective_that_scip_scales(sense, deep_tree):
    model = generators.qubo(16, 1.0).replace(constant=5000)
    scip, _, z = in_scip(model)
    scip.chgVarType(z, "M")
    sign = 1 if sense == "minimize" else -1
    scip.setObjective(sign * (10 * z + 7), sense)
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParam("limits/nodes", 1)
    include_presolver(scip, time_limit=0)
    scip.optimize()
    best = 10 * optimum(model) + 7
    assert best / 2 < sign * scip.getDualbound() <= best
    scip.setParam("limits/nodes", -1)
    scip.optimize()
    assert sign * scip.getObjVal() == pytest.approx(best)


@pytest.mark.parametrize("method", ["auto", "ndqcr"])
def test_a_budget_of_ten_million_is_kept(method):
    prices = np.array([2, 3, 5, 4, 1, 5, 2]) * 10**6 + [1, 0, 2, 1, 1, 0, 2]
    model = Model(np.outer(prices, prices) // 10**12, sense="max", A=[prices], row_upper=10**7)
    scip, _, _ = in_scip(model)
    solved(scip, method=method)
    assert scip.getObjVal() == pytest.approx(optimum(model))


@pytest.mark.parametrize("name", ["c0", "c1"])
def test_a_constraint_inside_a_disjunction_is_not_a_row(name):
    scip, x, _ = in_scip(QUBO)
    scip.addCons(x[0] * x[1] <= 1)
    scip.addConsDisjunction([x[0] >= 0, quicksum(x[0] * v for v in x) >= 99], name=name)
    assert solved(scip).applied
    assert scip.getObjVal() == pytest.approx(optimum(QUBO))


class AtMostTwo(pyscipopt.Conshdlr):
    def __init__(self, x):
        self.x = x

    def holds(self, solution):
        return sum(self.model.getSolVal(solution, v) for v in self.x) < 2.5

    def conscheck(self, constraints, solution, *_):
        return {"result": SCIP_RESULT.FEASIBLE if self.holds(solution) else SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, *_):
        if self.holds(None):
            return {"result": SCIP_RESULT.FEASIBLE}
        self.model.addCons(quicksum(self.x) <= 2)
        return {"result": SCIP_RESULT.CONSADDED}

    def conslock(self, constraint, kind, positive, negative):
        for v in self.x:
            self.model.addVarLocksType(self.model.getTransformedVar(v), kind, negative, positive)


def test_a_lazy_handler_is_honoured():
    scip, x, _ = in_scip(QUBO)
    scip.includeConshdlr(AtMostTwo(x), "two", "", 0, -1, -1, needscons=False)
    assert "symmetry is kept" in solved(scip, break_symmetry=True).reason
    assert scip.getObjVal() == pytest.approx(optimum(QUBO, lambda x: x.sum() <= 2))


class NoColumns(pyscipopt.Pricer):
    def pricerredcost(self):
        return {"result": SCIP_RESULT.SUCCESS}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m, x: m.includePricer(NoColumns(), "columns", ""), "the pricer columns"),
        (lambda m, x: m.addCons(x[0] <= 1, "open", modifiable=True), "open is modifiable"),
        (lambda m, x: m.setParam("numerics/feastol", 1e-4), "numerics/feastol"),
    ],
)
def test_it_steps_aside_where_it_does_not_see_the_whole_problem(change, reason):
    scip, x, _ = in_scip(QUBO)
    change(scip, x)
    summary = solved(scip)
    assert (summary.applied, reason in summary.reason) == (False, True)
    assert scip.getObjVal() == pytest.approx(optimum(QUBO), abs=0.1)


def test_no_copy_can_inherit_a_switched_off_lp():
    scip, _, _ = in_scip(generators.qubo(16, 1.0))
    seen = []
    events = [SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.BESTSOLFOUND]
    scip.attachEventHandlerCallback(lambda m, _: seen.append(m.getParam("lp/solvefreq")), events)
    solved(scip, time_limit=0)
    assert (scip.getNLPs(), set(seen), scip.getParam("lp/solvefreq")) == (0, {1}, 1)


def test_a_concurrent_solve():
    scip, _, _ = in_scip(QUBO)
    scip.setParams({"parallel/minnthreads": 2, "parallel/maxnthreads": 2})
    include_presolver(scip, time_limit=0)
    scip.solveConcurrent()
    assert (scip.getStatus(), scip.getObjVal()) == ("optimal", pytest.approx(optimum(QUBO)))


@pytest.mark.parametrize("method", ["auto", "ndqcr"])
def test_ctrl_c_is_heard_during_the_search_for_multipliers(method, monkeypatch):
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 3000)
    goals, solve = [], Engine.solve

    def pressing(engine, cuts, families, goal):
        if not goals:
            os.kill(os.getpid(), signal.SIGINT)
        goals.append(goal.interrupted())
        return solve(engine, cuts, families, goal)

    monkeypatch.setattr(Engine, "solve", pressing)
    scip, _, _ = in_scip(generators.qubo(40, 1.0))
    include_presolver(scip, method=method)
    scip.optimize()
    assert (scip.getStatus(), set(goals)) == ("userinterrupt", {True})


def test_a_model_that_outlives_its_modules_exits_cleanly():
    script = """
import sys, pyscipopt
from qp01conv.plugins.scip import include_presolver
sys.displayhook = lambda value: model
model = pyscipopt.Model()
x, y, z = model.addVar(vtype="B"), model.addVar(vtype="B"), model.addVar(lb=None, obj=1)
model.addCons(z >= 3 * x * y - x - 2 * y)
include_presolver(model)
model.optimize()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, b"")
