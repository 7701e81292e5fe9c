"""False claims that rest on a region which has lost a point, to rounding or to the row in doubt."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, records
from precision import needs_long_doubles

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.verification import verify
from qp01conv.verification.declared import with_repair
from qp01conv.verification.kernel import exact
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region
from qp01conv.verification.rows import AcceptedRows

OLDER = records(schema=1)  # its claims are about the rows with no tolerance


def refuse(complaint, original, converted, report=None):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def test_a_large_side_swallows_no_room_of_a_pinned_value():
    """The point b = 0, x = 1/3 meets both rows exactly."""
    rest = "p: 3 x = 1; s: 3 x + 1048576 t + b >= 1048577", "x <= 1; t = 1", "b"
    refuse("objectives differ", lp("b", *rest), lp("0 b + 1", *rest), OLDER)


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [
        ("s: a + b + x + y <= 2.303", "x >= 0.101; y >= 0.202"),
        ("p: 0.1 x = 0.3; s: a + b - x <= -1", ""),
        (
            "p: u = 1; q: x + 1000 u = 1001.3; r: 10 x - 13 y = 0; s: a + b - y <= 1",
            "x <= 2; y <= 2",
        ),
    ],
)
def test_an_older_report_covers_the_decimals_of_rows_with_continuous_variables(rows, bounds):
    """In decimals, row s allows a = b = 1."""
    rest = rows, bounds, "a b"
    original = lp("- a - b + [ - 10 a * b ] / 2", *rest)
    refuse("objectives differ", original, lp("- a - b", *rest), OLDER)


def test_a_row_in_short_numbers_stays_an_equation():
    rows = Region(lp("y", "d: 0.25 y - a - 3 b = 1", "y <= 1e9", "a b"), 0.0).rows
    assert (rows.lower == rows.upper).all()


def test_a_rounded_slope_shuts_out_no_point():
    """The point a = b = 1 meets row r exactly."""
    original = lp("- 5 b", "r: a + c - b + [ 1e-20 t * a ] >= 5e-21; s: a + c <= 1", "t = 0.5")
    converted = lp("0 b + 0 t", "r: a + c - b >= 5e-21; s: a + c <= 1", "t = 0.5")
    refuse("objectives differ", original, converted, OLDER)


def test_a_rounded_constant_makes_no_gate():
    """Row r says c = a b - 1, and not c = a b."""
    e = 2.0**-70
    row = f"r: {e!r} c + 2 t + {2 * e!r} u"
    product = "w1: w - a <= 0; w2: w - b <= 0; w3: a + b - w <= 1"
    fixed = "t = 0.5; u = 0.5"
    original = lp("- 5 c + [ - 2 a * b ] / 2", f"{row} + [ - {e!r} a * b ] = 1", fixed)
    converted = lp("- 6 c", f"{row} - {e!r} w = 1; {product}", fixed)
    refuse("objectives differ", original, converted, OLDER)


def test_rows_within_a_box_keep_each_of_its_points():
    rng = np.random.default_rng(0)
    for _ in range(30):
        numbers = rng.normal(size=7) * 10.0 ** rng.integers(-25, 3, 7)
        a, b, c, d, t, u, x = map(Fraction, numbers)
        value = (a + b * t) * x + c * t + d * u
        side = np.nextafter(np.longdouble(float(value)), np.inf)
        terms = Polynomials.of(0, [0, 0, 1, 2], [3, 1, 3, 3], numbers[:4])
        rows = AcceptedRows(terms, np.array([-side]), np.array([side]), np.zeros(1, dtype=bool))
        box = np.array([[-abs(numbers[6]), *numbers[4:6]], [abs(numbers[6]), *numbers[4:6]]])
        found = rows.linear(*box, np.zeros(3, dtype=bool))
        new_value = exact(found.A.data[0]) * x
        assert exact(found.upper[0]) - new_value >= exact(side) - value
        assert new_value - exact(found.lower[0]) >= value + exact(side)


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [
        ("s: x + y - z <= 0", "x >= 0.101; y >= 0.203; z <= 0.304"),
        ("s: u = 1; p: 3 x - 4 u = 0; q: 5 y - 4 x = 0", ""),
    ],
)
def test_rows_that_need_no_tolerance_excuse_no_bound(rows, bounds):
    converted = lp("- a", f"{rows}; d: w - 1e7 a = 0", f"w <= 9999995; {bounds}", "a")
    refuse("w has the upper bound", lp("- a", rows, bounds, "a"), converted)


@needs_long_doubles
def test_a_row_that_agrees_only_in_doubles_is_no_copy():
    """The original's row r needs two binaries at 1, and the other only one."""
    rows = "k: t = 134217728; m: a + b + c <= 2"
    rest = "u = 2; t <= 1e9", "a b c", "Generals; t"
    products = " + ".join(f"134217728 t * {x}" for x in "abc")
    big = 2**54
    original = lp("a + b + c", f"{rows}; r: a + b + c - u + [ {products} ] >= {big}", *rest)
    converted = lp("a + b + c + 0 u", f"{rows}; r: {big} a + {big} b + {big} c >= {big}", *rest)
    refuse("row r differs", original, converted)


def test_a_row_that_a_pinned_value_moves_is_no_copy():
    """At x = 1/3 the new form of row r accepts b = 1, since y is a little less."""
    rest = f"x <= 1; t = 1; y = {1 / 3!r}", "b c"
    big, middle, small = 2.0**200, 2.0**62, 2.0**-60
    products = f"{big} b ^2 - {big} t * b + {big} t ^2 - {middle} x * b + {middle} y * b"
    products += f" + {small} x ^2 - {2 * small} x * y + {small} y ^2"
    original = lp("- b + 0 t + 0 y", "p: 3 x = 1; r: 0.001 c + [ b ^2 ] <= 0.5", *rest)
    rows = f"p: 3 x = 1; r: 0.001 c + b - {big} t + [ {products} ] <= 0.5"
    refuse("row r depends on the last digits", original, lp("- b", rows, *rest))


@pytest.mark.parametrize("share", [1e-17, 1e-15])
@pytest.mark.parametrize("factors", [(5, 7, 4), (2, 7, 8), (1, 3, 3)])
def test_an_exact_square_needs_no_repair(factors, share):
    """On these bounds, the larger share would lower the objective by some 1e5."""
    model = Model(Q=np.outer(factors, factors), lower=-1e9, upper=1e9, integer=False)
    entry = {"row": None, "variables": list(model.variable_names), "share": share}
    with pytest.raises(CheckError, match="more than the original lacks"):
        with_repair(model, Polynomials.objective(model), records(convex_repair=[entry]))
