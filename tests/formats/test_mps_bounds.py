"""Bounds that solvers read in different ways, and semi-continuous variables at their edges."""

from math import inf

import pytest
from format_models import read_string
from solver_readers import READERS

import qp01conv
from qp01conv import ModelWarning, ReadError
from qp01conv.formats import fields

pytestmark = pytest.mark.filterwarnings("error::qp01conv.ModelWarning")


def text(bounds, is_marked=False):
    column = "    x         obj       -1\n    x         c         1\n"
    if is_marked:
        marker = "    M         'MARKER'                 '{}'\n"
        column = marker.format("INTORG") + column + marker.format("INTEND")
    lines = "".join(f" {line[:2]} BND       x        {line[2:]}\n" for line in bounds.split(", "))
    rows = "NAME t\nROWS\n N  obj\n L  c\n"
    return f"{rows}COLUMNS\n{column}RHS\n    RHS       c         50\nBOUNDS\n{lines}ENDATA\n"


def domain(model):
    ends = model.conditions[0] if model.conditions else None
    return (ends.lower, ends.upper) if ends else (model.lower[0], model.upper[0])


@pytest.mark.parametrize("chunk", [1, 1000])
@pytest.mark.parametrize(
    ("bounds", "is_marked", "ours", "dissenter", "warning"),
    [
        ("UP 5, UP 4", False, (0, 4), "gurobi", "line 12.*earlier line sets the same"),
        ("LO 2, FX 3", False, (3, 3), "highs", "earlier line sets the same"),
        ("FR, UP 5", False, (-inf, 5), "gurobi", "earlier line sets the same"),
        ("LO 2, UP 5, SC 7", False, (2, 7), "gurobi", "earlier line sets the same"),
        ("UP 1, LO 0", True, (0, 1), "scip", "SCIP drops"),
        ("BV, LO 0", False, (0, 1), "scip", "SCIP drops"),
        ("SC 5", False, (0, 5), "cplex", "1 in CPLEX"),
        ("LO 2, SC", False, (2, inf), "cplex", "SC has no value"),
        ("LO 2, SC", True, (2, inf), "cplex", "SC has no value"),
        ("LO 2, UP 5, SC", False, (2, 5), "xpress", "SC has no value"),
        ("LO -5, SC -2", False, (-5, -2), None, "may also be 0"),
    ],
)
def test_a_warning_where_a_solver_differs(
    tmp_path, monkeypatch, chunk, bounds, is_marked, ours, dissenter, warning
):
    monkeypatch.setattr(fields, "_CHUNK_CHARACTERS", chunk)
    with pytest.warns(ModelWarning, match=warning):
        assert domain(read_string(tmp_path, text(bounds, is_marked), "a.mps")) == ours
    if dissenter:
        assert READERS[dissenter](str(tmp_path / "a.mps")).variables["x"][:2] != ours


@pytest.mark.parametrize(
    ("bounds", "ours"),
    [
        ("LO 0, UP 1", (0, 1)),
        ("UP 5, LO 2", (2, 5)),
        ("MI, UP 3", (-inf, 3)),
        ("LO 2, LO 2", (2, inf)),
        ("LO 2, SC 1e30", (2, inf)),
        ("LO 5, SC 3", (0, 0)),
        ("LO 5, SC 0", (0, 0)),
    ],
)
@pytest.mark.parametrize("is_marked", [False, True])
def test_no_warning_where_they_agree(tmp_path, bounds, is_marked, ours):
    assert domain(read_string(tmp_path, text(bounds, is_marked), "a.mps")) == ours


def test_a_missing_value_is_called_that(tmp_path):
    with pytest.raises(ReadError, match=r"line 11.*lacks its value"):
        read_string(tmp_path, text("UP"), "a.mps")


@pytest.mark.parametrize(
    ("bounds", "section", "best"),
    [
        ("5 <= s <= 3", "", 0),
        ("5 <= s <= 0", "", 0),
        ("-2 <= s <= -5", "", 0),
        ("0.3 <= s <= 0.7", "Generals\n s\n", 0),
        ("0.30000000000000004 <= s <= 0.3", "", 0.3),
    ],
)
def test_a_semi_continuous_range_that_is_empty_or_nearly(tmp_path, bounds, section, best):
    lp = f"Max\n s\nst\nBounds\n {bounds}\n{section}Semi-Continuous\n s\nEnd\n"
    found = qp01conv.solve(read_string(tmp_path, lp, "a.lp"))
    assert (found.status, found.objective) == ("optimal", pytest.approx(best))
