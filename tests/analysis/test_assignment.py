import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from qp01conv import UnsupportedError
from qp01conv.analysis.assignment import assignment_of
from qp01conv.core.data import kronecker_of
from qp01conv.formats.qaplib import qap_model
from tests.support.qap_models import all_points, general_qap, values_at


def worst_miss(model, columns):
    found = assignment_of(model)
    points = all_points(columns)
    orders = [found.permutation(point) for point in points]
    assert np.array_equal([found.point(order) for order in orders], points)
    values = [found.constant + found.sign * found.qap.cost(order) for order in orders]
    return abs(values_at(model, points) - values).max()


def with_row(model, weights, lower, upper):
    return model.replace(
        A=sp.vstack([model.A, [weights]]),
        row_lower=np.r_[model.row_lower, lower],
        row_upper=np.r_[model.row_upper, upper],
        row_names=None,
    )


def with_rows_only(model, kept):
    return model.replace(
        A=model.A[kept],
        row_lower=model.row_lower[kept],
        row_upper=model.row_upper[kept],
        row_names=None,
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("items", "size"), [(2, 2), (4, 4), (3, 5), (2, 6)])
def test_whole_numbers_are_recognised_exactly(seed, items, size):
    model, columns = general_qap(seed + 1, items, size, sense=("min", "max")[seed % 2])
    assert assignment_of(model).is_pure
    assert assignment_of(model).error == 0
    assert worst_miss(model, columns) == 0


@pytest.mark.parametrize("unit", [1e-9 / 3, 0.1, np.pi, 1e11 / 7])
@pytest.mark.parametrize("digits", [None, 7])
def test_the_error_covers_rounded_data_in_any_unit(unit, digits):
    model, columns = general_qap(0, 5, 5, unit, digits=digits)
    error = assignment_of(model).error
    assert worst_miss(model, columns) <= error + 1e-12 * unit
    assert error <= (1e-3 if digits else 1e-11) * unit


@pytest.mark.parametrize("unit", [1, 0.1, 3])
def test_the_zeros_of_asymmetric_matrices_come_back(unit):
    rng = np.random.default_rng(0)
    flow = unit * rng.integers(1, 20, (8, 8)) * (rng.random((8, 8)) < 0.4) * (1 - np.eye(8))
    stated = qap_model(flow, rng.integers(1, 20, (8, 8)))
    is_used = abs(assignment_of(stated.replace(Q=stated.Q)).qap.flow) > 1e-9
    assert np.array_equal(is_used, flow > 0) or np.array_equal(is_used.T, flow > 0)


def test_products_that_are_never_on_do_not_matter():
    model, columns = general_qap(0, 4, 4)
    penalised = model.replace(Q=model.Q + 1000 * (model.A.T @ model.A).sign())
    assert worst_miss(penalised, columns) == 0


def test_one_other_product_is_no_qap():
    model, columns = general_qap(0, 4, 4)
    Q = model.Q.toarray()
    Q[columns[0, 1], columns[2, 3]] += 1
    assert assignment_of(model.replace(Q=Q)) is None


def test_only_an_implied_row_may_be_missing():
    square, columns = general_qap(0, 4, 4)
    for row in range(8):
        assert worst_miss(with_rows_only(square, np.arange(8) != row), columns) == 0
    assert assignment_of(with_rows_only(square, np.arange(8) > 1)) is None
    wide, _ = general_qap(0, 3, 5)
    for row in range(8):
        assert assignment_of(with_rows_only(wide, np.arange(8) != row)) is None


def test_rows_must_say_one_and_no_more():
    model, _ = general_qap(0, 4, 4)
    assert assignment_of(model.replace(row_upper=2 * model.row_upper)) is None
    assert assignment_of(model.replace(row_lower=0)) is None
    assert assignment_of(model.replace(integer=False)) is None


def test_further_limits_leave_it_a_qap_but_not_a_whole_one():
    model, columns = general_qap(0, 3, 5)
    one_location = np.isin(np.arange(15), columns[:, 0])
    limited = [
        model.replace(upper=np.arange(15) > 0),
        with_row(model, np.arange(15), -np.inf, 20),
        with_row(model, one_location, 1, np.inf),
        with_row(model, np.arange(15) < 9, -np.inf, 2),
    ]
    assert [assignment_of(each).is_pure for each in limited] == [False] * 4


def test_a_large_qap_is_valued_and_copied_without_its_matrix():
    rng = np.random.default_rng(0)
    flow, distance = rng.integers(-50, 99, (2, 90, 90))
    model = pickle.loads(pickle.dumps(qap_model(flow, distance).replace(name="copy")))
    order = rng.permutation(90)
    point = assignment_of(model).point(order)
    assert model.objective(point) == (flow * distance[np.ix_(order, order)]).sum()
    assert model.violation(point) is None
    assert "item_1" in model.violation(0 * point)
    with pytest.raises(UnsupportedError, match="products of a QAP of size 90"):
        _ = model.Q
    assert assignment_of(model.replace(row_lower=0)) is None


def test_a_small_qap_has_the_same_values_by_its_factors_and_its_matrix():
    rng = np.random.default_rng(0)
    model = qap_model(*rng.integers(-2, 3, (2, 5, 5)))
    points = rng.normal(size=(3, 25))
    assert [model.objective(x) for x in points] == pytest.approx(values_at(model, points))
    assert kronecker_of(model.replace(Q=-model.Q)) is None
