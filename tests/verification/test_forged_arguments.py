"""Records of symmetry, penalties and conditions that hold only if last digits are overlooked."""

import pytest
from forged_records import lp, records, rewritten

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification.equivalence import presolve_error, verify


def without_a(rows, bounds, objective):
    """Claim that a and b can be swapped, so that a may be 0."""
    rows = f"p: a + b <= 1; {rows}"
    swap = {"a": "b", "b": "a"}
    step = {"rule": "packing", "fixed": {"a": 0}, "row": "p", "generators": [swap]}
    report = Report(symmetry_fixed={"a": 0}, symmetry_proof=[step])
    restricted = lp(objective, rows, f"{bounds}; a = 0", "b", "General;a")
    return verify(lp(objective, rows, bounds, "a b"), restricted, report)


def test_a_symmetry_must_hold_for_all_the_room_of_a_pinned_variable():
    rows = "u: y - w + g <= 0; v: z - w + g <= 0; s: y - a <= 1; t: z - b <= 1"
    bounds = "1 <= y <= 2; 1 <= z <= 2; g = 1000"
    without_a(rows, f"{bounds}; w = 1001", "- 1e12 y + 1e12")
    # Here a = 1 gains 0.9, and b = 1 nothing.
    with pytest.raises(CheckError, match="no symmetry"):
        without_a(rows, f"{bounds}; w = 1001.0000000000009", "- 1e12 y + 1e12")


def capped(row, bounds=""):
    """Claim that a is 0, since the point with only m at 1 costs nothing."""
    square = {"terms": {"a": 1}, "weight": 10, "roots": [0, 0], "excess": [0, 0], "row": "pen"}
    claim = {"argument": "bound", "multipliers": [0], "partitions": [], "limits": [[0, 0, 0]]}
    record = {"squares": [square], "slack": [], "units": [], "grid": 0, "tie": 0}
    record |= {"point": ["m"], "proof": [claim]}
    rows = f"one: m = 1; r: {row}"
    original = lp("10 a + 1000000 z + 7", rows, bounds, "a z m")
    converted = lp("1000000 z + 7", f"{rows}; pen: a = 0", bounds, "a z m")
    return original, converted, record


def test_no_bound_passes_a_penalties_point_that_needs_a_big_ms_rounding():
    original, converted, record = capped("1e12 m - z - a + f <= 1000000000000.495", "f = 0.5")
    content = {"penalties": record}
    assert verify(original, converted, Report(bound=7, content=content)).bound == 7
    # As typed, the optimum is 17, at a = 1.
    with pytest.raises(CheckError, match="proves only 7"):
        verify(original, converted, Report(bound=4000, content=content))


def test_a_penalties_point_must_not_pass_a_limit_by_its_last_digits():
    original, converted, record = capped("0.3333333 m - 0.111 z - 0.111 a <= 0.3333323")
    presolve_error(original, converted, records(penalties=record))
    # Doubles sum the point's terms to just the limit, and fractions to more.
    limit = 1 + 1.001 * 1e-6
    row = f"{limit - 0.25!r} m + {0.25 + 2**-54!r} k - 0.111 z - 0.111 a <= 1"
    original, converted, record = capped(row, "k = 1")
    with pytest.raises(CheckError, match="not feasible"):
        presolve_error(original, converted, records(penalties=record))


def test_an_indicator_gives_a_semi_continuous_integer_no_further_value():
    def check(least):
        original = lp("x", "r: x >= 2", f"{least} <= x <= 1e12", "", "General;x;Semi-continuous;x")
        rows = f"r: x >= 2; u: x - 1e12 s <= 0; on: s = 1 -> x >= {least}"
        converted = lp("x", rows, "x <= 1e12", "s", "General;x")
        verify(original, converted, rewritten("semi-continuous variable x", "u", binary="s"))

    check("1000000000")
    with pytest.raises(CheckError, match="do not say"):
        check("1000000000.000003")
