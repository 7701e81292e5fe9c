"""False claims in which a last digit is worth a whole step of an integer or of the objective."""

import itertools

import pytest
from forged_records import lp, spelling
from precision import needs_long_doubles

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error

INTEGER = "Generals; y"


def optimum(model, values_of_y=()):
    """By enumeration. Every variable but y is a binary."""
    choices = [values_of_y if name == "y" else (0, 1) for name in model.variable_names]
    points = (list(point) for point in itertools.product(*choices))
    return min((model.objective(x) for x in points if model.violation(x) is None), default=None)


def refused(complaint, original, converted, report):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def one_bit_slack(start, coefficients, side):
    """The record which says that y is start + t, and that row r is on t, a, b and so on."""
    values = [(0, 0, -1, 1.0), (0, -1, -1, start)]
    row = [(0, k, -1, value) for k, value in enumerate(coefficients)]
    more = {"bits": ["t"], "rewritten": ["r"], "lower": repr(side), "upper": "inf"}
    return spelling("slacks", "y", "tabc"[: len(row)], values, row, **more)


def test_a_floor_that_is_whole_is_not_rounded_up():
    original = lp("100 y + a + b + c", "r: 10 y + 7 a + b - 10 c >= 8", more=INTEGER)
    converted = lp("100 t + a + b + c + 100", "r: 10 t + 7 a + b - 10 c >= -2", "", "a b c t")
    assert (optimum(original, range(4)), optimum(converted)) == (2, 100)
    refused("its bits do not reach", original, converted, one_bit_slack(1, [10, 7, 1, -10], -2))


def test_a_floor_just_past_the_last_bit_needs_another():
    original = lp("y - 5 a - 5 b", "r: 1e6 y - 1e6 a - b >= 1e14", "", "a b", INTEGER)
    converted = lp("t - 5 a - 5 b + 1e8", "r: 1e6 t - 1e6 a - b >= 0", "", "a b t")
    assert optimum(original, range(10**8, 10**8 + 3)) == 1e8 - 8
    assert optimum(converted) == 1e8 - 4
    refused("its bits do not reach", original, converted, one_bit_slack(1e8, [1e6, -1e6, -1], 0))


@pytest.mark.parametrize("m", [3 * 10**9, 7 * 10**9, 10**10])
def test_nearly_whole_slopes_lift_no_integer_by_a_step(m):
    original = lp("y - 2 a", f"r: {m} y - {m - 1} a - {2 * m - 1} c >= 1", "", "a c", INTEGER)
    converted = lp("1 - a + c", binaries="a c")
    assert (optimum(original, range(5)), optimum(converted)) == (-1, 0)
    report = spelling("products", "y", "ac", [(0, 0, -1, 1), (0, 1, -1, 1), (0, -1, -1, 1)])
    refused("its rows admit a better value", original, converted, report)


@pytest.mark.parametrize(
    ("side", "bounds", "start", "best"),
    [(10**14 + 1, f"y <= {10**14 + 1}", 10**14, 0), (1000000000.00002, "", 10**9, None)],
)
def test_an_integer_meets_the_row_that_defines_it(side, bounds, start, best):
    original = lp("- a", f"r: y - a = {side}", bounds, "a", INTEGER)
    converted = lp("- a", binaries="a")
    assert (optimum(original, range(start, start + 3)), optimum(converted)) == (best, -1)
    report = spelling("equations", "y", "a", [(0, 0, -1, 1), (0, -1, -1, start)], defining=["r"])
    refused("its row refuses that value", original, converted, report)


def test_a_whole_row_keeps_its_last_step_in_bits():
    side = 999999999999.9995
    box = "1000000 <= y <= 1000001"
    original = lp("a + 0 y", f"r: - 100 a + [ y ^2 ] <= {side}", box, "a", INTEGER)
    rows = f"r: - 100 a + 2000001 t <= {side - 1e12}; tie: y - t = 1000000"
    converted = lp("a + 0 y", rows, box, "a t", INTEGER)
    values = 10**6, 10**6 + 1
    assert (optimum(original, values), optimum(converted, values)) == (0, 1)
    refused("row r has the limits", original, converted, Report())


@needs_long_doubles
def test_the_lost_digits_of_a_slope_gain_no_step():
    rest = "r: x + b >= 1; s: 0.3712 x + b <= 5", "f = 0.1", "x b"
    original = lp("- 999999999999999 x + 3 b + [ 2e16 f * x ] / 2", *rest)
    converted = lp("1.0555111512312578 x + 3 b + 0 f", *rest)
    point = [{"x": 1, "b": 0, "f": 0.1}[name] for name in original.variable_names]
    assert original.violation(point) is None
    assert original.objective(point) < 1.1
    refused("the report gives the bound", original, converted, Report(bound=2.0))
    assert verify(original, converted, Report(bound=1.0)).bound == 1


def test_a_slack_that_starts_too_high_proves_no_optimum():
    original = lp("100 y + a + b + c", "r: 10 y + 7 a + b - 10 c >= 8", more=INTEGER)
    presolved = lp("100 t + a + b + c + 100", "r: 10 t + 7 a + b - 10 c >= -2", "", "a b c t")
    with pytest.raises(CheckError, match="its bits do not reach"):
        presolve_error(original, presolved, one_bit_slack(1, [10, 7, 1, -10], -2))


def test_a_large_cost_makes_no_two_wide_variables_alike():
    costs = "1e9 b - 1e-13 y + 0 x"
    rows = "r: x + y - z <= 0; q: z - 1e6 k <= 0; p: k - m <= 0; n: m <= 1e8"
    rest = "", "b", "Generals; x y k"
    original = lp(costs, rows, *rest)
    converted = lp(costs, f"{rows}; o: x - y >= 0", *rest)
    best = {"y": 1e14, "z": 1e14, "k": 1e8, "m": 1e8}  # with x >= y, the optimum is -5
    point = [best.get(name, 0) for name in original.variable_names]
    assert original.violation(point) is None
    assert original.objective(point) == pytest.approx(-10)
    swap = {"x": "y", "y": "x"}
    step = {"rule": "order", "leader": "x", "followers": ["y"], "generators": [swap]}
    report = Report(symmetry_rows=("o",), symmetry_proof=[step])
    refused("changes the objective", original, converted, report)
