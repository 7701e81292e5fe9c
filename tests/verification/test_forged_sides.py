"""False claims in which a row gains a side, or counts more narrowly than the user's."""

import itertools
from dataclasses import replace
from fractions import Fraction
from math import inf

import pytest
from forged_records import lp, records, rewriting, rewritten, spelling

from qp01conv.errors import CheckError
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error

NEARLY_ONE = 1.00000000000002  # makes a row inexact, and still counts as rounding
DEAR = "- 1000001 a - 1000000 b"  # a millionth of a side is worth a whole step
ANOTHER_ROW = "rewrites row r as another row"


def optimum(model):
    """By enumeration. A continuous variable is fixed, and a general integer is in -2..2."""
    choices = [
        range(int(max(lower, -2)), int(min(upper, 2)) + 1) if is_integer else [lower]
        for lower, upper, is_integer in zip(model.lower, model.upper, model.integer, strict=True)
    ]
    points = (list(point) for point in itertools.product(*choices))
    return min(model.objective(x) for x in points if model.violation(x) is None)


def refused(complaint, original, converted, report):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def older(report, bound=None):
    """The report as one of an earlier release, whose proof gives inexact rows no tolerance."""
    return replace(report, content=report.content | {"schema": 1}, bound=bound)


def sum_of_two(lower, upper):
    """The record which says that row r makes y the sum of a and b."""
    values = [(0, 0, -1, 1), (0, 1, -1, 1)]
    row = [(0, 0, -1, -0.3331), (0, 1, -1, -0.3331)]
    more = {"defining": ["r"], "rewritten": ["r"], "lower": repr(lower), "upper": repr(upper)}
    return spelling("equations", "y", "ab", values, row, **more)


def test_an_exact_row_gains_no_side_by_turning_inexact():
    original = lp("a + b + c", "r: a + b + c <= 2")
    converted = lp("a + b + c", f"r: {NEARLY_ONE} a + b + c = 2")
    assert (optimum(original), optimum(converted)) == (0, 2)
    report = rewriting("implied_rows", [NEARLY_ONE, 1, 1], 2, 2)
    refused(ANOTHER_ROW, original, converted, report)
    with pytest.raises(CheckError, match=ANOTHER_ROW):
        presolve_error(original, converted, report)


def test_a_defining_row_gives_its_integer_no_new_bound():
    original = lp("a + b", "r: 0.3331 y - 0.3331 a - 0.3331 b = 0", "y free", "a b", "Generals; y")
    converted = lp("a + b", "r: - 0.3331 a - 0.3331 b <= -0.5", binaries="a b")
    assert (optimum(original), optimum(converted)) == (0, 2)
    refused(ANOTHER_ROW, original, converted, sum_of_two(-inf, -0.5))


def test_a_row_that_is_only_called_defining_keeps_its_tolerance():
    terms = "0.3331 a + 0.4171 b + 0.25 c"
    original = lp("- a - b + c", f"r: {terms} <= 0.7501996")
    converted = lp("- a - b + c", f"r: {terms} <= 0.7501987")
    assert (optimum(original), optimum(converted)) == (-2, -1)
    report = rewriting("implied_rows", [0.3331, 0.4171, 0.25], -inf, 0.7501987, defining=["r"])
    refused("defines no variable", original, converted, report)


def test_a_fixed_variable_does_not_make_a_row_on_integers_count_as_typed():
    rows = "r: y + b <= 1; p: y - a = 0"
    original = lp("- 1000001 y - 1000000 b + 0 f", rows, "f = 0.5", "a b y")
    converted = lp(f"{DEAR} + 0 f", "r: a + b + 2 f <= 1.9999998", "f = 0.5", "a b")
    assert optimum(original) == -1000001
    values = [(0, 0, -1, 1), (0, 2, -1, 2), (0, -1, -1, -1)]
    row = [(0, 0, -1, 1), (0, 1, -1, 1), (0, 2, -1, 2)]
    more = {"rewritten": ["r"], "lower": "-inf", "upper": "1.9999998"}
    report = spelling("products", "y", "abf", values, row, **more)
    refused(ANOTHER_ROW, original, converted, replace(report, bound=-1000000))


@pytest.mark.parametrize(
    ("objective", "report", "complaint"),
    [
        (DEAR, older(records(), -1000000), "proves only -1000001"),
        ("0 a + 0 b", older(rewriting("implied_rows", [1, 1, 1], -inf, 0.9999991)), "differ"),
    ],
)
def test_an_older_report_covers_every_step_of_an_exact_row(objective, report, complaint):
    original = lp(DEAR, "r: a + b + c <= 1")
    assert optimum(original) == -1000001
    refused(complaint, original, lp(objective, "r: a + b + c <= 0.9999991"), report)


def test_an_older_report_loses_no_step_to_an_inexact_row():
    original = lp("- a + 0 b", "r: a + b + c <= 1")
    converted = lp("0 a + 0 b", f"r: {NEARLY_ONE} a + b + c <= 1")
    assert (optimum(original), optimum(converted)) == (-1, 0)
    report = older(rewriting("implied_rows", [NEARLY_ONE, 1, 1], -inf, 1))
    refused("the objectives differ", original, converted, report)


def test_an_older_report_keeps_the_bounds_of_a_defined_integer():
    original = lp(DEAR, "r: 0.3331 y - 0.3331 a - 0.3331 b = 0", "y <= 1", "a b", "Generals; y")
    terms = "- 0.3331 a - 0.3331 b"
    converted = lp(DEAR, f"r: {terms} >= -0.3330997; s: {terms} <= 0", binaries="a b")
    assert optimum(original) == -1000001
    refused("proves only", original, converted, older(sum_of_two(-0.3330997, 0), -1000000))


def test_an_older_report_joins_no_rows_that_leave_room_as_typed():
    terms = "0.3331 a - 0.3331004 b"
    other = "s: 341.0944 a - 341.0948096 b >= -0.0005; t: a - b = 0"  # s is 1024 times r
    original = lp("a - 2 b", f"r: {terms} <= 0; {other}", binaries="a b")
    converted = lp("0 a + 0 b", f"r: {terms} = 0; {other}", binaries="a b")
    assert (optimum(original), optimum(converted)) == (-1, 0)
    row = [(0, 0, -1, 0.3331), (0, 1, -1, -0.3331004)]
    more = {"rewritten": ["r"], "lower": "0", "upper": "0"}
    report = older(spelling("parallel_rows", factors="ab", rows=row, **more))
    refused("the objectives differ", original, converted, report)


@pytest.mark.parametrize(
    ("rows", "objective", "new_rows", "optima"),
    [
        (
            "i: c = 1 -> a + b <= 1; s: c >= 1",
            "0 a + 0 b + 5 c",
            "m: a + b + 1.1234567 c <= 2.123456699999995; s: c >= 1",
            (4, 5),
        ),
        (
            "i: c = 1 -> 1000 a + 1000 b <= 1000",
            "- 1.5 a - 1.5 b + 5 c + [ a ^ 2 + 2 a * b + b ^ 2 ] / 2",
            "m: 1000 a + 1000 b + 999.99999999997 c <= 1999.99999999997",
            (-2, -1),
        ),
    ],
)
def test_an_older_report_loses_no_point_of_an_exact_indicator(rows, objective, new_rows, optima):
    original = lp("- a - b + 5 c", rows)
    converted = lp(objective, new_rows)
    assert (optimum(original), optimum(converted)) == optima
    refused("the objectives differ", original, converted, older(rewritten("indicator i", "m")))


def test_an_older_report_keeps_the_points_right_on_a_side():
    terms = "0.3331 a + 0.3331 b + 0.25 c"
    original = lp(DEAR, f"r: {terms} <= 0.3331")
    assert optimum(original) == -1000001
    report = older(rewriting("implied_rows", [0.3331, 0.3331, 0.25], -inf, 0.3330997), -1000000)
    refused("proves only", original, lp(DEAR, f"r: {terms} <= 0.3330997"), report)


def test_a_long_learned_row_gains_nothing_from_the_rounding_of_its_sum():
    names = [f"x{i}" for i in range(400)]
    # Added to the big M in doubles, each small term loses almost half of a last digit.
    big_m, last_digit = 2.0**30, 2.0**-22
    terms = {"a": big_m} | dict.fromkeys(names, 2.0**-12 + 0.49 * last_digit)
    upper = big_m + len(names) * 2.0**-12 + 40 * last_digit
    assert sum(map(Fraction, terms.values())) > upper + 150 * last_digit
    objective = "- " + " - ".join(terms)
    row = " + ".join(f"{value!r} {name}" for name, value in terms.items())
    original = lp(objective, binaries=" ".join(terms))
    converted = lp(objective, f"cut: {row} <= {upper!r}", binaries=" ".join(terms))
    cut = {"proof": "cases", "cases": [], "terms": terms, "upper": upper}
    report = records(learned_rows={"bounds": [], "big_ms": {}, "rows": {"cut": cut}})
    refused("does not prove that row cut follows", original, converted, report)


def test_an_older_reports_symmetry_holds_for_the_rows_as_typed():
    # Both rows accept the same values, but only r is met as typed where its binary is 1.
    side = (4.3331 + 1.001e-6) / (1 + 1.001e-6)
    rows = f"r: 0.3331 a + 0.25 c <= 0.3331; s: 0.3331 b + 0.25 c + 4 f <= {side!r}"
    original = lp("- a - b", rows, "f = 1")
    converted = lp("0 a + 0 b", f"{rows}; order: b - a >= 0", "f = 1")
    assert (optimum(original), optimum(converted)) == (-2, 0)
    swap = {"a": "b", "b": "a"}
    step = {"rule": "order", "leader": "b", "followers": ["a"], "generators": [swap]}
    report = replace(older(records()), symmetry_rows=("order",), symmetry_proof=[step])
    refused("the objectives differ", original, converted, report)
