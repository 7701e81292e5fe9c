"""No step of presolve may take from a row on integers a point that its tolerance accepts."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from forged_records import lp, records, rewritten, spelling

import qp01conv
from qp01conv import Model, tolerances
from qp01conv.conversion.verifying import report_of
from qp01conv.core.conditions import Indicator
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report, read_report
from qp01conv.options import Options
from qp01conv.presolve.chain import presolve
from qp01conv.verification import verify
from qp01conv.verification.limits import loses_points

BOX = "1000 <= y <= 1001; 1000 <= z <= 1001"
INTEGERS = "Generals; y z"


def optimum(model):
    """By enumeration. Every variable is a bounded integer."""
    ends = zip(*tolerances.variable_bounds(model), strict=True)
    points = itertools.product(*(range(int(low), int(high) + 1) for low, high in ends))
    values = (model.objective(x) for x in map(np.array, points) if not model.violation(x))
    return min(values, default=None)


def product_row(side):
    return lp("a + 0 y + 0 z", f"r: - 100 a + [ 0.3333 y * z ] <= {side}", BOX, "a", INTEGERS)


def product_row_in_bits(side):
    """With the constant moved into the side, and nothing more."""
    row = f"r: - 100 a + 333.3 s + 333.3 t + 0.3333 w <= {side - 0.3333 * 1e6!r}"
    product = "p: w - s <= 0; q: w - t <= 0; u: w - s - t >= -1"
    ties = "ty: y - s = 1000; tz: z - t = 1000"
    return lp("a + 0 y + 0 z", f"{row}; {product}; {ties}", BOX, "a s t", INTEGERS)


def covering_indicator():
    rows = "i: b = 1 -> 0.3333 y + 0.3333 z >= 333.3002"
    return lp("- b + 0 y + 0 z", rows, "y <= 1000; z <= 0", "b", INTEGERS)


def defined_integer(coefficient, side):
    rows = f"e: y - b = 1000; r: {coefficient} y - 0.5 a <= {side}"
    return lp("a + 0 b + 0 y", rows, "y <= 2000", "a b", "Generals; y")


HONEST = {
    "bits": lambda: product_row(333299.9),
    "last step": lambda: lp(
        "a + 0 y",
        "r: - 100 a + [ - y ^2 ] <= -1000002000001.0005",
        "1000000 <= y <= 1000001",
        "a",
        "Generals; y",
    ),
    "indicator": covering_indicator,
    "spelling": lambda: defined_integer(0.3333, 333.2998),
}


@pytest.mark.parametrize("name", HONEST)
def test_a_point_that_needs_the_tolerance_is_kept_and_verified(name):
    model = HONEST[name]()
    best = -1 if name == "indicator" else 0
    assert optimum(model) == best
    assert optimum(presolve(model, Options(reduce=True)).model) == best
    assert qp01conv.solve(model, threads=1).objective == best
    result = qp01conv.reformulate(model, reduce=True)
    assert verify(model, result.model, report_of(result)).bound <= best


def test_bits_that_lose_a_point_are_refused():
    with pytest.raises(CheckError, match="row r has the limits"):
        verify(product_row(333299.9), product_row_in_bits(333299.9))


@pytest.mark.parametrize(("side", "loses"), [(333299.9, True), (333400.1, False)])
def test_an_older_report_passes_and_says_if_it_lacks_the_tolerance(side, loses):
    verdict = verify(product_row(side), product_row_in_bits(side), records(schema=1))
    assert verdict.rows_as_typed == loses


def test_a_spelling_that_loses_a_point_is_refused():
    side = 333.2998 - 0.3333 * 1000
    converted = lp("a + 0 b", f"r: 0.3333 b - 0.5 a <= {side!r}", "", "a b")
    values = [(0, 0, -1, 1.0), (0, -1, -1, 1000.0)]
    rows = [(0, 0, -1, 0.3333), (0, 1, -1, -0.5)]
    more = {"defining": ["e"], "rewritten": ["r"], "lower": "-inf", "upper": repr(side)}
    report = spelling("equations", "y", "ba", values, rows, **more)
    assert optimum(converted) == 1
    with pytest.raises(CheckError, match="rewrites row r"):
        verify(defined_integer(0.3333, 333.2998), converted, replace(report, bound=1.0))


def test_a_big_m_row_that_loses_a_point_is_refused():
    original = covering_indicator()
    row = "m: 333.3002 b - 0.3333 y - 0.3333 z <= 0"
    converted = lp("- b + 0 y + 0 z", row, "y <= 1000; z <= 0", "b", INTEGERS)
    assert optimum(converted) == 0
    with pytest.raises(CheckError, match="less tolerance than the indicator"):
        verify(original, converted, rewritten(str(original.conditions[0]), "m"))


def test_a_fixed_factor_does_not_end_a_rows_tolerance():
    original = lp("- b + 0 f", "r: [ 0.3333 b * f ] <= 0.9998999", "f = 3", "b")
    rows = "r: 0.3333 p <= 0.9998999; s: p - 3 b >= 0; t: f - p + 3 b >= 3"
    rows += "; u: - p + 3 b >= 0; v: - f + p - 3 b >= -3"
    rows += "; off: b = 0 -> p = 0; on: b = 1 -> p - f = 0"
    converted = lp("- b + 0 f", rows, "f = 3; p <= 3", "b")
    entry = {"variable": "p", "binary": "b", "factor": "f", "rows": ["r"]}
    assert optimum(original) == -1
    with pytest.raises(CheckError, match="fixed factor"):
        verify(original, converted, replace(records(unbounded_products=[entry]), bound=0.0))


@pytest.mark.parametrize(("owed", "loses"), [(3.6662, False), (3.6664, True)])
@pytest.mark.parametrize("count", [12, 40])  # the points are tried, or else a grid is found
def test_a_side_may_fall_short_where_the_row_has_no_value(count, owed, loses):
    model = Model(q=np.ones(count), A=np.full((1, count), 0.3333), row_upper=3.5)
    limits = np.array([[-np.inf], [owed]])
    assert loses_points(model, limits, tolerances.FEASIBILITY).tolist() == [loses]


def edge_model(seed):
    """A row on integers away from 0, whose side one point passes by a part of the tolerance."""
    random = np.random.default_rng(seed)
    lower = np.r_[random.choice([0, 30, 1000, -1000], 2), 0, 0]
    upper = lower + np.r_[random.integers(1, 4, 2), 1, 1]
    point = np.r_[random.integers(lower[:3], upper[:3] + 1), 1]
    a = np.r_[random.normal(size=3).round(4), 0]
    P = np.zeros((4, 4))
    P[0, 1] = random.normal() * (seed % 3 == 0)
    value = point @ P @ point + a @ point
    sign = random.choice([-1, 1])
    sides = np.sort([value - sign * random.uniform(0, 1e-6) * abs(value), -sign * np.inf])
    # Only that point is optimal, if it is accepted.
    model = Model(np.eye(4), -2 * point, lower=lower, upper=upper)
    if seed % 3 == 1:
        names = model.variable_names
        return model.replace(conditions=[Indicator("i", (names[3], *names[:3]), 1, a[:3], *sides)])
    tie = np.array([1, 0, -1, 0]) * (seed % 3 == 2)
    sides = np.c_[sides, [tie @ point] * 2]
    rows = {"A": [a, tie], "row_lower": sides[0], "row_upper": sides[1]}
    return model.replace(**rows, quadratic_rows={0: P}, row_names=None)


@pytest.mark.parametrize("seed", range(12))
def test_conversions_at_the_edge_of_the_tolerance_keep_their_optimum(seed):
    model = edge_model(seed)
    best = optimum(model)
    result = qp01conv.reformulate(model, method="linear", reduce=True)
    assert verify(model, result.model, report_of(result)).bound <= best
    presolved = presolve(model, Options(reduce=True)).model
    if presolved.integer.all():
        assert optimum(presolved) <= best + 1e-6


def test_an_editable_quadratic_row_keeps_its_integers():
    costs = "a + [ - 2 y ^2 ] / 2"
    model = lp(costs, "r: 0.3333 y + [ a * b ] <= 333.5", "1000 <= y <= 1003", "a b", "Generals; y")
    result = qp01conv.reformulate(model, editable=["r"])
    report = Report(content={"editable": {"r": [None, 333.5]}})
    assert not verify(model, result.model, report).rows_as_typed


def test_a_written_report_is_held_to_the_tolerance(run):
    model = product_row(333299.9)
    qp01conv.write(model, "m.lp")
    run("convert", "m.lp", "-o", "c.lp", "--report", "r.json")
    assert not read_report("r.json", model).predates_row_tolerance
    assert "no tolerance" not in run("verify", "m.lp", "c.lp", "--report", "r.json").stdout
