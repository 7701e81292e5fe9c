"""Integers with vast ranges, on which HiGHS alone may never return."""

import numpy as np
import pytest
import scipy.sparse as sp

from qp01conv.core.small_milp import Milp


def two_integers(costs, row, side, upper):
    sides = np.array([side], dtype=float)
    bounds = np.zeros(2), np.full(2, upper)
    return Milp(np.array(costs), np.ones(2, bool), *bounds, sp.csr_array([row]), sides, sides)


@pytest.mark.parametrize("upper", [2**31 - 1, 1e12, np.inf])
def test_a_point_is_found_far_from_zero(upper):
    found = two_integers([1.0, 1.0], [7.0, 3.0], 7e9 + 2, upper).search()
    assert found.point.round().tolist() == [1e9 - 1, 3]


def test_only_the_relaxation_shows_that_a_vast_range_has_no_point():
    assert two_integers([0.0, 0.0], [1.0, 1.0], -1, np.inf).search().is_infeasible
    assert two_integers([0.0, 0.0], [2.0, -2.0], 1, 100).search().is_infeasible
    found = two_integers([0.0, 0.0], [2.0, -2.0], 1, np.inf).search()
    assert (found.point, found.is_infeasible) == (None, False)
