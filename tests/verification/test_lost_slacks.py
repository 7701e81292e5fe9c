"""A row that loses its continuous variables must not gain the wider tolerance of integers."""

import itertools

import numpy as np
import pytest
from forged_records import lp, spelling

import qp01conv
from qp01conv import Model
from qp01conv.conversion.verifying import report_of
from qp01conv.errors import CheckError
from qp01conv.options import Options
from qp01conv.presolve.chain import presolve
from qp01conv.verification import verify
from qp01conv.verification.limits import gains_points

COSTS = "- 10 a - b - 2 c + [ 4 b * c ] / 2"
REAL = [1e7 * np.pi, 5e6 * np.e, 1e7]
# The weights, and a side that a = 1 just misses.
KNAPSACKS = {
    "one term": ([1e9, 0, 0], 999999500),
    "whole": ([1e9, 3e8, 2e8], 999999500),
    "decimals": ([1000000.123, 3e5, 2e5], 999999.9),
    "real": (REAL, REAL[0] - 10),
}


def with_slack(weights, side):
    terms = " + ".join(f"{weight!r} {name}" for weight, name in zip(weights, "abc", strict=True))
    return lp(COSTS, f"r: y + {terms} = {side!r}")


def users_points(presolved):
    """What the points of an all-binary presolved model stand for."""
    model = presolved.model
    corners = map(np.array, itertools.product((0.0, 1.0), repeat=model.num_variables))
    return [presolved.back(x) for x in corners if not model.violation(x)]


@pytest.mark.parametrize("for_file", [False, True])
@pytest.mark.parametrize("name", KNAPSACKS)
def test_a_removed_slack_stays_above_its_bound(name, for_file):
    model = with_slack(*KNAPSACKS[name])
    presolved = presolve(model, Options(reduce=True), for_file=for_file)
    if for_file and name == "real":
        assert "y" in presolved.model.variable_names
    else:
        points = users_points(presolved)
        assert not any(map(model.violation, points))
        assert min(map(model.objective, points)) == -2


def test_a_file_without_its_slack_is_verified():
    model = with_slack(*KNAPSACKS["one term"])
    result = qp01conv.reformulate(model, reduce=True, method="linear")
    assert verify(model, result.model, report_of(result)).bound == pytest.approx(-2.5, abs=0.51)


@pytest.mark.parametrize(("side", "best"), [(REAL[0] - 10, -2), (REAL[0], -10)])
def test_a_side_that_moves_in_keeps_the_optimum(side, best):
    solution = qp01conv.solve(with_slack(REAL, side), threads=1)
    assert (solution.status, solution.objective) == ("optimal", best)


def without_slack(weight, side):
    converted = lp(COSTS, f"r: {weight!r} a <= {side!r}")
    values = [(0, 0, -1, -1e9), (0, -1, -1, 999999500.0)]
    more = {"defining": ["r"], "rewritten": ["r"], "lower": "-inf", "upper": repr(side)}
    return converted, spelling("equations", "y", "a", values, [(0, 0, -1, weight)], **more)


@pytest.mark.parametrize("unit", [2.0**29, 1e9])
def test_a_row_that_takes_a_slack_of_minus_500_is_refused(unit):
    original = with_slack(*KNAPSACKS["one term"])
    with pytest.raises(CheckError, match="only integers left"):
        verify(original, *without_slack(1e9 / unit, 999999500 / unit))


def test_a_side_that_moves_in_too_far_is_refused():
    original = with_slack(*KNAPSACKS["one term"])
    with pytest.raises(CheckError, match="rewrites row r"):
        verify(original, *without_slack(1e9 / 2**29, 999998000 / 2**29))


@pytest.mark.parametrize(("past", "gains"), [(1e-7, True), (-1e-7, False)])
def test_the_values_of_a_long_row_are_searched(past, gains):
    weights = np.random.default_rng(0).uniform(1, 2, 20)
    side = weights[:3].sum() - past
    model = Model(q=np.zeros(20), A=[weights], row_upper=side)
    assert gains_points(model, np.array([[np.inf], [side]]))[0] == gains
