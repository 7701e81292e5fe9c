"""False claims that pass if a big M, or a variable's tolerance, is taken for rounding."""

import numpy as np
import pytest
from forged_records import lp, records, rewritten, spelling

from benchmarks.forging import outcomes
from qp01conv.errors import CheckError
from qp01conv.verification import verify
from qp01conv.verification.identities import Identities, remainder
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region


def test_a_big_m_excuses_no_breach_of_a_dropped_row():
    rows = "r: y - 1e12 a - 1e12 b >= -1999999999997"  # with both at 1, y would have to reach 3
    original = lp("- a - b + 0 y", rows, "y <= 2", "a b")
    assert original.violation([1, 1, 2])
    converted = lp("- a - b", binaries="a b")
    with pytest.raises(CheckError, match="its own rows do not admit"):
        verify(original, converted, spelling("products", "y", "a", [(0, 0, -1, 1.0)]))


def test_a_square_is_its_variable_only_for_a_binary():
    region = Region(lp("a + b + c + z", "r: a + b + c <= 2", "z <= 1"))
    a, b, _, z, one = range(5)
    # Take it as known that a b = z. That says nothing of z z - z.
    known = Identities(Polynomials.of(0, [a, z], [b, one], [1, -1]), np.zeros(1))
    product = Polynomials.of(0, a, b, 1)
    rest = remainder(product, region, 0.0, known).terms
    assert not ((rest.first == z) & (rest.second == z)).any()


def test_a_point_that_needs_a_continuous_rows_tolerance_caps_no_optimum():
    costs = "- 10 a + 0 f + 10 b + 10"  # the penalty 10 (a - 1)^2
    original = lp(costs, "r: a + f <= 1.4999999", "f = 0.5", "a b")
    converted = lp("0 a + 0 f + 10 b", "r: a + f <= 1.4999999; p: a = 1", "f = 0.5", "a b")
    square = {"terms": {"a": 1}, "weight": 10, "roots": [1, 1], "excess": [0, 0], "row": "p"}
    claim = {"argument": "bound", "partitions": [], "limits": [[0, 0, 0]], "multipliers": [0]}
    record = {"squares": [square], "slack": [], "units": [], "grid": 0, "tie": 0}
    report = records(penalties=record | {"point": ["a"], "proof": [claim]})
    with pytest.raises(CheckError, match="is not feasible"):
        verify(original, converted, report)


@pytest.mark.parametrize("seed", [21, 268, 444, 518])
def test_an_honest_result_with_huge_numbers_passes(seed):
    assert list(outcomes(seed, 0)) == [("honest, and true", "")]


def test_a_loose_bound_lets_no_indicator_tighten():
    original = lp("- y + 1e6 f", "i: a = 1 -> y <= 1e6; on: a >= 1", "y <= 1e13; f = 1", "a")
    row = "m: y + 9999999000000 a <= 9999999999999.95"  # y <= 999999.95 when it is on
    converted = lp("- y + 1e6 f", f"{row}; on: a >= 1", "y <= 1e13; f = 1", "a")
    with pytest.raises(CheckError, match="do not say what"):
        verify(original, converted, rewritten(str(original.conditions[0]), "m"))


def test_a_loose_bound_widens_no_quadratic_row_in_small_units():
    rest = "y <= 1e6", "a", "Generals; y"
    original = lp("- a + 0 y", "r: 1e-8 a + [ 1e-8 y ^2 ] <= 0.99e-8", *rest)
    converted = lp("- a + 0 y", "r: 1e-8 a + [ 1e-8 y ^2 ] <= 1e-8", *rest)
    with pytest.raises(CheckError, match="row r has the limits"):
        verify(original, converted)
