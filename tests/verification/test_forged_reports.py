"""A report that passes leads `postsolve` to the right point, and a file means what was checked."""

import json
import re

import pytest
from forged_records import lp

import qp01conv
from qp01conv.conversion.verifying import check_converted
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.presolve.chain import replay

IN_A_ROW = """min
 obj: z
st
 r: z + 3 a + 2 b + c + [ -4 a * b + b * c ] >= 0
 k: a + b + c <= 2
bounds
 z free
binary
 a b c
end
"""


def written(folder, name, text):
    path = folder / name
    path.write_text(text)
    return path


def read(folder, text):
    return qp01conv.read(written(folder, "model.lp", text))


EDITS = [
    (lambda report: report["objective_row"].update(side=7), "lacks the report's objective row"),
    (lambda report: report["objective_row"].update(variable="a"), "writes out a, which"),
    (lambda report: report["objective_row"].update(row="k"), "lacks the report's objective row"),
    (lambda report: report.update(objective_row=None), "lacks z, which the report keeps"),
    (lambda report: report.update(integers={"n": "k"}), "no bounded integer"),
    (lambda report: report["columns"].reverse(), "lists the column"),
    (lambda report: report["columns"].pop(), r"lists \d+ columns"),
]


@pytest.mark.parametrize(("edit", "message"), EDITS)
def test_what_only_postsolve_reads_is_checked(run, tmp_path, edit, message):
    written(tmp_path, "model.lp", IN_A_ROW)
    run("convert", "model.lp", "-o", "new.nl", "--report", "report.json", "--method", "qcr")
    run("verify", "model.lp", "new.nl", "--report", "report.json")
    content = json.loads((tmp_path / "report.json").read_text())
    edit(content)
    written(tmp_path, "forged.json", json.dumps(content))
    result = run("verify", "model.lp", "new.nl", "--report", "forged.json", status=1)
    assert re.search(message, result.output)


def test_postsolve_takes_no_other_side_for_the_objectives_row(tmp_path):
    record = {"variable": "z", "row": "r", "side": 7}
    with pytest.raises(CheckError, match="lacks the report's objective row"):
        replay(read(tmp_path, IN_A_ROW), {"objective_row": record})


def test_a_variable_whose_bound_binds_is_not_written_out(tmp_path):
    model = read(tmp_path, "min\n z\nst\n r: z + [ - x ^ 2 ] >= -5\nbounds\n x <= 1\nend\n")
    record = {"variable": "z", "row": "r", "side": -5}
    with pytest.raises(CheckError, match="writes out z, which does not just hold"):
        check_converted(model, model, Report(content={"schema": 1, "objective_row": record}))


def test_an_added_column_may_take_the_name_of_the_objectives_variable(run, tmp_path):
    written(tmp_path, "model.lp", IN_A_ROW.replace("z", "Constant"))
    run("convert", "model.lp", "-o", "new.lp", "--report", "report.json")
    assert "Constant" in qp01conv.read(tmp_path / "new.lp").variable_names
    run("verify", "model.lp", "new.lp", "--report", "report.json")


def test_both_halves_of_an_editable_range_have_its_products(tmp_path):
    text = "min\n x + y - u\nst\n{}\n s: u + [ x * y ] <= 5\n t: u <= 5\nend\n"
    original = read(tmp_path, text.format(" r: 1 <= u + [ x * y ] <= 5"))
    forged = read(tmp_path, text.format(" r: u + [ x * y ] >= 1\n r_upper: u <= 5"))
    with pytest.raises(CheckError, match="row r"):
        check_converted(original, forged, Report(content={"editable": {"r": [1, 5]}}))


def test_a_ranges_second_half_is_not_confused_with_a_row_that_repeats_it(run, tmp_path):
    rows = "r: 1 <= u + [ x * y ] <= 5\n s: u + [ x * y ] <= 4"
    written(tmp_path, "model.lp", f"min\n x + y - u\nst\n {rows}\nend\n")
    run("convert", "model.lp", "-o", "new.lp", "--method", "none")
    run("verify", "model.lp", "new.lp")


def test_a_row_may_not_become_a_cut_that_a_solver_can_ignore(tmp_path):
    text = "max\n a + b\nst\n k: a + 2 b <= 5\n{} r: a + b <= 1\nbinary\n a b\nend\n"
    forged = written(tmp_path, "forged.lp", text.format("user cuts\n"))
    with pytest.raises(CheckError, match=r"may read the converted model differently.*user cuts"):
        qp01conv.verify(read(tmp_path, text.format("")), forged)


def test_an_integer_with_no_value_may_not_become_continuous():
    original = qp01conv.Model(q=[1], lower=1e7 + 0.3, upper=1e7 + 0.6)
    forged = original.replace(lower=1e7 + 1, upper=1e7, integer=False)
    assert original.violation([1e7]) and not forged.violation([1e7])
    with pytest.raises(CheckError, match="is integer in the original"):
        check_converted(original, forged, None)


def test_an_older_report_covers_a_point_that_meets_its_rows_in_decimals():
    A = [[0.101, 0.101, 0.101], [0, -1, -1]]
    original = qp01conv.Model(q=[-1, 0, 0], A=A, row_upper=[0.303, -2])
    with pytest.raises(CheckError, match="the objectives differ"):
        check_converted(original, original.replace(q=[0, 0, 0]), Report(content={"schema": 1}))


def test_postsolve_adds_a_spellings_like_terms_as_verify_does(run, tmp_path):
    """In doubles, the huge terms would swallow the cost of y, and a worse point look optimal."""
    rows = "p: y - a <= 0; q: y - b <= 0; r: y - a - b >= -1"
    qp01conv.write(lp("- a + 3 y", rows, "y <= 1", "a b"), tmp_path / "model.lp")
    run("convert", "model.lp", "-o", "new.lp", "--report", "report.json", "--reduce")
    content = json.loads((tmp_path / "report.json").read_text())
    (entry,) = content["spellings"]
    entry["values"] = {"owner": "0 0 0", "first": "0 0 0", "second": "1 1 1"}
    entry["values"]["value"] = "1e30 1 -1e30"
    written(tmp_path, "forged.json", json.dumps(content))
    run("verify", "model.lp", "new.lp", "--report", "forged.json")
    written(tmp_path, "worse.sol", "objective value: 2\na 1\nb 1\n")
    result = run("postsolve", "model.lp", "worse.sol", "--report", "forged.json")
    assert re.search(r"Status +feasible", result.output)


def test_the_file_has_each_binary_that_postsolve_reads(run, tmp_path):
    model = lp("k + [ - 2 k ^2 ] / 2", "r: k + a <= 5", "k <= 7", "a", "Generals; k")
    qp01conv.write(model, tmp_path / "model.lp")
    run("convert", "model.lp", "-o", "new.lp", "--report", "report.json", "--method", "qcr")
    run("verify", "model.lp", "new.lp", "--report", "report.json")
    written(tmp_path, "other.lp", (tmp_path / "new.lp").read_text().replace("qp_bit1", "other"))
    result = run("verify", "model.lp", "other.lp", "--report", "report.json", status=1)
    assert "lacks qp_bit1" in result.output


def test_no_huge_penalty_swallows_a_cost_in_postsolve(run, tmp_path):
    """Taken from the objective and added again in doubles, it would leave nothing of 3 a b."""
    model = lp("- c + [ 6 a * b ] / 2", "r: a + b + c <= 3")
    qp01conv.write(model, tmp_path / "model.lp")
    run("convert", "model.lp", "-o", "new.lp", "--report", "report.json", "--method", "qcr")
    text = re.sub(r"(?i)(subject to\n)", r"\1 p: c <= 1\n", (tmp_path / "new.lp").read_text())
    written(tmp_path, "forged.lp", text)
    squares = [
        {"terms": {"c": 1}, "weight": 1, "roots": [0, 1], "excess": [0, 0], "row": "p"},
        {"terms": {"a": 1, "b": 1}, "weight": 1e30, "roots": [0, 0], "excess": [0, 0], "row": None},
    ]
    content = json.loads((tmp_path / "report.json").read_text())
    content["penalties"] = {"squares": squares, "slack": [], "units": [], "grid": 0, "tie": 0}
    content["penalties"] |= {"point": None, "proof": []}
    written(tmp_path, "forged.json", json.dumps(content))
    result = run("verify", "model.lp", "forged.lp", "--report", "forged.json", status=1)
    assert "far larger than the objective" in result.output
    written(tmp_path, "worse.sol", "objective value: 2\na 1\nb 1\nc 1\n")
    result = run("postsolve", "model.lp", "worse.sol", "--report", "forged.json")
    assert re.search(r"Status +feasible", result.output)
