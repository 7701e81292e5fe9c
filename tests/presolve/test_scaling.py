"""Scaling leaves a row on integers the points that its tolerance accepts."""

import numpy as np
import pytest

import qp01conv
from qp01conv.presolve.scaling import Scaling


@pytest.mark.parametrize("unit", [1e-3, 2.4897e-5, 7.1e-8])
def test_a_small_row_keeps_its_tolerance(unit):
    # At (1, 1, 0) the row is off by five millionths of a coefficient, and ten are allowed.
    row = unit * np.array([[1.000005, -1, 0.731]])
    model = qp01conv.Model([[0, 0, 1], [0, 0, 0], [0, 0, 0]], [-3, 1, 0], A=row, row_upper=0)
    assert model.violation([1, 1, 0]) is None
    assert Scaling.find(model).after.violation([1, 1, 0]) is None
    assert qp01conv.solve(model).objective == -2
