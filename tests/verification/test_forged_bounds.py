"""Bounds and constants that hold only if some small error goes uncharged."""

import numpy as np
import pytest
from forged_records import lp

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify

INTEGERS = "Generals; x y"


def refuse_bound(original, converted, bound, **values):
    """The point with these values is feasible, and beats the bound."""
    point = np.array([values.get(name, 0.0) for name in original.variable_names])
    assert original.violation(point) is None
    assert original.objective(point) < bound
    with pytest.raises(CheckError, match="the report gives the bound"):
        verify(original, converted, Report(bound=bound))


def slightly_concave(upper):
    objective = "[ 2 x ^2 - 4.0000000002 x * y + 2 y ^2 ] / 2"
    return lp(objective, "r: x + y >= 0", f"x <= {upper}; y <= {upper}", "", INTEGERS)


@pytest.mark.parametrize("upper", [5, 1000, 2e6])
def test_a_tangent_from_outside_the_box_proves_nothing_more(upper):
    model = slightly_concave(upper)
    refuse_bound(model, model, 1e6)


@pytest.mark.parametrize(("upper", "bound"), [(2e6, 0), (1e8, -1e5)])
def test_concavity_is_charged_over_the_width_of_an_integer(upper, bound):
    model = slightly_concave(upper)
    refuse_bound(model, model, bound, x=upper, y=upper)


def test_a_dualised_row_on_integers_keeps_its_tolerance():
    row = "r: 1000 y + [ 1.9003 x ^2 ] <= 1000001"
    model = lp("- 1000 x", row, "x <= 5; 1000 <= y <= 1001", "", INTEGERS)
    refuse_bound(model, model, 0, x=1, y=1000)
    assert verify(model, model, Report(bound=-1000)).bound == -1000


def test_a_linearised_row_keeps_the_tolerance_of_its_original():
    rest = "1000 <= z <= 1001", "x y", "Generals; z"
    costs = "- 1000 x - 1000 y"
    original = lp(costs, "r: 1000 z + [ 1.9003 x * y ] <= 1000001", *rest)
    product = "a: w - x <= 0; b: w - y <= 0; c: x + y - w <= 1"
    converted = lp(costs, f"r: 1000 z + 1.9003 w <= 1000001; {product}", *rest)
    refuse_bound(original, converted, -1000, x=1, y=1, z=1000)
    assert verify(original, converted, Report(bound=-2000)).bound == -2000


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [
        ("a: w - 5e-7 x + 1e8 z >= 0", "w = 0"),
        ("a: w - 5e-7 x + 1e8 z >= 0; c: w <= 0", "w free"),
        ("a: u - v - 5e-7 x >= 0", "u = 2e7; v = 2e7"),
    ],
)
def test_an_added_row_that_rounding_breaks_does_not_raise_the_bound(rows, bounds):
    original = lp("- 5 x + z", "r: x + z <= 2", binaries="x z")
    converted = lp("- 5 x + z", f"r: x + z <= 2; {rows}", bounds, "x z")
    refuse_bound(original, converted, 0, x=1)


def test_a_nearly_level_slope_is_charged():
    costs = "1000000000000000 x - 1000000000000001 y"
    model = lp(costs, "r: x - y >= 0", "x <= 2e6; y <= 2e6", "", INTEGERS)
    refuse_bound(model, model, 0, x=8, y=8)


def test_huge_costs_on_copies_of_a_wide_integer_hide_no_small_one():
    row = "r: x + 0.3712345 z <= 1900000.123"
    rest = "x <= 2e6", "z", "Generals; x"
    copies = "da: a - x = 0; db: b - x = 0; dc: c - x = 0"
    converted = lp("z + 1e17 a - 0.003 b - 1e17 c", f"{row}; {copies}", *rest)
    with pytest.raises(CheckError, match="objectives differ"):
        verify(lp("z", row, *rest), converted)


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [("", "a = 1000; b = 1; c = 1000"), ("da: a = 1000; db: b = 1; dc: c = 1000", "")],
)
def test_huge_constants_that_cancel_hide_no_small_one(rows, bounds):
    converted = lp("- 5 x + z + 1e19 a + 5 b - 1e19 c", rows, bounds, "x z")
    with pytest.raises(CheckError, match="objectives differ"):
        verify(lp("- 5 x + z", binaries="x z"), converted)


def test_a_huge_constant_on_a_fixed_column_is_exact():
    original = lp("- 5 x + z + 3e19", binaries="x z")
    converted = lp("- 5 x + z + 1e19 a", bounds="a = 3", binaries="x z")
    assert verify(original, converted).residual == 0


def test_a_row_on_an_added_variable_that_passes_its_bounds_is_not_moved_to_a_step():
    original = lp("x + 1.2345678 y", "r: x + y >= 1", binaries="x y")
    costs = f"x + 1.2345678 y - {2**38} w + {2**38} v + {2**-8} u"
    rows = f"r: x + y >= 1; a: w = {1 + 2**-46!r}"
    refuse_bound(original, lp(costs, rows, "w = 1; v = 1; u = 1", "x y"), 1.003, x=1)


def test_the_last_digit_of_a_cost_in_bits_is_not_rounded_into_the_bound():
    cost = 2**43 - 1
    span = 2**11 - 1
    bounds = f"-{span} <= x <= 0; u = 1"
    original = lp(f"- {cost} x + 3 u", "r: x <= 0", bounds, "", "Generals; x")
    costs = " ".join(f"- {cost * 2**k} b{k}" for k in range(11))
    tie = " ".join(f"- {2**k} b{k}" for k in range(11))
    converted = lp(
        f"{costs} + 3 u + {cost * span - 1} v + w",
        f"r: x <= 0; t: x {tie} = -{span}",
        f"{bounds}; v = 1; w = 1",
        " ".join(f"b{k}" for k in range(11)),
        "Generals; x",
    )
    report = Report(bound=4, content={"integers": {"x": "t"}})
    with pytest.raises(CheckError, match=r"proves only 3$"):
        verify(original, converted, report)


@pytest.mark.parametrize(
    ("row", "needed", "too_little"),
    [
        ("x + y <= {}", 2, 1.9),
        ("[ x ^2 + y ^2 ] <= {}", 2, 1.9),
        ("[ x ^2 + y ^2 - {} u ^2 ] <= 0", 2, 1.9),
        ("[ x * y ] <= {}", 1, 0.5),
    ],
)
def test_any_bound_holds_for_a_relaxation_with_no_point(row, needed, too_little):
    def model(side):
        rows = f"s: x + y >= 2; r: {row.format(side)}"
        return lp("x - 3 y + z", rows, "u <= 1; x <= 1.5; y <= 1.5", "z")

    assert verify(model(too_little), model(too_little), Report(bound=1e15)).bound == 1e15
    refuse_bound(model(needed), model(needed), 1e15, x=1, y=1, u=1)


@pytest.mark.parametrize(
    ("row", "bounds", "x", "y"),
    [
        ("x + y = 0.3", "0.1 <= x <= 2; 0.2 <= y <= 2", 0.1, 0.2),
        ("0.1 x + 0.2 y <= 0.3", "1 <= x <= 2; 1 <= y <= 2", 1, 1),
    ],
)
def test_rows_that_only_doubles_cannot_meet_prove_no_high_bound(row, bounds, x, y):
    model = lp("x - 3 y + z + [ x ^2 + x * y + y ^2 ] / 2", f"r: {row}", bounds, "z")
    refuse_bound(model, model, 5, x=x, y=y)


def test_a_product_of_bounds_that_underflows_does_not_raise_the_bound():
    bounds = "1.8e-162 <= x <= 1; 1.8e-162 <= y <= 1"
    model = lp("[ 2e300 x * y ] / 2", "r: x + y <= 3", bounds, "")
    assert verify(model, model, Report(bound=4.8e-24)).bound <= 3.24e-24
