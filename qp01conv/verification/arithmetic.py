"""Sums and products with more digits than the files hold, so that verify adds little error."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError

Long = np.longdouble
# What one of our own sums may be off by, as a share of the sum of its terms' sizes.
OWN_ROUNDING = 8 * float(np.finfo(Long).eps)
# A bound that misses by this share of its terms is not improved, as the file's rounding explains
# it. A smaller share would start searches that cannot succeed, and a larger one inflate the error.
NEGLIGIBLE = 8 * tolerances.ROUNDING
# To charge rounding is to add it to the proved error. That is done for values up to WIDE. On a
# variable that can go further, rounding grows with the term, so no fixed bound on it could hold.
WIDE = 2.0**20

_DOUBLE_BITS = 53
_HALVING = Long(2) ** (np.finfo(Long).nmant // 2 + 1) + 1  # splits a Long's digits in two
_DENSE_SHARE = 0.05  # past this share of nonzero entries, BLAS beats a sparse product
_LEAST_IN_DOUBLES = 1e-100  # a product of smaller factors, or of their last digits, may underflow


@contextmanager
def with_sound_arithmetic() -> Iterator[None]:
    """Fail on an overflow or a NaN, which could make a later comparison pass for no reason."""
    with refusing_unusable_numbers(), np.errstate(over="raise", invalid="raise"):
        yield


@contextmanager
def refusing_unusable_numbers() -> Iterator[None]:
    """Fail the check if a library, or a model that we build, cannot take some number."""
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        raise CheckError(f"the files hold numbers that cannot be checked: {error}") from None


def rounding_in(operations: Any) -> Any:
    """What a sum may be off by, as a share of its terms' sizes, if each is rounded so often."""
    return 0.51 * float(np.finfo(Long).eps) * operations


def sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Entry k is the sum of the values whose index is k, right but for its own last two bits.

    That holds however many values there are, and however much of them cancels.
    """
    totals = rounded_sums(index, values, count)
    is_open = (np.bincount(index, minlength=count) > 2) & np.isfinite(totals)
    totals[is_open] = 0
    left = is_open[index]
    while left.any():
        index = index[left]
        values = values[left]
        # Adding a power of two above all their sizes rounds the values to a grid, on which their
        # sum is exact. The next pass takes what that leaves.
        _, exponents = np.frexp(rounded_sums(index, abs(values), count))
        above = np.ldexp(Long(2), exponents)[index]
        leading = (above + values) - above
        totals += rounded_sums(index, leading, count)
        values = values - leading
        left = values != 0
    return totals


def rounded_sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The same sums, rounded after each value. That will do for sizes, where nothing cancels."""
    totals = np.zeros(count, Long)
    np.add.at(totals, index, np.asarray(values, Long))
    return totals


def exact_products(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rounded products, and just what each lacks of the true one. This is Dekker's method."""
    products = left.astype(Long) * right
    lost = np.zeros_like(products)
    may_round = ~np.isin(right, (0, 1, -1, 0.5)) & np.isfinite(products)
    a1, a2 = _halves(left[may_round].astype(Long))
    b1, b2 = _halves(right[may_round].astype(Long))
    lost[may_round] = a1 * b1 - products[may_round] + a1 * b2 + a2 * b1 + a2 * b2
    return products, lost


def _halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two parts of each value, so short that a product of any two such parts is exact."""
    spread = _HALVING * values
    leading = spread - (spread - values)
    return leading, values - leading


def sum_of_products(terms: Iterable[Iterable[Any]]) -> np.longdouble:
    """Multiply each term's factors and add up the terms, with no rounding until the end."""
    total = Fraction(0)
    for factors in terms:
        total += math.prod(Fraction(*Long(factor).as_integer_ratio()) for factor in factors)
    return nearest_long(total)


def nearest_long(number: Fraction) -> np.longdouble:
    """The fraction with all the digits of a Long, even where a double would underflow."""
    halvings = max(0, number.denominator.bit_length() - number.numerator.bit_length())
    raised = number * 2**halvings
    leading = float(raised)
    return np.ldexp(Long(leading) + float(raised - Fraction(leading)), -halvings)


def zero_one_points(size: int) -> np.ndarray:
    """Every 0-1 point of so many variables. Line k holds the bits of k, the lowest first."""
    numbers = np.arange(2**size)[:, None]
    return (numbers >> np.arange(size)) & 1


def least_over_box(rows: Any, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The least value of each row's a'x between the bounds."""
    entries = sp.coo_array(rows)
    used = entries.data != 0
    row = entries.row[used]
    column = entries.col[used]
    value = entries.data[used].astype(Long)
    return sums(row, value * np.where(value > 0, lower[column], upper[column]), rows.shape[0])


def quadratic_form(
    Q: sp.csr_array, affine: sp.csr_array, reach: np.ndarray
) -> tuple[sp.coo_array, np.ndarray]:
    """The matrix affine' Q affine, and by column i a size s_i for its rounding.

    Where no |x_i| passes reach[i], the form is off by at most OWN_ROUNDING times s'|x|. That also
    covers an error in the last bit of each entry of `affine`.
    """
    right = Q @ affine
    sizes = abs(affine).T @ (abs(Q) @ (abs(affine) @ reach))
    operations = np.diff(Q.indptr).max(initial=0) + 8
    columns = np.union1d(affine.indices, right.indices)
    is_sparse = affine.nnz <= _DENSE_SHARE * affine.shape[0] * len(columns)
    factors = abs(np.r_[affine.data, right.data])
    if is_sparse or factors[factors > 0].min(initial=1) < _LEAST_IN_DOUBLES:
        operations += np.bincount(affine.indices, minlength=len(reach)).max()
        return sp.coo_array(affine.T @ right), sizes * (rounding_in(operations) / OWN_ROUNDING)

    # BLAS has only doubles. With a = a1 + a2 and b = b1 + b2, where a1 and b1 are so short that
    # a1'b1 has no rounding at all, the rounding in a'b = a1'b1 + a1'b2 + a2'b is on small terms.
    length = affine.shape[0]
    bits = (_DOUBLE_BITS - length.bit_length()) // 2
    a1, a2 = _split(affine[:, columns].toarray(), bits)
    b1, b2 = _split(right[:, columns].toarray(), bits)
    b = b1 + b2
    product = sp.coo_array((a1.T @ b1).astype(Long) + (a1.T @ b2 + a2.T @ b))
    errors = sizes * rounding_in(operations)
    ends = reach[columns].astype(float)
    for one, other in ((abs(a1), abs(b2)), (abs(a2), abs(b))):
        # Only one triangle of the product is used, so an entry's error counts in both places.
        small_terms = one.T @ (other @ ends) + other.T @ (one @ ends)
        errors[columns] += 0.51 * tolerances.EPSILON * (length + 4) * small_terms
    places = columns[product.row], columns[product.col]
    return sp.coo_array((product.data, places), (affine.shape[1],) * 2), errors / OWN_ROUNDING


def _split(matrix: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading bits of each column, and the rest."""
    doubles = matrix.astype(float)
    _, exponents = np.frexp(abs(doubles).max(axis=0))
    unit = np.ldexp(1.0, exponents - bits)
    leading = (doubles / unit).round() * unit
    return leading, (matrix - leading).astype(float)
