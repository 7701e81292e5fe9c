"""`verify` takes a converted file only in a spelling that solvers read as it does."""

import re
import warnings
from math import inf

import numpy as np
import pytest

import qp01conv
from qp01conv import formats
from qp01conv.errors import CheckError, ModelWarning, ReadError
from qp01conv.formats.names import SPELLED_FOR
from qp01conv.formats.plain import read_plain
from qp01conv.formats.report import fingerprint

LP = """Minimize
 obj: + 1 a + 2 b - 3 y + 1 k + 0 s
  + [ + 2 a ^2 - 2 a * b + 4 b ^2 ] / 2
Subject To
 r: + 1 a + 1 b + 2 y <= 3
 ball: + 1 k + [ + 1 y ^2 + 1 y * k + 1 k ^2 ] <= 30
 when: a = 1 -> + 1 k - 1 y >= -1
Bounds
 -1 <= y <= 4
 0 <= k <= 5
 2 <= s <= 6
Binaries
 a b
Generals
 k
Semi-Continuous
 s
SOS
 one: S1:: y:1 k:2
End
"""
DOUBT = "may read the converted model differently"


def plain(path):
    return read_plain(bytearray(path.read_bytes()), path)


@pytest.fixture
def edited(tmp_path):
    """Write LP in a format, and replace a part of that file."""

    def edit(format, old, new):
        path = tmp_path / "model.lp"
        path.write_text(LP)
        if format != "lp":
            model = qp01conv.read(path)
            path = tmp_path / f"model.{format}"
            qp01conv.write(model.replace(conditions=()) if format == "nl" else model, path)
        text = path.read_text()
        assert old in text
        path.write_bytes(text.replace(old, new).encode())
        return path

    return edit


Y_IN_R = "    y         r         2\n"
MISREAD = [
    ("lp", "/ 2\n", "/ 2 + 3\n"),  # Gurobi finds a variable named 3
    ("lp", " r: ", " r: 0 <= "),  # Xpress finds two rows
    ("lp", "2 y", "2y"),  # Gurobi finds the name 2y
    ("lp", "- 2 a * b", "-\n 2 a * b"),  # CPLEX changes the signs
    ("lp", "3\n ball", "3 ball"),  # CPLEX drops the second row
    ("lp", " r:", "\\ all solvers skip this row\r r:"),
    ("lp", "2 y", "2 \u200by"),
    ("lp", "Minimize", "\ufeffMinimize"),  # SCIP loses the objective
    ("lp", "Minimize", "Maximise"),  # and here too
    ("lp", "-1 <= y <= 4", "4 >= y >= -1"),  # Gurobi exchanges the bounds
    ("lp", "-1 <= y <= 4", "y <= 4\n y free"),  # Gurobi and SCIP keep the 4
    ("lp", "Binaries", " b >= 1\nBinaries"),  # CPLEX drops the upper bound
    ("lp", "Binaries", " z <= 1\nBinaries"),  # CPLEX and Xpress drop z
    ("lp", "Bounds", "Generals\n k\nBounds"),  # CPLEX takes the bounds for names
    ("lp", "2 y", "1e30 y + 2 y - 1e30 y"),  # the order of the sum decides
    ("lp", " ball:", " r:"),
    ("lp", " y", " quadobjvar"),  # SCIP's own variable for the objective
    ("lp", "Binaries\n a b", " a <= 1\nBinaries\n b"),  # a continuous switch
    ("lp", "2 <= s", "7 <= s"),
    ("lp", "y ^2", "y ^ 2"),  # SCIP refuses it
    ("lp", "k <= 5", "k <= 5.999995"),  # CPLEX, Gurobi and Xpress let k be 6
    ("lp", "Binaries", " 1e-7 <= b <= 1\nBinaries"),  # Xpress fixes b at 1
    ("mps", "k         5\n", "k         5.999995\n"),
    ("mps", "BOUNDS", "RANGES\n    RNG1      r         1e17\nBOUNDS"),
    ("nl", "\n0 0 5\n", "\n0 0 5.999995\n"),
    ("lp", "S1:: y:1 k:2", "S2:: y:1e-30 k:3e-30 s:2e-30"),  # CPLEX keeps the listed order
    ("mps", "    y         1\n    k         2", "    y         2\n    k         1"),
    ("mps", "ROWS\n", "ROWS\n*" + " " * 1100 + "L  hidden\n"),
    ("mps", Y_IN_R, "    y r 2     when      -1\n"),  # SCIP finds the column y_r_2
    ("mps", Y_IN_R, Y_IN_R[:-2] + "20000000000000000000000000e-25\n"),  # CPLEX cuts it off
    ("mps", " UP BND1      k         5\n", ""),
    ("mps", " LO BND1      y         -1\n UP BND1      y         4", " MI BND1      y"),
    ("mps", "BOUNDS", "RANGES\n    RNG1      ball      2\nBOUNDS"),
    ("mps", "BOUNDS", "RANGES\n    RNG1      obj       2\nBOUNDS"),
    ("mps", "QUADOBJ\n", "QUADOBJ\n    a         a         2\n"),
    ("mps", "y         k         0.5", "y         k         0.5000000001"),
    ("mps", " G  when\n L  r\n L  ball", " L  r\n L  ball\n G  when"),
    ("mps", "s         ", "BND1      "),
    ("nl", " 1 1\t# nonlinear rows", " 0 1\t# nonlinear rows"),
    ("nl", "\nb\n", "\nS0 1 sos\n0 1\nb\n"),
    ("nl", "k4\n2\n", "k4\n0\n"),
    ("nl", "O0 0\n", "O0 1\nn0\nO0 0\n"),
]


@pytest.mark.parametrize(("format", "old", "new"), MISREAD)
def test_a_spelling_that_a_solver_may_misread_is_refused(edited, format, old, new):
    path = edited(format, old, new)
    if "y r 2" not in new:  # that one leaves a second entry
        qp01conv.read(path)
    with pytest.raises(CheckError, match=DOUBT):
        plain(path)


EDITS = [
    ("lp", "<= 3\n", "<= 2.50  \\ it was 3\n"),
    ("lp", "\n", "\r\n"),
    ("lp", "Bounds", "\n 2 a + b\n - y >= -1E1\nbounds"),
    ("lp", "-1 <= y <= 4", "y free"),
    ("mps", "RHS\n", "RHS\n* a constant\n    RHS1      obj       1.50\n"),
    ("mps", "BOUNDS", "RANGES\n    RNG1      r         2\nBOUNDS"),
    ("nl", "\n1 3\n", "\n0 2.50 3\n"),
]


@pytest.mark.parametrize(("format", "old", "new"), EDITS)
def test_a_plain_edit_is_read(edited, format, old, new):
    path = edited(format, old, new)
    assert fingerprint(plain(path)) == fingerprint(qp01conv.read(path))


def test_no_comment_sets_the_sense(edited):
    path = edited("mps", "ROWS", "*SENSE:Maximize\nROWS")
    assert qp01conv.read(path).sense == "max"
    assert plain(path).sense == "min"


def test_the_error_names_the_line(edited):
    with pytest.raises(CheckError, match=r"model\.lp, line 9, '4 >= y >= -1'.*expected a bound"):
        plain(edited("lp", "-1 <= y <= 4", "4 >= y >= -1"))


def test_the_names_of_an_nl_file_are_distinct(edited):
    path = edited("nl", "r\n", "r\n")
    columns = path.with_suffix(".col")
    columns.write_text(columns.read_text().replace("b", "a"))
    with pytest.raises(CheckError, match="not distinct"):
        plain(path)


def test_only_a_format_that_convert_writes_is_read(tmp_path):
    with pytest.raises(ReadError, match="which convert does not write"):
        read_plain(bytearray(b"min: +1 x1 ;\n"), tmp_path / "model.opb")


def test_names_for_one_solver_get_a_warning(edited):
    with pytest.warns(ModelWarning, match="may misread: cplex, xpress, scip, highs"):
        plain(edited("lp", " y", " y[0+b]"))


def test_gurobi_gets_no_constant_that_it_would_drop(tmp_path):
    path = tmp_path / "model.lp"
    model = qp01conv.Model(np.ones((2, 2)), lower=[0, 1], variable_names=["x", "Constant"])
    assert formats.write(model, path).variable_names == ("x", "_Constant")
    path.write_text(path.read_text().replace("_Constant", "Constant"))
    with pytest.warns(ModelWarning, match="may misread: gurobi$"):
        plain(path)


def test_no_member_of_a_set_passes_for_its_start(edited):
    path = edited("mps", "k         ", "S1        ")
    with pytest.warns(ModelWarning, match="may misread: xpress, scip$"):
        model = plain(path)
    assert "_S1" in formats.write(model, path).variable_names
    plain(path)


def test_a_range_that_would_lose_its_near_side_is_written_as_two_rows(tmp_path):
    path = tmp_path / "model.mps"
    formats.write(qp01conv.Model(q=[1], A=[[1]], row_lower=2.5, row_upper=1e17), path)
    model = plain(path)
    assert [*model.row_lower, *model.row_upper] == [2.5, -inf, inf, 1e17]


def test_a_semi_integer_gets_a_warning(edited):
    path = edited("mps", "0\n UP BND1      k", "2\n SC BND1      k")
    with pytest.warns(ModelWarning, match="semi-integer, which HiGHS"):
        plain(path)


NAMES = re.findall(r"\S+", "a e1 info x[0,-1] st free Constant RHS1 MARK obj S1 é a-b 3x x/2 $x")
LIMITS = [(0, 1), (0, inf), (-inf, inf), (-inf, -2), (2, inf), (-1, 4), (1, 1), (0.1, 0.3)]


@pytest.mark.parametrize("format", formats.WRITE_FORMATS)
def test_all_that_the_writers_write_is_read(tmp_path, format):
    path = tmp_path / f"model.{format}"
    for seed, solver in enumerate(2 * (None, *SPELLED_FOR)):
        random = np.random.default_rng(seed)
        numbers = random.choice([0, 0, 1, -3, 1 / 3, -1.2345678901234567e-4, 1e15], (12, 4))
        lower, upper = random.permutation(LIMITS).T
        model = qp01conv.Model(
            numbers[:4],
            q=numbers[4],
            A=numbers[5:8],
            quadratic_rows={1: numbers[8:]},
            constant=seed % 2,
            lower=lower[:4],
            upper=upper[:4],
            row_lower=lower[4:7],
            row_upper=upper[4:7],
            integer=random.random(4) < 0.5,
            variable_names=random.permutation(NAMES)[:4].tolist(),
            row_names=random.permutation(NAMES)[:3].tolist(),
        )
        formats.write(model, path, solver=solver)
        with warnings.catch_warnings(action="ignore" if solver else "error"):
            assert fingerprint(plain(path)) == fingerprint(qp01conv.read(path))
