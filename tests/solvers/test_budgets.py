"""A step that cannot hear a stop is bounded before it starts, and the others hear one."""

import itertools

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp

from qp01conv import Model, generators
from qp01conv.options import Options
from qp01conv.presolve.automorphisms import automorphisms
from qp01conv.presolve.chain import presolve
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.roof_duality import RoofDuality
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.relaxations.continuous import continuous_bound
from qp01conv.relaxations.hulls import blocks
from qp01conv.relaxations.hulls.bounds import DantzigWolfeBounds
from qp01conv.runtime.interrupts import stop_on_interrupt
from qp01conv.runtime.monitor import Monitor


def conflicts(n):
    pairs = np.array([*itertools.combinations(range(n), 2)])
    rows = sp.csr_array((np.ones(pairs.size), (np.arange(len(pairs)).repeat(2), pairs.ravel())))
    gains = np.triu(np.random.default_rng(0).integers(1, 51, (n, n)))
    return Problem.of(StandardForm.of(Model(gains, A=rows, row_upper=1, sense="max")))


def order_of(model):
    return automorphisms(model, np.zeros(model.num_variables)).order


def test_thousands_of_rows_are_not_outlined(monkeypatch):
    outline, calls = blocks._outline, []
    monkeypatch.setattr(blocks, "_outline", lambda *given: calls.append(1) or outline(*given))
    assert DantzigWolfeBounds.offer(conflicts(100)) is None
    assert len(calls) < 500


def test_listing_the_points_of_blocks_hears_a_stop():
    problem = conflicts(8)
    box = problem.model.lower, problem.model.upper
    assert DantzigWolfeBounds(problem).bound(box, None, np.inf, lambda: False).bound > -np.inf
    stopped = DantzigWolfeBounds(problem)
    assert stopped.bound(box, None, np.inf, lambda: True).has_failed and not stopped.work


def test_a_stopped_master_still_gives_a_bound(monkeypatch):
    monkeypatch.setattr("qp01conv.relaxations.hulls.master._WORK_BETWEEN_STOPS", 0)
    problem = conflicts(20)
    box, relaxation = (problem.model.lower, problem.model.upper), DantzigWolfeBounds(problem)
    found = relaxation.bound(box, None, np.inf, lambda: relaxation.work > 0)
    assert -np.inf < found.bound <= min(map(problem.model.objective, np.eye(20)))


def test_a_deep_symmetry_search_is_not_started():
    def interchangeable(n):
        return Model(None, np.ones(n), A=np.ones((1, n)), row_upper=3)

    assert order_of(interchangeable(10)) == 3628800
    assert order_of(interchangeable(5000)) == 1


def test_a_large_but_shallow_symmetry_search_is():
    n = 3000
    ring = sp.csr_array((np.ones(n), (np.arange(n), np.roll(np.arange(n), 1))))
    assert order_of(Model(ring)) == 2 * n


@pytest.mark.parametrize("seed", range(20))
def test_the_order_of_the_group_with_several_colours_and_shades(seed):
    random = np.random.default_rng(seed)
    Q, swap = np.triu(random.integers(0, 3, (6, 6))), random.permutation(6)
    for _ in range(seed % 6):  # ever nearer to a matrix that the swap keeps
        Q = np.maximum(Q, Q[swap][:, swap])
    model = Model(Q)
    matrix = model.Q.toarray()
    kept = [(matrix[np.ix_(g, g)] == matrix).all() for g in itertools.permutations(range(6))]
    assert order_of(model) == sum(kept)


def test_presolve_and_symmetry_breaking_hear_a_stop():
    model, options = generators.grey_pattern(4, 3), Options(break_symmetry=True)
    assert presolve(model, options).steps and not presolve(model, options, lambda: True).steps
    assert BrokenSymmetry.within(model, 0).fixed
    assert not BrokenSymmetry.within(model, 0, lambda: True).fixed


@pytest.mark.parametrize("largest", [0, 1000])  # by first-order steps, and by an interior point
def test_a_continuous_bound_hears_a_signal(largest):
    if largest and not hasattr(clarabel.DefaultSolver, "set_termination_callback"):
        pytest.skip("this Clarabel has no callback")
    A = np.random.default_rng(0).random((20, 30))
    model = Model(q=np.ones(30), A=A, row_lower=5)
    whole = continuous_bound(model, np.inf, largest)
    with stop_on_interrupt(Monitor(interrupted=True)):
        assert -1e-9 <= continuous_bound(model, np.inf, largest) < whole - 0.1


def test_the_flow_is_left_out_if_there_is_no_time_for_it():
    model, options = Model([[-3, 1], [0, 2]]), Options(reduce=True)
    assert RoofDuality.find(model, options) and not RoofDuality.find(model, options, seconds=0)


def test_dense_quadratic_rows_are_not_outlined(monkeypatch):
    monkeypatch.delattr(blocks, "_outline")
    matrices = np.random.default_rng(0).integers(-9, 10, (40, 200, 200))
    rows = {"A": np.zeros((40, 200)), "row_upper": 100, "quadratic_rows": dict(enumerate(matrices))}
    assert blocks.outlines(Model(None, np.ones(200), **rows), np.inf) is None
