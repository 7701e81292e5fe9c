"""No chain of rows or large cost lets a proof gain from the last digits that presolve rounds."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, records, rewritten, spelling
from proof_records import checked, joined

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.proof import model_record, word
from qp01conv.formats.report import fingerprint, presolve_report
from qp01conv.presolve.chain import plainly_spelled
from qp01conv.tolerances import row_limits
from qp01conv.verification.equivalence import presolve_error

INF = np.inf
SLIGHT = 2.0**-46  # a change that passes for rounding
K = 2.0**23
FREE = "u free; v free; z free; w free"
MAGNIFIER = f"r3: z - {K} v + {K} u = 0; r4: w - {K} z = 0"  # w is (v - u) / SLIGHT


def entry(kind, values, rows=None, **more):
    """A polynomial maps monomials such as "a b" to numbers. A row also has its two sides."""
    rows = rows or {}
    polynomials = [*values.values()], [terms for terms, _, _ in rows.values()]
    names = sorted({x for part in polynomials for own in part for key in own for x in key.split()})
    terms = [
        [
            (owner, *[*map(names.index, key.split()), -1, -1][:2], float(value))
            for owner, own in enumerate(part)
            for key, value in own.items()
        ]
        for part in polynomials
    ]
    lower, upper = (" ".join(str(row[k]) for row in rows.values()) for k in (1, 2))
    more |= {"rewritten": [*rows], "lower": lower, "upper": upper}
    return spelling(kind, values, names, *terms, **more).content["spellings"][0]


def magnified(slope):
    """The claims that remove z, once u and v have left it this slope in x."""
    row = {"w": 1, "x": -K * slope}, 0, 0
    return entry("equations", {"z": {"x": slope}}, {"r4": row}, defining=["r3"])


def copies(kind, **more):
    """u and v are both x, but v is claimed to be slightly more."""
    values = {"u": {"x": 1}, "v": {"x": 1 + SLIGHT}}
    first = entry(kind, values, {"r3": ({"z": 1, "x": -K * SLIGHT}, 0, 0)}, **more)
    return [first, magnified(K * SLIGHT)]


@pytest.mark.parametrize(
    ("kind", "more"), [("equations", {"defining": ["r1", "r2"]}), ("products", {})]
)
def test_a_magnified_last_digit_is_charged_to_the_cost(kind, more):
    """In truth w is 0, and the optimum -1."""
    model = lp("2 w - x", f"r1: u - x = 0; r2: v - x = 0; {MAGNIFIER}", FREE, "x")
    last = entry("equations", {"w": {"x": 1}}, defining=["r4"])
    report = records(spellings=[*copies(kind, **more), last])
    assert 1 <= presolve_error(model, lp("x", binaries="x"), report).error < 2.1


def test_a_magnified_last_digit_is_charged_in_a_product():
    model = lp("- x + [ 4 w * x ] / 2", f"r1: u - x = 0; r2: v - x = 0; {MAGNIFIER}", FREE, "x")
    last = entry("equations", {"w": {"x": 1}}, defining=["r4"])
    report = records(spellings=[*copies("equations", defining=["r1", "r2"]), last])
    assert 1 <= presolve_error(model, lp("x", binaries="x"), report).error < 2.1


def test_a_magnified_last_digit_is_charged_through_a_products_own_row():
    """The row that holds up y is y >= 0 in truth, and y >= x as claimed."""
    rows = f"r1: u - x = 0; r2: v - x = 0; {MAGNIFIER}; r5: y - w >= 0"
    model = lp("2 y - x", rows, FREE, "x")
    row = {"y": 1, "x": -1}, 0, INF
    steps = copies("equations", defining=["r1", "r2"])
    steps += [entry("equations", {"w": {"x": 1}}, {"r5": row}, defining=["r4"])]
    steps += [entry("products", {"y": {"x": 1}})]
    assert 1 <= presolve_error(model, lp("x", binaries="x"), records(spellings=steps)).error < 2.1


def test_a_magnified_last_digit_cuts_off_no_point():
    rows = f"r1: u - x = 0; r2: v - x = 0; {MAGNIFIER}; r5: w + 16 b <= 16"
    model = lp("- x - b", rows, FREE, "x b")
    last = entry(
        "equations", {"w": {"x": 1}}, {"r5": ({"x": 1, "b": 16}, -INF, 16)}, defining=["r4"]
    )
    report = records(spellings=[*copies("equations", defining=["r1", "r2"]), last])
    with pytest.raises(CheckError, match="may move row r5"):
        presolve_error(model, lp("- x - b", "r5: x + 16 b <= 16", binaries="x b"), report)


def test_a_term_that_our_own_sums_lose_is_charged_too():
    """u and v are both 1 + a, beside which 2^-69 x is lost."""
    rows = f"r1: u - a = 1; r2: v - a = 1; {MAGNIFIER}"
    model = lp(f"2 w - {1 / K!r} x", rows, FREE, "x a")
    values = {"u": {"": 1, "a": 1}, "v": {"": 1, "a": 1, "x": K**-3}}
    steps = [entry("products", values, {"r3": ({"z": 1, "x": -(K**-2)}, 0, 0)}), magnified(K**-2)]
    steps += [entry("equations", {"w": {"x": 1 / K}}, defining=["r4"])]
    presolved = lp(f"{1 / K!r} x + 0 a", binaries="x a")
    assert presolve_error(model, presolved, records(spellings=steps)).error >= 1 / K


def test_the_errors_of_an_honest_chain_cancel_as_its_terms_do():
    """Bounds on their sizes alone would double with each of the 25 states."""
    n = 25
    states = np.eye(n) - 1.8 * np.eye(n, k=-1) + 0.81 * np.eye(n, k=-2)
    box = {"lower": [0] * n + [-INF] * n, "upper": [1] * n + [INF] * n}
    rows = {"A": np.c_[-0.3 * np.eye(n), states], "row_lower": 0, "row_upper": 0}
    model = Model(q=[-1] * n + [0.1] * n, **rows, **box, integer=[1] * n + [0] * n)
    presolved = plainly_spelled(model)
    assert presolved.model.binary.all()
    assert presolve_error(model, presolved.model, presolve_report(presolved.records())).error < 1e-9


def test_the_last_digits_of_a_pinned_value_are_charged():
    cost = 5 * 2.0**52
    box = {"lower": [0, -INF], "upper": [1, INF], "integer": [1, 0]}
    model = Model(q=[1, cost], constant=-cost / 5, A=[[0, 5]], row_lower=1, row_upper=1, **box)
    rounded = float(Fraction(cost) * (Fraction(0.2) - Fraction(1, 5)))
    assert presolve_error(model, model.replace(q=[1, 0], constant=rounded), records()).error >= 0.25


def test_a_symmetry_that_rests_on_such_digits_is_charged():
    """With a = 1, the cost is lower by 2/3."""
    cost = 2.0**55
    model = lp(
        f"{-cost / 3!r} b + [ {-2 * cost} a * y ] / 2", "p: 3 y = 1; s: a + b = 1", "", "a b"
    )
    fixed = {"a": 0}
    step = {"rule": "packing", "fixed": fixed, "row": "s", "generators": [{"a": "b", "b": "a"}]}
    report = presolve_report({"symmetry": {"fixed": fixed, "rows": [], "proof": [step]}})
    upper = np.where(np.array(model.variable_names) == "a", 0, model.upper)
    assert presolve_error(model, model.replace(upper=upper), report).error > 2 / 3


def test_the_room_that_a_big_m_rounds_away_is_charged():
    def error(room):
        far = 2.0**42
        rest = f"{far} <= y <= {far + 1000}", "x b"
        model = lp("x - 1000 y", f"f: b = 1; i: b = 1 -> y <= {far + room!r}", *rest)
        presolved = lp("x - 1000 y", f"f: b = 1; i: y + 1000 b <= {far + 1000}", *rest)
        return presolve_error(model, presolved, rewritten("indicator i", "i")).error

    assert error(0) == 0
    room = 2**-7
    assert error(room) >= 1000 * room


def test_a_symmetry_may_lose_the_point_that_caps_the_penalties():
    """Only the rounding of r lets c = 1 do alone. The model is feasible at a = c = 1."""
    square = {"terms": dict.fromkeys("abcd", 1), "weight": 5, "roots": [0, 1], "excess": [0, 0]}
    claim = {"argument": "bound", "multipliers": [0], "partitions": [], "limits": [[0, 0, 0]]}
    penalties = {"squares": [square | {"row": "pen"}], "slack": [], "units": [], "grid": 0}
    penalties |= {"tie": 0, "point": ["m", "c"], "proof": [claim]}
    swaps = [
        dict(zip(*pair, strict=True)) for pair in (("abcd", "cdab"), ("ab", "ba"), ("cd", "dc"))
    ]
    order = {"rule": "order", "leader": "a", "followers": ["c", "d"], "generators": swaps}
    symmetry = {"fixed": {}, "rows": ["o", "q"], "proof": [order]}

    side = 0.5 - 2**-8
    rows = f"r: 1e12 m - a - b + f <= {1e12 + side!r}; s: - c - d + f <= {side}"
    added = "pen: a + b + c + d <= 1; o: a - c >= 0; q: a - d >= 0"
    rest = "f = 0.5; m = 1", "a b c d", "General; m"
    pairs = " + ".join(f"20 {x} * {y}" for x, y in ("ab", "ac", "ad", "bc", "bd", "cd"))
    model = lp(f"[ {pairs} ] / 2", rows, *rest)
    presolved = lp("0 a + 0 b + 0 c + 0 d", f"{rows}; {added}", *rest)
    searched = lp("0 a + 0 b + 0 c + 0 d", f"s: - c - d <= -1; {added}", "", "a b c d")

    heading = {"name": "", "fingerprint": fingerprint(model), "rows": [1, 2, 3, 4]}
    heading |= {"presolve": {"penalties": penalties, "symmetry": symmetry}}
    heading |= {"presolved": model_record(presolved), "searched": model_record(searched)}
    lemma = {"lemma": "enumerated", "word": word(searched.lower, searched.upper), "bound": INF}
    leaf = {"node": [], "steps": [lemma], "then": "closed"}
    verdict = {"status": "infeasible", "objective": None, "bound": None, "point": None}
    with pytest.raises(CheckError, match="may have a point"):
        checked(model, joined([heading, leaf, {"claim": verdict}]))


def chain(miss):
    """Rows that make w 0, and claims that leave it `miss` times x in r4, with that row's entry."""
    gain = miss / (K * SLIGHT)
    rows = f"r1: u - x = 0; r2: v - x = 0; r3: z - {K} v + {K} u = 0; r4: w - {gain!r} z = 0"
    first, _ = copies("equations", defining=["r1", "r2"])
    row = {"w": 1, "x": -miss}, 0, 0
    return rows, [first, entry("equations", {"z": {"x": K * SLIGHT}}, {"r4": row}, defining=["r3"])]


def without_w(miss, terms, lower, upper):
    return entry("equations", {"w": {"x": miss}}, {"r5": (terms, lower, upper)}, defining=["r4"])


@pytest.mark.parametrize(("cut", "tolerance"), [(1.2e-14, 1e-6), (1e-6, 0.0)])
def test_no_later_claim_takes_the_tolerance_that_a_rounded_row_needs(cut, tolerance):
    miss = 3.003e-6 * (1 - 2e-9)
    rows, steps = chain(miss)
    model = lp("- x - b", f"{rows}; r5: w + x + 2 g <= 3; r6: g - b = 0", FREE, "x b g")
    steps += [without_w(miss, {"x": 1 + miss, "g": 2}, -INF, 3)]
    row = {"x": 1 + miss, "b": 2}, -INF, 3 - cut
    steps += [entry("equations", {"g": {"b": 1}}, {"r5": row}, defining=["r6"])]
    presolved = lp("- x - b", f"r5: {1 + miss!r} x + 2 b <= {3 - cut!r}", binaries="x b")
    with pytest.raises(CheckError, match="row r5"):
        presolve_error(model, presolved, records(spellings=steps), tolerance)


def test_a_row_with_a_fixed_fraction_is_followed_too():
    miss = 2.0**-14
    rows, steps = chain(miss)
    model = lp("- x - b", f"{rows}; r5: w + b + f <= 1001.5", f"{FREE}; f = 1000.5", "x b")
    steps += [without_w(miss, {"x": miss, "b": 1, "f": 1}, -INF, 1001.5)]
    steps += [entry("products", {"b": {"": 1, "x": -1}})]
    with pytest.raises(CheckError, match="may move row r5"):
        presolve_error(model, lp("0 x + 0 f - 1", "", "f = 1000.5", "x"), records(spellings=steps))


def test_a_rounded_side_takes_no_whole_value_from_an_integer():
    """At x = 0, y may be 1."""
    rest = "u free; y <= 2; w <= 1", "x", "General; y"
    model = lp("- y + 1.5 x", "r1: u - x = 0; r: y + w + u - 2001 x <= 1", *rest)
    row = {"y": 1, "w": 1, "x": -2000}, -INF, 1 - SLIGHT
    steps = [entry("equations", {"u": {"x": 1}}, {"r": row}, defining=["r1"])]
    steps += [entry("products", {"y": {"x": 2}, "w": {}}, implied=["r"])]
    with pytest.raises(CheckError, match="admit a better value"):
        presolve_error(model, lp("- 0.5 x", binaries="x"), records(spellings=steps))


def test_a_rounded_floor_lets_no_bound_rule_out_a_slacks_step():
    miss = 2.0**-29
    rows, steps = chain(miss)
    rows += f"; r5: y - w - {1 - miss!r} x - b >= 0"
    model = lp("y - 3 x - 3 b", rows, f"{FREE}; y <= {2 - miss / 2!r}", "x b")
    steps += [without_w(miss, {"y": 1, "x": -1, "b": -1}, 0, INF)]
    row = {"t": 1, "x": -1, "b": -1}, 0, INF
    steps += [entry("slacks", {"y": {"t": 1}}, {"r5": row}, bits=["t"])]
    presolved = lp("t - 3 x - 3 b", "r5: t - x - b >= 0", binaries="x b t")
    with pytest.raises(CheckError, match="bits do not reach"):
        presolve_error(model, presolved, records(spellings=steps))


def test_fixed_terms_that_cancel_a_side_keep_their_last_digits():
    far, slight = 2.0**40, 2.0**-26
    fixed = f"f = {far}; g = {1 + slight!r}"
    row = f"r: y - x + f + g >= {far + 1}"
    model = lp(f"{2 / slight} y - {2 / slight - 1} x", row, f"{fixed}; y <= 1", "x")
    report = records(spellings=[entry("products", {"y": {"x": 1}})])
    with pytest.raises(CheckError, match="admit a better value"):
        presolve_error(model, lp("x + 0 f + 0 g", "", fixed, "x"), report)


def test_a_big_ms_rounding_cuts_off_no_point_where_its_indicator_is_off():
    def error(big_m):
        terms = "1e9 a + 1e9 c + y"
        model = lp("- a - c + b", f"p: y = 1; i: b = 1 -> {terms} <= 1e9", "y <= 1")
        row = f"i: {terms} + {big_m!r} b <= {1e9 + big_m!r}"
        presolved = lp("- a - c + b", f"p: y = 1; {row}", "y <= 1")
        return presolve_error(model, presolved, rewritten("indicator i", "i")).error

    assert error(1e9 + 1) == 0
    with pytest.raises(CheckError, match="may move row i"):
        error(1e9 + 1 - 2.0**-15)


def test_the_objectives_are_not_compared_at_a_value_that_a_rounded_row_pins():
    """They agree where y is 1 + SLIGHT, but y is 1."""
    model = lp("- x + 0 y", "r1: u - x = 0; r: y + u - x = 1; p: y = 1", "u free; y free", "x")
    row = {"y": 1}, 1 + SLIGHT, 1 + SLIGHT
    steps = [entry("equations", {"u": {"x": 1}}, {"r": row}, defining=["r1"])]
    cost = f"{2 / SLIGHT + 1!r} x + 0 y + [ {-4 / SLIGHT!r} x * y ] / 2"
    presolved = lp(cost, f"p: y = 1; r: y = {1 + SLIGHT!r}", "y free", "x")
    assert presolve_error(model, presolved, records(spellings=steps)).error >= 2


def test_a_cost_that_our_own_sums_lose_is_charged_at_its_variables_true_value():
    """The cost of w is 2^-70, and w is -2^57 x."""
    t = 2.0**-35
    rows = f"r1: u - x = 0; r2: v - {1 - SLIGHT!r} x = 0; r3: z - {K} v + {K} u = 0"
    rows += f"; r4: s - {2**40} z = 0; r5: w - {2**40} s = 0"
    rows += f"; p: p - {1 + t!r} q = 0; q: q - {1 + t!r} w = 0; n: n - {1 + 2 * t!r} w = 0"
    model = lp("p - n + 5e-5 x", rows, f"{FREE}; s free; p free; q free; n free", "x")
    values = {"p": {"q": 1 + t}, "q": {"w": 1 + t}, "n": {"w": 1 + 2 * t}}
    steps = [entry("equations", {y: value}, defining=[y]) for y, value in values.items()]
    for removed, defining, row, left in (
        ({"u": {"x": 1}, "v": {"x": 1}}, ["r1", "r2"], "r3", "z"),
        ({"z": {}}, ["r3"], "r4", "s"),
        ({"s": {}}, ["r4"], "r5", "w"),
    ):
        steps += [entry("equations", removed, {row: ({left: 1}, 0, 0)}, defining=defining)]
    steps += [entry("equations", {"w": {}}, defining=["r5"])]
    report = records(spellings=steps)
    assert presolve_error(model, lp("5e-5 x", binaries="x"), report).error >= 2.0**-13


def test_fixed_terms_that_cancel_in_a_dropped_equation_are_charged():
    """At t = 0, y is x - 2^-26."""
    far, slight = 2.0**40, 2.0**-26
    fixed = f"f = {far}; g = {1 + slight!r}"
    rows = f"o: y - x <= 0; r: y + t - x + f + g = {far + 1}"
    model = lp(f"{2 / slight} y - {2 / slight - 1} x", rows, f"{fixed}; y free; -1 <= t <= 0", "x")
    report = records(spellings=[entry("products", {"y": {"x": 1}, "t": {}}, implied=["r"])])
    assert presolve_error(model, lp("x + 0 f + 0 g", "", fixed, "x"), report).error >= 2


def test_a_wide_integer_defines_no_other_by_a_rounded_row():
    """y is k + 2."""
    far = 2.0**47
    rows = f"d: y - {1 + SLIGHT!r} k = 0; r: y - k - 2 x >= 0; p: k = {far}"
    model = lp("- x", rows, f"y free; k <= {far}", "x", "General; y k")
    steps = [entry("equations", {"y": {"k": 1}}, {"r": ({"x": -2}, 0, INF)}, defining=["d"])]
    presolved = lp("- x + 0 k", f"r: - 2 x >= 0; p: k = {far}", f"k <= {far}", "x", "General; k")
    with pytest.raises(CheckError, match="rounds row d"):
        presolve_error(model, presolved, records(spellings=steps))


@pytest.mark.parametrize("kind", ["equations", "parallel_rows"])
def test_no_row_on_wide_integers_is_rounded(kind):
    far = 2.0**45
    pins = f"p: k = {far}; q: j = {far}"
    rest = f"j <= {far}; k <= {far}", "x b", "General; j k"
    slope = (1 + 2.0**-49) / 8
    terms = {"k": slope, "j": -0.125, "x": 0.001, "b": 0.001}
    exact, rounded = (f"{a!r} k - 0.125 j + 0.001 x + 0.001 b" for a in (0.125, slope))
    if kind == "equations":
        rows = f"d: g - b = 0; r: {exact.replace('b', 'g')} <= 0.002; {pins}"
        model = lp("- x - b", rows, rest[0], "x b g", rest[2])
        step = entry(kind, {"g": {"b": 1}}, {"r": (terms, -INF, 0.002)}, defining=["d"])
        presolved = lp("- x - b", f"r: {rounded} <= 0.002; {pins}", *rest)
    else:
        model = lp("- x - b", f"r: {rounded} >= 0; s: {exact} <= 0; {pins}", *rest)
        step = entry(kind, {}, {"r": (terms, 0, 0)}, implied=["s"])
        presolved = lp("- x - b", f"r: {rounded} = 0; {pins}", *rest)
    with pytest.raises(CheckError, match="rounds row r"):
        presolve_error(model, presolved, records(spellings=[step]))


def side_with_limit(terms, limit, *rest):
    """The upper side that gives a row on integers this limit, tolerance included."""
    side = limit
    for _ in range(4):
        side -= float(row_limits(lp("a", f"r: {terms} <= {side!r}", *rest)).upper[0]) - limit
    return side


def test_a_joined_row_keeps_the_points_on_a_side_that_was_typed():
    terms = {"a": 1 + 2**-10, "b": 2 - 2**-10}
    text = " + ".join(f"{value} {x}" for x, value in terms.items())
    upper, lower = (side_with_limit(text, 3 + miss, "", "a b") for miss in (2e-15, -1e-14))
    rows = f"d: w - a = 0; r: {text.replace('a', 'w')} <= 3; s: {text} >= {lower!r}"
    model = lp("- a - b", rows, "w free", "a b")
    steps = [entry("equations", {"w": {"a": 1}}, {"r": (terms, -INF, upper)}, defining=["d"])]
    steps += [entry("parallel_rows", {}, {"s": (terms, lower, lower)}, implied=["r"])]
    presolved = lp("- a - b", f"s: {text} = {lower!r}", "", "a b")
    with pytest.raises(CheckError, match="row s for a multiple"):
        presolve_error(model, presolved, records(spellings=steps))


def test_a_symmetry_maps_no_point_to_one_that_a_last_digit_refuses():
    """c = e = 1 is feasible, and a = e = 1 is not."""
    rest = "k = 1", "a c e", "General; k"
    terms = f"a + e + {2**-10} k"
    side = side_with_limit(terms, 2 + 2**-10 - 1e-15, *rest)
    model = lp("- a - c - e", f"p: a + c <= 1; r: {terms} <= {side!r}; s: c + e <= 2", *rest)
    step = {"rule": "packing", "fixed": {"c": 0}, "row": "p", "generators": [{"a": "c", "c": "a"}]}
    report = presolve_report({"symmetry": {"fixed": {"c": 0}, "rows": [], "proof": [step]}})
    upper = np.where(np.array(model.variable_names) == "c", 0, model.upper)
    with pytest.raises(CheckError, match="may move row r"):
        presolve_error(model, model.replace(upper=upper), report)


def test_a_joined_rows_wider_tolerance_excuses_no_lost_point():
    """a = b = 1 meets s exactly. Row r is s in small units."""
    big, slope, unit = 2.0**28, 1 + 2**-10, 2.0**-20
    terms = {"a": slope * unit, "b": big * unit}
    text = " + ".join(f"{value!r} {x}" for x, value in terms.items())
    side = side_with_limit(text, (big + slope - 4e-7) * unit, "", "a b")
    rows = f"s: {slope} a + {big} b <= {big + slope!r}; r: {text}"
    model, presolved = (lp("- a - b", f"{rows} {sign} {side!r}", "", "a b") for sign in (">=", "="))
    report = records(spellings=[entry("parallel_rows", {}, {"r": (terms, side, side)})])
    with pytest.raises(CheckError, match="may move row r"):
        presolve_error(model, presolved, report)
