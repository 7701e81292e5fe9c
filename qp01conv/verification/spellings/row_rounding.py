"""How much of a change to a row counts as rounding."""

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.limits import side_tolerances, typed_sides
from qp01conv.verification.polynomials import Polynomials

ROUNDING_SHARE = 0.25  # the most of a row's tolerance or step that may count as rounding
LAST_DIGITS = 4 * tolerances.EPSILON  # the rounding of a row's limit, as a share of its numbers


def rounding_limits(model: Model, limits: tolerances.RowLimits) -> np.ndarray:
    """By row, the largest error that counts as rounding. A report has no say in it."""
    tolerance = side_tolerances(model, limits).max(axis=0)
    most = ROUNDING_SHARE * np.where(limits.exact, 1 / limits.scale, tolerance)
    has_side = np.isfinite(typed_sides(model)).any(axis=0)
    return np.where(has_side, most, np.inf)


def judged_sides(model: Model, limits: tolerances.RowLimits) -> np.ndarray:
    """The typed sides, but for an exact row its limits, with more digits than a double has."""
    steps = np.array([limits.lower, limits.upper], Long)
    return np.where(limits.exact, steps / limits.scale, typed_sides(model))


def largest_terms(terms: Polynomials, one: int, count: int) -> np.ndarray:
    """The size of each polynomial's largest coefficient, apart from its constant."""
    largest = np.zeros(count)
    sizes = abs(terms.value) * (terms.first < one)  # 0 for the constant
    np.maximum.at(largest, terms.owner, sizes.astype(float))
    return largest


def shares(terms: Polynomials, sizes: Polynomials) -> np.ndarray:
    """Each term's size as a share of the like one in `sizes`, or infinity. Both are collected."""
    both = Polynomials.join([terms, sizes[np.isin(sizes.owner, terms.owner)]])
    base = both.second.max(initial=0) + 1
    monomials, monomial = np.unique(both.first * base + both.second, return_inverse=True)
    keys, key = np.unique(both.owner * len(monomials) + monomial, return_inverse=True)
    count = len(terms)
    like = np.zeros(len(keys), both.value.dtype)
    like[key[count:]] = abs(both.value[count:])
    with np.errstate(divide="ignore"):
        return abs(terms.value) / like[key[:count]]


def side_sizes(sides: np.ndarray) -> np.ndarray:
    """The absolute value of each side, and 0 for an infinite one."""
    return np.where(np.isfinite(sides), abs(sides), 0)
