"""False bounds that rest on a concavity in the last digits of huge squares.

Each converted model is equivalent to its original. It adds M (a - w)² with w = a, and d (a - a²).
"""

import pytest
from forged_records import lp

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify

# An inexact row lets the objectives differ by up to half a step.
ROW = "r: 0.3331 a + 0.777 b <= 1"


def check_bound_is_refused(original, converted, best, bound):
    point = [best.get(name, 0) for name in original.variable_names]
    assert original.violation(point) is None
    assert original.objective(point) < bound
    verify(original, converted)
    with pytest.raises(CheckError, match="gives the bound"):
        verify(original, converted, Report(bound=bound))


@pytest.mark.parametrize(
    ("big", "lack"),
    [(2**53 + 2, 2), (45 * 10**14, 64)],
    ids=["lost in the sum of a row", "lost in an eigenvalue"],
)
def test_a_lack_in_the_objective_is_charged_in_full(big, lack):
    squares = f"[ {2 * (big - lack)} a^2 - {4 * big} a * w + {2 * big} w^2 ] / 2"
    original = lp("- 1000 a + b", ROW, "", "a b")
    converted = lp(f"- {1000 - lack} a + b + {squares}", f"{ROW}; e: w - a = 0", "w <= 1", "a b")
    check_bound_is_refused(original, converted, {"a": 1}, -999)


def test_a_lack_in_a_row_is_charged():
    big = 10**15
    squares = f"[ {big - 4} a^2 - {2 * big} a * w + {big} w^2 ]"
    original = lp("- a - c", "q: 1e12 d + [ c^2 ] <= 1", "d = 0", "a c")
    rows = f"q: 1e12 d + c + 4 a + {squares} <= 1; e: w - a = 0"
    converted = lp("- a - c", rows, "w <= 1; d = 0", "a c")
    check_bound_is_refused(original, converted, {"a": 1, "c": 1}, -1)


def test_a_raised_square_of_the_users_variable_is_charged():
    """The added square is M (a - x + w)², with w = x - a."""
    big = 2 * 10**15
    squares = f"{big - 28} a^2 + {big + 2} x^2 + {big} w^2"
    products = f"- {2 * big} a * x - {2 * big} x * w + {2 * big} a * w"
    rows = f"{ROW}; e: x - a = 0"
    original = lp("- 1000 a + b + [ 2 x^2 ] / 2", rows, "x <= 2", "a b", "Generals; x")
    cost = f"- 986 a + b + [ {squares} {products} ] / 2"
    converted = lp(cost, f"{rows}; f: w - x + a = 0", "x <= 2; w = 0", "a b", "Generals; x")
    check_bound_is_refused(original, converted, {"a": 1, "x": 1}, -998)
