"""False claims that hide a small number behind a large one, or behind a large one's tolerance."""

import numpy as np
import pytest
from forged_records import lp, records, spelling

from benchmarks import forging
from benchmarks.exact_optimum import least_cost
from qp01conv import Model, solve
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.tolerances import Precision
from qp01conv.verification import verify
from qp01conv.verification.editable import check_editable
from qp01conv.verification.learned_rows import may_replace
from qp01conv.verification.refutation import Premises

COSTS = "- 3 a - 3 c + 10 b"


def refused(complaint, original, converted, report=None):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


@pytest.mark.parametrize(
    ("costs", "step"),
    [
        ([1e13, 0.01], 0.01),
        ([1e15, 0.5], 0.5),
        ([1e15, 1e15 + 0.5], 0.5),
        ([0.1 + 0.2 - 0.3, 2], 2),
    ],
)
def test_a_huge_cost_hides_no_step(costs, step):
    assert Precision.of(Model(q=costs)).step == step


@pytest.mark.parametrize("integer", [True, False])
def test_no_gap_at_zero_hides_a_cost(integer):
    model = Model(q=[1e14, 1e14, 0.01], integer=[True, True, integer])
    assert Precision.of(model).gap(0.0) < 0.01


def test_a_huge_cost_excuses_no_error_in_a_small_one():
    model = Model(q=[1e15, 0.5])
    assert verify(model, model).residual == 0
    refused("objectives differ", model, Model(q=[1e15, 1000.5]))


def test_constants_that_cancel_excuse_no_shift():
    original = lp("a + 1e22 f - 1e22 g", "", "f = 1; g = 1", "a")
    refused("off by", original, lp("a + 5 f + 0 g", "", "f = 1; g = 1", "a"))


@pytest.mark.parametrize(("lower", "upper", "best"), [(0, 1.9999999, -400), (-0.9999999, 0, -100)])
def test_an_integer_that_nearly_reaches_a_third_value_is_no_binary(lower, upper, best):
    model = Model([[-100, 1], [0, 0]], [0, 2], lower=[lower, 0], upper=[upper, 1])
    assert model.binary.tolist() == [False, True]
    assert solve(model).objective == best


def test_an_integer_that_is_fixed_near_a_whole_number_counts_as_that_number():
    model = Model(q=[-1e7, 1], lower=[0.9999995, 0], upper=[0.9999995, 1])
    assert model.violation([1, 0]) is None
    refused("proves only", model, model, Report(bound=-1e7 + 5))


@pytest.mark.parametrize(
    ("objective", "rows", "place"),
    [
        ("a", "r: 1e14 a - 1e14 b + c <= 0", "row r"),
        ("a", "r: 1e14 a - 99999999999999 b - 1e14 c <= 0", "row r"),
        ("a + y", "r: 1e-12 y + 1e3 a - 1e3 b <= 0", "row r"),
        ("a", "i: a = 1 -> 1e14 b + c <= 1e14", "the indicator i"),
        ("1e17 a + b", "", "the objective"),
    ],
)
def test_a_span_that_is_too_wide_is_named(objective, rows, place):
    model = lp(objective, rows, "y <= 1")
    refused(f"{place} cannot be checked", model, model)


@pytest.mark.parametrize(
    "row",
    [
        "1e9 a + 0.01 b + y <= 1e9",
        "y - 1e16 a <= 0",
        "a + 1e-17 b + c <= 1",
        "1e17 a + 1e8 b <= 1e17",
    ],
)
def test_big_ms_and_dust_are_not_too_wide(row):
    model = lp("a + b + y", f"r: {row}", "y <= 1")
    assert verify(model, model).residual < 1e-12


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("products", {}),
        ("products", {"implied": ["r"]}),
        ("equations", {"implied": ["r"], "defining": ["s"]}),
    ],
)
def test_a_large_variable_gives_its_row_no_tolerance_where_it_is_zero(kind, more):
    original = lp(f"{COSTS} + 0 y", "r: y - 5 a - 5 c >= -5; s: y - 1e7 b = 0", "y <= 1e7")
    assert (least_cost(original, "blurred"), least_cost(lp(COSTS), "typed")) == (-3, -6)
    report = spelling(kind, "y", "b", [(0, 0, -1, 1e7)], **more)
    refused("do not admit|not implied", original, lp(COSTS), report)


def test_nor_does_it_move_the_side_by_a_cent():
    original = lp(f"{COSTS} + 0 y", "r: y - 0.01 a - 0.01 c >= -0.01; s: y - 1e7 b = 0", "y <= 1e7")
    converted = lp(COSTS, "r: 1e7 b - 0.01 a - 0.01 c >= -0.02")
    terms = [(0, 0, -1, 1e7), (0, 1, -1, -0.01), (0, 2, -1, -0.01)]
    rest = {"rewritten": ["r"], "defining": ["s"], "lower": "-0.02", "upper": "inf"}
    report = spelling("equations", "y", "bac", terms[:1], terms, **rest)
    refused("rewrites row r", original, converted, report)


def test_nor_does_a_change_of_units_widen_that_tolerance():
    original = lp(f"{COSTS} + 0 y", "r: y - 5 a - 5 c >= -5; s: y - 1e7 b = 0", "y <= 1e7")
    terms = [(0, 0, -1, 1e-7), (0, 1, -1, -5e-7), (0, 2, -1, -5e-7)]
    sides = {"lower": "-5e-7", "upper": "inf"}
    scaling = spelling("implied_rows", factors="yac", rows=terms, rewritten=["r"], **sides)
    product = spelling("products", "y", "b", [(0, 0, -1, 1e7)])
    report = records(spellings=scaling.content["spellings"] + product.content["spellings"])
    refused("rewrites row r", original, lp(COSTS), report)


def test_a_big_m_makes_no_two_sides_alike():
    rows = (
        "r: 0.333 x + 1e9 w - 1e9 v <= 0.332994; s: 0.333 y + 1e9 w - 1e9 v <= 0.333; t: w - v >= 0"
    )
    original = lp("- x - y", rows, binaries="x y w v")
    converted = lp("- x - y", f"{rows}; o: x - y >= 0", binaries="x y w v")
    assert (least_cost(original, "typed"), least_cost(converted, "accepted")) == (-1, 0)
    generators = [{"x": "y", "y": "x"}]
    step = {"rule": "order", "leader": "x", "followers": ["y"], "generators": generators}
    refused("no symmetry", original, converted, Report(symmetry_rows=("o",), symmetry_proof=[step]))


def test_a_big_m_on_an_added_variable_hides_no_cost():
    original = lp("- a - b", binaries="a b")
    converted = lp("- a - b + 1e12 w", "r: w - 1e10 a - 1e-10 b >= -1e10", binaries="a b")
    assert (least_cost(original, "typed"), least_cost(converted, "accepted")) == (-2, -1)
    refused("objectives differ|added variable", original, converted)


@pytest.mark.parametrize(
    "costs", ["1e9 u - 1e-11 v - 1e9 w", "1e9 y - 1000000000.000001 u + 0 v + 0 w"]
)
def test_other_costs_excuse_no_rounding_on_a_wide_variable(costs):
    original = lp("1e6 a + 0 y", "r: y + a >= 2", "y <= 1e18", "a")
    copies = "r: y + a >= 2; p: u - y = 0; q: v - y = 0; s: w - y = 0"
    converted = lp(f"1e6 a + {costs}", copies, "y <= 1e18", "a")
    assert converted.objective([0, *[1e18] * 4]) < -1e6
    refused("has an extra .* y;", original, converted)


def test_a_size_past_a_variables_own_bound_widens_no_gap():
    model = lp("y + 0 a + 0 b", "r: 1e-12 y + a + b <= 1.5", "y <= 1", "a b")
    assert Precision.of(model).gap(0.0) <= 1e-6


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("r: a + b <= 1; s: b + c <= 1", "s: a + b <= 1; r: b + c <= 1"),
        ("r: a + b = 1; s: c + [ a ^2 ] <= 1", "r: a + b = 1; s: c - b <= 0"),
        ("r: a + b = 1; s: c + [ a ^2 ] <= 1", "r: a + b = 1; s: c + 2 a + b <= 2"),
    ],
)
def test_an_editable_row_keeps_its_own_terms(old, new):
    original, converted = lp(COSTS, old), lp(COSTS, new)
    verify(original, converted)
    report = records(editable={"r": [None, 1], "s": [None, 1]})
    with pytest.raises(CheckError, match=r"row [rs] (is not kept|differs)"):
        verify(original, converted, report)
        check_editable(original, converted, report)


def test_a_wider_tolerance_excuses_no_more_rounding_of_a_smaller_m():
    row = "r: 2 x + 2 y + 1e8 a + 1e8 b + 1e8 c <= 299999999.75"
    model = lp("x + y + a", row, "-4 <= x <= 4; -4 <= y <= 4")
    for tolerance in (1e-6, 1e-3):
        assert not may_replace(Premises(model, tolerance), 0, 2, 16.251, 200000016.001)
        assert may_replace(Premises(model, tolerance), 0, 2, 17.0, 200000016.75)


def test_a_bit_may_be_fixed_only_by_a_proved_bound():
    integer = "Generals; n"
    original = lp("a - n", "r: n + a <= 1", "n <= 3", "a", integer)
    converted = lp("a - u - 2 v", "r: n + a <= 1; t: n - u - 2 v = 0", "n <= 3", "a u v", integer)
    is_v = np.array(converted.variable_names) == "v"
    converted = converted.replace(upper=np.where(is_v, 0, converted.upper))
    refused("variable v has the bounds", original, converted)
    bound = {"variable": "v", "lower": None, "upper": 0.0, "cases": []}
    report = records(learned_rows={"bounds": [bound], "big_ms": {}, "rows": {}})
    assert verify(original, converted, report).residual < 1e-12


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 8])
def test_what_passes_for_a_twin_is_true(seed):
    outcomes = [outcome for outcome, _ in forging.outcomes(seed, twins=6)]
    assert outcomes[0] == "honest, and true"
    assert "refused" in outcomes
    assert "FALSE" not in outcomes


def test_the_judge_agrees_with_solve():
    model = lp("- 3 a + b + 2 y + [ 2 y ^2 - 8 a * y ] / 2", "r: y - 10 b <= 0", "y <= 4", "a b")
    assert least_cost(model, "typed") == -3
    assert np.isclose(solve(model).objective, -3)
