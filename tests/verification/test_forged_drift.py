"""False spellings in which one side lends its tolerance to another, or one claim to the next."""

import numpy as np
import pytest
from forged_records import lp, records, spelling

from qp01conv.core.conditions import Indicator
from qp01conv.errors import CheckError
from qp01conv.options import Options
from qp01conv.presolve.spellings import Spellings
from qp01conv.verification import verify
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings import respelled

INF = np.inf


def refuse(complaint, original, converted, *claims):
    entries = [claim.content["spellings"][0] for claim in claims]
    with pytest.raises(CheckError, match=complaint):
        verify(original, converted, records(spellings=entries))


def claim(kind, values=None, rows=None, **more):
    """Values by variable, and rows by name as a lower side, terms and an upper side.

    A term's key has its factors, with a star between two.
    """
    values = values or {}
    rows = rows or {}
    sums = [*values.values(), *(terms for _, terms, _ in rows.values())]
    factors = sorted({name for terms in sums for x in terms for name in x.split("*")} - {""})
    number = {name: k for k, name in enumerate(factors)} | {"": -1}

    def places(key):
        first, _, second = key.partition("*")
        return number[first], number[second]

    def listed(sums):
        return [(k, *places(x), a) for k, terms in enumerate(sums) for x, a in terms.items()]

    lower, upper = (" ".join(repr(row[side]) for row in rows.values()) for side in (0, 2))
    more |= {"rewritten": [*rows], "lower": lower, "upper": upper}
    count = len(values)
    return spelling(kind, values, factors, listed(sums[:count]), listed(sums[count:]), **more)


def test_a_cancelled_term_lends_a_dropped_row_no_room():
    """The optimum is 0, since x = 0 leaves w at 1."""
    near = 1 - 2.0**-46
    bounds = "x <= 1e9; y free; w <= 1.0000002"
    rows = f"e: y - {near!r} x = 0; r: y - x + w <= 1; s: x - a <= 0"
    original = lp("1e6 - 1e6 w + a", rows, bounds, "a")
    converted = lp("1e6 - 1e6 w + a", "s: x - a <= 0", "x <= 1e9; w <= 1.0000002", "a")
    spelled = claim("equations", {"y": {"x": near}}, defining=["e"], implied=["r"])
    refuse("drops row r", original, converted, spelled)


def test_a_far_upper_side_does_not_move_the_lower_side():
    original = lp("a + b", "r: 0.333 a + 0.777 b >= 0.5", "", "a b").replace(row_upper=1e9)
    moved = claim("implied_rows", rows={"r": (-1.0, {"a": 0.333, "b": 0.777}, 1e9)})
    refuse("rewrites row r", original, original.replace(row_lower=-1), moved)


def test_a_far_upper_side_does_not_move_the_lower_side_of_a_whole_row():
    third = 1 + 2.0**-47
    original = lp("a + b", f"r: {third!r} a + b >= 1", "", "a b").replace(row_upper=1e9)
    converted = lp("a + b", "r: a + b >= 0", "", "a b").replace(row_upper=1e9 + 1001)
    moved = claim("implied_rows", rows={"r": (0.0, {"a": 1.0, "b": 1.0}, 1e9 + 1001)})
    refuse("rewrites row r", original, converted, moved)


def test_a_far_upper_side_lends_the_lower_side_no_tolerance():
    """a = 1 takes y to -0.5."""
    rows = "e: y + 1000000.501 a = 1000000.001; r: y >= 0"
    original = lp("- a + b", rows, "y free", "a b").replace(row_upper=[1000000.001, 1e12])
    sides = -1000000.001, 1e12 - 1000000.001
    converted = lp("- a + b", "r: - 1000000.501 a >= 0", "", "a b")
    converted = converted.replace(row_lower=sides[0], row_upper=sides[1])
    value = {"y": {"": 1000000.001, "a": -1000000.501}}
    new = {"r": (sides[0], {"a": -1000000.501}, sides[1])}
    refuse(
        "only integers left", original, converted, claim("equations", value, new, defining=["e"])
    )


def with_a_constant_moved_in():
    """y <= z, which needs b = 0. Once z is spelled out, the row's side is a million."""
    rows = "e: z - a = 1e6; f: y - a - 0.501 b = 1e6; r: y - z <= 0"
    original = lp("a - b", rows, "y free; z free", "a b")
    new = {"r": (-INF, {"y": 1.0, "a": -1.0}, 1e6)}
    return original, claim("equations", {"z": {"": 1e6, "a": 1.0}}, new, defining=["e"])


def test_a_constant_lends_a_dropped_row_no_tolerance():
    original, first = with_a_constant_moved_in()
    value = {"y": {"": 1e6, "a": 1.0, "b": 0.501}}
    second = claim("equations", value, defining=["f"], implied=["r"])
    refuse("drops row r", original, lp("a - b", binaries="a b"), first, second)


def test_a_constant_lends_the_rows_of_a_product_no_tolerance():
    original, first = with_a_constant_moved_in()
    second = claim("products", {"y": {"": 1e6, "a": 1.0, "b": 0.501}})
    refuse("do not admit", original, lp("a - b", binaries="a b"), first, second)


def test_a_constant_lends_a_rewritten_row_no_tolerance():
    rows = "e: z = 1e6; f: y - 1000000.501 b = 0; r: y - z <= 0"
    original = lp("a - b", rows, "y free; z free", "a b")
    converted = lp("a - b", "r: 1000000.501 b <= 1e6", "", "a b")
    first = claim("equations", {"z": {"": 1e6}}, {"r": (-INF, {"y": 1.0}, 1e6)}, defining=["e"])
    new = {"r": (-INF, {"b": 1000000.501}, 1e6)}
    second = claim("equations", {"y": {"b": 1000000.501}}, new, defining=["f"])
    refuse("only integers left", original, converted, first, second)


NEAR_ONE = 1 + 2.0**-47
GENERALS = "Generals; y w"


def test_a_whole_row_gains_no_step_by_way_of_an_inexact_one():
    bounds = "y <= 2000001; w <= 2000005"
    original = lp("- w", "e: y - a = 2e6; r: w - y <= 0", bounds, "a", GENERALS)
    first = claim("implied_rows", rows={"r": (-INF, {"w": NEAR_ONE, "y": -1.0}, 0.0)})
    converted = lp("- w", f"r: {NEAR_ONE!r} w - a <= 2e6", "w <= 2000005", "a", "Generals; w")
    new = {"r": (-INF, {"w": NEAR_ONE, "a": -1.0}, 2e6)}
    second = claim("equations", {"y": {"": 2e6, "a": 1.0}}, new, defining=["e"])
    refuse("row r", original, converted, first, second)


def test_a_whole_row_gains_no_step_by_way_of_an_inexact_multiple():
    bounds = "y <= 2000001; w <= 2000005"
    rows = "e: y - a = 2e6; r: w - y <= 0; s: 0.333 w - 0.333 y <= 0"
    original = lp("- w", rows, bounds, "a", GENERALS)
    converted = lp("- w", "s: 0.333 w - 0.333 a <= 666000", "w <= 2000005", "a", "Generals; w")
    new = {"s": (-INF, {"w": 0.333, "a": -0.333}, 666000.0)}
    second = claim("equations", {"y": {"": 2e6, "a": 1.0}}, new, defining=["e"])
    refuse("row s", original, converted, claim("parallel_rows", implied=["r"]), second)


def test_a_whole_row_gains_no_step_by_way_of_an_inexact_one_in_bits():
    """The row asks for w >= y. In bits, its side of 2e6 lets w be two less."""
    bounds = "2e6 <= y <= 2000001; w <= 3e6; u <= 3"
    whole = "Generals; y w u"
    original = lp("w", "r: y - w + a + [ u ^2 ] <= 0", bounds, "a", whole)
    rows = f"r: t - w + {NEAR_ONE!r} a + [ u ^2 ] <= -2e6; tie: y - t = 2e6"
    converted = lp("w", rows, bounds, "a t", whole)
    terms = [(0, 0, -1, 1.0), (0, 1, -1, -1.0), (0, 2, -1, NEAR_ONE), (0, 3, 3, 1.0)]
    sides = {"rewritten": ["r"], "lower": "-inf", "upper": "0.0"}
    spelled = spelling("implied_rows", (), "ywau", (), terms, **sides)
    refuse("only integers left", original, converted, spelled)


def test_a_row_that_no_point_meets_is_not_a_multiple_of_a_looser_one():
    converted = lp("a + b", "s: a + b >= 1", "", "a b")
    original = lp("a + b", "r: a + b >= 1; s: a + b >= 1", "", "a b").replace(row_lower=[INF, 1])
    refuse("for a multiple", original, converted, claim("parallel_rows", implied=["r"]))


def test_a_defined_integer_does_not_pass_its_bound():
    rows = "e: 0.333 y - 0.333 w - 0.333 a = 0"
    original = lp("- y", rows, "y <= 2e6; w <= 3e6", "a", GENERALS)
    converted = lp("- w - a", "e: - 0.333 w - 0.333 a <= 0", "w <= 3e6", "a", "Generals; w")
    new = {"e": (-666000.0, {"w": -0.333, "a": -0.333}, 0.0)}
    spelled = claim("equations", {"y": {"w": 1.0, "a": 1.0}}, new, defining=["e"])
    refuse("row e", original, converted.replace(row_lower=-666000), spelled)


def test_a_last_digit_of_a_whole_coefficient_does_not_become_a_cent():
    """The row says y <= 1e7 w + a in whole numbers, so w = 1 needs no a."""
    c = 1.1e6 + 2.0**-30
    rows = f"e: y - 1e7 w = 0; r: {c!r} y - 1.1e13 w - 1.1e6 a <= 0"
    original = lp("2 a - w", rows, "y <= 1e9; w <= 100", "a", GENERALS)
    converted = lp("2 a - w", "r: 0.01 w - 1.1e6 a <= 0.25", "w <= 100", "a", "Generals; w")
    new = {"r": (-INF, {"w": 0.01, "a": -1.1e6}, 0.25)}
    spelled = claim("equations", {"y": {"w": 1e7}}, new, defining=["e"])
    refuse("rewrites row r", original, converted, spelled)


def test_a_row_in_cents_loses_no_point_to_the_last_digits_of_its_cents():
    """In cents, y = 1e12 and w = 7e12 meet the row. In doubles they break it."""
    bounds = "y <= 1e12; w <= 7e12"
    original = lp("- y", "r: 0.07 y - 0.01 w + a <= 0", bounds, "a", GENERALS)
    converted = lp("- y", f"r: 0.07 y - 0.01 w + {NEAR_ONE!r} a <= 0", bounds, "a", GENERALS)
    new = {"r": (-INF, {"y": 0.07, "w": -0.01, "a": NEAR_ONE}, 0.0)}
    refuse("rewrites row r", original, converted, claim("implied_rows", rows=new))


def test_the_last_digits_of_a_coefficient_are_forgiven_once():
    """x is at 1e9, a billion times its size, which hides its drift beside the other terms."""
    slopes = [1 - 2.0**-46 * k for k in range(1, 9)]
    rows = "r: %r x - w - 100 a - 100 b <= 0; s: x - w <= 1; t: x + w >= 1"
    models = [lp("a + b - x", rows % slope, "x <= 1e9", "a b") for slope in (1.0, slopes[-1])]
    others = {"w": -1.0, "a": -100.0, "b": -100.0}
    claims = [claim("implied_rows", rows={"r": (-INF, {"x": x} | others, 0.0)}) for x in slopes]
    refuse("rewrites row r", *models, *claims)


def test_rounding_is_forgiven_once_along_a_chain_of_parallel_rows():
    rows = [f"r{k}: x + a >= {0.5 - 1e-14 * k!r}" for k in range(9)]
    original = lp("1e6 x + 2e6 a", ";".join(rows), "x <= 1", "a")
    converted = lp("1e6 x + 2e6 a", rows[-1], "x <= 1", "a")
    claims = [claim("parallel_rows", implied=[f"r{k}"]) for k in range(8)]
    refuse("for a multiple", original, converted, *claims)


def test_an_indicator_may_name_a_removed_variable_with_no_coefficient():
    plain = lp("y + a - b", "r: y - a >= 0", "", "a b")
    indicator = Indicator("i", ("a", "y", "b"), 1, (0.0, 1.0), -INF, 0.0)
    spelled = claim("products", {"y": {"a": 1.0}})
    refuse(
        "spells out", plain.replace(conditions=[indicator]), lp("2 a - b", binaries="a b"), spelled
    )


def test_an_indicator_with_a_huge_side_says_nothing_when_it_is_off():
    """a is 0, so y may be 1."""
    kept = "k: a + c <= 0"
    original = lp("- y + b", f"{kept}; r: y + c <= 1; i: a = 1 -> y <= -1e17", "", "a b c y")
    refuse("spells out y", original, lp("b", kept), claim("products", {"y": {}}))


def test_an_indicator_has_the_tolerance_that_the_whole_model_gives_it():
    """Other rows show y to be tiny, so b = 1 rules out y = a + c."""
    rows = "s: y + 1e-6 d + 1e-6 e >= 1e-6; t: y + 1e-6 d - 1e-6 e >= -1e-6; "
    rows += "u: y - 1e-6 d - 1e-6 e >= -2e-6; k: d + e >= 1; r: y - a - c >= 0; "
    rows += "i: b = 1 -> y - 0.9999996 a - 0.9999996 c <= 0"
    original = lp("- a - b - c", rows, "y free", "a b c d e")
    converted = lp("- a - b - c", "k: d + e >= 1", "", "a b c d e")
    refuse("do not admit", original, converted, claim("products", {"y": {"a": 1.0, "c": 1.0}}))


def honestly_spelled(model):
    step = Spellings.find(model, Options(reduce=True), for_file=True)
    if step is None:
        return model
    verify(model, step.after, records(spellings=step.record()))
    return step.after


def test_presolve_keeps_a_row_in_cents_exact():
    rows = "e: y - a - b = 0; r: 5.07 y - 5.06 a + c <= 5.5"
    objective = "- c - y + [ 2 a ^2 + 2 b ^2 + 2 c ^2 + a * c + b * c ] / 2"
    after = honestly_spelled(lp(objective, rows, "y free", "a b c", "Generals; y"))
    assert sorted(after.A.data) == [0.01, 1, 5.07]


def test_presolve_keeps_an_integer_whose_bound_would_gain_a_step():
    rows = "e: 0.333 y - 666000 a - 0.333 b = 0"
    for upper, stays in ((1e5, False), (2e6, True)):
        after = honestly_spelled(lp("- y", rows, f"y <= {upper}", "a b", "Generals; y"))
        assert ("y" in after.variable_names) == stays


def test_presolve_gives_each_side_its_own_tolerance():
    rows = "e: y + 1000000.501 a = 1000000.001; r: y + b >= 0"
    model = lp("b - a", rows, "y free", "a b").replace(row_upper=[1000000.001, 1e12])
    after = honestly_spelled(model)
    point = {"a": 1, "b": 0, "y": -0.5}
    assert after.violation(np.array([point[name] for name in after.variable_names], float))


def test_the_last_digits_of_many_claims_take_no_whole_step():
    """c = 1 lies right on the side."""
    terms = {"a": 1e12, "b": -1e12, "c": NEAR_ONE}
    sides = [1 - 8e-4 * k for k in range(1, 6)]
    original = lp("a - c", "r: 1e12 a - 1e12 b + c <= 1")
    converted = lp("a - c", f"r: 1e12 a - 1e12 b + {NEAR_ONE!r} c <= {sides[-1]!r}")
    claims = [claim("implied_rows", rows={"r": (-INF, terms, side)}) for side in sides]
    refuse("rewrites row r", original, converted, *claims)


def test_the_new_side_of_a_joined_row_loses_its_last_digits_once():
    terms = {"w": 0.333, "v": -0.333, "c": 0.332999004, "a": 0.333}
    row = "0.333 w - 0.333 v + 0.332999004 c + 0.333 a"
    sides = [0.333 + 9e-10 * k for k in range(1, 41)]
    rest = "w <= 1e6; v <= 1e6", "a c", "Generals; w v"
    original = lp("a - c", f"r: {row} <= 0.333; s: {row} >= 0.333", *rest)
    converted = lp("a - c", f"r: {row} = {sides[-1]!r}", *rest)
    joined = claim("parallel_rows", rows={"r": (0.333, terms, 0.333)}, implied=["s"])
    claims = [claim("implied_rows", rows={"r": (side, terms, side)}) for side in sides]
    refuse("rewrites row r", original, converted, joined, *claims)


def test_an_indicators_own_binary_keeps_its_coefficient_beside_huge_ones():
    """b = 1 needs y < a, which r rules out."""
    rows = "r: y - a >= 0; k: a + c >= 1; i: b = 1 -> 1e17 y - 1e17 a + 10000 b <= 9999"
    original = lp("y - a - b", rows, "", "a b c y")
    spelled = claim("products", {"y": {"a": 1.0}})
    refuse("do not admit", original, lp("- b", "k: a + c >= 1"), spelled)


def test_a_products_row_loses_no_step_beside_huge_terms():
    """a = b = 1 needs y = 2."""
    rows = "r: 9e19 y - 9e19 a - 1e7 b >= -9999999; k: a - b >= 0"
    original = lp("y - 2 b", rows, "y <= 5", "a b", "Generals; y")
    converted = lp("a - 2 b", "k: a - b >= 0", "", "a b")
    refuse("do not admit", original, converted, claim("products", {"y": {"a": 1.0}}))


ONE_OF_TWO = "k: d + f = 1"
SHIFT = "15000 d + 15000 f"


def with_square(row):
    return lp("- u - c", f"r: {row}; {ONE_OF_TWO}", "u <= 3", "c d f", "Generals; u")


def test_a_whole_quadratic_row_gains_no_step_from_a_shift_of_its_inexact_form():
    near = 20 * NEAR_ONE
    original = with_square("20 c + [ 20.01 u ^2 ] <= 40")
    converted = with_square(f"{near!r} c + {SHIFT} + [ 20.01 u ^2 ] <= 15040")
    spelled = claim("implied_rows", rows={"r": (-INF, {"c": near, "u*u": 20.01}, 40.0)})
    refuse("other whole values", original, converted, spelled)


def test_a_whole_quadratic_row_loses_no_step_to_a_shift_of_its_inexact_form():
    near = 20 * NEAR_ONE
    side = 15039.997
    original = with_square(f"20 c + {SHIFT} + [ 20 u ^2 ] <= 15040")
    converted = with_square(f"{near!r} c + [ 20 u ^2 ] <= {side - 15000!r}")
    terms = {"c": near, "d": 15000.0, "f": 15000.0, "u*u": 20.0}
    spelled = claim("implied_rows", rows={"r": (-INF, terms, side)})
    refuse("other whole values", original, converted, spelled)


def test_a_side_that_has_moved_in_is_not_linearised_without_its_tolerance():
    """z = 1e7 meets your row, and the converted one needs ten more."""
    side = -10000009.9
    rows = "e: y - c = 1e7; r: y - z + [ 0.333 a * b ] <= 0"
    original = lp("z", rows, "y free; z <= 2e7", "a b c", "Generals; y z")
    rows = f"r: c - z + 0.333 p <= {side}; both: p - a - b >= -1; s: p - a <= 0; t: p - b <= 0"
    converted = lp("z", rows, "z <= 2e7; p <= 1", "a b c", "Generals; z")
    new = {"r": (-INF, {"c": 1.0, "z": -1.0, "a*b": 0.333}, side)}
    spelled = claim("equations", {"y": {"": 1e7, "c": 1.0}}, new, defining=["e"])
    refuse("other whole values", original, converted, spelled)


@pytest.mark.parametrize(("offset", "stays"), [(100, False), (1e7, True)])
def test_presolve_moves_no_side_in_for_a_file(offset, stays):
    rows = f"e: y - a - c = {offset}; r: y - z + 0.333 b <= 0"
    model = lp("a - b + [ z ^2 ] / 2", rows, "y free; z <= 2e7", "a b c", "Generals; y z")
    after = honestly_spelled(model)
    assert ("y" in after.variable_names) == stays
    assert after.row_upper[after.row_names.index("r")] == (0 if stays else -offset)


def test_a_wide_tolerance_may_go_into_the_side_if_no_point_lies_there():
    """An earlier release did this. In between, r has a side of 1e4 and so a tolerance of 0.01."""
    rows = "e: y - z = 0; f: z - b = 1e4; r: y + 0.333 a <= 10000.333"
    original = lp("- a - b", rows, "y free; 1e4 <= z <= 10001", "a b", "Generals; z")
    converted = lp("- a - b", "r: b + 0.333 a <= 0.34301", "", "a b")
    first = {"r": (-INF, {"z": 1.0, "a": 0.333}, 10000.333)}
    second = {"r": (-INF, {"b": 1.0, "a": 0.333}, 0.34301)}
    claims = [
        claim("equations", {"y": {"z": 1.0}}, first, defining=["e"]),
        claim("equations", {"z": {"": 1e4, "b": 1.0}}, second, defining=["f"]),
    ]
    verify(original, converted, records(spellings=[c.content["spellings"][0] for c in claims]))


@pytest.mark.parametrize(("slope", "gains"), [(0.25, False), (0.255, True)])
def test_an_unbounded_integer_gains_only_the_values_that_it_can_take(slope, gains):
    """The new tolerance is 0.01, and only the second slope puts a point within it."""
    rows = f"e: y - {slope} a = 0; r: y + 0.125 w <= 1e4; s: w + a >= 0"
    original = lp("a - w", rows, "y free", "a", "Generals; w")
    converted = lp("a - w", f"r: {slope} a + 0.125 w <= 1e4; s: w + a >= 0", "", "a", "Generals; w")
    new = {"r": (-INF, {"a": slope, "w": 0.125}, 1e4)}
    spelled = claim("equations", {"y": {"a": slope}}, new, defining=["e"])
    if gains:
        refuse("only integers left", original, converted, spelled)
    else:
        verify(original, converted, spelled)


def test_presolve_does_not_add_up_the_tolerances_of_a_rows_forms():
    """The side of r is 200, 0, 200 and 0 in turn."""
    rows = "e: u - a - c = 200; f: v - u - b = -400; g: w - v - c = 400; "
    rows += "r: u + v + w - z + 0.333 d <= 200"
    bounds = "w free; v free; u free; z <= 9"
    model = lp("a - b + [ z ^2 ] / 2", rows, bounds, "a b c d", "Generals; w v u z")
    after = honestly_spelled(model)
    assert 0 < after.row_upper[after.row_names.index("r")] < 2.01e-4


def test_the_last_digits_of_many_claims_take_no_point_from_a_proof_as_typed():
    """c = 1 lies right on the side. An older report's proof gives that side no tolerance."""
    terms = {"w": 0.333, "v": -0.333, "c": 0.333}
    original = lp("- c", "r: 0.333 w - 0.333 v + 0.333 c <= 0.333", "w <= 1e6; v <= 1e6", "c")
    original = original.replace(integer=True)
    sides = [0.333 - 9e-10 * k for k in range(1, 41)]
    claims = [claim("implied_rows", rows={"r": (-INF, terms, side)}) for side in sides]
    report = records(spellings=[each.content["spellings"][0] for each in claims])
    with pytest.raises(CheckError, match="rewrites row r"):
        respelled(original, Polynomials.objective(original), report, 0.0)
