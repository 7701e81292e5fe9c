import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from pipeline_models import MODELS
from verification_helpers import convert, edited, without_row

from qp01conv import formats, generators
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification import verify
from qp01conv.verification.convexity import check_convex

METHODS = ("ndqcr", "qcr", "eigenvalue", "dominance", "linear")
FORMATS = ("lp", "mps", "nl", "qplib")


@pytest.mark.parametrize("name", MODELS)
def test_every_method_form_and_format_passes(run, name):
    formats.write(MODELS[name](), "in.qplib")
    # Each model meets every method, form and format; the pairings shift from model to model.
    shift = list(MODELS).index(name)
    for k, method in enumerate(METHODS):
        out, form = (
            f"out.{FORMATS[(k + shift) % 4]}",
            ("factored", "expanded")[(k + shift // 4) % 2],
        )
        flags = "--method", method, "--form", form, "--tol", 0.01
        run("convert", "in.qplib", "-o", out, "--report", "r.json", *flags)
        assert "is equivalent" in run("verify", "in.qplib", out, "--report", "r.json").stdout


@pytest.fixture(scope="module")
def glass():
    original = generators.coulomb_glass(14)
    return original, convert(original, pairs=12)


@pytest.mark.parametrize(
    ("field", "index", "change", "complaint"),
    [
        ("q", 4, lambda v: v + 1e-3, r"objectives differ.* x5\b"),
        ("A", (0, 2), lambda v: 2, "in row c1, x3 has the coefficient 1 in the original and 2"),
        ("row_upper", 0, lambda v: 8, r"row c1 has the limits 7\.\.7 in the original and 7\.\.8"),
        ("integer", 6, lambda v: False, "x7 is integer in the original and continuous"),
        ("upper", 1, lambda v: 0, r"x2 has the bounds 0\.\.1 in the original and 0\.\.0"),
        ("integer", -1, lambda v: True, "added variable .* is an integer"),
        ("Q", (0, 1), lambda v: v + 1, "not convex.* x[12]"),
    ],
)
def test_a_change_is_named(glass, field, index, change, complaint):
    original, converted = glass
    verify(original, converted)
    with pytest.raises(CheckError, match=complaint):
        verify(original, edited(converted, field, index, change))


def test_a_dropped_row_a_constant_and_the_sense_are_named(glass):
    original, converted = glass
    with pytest.raises(CheckError, match="row c1 is missing"):
        verify(original, without_row(converted, 0))
    with pytest.raises(CheckError, match=r"off by \+0\.001"):
        verify(original, converted.replace(constant=converted.constant + 0.001))
    with pytest.raises(CheckError, match="minimises and the converted model maximises"):
        verify(original, converted.replace(sense="max"))


def test_a_bound_that_cuts_off_points_is_refused(glass):
    original, converted = glass
    factor = np.flatnonzero(converted.Q.diagonal())[-1]
    with pytest.raises(CheckError, match="may cut off feasible points"):
        verify(original, edited(converted, "upper", factor, lambda v: v - 0.3))


def test_the_original_itself_is_not_convex(run, samples):
    path = samples / "glass50.lp"
    assert "not convex" in run("verify", path, path, status=1).stderr


def value_at(model, x):
    """The best objective with the first variables at x, or None. Independent of verify."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, sign = len(x), 1 if model.sense == "min" else -1
    bounds = Bounds(np.r_[x, model.lower[n:]], np.r_[x, model.upper[n:]])
    rows = LinearConstraint(model.A, model.row_lower, model.row_upper)
    found = milp(sign * model.q, bounds=bounds, constraints=rows)
    return model.objective(found.x) if found.status == 0 else None


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("example_b", {"pairs": "all"}),
        ("knapsack", {"families": "S,T,U,V,triangle,row", "pairs": 10}),
        ("awkward", {"pairs": "all"}),
        ("quadratic_rows", {"method": "linear"}),
    ],
)
def test_a_random_edit_passes_only_if_it_is_harmless(name, options):
    original = generators.quadratic_knapsack(6, 1) if name == "knapsack" else MODELS[name]()
    converted = convert(original, **options)
    n = original.num_variables
    points = [(k >> np.arange(n)) & 1 for k in range(2**n)]
    feasible = [x for x in points if original.violation(x) is None]
    random = np.random.default_rng(0)
    refused = 0
    for field in ("A", "A", "q", "row_lower", "row_upper", "lower", "upper") * 4:
        values = getattr(converted, field)
        places = np.argwhere(values.toarray() if field == "A" else np.isfinite(values))
        step = random.choice([-0.5, 0.5])
        changed = edited(converted, field, tuple(random.choice(places)), lambda v, s=step: v + s)
        try:
            verify(original, changed)
        except CheckError:
            refused += 1
            continue
        for x in feasible:
            assert value_at(changed, x) == pytest.approx(original.objective(x), abs=1e-5)
    assert refused >= 5


def test_a_product_in_a_row_must_be_pinned_from_both_sides():
    product = np.array([[0, 1], [0, 0]])
    original = Model(q=[-1, -1], A=np.zeros((1, 2)), quadratic_rows={0: product}, row_upper=0.5)
    converted = Model(
        q=[-1, -1, 0],
        A=np.array([[0, 0, 1], [-1, 0, 1], [0, -1, 1], [1, 1, -1]]),
        row_upper=[0.5, 0, 0, 1],
        integer=[True, True, False],
    )
    assert verify(original, converted).linearised_rows == 1
    with pytest.raises(CheckError, match="added variable x3 does not provably equal"):
        verify(original, without_row(converted, 3))
    with pytest.raises(CheckError, match=r"row c1 differs .* \+1 x1 \* x2"):
        verify(original, edited(converted, "A", (0, 2), lambda v: 2))


@pytest.mark.parametrize(("big_m", "holds"), [(6, True), (5, True), (3, False)])
def test_a_row_times_a_literal(big_m, holds):
    # L = 6 - a'x is at most 5 where x1 = 0, as the other row forces some x to 1. Then w = x1 L.
    a = np.array([1, 1, 2, 2, 3, 3])
    rows = {"A": np.array([a, np.ones(6)]), "row_lower": [-np.inf, 1], "row_upper": [6, np.inf]}
    original = Model(-np.outer(np.eye(6)[0], a), 6 * np.eye(6)[0], **rows)
    converted = Model(
        q=np.eye(7)[6],
        A=np.array([[*a, 0], [*np.ones(6), 0], [*(a - big_m * np.eye(6)[0]), 1]]),
        row_lower=[-np.inf, 1, 6 - big_m],
        row_upper=[6, np.inf, np.inf],
        upper=[1] * 6 + [np.inf],
        integer=[True] * 6 + [False],
    )
    if holds:
        assert verify(original, converted).added_variables == 1
    else:
        with pytest.raises(CheckError, match="added variable x7"):
            verify(original, converted)


def test_changed_names_need_the_report(run):
    formats.write(MODELS["awkward"](), "in.qplib")
    run("convert", "in.qplib", "-o", "out.lp", "--method", "eigenvalue")
    assert re.search(
        r"x\[1\] is missing.*--report", run("verify", "in.qplib", "out.lp", status=1).stderr
    )


def test_an_nl_file_that_miscounts_its_integers_is_refused(run, samples):
    original = samples / "example_a.lp"
    run("convert", original, "-o", "out.nl", "--form", "expanded", "--method", "qcr")
    text = Path("out.nl").read_text()
    Path("out.nl").write_text(text.replace(" 0 0 0 0 4\t#", " 0 0 0 0 3\t#"))
    assert "x1 is integer in the original" in run("verify", original, "out.nl", status=1).stderr
    Path("out.nl").write_text(text[: len(text) - 40])
    assert "out.nl, line" in run("verify", original, "out.nl", status=1).stderr


def test_a_large_sparse_model_stays_sparse():
    original = generators.grid_max_cut(70, 100)
    converted = convert(original, method="linear")
    assert verify(original, converted).added_variables == original.Q.nnz // 2
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, edited(converted, "q", -1, lambda v: v * 1.001))


def test_convexity_of_a_large_block_that_is_not_diagonally_dominant():
    n = 4000
    steps = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    check_convex(Model(steps.T @ steps))
    with pytest.raises(CheckError, match="not convex"):
        check_convex(Model(steps.T @ steps - 1e-6 * sp.eye_array(n)))


@pytest.mark.parametrize("families", ["row", "S,T,U,V,triangle,row"])
def test_rows_so_tight_that_a_hinge_has_several_readings(families):
    # Only two points are feasible, so most literals decide the sign of most slacks.
    original = generators.qubo(6, 1).replace(
        A=np.array([[1, 1, 1, 1, 1, 1], [4, 3, 5, 2, 6, 1], [1, -2, 3, 0, 2, 1]]),
        row_lower=[4, -np.inf, 1],
        row_upper=[4, 12, 2],
        row_names=None,
    )
    converted = convert(original, families=families)
    assert verify(original, converted).residual < 1e-6
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, edited(converted, "q", 2, lambda v: v + 0.01))


def test_an_objective_in_a_row_is_not_written_out_if_its_bound_can_bind():
    original = MODELS["objective_in_a_row"]()
    converted = convert(original, method="linear")
    assert verify(edited(original, "lower", 0, lambda v: -1e4), converted).variables == 7
    with pytest.raises(CheckError, match="variable z is missing"):
        verify(edited(original, "lower", 0, lambda v: -5), converted)
