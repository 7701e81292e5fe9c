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
_DENSE_SHARE = 0.05  # past this share of nonzero entries, BLAS beats a sparse product


@contextmanager
def with_sound_arithmetic() -> Iterator[None]:
    """Fail on an overflow or a NaN, which could make a later comparison pass for no reason."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except (ArithmeticError, ValueError) as error:
        raise CheckError(f"the files hold numbers that cannot be checked: {error}") from None


def sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Entry k is the sum of the values whose index is k."""
    totals = np.zeros(count, Long)
    np.add.at(totals, index, values)
    return totals


def sum_of_products(terms: Iterable[Iterable[Any]]) -> np.longdouble:
    """Multiply each term's factors and add up the terms, with no rounding until the end."""
    total = Fraction(0)
    for factors in terms:
        total += math.prod(Fraction(*Long(factor).as_integer_ratio()) for factor in factors)
    leading = float(total)
    return Long(leading) + float(total - Fraction(leading))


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


def inner_products(left: sp.csr_array, right: sp.csr_array) -> sp.coo_array:
    """left' right, to the precision of Long."""
    columns = np.union1d(left.indices, right.indices)
    if left.nnz <= _DENSE_SHARE * left.shape[0] * len(columns):
        return sp.coo_array(left.T @ right)
    # BLAS has only doubles. With a = a1 + a2 and b = b1 + b2, where a1 and b1 are so short that
    # a1'b1 has no rounding at all, the rounding in a'b = a1'b1 + a1'b2 + a2'b is on small terms.
    bits = (_DOUBLE_BITS - left.shape[0].bit_length()) // 2
    a1, a2 = _split(left[:, columns].toarray(), bits)
    b1, b2 = _split(right[:, columns].toarray(), bits)
    product = sp.coo_array((a1.T @ b1).astype(Long) + (a1.T @ b2 + a2.T @ (b1 + b2)))
    places = columns[product.row], columns[product.col]
    return sp.coo_array((product.data, places), (left.shape[1],) * 2)


def _split(matrix: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading bits of each column, and the rest."""
    doubles = matrix.astype(float)
    _, exponents = np.frexp(abs(doubles).max(axis=0))
    unit = np.ldexp(1.0, exponents - bits)
    leading = (doubles / unit).round() * unit
    return leading, (matrix - leading).astype(float)
