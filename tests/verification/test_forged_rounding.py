"""Claims that are false only in their last digits, which a floor or a sum then makes count."""

import numpy as np
import pytest
from forged_records import lp, records, rewriting, rewritten, spelling
from precision import needs_long_doubles

from qp01conv import Model, tolerances
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.region import Region

COSTS = "- 5 a - 3 b - c"


def refuse(complaint, original, converted, report=None):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def in_turn(reports):
    return records(spellings=[report.content["spellings"][0] for report in reports])


def with_limit(model, limit):
    """The model with the upper side at which its one row accepts just so much."""
    side = limit
    for _ in range(6):
        side += limit - tolerances.row_limits(model.replace(row_upper=side)).upper[0]
    return model.replace(row_upper=side)


@pytest.mark.parametrize(("kind", "factor"), [("parallel_rows", 1 / 3), ("implied_rows", 1 + 5e-7)])
def test_a_scaled_row_must_accept_the_points_on_its_limit(kind, factor):
    original = lp(COSTS, "r: a + b + c <= 1")
    converted = with_limit(original.replace(A=original.A * factor), factor * (1 - 1e-14))
    report = rewriting(kind, [factor] * 3, -np.inf, float(converted.row_upper[0]))
    assert converted.violation([1, 0, 0])
    refuse("row r", original, converted, report)


def test_a_whole_row_keeps_the_step_that_its_side_nearly_reaches():
    original = lp(COSTS, "r: a + b + c <= 0.9999995")
    report = rewriting("implied_rows", [1, 1, 1], -np.inf, 0)
    refuse("rewrites row r", original, original.replace(row_upper=0), report)


@pytest.mark.parametrize(("move", "count"), [(9e-7, 2), (-9e-7, 2)])
def test_small_moves_of_a_side_add_up(move, count):
    coefficients = [0.625, 0.375, 0.125]
    original = lp(COSTS, "r: 0.625 a + 0.375 b + 0.125 c <= 1")
    sides = [1 + move * k for k in range(1, count + 1)]
    reports = [rewriting("implied_rows", coefficients, -np.inf, side) for side in sides]
    assert verify(original, original.replace(row_upper=sides[0]), reports[0]).residual < 1e-9
    refuse("rewrites row r", original, original.replace(row_upper=sides[-1]), in_turn(reports))


@pytest.mark.parametrize(("big_m", "move"), [(2.0**33, -5e-4), (2.0**48, 0.0)])
def test_huge_terms_that_cancel_neither_move_a_side_nor_widen_it(big_m, move):
    rows = f"e: a + b = 1; d: y - u >= 0; m: y - {big_m} u <= 0; r: y + 0.125 v <= 1.125"
    original = lp("- 5 u - 3 v", rows, "y <= 1e14", "a b u v")
    side = 1.125 + big_m + move
    converted = Model(
        q=[-5, -3, 0, 0],
        A=[[0, 0, 1, 1], [1, 0.125, big_m, big_m]],
        row_lower=[1, -np.inf],
        row_upper=[1, side],
        variable_names="uvab",
        row_names="er",
    )
    shared = [(0, 0, -1, big_m), (0, 1, -1, big_m), (0, 2, -1, 1)]
    values = [*shared, (0, -1, -1, -big_m)]
    terms = [*shared, (0, 3, -1, 0.125)]
    sides = {"lower": "-inf", "upper": repr(side)}
    report = spelling("products", "y", "abuv", values, terms, rewritten=["r"], **sides)
    refuse("rewrites row r", original, converted, report)


def test_a_huge_whole_row_keeps_its_coefficients():
    original = lp(COSTS, "r: 2e14 a - 1e14 b - 1e14 c <= 0")
    coefficients = [2e14, -1e14 + 1, -1e14]
    report = rewriting("implied_rows", coefficients, -np.inf, 0)
    refuse("rewrites row r", original, original.replace(A=[coefficients]), report)


def test_a_huge_whole_row_is_not_parallel_to_its_neighbour():
    rows = "r: 1e15 a - 1e15 b <= 0; s: 1e15 a - 999999999999999 b <= 0"
    converted = lp(COSTS, "r: 1e15 a - 1e15 b <= 0")
    refuse("takes row s", lp(COSTS, rows), converted, spelling("parallel_rows", implied=["s"]))


@pytest.mark.parametrize(
    ("side", "row"),
    [
        ("100", "2e8 a + 100 b + 2e8 c <= 200000099.9999975"),
        ("99.999998", "2e8 a + 100 b + 2e8 c <= 200000100"),
    ],
)
def test_a_big_m_row_accepts_the_whole_values_of_its_indicator(side, row):
    original = lp(COSTS, f"i: a = 1 -> 100 b + 2e8 c <= {side}")
    converted = lp(COSTS, f"r: {row}")
    refuse("do not say what the indicator", original, converted, rewritten("indicator i", "r"))


def test_a_big_m_row_that_is_off_accepts_every_point():
    original = lp(COSTS, "i: a = 0 -> 100 b + 2e8 c <= 100")
    converted = lp(COSTS, "r: - 199999999.9999975 a + 100 b + 2e8 c <= 100")
    assert verify(original, converted, rewritten("indicator i", "r")).residual == 0
    original = lp(COSTS, "i: a = 1 -> 1e14 b + 1e14 c <= 1e14")
    converted = lp(COSTS, "r: 99999999999999 a + 1e14 b + 1e14 c <= 199999999999999")
    refuse("do not say what the indicator", original, converted, rewritten("indicator i", "r"))


@pytest.mark.parametrize(
    ("side", "is_pinned"), [("0.01", False), pytest.param("0", True, marks=needs_long_doubles)]
)
def test_a_big_m_pins_no_variable_that_has_room(side, is_pinned):
    rows = f"r: y + 3e12 a - 3e12 b <= {side}; p: a + b = 2"
    model = lp("1000 y + c", rows, "y <= 0.01")
    assert Region(model).fixed[model.variable_names.index("y")] == is_pinned


@pytest.mark.parametrize(
    ("variables", "share", "complaint"),
    [
        (["x", "a"], 2**-11, "more than the original lacks"),
        (["x", "u", "v"], 2**-11, "more than the original lacks"),
        (["u", "v"], 2**-10, "not a slight relaxation"),
    ],
)
def test_a_repair_names_only_squares_that_need_it(variables, share, complaint):
    objective = "a + b + c + [ 2 x ^2 + 2 u ^2 + 4.001 u * v + 2 v ^2 ] / 2"
    original = lp(objective, bounds="-1000 <= x <= 1000; u <= 1; v <= 1")
    repair = [{"row": None, "variables": variables, "share": share}]
    refuse(complaint, original, original, records(convex_repair=repair))


@pytest.mark.parametrize(
    "row",
    [
        "1000 w + 1e9 a + b <= 1000000000.99998",
        "1e7 w + 1e14 a + b <= 1e14",
        "1e19 w + 1e19 a + b <= 1e19",
        "1e14 w + b = 0",
    ],
)
def test_an_added_row_is_judged_in_its_own_units(row):
    converted = lp(COSTS, f"cut: {row}", "w = 0")
    refuse("added variable w", lp(COSTS), converted, Report())


@pytest.mark.parametrize(("old", "new"), [("1", "0.999998"), ("0.999998", "1")])
def test_a_whole_quadratic_row_keeps_its_last_step(old, new):
    original = lp(COSTS, f"r: b + [ 1e8 a ^2 ] <= {old}")
    converted = lp(COSTS, f"r: b + [ 1e8 a ^2 ] <= {new}")
    refuse("row r accepts other whole values", original, converted)


def test_a_bound_covers_the_step_that_a_quadratic_row_nearly_reaches():
    model = lp("- 1e7 n", "r: [ n ^2 ] <= 0.9999995", "n <= 5", "", "Generals; n")
    assert model.violation([1]) is None
    assert verify(model, model, Report(bound=-1e7)).bound <= -1e7
    refuse("proves only", model, model, Report(bound=0))


def constant_products(names, value, **more):
    values = [(k, -1, -1, value) for k in range(len(names))]
    return spelling("products", names, values=values, **more)


@pytest.mark.parametrize(
    ("costs", "left", "relation"),
    [("5 a - y + 1e7", "5 a", "="), ("- 5 a + y - 1e7", "- 5 a", ">=")],
)
def test_the_tolerance_of_an_implied_row_is_charged(costs, left, relation):
    original = lp(costs, f"r: y - 9 a {relation} 1e7", "y >= 1e7", "a")
    report = constant_products("y", 1e7, implied=["r"])
    refuse("objectives differ", original, lp(left, binaries="a"), report)


@pytest.mark.parametrize("implied", ["st", "rst"])
def test_a_tolerance_is_charged_along_a_chain_of_rows(implied):
    rows = "r: y - 2 a >= 1e7; s: z - y >= 0; t: w - z >= 0"
    original = lp("- a + w - 1e7", rows, "y >= 1e7; z >= 1e7; w >= 1e7", "a")
    report = constant_products("yzw", 1e7, implied=[*implied])
    refuse("objectives differ", original, lp("- a", binaries="a"), report)


def test_an_equation_with_a_wide_tolerance_does_not_hold_an_integer():
    original = lp("a - y + 1e7", "r: 1.001 y + a = 10010000", "1e7 <= y <= 2e7", "a", "Generals; y")
    assert original.violation([0, 1e7 + 5]) is None
    report = constant_products("y", 1e7, implied=["r"])
    refuse("objectives differ", original, lp("a", binaries="a"), report)


@pytest.mark.parametrize("overshoot", [9, 0.5])
def test_a_kept_row_gains_nothing_from_the_tolerance_of_another(overshoot):
    rows = f"r: y - {overshoot} a >= 1e7; s: w - y >= -1e7"
    original = lp("- 5 a + w", rows, "y >= 1e7; w <= 100", "a")
    converted = lp("- 5 a + w", "s: w >= 0", "w <= 100", "a")
    new_row = {"rewritten": ["s"], "rows": [(0, 0, -1, 1.0)], "lower": "0.0", "upper": "inf"}
    report = constant_products("y", 1e7, factors="w", **new_row)
    refuse("lets row s gain", original, converted, report)


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("a + b - 1e10 y", []),
        ("a + b + 1e14 c - 1e14 y", [(0, 0, -1, 1.0)]),
        ("a + b + 4e19 c - 4e19 y", [(0, 0, -1, 1.0)]),
    ],
)
def test_a_big_m_does_not_hide_what_lifts_an_integer(row, values):
    original = lp("- 2 a - 2 b + 5 y + 0 c", f"r: {row} <= 0", binaries="a b c y")
    converted = lp(f"- 2 a - 2 b + {5 * len(values)} c")
    report = spelling("products", "y", "c", values)
    refuse("spells out y|cannot be checked", original, converted, report)


@pytest.mark.parametrize(("big_m", "upper"), [(4e19, 1), (1e6, 1e14)])
def test_a_huge_term_does_not_imply_a_bound_by_swallowing_the_others(big_m, upper):
    original = lp("5 n + a", f"r: {big_m} n + a >= 1", f"n <= {upper}", "a", "Generals; n")
    report = records(implied_bounds={"n": [1.0, upper]})
    refuse("do not imply|cannot be checked", original, original.replace(lower=[1, 0]), report)


def test_rounding_on_a_bounded_integer_is_charged_at_its_bound():
    rest = "r: m - n = 0; s: m - 1e9 a <= 0", "m <= 1e9; n <= 1e9", "a", "Generals; m n"
    original = lp("1e6 m - 1e6 n + a", *rest)
    refuse("objectives differ", original, lp("999999.999999997 m - 1e6 n + a", *rest))
    assert verify(original, original).residual == 0


def test_a_huge_term_does_not_pin_a_continuous_variable():
    model = lp("1e7 w + a", "r: 1e6 w + a >= 1; s: 1e6 w <= 1", "w <= 1e14", "a")
    assert model.violation([0, 1]) is None
    assert Region(model).lower[0] == 0
