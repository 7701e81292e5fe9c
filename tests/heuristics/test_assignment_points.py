from itertools import permutations

import numpy as np
import pytest

from qp01conv.analysis.assignment import assignment_of
from qp01conv.core.kronecker import Kronecker
from qp01conv.heuristics.assignment_points import (
    AssignmentPoints,
    AssignmentSearch,
    local_search_for,
)
from qp01conv.heuristics.first_point import first_point
from qp01conv.heuristics.improver import Improver
from qp01conv.model import Model
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm, meets_rows
from qp01conv.runtime.monitor import Monitor


def never():
    return False


def layout(items, locations):
    """A QAP as a general model, with its variables in a random order, and all its placements."""
    random = np.random.default_rng(items)
    Q = np.kron(random.normal(size=(items, items)), random.normal(size=(locations, locations)))
    q = random.normal(size=items * locations)
    rows = [np.kron(np.eye(items), np.ones(locations)), np.kron(np.ones(items), np.eye(locations))]
    lower = [1] * items + [1 if items == locations else -np.inf] * locations
    order = random.permutation(items * locations)
    A = np.vstack(rows)[:, order]
    model = Model(Q[np.ix_(order, order)], q[order], A=A, row_lower=lower, row_upper=1)
    placements = np.eye(locations)[list(permutations(range(locations), items))]
    return model, placements.reshape(len(placements), -1)[:, order]


def problem_of(model):
    return Problem.of(StandardForm.of(model))


@pytest.mark.parametrize("shape", [(5, 5), (3, 6)])
def test_every_way_to_a_point_gives_the_optimum_of_a_small_qap(shape):
    model, placements = layout(*shape)
    best = min(placements, key=model.objective)
    model = problem_of(model).model
    search = local_search_for(model)
    assert isinstance(search, AssignmentSearch)
    n = model.num_variables
    assert first_point(model, np.inf, Monitor()).tolist() == best.tolist()
    assert search.around(np.zeros(n), 20.0, never).tolist() == best.tolist()
    spins = np.r_[1, 0.6 * best - 0.8]
    assert search.from_moments(np.outer(spins, spins), never).tolist() == best.tolist()


def test_a_further_row_that_forbids_the_best_permutation_is_kept():
    model, placements = layout(4, 4)
    best = min(placements, key=model.objective)
    model = model.replace(
        A=np.vstack([model.A.toarray(), best]),
        row_lower=np.r_[model.row_lower, -np.inf],
        row_upper=np.r_[model.row_upper, 2],
        row_names=None,
    )
    model = problem_of(model).model
    assert meets_rows(model, first_point(model, np.inf, Monitor()))


def test_the_first_point_of_a_large_qap_needs_no_matrix_of_products():
    n = 100
    flow, distance = np.random.default_rng(0).random((2, n, n)) * (1 - np.eye(n))
    products = Kronecker(flow, distance)
    assert not products.can_be_formed
    A = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    model = Model(products, np.zeros(n * n), A=A, row_lower=1, row_upper=1)
    point = first_point(model, np.inf, Monitor(), share=0.02)
    mean_cost = flow.sum() * distance.sum() / (n * (n - 1))
    assert not model.violation(point)
    assert model.objective(point) < 0.96 * mean_cost


def test_a_long_search_pays_little_for_points_once_the_best_has_been_repeated():
    model, placements = layout(5, 5)
    problem = problem_of(model)
    assert assignment_of(problem.model).is_pure
    improver = Improver(problem)
    costs = [np.inf]
    for point in improver.points(20.0, -1e9, lambda: costs[-1], never):
        costs.append(model.objective(point))
    assert isinstance(improver.source, AssignmentPoints)
    assert costs[-1] == min(map(model.objective, placements))
    assert improver.source.work < 0.5
