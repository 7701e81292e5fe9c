"""False claims that magnify the last digits of a variable whose value a row states."""

from fractions import Fraction

import pytest
from forged_records import lp

from qp01conv import reformulate
from qp01conv.conversion.verifying import check_converted, report_of
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify

ROWS = "r: 0.3331 a + 0.777 b <= 1; p: 3 x = 1"
THIRD = 1 / 3
BIG = 2**56
DISTANCE = f"e: w - x = {-THIRD!r}"


def model(cost="", rows="", bounds=""):
    return lp(f"- 3 a + b {cost}", f"{ROWS};{rows}", f"x <= 1;{bounds}", "a b")


def test_the_forged_costs_add_four():
    assert 3 * BIG * (Fraction(1, 3) - Fraction(THIRD)) == 4


@pytest.mark.parametrize(
    "converted",
    [
        model(f"+ {3 * BIG} x - {BIG} u + 4 v", "", "u = 1; v = 1"),
        model(f"+ {3 * BIG} w", DISTANCE, "w free"),
        model("+ [ 2e34 w^2 ] / 2", DISTANCE, "w free"),
    ],
    ids=["own cost", "added cost", "added square"],
)
def test_no_cost_hides_in_a_pinned_values_last_digits(converted):
    with pytest.raises(CheckError, match="objectives differ"):
        verify(model(), converted, Report(bound=0))


def test_no_row_cuts_by_a_pinned_values_last_digits():
    """The row makes w about 21, so the converted model has no point."""
    converted = model("", f"e: w - {2**60} x = {-(2**60) * THIRD!r}", "w = 0")
    with pytest.raises(CheckError, match="last digits"):
        verify(model(), converted)


def test_no_quadratic_row_moves_by_a_pinned_values_last_digits():
    original = model("", "q: [ a^2 + b^2 ] <= 1")
    converted = model("", f"q: a + b + {BIG} w <= 1; {DISTANCE}", "w free")
    with pytest.raises(CheckError, match="last digits"):
        verify(original, converted)


def test_an_honest_model_with_a_pinned_factor_is_charged_little():
    original = model("+ 1e9 x + [ 6 a * x - 14 a * b ] / 2", "q: [ a * x + a * b ] <= 1")
    result = reformulate(original)
    verdict = check_converted(original, result.model, report_of(result))
    assert verdict.residual < 1e-6
