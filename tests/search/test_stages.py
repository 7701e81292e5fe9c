"""Every relaxation, branching rule and node order against brute force, with no enumeration and no
heuristics to do their work for them."""

import itertools
import json
from dataclasses import replace

import linked_models
import numpy as np
import pytest
from gated_models import LINEAR_GATES, costs_of, gated_model
from known import optimum
from linked_models import network, regions
from sparse_models import best_value, close_to, convex_model, sparse_model
from structured_models import (
    closest_vector,
    enumerated,
    overlapping_rows,
    risk_limit,
    squared_quadratics,
)
from symmetric_models import MODELS as SYMMETRIC

import qp01conv
from benchmarks import labels, mixed_models
from qp01conv import Model, generators
from qp01conv.conversion.pipeline import convexify
from qp01conv.core.conditions import SemiContinuous
from qp01conv.options import Options
from qp01conv.planning.prepare import prepare_file
from qp01conv.presolve.chain import presolve
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.registry import RELAXATIONS
from qp01conv.runtime.monitor import Monitor
from qp01conv.search.expansion import Expander
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.orders import ORDERS
from qp01conv.search.rules import RULES
from qp01conv.search.stage import Stage
from qp01conv.solving import options_for, solve


@pytest.fixture(autouse=True)
def weak_bounds(monkeypatch):
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 1)
    monkeypatch.setattr("qp01conv.relaxations.cycles.bounds._PATIENCE", 0)
    monkeypatch.setattr("qp01conv.relaxations.cycles.bounds._WINDOW", 1)
    monkeypatch.setattr("qp01conv.relaxations.hulls.bounds._MOST_ROUNDS", 2)


def searched(model, kind, rule=RULES[-1], order=ORDERS[-1], use_orbits=False):
    """The optimum and the number of nodes; None if the relaxation does not take the model."""
    presolved = presolve(model, Options()).scaled().model
    problem = Problem.of(StandardForm.of(presolved))
    if kind.offer(problem) is None:
        return None
    if kind.CONVEX_FORM:
        options = Options(form=kind.CONVEX_FORM)
        convex = convexify(prepare_file(model, options), options, np.inf, Monitor())
        problem = replace(problem, convex=convex.model)
    expander = Expander(problem, Stage(kind, rule, order, uses_heuristics=False))
    root = replace(Node.root(problem), may_be_symmetric=use_orbits)
    search = Search(expander, incumbent := Incumbent(problem), [root])
    search.run(lambda: False)
    assert problem.precision.proves(search.bound, incumbent.cost)
    return problem.precision.value(incumbent.cost), search.count


def binary_cases():
    for model in [*map(sparse_model, (1, 6, 9, 11)), *map(convex_model, (0, 1, 2))]:
        best = best_value(model)
        yield model, (close_to(best, model), pytest.approx(best, rel=1e-6))


def mixed_cases():
    for case in map(mixed_models.draw, (0, 2, 3, 5, 8, 17)):
        yield case.model, (pytest.approx(case.factor * case.optimum, rel=1e-5),)


def structured_cases():
    for model, points in (gated_model(seed, 6, 8, LINEAR_GATES) for seed in (1, 2)):
        yield model, (pytest.approx(costs_of(model, points).min(), rel=1e-6),)
    for model in map(overlapping_rows, (1, 2)):
        yield model, (close_to(enumerated(model)[1].min(), model),)
    for model, best in (risk_limit(3, 8), closest_vector(1)):
        yield model, (pytest.approx(best, rel=1e-5),)
    model, values = squared_quadratics(0)
    yield model, (pytest.approx(values[0], rel=1e-9),)


def linked_cases():
    for model, size in ((network(1), 0.3), (network(0), 30), (regions(0), 0), (regions(1), 2)):
        model = linked_models.with_other_costs(model, size)
        yield model, (pytest.approx(linked_models.optimum(model), rel=1e-5),)


def label_cases():
    for case in map(labels.draw, (2, 3)):
        yield case.model, (pytest.approx(case.optimum, rel=1e-6),)


CASES = [*binary_cases(), *mixed_cases(), *structured_cases(), *linked_cases()]
LABEL_CASES = [*label_cases()]  # too large for the other relaxations' weak bounds
EXACT = "elimination", "lattice", "polynomial elimination"


@pytest.mark.parametrize(("kind", "rule"), [*itertools.product(RELAXATIONS, RULES)])
def test_each_stage_branches_its_way_to_the_optimum(kind, rule):
    counts = []
    cases = LABEL_CASES if kind.GIVES_CHOICES else CASES
    for (model, expected), order in zip(cases, itertools.cycle(ORDERS)):
        with labels.weak_bounds():
            found = searched(model, kind, rule, order)
        if found:
            assert found[0] in expected
            counts.append(found[1])
    assert max(counts) >= (1 if kind.NAME in EXACT else 3)


def test_orbits_keep_the_optimum_and_save_nodes():
    (kind,), nodes = (kind for kind in RELAXATIONS if kind.NAME == "semidefinite"), np.zeros(2)
    for model in [*SYMMETRIC[::3], generators.grey_pattern(4, 6)]:
        values, counts = zip(
            *(searched(model, kind, RULES[0], use_orbits=x) for x in (True, False)), strict=True
        )
        assert values == (optimum(model),) * 2
        nodes += counts
    assert 10 < nodes[0] < 0.7 * nodes[1]


def with_slacks(seed):
    """Eight binaries, and an overtime, two deviations, an epigraph or whole shifts. The optimum is
    by a formula for those."""
    random, n = np.random.default_rng(seed), 8
    Q, q = np.triu(random.integers(-9, 10, (n, n))), random.integers(-20, 5, n)
    a, unit = random.uniform(1, 9, (3, n)).round(1), 10.0 ** random.integers(-6, 7)
    X = np.arange(2**n)[:, None] >> np.arange(n) & 1
    loads, kind = X @ a.T, seed % 4
    unit = 1 if kind == 3 else unit
    others, costs, sides, extra = [
        (-np.eye(3), [2, 3, 0.5], (-np.inf, 14), (loads - 14).clip(0) @ [2, 3, 0.5]),
        (np.c_[-np.eye(3), np.eye(3)], [1.5] * 6, (17, 17), 1.5 * abs(loads - 17).sum(axis=1)),
        (-np.ones((3, 1)), [4], (-np.inf, 0), 4 * loads.max(axis=1)),
        (-4 * np.eye(3), [7] * 3, (-np.inf, 9), 7 * np.ceil((loads - 9) / 4 - 1e-9).clip(0).sum(1)),
    ][kind]
    count = len(costs)
    model = Model(
        np.pad(Q, (0, count)),
        np.r_[q, unit * np.array(costs)],
        A=np.c_[a, unit * others],
        row_lower=sides[0],
        row_upper=sides[1],
        upper=[1] * n + [np.inf] * count,
        integer=[1] * n + [kind == 3] * count,
    )
    return model, ((X @ Q * X).sum(axis=1) + X @ q + extra).min()


@pytest.mark.parametrize("seed", range(12))
def test_the_semidefinite_bound_takes_linear_variables(seed):
    (kind,), (model, best) = (x for x in RELAXATIONS if x.NAME == "semidefinite"), with_slacks(seed)
    assert searched(model, kind, RULES[0])[0] == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert qp01conv.reformulate(model).best_value == pytest.approx(best, rel=1e-6, abs=1e-6)


def mixed_search(model, nodes=np.inf, **keywords):
    monitor = Monitor(lambda *_: setattr(monitor, "interrupted", monitor.nodes >= nodes))
    options = options_for(threads=keywords.pop("threads", None))
    return solve(model, options, monitor=monitor, **keywords)


def whole_least_squares():
    random = np.random.default_rng(0)
    F, target = random.normal(size=(9, 8)), 5 * random.normal(size=9)
    return Model(F.T @ F, -2 * target @ F, lower=-np.inf, upper=np.inf, integer=np.arange(8) < 7)


@pytest.mark.parametrize("model", [generators.best_subset(20, 6), whole_least_squares()])
def test_a_mixed_search_runs_on_two_workers_and_from_a_checkpoint(model, tmp_path):
    alone, path = mixed_search(model), tmp_path / "search.json"
    assert (alone.status, alone.solver, alone.nodes > 6) == ("optimal", "tree", True)
    assert mixed_search(model, 4, checkpoint=path).status == "interrupted"
    stored = json.loads(path.read_text())
    assert (stored["version"], stored["searched"], len(stored["nodes"]) > 1) == (2, 4, True)
    resumed = mixed_search(model, checkpoint=path, threads=2)
    assert (resumed.status, resumed.solver) == ("optimal", "tree")
    assert resumed.objective == pytest.approx(alone.objective, rel=1e-6)


def test_a_checkpoint_is_resumed_with_the_columns_in_another_order(tmp_path):
    random, n = np.random.default_rng(4), 10
    F, names = random.normal(size=(n, n)), np.array([f"v{i}" for i in range(n)])
    Q, q = F.T @ F, -9 * random.random(n)

    def model(order):
        conditions = [SemiContinuous(str(x), (str(x),), 1.5, 4.0) for x in names[order]]
        shape = {"upper": 4, "integer": False, "variable_names": names[order]}
        return Model(Q[np.ix_(order, order)], q[order], conditions=conditions, **shape)

    best = mixed_search(model(np.arange(n))).objective
    for nodes in (2, 3, 5):
        mixed_search(model(np.arange(n)), nodes, checkpoint=(path := tmp_path / f"{nodes}.json"))
        names_then = json.loads(path.read_text())["presolve"]["conditions"]
        resumed = mixed_search(model(np.arange(n)[::-1]), checkpoint=path)
        assert json.loads(path.read_text())["presolve"]["conditions"] == names_then
        assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(best, rel=1e-6))
