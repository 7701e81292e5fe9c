"""The last check of a convex model, and the centring that comes before it."""

import numpy as np
import pytest
import scipy.sparse as sp

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.reformulation import centring
from qp01conv.reformulation.build import Built, build
from qp01conv.reformulation.identity import check_identity
from qp01conv.reformulation.squares import sparse_squares


def square_with_a_rounded_bound(constant):
    """The convex model of (constant - 5 x0 - 5 x1)^2.

    The row lets both be 0. But once it is divided by 3, it seems to need a speck of one.
    """
    model = Model(q=np.zeros(4), A=[[3, 3, 1, 1]], row_lower=2)
    terms = sparse_squares(model, np.ones(1), sp.csr_array([[constant, -5, -5, 0, 0]]))
    return build(model, model, sp.csr_array((4, 4)), terms, "factored")


def test_a_square_that_ends_near_zero_gets_no_tiny_bound():
    built = square_with_a_rounded_bound(3e-11)
    assert not built.model.violation(built.lift(np.array([0.0, 0, 1, 1])))


@pytest.mark.parametrize("distance", [0, 3e-11])
def test_a_square_centred_at_an_end_gets_no_tiny_bound(distance, monkeypatch):
    built = square_with_a_rounded_bound(1.0)
    end = built.model.upper[4]
    assert 1 - 1e-14 < end < 1
    monkeypatch.setattr(centring, "relaxed_point", lambda *_: np.r_[0, 0, 1, 1, end - distance])
    built = centring.centred(built, 4, bound=1.0, room=0, entries=0, seconds=1)
    assert [built.model.lower[4], built.model.upper[4]] == pytest.approx([-10, 1e-6])
    assert not built.model.violation(built.lift(np.array([0.0, 0, 1, 1])))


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
