import json

import numpy as np
import pytest
import scipy.sparse as sp
from precision import needs_long_doubles
from textbook_spellings import ASSIGNMENTS, SPELLINGS, Builder, spelled, tight_glover

import qp01conv
from benchmarks.spellings import best_binary_point, compare
from qp01conv import Model
from qp01conv.core.conditions import Indicator
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.options import Options
from qp01conv.presolve.chain import plainly_spelled, presolve, replay
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings import respelled


@pytest.fixture
def lp(tmp_path):
    def read(text):
        (tmp_path / "model.lp").write_text(text.replace("; ", "\n") + "\nEnd\n")
        return qp01conv.read(tmp_path / "model.lp")

    return read


def prove(model, records):
    return respelled(model, Polynomials.objective(model), Report(content=records))[0]


def reduced(model):
    """The chain, once its record has been stored, proved and replayed."""
    records = json.loads(json.dumps(plainly_spelled(model).records()))
    presolved = replay(model, records)
    assert prove(model, records).variable_names == presolved.model.variable_names
    return presolved


@pytest.mark.parametrize("spelling", SPELLINGS, ids=lambda spelling: spelling.__name__)
def test_a_textbook_linearisation_leaves_only_its_own_binaries(spelling):
    model = spelled(spelling, 3 if spelling in ASSIGNMENTS else 6 - 2 * ("pairs" in str(spelling)))
    presolved = reduced(model)
    assert all(name.startswith("x_") for name in presolved.model.variable_names)
    point = presolved.back(best_binary_point(presolved.model))
    assert model.violation(point) is None
    if not model.Q.nnz:
        alone = qp01conv.solve(model, method="none")
        assert model.objective(point) == pytest.approx(alone.objective)


@pytest.mark.parametrize("seed", range(16))
def test_random_spellings_keep_their_optimum(seed):
    results = compare(seed, ("step", "solve", "solver", "file", "plugin")[: 5 if seed < 2 else 1])
    assert [fault for _, _, fault in results if fault] == []


def test_a_row_with_a_continuous_variable_in_small_units_is_not_taken_for_implied(lp):
    model = lp(
        "Min; - 5 y - 1e-9 a; st; 3e-12 t - 1e-7 a - 1e-7 b = 0; 0.7 y - 3e-13 t <= 0; "
        "7e9 y - 800 a <= 0; Bounds; y <= 1e-7; t free; Bin; a b"
    )
    presolved = reduced(model)
    point = presolved.back(best_binary_point(presolved.model))
    assert model.objective(point) == pytest.approx(-5 * 2e-8 / 0.7 - 1e-9)


PRODUCT = "Min; {} y - a - b; st; {}; Bounds; {}; Bin; a b"
NEAR_MISSES = {
    "a cost of the wrong sign": ("- 3", "r: y - a - b >= -1", "y <= 1"),
    "a missing bound": ("3", "r: y - a - b >= -1", "-1 <= y <= 1"),
    "a bound that cuts off a point": ("3", "r: y - a - b >= -1", "y <= 0.5"),
    "another row": ("3", "r: y - a - b >= -0.999", "y <= 2"),
    "a row that it shares": ("3", "r: y - a - b >= -1; y + w >= 1", "y <= 1"),
}


@pytest.mark.parametrize("miss", NEAR_MISSES)
def test_verify_refuses_a_product_for_a_near_miss(lp, miss):
    records = plainly_spelled(lp(PRODUCT.format("3", "r: y - a - b >= -1", "y <= 1"))).records()
    assert records["spellings"][0]["values"]["value"] == "1"
    with pytest.raises(CheckError, match="spells out y"):
        prove(lp(PRODUCT.format(*NEAR_MISSES[miss])), records)


FORGERIES = {
    "a residual's value": (
        "Min; [ 2 e^2 ] / 2; st; r: e - 2 a - 3 b = -4; Bounds; e free; Bin; a b",
        ("= -4", "= -3"),
    ),
    "a residual's bounds": (
        "Min; [ 2 e^2 ] / 2; st; r: e - 2 a - 3 b = -4; Bounds; e free; Bin; a b",
        ("e free", "e >= 0"),
    ),
    "the side of a rewritten row": (
        "Min; [ 2 e^2 ] / 2; st; r: e - 2 a - 3 b = -4; Bounds; e >= -2; Bin; a b",
        ("e >= -2", "e >= -1"),
    ),
    "a duplicate": ("Min; - a - b; st; r: a + b <= 1; s: 2 a + 2 b <= 3; Bin; a b", ("2 b", "3 b")),
    "an implied row": (
        "Min; - a - b; st; r: a + b + c <= 1; s: [ a * b ] <= 0; Bin; a b c",
        ("<= 1", "<= 2"),
    ),
    "a row with bits that is a step too tight": (
        "Min; s - [ 18 a * b + 2 b * c ] / 2; st; r: 2 a + 3 b + 4 c - s <= 3; Bin; a b c",
        ("<= 3", "<= 4"),
    ),
    "a slack's grid": (
        "Min; s - [ 18 a * b + 2 b * c ] / 2; st; r: 2 a + 3 b + 4 c - s <= 3; Bin; a b c",
        ("<= 3", "<= 2.5"),
    ),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_verify_refuses_the_record_of_another_model(lp, forgery):
    text, change = FORGERIES[forgery]
    presolved = reduced(lp(text))
    assert presolved.steps
    with pytest.raises(CheckError):
        prove(lp(text.replace(*change)), presolved.records())


def test_a_big_m_that_is_too_small_keeps_its_variable():
    model = spelled(tight_glover, 9)
    A = model.A.tolil()
    A[1, 0] += 1
    missed = model.replace(A=A)
    assert "y_9" in reduced(missed).steps[0].rewrites[0].after.variable_names
    with pytest.raises(CheckError, match="y_9"):
        prove(missed, plainly_spelled(model).records())


@pytest.mark.parametrize("n", [3, 16])
def test_the_square_of_a_row_and_its_multiples_are_dropped(n):
    a = np.r_[np.ones(n - 1), -1]
    model = Model(
        q=-a,
        A=[a, -3 * a, -a, np.zeros(n), -a],
        row_lower=[0, -3, 0, -np.inf, 0],
        row_upper=[1, 0, 0, 0, 1],
        quadratic_rows={2: np.outer(a, a), 3: np.outer(np.eye(n)[0], a) - np.diag(np.eye(n)[0])},
    )
    assert reduced(model).model.row_names == ("c1", "c5")


def test_residuals_give_the_perspective_its_squares_only_if_they_are_no_fewer():
    def regression(rows):
        b = Builder(4)
        z, beta = b.binaries(4), [b.add(lower=-5, upper=5) for _ in range(4)]
        for pair in zip(beta, z, strict=True):
            b.row(pair, [1, -5], upper=0), b.row(pair, [1, 5], lower=0)
        for _ in range(rows):
            e = b.add(lower=-np.inf, upper=np.inf)
            b.row([e, *beta], np.r_[1, b.random.normal(size=4)], 1, 1)
            b.products.append((e, e, 1))
        return b.model()

    assert reduced(regression(6)).model.num_variables == 8
    assert not plainly_spelled(regression(3)).steps


def test_a_load_stays_in_a_convex_term_with_a_variable_that_stays(lp):
    text = "Min; [ 2 e^2 - 4 e * u + {} u^2 ] / 2; st; e - 2 a - 3 b = 0; Bounds; u <= 4; Bin; a b"
    assert not plainly_spelled(lp(text.format(2))).steps
    assert "e" not in reduced(lp(text.format(1))).model.variable_names


def test_an_indicator_that_only_names_a_product_is_not_lost(lp):
    model = lp(PRODUCT.format("3", "y - a - b >= -1", "y <= 1"))
    model = model.replace(conditions=[Indicator("i", ("a", "y", "b"), 1, (0.0, 1.0), -np.inf, 0)])
    assert plainly_spelled(model).model.conditions == model.conditions


def test_a_few_products_leave_a_large_linear_model_as_it_is():
    b = Builder(3)
    x = b.binaries(80)
    b.row(x, np.arange(1, 81), upper=100), b.product(x[0], x[1], -1, False)
    assert not plainly_spelled(b.model()).steps
    assert plainly_spelled(b.model().replace(Q=sp.coo_array(([1], ([2], [3])), (81, 81)))).steps


def test_a_start_with_a_wasteful_slack_maps_forward(lp):
    text = "Min; 2 s - [ 18 a * b + 2 b * c ] / 2; st; 2.5 a + 3 b + 4.1 c - s <= 3; Bin; a b c"
    model = lp(text)
    presolved = reduced(model)
    assert presolved.model.binary.all()
    for slack, kept in ((2.57, 2.5), (1000, 6.6)):
        point = presolved.forward(np.array([slack, 1, 1, 0]))
        assert presolved.model.violation(point) is None
        assert presolved.back(point) == pytest.approx([kept, 1, 1, 0])


def test_convert_and_info_say_what_reducing_would_gain(run, lp):
    lp(PRODUCT.format("3", "y - a - b >= -1", "y <= 1"))
    gain = "1 variable standing for products, 1 row; that leaves 2 variables and 0 rows"
    assert f"--reduce would remove {gain}" in run("info", "model.lp").stdout
    assert f"--reduce would remove {gain}" in run("convert", "model.lp", "-o", "o.lp").stderr
    assert "y" in qp01conv.read("o.lp").variable_names
    said = run("convert", "model.lp", "-o", "o.lp", "--reduce").stderr
    assert f"removed {gain}" in said and "would" not in said


def test_a_damaged_record_is_an_error_in_words(lp):
    model = lp(PRODUCT.format("3", "y - a - b >= -1", "y <= 1"))
    (entry,) = plainly_spelled(model).records()["spellings"]
    for damage in ({"variables": ["z"]}, {"values": 3}, {"factors": []}, {"lower": "x"}):
        for use in (replay, prove):
            with pytest.raises(CheckError, match=r"does not fit|is damaged: spellings"):
                use(model, {"spellings": [entry | damage]})


@needs_long_doubles
def test_a_rewritten_row_need_not_admit_every_value():
    assert compare(886, ("step",)) == [("step", "optimal", None)]


def test_a_spin_that_rounded_thirds_push_past_its_bound():
    assert compare(1445, ("solve",)) == [("solve", "optimal", None)]


def test_scips_own_points_do_not_slip_through_a_row_in_small_units():
    assert compare(581, ("plugin",)) == [("plugin", "optimal", None)]


def test_a_slacks_row_with_a_fixed_fraction_keeps_its_units(lp):
    model = lp(
        "Minimize; obj: 2 y - 3 a - 3 b - 3 c + [ 2 a * b ] / 2; Subject To; "
        "r: 0.5 a + 0.5 b + c - y + f <= 0.75; Bounds; f = 0.25; Binaries; a b c"
    )
    presolved = presolve(model, Options(reduce=True))
    assert "qp_step1" in presolved.model.variable_names
    assert "y" not in prove(model, presolved.records()).variable_names
