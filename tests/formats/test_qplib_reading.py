from itertools import product
from math import inf

import pytest
from format_models import HERE, assert_same, read_string

from qp01conv.errors import ReadError, UnsupportedError

PLAIN = (HERE / "cases" / "half_factor.qplib").read_text()


@pytest.fixture
def qplib(tmp_path):
    return lambda text: read_string(tmp_path, text, "model.qplib")


@pytest.mark.parametrize("code", list(map("".join, product("LDCQ", "CBMIG", "NBLDCQ"))))
def test_every_type_code(qplib, code):
    objective, variables, rows = code
    has_rows = rows not in "NB"
    blocks = [
        (True, f"name;{code};Maximize;2"),
        (has_rows, "1"),
        (objective != "L", "1;2 1 6"),
        (True, "1;1;2 -1;0.5"),
        (rows in "DCQ", "1;1 1 1 4"),
        (has_rows, "1;1 2 7"),
        (True, "1e19"),
        (has_rows, "-1e19;0;9;0"),
        (variables != "B", "-2;0;1e19;1;1 5"),
        (variables in "MG", "0;1;2 2"),
        (True, "0;0"),
        (has_rows, "0;0"),
        (True, "0;0;1;1 first;0"),
    ]
    model = qplib(";".join(text for present, text in blocks if present).replace(";", "\n"))
    assert (model.sense, model.objective([2, 3])) == ("max", -0.5 + 18 * (objective != "L"))
    assert model.activities([2, 3]).tolist() == [21 + 8 * (rows != "L")] * has_rows
    assert model.row_lower.tolist() == [-inf] * has_rows
    second = {"C": "x3", "I": "i3"}.get(variables, "b3")
    assert model.variable_names == ("first", second)
    assert model.upper.tolist() == [1 if variables == "B" else 5, 1 if second == "b3" else inf]
    assert model.integer.tolist() == [variables in "BI", variables != "C"]


def test_comments_and_remarks_are_skipped(qplib):
    text = "! one\n\n  % two\n# three\n" + PLAIN.replace("#", "").replace(
        "QBL", "qbl with a remark"
    )
    assert_same(qplib(text), qplib(PLAIN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("QBL", "QXL", "line 2.*a type such as"),
        ("minimize", "best", "line 3.*minimize or maximize"),
        ("3 # n", "-3", "line 4.*the number of variables"),
        ("3 2 -2", "4 2 -2", "line 10.*index from 1 to 3"),
        ("3 2 -2", "3 1.5 -2", "line 10.*index from 1 to 3"),
        ("3 2 -2", "3 2", "line 10.*expected 3 fields"),
        ("3 2 -2", "3 2 inf", "line 10.*finite number"),
        ("5 # objective", "2000000000000 #", "line 14.*expected 3 fields"),
        ("0 # row names", "0\n0", "line 34.*nothing after"),
    ],
)
def test_bad_text_is_refused(qplib, old, new, message):
    with pytest.raises(ReadError, match=f"model.qplib, {message}"):
        qplib(PLAIN.replace(old, new))


def test_every_missing_line_is_an_error(qplib):
    lines = PLAIN.splitlines(keepends=True)
    for length in range(1, len(lines)):
        with pytest.raises(ReadError, match=f"line {length}.*cut off"):
            qplib("".join(lines[:length]))


@pytest.mark.parametrize("line", ["3 # n", "1 # m"])
def test_two_billion_of_anything_is_refused(qplib, line):
    with pytest.raises(UnsupportedError, match="the limit is 5,000,000"):
        qplib(PLAIN.replace(line, "2000000000"))
