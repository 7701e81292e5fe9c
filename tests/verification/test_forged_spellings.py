"""False claims about spelled and removed variables, which rest on forgiven rounding."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, records, spelling

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.verification import verify


def refuse(complaint, original, converted, report=None):
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, report)


def refuse_or_charge(true_error, original, converted, report=None):
    try:
        verdict = verify(original, converted, report)
    except CheckError:
        return
    assert verdict.residual >= true_error


def test_an_objective_row_that_cancels_a_cost_is_charged():
    """The true cost of a is 1, and 0 in long doubles."""
    near_one = 1 + 2.0**-52
    on_z, on_a = 2.0**104 * near_one, 2.0**104 * (1 + 2.0**-51)
    assert Fraction(on_z) * Fraction(near_one) - Fraction(on_a) == 1
    original = lp(f"{on_a!r} a - {on_z!r} z", f"r: z - {near_one!r} a <= 0", "z free", "a")
    refuse_or_charge(1, original, lp("0 a", binaries="a"))


def test_a_bound_that_stops_the_objectives_variable_is_charged():
    """The bound keeps z at -1e6, and the row alone lets it fall 1e-9 further."""
    original = lp("1e6 z", "r: z + 1e6 a + 1e-9 b >= 0", "z >= -1e6", "a b")
    refuse_or_charge(9e-4, original, lp("- 1e12 a - 0.001 b", binaries="a b"))


def test_small_slopes_of_a_removed_binary_are_not_lost():
    """x costs 1e15 (1 - a) less 2.5e-5 for each other binary, which is -0.01 at best."""
    count = 400
    n = count + 2
    Q = np.zeros((n, n))
    Q[0, 1:] = [-1e15] + [-2.5e-5] * count
    names = ["x", "a", *(f"b{k}" for k in range(count))]
    original = Model(Q=Q, q=[1e15] + [0] * (n - 1), variable_names=names)
    converted = Model(q=np.zeros(n - 1), variable_names=names[1:])
    refuse_or_charge(0.0099, original, converted, records(removed=["x"]))


def copy_of_x(**more):
    return spelling("equations", "y", "x", [(0, 0, -1, 1.0)], defining=["e"], **more)


def test_a_loose_bound_does_not_excuse_a_lost_bound():
    """The optimum is 0, and -0.5 without the bound of y."""
    bounds = "-5e-7 <= x <= 1e9"
    original = lp("1e6 y + a", "e: y - x = 0; s: x + a <= 5", bounds, "a")
    converted = lp("1e6 x + a", "s: x + a <= 5", bounds, "a")
    refuse("its bounds are lost", original, converted, copy_of_x())


def test_a_loose_bound_does_not_excuse_a_dropped_row():
    bounds = "-1e9 <= x <= 1.0000002"
    original = lp("- 1e6 x + a", "r: x <= 1; s: x + a >= 1", bounds, "a")
    converted = lp("- 1e6 x + a", "s: x + a >= 1", bounds, "a")
    refuse("drops row r", original, converted, spelling("implied_rows", implied=["r"]))


def moved_side(side):
    rows = [(0, 0, -1, 1.0), (0, 1, -1, 1.0)]
    sides = {"lower": repr(side), "upper": "inf"}
    return spelling("implied_rows", factors="xa", rows=rows, rewritten=["r"], **sides)


def test_a_loose_bound_does_not_excuse_a_moved_side():
    original = lp("1e6 x + 2e6 a", "r: x + a >= 1", "x <= 1e9", "a")
    refuse("rewrites row r", original, original.replace(row_lower=1 - 2e-7), moved_side(1 - 2e-7))


def test_rounding_is_forgiven_once_however_often_a_row_is_rewritten():
    original = lp("1e6 x + 2e6 a", "r: x + a >= 0.5", "x <= 1", "a")
    sides = [0.5 - 2e-14 * k for k in range(1, 12)]
    report = records(spellings=[moved_side(side).content["spellings"][0] for side in sides])
    verify(original, original.replace(row_lower=sides[0]), moved_side(sides[0]))
    refuse("rewrites row r", original, original.replace(row_lower=sides[-1]), report)


def test_terms_that_cancel_in_a_value_do_not_excuse_a_moved_side():
    rows = "e: a + b = 1; d: y - u >= 0; r: w - y >= 0"
    original = lp("1e6 w - 2e6 u", rows, "y <= 1e14; w <= 1", "a b u")
    big = 2.0**22
    side = -big - 1e-7
    rows = f"e: a + b = 1; r: w - {big} a - {big} b - u >= {side!r}"
    converted = lp("1e6 w - 2e6 u", rows, "w <= 1", "a b u")
    shared = [(0, 0, -1, big), (0, 1, -1, big), (0, 2, -1, 1.0)]
    values = [*shared, (0, -1, -1, -big)]
    terms = [(0, i, j, -value) for _, i, j, value in shared] + [(0, 3, -1, 1.0)]
    sides = {"lower": repr(side), "upper": "inf"}
    report = spelling("products", "y", "abuw", values, terms, rewritten=["r"], **sides)
    refuse("far larger than its rows", original, converted, report)


@pytest.mark.parametrize("more", ["", "d e f"])
def test_a_big_m_in_another_row_lends_a_value_no_terms_that_cancel(more):
    others = "".join(f" - {name}" for name in more.split())
    rows = f"k: a + b = 1; l: y - u >= 0; m: y - 1e7 u {others} <= 0; r: w - y >= 0"
    original = lp("1e6 w - 2e6 u", rows, "w <= 1", f"a b u {more}")
    big = 2.0**22
    side = -big - 1e-7
    rows = f"k: a + b = 1; r: w - {big} a - {big} b - u >= {side!r}"
    converted = lp("1e6 w - 2e6 u", rows, "w <= 1", f"a b u {more}")
    shared = [(0, 0, -1, big), (0, 1, -1, big), (0, 2, -1, 1.0)]
    values = [*shared, (0, -1, -1, -big)]
    terms = [(0, i, j, -value) for _, i, j, value in shared] + [(0, 3, -1, 1.0)]
    sides = {"lower": repr(side), "upper": "inf"}
    report = spelling("products", "y", "abuw", values, terms, rewritten=["r"], **sides)
    refuse("rewrites row r", original, converted, report)


def test_a_fixed_variable_in_a_value_does_not_excuse_a_moved_side():
    rest = "w <= 1; f = 0", "u", "Generals; f"
    original = lp("1e6 w - 2e6 u + 0 f", "d: y - u >= 0; r: w - y >= 0", *rest)
    converted = lp("1e6 w - 2e6 u", "r: w - u - 4e6 f >= -1e-7", *rest)
    values = [(0, 0, -1, 1.0), (0, 1, -1, 4e6)]
    terms = [(0, 0, -1, -1.0), (0, 1, -1, -4e6), (0, 2, -1, 1.0)]
    sides = {"lower": "-1e-7", "upper": "inf"}
    report = spelling("products", "y", "ufw", values, terms, rewritten=["r"], **sides)
    refuse("rewrites row r", original, converted, report)


def test_a_rounded_cost_is_charged_although_a_later_claim_sets_its_variable_to_zero():
    """y costs -2^-17, so the optimum is -76. The first claim turns that cost's sign."""
    objective = f"{2.0**30} z - {2.0**30 + 2.0**-17!r} y + a"
    original = lp(objective, "d: z - y = 0", "z free; y <= 1e7", "a", "Generals; y")
    first = spelling("equations", "z", "y", [(0, 0, -1, 1 + 2.0**-46)], defining=["d"])
    entries = first.content["spellings"] + spelling("products", "y").content["spellings"]
    refuse_or_charge(76, original, lp("a", binaries="a"), records(spellings=entries))


def test_the_value_that_is_checked_is_the_one_that_is_put_in():
    """The value has the coefficient 1e14 + 0.007, which no double holds."""
    rows = "d: y - 1e14 a >= 0"
    original = lp("- 1e14 a + y", rows, "", "a")
    values = [(0, 0, -1, 1e14), (0, 0, -1, -(2.0**-7) * 0.75)]
    converted = lp(f"- {0.75 * 2.0**-7!r} a", binaries="a")
    refuse_or_charge(0.005, original, converted, spelling("products", "y", "a", values))


def test_a_big_m_does_not_let_a_slack_pass_its_bound():
    """a = b = 1 needs y = 3."""
    rows = "r: y - a - 2 b >= 0; s: y - 3e11 c >= 0"
    original = lp("y - 9 a - 9 b + c", rows, "y <= 2.991", "a b c")
    rows = "r: p + 2 q - a - 2 b >= 0; s: p + 2 q - 3e11 c >= 0"
    converted = lp("p + 2 q - 9 a - 9 b + c", rows, "", "a b c p q")
    bits = [(0, -1, 1.0), (1, -1, 2.0)]
    terms = [(0, *term) for term in [*bits, (2, -1, -1.0), (3, -1, -2.0)]]
    terms += [(1, *term) for term in [*bits, (4, -1, -3e11)]]
    sides = {"lower": "0 0", "upper": "inf inf"}
    values = [(0, *term) for term in bits]
    report = spelling(
        "slacks", "y", "pqabc", values, terms, bits=["p", "q"], rewritten=["r", "s"], **sides
    )
    refuse("do not reach just the values", original, converted, report)


def test_a_big_m_does_not_swallow_what_lifts_a_product():
    """At a = c = 1 and b = d = 0, y is 1e-9. The other rows give it the size 1."""
    rows = "r: y - 1e11 a - 1e-9 c >= -1e11; s: y - b - d >= 0; t: y - b - d <= 1"
    rows += "; u: y + b + d <= 4"
    original = lp("- 5 a - 3 c + 1e9 y", rows, "", "a c b d")
    converted = lp("- 5 a - 3 c + 1e9 b + 1e9 d", binaries="a c b d")
    report = spelling("products", "y", "bd", [(0, 0, -1, 1.0), (0, 1, -1, 1.0)])
    refuse("objectives differ", original, converted, report)


@pytest.mark.parametrize(
    ("old", "new"), [((1, -1), (1, -1 + 2e-14)), ((1e7, -1e7 - 1), (1e7 + 1, -1e7 - 2))]
)
def test_a_whole_row_on_large_integers_keeps_its_points(old, new):
    row = f"r: {old[0]!r} m {old[1]!r} n <= 0"
    original = lp("a + 0 m + 0 n", row, "m <= 1e12; n <= 1e12", "a", "Generals; m n")
    converted = original.replace(A=[[0, *new]])
    if new[0] == 1:
        converted = converted.replace(row_upper=5e-8)
    terms = [(0, k, -1, value) for k, value in enumerate(new)]
    sides = {"lower": "-inf", "upper": repr(float(converted.row_upper[0]))}
    report = spelling("implied_rows", factors="mn", rows=terms, rewritten=["r"], **sides)
    refuse("rewrites row r", original, converted, report)


def test_a_big_m_adds_nothing_to_the_tolerance_of_an_integers_row():
    """With y = 0, the point with all b at 1 breaks the row by 1.7 times its tolerance."""
    names = [f"b{k}" for k in range(16)]
    terms = " + ".join(f"0.0625 {name}" for name in names)
    row = f"r: {terms} - 1e7 c - 1e7 d - y <= 0.9999983"
    binaries = " ".join([*names, "c", "d"])
    costs = " ".join(f"- {name}" for name in names) + " + 9 c + 9 d"
    original = lp(f"{costs} + 9 y", row, "", f"{binaries} y")
    assert original.violation([1] * 16 + [0, 0, 0])
    refuse("do not admit", original, lp(costs, binaries=binaries), spelling("products", "y"))


def test_huge_fixed_terms_do_not_let_a_joint_row_cut():
    """The row keeps both hinges at 0, and so rules out a = b = 1."""
    original = lp("- 3 a - 3 b - 3 c + [ 2 a * b + 2 a * c ] / 2")
    rows = "h: y - a - b >= -1; k: z - a - c >= -1; j: 1e-7 y + 1e-7 z + 1e8 u - 1e8 v <= 0"
    converted = lp("- 3 a - 3 b - 3 c + y + z", rows, "u = 1; v = 1")
    refuse("row j", original, converted)
