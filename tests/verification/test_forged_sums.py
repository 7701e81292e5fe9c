"""False claims that hide in the sums and products with which two models are compared."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from forged_records import lp

from qp01conv import reformulate
from qp01conv.conversion.verifying import check_converted, report_of
from qp01conv.errors import CheckError
from qp01conv.tolerances import row_limits
from qp01conv.verification import verify
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, quadratic_form, sums
from qp01conv.verification.kernel import exact
from qp01conv.verification.polynomials import Polynomials

# An inexact row lets the objectives differ by up to half a step.
ROW = "r: 0.3331 a + 0.777 b <= 1"
COPIES = "d: u - y = 0; e: v - y = 0; f: w - y = 0"
PRODUCT = "p1: p - a <= 0; p2: p - b <= 0; p3: p - a - b >= -1"


def refused(complaint, original, converted):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted)


def test_no_cost_hides_below_the_last_digit_of_a_wide_integers_own():
    """The only optimum has y = 1e12, where the three new costs add up to 1."""
    cost = "- a + b - 1e6 y"
    rest = "y <= 1e12", "a b", "Generals; y"
    converted = lp(f"{cost} + 6e7 u + 1e-12 v - 6e7 w", f"{ROW}; {COPIES}", *rest)
    refused("objectives differ", lp(cost, ROW, *rest), converted)


@pytest.mark.parametrize(
    ("terms", "bounds", "rows"),
    [
        ("y + 2e4 u + 8e-16 v - 2e4 w", "y <= 2e15; z <= 2e15", COPIES),
        ("1.000000000000002 y", "", ""),
    ],
    ids=["bounded", "unbounded"],
)
def test_a_whole_row_keeps_its_points_at_a_wide_integers_far_end(terms, bounds, rows):
    """At y = z = 2e15 and p = 0, the new row is broken by more than 1."""
    rest = bounds, "a b", "Generals; y z"
    original = lp("- y + a + b", "r: y - z + [ a * b ] <= 0; s: z <= 2e15", *rest)
    rows = f"r: {terms} - z + p <= 0; s: z <= 2e15; {PRODUCT}; {rows}"
    refused("row r", original, lp("- y + a + b", rows, *rest))


def test_a_long_sum_of_squares_loses_no_small_ones():
    """Each w is a, so the small squares add 3 to the cost of a."""
    others = [f"x{k}" for k in range(25)]
    copied = ["a"] * 1001 + others
    weights = [1e17] + [0.003] * 1000 + [1] * len(others)
    squares = " + ".join(f"{2 * weight} w{k} ^2" for k, weight in enumerate(weights))
    rows = "; ".join(f"d{k}: w{k} - {name} = 0" for k, name in enumerate(copied))
    binaries = " ".join(["a", "b", *others])
    original = lp(f"- a + b + {' + '.join(others)}", ROW, "", binaries)
    cost = f"- a + b - 1e17 v + [ {squares} ] / 2"
    converted = lp(cost, f"{ROW}; {rows}; e: v - a = 0", "", binaries)
    refused("objectives differ", original, converted)


def test_a_huge_entry_leaves_no_other_square_to_doubles():
    weight, slope = 1.001e17, 1.1
    rounded = weight * slope * slope
    assert abs(Fraction(weight) * Fraction(slope) ** 2 - Fraction(rounded)) > 2
    cost = f"- a + b - {rounded!r} v + [ 2e-40 u ^2 + {2 * weight!r} w ^2 ] / 2"
    rows = f"{ROW}; d: u - 1e12 a = 0; e: v - a = 0; f: w - {slope} a = 0"
    refused("objectives differ", lp("- a + b", ROW, "", "a b"), lp(cost, rows, "", "a b"))


def test_a_huge_constant_moves_no_side_of_a_quadratic_row():
    """The new row says 3e12 a b + c <= 3e12 + 1."""
    original = lp("- a - b - c", "r: c + [ 3e12 a * b ] <= 3e12")
    assert original.violation([1, 1, 1])
    rows = f"r: c + 3e12 p + u - v <= 1.0003e16; {PRODUCT}"
    refused("row r", original, lp("- a - b - c", rows, "u = 1e16; v = 1"))


@pytest.mark.parametrize("bound", ["z <= 1e12", ""])
def test_no_slope_of_a_hinge_counts_as_level(bound):
    """At the optimum y = z = 1e12, so w is 0.002 and costs 2000."""
    rows = f"{ROW}; s: y - z <= 0; t: z + b <= 1e12"
    rest = bound, "a b", "Generals; y z"
    hinge = "h: w - 1.000000000000002 y + z >= 0"
    converted = lp("- a + b - y + 1e6 w", f"{rows}; {hinge}", *rest)
    refused("added variable w|objectives differ", lp("- a + b - y", rows, *rest), converted)


@pytest.mark.parametrize(
    ("row", "bound"),
    [
        ("h: w - 1e9 y - 0.00002 a >= 0", "w <= 1e15"),
        ("h: w - 1e9 y - 0.001 a = 0", "w <= 1e15"),
    ],
    ids=["fitted", "defined"],
)
def test_our_own_rounding_lets_no_added_variable_pass_its_bound(row, bound):
    """At the only optimum, w would have to pass its bound by 2e-5 or more."""
    rest = "a b", "Generals; y"
    bounds = "1 <= y <= 1e6"
    original = lp("- a + b - y", ROW, bounds, *rest)
    converted = lp("- a + b - y", f"{ROW}; {row}", f"{bounds}; {bound}", *rest)
    refused("added variable w", original, converted)


@pytest.mark.parametrize(
    ("rows", "bound"),
    [
        ("cut: w - 9e-7 a >= 0; idle: w + 1e8 b >= -1", "w = 0"),
        ("cut: w - 1e-9 a = 0", "w <= 0.9999995e-9"),
    ],
    ids=["beside a large row", "in small units"],
)
def test_an_added_row_may_miss_only_by_its_own_rounding(rows, bound):
    """As typed, a cannot be 1."""
    converted = lp("- a + b", f"{ROW}; {rows}", bound, "a b")
    refused("added variable w", lp("- a + b", ROW, "", "a b"), converted)


def test_no_joint_row_loses_the_slope_of_an_unbounded_variable():
    """The joint row says 1e-15 y <= 0, which y = 1e13 breaks by 0.01."""
    rows = f"{ROW}; s: y - z <= 0"
    rest = "", "a b", "Generals; y z"
    cost = "- a + b - y + z"
    joint = "j: 1e5 u + 1e-15 v - 1e5 w <= 0"
    refused("row j", lp(cost, rows, *rest), lp(cost, f"{rows}; {COPIES}; {joint}", *rest))


def test_an_added_variable_that_must_be_infinite_leaves_no_point():
    original = lp("- a + b", ROW, "", "a b")
    converted = lp("- a + b", f"{ROW}; d: w - a = 0", "w free", "a b")
    sides = {"row_lower": [-np.inf, np.inf], "row_upper": [1, np.inf]}
    refused("infinite", original, converted.replace(**sides))


def test_a_whole_quadratic_row_gains_no_tolerance_by_turning_inexact():
    original = lp("- a - b", "r: [ 5000000 a ^2 + 5000001 b ^2 ] <= 1e7", "", "a b")
    converted = lp("- a - b", "r: 5000000.00000002 a + 5000001 b <= 1e7", "", "a b")
    assert original.violation([1, 1])
    assert converted.violation([1, 1]) is None
    refused("row r", original, converted)


def test_a_huge_side_of_a_quadratic_row_gains_no_cent():
    original, converted = (
        lp("- y + a", f"r: 0.01 y + [ 0.01 a ^2 ] <= {side}", "y <= 1e15", "a", "Generals; y")
        for side in ("2000000000000.125", "2000000000000.1296")
    )
    assert row_limits(converted).upper == row_limits(original).upper + 1
    refused("row r accepts other", original, converted)


def test_many_rows_lift_no_bound_by_their_rounding():
    """With a = 1, and one x of each pair, w is 1.3e-6 below its bound."""
    last_digit = 2.0**-26  # of a long double just below 2^38
    names = [f"x{k}" for k in range(400)]
    pairs = "; ".join(f"s{k}: x{k} + x{k + 1} >= 1" for k in range(0, 400, 2))
    cost = f"- a + b + {' + '.join(names)}"
    binaries = " ".join(["a", "b", *names])
    terms = " - ".join(f"{10000.55 * last_digit!r} {name}" for name in names)
    row = f"d: w + {2**38} a - {terms} = {-200 * 10001 * last_digit!r}"
    converted = lp(cost, f"{ROW}; {pairs}; {row}", f"w >= -{2**38}", binaries)
    refused("added variable w", lp(cost, f"{ROW}; {pairs}", "", binaries), converted)


def test_squares_far_above_a_wide_variables_own_terms_cannot_be_checked():
    original = lp("a + y", "r: y + a >= 2", "", "a")
    rows = "r: y + a >= 2; d: u - 1e6 y = 0; e: w - 1e6 y = 0"
    converted = lp("a + y + [ 2 u ^2 - 4 u * w + 2 w ^2 ] / 2", rows, "", "a")
    refused("terms in y are too large", original, converted)


def test_a_slope_that_a_division_rounds_cannot_be_checked_on_a_wide_variable():
    rest = "y <= 1e18", "a b", "Generals; y"
    converted = lp("- a + b - y", f"{ROW}; d: 3 w - y = 0", *rest)
    refused("row d cannot be checked", lp("- a + b - y", ROW, *rest), converted)


@pytest.mark.parametrize("more", ["", "Generals; y"])
@pytest.mark.parametrize("bounds", ["-7.7e13 <= y <= 7.7e13", "0.3 <= y <= 3e17"])
def test_an_honest_product_with_a_huge_bound_passes(bounds, more):
    objective = "- a + b + y + [ 0.6 a * y + 4 a * b ] / 2"
    original = lp(objective, "r: y - a >= 1; s: a + b >= 1", bounds, "a b", more)
    result = reformulate(original)
    assert check_converted(original, result.model, report_of(result)).residual < 1e-9


def test_an_honest_cone_on_unbounded_integers_passes():
    row = "r: 0.6 x + [ 0.3 x ^2 + 0.7 y ^2 - 1.1 z ^2 ] <= -2"
    original = lp("- a - x - y + 3 z + [ 4 a * b ] / 2", row, "", "a b", "Generals; x y z")
    result = reformulate(original)
    assert "qp_one1" in result.model.variable_names
    assert verify(original, result.model, replace(report_of(result), bound=None)).residual < 1e-9


def exact_value(polynomials, point):
    x = [*map(exact, point), 1]
    terms = zip(polynomials.first, polynomials.second, polynomials.value, strict=True)
    return sum(exact(a) * x[i] * x[j] for i, j, a in terms)


def test_a_sum_keeps_its_digits_whatever_cancels():
    random = np.random.default_rng(0)
    large = random.normal(size=300) * 10.0 ** random.integers(-30, 60, 300)
    values = np.r_[large, random.normal(size=300) * 1e-20, -large] / Long(3)
    index = np.tile(random.integers(0, 5, 300), 3)
    for k, total in enumerate(sums(index, values, 5)):
        wanted = sum(map(exact, values[index == k]))
        assert abs(exact(total) / wanted - 1) <= 2 * float(np.finfo(Long).eps)


def test_multiples_and_substitutions_are_exact():
    random = np.random.default_rng(1)
    terms = Polynomials.of(0, *random.integers(0, 4, (2, 20)), random.normal(size=20) / Long(3))
    offset, factor, point = random.normal(size=(3, 3))
    moved = [exact(a) + exact(b) * exact(x) for a, b, x in zip(offset, factor, point, strict=True)]
    found = exact_value(terms.substitute(offset, factor).combine(np.array([[0.1]])), point)
    assert found == Fraction(0.1) * exact_value(terms, moved)


@pytest.mark.parametrize("density", [1, 0.03])
def test_a_quadratic_form_is_within_its_stated_rounding(density):
    random = np.random.default_rng(2)
    affine = sp.random_array((30, 40), density=density, random_state=random).tocsr().astype(Long)
    affine.data *= 10.0 ** random.integers(-6, 6, affine.nnz)
    weights = 10.0 ** random.uniform(-9, 9, 30)
    Q = sp.diags_array(weights, format="csr", dtype=Long)
    product, sizes = quadratic_form(Q, affine, np.ones(40))
    values = [sum(map(exact, row)) for row in affine.toarray()]
    wanted = sum(exact(weight) * value**2 for weight, value in zip(weights, values, strict=True))
    error = exact_value(Polynomials.quadratic(product), np.ones(40)) - wanted
    assert abs(error) <= float(OWN_ROUNDING * sizes.sum()) < 1e-12 * wanted
