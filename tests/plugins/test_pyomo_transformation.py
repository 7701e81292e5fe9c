import re
import warnings
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import CLASSES, optimum, random_model

import qp01conv.plugins.pyomo  # noqa: F401
from qp01conv import UnsupportedError, UsageError, generators

ROOT = Path(__file__).resolve().parents[2]
NDQCR = pyo.TransformationFactory("qp01conv.ndqcr")


def in_pyomo(model, carrier=None):
    """The variables sit in an indexed block. A `carrier` is "==" or "<="."""
    host, n = pyo.ConcreteModel(), model.num_variables
    host.part = pyo.Block(range(2))
    for k, part in host.part.items():
        part.x = pyo.Var(
            range(k, n, 2),
            domain=lambda _, i: pyo.Integers if model.integer[i] else pyo.Reals,
            bounds=lambda _, i: (model.lower[i], model.upper[i]),
        )
    x = [host.part[i % 2].x[i] for i in range(n)]

    def expression(matrix, vector):
        matrix = matrix.tocoo()
        terms = zip(matrix.data.tolist(), matrix.row, matrix.col, strict=True)
        linear = sum(value * variable for value, variable in zip(vector.tolist(), x, strict=True))
        return linear + sum(value * x[i] * x[j] for value, i, j in terms)

    host.rows = pyo.ConstraintList()
    for row, vector in enumerate(model.A.toarray()):
        activity = expression(model.quadratic_rows.get(row, model.Q[:0]), vector)
        host.rows.add((model.row_lower[row], activity, model.row_upper[row]))
    value, sign = expression(model.Q, model.q) + model.constant, 1 - 2 * (model.sense == "max")
    if carrier:
        host.z = pyo.Var()
        excess, value = sign * (value - host.z), host.z
        host.holds = pyo.Constraint(expr=excess == 0 if carrier == "==" else excess <= 0)
    host.cost = pyo.Objective(expr=value, sense=sign)
    return host, x


def solved(host, solver="gurobi_direct"):
    assert pyo.check_optimal_termination(pyo.SolverFactory(solver).solve(host))
    return pyo.value(host.cost)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(CLASSES)))
def test_the_users_variables_hold_the_optimum(seed, kind):
    model = random_model(kind, seed)
    host, x = in_pyomo(model)
    NDQCR.apply_to(host)
    assert not host.cost.active
    assert solved(host) == pytest.approx(optimum(model), rel=2e-4)
    assert pyo.value(host.qp01conv.objective) == pytest.approx(pyo.value(host.cost), rel=2e-4)
    assert not model.violation([variable.value for variable in x], 1e-5)


@pytest.mark.parametrize("carrier", ["==", "<="])
@pytest.mark.parametrize(("kind", "seed"), [("knapsack", 0), ("knapsack", 1), ("convex", 2)])
def test_an_objective_held_in_a_variable(kind, seed, carrier):
    model = random_model(kind, seed)
    host, _ = in_pyomo(model, carrier)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        NDQCR.apply_to(host)
    assert any("holds becomes an inequality" in str(w.message) for w in caught) == (carrier == "==")
    assert not host.holds.active
    assert solved(host, "scip_direct") == pytest.approx(optimum(model), rel=2e-4)


def test_the_relaxation_reaches_the_bound():
    host, _ = in_pyomo(generators.coulomb_glass(16))
    NDQCR.apply_to(host)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(host)
    solved(host)
    bound = pyo.value(host.qp01conv.bound)
    assert pyo.value(host.qp01conv.objective) >= bound - 1e-5
    assert bound >= 0.98 * optimum(generators.coulomb_glass(16))


def test_create_using_leaves_the_original_alone():
    model = random_model("equality", 1)
    host, _ = in_pyomo(model)
    host.qp01conv = pyo.Param(initialize=1)
    copy = NDQCR.create_using(host, method="linear")
    assert host.cost.active
    assert len(list(copy.component_objects(pyo.Block))) == 2
    assert solved(copy, "highs") == pytest.approx(optimum(model))


def test_fixed_variables_and_other_constraints_stay_in_force():
    model = random_model("free", 2)
    host, x = in_pyomo(model, "<=")
    x[0].fix(1)
    host.cubic = pyo.Constraint(expr=x[1] * x[2] * x[3] >= 1)
    host.off = pyo.Constraint(expr=x[4] >= 2)
    host.off.deactivate()
    NDQCR.apply_to(host)
    assert solved(host, "scip_direct") == pytest.approx(optimum(model, lambda x: x[:4].all()))


def test_a_variable_that_its_bounds_fix_gets_its_value():
    model = generators.qubo(6, 1.0).replace(lower=np.arange(6) == 2)
    host, x = in_pyomo(model)
    NDQCR.apply_to(host)
    solved(host)
    assert x[2].value == 1


def test_symmetry_is_broken_only_in_a_whole_model():
    model = generators.grey_pattern(3, 3)
    host, _ = in_pyomo(model)
    assert solved(NDQCR.create_using(host, break_symmetry=True)) == pytest.approx(optimum(model))
    host.sos = pyo.SOSConstraint(var=host.part[0].x, sos=1)
    with pytest.raises(UsageError, match="whole model, and sos"):
        NDQCR.apply_to(host, break_symmetry=True)


def test_a_refused_model_is_untouched():
    host, x = in_pyomo(random_model("linear", 0))
    host.cost.expr = pyo.exp(x[0])
    with pytest.raises(UnsupportedError, match="objective cost, exp is not a polynomial"):
        NDQCR.apply_to(host)
    assert host.cost.active
    assert host.component("qp01conv") is None
    host.cost.deactivate()
    with pytest.raises(UsageError, match="0 active objectives"):
        NDQCR.apply_to(host)
    with pytest.raises(UsageError, match="create_instance"):
        NDQCR.apply_to(pyo.AbstractModel())


@pytest.mark.parametrize(("number", "last_line"), [(-2, "88.7252"), (-1, "-80")])
def test_the_examples_in_the_docs(number, last_line, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.findall(r"```python\n(.*?)```", Path("docs/plugins.md").read_text(), re.S)[number], {})
    assert capsys.readouterr().out.split()[-1] == last_line
