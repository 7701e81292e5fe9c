"""Honest conversions of models with loose bounds and sums of money, which verify must accept."""

import pytest
from forged_records import lp, records
from precision import needs_long_doubles

import qp01conv
from qp01conv import reformulate, solve
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.region import Region

BUDGET = "u: x - 1e6 a <= 0; v: y - 1e6 b <= 0; w: z - 1e6 c <= 0; all: x + y + z = 1e6"
GENERALS = "Generals; m n"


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


@pytest.mark.parametrize("own_term", ["- 0.5 y", "s"])
def test_a_linearised_row_may_multiply_billions_that_a_row_fixes(own_term):
    rows = f"net: 1.07 y = 97750367385.94; r: {own_term} + [ - 0.3 a * y - 0.27 b * y ] <= 0"
    original = lp("3 a + 2 b + c - 0.001 s", rows, "s <= 1e11")
    converted = reformulate(original).model
    y = original.variable_names.index("y")
    report = records(implied_bounds={"y": [converted.lower[y], converted.upper[y]]})
    assert verify(original, converted, report).linearised_rows == 1


def test_the_last_digits_of_a_product_excuse_nothing_where_its_binary_is_0():
    """The true y is 4e-17 above its double, so the new form refuses b = 1 at a = 0."""
    rows = "p: 3 x = 1; s: x + y = 1"
    original = lp("- b", f"{rows}; r: b + [ {2**37} a * y ] <= 1", "x <= 1; y <= 1")
    pinned = float(Region(original).lower[original.variable_names.index("y")])
    new_form = f"r: b + {2**37 * pinned!r} a + {2**18} w <= 1"
    defined = f"d: w - {2**19} y = {-(2**19) * pinned!r}"
    converted = lp("- b", f"{rows}; {new_form}; {defined}", "x <= 1; y <= 1; w free")
    with pytest.raises(CheckError, match="row r depends on the last digits"):
        verify(original, converted)


def test_a_convex_row_on_unbounded_integers_leaves_the_bound_provable():
    row = "r: 1.6375 m + [ 4.457 m ^2 + 2.5908 n ^2 ] <= 993.66"
    model = lp("- 1.3001 m - 1.1001 n + a + b + c", row, more=GENERALS)
    assert verify(model, model, Report(bound=-28.8)).bound == -28.8


def on_free_integers(terms):
    return lp("- m - n + a + b + c", f"r: {terms} <= 100.5", "m free; n free; f = 3", more=GENERALS)


def test_a_rounded_slope_is_charged_over_the_range_that_its_convex_row_leaves():
    original = on_free_integers("0.103 m + [ 1.5 m ^2 + m * n + 2 n ^2 + 0.7 m * f ]")
    verify(original, on_free_integers("2.203 m + [ 1.5 m ^2 + m * n + 2 n ^2 ]"))
    with pytest.raises(CheckError, match=r"has an extra .* m"):
        verify(original, on_free_integers("2.2030000001 m + [ 1.5 m ^2 + m * n + 2 n ^2 ]"))


@pytest.mark.parametrize("rest", ["+ [ m ^2 - 2 m * n + n ^2", "- n + [ m ^2"])
def test_a_row_that_leaves_its_integers_no_range_excuses_no_slope(rest):
    original = on_free_integers(f"0.103 m {rest} + 0.7 m * f ]")
    converted = on_free_integers(f"2.203 m {rest} ]")
    with pytest.raises(CheckError, match=r"has an extra .* m"):
        verify(original, converted)


def test_a_convex_row_in_cents_on_unbounded_integers_leaves_the_bound_provable():
    row = "r: 1.64 m + [ 4.46 m ^2 + 2.59 n ^2 ] <= 993.66"
    model = lp("- 1.3001 m - 1.1001 n + a + b + c", row, more=GENERALS)
    assert verify(model, model, Report(bound=-28.8)).bound == -28.8


def test_a_row_that_just_holds_the_objective_is_written_out_with_no_error():
    terms = "0.1 a + b + c - 1.3 m - 1.1 n"
    original = lp("z", f"r: {terms} - z + [ 28 m ^2 + 16 n ^2 ] <= 0", "z free", more=GENERALS)
    converted = lp(f"{terms} + [ 56 m ^2 + 32 n ^2 ] / 2", more=GENERALS)
    assert verify(original, converted).residual == 0


def test_a_proof_where_two_lower_bounds_use_up_a_row(tmp_path):
    objective = "0.1 y + 0.48 z - 1.18 a + 0.53 b + u + 0.3 v + [ 7.6 a * b + 1 a * y ] / 2"
    rows = "r: y + z <= 93.47; d: 8 a + 3 b + u - v = 4"
    model = lp(objective, rows, "y >= 81.7; z >= 11.77", "a b")
    solve(model, proof=tmp_path / "proof")
    proved = qp01conv.verify(model, proof=tmp_path / "proof")
    best = 0.1 * 81.7 + 0.48 * 11.77 + 0.53 + 1
    assert (proved.status, proved.objective) == ("optimal", pytest.approx(best))
