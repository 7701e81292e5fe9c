"""False claims in corners: tables, products passed through, void rows, pins and wide variables."""

import pytest
from forged_records import lp

import qp01conv
from qp01conv.errors import CheckError, UnsupportedError
from qp01conv.formats.report import Report
from qp01conv.verification import verify

# An inexact row lets the objectives differ by up to half a step.
INEXACT = "r: 0.3331 a + 0.777 b <= 1"
ABOVE_A = "r: y - a >= 0.5"


def test_a_cell_of_a_table_is_the_product_whatever_its_first_row_says():
    """By m1 the converted objective is 0 everywhere, and the original's optimum is -1."""
    rows = f"{INEXACT}; g1: x1 + x2 = 1; g2: y1 + y2 = 1;"
    rows += "p1: h - a <= 0; p2: h - b <= 0; p3: a + b - h <= 1;"
    binaries = "x1 x2 y1 y2 a b h"
    huge = 2.0**45
    near = 1 - 1 / huge
    table = f"h11: w11 - {near} x1 - {near} y1 >= {-near}; h12: w12 - x1 - y2 >= -1;"
    table += "h21: w21 - x2 - y1 >= -1; h22: w22 - x2 - y2 >= -1;"
    table += "m1: w11 + w12 - x1 = 0; m2: w21 + w22 - x2 = 0;"
    table += "m3: w11 + w21 - y1 = 0; m4: w12 + w22 - y2 = 0"
    original = lp("[ -2 x1 * y1 ] / 2", rows, "", binaries)
    converted = lp(f"{huge} w11 + {huge} w12 - {huge} x1", rows + table, "", binaries)
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, converted, Report(bound=0.0))


@pytest.mark.parametrize(
    ("old", "new"),
    [("y", "y + [ -2 y^2 + 2 w^2 ] / 2"), ("[ -2 y^2 ] / 2", "[ -8 y^2 + 6 w^2 ] / 2")],
)
def test_only_the_originals_own_products_are_passed_through(old, new):
    original = lp(old, ABOVE_A, "y <= 4", "a")
    converted = lp(new, f"{ABOVE_A}; d: w - y = 0", "y <= 4", "a")
    with pytest.raises(CheckError, match="not convex"):
        verify(original, converted)


def test_a_cube_of_a_binary_is_not_convex_as_written(tmp_path):
    path = tmp_path / "converted.pip"
    path.write_text("Minimize\n obj: - a^3 - b\nSubject To\n r: a + b <= 1\nBinaries\n a b\nEnd\n")
    with pytest.raises(UnsupportedError, match="quadratic as written"):
        qp01conv.verify(lp("- a - b", "r: a + b <= 1", "", "a b"), path)
    assert not qp01conv.read(path).Q.nnz


def test_sides_that_cross_make_no_equation_beside_a_huge_fixed_term():
    original = lp("- a + 0 f", INEXACT, "f = 1e6", "a b")
    rows = f"{INEXACT}; d: 1 <= w + 1e18 f - a <= 0"
    with pytest.raises(CheckError, match="leaves no point"):
        verify(original, lp("- a", rows, "f = 1e6; w free", "a b"))


@pytest.mark.parametrize("side", ["inf", "-inf"])
def test_no_stage_of_a_qap_is_infinite(side):
    rows = "i1: a + b = 1; i2: c + d = 1; l1: a + c = 1; l2: b + d = 1"
    original = lp("a + b + c + d + [ 2 a * d ] / 2", rows, "", "a b c d")
    converted = lp("2 a + b + c + d", f"{rows}; s: qp_k1 - a = {side}", "qp_k1 free", "a b c d")
    with pytest.raises(CheckError, match="added row s must be infinite"):
        qp01conv.verify(original, converted)


def test_a_product_excuses_no_slope_in_the_objective():
    """At b = 0 the original is worth -0.001 y, which the converted model leaves out."""
    original = lp("a - 0.001 y + [ 2e9 b * y ] / 2", ABOVE_A, "y <= 1e9", "a b")
    rows = f"{ABOVE_A}; h: w - y - 1e9 b >= -1e9; d: v - y = 0"
    converted = lp("a + 1e9 w + 1e12 y - 1e12 v", rows, "y <= 1e9", "a b")
    with pytest.raises(CheckError, match=r"extra \+0.001 y; the error can reach 1e\+06"):
        verify(original, converted)


@pytest.mark.parametrize("bounds", ["z <= 1; y <= 1e12", "z <= 1"])
def test_a_product_excuses_no_slope_in_a_row(bounds):
    """At z = 0 the original lets t grow with y."""
    original = lp("a - t", f"{ABOVE_A}; q: t - 1e-12 y + [ z^2 + y * z ] <= 1", bounds, "a")
    rows = f"{ABOVE_A}; d: v - y = 0; q: t + 1e3 y - 1e3 v + [ z^2 + y * z ] <= 1"
    with pytest.raises(CheckError, match="row q can differ"):
        verify(original, lp("a - t", rows, bounds, "a"))


@pytest.mark.parametrize(
    ("old", "new", "row"),
    [
        ("999999999999.999 y - 1e12 z", "1e12 y - 1e12 z", "y - z >= 0"),
        ("3e15 z - 1e15", "0 z - 0.05551115123125783", "3 z = 1"),
    ],
)
def test_last_digits_that_are_excused_are_not_called_exact(old, new, row, run):
    paths = "original.lp", "converted.lp"
    for objective, path in zip((old, new), paths, strict=True):
        model = lp(f"a + {objective}", f"{ABOVE_A}; e: {row}", "y <= 1e9; z <= 1e9", "a")
        qp01conv.write(model, path)
    printed = run("verify", *paths).stdout
    assert "to within the last digits of its terms there" in printed


def test_a_bound_is_not_raised_to_a_step_past_the_room_of_a_pinned_variable():
    """The row leaves x up to 1e-12, and the optimum is 0."""
    rows = f"{INEXACT}; p: 1e12 x + 1e15 f <= 1000000000000001"
    model = lp("a + b + 2e11 x", rows, "x <= 1; f = 1", "a b")
    with pytest.raises(CheckError, match="proves only"):
        verify(model, model, Report(bound=0.2))


@pytest.mark.parametrize("terms", ["[ 4e12 x * a ]", "[ x * y ]"])
def test_a_quadratic_row_magnifies_no_room_of_a_pinned_variable(terms):
    """At x = -5e-13 the original allows b = 1."""
    rows = f"{ABOVE_A}; p: - 2e12 x + 1e15 f <= 1000000000000001"
    bounds = "-1 <= x <= 0; f = 1; y <= 1e14"
    original = lp("- b", f"{rows}; q: b + {terms} <= 0", bounds, "a b")
    with pytest.raises(CheckError, match="row q differs"):
        verify(original, lp("- b", f"{rows}; q: b <= 0", bounds, "a b"))


def test_a_bound_whose_cost_overflows_is_not_taken_on_trust():
    unbounded = lp("a - y + 1e308", ABOVE_A, "", "a")
    with pytest.raises(CheckError, match="proves no bound"):
        verify(unbounded, unbounded, Report(bound=-1e308))


def test_a_side_that_overflows_in_the_simplex_method_gives_no_traceback():
    rows = "r: 2 y - 2 a >= 1e300; c: [ 0.5 y^2 - t * b ] <= 0"
    model = lp("a - b + y + t", rows, "y <= 1e-320", "a b")
    with pytest.raises(CheckError, match="proves no bound"):
        verify(model, model, Report(bound=-100.0))


def test_a_row_that_overflows_in_the_conic_solver_gives_no_traceback():
    rows = "r: 0.5 y - 2 a >= 1; c: b + [ 0.5 y^2 + 1e150 t^2 ] <= 1e-320"
    model = lp("a - b + y + t", rows, "y <= 1e9", "a b")
    assert verify(model, model, Report(bound=-100.0)).bound == -100


def test_a_cone_whose_root_overflows_gives_no_traceback():
    model = lp("a + t", f"{ABOVE_A}; c: [ 2 y^2 - 1e-320 t * b ] <= 0", "", "a b")
    with pytest.raises(CheckError, match="cannot be checked"):
        verify(model, model)
