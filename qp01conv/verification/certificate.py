"""The bound that a point and duals prove, with every rounding charged over a proved range.

Let Q - diag(d) be convex. With duals y and the slopes g = q + 2Qp - A'y at a point p, each x that
meets the rows has, for t = x - p,

    x'Qx + q'x  >=  p'Qp + q'p - y'(Ap - the sides that the duals press on) + Σ (g t + d t²).

Each term of the last sum is minimised over its variable's range, with the worst g that our rounding
allows. No slope is too small to count.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.arithmetic import OWN_ROUNDING, WIDE, Long, rounded_sums, sums
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.exact_slopes import levelled_exactly

_LEVELLING_PASSES = 4  # levelling some slopes can tilt others
_NOISE = 1e-6  # a slope below this share of its terms may be a solver's error


@dataclass(frozen=True, eq=False)
class _Slopes:
    """Each true slope is within its error of its value. Its terms add up to its size."""

    values: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray


def certified_bound(program: Program, curvature: np.ndarray, guess: Guess) -> np.longdouble:
    """A lower bound on the program, whose Q need only be convex once `curvature` is taken off."""
    guess = program.usable(guess)
    point = guess.point.clip(program.lower, program.upper)
    lone = program.squares > 0
    if lone.any():
        at_zero = program.slopes(Guess(point, guess.duals))
        point[lone] = -at_zero[lone] / (2 * program.squares[lone])
        point = point.clip(program.lower, program.upper)
    guess = Guess(point, guess.duals)
    value, slopes = _tangent(program, guess)
    best = _least(program, curvature, point, value, slopes)

    # Far away, only a slope of exactly 0 is harmless, and duals in doubles seldom give one.
    is_level = np.zeros(len(point), dtype=bool)
    for _ in range(_LEVELLING_PASSES):
        is_new = _is_tilted_by_noise(program, slopes) & (curvature == 0) & ~is_level
        if not is_new.any():
            break
        is_level |= is_new
        found = levelled_exactly(program, guess, np.flatnonzero(is_level))
        if found is None:
            break
        duals, exact = found
        value, slopes = _tangent(program, Guess(point, duals))
        values = slopes.values.copy()
        values[is_level] = exact
        errors = np.where(is_level, OWN_ROUNDING * abs(values), slopes.errors)
        slopes = replace(slopes, values=values, errors=errors)
        best = max(best, _least(program, curvature, point, value, slopes))
    return best


def least_of_terms(slopes: np.ndarray, curvature: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The least of each g t + d t² for t between 0 and its length, which may be infinite."""
    is_endless = np.isinf(lengths)
    is_convex = curvature > 0
    vertex = -slopes / np.where(is_convex, 2 * curvature.astype(Long), 1)
    t = np.where(is_convex, vertex.clip(0, lengths), np.where(is_endless, 0, lengths))
    falls_for_ever = is_endless & ~is_convex & ((slopes < 0) | (curvature < 0))
    return np.where(falls_for_ever, -np.inf, ((slopes + curvature * t) * t).clip(max=0))


def _tangent(program: Program, guess: Guess) -> tuple[np.longdouble, _Slopes]:
    """The Lagrangian at the point, less our rounding, and its slopes."""
    p = guess.point
    y = guess.duals
    rows = program.rows
    by_products, product_sizes = _product(program.Q, p)
    by_rows, row_sizes = _product(rows.A.T, y)
    sizes = abs(program.q) + 2 * product_sizes + row_sizes
    linear = program.q - by_rows
    pressed = y * np.select([y > 0, y < 0], [rows.lower, rows.upper], 0)
    value = _total(np.r_[pressed, (linear + by_products) * p])
    value -= OWN_ROUNDING * (abs(pressed).sum() + sizes @ abs(p))
    return value, _Slopes(linear + 2 * by_products, OWN_ROUNDING * sizes, sizes)


def _least(
    program: Program, curvature: np.ndarray, p: np.ndarray, value: np.longdouble, slopes: _Slopes
) -> np.longdouble:
    upwards = least_of_terms(slopes.values - slopes.errors, curvature, program.upper - p)
    downwards = least_of_terms(-slopes.values - slopes.errors, curvature, p - program.lower)
    return value + (1 + OWN_ROUNDING) * _total(np.minimum(upwards, downwards))


def _is_tilted_by_noise(program: Program, slopes: _Slopes) -> np.ndarray:
    """Which slopes are tiny, or have only tiny terms, and may lead down to a far bound."""
    may_rise = (slopes.values < slopes.errors) & (program.upper > WIDE)
    may_fall = (slopes.values > -slopes.errors) & (program.lower < -WIDE)
    is_tiny = abs(slopes.values) <= _NOISE * slopes.sizes
    is_dust = slopes.sizes <= _NOISE**2 * slopes.sizes.max(initial=0)
    return (may_rise | may_fall) & (is_tiny | is_dust) & (program.lower < program.upper)


def _product(matrix: sp.sparray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product, whose error does not grow with a row's length, and the sizes of its terms."""
    entries = sp.coo_array(matrix)
    terms = entries.data * vector.astype(Long)[entries.col]
    count = entries.shape[0]
    return sums(entries.row, terms, count), rounded_sums(entries.row, abs(terms), count)


def _total(values: np.ndarray) -> np.longdouble:
    return sums(np.zeros(len(values), dtype=int), values, 1)[0]
