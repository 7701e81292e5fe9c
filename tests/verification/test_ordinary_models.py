"""Honest conversions of models with loose bounds and sums of money, which verify must accept."""

import pytest
from forged_records import lp
from precision import needs_long_doubles

from qp01conv import reformulate
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify

BUDGET = "u: x - 1e6 a <= 0; v: y - 1e6 b <= 0; w: z - 1e6 c <= 0; all: x + y + z = 1e6"


@needs_long_doubles
def test_a_linearised_row_may_have_a_loosely_bounded_factor():
    row = "r: y + [ 15 a * y + 12 b * y + 20 c * y ] <= 295"
    original = lp("a + b - c - y", row, "y <= 1e6")
    converted = reformulate(original).model
    assert verify(original, converted).linearised_rows == 1
    moved = converted.row_upper.copy()
    moved[0] -= 1e-9
    with pytest.raises(CheckError, match="row r has the limits"):
        verify(original, converted.replace(row_upper=moved))


def test_a_risk_limit_in_money_leaves_the_bound_provable():
    risk = "risk: [ 0.008 x ^2 + 0.017 x * y + 0.026 y ^2 + 0.022 z ^2 ] <= 9e9"
    fees = "[ 2e9 a ^2 - 2e9 a * b + 2e9 b ^2 + 2e9 c ^2 ] / 2 - 1e9 a - 1e9 b"
    model = lp(f"- 0.061 x - 0.083 y - 0.115 z + {fees}", f"{BUDGET}; {risk}")
    assert verify(model, model, Report(bound=-1.00007e9)).bound == -1.00007e9
    with pytest.raises(CheckError, match="proves only"):
        verify(model, model, Report(bound=-1e9))


def test_a_row_that_a_passed_square_can_always_meet_gets_no_dual():
    row = "risk: - 0.5 x + [ 0.008 x ^2 + 0.026 y ^2 + 0.022 z ^2 - s ^2 ] <= 0"
    model = lp("- 0.061 x - 0.083 y - 0.115 z + 1.645 s", f"{BUDGET}; {row}")
    assert verify(model, model, Report(bound=-115001.0)).bound == -115001
    with pytest.raises(CheckError, match="proves only"):
        verify(model, model, Report(bound=-114000.0))
