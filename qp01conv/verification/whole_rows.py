"""What a row on integers says about a row in whole numbers that is nearly a multiple of it.

For the row a'x and a factor f, let f a = w + e with w whole. Then w'x = f a'x - e'x is whole,
and the box keeps e'x small.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.verification.arithmetic import Long

Limits = tuple[float, float]

# The factors tried are those that make the least coefficient one of these numbers, and the powers
# of ten up to a million. More would take longer, and find whole rows in any data.
_PARTS = np.arange(1, 1001)
_DECIMALS = 10.0 ** np.arange(7)
_NEARLY_WHOLE = 1e-3  # a looser guess is harmless, since whole_limits accounts for its error
_SAMPLE = 8  # coefficients on which all factors are tried at once


def whole_multiple(coefficients: np.ndarray) -> np.ndarray | None:
    """Whole numbers that are nearly in the proportion of the coefficients. This is only a guess."""
    a = coefficients.astype(float)
    least = abs(a).min()
    # A power of ten is left out if it would round the least coefficient to zero.
    factors = np.sort(np.r_[_PARTS / least, _DECIMALS[_DECIMALS * least > 0.5]])
    stride = 1 + len(a) // _SAMPLE
    sample = np.outer(factors, a[::stride])
    fits_sample = (abs(sample - sample.round()) <= _NEARLY_WHOLE).all(axis=1)
    for factor in factors[fits_sample]:
        whole = (factor * a).round()
        if abs(factor * a - whole).max() <= _NEARLY_WHOLE:
            return whole
    return None


def whole_limits(
    coefficients: np.ndarray, limits: Limits, whole: np.ndarray, box: np.ndarray
) -> tuple[Limits, bool]:
    """The limits that the row implies for `whole`, and whether they imply the row in turn.

    `box` holds the variables' finite lower and upper bounds. Rows that point apart imply nothing.
    """
    a = coefficients.astype(Long)
    w = whole.astype(Long)
    if w @ a <= 0:
        return (-np.inf, np.inf), False
    factor = (w @ w) / (w @ a)  # this makes the error e orthogonal to w
    errors = (factor * a - w) * box
    noise = tolerances.EPSILON * abs(w * box).sum()
    least = errors.min(axis=0).sum() - noise
    most = errors.max(axis=0).sum() + noise
    low = factor * limits[0]
    high = factor * limits[1]
    lower = np.ceil(low - most)
    upper = np.floor(high - least)
    is_equivalent = lower + least >= low and upper + most <= high
    return (float(lower), float(upper)), bool(is_equivalent)
