"""A file gains no room from how it is written, and verify says what it leaves unproved."""

import warnings

import pytest
from forged_records import lp, records, rewritten

from qp01conv.conversion.verifying import check_converted
from qp01conv.errors import CheckError, ModelWarning
from qp01conv.formats.report import Report
from qp01conv.verification import verify

PRODUCT = "m1: p - a <= 0; m2: p - b <= 0; m3: p - a - b >= -1"


def accepts(model, **values):
    return model.violation([values.get(name, 0) for name in model.variable_names]) is None


def in_cents(terms, bounds):
    rest = bounds, "a b", "Generals; y w"
    original = lp("y + w", f"r: {terms} + [ 0.5 a * b ] <= 0.1", *rest)
    return original, lp("y + w", f"r: {terms} + 0.5 p <= 0.1; {PRODUCT}", *rest)


@pytest.mark.parametrize("bounds", ["", "y <= 2e12; w <= 3e12"])
def test_a_linearised_row_in_cents_whose_huge_terms_cancel_is_named(bounds):
    original, converted = in_cents("0.07 y - 0.03 w", bounds)
    point = {"y": 10**12, "w": (7 * 10**12 - 10) // 3}
    assert accepts(original, **point)
    assert not accepts(converted, **point)
    with pytest.warns(ModelWarning, match="row r keeps its points only as far as the last digits"):
        assert check_converted(original, converted, records()).blurred_rows == ("r",)


@pytest.mark.parametrize(
    ("terms", "bounds"),
    [
        ("0.07 y + 0.03 w", ""),
        ("0.07 y + 0.03 w", "y <= 1e12; w <= 1e12"),
        ("0.07 y - 0.03 w", "y free; w <= 1e6"),
        ("7 y - 3 w", ""),
    ],
)
def test_a_linearised_row_keeps_all_its_points_if_no_huge_cents_cancel(terms, bounds):
    assert not verify(*in_cents(terms, bounds)).blurred_rows


def test_a_big_m_takes_no_more_from_an_indicator_than_its_tolerance_gives_back():
    row = "k: x + 1e11 b >= 1e10"
    original = lp("0 x - a", f"i: a = 1 -> x <= 0; {row}", "x <= 1e11")
    report = rewritten("indicator i", "m")

    def with_side(side):
        return lp("0 x - a", f"m: x + 1e11 a <= {side!r}; {row}", "x <= 1e11")

    verify(original, with_side(1e11), report)
    assert accepts(original, a=1, b=1)
    assert not accepts(with_side(1e11 - 0.0013), a=1, b=1)
    with pytest.raises(CheckError, match="do not say what"):
        verify(original, with_side(1e11 - 0.0013), report)


def test_a_bound_that_needs_the_editable_rows_is_said_to():
    objective = "0.1 x - 0.3 y + [ 0.02 x ^2 - 0.12 x * y + 0.18 y ^2 ] / 2"
    rows = "k: x <= 10; l: x >= -10; m: y <= 10; n: y >= -10"
    model = lp(objective, rows, "x free; y free")
    with warnings.catch_warnings(action="error"):
        check_converted(model, model, Report(bound=-0.25))
    editable = {"k": [None, 10], "l": [-10, None], "m": [None, 10], "n": [-10, None]}
    with pytest.warns(ModelWarning, match="only for the present sides"):
        check_converted(model, model, Report(bound=-0.25, content={"editable": editable}))


def test_a_huge_cost_on_a_variable_in_no_row_does_not_drown_a_true_bound():
    objective = "7 u - x - y + 3 t + [ 2 x ^2 + 2 x * y + 2 y ^2 ] / 2"
    rows = "r: x + 2 y + t >= 3; k: t - x >= -1"
    model = lp(objective, rows, "u <= 1e10; x <= 5; y <= 5; t <= 5")
    assert verify(model, model, Report(bound=0.666)).bound == 0.666


def test_a_file_that_keeps_the_objectives_variable_gets_no_wider_gap():
    original = lp("z", "r: z - a - 2 b + [ 3 a * b ] >= 1e9", "z free")
    rows = f"r: z - a - 2 b + 3 p >= 1e9; {PRODUCT}"
    converted = lp("z", rows, "z free")
    assert verify(original, converted, Report(bound=1e9)).bound == pytest.approx(1e9, abs=1e-3)
    with pytest.raises(CheckError, match=r"must stay below 0\.5"):
        verify(original, lp("z - 50 a", rows, "z free"))
    with pytest.raises(CheckError, match="proves only"):
        verify(original, converted, Report(bound=1e9 + 50))
