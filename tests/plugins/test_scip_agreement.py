"""SCIP with the plugin against enumeration."""

import numpy as np
import pyscipopt
import pytest
from plugin_models import CLASSES, in_scip, optimum, random_model

import qp01conv
from benchmarks import labels, spellings
from qp01conv import generators
from qp01conv.plugins.scip import include_presolver


def check(scip, model, x, expected):
    scip.optimize()
    if expected is None:
        assert scip.getStatus() == "infeasible"
        return
    assert scip.getStatus() == "optimal"
    assert scip.getObjVal() == pytest.approx(expected, abs=1e-4 * (not model.binary.all()) + 1e-9)
    assert scip.checkSol(scip.getBestSol(), original=True)
    point = np.array([scip.getVal(variable) for variable in x])
    assert model.objective(point) == pytest.approx(scip.getObjVal(), abs=1e-8)
    assert all(scip.checkSol(solution, original=True) for solution in scip.getSols())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", CLASSES)
def test_each_class_of_model(kind, seed, deep_tree):
    model = random_model(kind, seed)
    scip, x, _ = in_scip(model, equality=seed in (1, 2))
    summary = include_presolver(scip, **({} if seed < 2 else {"method": "ndqcr"}))
    expected = optimum(model)
    check(scip, model, x, expected)
    assert summary.applied
    assert (expected - summary.bound) * (1 if model.sense == "min" else -1) >= -1e-6


@pytest.mark.parametrize("method", ["qcr", "eigenvalue", "dominance", "linear"])
@pytest.mark.parametrize("form", ["factored", "expanded"])
def test_each_method_and_form(method, form):
    model = random_model("knapsack", 1)
    scip, x, _ = in_scip(model)
    summary = include_presolver(scip, method=method, form=form)
    check(scip, model, x, optimum(model))
    assert summary.method == method


EXTRAS = {
    "sos": (lambda m, x: m.addConsSOS1(x[:5]), lambda x: x[:5].sum() <= 1),
    "xor": (lambda m, x: m.addConsXor(x[2:7], True), lambda x: x[2:7].sum() % 2 == 1),
    "cubic": (lambda m, x: m.addCons(x[0] * x[1] * x[2] >= 1), lambda x: x[:3].all()),
    "exp": (
        lambda m, x: m.addCons(pyscipopt.exp(x[0] + x[1] + x[2]) <= 3),
        lambda x: x[:3].sum() <= 1,
    ),
    "indicator": (
        lambda m, x: m.addConsIndicator(x[1] + x[2] + x[3] <= 0, x[0]),
        lambda x: not (x[0] and x[1:4].any()),
    ),
    "contradiction": (
        lambda m, x: (m.addConsXor(x[:3], True), m.addConsXor(x[:3], False)),
        lambda x: False,
    ),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("extra", EXTRAS)
def test_other_constraints_stay_in_force(extra, seed):
    model, (add, allowed) = random_model("knapsack", seed=1), EXTRAS[extra]
    expected = optimum(model, allowed)
    for with_plugin in (False, True):
        scip, x, _ = in_scip(model)
        add(scip, x)
        if with_plugin:
            summary = include_presolver(scip)
            check(scip, model, x, expected)
            assert summary.applied or "infeasible" in summary.reason
        else:
            scip.optimize()
            found = scip.getObjVal() if scip.getNSols() else None
            assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("side", [7, 7.5, 99])
def test_rows_that_no_point_meets(side):
    model = generators.qubo(14).replace(
        A=np.full((1, 14), 2), row_lower=side, row_upper=side, row_names=None
    )
    scip, x, _ = in_scip(model)
    include_presolver(scip)
    check(scip, model, x, None)


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("method", ["auto", "ndqcr"])
def test_a_bound_on_the_objectives_variable_holds(equality, method):
    model = random_model("free", 2)
    floor = optimum(model) + 10.25
    scip, _, _ = in_scip(model, equality, lb=floor)
    summary = include_presolver(scip, method=method)
    scip.optimize()
    reached = optimum(model, lambda x: model.objective(x) >= floor)
    assert summary.applied
    assert scip.getObjVal() == pytest.approx(reached if equality else floor)
    assert scip.checkSol(scip.getBestSol(), original=True)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
@pytest.mark.parametrize("seed", range(2))
def test_models_from_files(tmp_path, suffix, seed):
    model = random_model("inequalities", seed)
    qp01conv.write(model, tmp_path / f"model.{suffix}")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / f"model.{suffix}"))
    summary = include_presolver(scip)
    scip.optimize()
    assert summary.applied
    assert scip.getObjVal() == pytest.approx(optimum(model), abs=1e-9)
    assert scip.checkSol(scip.getBestSol(), original=True)


TREES = {
    "qubo": generators.qubo(17, 0.9, seed=1),
    "cut": generators.max_cut(17, 0.9, seed=1),
    "glass": generators.coulomb_glass(17, seed=1),
    "knapsack": generators.quadratic_knapsack(13, 0.9, seed=1),
    "qap": generators.random_qap(4, seed=1),
}


@pytest.mark.parametrize("family", TREES)
def test_the_tree_alone_finds_and_proves_the_optimum(family, deep_tree, monkeypatch):
    # With one round a node and little enumeration, even a small model has a deep tree.
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 1)
    model = TREES[family]
    scip, x, _ = in_scip(model)
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    summary = include_presolver(scip, time_limit=0)
    with labels.weak_bounds():
        check(scip, model, x, optimum(model))
    kind = "doubly nonnegative" if family == "qap" else "semidefinite"
    assert summary.reason.endswith(f"each node gets a {kind} bound")
    assert scip.getNLPs() == 0


@pytest.mark.parametrize("seed", [9, 10, 22])
def test_scip_hosts_branches_with_many_children(seed):
    case = labels.draw(seed)
    scip, x, _ = in_scip(case.model)
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    include_presolver(scip, break_symmetry=True)
    with labels.weak_bounds():
        check(scip, case.model, x, case.optimum)
    assert scip.getNNodes() > 3
    assert scip.getNLPs() == 0


@pytest.mark.parametrize("method", ["auto", "ndqcr"])
def test_symmetry_is_broken_on_request(method):
    model = generators.grey_pattern(4, 5)
    scip, x, _ = in_scip(model)
    include_presolver(scip, method=method, break_symmetry=True, time_limit=0)
    check(scip, model, x, optimum(model))


def test_symmetry_is_kept_beside_an_unread_constraint():
    model = generators.grey_pattern(3, 2)
    scip, x, _ = in_scip(model)
    for variable in x[:7]:
        scip.addCons(pyscipopt.exp(variable) <= 2)
    summary = include_presolver(scip, break_symmetry=True)
    check(scip, model, x, optimum(model, lambda x: not x[:7].any()))
    assert "symmetry is kept" in summary.reason


@pytest.mark.parametrize(
    "seed",
    [9141, 12063],
    ids=["an indicator's row needs its tolerance", "only indicators bound the objective"],
)
def test_traps_with_indicators(seed):
    assert spellings.compare(seed, ("plugin",)) == [("plugin", "optimal", None)]
