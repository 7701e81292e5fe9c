"""How the plugin behaves as a part of SCIP."""

import pyscipopt
import pytest
from plugin_models import in_scip, optimum, random_model

import qp01conv
from qp01conv import UsageError, generators
from qp01conv.core.polynomial import Expansion
from qp01conv.plugins.scip import _presolver, include_presolver
from qp01conv.plugins.scip._expressions import parse
from qp01conv.plugins.scip._tree import TreeHost
from qp01conv.search.expansion import Expander
from qp01conv.solvers.scip import settings


@pytest.mark.parametrize("method", ["auto", "ndqcr"])
def test_the_root_bound_shows_the_transform(method):
    model, bounds = generators.coulomb_glass(24), []
    for with_plugin in (False, True):
        scip, _, _ = in_scip(model)
        scip.setParams({"limits/nodes": 1, "separating/maxroundsroot": 3})
        scip.setParam("branching/pscost/priority", 1_000_000)
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        summary = include_presolver(scip, method=method) if with_plugin else None
        scip.optimize()
        bounds.append(scip.getDualbound())
    assert bounds[0] < 0.7 * summary.bound
    assert bounds[1] >= summary.bound - 1e-5


def test_presolving_does_not_bring_the_products_back():
    scip, _, _ = in_scip(generators.qubo(14, 1.0))
    summary = include_presolver(scip, method="qcr")
    scip.presolve()
    kinds = [constraint.getConshdlrName() for constraint in scip.getConss()]
    assert "and" not in kinds
    assert kinds.count("nonlinear") >= 10
    assert (summary.method, summary.columns - summary.rows) == ("qcr", 14)
    assert summary.seconds > 0


def linear(scip, x, z):
    scip.delCons(scip.getConss()[-1])
    scip.addCons(z >= x[0] - x[1])


def concave(scip, x, z):
    y = scip.addVar("y", ub=2)
    scip.delCons(scip.getConss()[-1])
    scip.addCons(z >= x[0] * x[1] - y * y)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (linear, "the objective is linear"),
        (concave, "the objective, in y, is not convex"),
        (lambda scip, x, z: scip.addCons(z >= 5 * x[0] - 20), "z is in other constraints"),
        (lambda scip, x, z: scip.addConsSOS1([z, x[0]]), "z is in other constraints"),
        (lambda scip, x, z: scip.chgVarType(z, "I"), "the objective is linear"),
    ],
)
def test_where_it_does_not_apply_it_says_why(change, reason, capfd):
    results = []
    for with_plugin in (False, True):
        scip, x, z = in_scip(random_model("free", 2))
        change(scip, x, z)
        scip.hideOutput(False)
        summary = include_presolver(scip) if with_plugin else None
        scip.optimize()
        results.append((scip.getObjVal(), scip.getNVars(), scip.getNConss()))
    assert results[0] == pytest.approx(results[1])
    assert not summary.applied
    assert reason in summary.reason
    assert f"qp01conv: not applied: {summary.reason}\n" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("model", "applied"),
    [(generators.qubo(100, 0.06), False), (generators.grid_max_cut(7, 7), True)],
)
def test_it_steps_aside_for_a_sparse_model_unless_that_is_a_cut(model, applied):
    scip, _, _ = in_scip(model)
    summary = include_presolver(scip, reduce=False)
    scip.optimize()
    assert (scip.getStatus(), summary.applied) == ("optimal", applied)


def test_the_log_follows_scips_settings(capfd, tmp_path):
    for hidden, level, shown in [(True, 4, False), (False, 0, False), (False, 4, True)]:
        scip, _, _ = in_scip(random_model("free", 0))
        scip.hideOutput(hidden)
        scip.setParam("display/verblevel", level)
        scip.setLogfile(str(tmp_path / "log"))
        include_presolver(scip)
        scip.optimize()
        out, err = capfd.readouterr()
        assert ("qp01conv: ndqcr in" in out, bool(out), err) == (shown, shown, "")
    scip.setLogfile(None)
    assert "qp01conv: ndqcr in" in (tmp_path / "log").read_text()


@pytest.fixture
def root_limits(monkeypatch):
    """The seconds that each root is given."""
    limits, start = [], TreeHost.start

    def watched(host, incumbent, stages, root, variables, seconds, side_attempts):
        limits.append(seconds)
        return start(host, incumbent, stages, root, variables, seconds, side_attempts)

    monkeypatch.setattr(TreeHost, "start", watched)
    return limits


def test_the_search_for_multipliers_gets_a_share_of_the_time_limit(root_limits):
    scip, _, _ = in_scip(generators.qubo(200, 1.0))
    scip.setParams({"limits/time": 0.9, "timing/clocktype": 1})
    include_presolver(scip)
    scip.optimize()
    assert scip.getStatus() == "timelimit"
    assert root_limits[0] <= 0.3


def test_the_root_gets_all_the_time_if_scips_set_up_would_not_fit(root_limits, monkeypatch):
    monkeypatch.setattr(_presolver, "_SET_UP_PER_PRODUCT", 1000.0)
    model = random_model("knapsack", 2)
    for keywords in ({}, {"time_limit": 50}):
        scip, _, _ = in_scip(model)
        scip.setParam("limits/time", 600)
        include_presolver(scip, **keywords)
        scip.optimize()
        assert scip.getObjVal() == pytest.approx(optimum(model))
    assert root_limits[0] == float("inf") and root_limits[1] <= 50


def test_scip_gets_a_point_if_reading_takes_all_its_time(monkeypatch):
    read = _presolver.read

    def slowly(scip):
        scip.setParam("limits/time", 0)
        return read(scip)

    monkeypatch.setattr(_presolver, "read", slowly)
    monkeypatch.setattr("qp01conv.planning.settings.SECONDS_AFTER_A_STOP", float("inf"))
    model = random_model("knapsack", 2)
    scip, _, _ = in_scip(model)
    summary = include_presolver(scip)
    scip.optimize()
    assert scip.getStatus() == "timelimit" and "time limit" in summary.reason
    assert scip.getPrimalbound() == pytest.approx(optimum(model))
    assert scip.getNVars() <= scip.getNVars(transformed=False)  # no product has been linearised
    scip.setParam("limits/time", 600)
    scip.optimize()
    assert scip.getStatus() == "optimal" and scip.getObjVal() == pytest.approx(optimum(model))
    assert scip.getParam("constraints/nonlinear/maxprerounds") == -1


def test_a_second_solve_sees_the_changed_model():
    model = random_model("knapsack", 2)
    scip, x, _ = in_scip(model)
    summary, before = include_presolver(scip), scip.getParams()
    scip.optimize()
    first, value = summary.bound, round(scip.getVal(x[0]))
    scip.freeTransform()
    assert scip.getParams() == before
    assert (scip.getNVars(), scip.getNConss()) == (10, 2)
    scip.addCons(x[0] == 1 - value)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(optimum(model, lambda x: x[0] != value))
    assert summary.applied
    assert summary.bound > first


class Restart(pyscipopt.Eventhdlr):
    def eventinit(self):
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODEBRANCHED, self)

    def eventexec(self, event):
        if self.model.getNRuns() == 1:
            self.model.restartSolve()


@pytest.mark.parametrize("method", ["auto", "eigenvalue"])
def test_it_acts_once_across_restarts(method, capfd, monkeypatch):
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 1)
    monkeypatch.setattr("qp01conv.search.enumeration.MOST_ENUMERATED", 4)
    model = generators.grey_pattern(4, 5) if method == "auto" else generators.max_cut(12, 1.0)
    scip, _, _ = in_scip(model)
    scip.hideOutput(False)
    scip.setParam("presolving/maxrestarts", 5)
    scip.includeEventhdlr(Restart(), "restart", "")
    include_presolver(scip, method=method, time_limit=0, reduce=False)
    scip.optimize()
    assert scip.getNRuns() > 1
    assert capfd.readouterr().out.count("qp01conv:") == 1
    assert scip.getObjVal() == pytest.approx(optimum(model))


def test_the_users_parameters_stand():
    scip, _, _ = in_scip(random_model("free", 0))
    own = {"lp/solvefreq": 2, "presolving/maxrestarts": 3, "separating/gomory/freq": 7}
    scip.setParams(own)
    include_presolver(scip)
    scip.optimize()
    assert {name: scip.getParam(name) for name in own} == own
    assert scip.getParam("heuristics/mpec/freq") == -1


def test_every_parameter_that_we_set_exists():
    known = pyscipopt.Model().getParams()
    tables = [value for name, value in vars(settings).items() if name.isupper()]
    assert len(tables) >= 9
    assert {name for table in tables for name in table} <= set(known)


def test_an_objective_limit_holds():
    model = generators.qubo(16, 1.0)
    for shift, status in [(-0.5, "infeasible"), (0.5, "optimal")]:
        scip, _, _ = in_scip(model)
        scip.setObjlimit(optimum(model) + shift)
        include_presolver(scip, time_limit=0)
        scip.optimize()
        assert scip.getStatus() == status


def test_an_unbounded_model_stays_unbounded():
    scip, x, z = in_scip(random_model("free", 0))
    y, v = scip.addVar("y"), scip.addVar("v")
    scip.addCons(y - v <= x[0])
    scip.setObjective(z - y)
    include_presolver(scip)
    scip.optimize()
    assert scip.getStatus() in ("unbounded", "inforunbd")


@pytest.mark.parametrize(
    ("place", "method"),
    [
        ("plugins.scip._presolver.convexify", "ndqcr"),
        ("plugins.scip._rewriting.add_epigraphs", "ndqcr"),
        ("search.expansion.Expander.expand", "auto"),
        ("plugins.scip._tree.TreeHost._process", "auto"),
    ],
)
def test_no_exception_escapes(place, method, monkeypatch):
    def fail(*_):
        raise MemoryError("none left")

    monkeypatch.setattr(f"qp01conv.{place}", fail)
    model = random_model("free", 2)
    scip, _, _ = in_scip(model)
    summary = include_presolver(scip, method=method, time_limit=0, reduce=False)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(optimum(model))
    assert "none left" in summary.reason


def test_counting_solutions_is_left_alone():
    scip, _, _ = in_scip(generators.qubo(4, 1.0), equality=True)
    summary = include_presolver(scip)
    scip.setParamsCountsols()
    scip.count()
    assert summary.reason == "SCIP is counting solutions"


def test_wrong_use_is_refused_at_once():
    scip, _, _ = in_scip(random_model("free", 0))
    with pytest.raises(UsageError, match="unknown option 'pair'"):
        include_presolver(scip, pair=3)
    with pytest.raises(UsageError, match=r"expected a pyscipopt\.Model"):
        include_presolver("model.lp")
    include_presolver(scip)
    with pytest.raises(UsageError, match="already"):
        include_presolver(scip)
    scip.optimize()
    with pytest.raises(UsageError, match="freeTransform"):
        include_presolver(scip)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("(-((<x0>+(-2)*<x1>))^2)+5", {(0, 0): -1, (0, 1): 4, (1, 1): -4, (): 5}),
        ("<x1>*<x0>*2e-07-1e+02*<x2>", {(0, 1): 2e-7, (2,): -100}),
        ("<x0>*<x1>*<x2>", {(0, 1, 2): 1}),
        ("(<x0>)^3*(1-<x1>)*<x2>", {(0, 2): 1, (0, 1, 2): -1}),
        ("(<x0>)^0.5", None),
        ("<x0>*<x7>", None),
        ("(<x0>)^(-1)", None),
        ("<x0>+exp((<x1>))", None),
        ("(<x0>+", None),
    ],
)
def test_expressions(text, terms):
    assert parse(text, {"0": 0, "1": 1, "2": 2}, Expansion(lambda _: True)) == terms


@pytest.mark.parametrize("gap", [0.08, 0.2])
@pytest.mark.parametrize("seed", range(2))
def test_a_trial_that_meets_the_gap_limit_ends_the_work(seed, gap, monkeypatch):
    model, bounded, relaxed = generators.max_cut(150, 0.025, seed), [], Expander._relaxed

    def noted(self, *arguments):
        found = relaxed(self, *arguments)
        bounded.extend([self.stage.relaxation.NAME] * (found.point is not None))
        return found

    best = qp01conv.solve(model).objective
    monkeypatch.setattr(Expander, "_relaxed", noted)
    scip, _, _ = in_scip(model)
    scip.setParam("limits/gap", gap)
    include_presolver(scip)
    scip.optimize()
    assert scip.getStatus() in ("gaplimit", "optimal")
    assert scip.getDualbound() + 1e-6 >= best >= scip.getObjVal() - 1e-6
    assert scip.getDualbound() <= (1 + gap) * scip.getObjVal() + 1e-6
    assert "semidefinite" not in bounded
    assert 1 <= len(bounded) <= 5
