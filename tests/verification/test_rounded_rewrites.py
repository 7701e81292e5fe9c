"""Rewrites whose large numbers leave no digits for the small ones."""

from fractions import Fraction

import numpy as np
import pytest
from forged_records import lp, rewritten

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.convex_repair import ConvexRepair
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
