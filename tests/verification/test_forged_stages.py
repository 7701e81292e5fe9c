"""No change to a QAP's file in stages, to its report or to the guess at its matrices passes, unless
the file is still right."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from staged_qaps import case
from verification_helpers import edited, with_rows, without_row

from qp01conv import Model, reformulate
from qp01conv.analysis.assignment import assignment_of
from qp01conv.conversion.verifying import check_converted
from qp01conv.errors import CheckError
from qp01conv.formats.qaplib import qap_model
from qp01conv.formats.report import Report
from qp01conv.model import widened
from qp01conv.tolerances import Precision
from qp01conv.verification.qap.check import verify_qap

pytestmark = pytest.mark.usefixtures("qaps_in_stages")

MODEL = case(3, 5, ("asymmetric", "asymmetric"), items=4).model
DUMMY = MODEL.num_variables
FIRST_ROW = MODEL.num_rows


def converted(method, model=MODEL):
    return reformulate(model, method=method, time_limit=0)


def check(forged, model=MODEL, bound=None, guess=None):
    found = assignment_of(MODEL)
    guess = guess or found.qap
    return verify_qap(model, forged, Report(bound=bound), found.columns, guess, Precision.of(model))


def last_square(model):
    return (model.Q.diagonal().nonzero()[0][-1],) * 2


def with_product(model):
    i, _ = last_square(model)
    return edited(model, "Q", (i, i - 1), lambda _: 1e-9)


def with_entry_on_own_row(model):
    return edited(model, "A", (0, -1), lambda _: 1e-3)


def without_side(model):
    return edited(model, "row_upper", -1, lambda _: np.inf)


FORGERIES = {
    "kronecker": [
        (lambda m: m.replace(constant=m.constant - 0.01), "differ in their constants"),
        (lambda m: edited(m, "q", 3, lambda x: x + 0.01), "objectives differ"),
        (lambda m: edited(m, "q", DUMMY, lambda x: x + 0.01), "objectives differ"),
        (lambda m: edited(m, "q", -1, lambda _: 1e-3), "has a cost on"),
        (lambda m: edited(m, "Q", last_square(m), lambda x: 1.001 * x), "objectives differ"),
        (lambda m: edited(m, "Q", last_square(m), lambda x: -x), "not convex"),
        (lambda m: edited(m, "Q", (0, 0), lambda _: 1e-9), "no square of a defined"),
        (with_product, "no square of a defined"),
        (lambda m: edited(m, "upper", -1, lambda x: x / 9), "may cut off"),
        (lambda m: edited(m, "lower", DUMMY + 5, lambda x: 0.9 * x), "may cut off"),
        (lambda m: edited(m, "upper", DUMMY, lambda _: 0), "not the binaries of dummy"),
        (lambda m: edited(m, "integer", DUMMY, lambda _: False), "not the binaries of dummy"),
        (lambda m: edited(m, "integer", 0, lambda _: False), "is integer in the original"),
        (lambda m: without_row(m, FIRST_ROW + 1), "lacks a row of its dummy"),
        (lambda m: without_row(m, m.num_rows - 1), "no square of a defined"),
        (lambda m: without_row(m, 0), "row c1"),
        (lambda m: with_rows(m, np.eye(m.num_variables)[-1:], 0), "does not define one"),
        (lambda m: with_rows(m, np.eye(m.num_variables)[[DUMMY]], 1, 1), "not that of a dummy"),
        (lambda m: with_rows(m, np.eye(m.num_variables)[:1], 1), "not in the original"),
        (with_entry_on_own_row, "row c1"),
        (without_side, "neither an equation nor a hinge"),
        (lambda m: m.replace(sense="max"), "maximises"),
    ],
    "linear": [
        (lambda m: edited(m, "q", -1, lambda x: 0.999 * x), "objectives differ"),
        (lambda m: edited(m, "q", -1, lambda x: -x), "has a cost on"),
        (lambda m: edited(m, "lower", -1, lambda _: -1), "limits the hinge"),
        (lambda m: edited(m, "upper", -1, lambda _: 1), "limits the hinge"),
        (lambda m: edited(m, "row_upper", -1, lambda _: 1e9), "neither an equation nor a hinge"),
        (lambda m: edited(m, "Q", (-1, -1), lambda _: 1e-9), "no square of a defined"),
    ],
}


@pytest.mark.parametrize("method", FORGERIES)
def test_each_forgery_is_named(method):
    result = converted(method)
    assert check(result.model, bound=result.bound).residual < 1e-8
    for forge, complaint in FORGERIES[method]:
        with pytest.raises(CheckError, match=complaint):
            check(forge(result.model))
    with pytest.raises(CheckError, match="proves only"):
        check(result.model, bound=result.bound + 0.01)
    with pytest.raises(CheckError, match="proves only"):
        check(result.model, bound=np.inf)


@pytest.mark.parametrize("method", FORGERIES)
def test_every_number_of_the_added_rows_counts(method):
    model = converted(method).model
    entries = model.A[FIRST_ROW:].tocoo()
    for k in np.random.default_rng(0).choice(entries.nnz, 20, replace=False):
        row = FIRST_ROW + entries.row[k]
        with pytest.raises(CheckError):
            check(edited(model, "A", (row, entries.col[k]), lambda x: x + 1e-3))
        moved = edited(model, "row_lower", row, lambda x: x + 1e-3)
        with pytest.raises(CheckError):
            check(edited(moved, "row_upper", row, lambda x: x + 1e-3))


def test_a_hinge_must_be_off_without_its_binary_and_never_negative_with_it():
    """Both forgeries keep the algebra right, and break only a range."""
    model = converted("linear").model
    binary = model.A[[-1]].indices[0]
    slope = model.A[-1, binary]
    smaller_m = edited(model, "A", (-1, binary), lambda x: x - slope / 2)
    smaller_m = edited(smaller_m, "row_lower", -1, lambda x: x - slope / 2)
    dearer_binary = edited(model, "A", (-1, binary), lambda x: x + 1)
    dearer_binary = edited(dearer_binary, "q", binary, lambda x: x + model.q[-1])
    for forged in (smaller_m, dearer_binary):
        with pytest.raises(CheckError, match="objectives differ"):
            check(forged)


def test_a_report_may_claim_no_step_of_presolve():
    with pytest.raises(CheckError, match="records the step removed"):
        check_converted(MODEL, converted("linear").model, Report(content={"removed": ["x1"]}))


def test_a_fixed_integer_hides_no_constant_in_its_tolerance():
    original = MODEL.replace(
        Q=widened(MODEL.Q, DUMMY + 1, DUMMY + 1),
        q=np.r_[MODEL.q, 0],
        A=widened(MODEL.A, FIRST_ROW, DUMMY + 1),
        lower=np.r_[MODEL.lower, 1],
        upper=1,
        integer=True,
        variable_names=None,
    )
    model = converted("linear", original).model
    assert check_converted(original, model, None).residual < 1e-6
    nearly = 1 - 2.0**-21
    for field, value in {"lower": nearly, "upper": nearly, "q": 2.0**21}.items():
        model = edited(model, field, DUMMY, lambda _, value=value: value)
    with pytest.raises(CheckError, match="differ in their constants"):
        check_converted(original, model.replace(constant=model.constant - 2**21 * nearly), None)


def test_the_guess_at_the_matrices_is_not_trusted():
    model = converted("kronecker").model
    columns = assignment_of(MODEL).columns
    other = edited(MODEL, "Q", (columns[0, 1], columns[2, 3]), lambda x: x + 1)
    with pytest.raises(CheckError, match="differ in their products"):
        check(model, other)
    loose = edited(MODEL, "row_upper", -1, lambda _: 2)
    with pytest.raises(CheckError, match="a location of its own"):
        check(edited(model, "row_upper", FIRST_ROW - 1, lambda _: 2), loose)
    guess = assignment_of(MODEL).qap
    with pytest.raises(CheckError, match="not without the editable rows"):
        check_converted(MODEL, model, Report(content={"editable": {"c1": [1, 1]}}))
    with pytest.raises(CheckError, match="differ in their products"):
        check(model, guess=replace(guess, flow=guess.flow.T))


def test_the_error_covers_the_digits_that_an_objective_in_a_row_loses():
    """The row says 3 z = 3 x'Qx + big, for item 0 anywhere, and no double holds a third of big."""
    plain = qap_model([[0, 1, 2], [3, 0, 1], [2, 2, 0]], [[0, 4, 1], [2, 0, 5], [1, 3, 0]])
    big = 1e12 + 1
    costs = big * (np.arange(9) < 3)
    original = Model(
        q=np.r_[np.zeros(9), 1],
        A=np.block([[plain.A.toarray(), np.zeros((6, 1))], [-costs, 3]]),
        quadratic_rows={6: np.pad(-3 * plain.Q.toarray(), (0, 1))},
        row_lower=np.r_[np.ones(6), 0],
        row_upper=np.r_[np.ones(6), 0],
        lower=np.r_[np.zeros(9), -np.inf],
        upper=np.r_[np.ones(9), np.inf],
        integer=np.arange(10) < 9,
        variable_names=[*plain.variable_names, "z"],
        row_names=[*plain.row_names, "cost"],
    )
    model = converted("linear", plain).model
    model = model.replace(q=model.q + np.pad(costs / 3, (0, model.num_variables - 9)))
    lost = abs(Fraction(big / 3) - Fraction(big) / 3)
    assert lost <= check_converted(original, model, None).residual < 1

    sides = np.r_[np.ones(6), 2**53 + 2]
    constant = Fraction(2**53 + 2, 3)
    original = original.replace(row_lower=sides, row_upper=sides)
    model = model.replace(constant=model.constant + float(constant))
    lost = abs(
        Fraction(model.constant) - Fraction(converted("linear", plain).model.constant) - constant
    )
    assert 0.1 < lost <= check_converted(original, model, None).residual + 1e-4


def test_an_empty_row_that_leaves_no_point_may_not_be_dropped():
    impossible = MODEL.replace(
        A=widened(MODEL.A, FIRST_ROW + 1, MODEL.num_variables),
        row_lower=np.r_[MODEL.row_lower, 1],
        row_upper=np.r_[MODEL.row_upper, np.inf],
        row_names=[*MODEL.row_names, "empty"],
    )
    with pytest.raises(CheckError, match="no feasible point"):
        check_converted(impossible, converted("kronecker").model, None)
