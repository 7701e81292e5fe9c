"""A row with a continuous variable keeps its own tolerance in the comparison."""

import warnings
from math import inf

import pytest
from forged_records import lp, records

from qp01conv import tolerances
from qp01conv.conversion.verifying import check_converted
from qp01conv.errors import CheckError, ModelWarning

ROW = "r: x + a + b <= 2.0999995"
BOUNDS = "0.1 <= x <= 0.11"
ORIGINAL = lp("x + a + b", ROW, BOUNDS, "a b")


def test_a_cost_that_is_false_within_a_small_rows_tolerance_gets_a_warning():
    converted = lp("x + a + b - 1000 w", f"{ROW}; w - a <= 0; w - b <= 0", BOUNDS, "a b")
    assert ORIGINAL.violation([0.1, 1, 1]) is None
    assert converted.violation([0.1, 1, 1, 1]) is None
    with pytest.warns(ModelWarning, match="leaves out the points"):
        check_converted(ORIGINAL, converted, None)


def test_a_cost_that_holds_within_that_tolerance_gets_none():
    with warnings.catch_warnings(action="error"):
        assert not check_converted(ORIGINAL, ORIGINAL, None).narrows_tolerance


def test_no_bound_gives_a_row_the_tolerance_of_one_on_integers():
    rows = "cap: 0.333 x <= 0; r: 2 x + 1000.123 a + 1000.123 b + 1000.123 c <= 3000.367; x + w = 1"
    original = lp("- a - b - c", rows, "x <= 1")
    for _ in range(5):  # until the cap accepts just x <= 0
        past_zero = tolerances.row_limits(original).upper[0]
        original = original.replace(row_upper=original.row_upper - [past_zero, 0, 0])
    converted = original.replace(upper=[1, 1, 1, 0, inf])
    assert "row r" in original.violation([1, 1, 1, 0, 1])
    assert converted.violation([1, 1, 1, 0, 1]) is None
    with pytest.raises(CheckError, match="fix the continuous variable x"):
        check_converted(original, converted, records(implied_bounds={"x": [0, 0]}))
