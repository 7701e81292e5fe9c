"""False claims that make much of the digits which a double has lost."""

from fractions import Fraction

import pytest
from forged_records import lp

from qp01conv.errors import CheckError
from qp01conv.verification import verify
from qp01conv.verification.arithmetic import Long, sum_of_products

PRODUCT = "w1: w - a <= 0;w2: w - b <= 0;w3: w - a - b >= -1"
THIRD = "0.3333333333333333"
TINY = 2.0**-1023


@pytest.mark.parametrize(
    ("fixed", "extra", "definition"),
    [
        ("0.3", "- 100 v", "5e-324 v - 5e-324 f"),  # v is 0.3
        ("1e-130", "- 1e32 v", "1e-300 v - 1e-200 f"),  # v is 1e-30
        (THIRD, "- 100 v", f"5e-324 v - {TINY} p + {TINY} f"),  # v is 0.04
        ("1", "+ [ 1e-323 v ^ 2 ] / 2", "1e-170 v - a"),  # the square is 5e16 a
        ("1", "+ [ 1e-323 v ^ 2 ] / 2", "1e-90 v - 1e80 a"),
    ],
)
def test_an_underflow_hides_no_cost(fixed, extra, definition):
    rows = "r: a + b + c + f >= 0;pin: 3 p = 1"
    bounds = f"f = {fixed};p free"
    original = lp("- a - b", rows, bounds)
    converted = lp(f"- a - b {extra}", f"{rows};d: {definition} = 0", f"{bounds};v free")
    with pytest.raises(CheckError, match="v cannot be checked"):
        verify(original, converted)


@pytest.mark.skipif(not Long(5e-324) / 4, reason="a long double is a plain double here")
def test_an_exact_sum_keeps_its_digits_below_the_doubles():
    found = Fraction(*sum_of_products([[1e-200, 1e-130]]).as_integer_ratio())
    assert abs(found / (Fraction(1e-200) * Fraction(1e-130)) - 1) < 1e-18


def test_the_doubles_of_cents_admit_no_further_step():
    original = lp("- a - b - c", "r: - 1e9 c + [ 1000000000.01 a * b ] <= 0.009998")

    def linearised(side):
        return lp("- a - b - c", f"r: - 1e9 c + 1000000000.01 w <= {side};{PRODUCT}", "w <= 1")

    verify(original, linearised(0.009998))
    assert original.violation([1, 1, 1])
    assert Fraction(1000000000.01) - 10**9 < Fraction(0.009999995)
    with pytest.raises(CheckError, match="accepts other whole values"):
        verify(original, linearised(0.009999995))


def test_a_pinned_value_admits_no_further_step():
    original = lp("- a - b - c", "pin: 3 p = 1;r: - 1e9 c + [ 1000000001 a * b ] <= 0.999998")
    row = f"r: - 1e9 c + 1000000001 w - {2**32} p + {2**32} v <= 0.99999995"
    converted = lp("- a - b - c", f"pin: 3 p = 1;{row};{PRODUCT}", f"w <= 1;v = {THIRD}")
    assert 1 - 2**32 * (Fraction(1, 3) - Fraction(float(THIRD))) < Fraction(0.99999995)
    with pytest.raises(CheckError, match="row r depends on the last digits"):
        verify(original, converted)


def test_an_exact_new_form_counts_in_its_own_steps():
    original = lp("- a - b - c", "r: - 3e12 b + [ 3000000000001 a ^ 2 ] <= 0.97")
    converted = lp("- a - b - c", "r: - 3e12 b + 3000000000000.97 a <= 0.97")
    assert original.violation([1, 1, 1])
    assert converted.violation([1, 1, 1]) is None
    with pytest.raises(CheckError, match="accepts other whole values"):
        verify(original, converted)
