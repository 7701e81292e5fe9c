import numpy as np
import pytest

from qp01conv import Model, solve
from qp01conv.tolerances import Precision


@pytest.mark.parametrize(
    ("row", "side", "is_feasible"),
    [
        ([5_000_000, 5_000_000], 10_000_000, True),
        ([5_000_001, 5_000_000], 10_000_000, False),
        ([5_000_000.01, 5_000_000], 10_000_000, False),
        ([0.1, 0.2], 0.3, True),
        ([1, 1], 1.9999999, True),
        ([0.666667, 0.333334], 1, True),
        ([0.66667, 0.33334], 1, False),
        ([0.222223, 0.333333], 0.555555, True),
        ([0.222224, 0.333333], 0.555555, False),
        ([1e-7, 1e-7], 1e-7, False),
    ],
)
def test_which_rows_hold(row, side, is_feasible):
    for sign, limits in ((1, {"row_upper": side}), (-1, {"row_lower": -side})):
        model = Model(q=[0, 0], A=[sign * np.array(row)], **limits)
        assert (model.violation([1, 1]) is None) == is_feasible


def test_ninths_typed_with_six_decimals_still_add_up():
    model = Model(q=[1, 1], A=[[0.444444, 0.111111]], row_lower=0.555556)
    assert ((answer := solve(model)).status, answer.objective) == ("optimal", 2)


def test_an_integer_counts_as_its_whole_value_in_an_exact_row():
    model = Model(q=[0, 0], A=[[1, -(10**7)]], row_upper=0)
    assert model.violation([1, 1e-7]) == "row c1 is 1, outside -inf..0"


@pytest.mark.parametrize(
    ("costs", "step", "is_strict"),
    [
        ([6, -9, 3e14], 3, True),
        ([0.07, 1e9 + 0.15, -3], 0.01, True),
        ([1 / 3, 5 / 3], 1 / 3, True),
        ([2e-7, -6e-7], 2e-7, False),
        ([0.123456, 7.654321], 1e-6, False),
        ([np.pi, np.e, 2**0.5], 0, False),
    ],
)
def test_the_step_of_an_objective(costs, step, is_strict):
    precision = Precision.of(Model(q=costs, constant=1e15 + 0.5))
    assert (precision.step, precision.is_strict) == (pytest.approx(step), is_strict)


def test_no_relative_gap_hides_a_step():
    precision = Precision.of(Model(q=[-1e12, 1]))
    assert precision.proves(-1e12 - 0.9, -1e12)
    assert not precision.proves(-1e12 - 1, -1e12)
    assert precision.sharpened(-1e12 - 0.9) == -1e12


def test_a_constant_does_not_widen_the_gap():
    precision = Precision.of(Model(q=[np.pi, np.e, 2**0.5], constant=1e9))
    assert not precision.proves(2.7, np.e)


def test_no_array_of_a_model_can_be_changed():
    model = Model(np.ones((2, 2)), A=[[1, -1]], quadratic_rows={0: np.eye(2)})
    for array in (model.A.indices, model.A.indptr, model.Q.data, model.quadratic_rows[0].row):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_coefficient_that_was_summed_in_doubles_keeps_the_step():
    Q = np.zeros((500, 500))
    Q[0, 1:] = np.resize([1.0, -1.2], 499)
    q = np.r_[Q.sum() + 2e-12, np.full(499, 0.3)]
    assert Precision.of(Model(Q, q)).step == pytest.approx(0.1)
