"""Rewrites whose large numbers leave no digits for the small ones."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, rewritten

import qp01conv
from qp01conv import Model
from qp01conv.conversion.verifying import report_of
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.options import Options
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.convex_repair import ConvexRepair
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.verification import verify
from qp01conv.verification.declared import with_repair
from qp01conv.verification.polynomials import Polynomials


@pytest.mark.parametrize("start", [1000000000.000002, 2000000000.0000015, 5.0000010005])
def test_a_semi_continuous_integer_gains_no_value(start):
    below = int(start)
    bounds = f"{start!r} <= x <= {below + 3}"
    model = lp("x", "r: x >= 1", bounds, "", "Generals; x; Semi-Continuous; x")
    assert model.violation(np.array([below]))
    step = ConditionRows.find(model)
    assert step.after.violation(np.array([below, 1]))
    assert not step.after.violation(np.array([below + 1, 1]))

    (entry,) = step.record()
    report = rewritten(entry["condition"], *entry["rows"], binary=entry["binary"])
    verify(model, step.after, report)
    A = step.after.A.toarray()
    A[1, 1] = -start
    assert not step.after.replace(A=A).violation(np.array([below, 1]))
    with pytest.raises(CheckError, match="do not say what the semi-continuous"):
        verify(model, step.after.replace(A=A), report)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_repaired_row_keeps_the_point_at_the_near_bounds(sign):
    P = sign * np.array([[1, 1.0001], [1.0001, 1]])
    near = 1.1
    value = sum(Fraction(entry) * Fraction(near) ** 2 for entry in P.ravel())
    side = {"row_upper" if sign > 0 else "row_lower": float(value) * (1 + 1e-15)}
    box = {"lower": near, "upper": 3e13, "integer": False}
    model = Model(q=[1, 1], A=[[0, 0]], quadratic_rows={0: P}, **side, **box)
    step = ConvexRepair.find(model)
    report = Report(content={"convex_repair": step.record()})
    followed, *_ = with_repair(model, Polynomials.objective(model), report)
    for repaired in (step.after, followed):
        terms = [Fraction(a) * Fraction(near) ** 2 for a in repaired.quadratic_rows[0].data]
        terms += [Fraction(a) * Fraction(near) for a in repaired.A.data]
        assert repaired.row_lower[0] <= sum(terms) <= repaired.row_upper[0]


def product_row(lower, square, product, slopes, side):
    P = np.zeros((4, 4))
    P[0, :2] = square, product
    lower = np.r_[lower, 0, 0]
    rows = {"A": [slopes], "row_upper": side, "quadratic_rows": {0: P}}
    return Model(q=[1, -1, 1, -1], lower=lower, upper=lower + np.array([3, 5, 1, 1]), **rows)


CANCELLING = {
    "cents": ([10, 10000], -0.8, 1.62, [-16184, 0.76, 1.15, 0.71], 7759.46),
    "constant": ([1e4, 1e4], -239.2, -53.4, [5318000, 58.5, 813.4, 1601.4], 23919514643.8),
    "side": ([1e4, 0], -1.94, -1.12, [0.09, 0.96, -0.81, 0.26], -193999099.74),
    "decimals": ([3, 3], -0.453, -0.568, [4.422, -2.02, -0.232, -0.865], -20.469),
}


@pytest.mark.parametrize("name", CANCELLING)
def test_bits_are_verified_where_a_slope_cancels(name):
    model = product_row(*CANCELLING[name])
    slopes = IntegerBits.find(model, Options()).after.A[[0]].data
    assert abs(slopes).min() > 0.1
    result = qp01conv.reformulate(model, method="linear")
    verify(model, result.model, report_of(result))
