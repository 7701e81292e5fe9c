from math import inf

import numpy as np
import pytest
from format_models import assert_same, read_string
from fuzz import FIXED_MPS

from qp01conv.errors import ReadError, UnsupportedError
from qp01conv.formats import fields

PLAIN = """NAME plain
OBJSENSE
    MAX
ROWS
 N obj
 L c1
COLUMNS
 M 'MARKER' 'INTORG'
 x obj 2 c1 1
 M 'MARKER' 'INTEND'
 y obj -3
 y c1 2
RHS
 rhs c1 3 obj -5
BOUNDS
 UP bnd y 4
QUADOBJ
 x x 4
 x y -3
ENDATA
"""


@pytest.fixture(params=["whole", "line by line"])
def mps(tmp_path, request, monkeypatch):
    if request.param == "line by line":  # every state must carry over from chunk to chunk
        monkeypatch.setattr(fields, "_CHUNK_CHARACTERS", 1)
    return lambda text: read_string(tmp_path, text, "model.mps")


def changed(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new, 1)


def test_plain_file(mps):
    model = mps(PLAIN)
    assert (model.name, model.sense, model.constant, model.q.tolist()) == (
        "plain",
        "max",
        5,
        [2, -3],
    )
    assert model.Q.toarray().tolist() == [[2, -1.5], [-1.5, 0]]
    assert (model.A.toarray().tolist(), model.row_upper.tolist()) == ([[1, 2]], [3])
    assert (model.upper.tolist(), model.integer.tolist()) == ([1, 4], [True, False])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("OBJSENSE\n    MAX", new) for new in ("OBJSENSE MAXIMIZE", "objsense\nmax")],
        ("NAME plain\n", "* a comment\n\n"),
        ("ROWS\n N obj", "OBJNAME obj\nROWS\n N other\n n obj"),
        (
            " L c1\nCOLUMNS\n M 'MARKER' 'INTORG'",
            " N free\n L c1\nCOLUMNS\n M 'marker' 'intorg'\n x free 9",
        ),
        (" L c1", "LAZYCONS\n L c1"),
        (" y c1 2", "*y c1 7\n\ty\tc1\t+.2E1"),
        (" rhs c1 3 obj -5", " c1 3\n obj -5"),
        (" rhs c1", "RHS c1"),
        (" UP bnd y 4", " up y 4\n BV x"),
        (" UP bnd y 4", " UP bnd y 4\n BV bnd x 1"),
        (" x y -3", " y x -1\n y x -2"),
        ("QUADOBJ", "QSECTION obj"),
        ("QUADOBJ", "QMATRIX\n y x -3"),
        ("QUADOBJ", "SOS\nRANGES\nENDATA\nNAME again\nQUADOBJ"),
    ],
)
def test_other_spellings_mean_the_same(mps, old, new):
    assert_same(mps(changed(old, new)), mps(PLAIN))


def test_fixed_layout_has_blanks_in_names_and_no_set_names(mps):
    model = mps(FIXED_MPS)
    assert (model.variable_names, model.row_names) == (("X 1", "X 2"), ("ROW 1",))
    assert (model.A.toarray().tolist(), model.row_upper[0], model.upper[0]) == ([[2, 1]], 4, 3)


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [
        ("G", -2, (3, 5)),
        ("L", -2, (1, 3)),
        ("E", 2, (3, 5)),
        ("E", -2, (1, 3)),
        ("L", 1e30, (-inf, 3)),
    ],
)
def test_ranges(mps, kind, width, expected):
    model = mps(changed(" L c1", f" {kind} c1").replace("BOUNDS", f"RANGES\n r c1 {width}\nBOUNDS"))
    assert (model.row_lower[0], model.row_upper[0]) == expected


@pytest.mark.parametrize(
    ("lines", "column", "expected"),
    [
        ("LO b x 0", 0, (0, inf, True)),
        ("PL b x", 0, (0, inf, True)),
        ("MI b x", 0, (-inf, inf, True)),
        ("UP b x 0", 0, (0, 0, True)),
        ("BV b y", 1, (0, 1, True)),
        ("LI b y 2", 1, (2, inf, True)),
        ("UI b y 2", 1, (0, 2, True)),
        ("FR b y", 1, (-inf, inf, False)),
        ("FX b y -2", 1, (-2, -2, False)),
        ("UP b y -2\n MI b y", 1, (-inf, -2, False)),
        ("UP b y 1e30", 1, (0, inf, False)),
    ],
)
def test_bounds(mps, lines, column, expected):
    model = mps(changed("UP bnd y 4", lines))
    assert (model.lower[column], model.upper[column], model.integer[column]) == expected


@pytest.mark.parametrize(
    "section", ["QCMATRIX c1\n x x 1\n y x -1.5\n x x 1\n x y -1.5", "QSECTION c1\n x x 4\n y x -3"]
)
def test_quadratic_rows(mps, section):
    model = mps(changed("ENDATA", f"{section}\nENDATA"))
    assert np.array_equal(model.quadratic_rows[0].toarray(), [[2, -1.5], [-1.5, 0]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" x y -3", " x y -3\n y x -3", "line 19.*both orders"),
        ("QUADOBJ", "QMATRIX", "line 19.*not symmetric"),
        ("ENDATA", "QMATRIX\n x x 1\nENDATA", "line 20.*second quadratic section"),
        ("QUADOBJ", "QCMATRIX c9", "line 17.*found 'c9'"),
        (" x y -3", " x z -3", "line 19.*'z' is not in COLUMNS"),
        ("bnd y", "bnd z", "line 16.*'z' is not in COLUMNS"),
        (" y c1 2", " y c1 2\n y c1 2", "line 13.*second entry in row 'c1'"),
        (" y c1 2", " x c1 2", "line 12.*lines together"),
        (" y c1 2", " y c2 2", "line 12.*found 'c2'"),
        (" y c1 2", " y c1", "line 12.*one or two pairs"),
        *[
            (" y c1 2", f" y c1 {bad}", "line 12.*finite number")
            for bad in ("nan", "1e999", "1_0", "2,5")
        ],
        (" y c1 2", " y c1 0.2D1", "line 12.*write E"),
        (" UP bnd y 4", " BV bnd x\n FX bnd x 0", "line 17.*BV together"),
        (" UP bnd y 4", " UP bnd y -2", "line 16.*add an MI or LO"),
        (" UP bnd y 4", " UP bnd y 4\n LO other y 1", "line 17.*second BOUNDS set"),
        (" UP bnd y 4", " XX bnd y 4", "line 16.*type of bound"),
        (" obj -5", "\n other obj -5", "line 15.*second RHS set"),
        (" obj -5", "\n rhs c1 4", "line 15.*twice"),
        (" obj -5", " obj inf", "line 14.*finite number"),
        (" L c1", " L c1\n G c1", "line 7.*already a row"),
        ("MAX", "UP", "line 2.*MIN and MAX"),
        ("QUADOBJ", "QUADRATIC", "line 17.*known heading"),
        ("ENDATA\n", "", "line 19.*cut off; expected ENDATA"),
        ("ENDATA\n", "ENDATA\n y y 1\n", "line 21.*nothing after ENDATA"),
    ],
)
def test_bad_or_ambiguous_text_is_refused(mps, old, new, message):
    with pytest.raises(ReadError, match=f"model.mps, {message}"):
        mps(changed(old, new))


@pytest.mark.parametrize(
    ("old", "new", "feature"),
    [
        ("'INTORG'", "'SOSORG'", "SOS"),
        (" M 'MARKER' 'INTORG'", " S1 set 'MARKER' 'SOSORG'", "SOS"),
        ("ENDATA", "CSECTION k 0 QUAD\n x\n y\nENDATA", "cones"),
        (" N obj", " N obj 2 1 0 0", "multiple objectives"),
    ],
)
def test_features_that_a_model_cannot_hold_are_refused_by_name(mps, old, new, feature):
    with pytest.raises(UnsupportedError, match=feature):
        mps(changed(old, new))


@pytest.mark.parametrize(
    ("comment", "objsense", "sense"),
    [
        ("*SENSE:Maximize", "", "max"),
        ("*SENSE:Minimize", "", "min"),
        ("* a note\n* Sense : MAX ", "", "max"),
        ("*SENSE:Maximize", "OBJSENSE MAX\n", "max"),
        ("* sense: as in the paper", "", "min"),
    ],
)
def test_the_sense_in_a_comment_of_pulp(mps, comment, objsense, sense):
    model = mps(f"{comment}\n" + changed("OBJSENSE\n    MAX\n", objsense))
    assert_same(model, mps(PLAIN).replace(sense=sense))


@pytest.mark.parametrize(
    ("word", "message"), [("Minimize", "contradicts OBJSENSE"), ("Most", "Minimize or Maximize")]
)
def test_a_comment_with_another_sense_is_refused(mps, word, message):
    with pytest.raises(ReadError, match=f"line 1.*{message}"):
        mps(f"*SENSE:{word}\n{PLAIN}")
