"""`save_model`: the file is the host's model, and a proof checks against it."""

import itertools

import cvxpy as cp
import dimod
import gurobipy
import pyomo.environ as pyo
import pytest
from docplex.mp.model import Model as Docplex

import qp01conv
import qp01conv.plugins.cvxpy
import qp01conv.plugins.pyomo
from qp01conv.plugins import docplex, gurobi
from qp01conv.plugins.dimod import Sampler

# A file cannot keep these names, the constant or the range as they are.
NAMES = ["e 1", "x[2]", "st", "naïve"]


def cost(x):
    return 3 * x[0] * x[1] - 4 * x[1] * x[2] - 2 * x[0] + x[2] * x[3] + 7


def by_gurobipy(**options):
    model = gurobipy.Model()
    x = [model.addVar(vtype="B", name=name) for name in NAMES]
    model.setObjective(cost(x))
    x[3].Start = 1
    model.Params.MIPGapAbs = options.pop("absolute_gap", 1e-10)
    values = gurobi.solve(model, solver="scip", **options).values
    return [values[each] for each in x]


def by_gurobipy_to_a_gap(**options):
    return by_gurobipy(absolute_gap=0.01, **options)


def by_docplex(**options):
    model = Docplex()
    x = [model.binary_var(name) for name in NAMES]
    model.minimize(cost(x))
    model.add_range(1, sum(x), 3)
    values = docplex.solve(model, solver="scip", **options).values
    return [values[each] for each in x]


def by_cvxpy(**options):
    x = cp.Variable(4, boolean=True)
    cp.Problem(cp.Minimize(cost(x))).solve(method="qp01conv", start=[1, 0, 0, 0], **options)
    return x.value


def by_pyomo(**options):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(NAMES, domain=pyo.Binary)
    x = list(model.x.values())
    model.cost = pyo.Objective(expr=cost(x))
    model.some = pyo.Constraint(expr=(1, sum(x), 3))
    pyo.SolverFactory("qp01conv").solve(model, **options)
    return [each.value for each in x]


def by_dimod(**options):
    labels = [(name, 0) for name in NAMES]
    spins = cost([*map(dimod.Binary, labels)]).spin
    sample = Sampler().sample(spins, **options).first.sample
    return [(1 + sample[label]) / 2 for label in labels]


BEST = min(map(cost, itertools.product((0, 1), repeat=4)))
HOSTS = [by_gurobipy, by_gurobipy_to_a_gap, by_docplex, by_cvxpy, by_pyomo, by_dimod]


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_a_proof_checks_against_the_saved_model(host, name, run):
    assert cost(host(save_model=name, proof="model.proof")) == BEST
    output = run("verify", name, "--proof", "model.proof").output
    assert f"worth {BEST}" in output and "the point is optimal" in output


@pytest.mark.parametrize("host", HOSTS)
def test_the_saved_model_has_the_same_optimum(host, tmp_path):
    assert cost(host(save_model=tmp_path / "model.lp")) == BEST
    assert qp01conv.solve(tmp_path / "model.lp").objective == BEST


def test_a_wrong_name_is_refused(tmp_path):
    with pytest.raises(qp01conv.UsageError, match="expected a file name"):
        by_cvxpy(save_model=True)
    with pytest.raises(qp01conv.UsageError, match="same file"):
        by_cvxpy(save_model=tmp_path / "a.lp", proof=tmp_path / "a.lp")
