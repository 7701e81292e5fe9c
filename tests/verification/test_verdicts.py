"""What `verify` says of a pass, and what `postsolve` then makes of the report."""

import bz2
import json
import re
import warnings
from pathlib import Path

import pytest

import qp01conv

COSTLY = """min
 100000.123456789 y + 0.0314159265 c + 0.0471828183 d + 1e9 one + [ 0.0282842712 c * d ] / 2
st
 r: y + b = 1
 s: c + d + b >= 2
bounds
 one = 1
binary
 b c d
end
"""
SMALL = "min\n a - 2 b\nst\n r: a + b <= 1\nbinary\n a b\nend\n"
FILES = "model.lp", "new.lp", "--report", "report.json"


def convert(run, text, *flags):
    Path("model.lp").write_text(text)
    run("convert", "model.lp", "-o", "new.lp", "--report", "report.json", *flags)
    return json.loads(Path("report.json").read_text())


def test_a_step_that_moves_the_constant_widens_no_gap(run):
    """With y = 1 - b, the cost is near -1e5, and a millionth of that is more than c and d cost."""
    convert(run, COSTLY, "--method", "linear", "--reduce")
    run("verify", *FILES)
    Path("worse.sol").write_text("b 1\nd 1\n")
    result = run("postsolve", "model.lp", "worse.sol", "--report", "report.json")
    assert re.search(r"Status +feasible", result.output)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": ["a"]}, "lists 1 columns"),
        ({"columns": ["a", "c"]}, "lists the column c"),
        ({"sense": "max"}, "the report's sense is not min"),
    ],
)
def test_the_report_describes_these_files(run, keys, message):
    report = convert(run, SMALL, "--method", "none")
    Path("report.json").write_text(json.dumps(report | keys))
    assert message in run("verify", *FILES, status=1).output


def test_two_variables_may_not_exchange_their_names(run):
    report = convert(run, SMALL, "--method", "none")
    Path("new.lp").write_text(SMALL.replace("a - 2 b", "b - 2 a"))
    report["renamed_variables"] = {"a": "b", "b": "a"}
    Path("report.json").write_text(json.dumps(report))
    assert "gives that name to a variable" in run("verify", *FILES, status=1).output


def test_a_sense_from_the_report_is_never_hidden(run):
    convert(run, SMALL, "--method", "none", "--sense", "max")
    assert "with --sense max" in run("verify", *FILES, "--quiet").stderr
    assert not run("verify", *FILES, "--quiet", "--sense", "max").output
    with pytest.warns(qp01conv.ModelWarning, match="read with the sense max"):
        qp01conv.verify("model.lp", "new.lp", report="report.json")


def test_products_that_stay_non_convex_are_never_hidden(run):
    convert(run, "min\n [ 2 x * y ] / 2\nst\n r: x + y >= 1\nbounds\n x <= 1\n y <= 1\nend\n")
    assert "passed through" in run("verify", *FILES, "--quiet").stderr
    found = qp01conv.verify("model.lp", "new.lp", report="report.json")
    assert found.passed_through and not found.repaired and found.error < 1e-9


def test_a_coefficient_that_solvers_drop_is_named(run):
    Path("model.lp").write_text("min\n - y\nst\n r: 1e-10 y <= 1\nend\n")
    assert "1e-10 on y in row r" in run("verify", "model.lp", "model.lp").output


def test_a_file_is_not_both_compressed_and_plain(run):
    """SCIP would skip the compressed bytes, and read the model after them."""
    Path("model.lp").write_text(SMALL)
    packed = bz2.compress(SMALL.encode())
    Path("new.lp.bz2").write_bytes(packed)
    run("verify", "model.lp", "new.lp.bz2")
    Path("new.lp").write_bytes(packed + b"\n" + SMALL.replace("min", "max").encode())
    assert "its name does not say" in run("verify", "model.lp", "new.lp").output


def test_a_file_in_another_spelling_passes_only_as_we_read_it(run):
    Path("loose.lp").write_text(SMALL.replace("2 b", "2b"))
    output = " ".join(run("verify", "loose.lp", "loose.lp").output.split())
    assert "a solver may read the converted model differently" in output
    assert "loose.lp, as qp01conv reads it, is equivalent" in output


@pytest.mark.parametrize("format", ["lp", "mps"])
def test_a_converted_file_that_cplex_has_saved_again_still_passes(format, tmp_path):
    cplex = pytest.importorskip("cplex")
    model = qp01conv.Model({("a", "a"): -1, ("b", "b"): -2, ("a", "b"): 4, ("b", "c"): -3})
    path = str(tmp_path / f"converted.{format}")
    qp01conv.write(qp01conv.reformulate(model, method="linear").model, path)
    cplex.Cplex(path).write(path)
    with warnings.catch_warnings(action="ignore", category=qp01conv.ModelWarning):
        assert qp01conv.verify(model, path).status == "equivalent"
