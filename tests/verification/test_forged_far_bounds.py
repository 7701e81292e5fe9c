"""False claims that hide in our own rounding, at the far bound of a wide variable."""

from dataclasses import replace

import pytest
from forged_records import lp

from qp01conv import reformulate
from qp01conv.conversion.verifying import check_converted, report_of
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify

# An inexact row lets the objectives differ by up to half a step.
ROW = "r: 0.3331 a + 0.777 b <= 1"
COST = "- a + b - y + z"
BOUNDS = "y <= 1e12; 1e12 <= z <= 2e12"
BEST = {"a": 1, "b": 0, "y": 1e12, "z": 1e12}  # the only optimum, which is worth -1


def model(cost="", rows="", bounds=""):
    return lp(f"{COST} {cost}", f"{ROW};{rows}", f"{BOUNDS};{bounds}", "a b", "Generals; y z")


@pytest.mark.parametrize(
    "converted",
    [
        # At the optimum the three costs add up to 100.
        model("+ 1e10 u + 1e-10 v - 1e10 w", "d: u - y = 0; e: v - y = 0; f: w - y = 0"),
        # There w is at least 2e-5, and costs 2.
        model("+ 1e5 w", "h: w - 1000 y - 0.00002 a >= -1e15"),
        # There w is at least 1, and costs 10.
        model("+ 10 w", "h: w - 1e8 y + 1e8 z - a >= 0"),
    ],
    ids=["sum of costs", "fitted variable", "hinge"],
)
def test_no_cost_hides_at_a_far_bound(converted):
    with pytest.raises(CheckError, match="objectives differ"):
        verify(model(), converted)


@pytest.mark.parametrize(
    ("row", "bounds", "complaint"),
    [
        ("h: w - 1e5 y + 1e5 z - 0.001 a = 0", "-inf <= w <= 0", "may cut off"),
        ("h: u + w + 1e5 y - 1e5 z + 0.001 a <= 0", "u = 0; w = 0", "does not provably hold"),
    ],
)
def test_no_row_cuts_off_a_point_at_a_far_bound(row, bounds, complaint):
    """Both rows are broken by 0.001 at the optimum."""
    original = model()
    assert original.violation([BEST[name] for name in original.variable_names]) is None
    with pytest.raises(CheckError, match=complaint):
        verify(original, model(rows=row, bounds=bounds))


def test_the_error_covers_a_cost_at_a_continuous_variables_far_bound():
    rows = f"{ROW}; s: y - a >= 0.5"
    hinge = "h: w - 1000 y - 0.00002 a >= -1e15"
    original = lp("- 0.001 y - a + b", rows, "y <= 1e12", "a b")
    converted = lp("- 0.001 y - a + b + 1e5 w", f"{rows}; {hinge}", "y <= 1e12", "a b")
    assert verify(original, converted).residual >= 2


@pytest.mark.parametrize(("bounds", "more"), [("y <= 1e9", ""), ("", "Generals; y")])
def test_a_huge_cost_levels_no_other_slope(bounds, more):
    row = "r: y + z - a >= 1"
    original = lp("- y + a + z", row, bounds, "a", more)
    converted = lp("- y + a + z + 1e30 w", row, bounds, "a", more)
    assert original.violation([1e9, 0, 0]) is None
    assert original.objective([1e9, 0, 0]) == -1e9
    with pytest.raises(CheckError, match="gives the bound"):
        verify(original, converted, Report(bound=-1e7))


@pytest.mark.parametrize("more", ["", "Generals; y"])
def test_an_honest_product_with_a_far_bound_is_charged_little(more):
    objective = "- a + b + y + [ 6 a * y + 4 a * b ] / 2"
    original = lp(objective, "r: y - a >= 1; s: a + b >= 1", "y <= 3.3e11", "a b", more)
    result = reformulate(original)
    report = replace(report_of(result), bound=None)
    assert check_converted(original, result.model, report).residual < 1e-9
