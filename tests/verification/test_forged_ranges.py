"""False claims that hold only if a variable stays near its likely size, or a sum loses nothing."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, records

from qp01conv import Model, formats
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.curvature import sure_curvature


def exact_value(model, point):
    x = [Fraction(value) for value in point]
    Q = model.Q.tocoo()
    products = sum(Fraction(a) * x[i] * x[j] for i, j, a in zip(Q.row, Q.col, Q.data, strict=True))
    return products + sum(Fraction(a) * value for a, value in zip(model.q, x, strict=True))


def check_no_false_bound(model, claimed, converted=None, **values):
    """The point with these values is feasible, and beats the claimed bound."""
    point = np.array([values.get(name, 0.0) for name in model.variable_names])
    assert model.violation(point) is None
    value = exact_value(model, point)
    assert value < claimed
    try:
        verdict = verify(model, converted or model, Report(bound=claimed))
    except CheckError as error:
        assert "gives the bound" in str(error)
    else:
        assert verdict.bound_falls_short
        assert verdict.bound is None or verdict.bound <= value


def test_a_slope_that_a_row_nearly_cancels_is_followed_to_the_end():
    model = lp("x - 1.000000000000002 y + a", "r: x - y >= 0; s: x + a >= 1", "", "a")
    check_no_false_bound(model, 0, x=1e18, y=1e18)


def test_a_slope_that_two_rows_nearly_cancel_is_followed_to_the_end():
    """The objective's one term is small where the bound is beaten."""
    rows = "r: z - x + 1.000000000000002 y >= 0; s: x - y >= 0; t: x + a >= 1"
    model = lp("z + a", rows, "z free", "a")
    check_no_false_bound(model, 0, x=2.0**59, y=2.0**59, z=-1000)


def test_a_concavity_in_the_last_digits_is_not_excused_at_the_tangent():
    """Along x = y the objective is an arch, whose top is far from the point that beats it."""
    squares = "[ 2 x ^2 - 4.000000000000008 x * y + 2 y ^2 ] / 2"
    model = lp(f"2e-6 x + 2e-6 y + {squares}", "r: x - y = 0", "x <= 1e9; y <= 1e9", "")
    check_no_false_bound(model, 100)


def test_a_concavity_in_the_last_digits_of_a_row_on_integers_is_charged():
    row = "r: 100 a + [ x ^2 - 2.000000000000004 x * y + y ^2 ] <= 0.5"
    model = lp("- 1000 a", row, "x <= 1e9; y <= 1e9", "a", "Generals; x y")
    check_no_false_bound(model, 0, a=1, x=2.0**29, y=2.0**29)


def test_a_cones_rounding_is_charged_at_its_variables_ranges():
    cone = "r: [ x ^2 - 2.000000000000004 x * y + y ^2 + z ^2 - t ^2 ] <= 0"
    model = lp("- z + a", f"{cone}; s: x + y + a >= 1", "t <= 1; z <= 30", "a")
    check_no_false_bound(model, -1.001, x=2.0**29, y=2.0**29, z=30, t=1)


def test_a_dualised_rows_rounding_is_charged_at_its_variables_ranges():
    row = "r: z + [ x ^2 - 2.000000000000004 x * y + y ^2 ] <= 1"
    model = lp("- z + a", f"{row}; s: x + y + a >= 1", "x <= 1e9; y <= 1e9; z <= 1000", "a")
    check_no_false_bound(model, -1.001, x=2.0**29, y=2.0**29, z=1000)


@pytest.mark.parametrize("far", [2.0**53, 2.0**54])
def test_a_repairs_rounding_is_charged(far):
    """The slope of d (x - 1)(x - far) has no digit for the 1, so the term is not 0 at x = 1."""
    share = 2.0**-11
    names = {"integer": False, "variable_names": ["x", "y"]}
    rows = {"A": np.eye(2), "row_upper": 1}
    original = Model([[1, -1.0004], [-1.0004, 1]], lower=1, upper=far, **rows, **names)
    raised = original.Q.toarray() + share * np.eye(2)
    converted = original.replace(Q=raised, q=[-share * far] * 2, constant=2 * share * far)
    assert exact_value(converted, [1, 1]) + Fraction(converted.constant) > 0
    assert exact_value(original, [1, 1]) < 0
    entry = {"row": None, "variables": ["x", "y"], "share": share}
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, converted, records(convex_repair=[entry]))


def test_products_of_definitions_that_lose_a_digit_fix_no_binary():
    """The row r says b <= a. Without its last digit it would say b <= 0."""
    k = 10**10
    rows = f"r: {k + 1} y - {k} z + b <= 0; d: y - {k - 1} a = 0; e: z - {k} a = 0"
    rest = rows, "", "a b", "Generals; y z"
    with pytest.raises(CheckError, match="objectives differ"):
        verify(lp("a - 5 b", *rest), lp("a", *rest))


@pytest.mark.parametrize("seed", range(4))
def test_the_sure_curvature_leaves_an_exactly_convex_matrix(seed):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(2 + seed, 4)) * 10 ** random.uniform(-5, 5, 4)
    matrix = Model(factors.T @ factors).Q
    curvature = sure_curvature(matrix, np.arange(4) < 2)
    assert (curvature[:2] > 0).all()
    assert (curvature > -1e-9 * matrix.diagonal()).all()
    rest = np.vectorize(Fraction)(matrix.toarray()) - np.diag(np.vectorize(Fraction)(curvature))
    while len(rest):
        assert rest[0, 0] > 0
        rest = rest[1:, 1:] - np.outer(rest[0, 1:], rest[0, 1:]) / rest[0, 0]


def test_free_variables_that_rows_tie_keep_their_bound():
    """No variable has a range, and no duals in doubles cancel the slopes."""
    rows = "r: 0.3 x + 0.7 y - a = 1; s: 0.9 x - 0.1 y - 0.6 z = 0; t: x + y + 1.7 z - a = 2"
    model = lp("0.1 x + y + 0.3 z + a", rows, "x free; y free; z free", "a")
    points = [[*np.linalg.solve(model.A.toarray()[:, :3], [1 + a, 0, 2 + a]), a] for a in (0, 1)]
    values = [model.objective(point) for point in points]
    verdict = verify(model, model, Report(bound=min(values)))
    assert verdict.bound == pytest.approx(min(values), rel=1e-12)


def test_a_bound_that_is_not_proved_is_not_printed(run):
    """The squares are singular, so their last digits decide if the objective has any bound."""
    factors = np.random.default_rng(0).normal(size=(2, 4))
    Q = np.pad(factors.T @ factors, (0, 1))
    ends = np.array([np.inf] * 4 + [1])
    model = Model(Q, [0, 0, 0, 0, -1], lower=1 - ends, upper=ends, integer=ends == 1)
    formats.write(model, "in.lp")
    run("convert", "in.lp", "-o", "out.lp", "--report", "r.json", "--method", "eigenvalue")
    done = run("verify", "in.lp", "out.lp", "--report", "r.json")
    assert "Verified" in done.stdout
    assert "Bound" not in done.stdout
    assert "the report's bound is not proved" in done.stderr


def test_cones_about_a_free_point_keep_their_bound():
    first = "r: - 6 x - 8 y + [ x ^2 + y ^2 - s ^2 ] <= -25"
    second = "u: 14 x - 2 y + [ x ^2 + y ^2 - t ^2 ] <= -50"
    model = lp("s + t - a", f"{first}; {second}; v: x + a <= 9", "x free; y free", "a")
    optimum = np.hypot(10, 3) - 1
    verdict = verify(model, model, Report(bound=optimum))
    assert optimum - 1e-5 < verdict.bound <= optimum


def test_a_change_of_units_scales_a_bound_that_solvers_read_as_infinite():
    model = Model(
        q=[1, 0, -1], A=[[0, 1, 1]], row_lower=0.001, upper=[1, np.inf, 1e20], integer=[1, 0, 0]
    )
    check_no_false_bound(model, -1e18, x3=1e19)


def test_a_change_of_units_loses_no_tiny_cost():
    model = Model(q=[1, 0, -1e-260], A=[[0, 1, 1]], row_lower=1e-90, upper=np.inf, integer=False)
    with pytest.raises(CheckError, match="leaves the range of doubles"):
        verify(model, model, Report(bound=0))
