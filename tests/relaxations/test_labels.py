"""The doubly nonnegative bound, its branches and its lemmas, against enumeration."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import qp01conv
from benchmarks.labels import KINDS, draw, fault, weak_bounds
from qp01conv.formats.proof import frame, model_record
from qp01conv.formats.qaplib import qap_model
from qp01conv.planning.for_tree import tree_stages
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.labels import triangles
from qp01conv.relaxations.labels._assignments import assignment_duals
from qp01conv.relaxations.labels.bounds import LabelBounds
from qp01conv.relaxations.labels.regions import Regions
from qp01conv.relaxations.labels.structure import Labelling
from qp01conv.search.bounding import Bounding
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.verification import kernel


def problem_and_costs(case):
    problem = replace(Problem.of(StandardForm.of(case.model)), wants_proof=True)
    points = case.points[:, problem.columns]
    model = problem.model
    return problem, points, ((points @ model.Q) * points).sum(axis=1) + points @ model.q


def checker(problem):
    record = kernel.unpacked(frame(model_record(problem.model))[4:])
    searched = kernel.Problem(kernel.conformed(record, kernel.MODEL, {}))

    def check(lemma):
        packed = frame({"node": [], "steps": [lemma], "then": "open"})[4:]
        kernel.checked_record(searched, (2, packed))

    return check


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_bounds_and_child_bounds_hold_all_the_way_down(seed):
    problem, points, costs = problem_and_costs(draw(seed))
    random = np.random.default_rng(seed)
    bounding = Bounding(problem, LabelBounds)
    check = checker(problem)
    lower, upper = Node.root(problem).box
    state = None
    while (lower < upper).any():
        is_inside = ((lower <= points) & (points <= upper)).all(axis=1)
        best = costs[is_inside].min()
        spread = costs.max() - costs.min()
        found = bounding.solved((lower, upper), state, best + spread / 100, lambda: False)
        assert best - spread / 5 <= found.bound <= best
        free = np.flatnonzero(lower < upper)
        for k, value in itertools.product(free, (0, 1)):
            child = costs[is_inside & (points[:, k] == value)]
            assert found.children[value, k] <= child.min(initial=np.inf)
        check(found.lemma(np.sort(np.r_[2 * free, 2 * free + 1])))

        point = random.choice(points[is_inside])
        for k in random.choice(free, 4):
            lower[k] = upper[k] = point[k]
        lower[random.choice(np.flatnonzero(point))] = 1
        lower, upper = bounding.tightened(lower, upper)
        state = found.state


def test_searches_with_weak_bounds_branch_to_checked_optima(tmp_path):
    with weak_bounds():
        results = [fault(draw(7 + kind), tmp_path / "proof") for kind in range(len(KINDS))]
    problems, nodes = zip(*results, strict=True)
    assert not any(problems)
    assert np.median(nodes) > 5


def searched(problem, root):
    stage = replace(tree_stages(problem)[-1], enumerated=0, uses_heuristics=False)
    assert stage.relaxation is LabelBounds
    search = Search.of(stage, Incumbent(problem), [root])
    search.run(lambda: False)
    return search


def test_symmetric_children_are_left_out():
    problem, _, costs = problem_and_costs(draw(22))
    root = Node.root(problem)
    with weak_bounds():
        plain = searched(problem, root)
        ordered = searched(problem, replace(root, may_be_symmetric=True, is_ordered=True))
    assert plain.incumbent.cost == ordered.incumbent.cost == pytest.approx(costs.min())
    assert 1 < ordered.count < plain.count


def grid_qap(rows, columns):
    cells = np.column_stack(np.divmod(np.arange(rows * columns), columns))
    flow = np.triu(np.random.default_rng(3).integers(0, 9, (len(cells),) * 2), 1)
    return qap_model(flow + flow.T, abs(cells[:, None] - cells).sum(axis=2)), cells


def test_the_regions_of_a_grid_are_its_half_planes():
    model, cells = grid_qap(3, 3)
    regions = Regions.of(Labelling.of(model).root)
    found = {tuple(signs[1:10] > 0) for signs in regions.signs}
    assert found == {tuple(cells[:, axis] > cut) for axis in (0, 1) for cut in (0, 1)}
    assert regions.misfit < 1e-6


def stop_at(call):
    calls = itertools.count()
    return lambda: next(calls) >= call


@pytest.mark.parametrize("call", [0, 3, 12, 14, 25])
def test_a_stop_in_the_set_up_leaves_a_checked_bound_and_spoils_no_later_one(call):
    problem = replace(Problem.of(StandardForm.of(grid_qap(2, 3)[0])), wants_proof=True)
    points = [np.eye(6)[list(order)].ravel() for order in itertools.permutations(range(6))]
    best = min(map(problem.model.objective, points))
    box = Node.root(problem).box
    bounds = LabelBounds(problem)
    stopped = bounds.bound(box, None, np.inf, stop_at(call))
    assert 0 < stopped.bound <= best
    assert (stopped.state is None) == (call <= 12)  # each item and each location asks once
    checker(problem)(stopped.lemma(np.zeros(0, int)))
    unstopped = LabelBounds(problem).bound(box, None, best - 1, lambda: False)
    assert bounds.bound(box, None, best - 1, lambda: False).bound == unstopped.bound


def test_separation_in_parts_finds_the_worst_triangles_and_hears_a_stop(monkeypatch):
    spins = 150
    moments = np.random.default_rng(0).uniform(-1, 1, (spins, spins)).astype(np.float32)
    worst = [
        max(
            abs(moments[a, :b] + sign * moments[b, :b]).max() - sign * moments[a, b] - 1
            for sign in (1, -1)
        )
        for a in range(spins)
        for b in range(1, a)
    ]
    monkeypatch.setattr(triangles, "_TRIPLES_BETWEEN_STOPS", 20 * spins**2)
    codes = triangles.Triangles.none().with_violated(moments, 1, lambda: False).codes
    sides = [
        (-1) ** ((first ^ second) & 1) * moments[first >> 1, second >> 1]
        for first, second in itertools.combinations(codes.T, 2)
    ]
    assert -1 - sum(sides) == pytest.approx(sorted(worst)[::-1][: 15 * spins], abs=1e-5)
    stopped = triangles.Triangles.none().with_violated(moments, 1, stop_at(0))
    assert stopped.codes.max() // 2 == 20


def forgeries(lemma):
    """Changes that would each prove more, if they were allowed."""
    codes, multipliers = lemma["triangles"]
    owners, spins = lemma["spins"]
    yield {"bound": lemma["bound"] + 0.01}
    yield {"probe_bounds": lemma["probe_bounds"] + 0.01}
    yield {"triangles": [codes, -multipliers]}
    yield {"triangles": [codes[:2], multipliers]}
    yield {"triangles": [codes + 2 * len(spins), multipliers]}
    yield {"spins": [owners, spins * (np.arange(spins.shape[1]) % 2).astype(np.int8)]}
    yield {"spins": [owners[::-1], spins]}
    yield {"squares": lemma["squares"] * 1e30}
    yield {"equations": lemma["equations"][1:]}
    yield {"rows": lemma["rows"][::-1]}


def test_the_kernel_refuses_a_changed_lemma():
    problem = replace(Problem.of(StandardForm.of(grid_qap(3, 4)[0])), wants_proof=True)
    found = LabelBounds(problem).bound(Node.root(problem).box, None, np.inf, lambda: False)
    lemma = found.lemma(np.arange(10))
    check = checker(problem)
    check(lemma)
    assert len(lemma["triangles"][1])
    for change in forgeries(lemma):
        with pytest.raises((kernel.RefusedError, kernel.DamagedError)):
            check(copy.copy(lemma) | change)
    # A row that allows two ones implies no zero products, and no 0-1 slack.
    loose = problem.model.replace(row_upper=np.r_[2, problem.model.row_upper[1:]])
    with pytest.raises(kernel.RefusedError, match="no equation and no choice"):
        checker(replace(problem, model=loose))(lemma)


@pytest.mark.parametrize(("groups", "columns"), [(1, 1), (6, 6), (4, 9), (12, 12)])
def test_the_duals_are_those_of_the_best_assignment(groups, columns):
    random = np.random.default_rng(groups)
    slacks = columns if groups < columns else 0
    group = np.r_[-1, np.repeat(np.arange(groups), columns), [-1] * slacks].astype(np.intc)
    column = np.r_[-1, np.tile(np.arange(columns), groups), range(slacks)].astype(np.intc)
    costs = random.integers(-5, 5, (30, len(group))).astype(float)  # with many ties
    all_duals = assignment_duals(costs, np.zeros(30, np.intc), group, column, 1e6)
    for row, duals in zip(costs, all_duals, strict=True):
        table = row[1:].reshape(-1, columns)
        square = np.vstack([table[:groups], *[table[-1]] * (columns - groups)])
        assert duals.sum() == square[linear_sum_assignment(square)].sum()
        of_group = np.where(group >= 0, duals[group], 0)
        assert (row - of_group - duals[groups + column])[1:].min() >= 0


def test_a_stopped_search_resumes_and_its_proof_passes(tmp_path):
    case = draw(9)
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "checkpoint", "threads": 1}
    with weak_bounds():
        first = qp01conv.solve(case.model, callback=lambda state: state.nodes > 0, **files)
        second = qp01conv.solve(case.model, **files)
    assert (first.status, second.status) == ("interrupted", "optimal")
    assert second.objective == pytest.approx(case.optimum)
    assert qp01conv.verify(case.model, proof=files["proof"]).status == "optimal"


def crowded(Q):
    """Seven items, of which three may take only the same two locations."""
    upper = np.ones((7, 7))
    upper[:3, 2:] = 0
    rows = np.vstack([np.kron(np.eye(7), np.ones(7)), np.kron(np.ones(7), np.eye(7))])
    return qp01conv.Model(Q, A=rows, row_lower=1, row_upper=1, upper=upper.ravel())


def test_the_large_duals_of_an_impossible_assignment_leave_a_lemma_that_passes():
    flow, distance = np.random.default_rng(0).integers(0, 5, (2, 7, 7))
    model = crowded(np.kron(flow, distance))
    problem = replace(Problem.of(StandardForm.of(model)), wants_proof=True)
    found = LabelBounds(problem).bound(Node.root(problem).box, None, np.inf, lambda: False)
    checker(problem)(found.lemma(np.arange(0)))


def test_more_items_than_locations_with_a_convex_cost_are_proved_infeasible(tmp_path):
    rows = np.vstack([np.kron(np.eye(6), np.ones(5)), np.kron(np.ones(6), np.eye(5))])
    model = qp01conv.Model(np.ones((30, 30)), A=rows, row_lower=1, row_upper=1)
    proof = tmp_path / "proof"
    assert qp01conv.solve(model, proof=proof, threads=1).status == "infeasible"
    assert qp01conv.verify(model, proof=proof).status == "infeasible"
