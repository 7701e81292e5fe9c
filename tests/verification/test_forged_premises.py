"""False claims that lean on what they should prove, or on a number that rounding has lost.

Each test states the true optimum beside the claim that contradicts it.
"""

import numpy as np
import pytest
from forged_records import lp, spelling
from proof_records import checked, joined
from verification_helpers import feasible_values, verified

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.proof import model_record
from qp01conv.formats.report import Report, fingerprint
from qp01conv.tolerances import row_limits
from qp01conv.verification import verify

FIXED = "f = 1; g = 1"
PRODUCTS = "a - 2 b + 3 c + [ 6 a * b - 8 b * c + 2 a * c ] / 2"


def refused(complaint, original, converted, report=None):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def attains(model, value, **point):
    x = [point.get(name, 0) for name in model.variable_names]
    return model.violation(x) is None and model.objective(x) == pytest.approx(value, abs=1e-9)


def proved(original, presolved, bound, value, point, report=None, searched=None):
    """Check a proof that calls the point optimal, from an enumeration of the searched model."""
    searched = searched or presolved
    limits = row_limits(searched)
    searched = searched.replace(row_lower=limits.lower, row_upper=limits.upper)
    heading = {"name": "", "fingerprint": fingerprint(original)}
    heading |= {"presolve": report.content if report else {}, "rows": [*range(searched.num_rows)]}
    heading |= {"presolved": model_record(presolved), "searched": model_record(searched)}
    lemma = {"lemma": "enumerated", "word": [0] * searched.num_variables, "bound": bound}
    node = {"node": [], "steps": [lemma], "then": "closed"}
    claim = {"status": "optimal", "objective": value, "bound": None, "point": point}
    return checked(original, joined([heading, node, {"claim": claim}]))


# Quadratic rows


@pytest.mark.parametrize(
    ("old", "new", "optima"),
    [
        ("r: [ a ^2 ] <= 0", "r: - a <= 0", (-10, -110)),
        ("r: [ a ^2 + c ^2 ] = 1", "r: 0 a = 0", (-100, -110)),
        ("s: c >= 1; r: [ a * c ] <= 0", "s: c >= 1; r: - a <= 0", (-10, -110)),
        ("s: [ a ^2 - c ^2 ] = 0; r: [ a ^2 - c ^2 ] = 0", "s: 0 a = 0; r: 0 a = 0", (-110, -110)),
    ],
)
def test_a_quadratic_row_does_not_serve_in_its_own_proof(old, new, optima):
    original, converted = (lp("- 100 a + b - 10 c", rows) for rows in (old, new))
    assert (min(feasible_values(original)), min(feasible_values(converted))) == optima
    assert len(feasible_values(original)) < len(feasible_values(converted))
    refused("differs from the original's", original, converted)


@pytest.mark.parametrize(
    "rows", ["r: [ a ^2 + b ^2 ] = 1", "s: a >= 1; r: [ a * c ] >= 1; t: [ c * b ] <= 0"]
)
def test_a_quadratic_row_that_is_copied_serves_in_other_proofs(rows):
    model = lp(PRODUCTS, rows)
    assert verified(model).bound <= min(feasible_values(model))


def test_a_row_that_is_linear_only_without_another_does_not_serve_in_its_own_proof():
    """The rows pin z only while row s is left out, and row r then forbids b."""
    rows = "j: 2 x = 2; k: y - x = 0; m: c + 1e7 x >= 10000001; n: 1e7 z - c - 1e7 y >= 0"
    bounds = "x <= 5; y <= 5; z <= 1"
    original = lp("a - b", f"{rows}; s: [ c ^2 ] >= 1; r: - 0.25 a + [ z * b ] <= 0.5", bounds)
    converted = lp("a - b", f"{rows}; s: w >= 1; d: w - c = 0; r: - 0.25 a <= 0.5", bounds)
    assert attains(converted, -1, b=1, c=1, w=1, x=1, y=1, z=1)
    assert not attains(original, -1, b=1, c=1, x=1, y=1, z=1)
    refused("row r differs", original, converted)


@pytest.mark.parametrize(("side", "moved"), [(1e-8, 0.99e-8), (0, 9e-7)])
def test_a_loose_bound_makes_no_room_in_a_quadratic_row(side, moved):
    original, converted = (
        lp("a - 10000 x", f"r: [ x ^2 ] <= {end}", "x free", "a") for end in (side, moved)
    )
    assert attains(original, -10000 * side**0.5, x=side**0.5)
    refused("row r has the limits", original, converted)


def test_a_nearly_convex_row_does_not_raise_the_bound():
    row = "r: - z + [ x ^2 - 2.0000000001 x * y + y ^2 ] <= 0"
    model = lp("a + z", row, "x <= 1e6; y <= 1e6; -1000 <= z <= 1000", "a")
    assert attains(model, -99, x=1e6, y=1e6, z=-99)
    refused("proves only|not convex", model, model, Report(bound=-1.0))


# Huge terms that cancel


def test_huge_terms_do_not_wipe_out_a_cost_in_a_proof():
    original = lp("- 0.01 a + 0.001 b", binaries="a b")
    presolved = original.replace(Q=np.diag([2.0**59, 0]), q=[-(2.0**59), 0.001])
    searched = original.replace(q=[0, 0.001])
    assert min(feasible_values(original)) == -0.01
    with pytest.raises(CheckError, match="objectives differ"):
        proved(original, presolved, 0.0, 0.0, {"a": 0, "b": 0}, searched=searched)


@pytest.mark.parametrize(
    ("objective", "rows", "bounds", "shift"),
    [
        ("a + 1e22 f - 1e22 g", "", FIXED, 5),
        ("a - 5 f + 1000 y", "p: y + 1e19 f - 0.4 g = 1e19", f"{FIXED}; y free", 400),
    ],
)
def test_huge_fixed_terms_swallow_no_constant(objective, rows, bounds, shift):
    original = lp("a - 5 f + 0 g", "", FIXED, "a")
    refused(rf"off by \+{shift};", original, lp(objective, rows, bounds, "a"))


def test_huge_fixed_terms_swallow_no_constant_of_a_row():
    original, converted = (
        lp("- a - b + 0 f + 0 g", f"r: a + b + [ {products} ] <= 2", FIXED, "a b")
        for products in ("f ^2", "1e22 f ^2 - 2e22 f * g + 1e22 g ^2")
    )
    assert not attains(original, -2, a=1, b=1, f=1, g=1)
    refused("row r has the limits", original, converted)


def test_a_big_m_swallows_no_term_of_a_shared_row():
    original = lp("- y + 1000 a + 0 b", "r: y - b - 1e16 a <= 0", "y <= 1", "a b")
    report = spelling("products", ["y"], "a", [(0, 0, -1, 1.0)], implied=["r"])
    assert attains(original, -1, b=1, y=1)
    refused("cannot be checked", original, Model(q=[999, 0], variable_names="ab"), report)


def test_a_big_m_pins_no_large_variable_that_has_room():
    rows = "r: x + 1e15 a <= 1000001000000000.5; s: x + 1e15 a >= 1000001000000000; t: a >= 1"
    original, converted = (lp(costs, rows, "x <= 2e9", "a") for costs in ("x - 1e9", "0 x + 0.5"))
    assert attains(original, 0, x=1e9, a=1)
    refused("objectives differ", original, converted, Report(bound=0.5))


def test_a_huge_constant_hides_no_bound_of_the_objective_variable():
    original = lp("z", "r: z - 5 a >= 1e15", "z >= 1000000000000003", "a")
    refused("cannot be checked", original, lp("5 a + 1e15", binaries="a"))


def test_the_lost_digits_of_a_constant_gain_no_step():
    model = lp("4 a + 1.3 f + 1e15", "", "f = 1", "a")
    assert verify(model, model, Report(bound=1e15 + 1.25)).bound == 1e15 + 1.25
    refused("proves only", model, model, Report(bound=1e15 + 5.25))


# Sides and bounds


def test_a_wide_range_keeps_its_near_side():
    model = Model(q=[1e6], constant=-1e6, A=[[1]], row_lower=1, row_upper=1e9, upper=2, integer=0)
    assert attains(model, 0, x1=1)
    refused("has the limits", model, model.replace(row_lower=1 + 9e-8), Report(bound=0.089))


def test_an_integer_that_may_be_2_is_no_binary():
    rest = "", "x <= 1.9999999", "a", "Generals; x"
    original = lp("a + [ - 200 x ^2 ] / 2", *rest)
    assert attains(original, -400, x=2)
    refused("objectives differ", original, lp("a - 100 x", *rest), Report(bound=-200))


def test_a_scaled_row_keeps_the_points_on_its_side():
    original = lp("a + b + 100 c", "d: y - a - b = 0; r: y - 0.333333333333333 c <= 0", "y free")
    row = [1e9, 1e9, -333333333.333333]
    terms = [(0, k, -1, value) for k, value in enumerate(row)]
    sum_of_two = [(0, 0, -1, 1.0), (0, 1, -1, 1.0)]
    rest = {"defining": ["d"], "rewritten": ["r"], "lower": "-inf", "upper": "-3e-5"}
    report = spelling("equations", ["y"], "abc", sum_of_two, terms, **rest)
    presolved = Model(q=[1, 1, 100], A=[row], row_upper=-3e-5, variable_names="abc", row_names="r")
    assert attains(original, 0)
    assert min(feasible_values(presolved)) == 100
    refused("rewrites row r", original, presolved, report)


def test_a_floor_just_off_the_grid_costs_no_whole_step():
    rows = "r: y + 1e7 a >= 2e-7; s: y - 100 b + 100 c >= 0; t: y + 1e7 a >= 1e-7"
    original = lp("y + 50 a + 1000 b + 1000 c", rows)
    A = np.array([[1e14, 0, 0, 1e9], [0, -100, 100, 100], [1e14, 0, 0, 1e9]])
    terms = [(row, k, -1, A.item(row, k)) for row, k in np.argwhere(A).tolist()]
    rest = {"bits": ["z"], "rewritten": [*"rst"], "lower": "2 0 1", "upper": "inf inf inf"}
    report = spelling("slacks", ["y"], "abcz", [(0, 3, -1, 100.0)], terms, **rest)
    names = {"variable_names": "abcz", "row_names": "rst"}
    presolved = Model(q=[50, 1000, 1000, 100], A=A, row_lower=[2, 0, 1], **names)
    assert attains(original, 2e-7, y=2e-7)
    assert min(feasible_values(presolved)) == 50
    refused("cannot be checked", original, presolved, report)


@pytest.mark.parametrize(
    "rows",
    [
        "i: a = 1 -> z >= 1e7; j: a = 0 -> z >= 10000005",
        "i: z >= 1e7; j: z + 1e10 a >= 10000005",
        "i: z >= 1e7; j: z + 1e10 a + 1e10 f >= 10010000005",
    ],
)
def test_a_point_gains_nothing_from_the_tolerance_of_a_switched_row(rows):
    original = lp("z - 1e7 + 0 a + 0 f", rows, "z <= 2e7; f = 1", "a")
    report = spelling("products", ["z"], "a", [(0, 0, -1, -5.0), (0, -1, -1, 10000005.0)])
    presolved = lp("5 - 5 a + 0 f", "", "f = 1", "a")
    rest = {"report": report, "searched": Model(q=[-5], variable_names="a")}
    assert proved(original, presolved, -5.0, 0.0, {"a": 1, "z": 1e7, "f": 1}, **rest).objective == 0
    with pytest.raises(CheckError, match="in the point"):
        proved(original, presolved, -5.0, 0.0, {"a": 0, "z": 1e7, "f": 1}, **rest)


# Symmetry


@pytest.mark.parametrize(
    ("objective", "rows", "rest", "best", "point"),
    [
        (
            "- x - y",
            "r: 0.333 x + 1e9 w - 1e9 v <= 0.2; s: 0.333 y + 1e9 w - 1e9 v <= 0.5; t: w - v >= 0",
            ("w <= 1e6; v <= 1e6", "x y", "Generals; w v"),
            -1,
            {"y": 1},
        ),
        (
            "1e13 a + 1e-9 x - 1e-9 y",
            "t: a <= 1",
            ("x <= 1e12; y <= 1e12", "a", "Generals; x y"),
            -1000,
            {"y": 1e12},
        ),
        (
            "a - x - y",
            "r: x + a + 1e6 f <= 1000002; s: y + a + 1e-9 f <= 3.0009969970495045",
            ("x <= 5; y <= 5; f = 1", "a"),
            -5,
            {"x": 2, "y": 3, "f": 1},
        ),
    ],
)
def test_a_near_symmetry_cuts_off_no_optimum(objective, rows, rest, best, point):
    original = lp(objective, rows, *rest)
    converted = lp(objective, f"{rows}; o: x - y >= 0", *rest)
    swap = {"x": "y", "y": "x"}
    step = {"rule": "order", "leader": "x", "followers": ["y"], "generators": [swap]}
    assert attains(original, best, **point)
    report = Report(symmetry_rows=("o",), symmetry_proof=[step])
    refused("is no symmetry", original, converted, report)
