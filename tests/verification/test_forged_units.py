"""False claims in which two parts of a check count in different units, or see different values."""

import itertools
from fractions import Fraction

import pytest
from forged_records import lp, spelling
from precision import needs_long_doubles
from proof_records import checked, joined

from qp01conv.errors import CheckError
from qp01conv.formats.proof import model_record
from qp01conv.formats.report import fingerprint, plain, presolve_report
from qp01conv.options import Options
from qp01conv.presolve.chain import presolve
from qp01conv.presolve.spellings import Spellings
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error
from qp01conv.verification.presolving import follow_presolve

CYCLE = [{"a": "b", "b": "c", "c": "a"}]


def one_leaf(original, presolved, searched, rows, least, **claim):
    """A proof without presolve, from an enumeration of the searched model."""
    heading = {"name": "", "fingerprint": fingerprint(original), "presolve": {}, "rows": rows}
    heading |= {"presolved": model_record(presolved), "searched": model_record(searched)}
    lemma = {"lemma": "enumerated", "word": [0] * searched.num_variables, "bound": least}
    claim = {"status": "time_limit", "objective": None, "bound": None, "point": None} | claim
    return joined([heading, {"node": [], "steps": [lemma], "then": "closed"}, {"claim": claim}])


@pytest.mark.parametrize(
    ("step", "true_side", "complaint"),
    [
        ({"rule": "packing", "fixed": {"b": 0, "c": 0}, "row": "r"}, 1, "to a single 1"),
        ({"rule": "forced", "fixed": {"a": 0}}, 2, "no row forces"),
    ],
)
def test_a_variable_fixed_at_a_fraction_tightens_no_row_for_a_symmetry(step, true_side, complaint):
    symmetry = {"fixed": step["fixed"], "rows": [], "proof": [step | {"generators": CYCLE}]}
    report = presolve_report({"symmetry": symmetry})
    bounds = ";".join(["f = 0.5", *(f"{name} = 0" for name in step["fixed"])])

    def error(side):
        model = "- a - b - c + f", f"r: a + b + c <= {side}"
        return presolve_error(lp(*model, "f = 0.5"), lp(*model, bounds), report).error

    assert error(true_side) == 0
    with pytest.raises(CheckError, match=complaint):
        error(3)


def nearly_parallel(n):
    """Only row s refuses the point x = n + 1, y = n."""
    rows = f"r: {n} x - {n + 1} y <= 0", f"s: {n + 1} x - {n + 2} y <= 0"
    rest = f"x <= {n + 1}; y <= {n}", "a", "Generals; x y"
    return lp("y - x + a", ";".join(rows), *rest), lp("y - x + a", rows[0], *rest)


@pytest.mark.parametrize("n", [2 * 10**7, 10**8])
def test_a_whole_row_on_large_integers_is_not_dropped_for_a_near_multiple(n):
    original, converted = nearly_parallel(n)
    with pytest.raises(CheckError, match="for a multiple of a row that it is not"):
        verify(original, converted, spelling("parallel_rows", implied=["s"]))
    assert "s" in presolve(original, Options(reduce=True)).model.row_names


def test_true_multiples_on_unbounded_integers_are_still_dropped():
    rows = "r: 3 x - 7 y + a <= 5; s: - 9 x + 21 y - 3 a >= - 18"
    original = lp("x + y + [ 2 a * b ] / 2", rows, "", "a b", "Generals; x y")
    presolved = presolve(original, Options(reduce=True))
    assert "s" not in presolved.model.row_names
    report = presolve_report(plain(presolved.records()))
    assert follow_presolve(original, presolved.model, report).error == 0


@needs_long_doubles
def test_large_integers_make_no_step_of_a_cents_last_digit():
    def original(side):
        rows = f"p: y - a = 3e15; q: z - b = 7e15; r: 0.07 y - 0.03 z {side}"
        return lp("a + b", rows, "", "a b", "Generals; y z")

    def report(rows=(), **more):
        values = [(0, 0, -1, 1), (0, -1, -1, 3e15), (1, 1, -1, 1), (1, -1, -1, 7e15)]
        return spelling("equations", "yz", "ab", values, rows, defining=["p", "q"], **more)

    def error(side):  # row r is 0.07 a - 0.03 b
        terms = [(0, 0, -1, 0.07), (0, 1, -1, -0.03)]
        record = report(terms, rewritten=["r"], lower="-inf", upper=side)
        presolved = lp("a + b", f"r: 0.07 a - 0.03 b <= {side}", "", "a b")
        return presolve_error(original("<= 0"), presolved, record).error

    assert error("0") == 0
    with pytest.raises(CheckError, match="as another row"):
        error("-0.03")
    with pytest.raises(CheckError, match="which is not implied"):
        verify(original(">= -0.01"), lp("a + b", binaries="a b"), report(implied=["r"]))


@pytest.mark.parametrize(
    "objective",
    [
        "- 999999999999999 x + b + [ 2e16 f * x ] / 2",
        "0 x + b + [ 2e16 f * x - 1999999999999998 x^2 ] / 2",
    ],
)
def test_the_lost_digits_of_a_slope_widen_no_gap(objective):
    row = "r: x + b >= 1"
    original = lp(objective, row, "f = 0.1", "x b")
    searched = lp("1.0555 x + b", row, "", "x b")

    def status(x):
        value = float(x * (10**16 * Fraction(0.1) - 999999999999999) + 1 - x)
        claim = {"status": "optimal", "objective": value, "point": {"x": x, "b": 1 - x, "f": 0.1}}
        return checked(original, one_leaf(original, original, searched, [0], 1, **claim)).status

    assert status(0) == "optimal"
    with pytest.raises(CheckError, match="called optimal"):
        status(1)


def test_a_last_digit_of_a_coefficient_buys_a_whole_row_no_further_step():
    rest = "k <= 1e6", "a b", "Generals; k"
    original = lp("k - a - b", "r: 10000 k + a + b <= 1", *rest)

    def verdict(side):
        weight = 10000 + 2**-37
        converted = lp("k - a - b", f"r: {weight!r} k + a + b <= {side}", *rest)
        terms = [(0, 0, -1, weight), (0, 1, -1, 1), (0, 2, -1, 1)]
        more = {"rewritten": ["r"], "lower": "-inf", "upper": side}
        report = spelling("implied_rows", factors="kab", rows=terms, **more)
        return verify(original, converted, report)

    assert verdict("1").residual == 0
    with pytest.raises(CheckError, match="as another row"):
        verdict("2")


@pytest.mark.parametrize(
    ("a", "start", "total"), [(0.07, 7315, 512.05), (123.45, 529933592, 65420301932.4)]
)
def test_a_defined_integer_keeps_the_point_on_its_bound(a, start, total):
    row = f"r: {a} y - {a} x = {total}"
    original = lp("x + a", row, f"y >= {start}; x <= 5", "a", "Generals; x y")

    def verdict(side):
        converted = lp("x + a", f"r: - {a} x <= {side}", "x <= 5", "a", "Generals; x")
        values = [(0, 0, -1, 1), (0, -1, -1, start)]
        more = {"defining": ["r"], "rewritten": ["r"], "lower": "-inf", "upper": side}
        report = spelling("equations", "y", "x", values, [(0, 0, -1, -a)], **more)
        return verify(original, converted, report)

    assert verdict("0").residual == 0
    with pytest.raises(CheckError, match="as another row"):
        verdict("-0.01")


# In the units that presolve is checked in, row s is not in cents, and only row r pins y.
PINNED = "w = 1; 0.11999999999994 <= y <= 0.13", "a"
R, S = "r: 8 y + 1600 w <= 1600.96", "s: 0.25 y + 10 w <= 10.03"


def test_a_proof_pays_for_the_room_of_a_variable_that_only_the_users_units_pin():
    model = lp("1e14 y - 1.2e13 w + a", "s: 0.25 y + 100 w <= 100.03", *PINNED)
    searched = lp("a", binaries="a")
    assert checked(model, one_leaf(model, model, searched, [], 0, bound=-7)).bound == -7
    with pytest.raises(CheckError, match="it claims the bound"):  # y at its bound gives -6
        checked(model, one_leaf(model, model, searched, [], 0, bound=0))


def test_a_presolved_cost_does_not_magnify_the_distance_of_two_pinned_values():
    original = lp("0 y + 0 w + a", f"{R}; {S}", *PINNED)
    pinned = (1600.96 - 1600) / 8
    presolved = original.replace(q=[-(2.0**52), 2.0**52 * pinned, 1])
    with pytest.raises(CheckError, match="the objectives differ"):
        checked(original, one_leaf(original, presolved, lp("a", binaries="a"), [], 0, bound=31))


@pytest.mark.parametrize(
    ("a", "start", "side", "limit"),
    [
        (123.45, 529933592, "65420301932.4", "0.07 y + 0.05 a >= 37095351.44"),
        (1.1, 64485194346, "70933713780.6", "0.07 y + a >= 4513963604.36"),
        (1, 64485194346, "64485194346", "1.1 y + 0.01 a <= 70933713783.91"),
        (1, 16498857936, "16498857936", "1.1 y + 0.01 a >= 18148743731.8"),
    ],
)
def test_rows_in_cents_keep_their_points_when_a_large_integer_is_spelled(a, start, side, limit):
    rows = f"r: {a} y - {a} a - {2 * a} b - {2 * a} c = {side}; s: {limit}"
    bounds = f"{start + 2} <= y <= {start + 3}"
    original = lp("y + [ 2 a * b - 4 b * c ] / 2", rows, bounds, "a b c", "Generals; y")
    step = Spellings.find(original, Options(reduce=True))
    assert step.after.variable_names == ("a", "b", "c")
    for point in itertools.product((0, 1), repeat=3):
        y = start + point[0] + 2 * point[1] + 2 * point[2]
        is_feasible = original.violation([y, *point]) is None
        assert (step.after.violation(point) is None) == is_feasible
    follow_presolve(original, step.after, presolve_report({"spellings": plain(step.record())}))
