"""False claims about the values that rows pin, which a cost or a chain of rows magnifies."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp
from precision import needs_long_doubles

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error
from qp01conv.verification.region import Region

ROW = "r: 0.3331 a + 0.777 b <= 1"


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
    assert presolve_error(original, converted, Report()) > 0.166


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
