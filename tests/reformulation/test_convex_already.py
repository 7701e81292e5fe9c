import numpy as np
import pytest
from sparse_models import convex_model

import qp01conv
from benchmarks.relaxations import relaxation
from qp01conv import Model, generators
from qp01conv.verification import verify


@pytest.mark.parametrize("seed", range(8))
def test_low_rank_needs_few_squares_and_loses_nothing(seed):
    model = convex_model(seed, 60)
    result, size = qp01conv.reformulate(model), abs(model.Q).max()
    assert (result.method, result.model.Q.nnz <= 4) == ("eigenvalue", True)
    assert result.bound <= result.best_value
    assert (
        result.bound
        >= relaxation(model.replace(Q=model.Q / size, q=model.q / size)) * size - 1e-6 * size
    )
    verify(model, result.model)


@pytest.mark.parametrize("method", ["auto", "qcr", "ndqcr"])
def test_no_time_for_multipliers_still_leaves_the_originals_bound(method):
    model = generators.boolean_least_squares(20)
    result, own = qp01conv.reformulate(model, method=method, time_limit=0), relaxation(model)
    assert min(result.bound, relaxation(result.model)) >= own - 1e-5 * abs(own)


def test_a_sparse_sum_of_squares_is_not_linearised_into_something_weaker():
    n = 60
    D = np.eye(n) + np.roll(np.eye(n), 1, axis=1) + 3 * np.roll(np.eye(n), 2, axis=1)
    model = Model(D.T @ D, -2 * 6 * D.sum(axis=0), A=[np.ones(n)], row_upper=20.5)
    assert relaxation(qp01conv.reformulate(model).model) >= relaxation(model) - 1e-4


def test_eigenvectors_with_tiny_entries_are_mixed_and_stay_exact():
    Q = np.diag(3.0 ** np.arange(12) % 17) + 0.1 * np.eye(12, k=1)
    model = Model(Q, -np.arange(12))
    converted = qp01conv.reformulate(model, method="eigenvalue").model
    assert abs(converted.A.data).min() >= 1e-6
    assert verify(model, converted).residual < 1e-10


def test_a_quadratic_row_is_priced_under_a_linear_objective():
    # At most one pair of the chosen may be adjacent on a clique, so at most two are chosen.
    row = {"A": np.zeros((1, 12)), "quadratic_rows": {0: np.triu(np.ones((12, 12)), 1)}}
    model = Model(q=np.ones(12), sense="max", row_upper=1, **row)
    linear, priced = (qp01conv.reformulate(model, method=m) for m in ("linear", "auto"))
    assert relaxation(linear.model) > 6 > 2.1 > relaxation(priced.model) - 1e-6 > 1.99
