"""Excuses that were made for one case, and claimed in another."""

import json
import shutil
from fractions import Fraction

import pytest
from forged_records import lp, rewritten

import qp01conv
from qp01conv.errors import CheckError, ModelWarning
from qp01conv.verification import verify

CUT = "e: w - 1e7 d = 0"  # with the bound below, this rules out d = 1
CUTTING_BOUND = "w <= 9999991"


@pytest.mark.parametrize("row", ["0.1011 a + 0.2022 b = 0.3033", "d + a <= 0.9999995"])
def test_a_row_on_integers_excuses_no_bound_on_an_added_variable(row):
    original = lp("- d", f"r: {row}", "", "a b d")
    with pytest.raises(CheckError, match="may cut off"):
        verify(original, lp("- d", f"r: {row}; {CUT}", CUTTING_BOUND, "a b d"))


def test_the_last_digits_of_an_indicators_row_excuse_no_bound():
    original = lp("- d", "i: c = 1 -> a + d <= 1; k: c >= 1", "", "a c d")
    rows = f"k: c >= 1; s: a + c + d <= 1.999999999999996; {CUT}"
    report = rewritten("indicator i", "s")
    verify(original, lp("- d", rows, "", "a c d"), report)
    with pytest.raises(CheckError, match="may cut off"):
        verify(original, lp("- d", rows, CUTTING_BOUND, "a c d"), report)


def test_a_row_with_a_continuous_variable_counts_as_typed_for_a_bound():
    row = "r: y + z - 0.5 a = 0.25"
    converted = lp("y - a", f"{row}; e: w - y - z = 0", "y <= 1; z <= 1; w <= 0.75", "a")
    assert verify(lp("y - a", row, "y <= 1; z <= 1", "a"), converted).residual < 1e-12


def test_a_pinned_value_is_charged_over_the_range_of_a_wide_variable():
    factor = 2**34
    rows = "p: 3 x = 1; r: y - a >= 0.5"
    original = lp("- 1e9 a + [ 2 y^2 ] / 2", rows, "y <= 1e9", "a")
    rows += f"; d: w - y - {factor} x = {-factor / 3!r}"
    converted = lp("- 1e9 a + [ 2 w^2 ] / 2", rows, "y <= 1e9; w free", "a")
    y = 10**8
    w = y + factor * (Fraction(1, 3) - Fraction(1 / 3))
    assert verify(original, converted).residual + 4e-15 * y**2 >= w**2 - y**2


def test_the_columns_of_an_nl_file_are_checked_whatever_its_name(run, tmp_path):
    qp01conv.write(lp("- 3 a - b", "r: a + b <= 1", "", "a b"), tmp_path / "model.lp")
    run("convert", "model.lp", "-o", "new.nl", "--report", "report.json")
    for suffix, name in (("nl", "new.txt"), ("col", "new.txt.col"), ("row", "new.txt.row")):
        shutil.copy(tmp_path / f"new.{suffix}", tmp_path / name)
    run("verify", "model.lp", "new.txt", "--report", "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    report["columns"].reverse()
    (tmp_path / "forged.json").write_text(json.dumps(report))
    result = run("verify", "model.lp", "new.txt", "--report", "forged.json", status=1)
    assert "the report lists the column" in result.stderr


@pytest.mark.parametrize("bound", ["a <= 5", "-3 <= a", "a free"])
def test_a_binary_whose_wider_bound_a_solver_keeps_is_refused(bound, tmp_path):
    path = tmp_path / "new.lp"
    path.write_text(f"Minimize\n - a\nSubject To\n r: a + b <= 4\nBounds\n {bound}\nBin\n a b\nEnd")
    with pytest.warns(ModelWarning, match="the binary 'a' has a bound outside 0..1"):
        assert qp01conv.read(path).binary.all()
    with pytest.raises(CheckError, match="a solver may read"):
        qp01conv.verify(lp("- a", "r: a + b <= 4", "", "a b"), path)
