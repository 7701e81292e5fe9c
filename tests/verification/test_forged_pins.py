"""False claims about the values that rows pin, which a cost or a chain of rows magnifies."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, spelling
from precision import needs_long_doubles

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error
from qp01conv.verification.region import Region

ROW = "r: 0.3331 a + 0.777 b <= 1"
THIRD = 1 / 3


def refuse(complaint, original, converted, report=None):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def test_no_chain_of_rows_pins_a_variable_far_from_its_value():
    """The rows give w = v = 0. With the double nearest to x, they give v = -5.55."""
    rows = f"{ROW}; p: 3 x = 1; s: 3e12 x - w = 1e12; t: 1e5 w - v = 0"
    bounds = "x <= 1; -1 <= w <= 1; -10 <= v <= 10"
    original = lp("- 3 a + b + v", rows, bounds, "a b")
    region = Region(original)
    v = original.variable_names.index("v")
    assert region.lower[v] <= 0 <= region.upper[v]
    wrong = float(10**5 * (3 * 10**12 * Fraction(1 / 3) - 10**12))
    converted = lp("- 3 a + b + 0 v", rows, bounds, "a b").replace(constant=wrong)
    refuse("objectives differ", original, converted)


def test_a_cost_does_not_magnify_the_room_of_a_pinned_variable():
    """In doubles w lies within 8e-17 of 0, and the cost makes 0.17 of that room."""
    rows = f"{ROW}; p: 0.1 x + 0.7 y + w <= 0.8; s: x = 1; t: y = 1"
    rows += "; v: 0.1 x + 0.7 y - w <= 0.8"
    original = lp("- 3 a + b + 1e15 w", rows, "-1 <= w <= 1", "a b")
    converted = lp("- 3 a + b + 0 w", rows, "-1 <= w <= 1", "a b")
    pinned = Region(original).upper[original.variable_names.index("w")]
    converted = converted.replace(constant=1e15 * pinned)
    assert verify(original, converted).residual > 0.166
    assert presolve_error(original, converted, Report()).error > 0.166


def test_a_pinned_values_last_digit_fixes_no_binary():
    """The point a = 0, x = 1/3 meets both rows as typed."""
    model = lp("a", "p: 3 x = 1; s: 3 x + a >= 1", "x <= 1", "a")
    assert Region(model, 0.0).lower[model.variable_names.index("a")] == 0


@needs_long_doubles
def test_many_small_terms_beside_a_loose_bound_are_not_lost():
    """The 0-1 variables can take 0.025 from the row, so n = 0 is feasible."""
    count = 1000
    model = Model(
        q=np.zeros(count + 1),
        A=[[1] + [-2.5e-5] * count],
        row_upper=[-0.02],
        lower=[-9e14] + [0] * count,
        upper=[5] + [1] * count,
    )
    assert model.violation([0] + [1] * count) is None
    assert Region(model).upper[0] == 0


def test_the_last_digits_of_a_term_that_vanishes_excuse_no_cost():
    """The added terms come to 0.083 at x = 1/3, and the optimum has n = 0."""
    rest = "p: 3 x = 1; r: a + b >= 1", "x <= 1; n <= 1000", "a b", "Generals; n"
    original = lp("a + 2 b + [ 2e12 x * n ] / 2", *rest)
    honest = f"a + 2 b + {1e12 * THIRD!r} n"
    assert verify(original, lp(f"{honest} + 0 x", *rest)).residual < 0.01
    forged = lp(f"{honest} + {2**52} x - {2**52 * THIRD!r}", *rest)
    refuse("objectives differ", original, forged)
    with pytest.raises(CheckError, match="objectives differ"):
        presolve_error(original, forged, Report())


def test_the_last_digits_of_a_term_that_vanishes_move_no_row():
    """The added variable takes 0.083 from the row, which cuts off a = 1 and n = 0."""
    rest = "x <= 1; n <= 100000", "a", "Generals; n"
    original = lp("- a", f"p: 3 x = 1; r: a + [ {2**33} x * n ] <= 1", *rest)
    rows = f"p: 3 x = 1; d: w - {2**34} x = -{2**34 * THIRD!r}"
    rows += f"; r: a + {2**18} w + {2**33 * THIRD!r} n <= 1"
    refuse("row r depends on the last digits", original, lp("- a", rows, *rest))


@pytest.mark.parametrize("most", ["1e6", "inf"])
def test_a_pinned_factor_fixes_no_binary_at_the_far_end_of_the_other(most):
    """The rows allow x = 1, so b = 1 is feasible at z = 1e6. The double put in is a little more."""
    rows = "p: y = 1; s: 1023.4 y + x <= 1024.4"
    bounds = "1 <= x <= 2; y <= 2"
    put_in = float(Region(lp("x", rows, bounds, "")).lower[0])
    rows += f"; q: b - {2**23 * put_in!r} z + [ {2**23} x * z ] <= 0.5"
    rows += "; u: z - k <= 1; v: z - m <= 1"  # these suggest a size of 1
    rest = rows, f"{bounds}; z <= {most}", "b"
    assert 1 + 2**23 * (1 - Fraction(put_in)) * 10**6 <= 0.5
    assert Region(lp("- b", *rest)).upper[0] == 1
    with pytest.raises(CheckError):
        verify(lp("- b", *rest), lp("5 b", *rest))


def test_a_chain_of_equations_pins_a_variable_at_its_true_value():
    region = Region(lp("x", "p: 3 y = 1; s: 9000 y + x = 3001", "x <= 2; y <= 1", ""))
    assert (region.lower[0], region.upper[0], region.drifts[0]) == (1, 1, 0)


def test_a_long_chain_of_equations_keeps_its_true_values_within_the_drifts():
    count = 30
    A = 1.07 * np.eye(count) - np.eye(count, k=-1)
    sides = np.r_[1.0, np.zeros(count - 1)]
    model = Model(q=np.zeros(count), A=A, row_lower=sides, row_upper=sides, integer=False)
    region = Region(model)
    assert region.fixed.all()
    for k in range(count):
        assert abs(Fraction(1.07) ** (-1 - k) - Fraction(region.lower[k])) <= region.drifts[k]


def test_a_variable_that_is_pinned_only_as_typed_excuses_no_bound():
    """The point a = x = 1 needs no tolerance, and misses the bound on w by 0.008."""
    rows = "t: a + 1e7 f >= 5000001; s: 1023.4 a + x <= 1024.4"
    bounds = "f = 0.5; 1 <= x <= 2"
    original = lp("x", rows, bounds, "a")
    least = 2**36 * float(Region(original).as_typed.lower[0])
    assert least > 2**36 + 0.007
    converted = lp("x", f"{rows}; d: w - {2**36} x = 0", f"{bounds}; w >= {least!r}", "a")
    refuse("w has the lower bound", original, converted)


def test_last_digits_are_not_excused_in_terms_that_presolve_puts_in():
    """The rows give v = 0, and the double nearest to y makes -0.25 of its cost."""
    rows = "p: 3 y = 1; r: a + b >= 1"
    defined = f"{rows}; d: v - {3 * 2**40} y = -{2**40}"
    original = lp("a + 2 b + 4096 v", defined, "v free; y <= 1", "a b")
    values = [(0, 0, -1, 3 * 2**40), (0, -1, -1, -(2**40))]
    report = spelling("equations", "v", "y", values, defining=["d"])
    converted = lp("a + 2 b + 0 y - 0.25", rows, "y <= 1", "a b")
    assert verify(original, converted, report).residual >= 0.25
