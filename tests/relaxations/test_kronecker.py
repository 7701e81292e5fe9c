import csv
from itertools import islice

import numpy as np
import pytest

from qp01conv import read
from qp01conv.formats.qaplib import qap_model
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.kronecker.bounds import KroneckerBounds
from qp01conv.relaxations.kronecker.first_bound import rising_bounds
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.search.orders.best_first import BestFirst
from qp01conv.search.rules.scores import Scores
from qp01conv.search.stage import Stage
from tests.support.qap_models import all_points, general_qap, values_at

CASES = [
    (0, 6, 6, 1.0, "min"),
    (1, 6, 6, 1e-7 / 3, "max"),
    (2, 4, 7, 1.0, "max"),
    (3, 5, 6, 1e9 / 7, "min"),
    (10, 6, 6, 0.1, "min"),
]


@pytest.mark.parametrize("case", CASES)
def test_the_bounds_of_nodes_and_their_children_hold(case):
    model, columns = general_qap(*case, digits=7)
    problem = Problem.of(StandardForm.of(model))
    points = all_points(columns)[:, problem.columns]
    costs = values_at(problem.model, points)
    relaxation = KroneckerBounds(problem)
    rng = np.random.default_rng(0)
    state = None
    for _ in range(4):
        target = costs.min() + 0.1 * costs.std()
        is_fixed = rng.random(columns.size) < (0.3 if state else 0)
        kept = points[rng.integers(len(points))]
        box = np.where(is_fixed, kept, 0), np.where(is_fixed, kept, 1)
        found = relaxation.bound(box, state, target, lambda: False)
        state = found.state
        is_inside = ((box[0] <= points) & (points <= box[1])).all(axis=1)
        assert found.bound <= costs[is_inside].min()
        by_children = np.where(points[is_inside], found.children[1], found.children[0])
        assert (by_children.max(axis=1) <= costs[is_inside]).all()


@pytest.mark.parametrize("case", CASES)
def test_the_search_branches_its_way_to_the_optimum(case):
    model, columns = general_qap(*case)
    problem = Problem.of(StandardForm.of(model))
    stage = Stage(KroneckerBounds, Scores, BestFirst, enumerated=-1, uses_heuristics=False)
    search = Search.of(stage, incumbent := Incumbent(problem), [Node.root(problem)])
    search.run(lambda: False)
    values = values_at(model, all_points(columns))
    best = values.min() if model.sense == "min" else values.max()
    assert problem.precision.value(incumbent.cost) == pytest.approx(best, rel=1e-9, abs=0)
    assert problem.precision.proves(search.bound, incumbent.cost)
    assert search.count > 1


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("kind", ["tiny", "equal", "no flow", "rank one", "huge and small"])
def test_the_first_bounds_hold_on_odd_matrices(kind, sense):
    rng = np.random.default_rng(0)
    n = 2 if kind == "tiny" else 5
    flow, distance = rng.normal(size=(2, n, n))
    flow = {
        "equal": np.ones((n, n)) * 3,
        "no flow": np.diag(np.diag(flow)),
        "rank one": np.outer(np.arange(n) < 2, np.arange(n) < 2),
        "huge and small": flow * 10.0 ** rng.integers(-8, 9, (n, n)),
    }.get(kind, flow)
    model = qap_model(flow, distance)
    model = model.replace(sense=sense, _qap=vars(model)["_qap"])
    sign = 1 if sense == "min" else -1
    X = all_points(np.arange(n * n).reshape(n, n)).reshape(-1, n, n)
    best = min(sign * (flow * (each @ distance @ each.T)).sum() for each in X)
    bounds = [sign * bound for bound, _ in islice(rising_bounds(model), 40)]
    assert bounds == sorted(bounds)
    assert -np.inf < bounds[-1] <= best


def test_the_first_bound_is_no_lower_than_the_classic_ones(data):
    rows = csv.DictReader((data / "qaplib/models.csv").read_text().splitlines())
    for row in rows:
        if row["gilmore_lawler"]:
            bound, _ = next(rising_bounds(read(data / f"qaplib/{row['model']}.dat")))
            classic = max(float(row["gilmore_lawler"]), float(row["projected_eigenvalue"]))
            assert classic <= round(bound) <= float(row["value"])


def test_the_ascent_closes_much_of_the_classic_gap(data):
    *_, (bound, _) = islice(rising_bounds(read(data / "qaplib/sko42.dat")), 200)
    assert 14_500 < bound < 15_812  # from 13,830
