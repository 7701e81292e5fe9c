"""Sums whose error does not grow with their length, and rounding in a chosen direction."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.arithmetic import Long, sums


def careful_sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Like `sums`, but each is off by one rounding of its terms' sizes, however many they are."""
    is_finite = np.isfinite(values)
    _, exponents = np.frexp(sums(index, np.where(is_finite, abs(values), 0), count))
    # Beside this power of two, a term keeps only leading digits, which add up exactly.
    large = np.ldexp(Long(2), exponents)[index]
    leading = np.where(is_finite, (large + values) - large, 0)
    return sums(index, leading, count) + sums(index, values - leading, count)


def careful_sum(values: np.ndarray) -> np.longdouble:
    return careful_sums(np.zeros(len(values), dtype=int), values, 1)[0]


def careful_product(matrix: Any, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product with a sparse matrix, and the sum of each entry's terms' sizes."""
    entries = sp.coo_array(matrix)
    terms = entries.data * vector.astype(Long)[entries.col]
    count = entries.shape[0]
    return careful_sums(entries.row, terms, count), sums(entries.row, abs(terms), count)


def doubles_outside(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The narrowest ranges in doubles that hold these."""
    low = lower.astype(float)
    high = upper.astype(float)
    return (
        np.where(low > lower, np.nextafter(low, -np.inf), low),
        np.where(high < upper, np.nextafter(high, np.inf), high),
    )


def widened_by(
    lower: np.ndarray, upper: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ranges that are wider by at least the room at each end, even if it is below a last digit."""
    low = lower.astype(Long) - room
    high = upper.astype(Long) + room
    return (
        np.where(room > 0, np.nextafter(low, -np.inf), low),
        np.where(room > 0, np.nextafter(high, np.inf), high),
    )
