"""A report that passes for an earlier release's gains nothing where it has bits or big Ms."""

from fractions import Fraction

import pytest
from forged_records import lp, records, rewritten

from qp01conv.errors import CheckError
from qp01conv.verification import verify

BOX = "500 <= x <= 501; w <= 5000"
INTEGERS = "Generals; x w"
# What doubles leave of 0.07 x^2 - 69.99 x at x = 500 + t. In cents these are 0.01 and -17495.
SLOPE = float(1000 * Fraction(0.07) - Fraction(69.99))
CONSTANT = float(250000 * Fraction(0.07) - 500 * Fraction(69.99))


def in_bits(objective, side, more_terms="", more_bounds="", row=""):
    terms = f"0.01 a + 0.01 w + {SLOPE!r} t {more_terms} + [ 0.07 t ^2 ]"
    rows = f"r: {terms} <= {side!r}; tie: x - t = 500; {row}"
    return lp(objective, rows, f"{BOX}; {more_bounds}", "a t", INTEGERS)


def in_cents(side, row=""):
    rows = f"r: 0.01 a + 0.01 w - 69.99 x + [ 0.07 x ^2 ] <= {side}; {row}"
    return lp("0 x - a", rows, BOX, "a", INTEGERS)


def accepts(model, **values):
    return model.violation([values.get(name, 0) for name in model.variable_names]) is None


def test_a_row_in_cents_gains_no_step_from_the_residues_of_its_bits():
    original = in_cents(-17495)
    report = records(schema=1, keeps_tolerance=True, integers={"x": "tie"})
    side = -17495 - CONSTANT
    verify(original, in_bits("0 x - a", side), report)
    shifted = in_bits("0 x - a", side + 24576, "+ 8 one", "one = 3072")
    assert not accepts(original, x=500, a=1)
    assert accepts(shifted, x=500, a=1, one=3072)
    with pytest.raises(CheckError):
        verify(original, shifted, report)


@pytest.mark.parametrize("side", [-17494.99, -17494.9900005])
def test_an_older_report_covers_the_last_step_of_a_row_in_bits(side):
    row = "s: x <= 500"
    original = in_cents(side, row)
    report = records(schema=1, integers={"x": "tie"})
    assert accepts(original, x=500, a=1)
    verify(original, in_bits("0 x - a", side - CONSTANT, row=row), report)
    with pytest.raises(CheckError, match="the objectives differ"):
        verify(original, in_bits("0 x + 7 a", side - CONSTANT, row=row), report)


def test_an_older_file_may_have_rounded_the_constant_of_a_row_in_bits():
    report = records(schema=1, integers={"x": "tie"})
    verify(in_cents(-17494.99), in_bits("0 x - a", 0.01 - 5e-11), report)
    with pytest.raises(CheckError, match="other whole values"):
        verify(in_cents(-17494.99), in_bits("0 x - a", 0.009), report)


def test_an_older_report_covers_the_points_where_an_indicator_is_off():
    terms = "0.3712 a + 0.5137 b"
    original = lp("- a - b + 5 c", f"i: c = 1 -> {terms} <= 0.1; s: a >= 1")
    report = records(schema=1, **rewritten("indicator i", "m").content)

    def check(objective, m):
        rows = f"m: {terms} + {m!r} c <= {0.1 + m!r}; s: a >= 1"
        return verify(original, lp(objective, rows), report)

    m = 0.3712 + 0.5137 - 0.1
    check("- a - b + 5 c", m)
    assert accepts(original, a=1, b=1)
    with pytest.raises(CheckError, match="the objectives differ"):
        check("- a + 3 b + 5 c", m - 8e-15)


def test_an_older_report_gives_a_whole_indicator_no_further_step():
    terms = "2000000 a + 2000001 b + 2000002 c"
    original = lp("- 9 d - 2 a - 3 b", f"i: d = 1 -> {terms} <= 4000000", binaries="a b c d")
    row = f"m: {terms} + 2000003.125 d <= 6000003.125"
    converted = lp("- 9 d - 2 a - 3 b", row, binaries="a b c d")
    assert not accepts(original, a=1, b=1, d=1)
    assert accepts(converted, a=1, b=1, d=1)
    report = records(schema=1, **rewritten("indicator i", "m").content)
    with pytest.raises(CheckError, match="do not say what"):
        verify(original, converted, report)


def test_a_row_in_cents_keeps_its_points_where_unbounded_integers_cancel():
    slope = float(10 * Fraction(0.07) - Fraction(0.7))
    report = records(schema=1, keeps_tolerance=True, integers={"x": "tie"})

    def models(terms):
        rest = "5 <= x <= 6", "t", "Generals; x y w"
        old = f"r: {terms} - 0.7 x + [ 0.07 x ^2 ] <= {-1.75 + 1e-10}"
        new = f"r: {terms} + {slope!r} t + [ 0.07 t ^2 ] <= 1e-10; tie: x - t = 5"
        return lp("0 x + y", old, rest[0], "", rest[2]), lp("0 x + y", new, *rest)

    verify(*models("0.07 y + 0.01 w"), report)
    original, converted = models("0.07 y - 0.01 w")
    assert accepts(original, x=5, y=1e8, w=7e8)
    assert not accepts(converted, x=5, y=1e8, w=7e8)
    with pytest.raises(CheckError, match="other whole values"):
        verify(original, converted, report)


def test_no_residue_moves_a_side_to_within_a_tolerance_of_the_next_step():
    box = "500 <= x <= 501"
    row = "r: 0.01 a - 69.99 x + [ 0.07 x ^2 ] <= -17495"
    original = lp("0 x - a", row, box, "a", "Generals; x")
    report = records(schema=1, keeps_tolerance=True, integers={"x": "tie"})

    def linearised(side):
        rows = f"r: 0.01 a + 0.08 p <= {side}; tie: x - t = 500; copy: p - t = 0"
        return lp("0 x - a", rows, f"{box}; p <= 1", "a t", "Generals; x")

    verify(original, linearised(5e-11), report)
    with pytest.raises(CheckError, match="row r has the limits"):
        verify(original, linearised(0.01 - 1e-10), report)
