"""Charge a new form's rounded slopes on unbounded integers over the ranges that the row gives them.

A strictly convex row refuses all far points, and so does a new form that differs only in slopes.
The two therefore need to agree only within those ranges.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.verification.arithmetic import Long, sums
from qp01conv.verification.curvature import sure_curvature
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.proved_ranges import within_level
from qp01conv.verification.region import Region

_SPARE = 2  # for our rounding, and for an exact row's, which counts cents and not doubles


def without_limited_slopes(
    difference: Polynomials,
    terms: Polynomials,
    matrix: sp.sparray,
    level: float,
    region: Region,
) -> tuple[Polynomials, float]:
    """The difference without the last digits of unbounded variables' slopes, and their size.

    The old row has these `terms`, and `matrix` is its own times the sign of one side. Neither form
    accepts a value that is further than `level` from 0 on that side.
    """
    is_far = region.unbounded
    is_slope = difference.has_any(is_far)
    if _has_two(difference, is_far).any() or not np.isfinite(level):
        return difference, 0.0
    extents = np.where(is_far, 1, np.maximum(-region.lower, region.upper) + region.drifts)
    terms = terms[~_has_two(terms, is_far)]
    slopes = _slope_sizes(terms, extents, is_far)
    if (_slope_sizes(difference, extents, is_far) > tolerances.ROUNDING * slopes).any():
        return difference, 0.0
    both = Polynomials.join([terms, difference])
    room = _SPARE * (level + both[~both.has_any(is_far)].term_sizes(extents).sum())

    block = sp.csr_array(matrix)[is_far][:, is_far]
    curvature = sure_curvature(block, np.ones(len(slopes), dtype=bool))
    curvature = curvature - tolerances.ROUNDING * abs(block).sum(axis=1)
    box = np.zeros(len(slopes)), np.full(len(slopes), np.inf)
    _, reach = within_level(-_SPARE * slopes, curvature.astype(Long), room, box)
    extents[is_far] = reach
    size = float(_SPARE * difference[is_slope].term_sizes(extents).sum())
    return (difference[~is_slope], size) if np.isfinite(size) else (difference, 0.0)


def _slope_sizes(terms: Polynomials, extents: np.ndarray, is_far: np.ndarray) -> np.ndarray:
    """By far variable, the size of the terms that have it. No term has two of them."""
    terms = terms[terms.has_any(is_far)]
    factors = np.where(np.append(is_far, False)[terms.first], terms.first, terms.second)
    return sums(factors, terms.term_sizes(extents), len(is_far))[is_far]


def _has_two(terms: Polynomials, variables: np.ndarray) -> np.ndarray:
    marked = np.append(variables, False)
    return marked[terms.first] & marked[terms.second]
