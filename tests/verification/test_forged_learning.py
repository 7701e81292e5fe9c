"""Records of learned rows that claim more than is true."""

import copy

import numpy as np
import pytest
from forged_records import lp, records
from linked_models import compare_points, lot_sizing, modes, network, ordering

from qp01conv.errors import CheckError
from qp01conv.options import Options
from qp01conv.presolve.learned_rows import LearnedRows
from qp01conv.verification.learned_rows import with_learned_rows

SWITCHED = lp("a + b", "on: x - 100 a <= 0; far: x - y + 100 b <= 99; r: x + y >= 1", "x <= 5")


def check(model, bounds=(), big_ms=None, **rows):
    record = {"bounds": list(bounds), "big_ms": big_ms or {}, "rows": rows}
    return with_learned_rows(model, records(learned_rows=record))


def by_cases(terms, upper, *cases):
    return {"terms": terms, "upper": upper, "proof": "cases", "cases": list(cases)}


def smaller(row, binary, coefficient, side):
    return {row: {"binary": binary, "coefficient": coefficient, "side": side}}


def test_true_claims_pass():
    check(SWITCHED, big_ms=smaller("on", "a", -5.01, 0) | smaller("far", "b", 6.01, 5.01))


@pytest.mark.parametrize(
    "change",
    [
        smaller("on", "a", -4.99, 0),  # cuts off x = 5
        smaller("on", "a", -5, 0),  # cuts off a point within the tolerance
        smaller("on", "a", -6, 1e-4),  # lets x leak
        smaller("on", "a", -200, 0),
        smaller("on", "b", -6, 0),
        smaller("on", "x", 0.5, 0),
        smaller("far", "b", 7, 5.9),
        smaller("far", "b", 7, 6.1),
        smaller("none", "a", -6, 0),
    ],
)
def test_a_wrong_big_m_is_refused(change):
    with pytest.raises(CheckError):
        check(SWITCHED, big_ms=change)


@pytest.mark.parametrize(
    "row",
    [
        by_cases({"a": 1, "b": 1}, 1),
        by_cases({"a": 1, "b": 1}, 1, {"fixed": {"a": 0}}),  # the other case is missing
        by_cases({"a": 1}, 0, {"fixed": {}, "weights": {"on": -1}, "own": 1}),  # no such side
        by_cases({"a": 1}, 0, {"fixed": {}, "weights": {"on": 1e300}, "own": 1e300}),
        by_cases({"a": 1}, 0, {"fixed": {}, "weights": {"on": 1}, "own": -1}),
        by_cases({"a": 0.5}, 0),  # whole numbers would leave no room
        by_cases({"x": 1}, 4, {"fixed": {"x": 0}}, {"fixed": {"x": 1}}),  # x is no binary
        by_cases({"b": 1}, 0, {"fixed": {}, "weights": {"far": 1}}),  # y has no upper bound
        by_cases({"z": 1}, 0),
    ],
)
def test_a_row_without_a_proof_is_refused(row):
    with pytest.raises(CheckError):
        check(SWITCHED, new=row)


def test_a_tiny_slope_along_an_unbounded_variable_is_not_overlooked():
    rows = "p: s - t + 9 a <= 8; q: t - 1.0000000000000002 s + 9 b <= 8"
    case = {"fixed": {}, "weights": {"p": 1, "q": 1}}
    claim = by_cases({"a": 1, "b": 1}, 1, case)
    check(lp("a + b", rows.replace("1.0000000000000002", "1")), new=claim)
    with pytest.raises(CheckError):
        check(lp("a + b", rows), new=claim)


def test_a_wrong_bound_is_refused():
    with pytest.raises(CheckError, match="bounds on a"):
        check(SWITCHED, bounds=[{"variable": "a", "lower": 1, "upper": None, "cases": []}])


@pytest.mark.parametrize(
    ("rows", "parts", "switches"),
    [
        # One binary opens both flows.
        ("p: f = 1; q: g = 1; f - 9 a <= 0; g - 9 a <= 0; h - 9 b <= 0", "pq", "fa ga hb"),
        # One part is counted twice.
        ("p: f + g = 1; f - 9 a <= 0; g - 9 b <= 0", "pp", "fa gb"),
        # The link between the parts gains flow.
        ("p: f - g = 1; q: h + 2 g = 1; f - 9 a <= 0; g - 9 b <= 0; h <= 0", "qq", "fa gb"),
        # A supply meets one part's demand.
        ("p: f - g = 1; q: g + h = 1; f - 9 a <= 0; g - 9 b <= 0; h <= 1", "pq", "fa gb"),
        # The flow is not switched off.
        ("p: f - g = 1; q: g = 1; f - 9 a <= 0; g - 9 b <= 1", "pq", "fa gb"),
    ],
)
def test_a_count_that_a_point_breaks_is_refused(rows, parts, switches):
    claim = {
        "terms": {"a": -1, "b": -1},
        "upper": -2,
        "proof": "partition",
        "parts": [{row: -1} for row in parts],
        "switches": dict(switches.split()),
    }
    with pytest.raises(CheckError, match="does not prove"):
        check(lp("a + b", rows), new=claim)


@pytest.mark.parametrize("model", [network(1), ordering(0), modes(0), lot_sizing(0)])
def test_a_sharpened_row_is_refused_unless_it_is_true(model):
    honest = LearnedRows.find(model, Options()).record()
    forged = copy.deepcopy(honest)
    refused = 0
    for name, row in honest["rows"].items():
        first, *_ = row["terms"]
        heavier = {**row["terms"], first: row["terms"][first] + 1}
        for change in ({"upper": row["upper"] - 0.1}, {"terms": heavier}):
            try:
                check(model, honest["bounds"], new=row | change)
                forged["rows"][f"{name}_{min(change)}"] = row | change
            except CheckError:
                refused += 1
    assert refused >= len(honest["rows"]) > 0
    after = LearnedRows.replay(model, forged).after
    assert compare_points(model, model, after, np.ones(model.num_variables), count=1)


@pytest.mark.parametrize(
    ("row", "least", "cases"),
    [
        ("1e-200 x + 1e-200 y <= 7e-295", 3e-95, [{"fixed": {}, "weights": {"r": 1e-29}}]),
        ("5e-324 x + 5e-324 y + 5e-324 z <= 1e-323", 0.6, []),
    ],
)
def test_an_underflow_makes_no_contradiction(row, least, cases):
    """The row holds at the lower bounds, but not once each product is rounded up to 5e-324."""
    model = lp("- a", f"r: {row}", "; ".join(f"{least} <= {x} <= {2 * least}" for x in "xyz"), "a")
    with pytest.raises(CheckError, match="does not prove its bounds"):
        check(model, [{"variable": "a", "lower": None, "upper": 0, "cases": cases}])
