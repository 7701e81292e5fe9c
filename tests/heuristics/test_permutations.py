from itertools import permutations

import numpy as np
import pytest

from qp01conv.core.qap import Qap
from qp01conv.heuristics._permutation_tabu import twin_classes
from qp01conv.heuristics.permutations import PermutationRuns, PermutationSearch

KINDS = [
    "asymmetric",
    "symmetric",
    "one symmetric",
    "no linear term",
    "tiny",
    "huge",
    "forbidden places",
    "few items",
    "twins",
    "zero",
]


def never():
    return False


def random_qap(kind, n, seed):
    """Fractional entries of both signs, with diagonals."""
    random = np.random.default_rng(seed)
    flow, distance, linear = random.normal(size=(3, n, n))
    if kind in ("symmetric", "one symmetric"):
        distance = distance + distance.T
    if kind == "symmetric":
        flow = flow + flow.T
    if kind in ("tiny", "huge"):
        unit = 1e-12 if kind == "tiny" else 1e12
        flow, linear = unit * flow, unit * linear
    if kind == "forbidden places":
        linear[(random.random((n, n)) < 0.4) & ~np.eye(n, dtype=bool)] = 1e20
    if kind == "few items":
        flow[n // 2 :] = flow[:, n // 2 :] = linear[n // 2 :] = 0
    if kind == "twins":
        items, locations = random.integers(3, size=n), random.integers(4, size=n)
        flow = np.resize(flow, (4, 4))[np.ix_(items, items)]
        distance = np.resize(distance, (4, 4))[np.ix_(locations, locations)]
    if kind == "zero":
        flow = 0 * flow
    has_linear_term = kind not in ("no linear term", "twins", "zero")
    return Qap(flow, distance, linear=linear if has_linear_term else None)


def optimum(qap):
    p = np.array(list(permutations(range(qap.size))))
    costs = (qap.flow * qap.distance[p[:, :, None], p[:, None, :]]).sum(axis=(1, 2))
    if qap.linear is not None:
        costs += qap.linear[np.arange(qap.size), p].sum(axis=1)
    return costs.min()


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_finds_the_optimum_of_enumeration(kind):
    for n in (1, 2, 3, 5, 7):
        qap = random_qap(kind, n, seed=n)
        search = PermutationSearch(qap)
        best = search.search(0.005, never)
        assert sorted(best) == list(range(n))
        assert qap.cost(best) == pytest.approx(optimum(qap), rel=1e-9, abs=0)
        assert search.cost == pytest.approx(qap.cost(best), rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_run_keeps_its_tables_right(kind):
    qap = random_qap(kind, 19, seed=0)
    random = np.random.default_rng(0)
    cost, found = PermutationRuns(qap, random).improved(random.permutation(19), 2000)
    assert cost == pytest.approx(qap.cost(found), rel=1e-9, abs=0)
    for i, j in zip(*np.triu_indices(19, 1), strict=True):
        swapped = found.copy()
        swapped[[i, j]] = found[[j, i]]
        assert qap.cost(swapped) >= cost - 1e-9 * abs(cost)


def test_twins_agree_in_both_directions_and_in_their_linear_costs():
    flow = 1 - np.eye(6)
    flow[2, 3] = 2
    linear = np.zeros((6, 6))
    linear[4, 0] = 1
    assert twin_classes(flow, linear).tolist() == [0, 0, 2, 3, 4, 0]


def test_the_result_depends_on_the_seed_and_the_work_but_not_on_pauses():
    qap = random_qap("asymmetric", 40, seed=0)
    paused = PermutationSearch(qap, seed=1)
    for _ in range(10):
        paused.search(0.002, never)
    whole = PermutationSearch(qap, seed=1)
    whole.search(paused.work, never)
    assert whole.work == paused.work < 0.04
    assert whole.best.tolist() == paused.best.tolist()


def test_a_stop_ends_the_search_after_one_run():
    qap = random_qap("asymmetric", 40, seed=0)
    search = PermutationSearch(qap)
    best = search.search(1e9, lambda: True)
    assert search.work < 0.001
    assert search.cost == pytest.approx(qap.cost(best))


def test_the_search_ends_early_once_its_best_cost_has_been_repeated():
    search = PermutationSearch(random_qap("symmetric", 8, seed=0))
    search.search(10.0, never, enough_repeats=3)
    assert search.repeats == 3
    assert search.work < 0.1
