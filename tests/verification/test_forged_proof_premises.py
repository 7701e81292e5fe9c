"""No digit that presolve or a huge constant loses lets a proof call a worse point optimal."""

import numpy as np
import pytest
from proof_records import checked, joined

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.proof import model_record, word
from qp01conv.formats.report import fingerprint

INF = np.inf
SLIGHT = 2.0**-46  # a change that passes for rounding
X = Model(q=[1], variable_names=["x"])


def verdict(original, presolved, searched, point, steps=None, bound=0):
    """Check a proof with one enumerated leaf, which calls the point optimal."""
    heading = {"name": "", "fingerprint": fingerprint(original), "presolve": steps or {}}
    heading |= {"presolved": model_record(presolved), "searched": model_record(searched)}
    heading["rows"] = []
    lemma = {"lemma": "enumerated", "word": word(searched.lower, searched.upper), "bound": bound}
    values = dict(zip(original.variable_names, point, strict=True))
    claim = {"status": "optimal", "objective": original.objective(point), "bound": None}
    leaf = {"node": [], "steps": [lemma], "then": "closed"}
    return checked(original, joined([heading, leaf, {"claim": claim | {"point": values}}]))


def spelling(kind, variable, slopes, defining=()):
    none = {"owner": "", "first": "", "second": "", "value": ""}
    values = {
        "owner": " ".join("0" for _ in slopes),
        "first": " ".join(map(str, range(len(slopes)))),
        "second": " ".join("-1" for _ in slopes),
        "value": " ".join(map(repr, slopes.values())),
    }
    entry = {"kind": kind, "variables": [variable], "factors": [*slopes], "values": values}
    entry |= {"bits": [], "defining": [*defining], "implied": [], "rewritten": []}
    return entry | {"rows": none, "lower": "", "upper": ""}


def test_a_huge_constant_does_not_round_the_side_of_the_objectives_row():
    box = {"lower": [0, -INF], "upper": [1, INF], "integer": [1, 0], "variable_names": "xz"}
    model = Model(q=[0, 1], constant=9e19, A=[[-1, 1]], row_lower=5, row_upper=5, **box)
    presolved = X.replace(constant=9e19)
    assert verdict(model, presolved, X, [0, 5]).status == "optimal"
    with pytest.raises(CheckError, match="called optimal"):
        verdict(model, presolved, X, [1, 6])


def test_what_a_huge_constant_loses_widens_no_gap():
    box = {"lower": [0, 0, 4e9], "upper": [1, 1, 4e9], "integer": [1, 1, 0]}
    model = Model(q=[np.pi, np.e, 1], constant=1e26, **box)
    searched = Model(q=[np.pi, np.e])
    assert verdict(model, model, searched, [0, 0, 4e9]).status == "optimal"
    with pytest.raises(CheckError, match="called optimal"):
        verdict(model, model, searched, [1, 1, 4e9])


def test_an_integer_does_not_hold_the_objective():
    box = {"lower": [0, -INF], "upper": [1, INF], "variable_names": "xz"}
    model = Model(q=[0, 1], A=[[-1.001, 1]], row_lower=1e7, **box)
    assert model.violation([0, 1e7 - 9]) is None
    searched = X.replace(q=[1.001])
    steps = {"objective_row": {"variable": "z", "row": "c1", "side": 1e7}}
    with pytest.raises(CheckError, match="does not just hold the objective"):
        verdict(model, searched.replace(constant=1e7), searched, [0, 1e7], steps)


def test_pinned_terms_that_cancel_a_side_fix_no_binary():
    rows = {"A": [[0, 1, 0], [0, 0, 1], [1, 1e6, 1]]}
    rows |= {"row_lower": [9e13, -3, -INF], "row_upper": [9e13, -3, 9e19]}
    model = Model(q=[-1, 0, 0], **rows, lower=[0, 0, -5], upper=[1, 1e14, 5], variable_names="xkj")
    with pytest.raises(CheckError, match="only a part of the box"):
        verdict(model, model, X.replace(q=[-1], upper=0), [0, 9e13, -3])


def test_rounding_is_charged_as_far_as_the_rows_send_an_integer():
    far = 2.0**38
    rows = {"A": [[0, 1, 0], [0, -1, 1]], "row_lower": [far, 0], "row_upper": [far, 0]}
    box = {"lower": [0, 0, -INF], "upper": [1, INF, INF], "integer": [1, 1, 0]}
    model = Model(q=[1, -256, 256], **rows, **box, variable_names="xky")
    rows = {"A": [[0, 1]], "row_lower": far, "row_upper": far}
    presolved = Model(q=[1, 256 * SLIGHT], **rows, upper=[1, INF], variable_names="xk")
    steps = {"spellings": [spelling("equations", "y", {"k": 1 + SLIGHT}, ["c2"])]}
    with pytest.raises(CheckError, match="not exact enough"):
        verdict(model, presolved, X, [1, far, far], steps)


@pytest.mark.parametrize(
    ("step", "cost", "a", "slope"),
    [
        ("spellings", -1 - SLIGHT, 1, 1),
        ("objective_row", -1 - SLIGHT, 1 + SLIGHT, 1 + 2 * SLIGHT),
    ],
)
def test_rounding_may_not_hide_that_a_removed_variable_gains(step, cost, a, slope):
    """In both models, the cost falls without end as w and y rise together."""
    rows = {"A": [[-1, -slope, a, 0], [0, 1, 0, -1]], "row_lower": 0, "row_upper": [0, INF]}
    box = {"lower": [0, 0, -INF, 0], "upper": [1, INF, INF, 1], "integer": [1, 0, 0, 1]}
    model = Model(q=[0, cost, 1, 0], **rows, **box, variable_names="xwyb")
    presolved = Model(q=[1, 0], variable_names="xb")
    steps = {"spellings": [spelling("products", "w", {"b": 1})]}
    if step == "spellings":
        steps[step].insert(0, spelling("equations", "y", {"x": 1, "w": 1 + SLIGHT}, ["c1"]))
    else:
        steps[step] = {"variable": "y", "row": "c1", "side": 0}
    with pytest.raises(CheckError, match=r"no known range|admit a better value"):
        verdict(model, presolved, presolved, [0, 0, 0, 0], steps)


def test_the_gap_at_zero_does_not_cover_a_point_that_mending_moves_off_zero():
    """With a = 1 the value is 2^-24, which a breach of the row hides. The optimum is 0."""
    slight = 2.0**-24
    costs = [slight, *(np.pi * 1e-8 * np.sqrt([2, 3, 5])), -1024, 1024]
    box = {"lower": 0, "upper": 1, "integer": [1, 1, 1, 1, 1, 0], "variable_names": "abcdey"}
    rows = {"A": [[0, 0, 0, 0, -1, 1], [0, 0, 0, 0, 1, 1]], "row_lower": 0, "row_upper": [0, 3]}
    model = Model(q=costs, **rows, **box)
    searched = Model(q=[*costs[:4], 0], variable_names="abcde")
    steps = {"spellings": [spelling("equations", "y", {"e": 1.0}, ["c1"]) | {"implied": ["c2"]}]}
    assert verdict(model, searched, searched, [0, 0, 0, 0, 1, 1], steps).status == "optimal"
    with pytest.raises(CheckError, match="called optimal"):
        verdict(model, searched, searched, [1, 0, 0, 0, 1, 1 - slight / 1024], steps)
