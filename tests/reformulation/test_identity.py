"""The last check of a convex model, and the centring that comes before it."""

import numpy as np
import pytest

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.reformulation import centring
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.identity import check_identity


@pytest.mark.parametrize("end", [0, 1])
def test_a_square_centred_at_an_end_of_its_range_gets_no_tiny_bound(end, monkeypatch):
    """The square is that of t = 5 x + 1, and its lift passes the range by one rounding."""
    t = 5.0 * end + 1
    inwards = 1 - 2 * end
    relaxed = np.array([end, t + 3e-11 * inwards])
    monkeypatch.setattr(centring, "relaxed_point", lambda *_: relaxed)
    row = {"A": [[-5, 1]], "row_lower": 1, "row_upper": 1}
    convex = Model(np.diag([0, 1]), lower=[0, 1], upper=[1, 6], integer=[True, False], **row)
    built = Built(convex, lambda x: np.append(x, 5 * x + 1 + 1e-15 * (2 * x - 1)))
    built = centring.centred(built, 1, bound=1.0, room=0, entries=0, seconds=1)
    assert (built.model.lower[1], built.model.upper[1]) == (1 - t, 6 - t)
    model = Model(q=[35.0], constant=1)
    built = Built(built.model.replace(constant=built.model.constant - 1), built.lift)
    check_identity(model, StandardForm.of(model), built, 0.0, np.array([end], dtype=float))


def check_row(side, y):
    """The model has x + y = 3, and its convex form has x + y = side."""
    model = Model(q=[1, 0], A=[[1, 1]], row_lower=3, row_upper=3, upper=[1, 5], integer=[1, 0])
    point = np.array([0, y])
    assert not model.violation(point)
    built = Built(model.replace(row_lower=side, row_upper=side), np.array)
    check_identity(model, StandardForm.of(model), built, 0.0, point)


def test_a_point_that_uses_a_rows_tolerance_is_polished():
    check_row(side=3 + 1e-8, y=3 - 3e-6)


def test_a_row_is_held_to_the_usual_tolerance():
    with pytest.raises(CheckError, match="outside"):
        check_row(side=3 - 4.5e-6, y=3)
