"""False claims that magnify the last digits of a pinned value, or of a cent in a row."""

from fractions import Fraction

import pytest
from forged_records import lp

from qp01conv import Model, reformulate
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


def test_no_cost_hides_where_rounded_decimals_cross():
    """In doubles, 0.1 + 0.7 falls short of 0.8."""
    rows = "r: 0.3331 a + 0.777 b <= 1; p: 0.1 x + 0.7 y >= 0.8"
    bounds = "x <= 1; y <= 1"
    original = lp("- 3 a + b", rows, bounds, "a b")
    on_x, on_y = 0.1 * BIG, 0.7 * BIG
    cost = f"- 3 a + b + {on_x!r} x + {on_y!r} y - {on_x!r} u - {on_y!r} v"
    converted = lp(cost, rows, f"{bounds}; u = 1; v = 1", "a b")
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, converted, Report(bound=-2))


@pytest.mark.parametrize("terms", ["0.1 a + 0.1 b", "[ 0.1 a^2 + 0.1 b^2 ]"])
@pytest.mark.parametrize("side", ["= 0.1", "<= 0.1"])
def test_no_bound_gains_from_a_rounded_cent(terms, side):
    """The added cost is 0 wherever a + b = 1, but the double 0.1 is more than ten cents."""
    rows = "r: 0.3331 c + 0.777 d <= 1; s: a + b >= 1"
    weight = 0.1 * BIG
    original = lp("- 3 c + d", f"{rows}; p: {terms} {side}", "", "a b c d")
    cost = f"- 3 c + d - {weight!r} a - {weight!r} b + {weight!r} u"
    converted = lp(cost, f"{rows}; p: 0.1 a + 0.1 b {side}", "u = 1", "a b c d")
    assert original.violation([name in "ac" for name in original.variable_names]) is None
    verify(original, converted)
    with pytest.raises(CheckError, match="gives the bound"):
        verify(original, converted, Report(bound=-2))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_huge_constant_does_not_round_a_false_bound_to_a_proved_one(sign):
    costs = [-sign * 1e15, -sign]
    sense = "min" if sign > 0 else "max"
    original = Model(q=costs, constant=sign * (1e15 + 1), sense=sense)
    assert original.objective([1, 1]) == 0
    assert verify(original, original, Report(bound=sign * 0.06)).bound == 0
