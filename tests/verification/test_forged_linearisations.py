"""Quadratic rows whose new forms accept other points, and honest ones with huge terms."""

import numpy as np
import pytest
import scipy.sparse as sp
from forged_records import lp, spelling
from precision import needs_long_doubles

from benchmarks.exact_optimum import least_cost
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.arithmetic import Long, quadratic_form

PRODUCT = "w1: w - a <= 0; w2: w - b <= 0; w3: w - a - b >= -1"
# These cut nothing, but suggest that w is about 1, so that its term seems to widen a tolerance.
SIZING = "w4: w + a + b <= 3; w5: w + a + c <= 3; w6: w + b + c <= 3"


@pytest.mark.parametrize("row", ["c + 1e12 w <= 0.997", "1.003 c + 1e12 w <= 1"])
def test_a_huge_product_gives_no_tolerance_where_it_is_zero(row):
    original = lp("a + b - c", "r: c + [ 1e12 a * b ] <= 1")
    converted = lp("a + b - c", f"r: {row}; {PRODUCT}; {SIZING}", "w <= 1")
    assert original.violation([0, 0, 1]) is None
    assert converted.violation([0, 0, 1, 0])
    with pytest.raises(CheckError, match="row r accepts other whole values"):
        verify(original, converted)


@needs_long_doubles
@pytest.mark.parametrize("more", ["", SIZING])
def test_a_huge_product_may_be_linearised_exactly(more):
    original = lp("a + b - c", "r: c + [ 1e12 a * b ] <= 1")
    converted = lp("a + b - c", f"r: c + 1e12 w <= 1; {PRODUCT}; {more}", "w <= 1")
    assert verify(original, converted).linearised_rows == 1


@pytest.mark.parametrize("row", ["0 <= y + c + 0.333 w", "20 <= y + 15 c + 0.333 w"])
def test_a_far_side_excuses_nothing_at_the_near_one(row):
    original = lp("y + a + b", "r: 20 <= y + c + [ 0.333 a * b ] <= 1e15", "y <= 100")

    def converted(row):
        return lp("y + a + b", f"r: {row} <= 1e15; {PRODUCT}", "y <= 100; w <= 1")

    verify(original, converted("20 <= y + c + 0.333 w"))
    with pytest.raises(CheckError, match=r"row r (has the limits|differs)"):
        verify(original, converted(row))


def test_two_rows_cannot_share_one_half_of_a_range():
    original = lp("a + b - c", "r: c + [ 1e9 a ^2 ] = 1; s: c + [ 1e9 a ^2 ] = 1")
    converted = lp("a + b - c", "r: c + 1e9 a >= 1; u: c + 1e9 a <= 0.99998; v: c + 1e9 a <= 1")
    assert (least_cost(original, "accepted"), least_cost(converted, "accepted")) == (-1, np.inf)
    with pytest.raises(CheckError, match="row r stands for two"):
        verify(original, converted, Report(renamed_rows={"s": "r"}))


@needs_long_doubles
def test_a_square_too_small_for_a_double_is_kept():
    Q = sp.csr_array([[Long(1)]])
    product, _ = quadratic_form(Q, sp.csr_array([[Long(1e-170), 0]]), np.ones(2))
    assert product.toarray()[0, 0] == Long(1e-170) ** 2


def test_the_benchmark_counts_a_point_that_needs_the_tolerance_of_a_bound():
    model = lp("a", "r: 1e8 y - 1e8 a <= 0; s: y - a - b >= -1", "1e-6 <= y <= 1", "a b")
    assert model.violation([0, 0, 0]) is None
    assert (least_cost(model, "blurred"), least_cost(model, "typed")) == (0, 1)


@needs_long_doubles
def test_a_spelling_is_not_charged_for_a_huge_term_that_it_leaves_alone():
    original = lp("0.1 y + 1e9 f - 1e15 + c", PRODUCT.replace(" w ", " y "), "y <= 1; f = 1e6")
    converted = lp("0.1 w + 1e9 f - 1e15 + c", PRODUCT, "w <= 1; f = 1e6")
    report = spelling("products", "y", "ab", [(0, 0, 1, 1)])
    assert verify(original, converted, report).residual < 1e-12
