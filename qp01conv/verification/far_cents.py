"""How far a row in cents can be from its value in doubles, where integers have no bounds.

A double holds no cent, so the distance grows with the terms. It matters only near the row's sides,
and there a term can be no larger than the rest of the row, unless another such term cancels it.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.limits import typed_sides
from qp01conv.verification.rows import row_polynomials

_SPARE = 2  # so that beyond these sizes, the row is far from its sides in doubles too


def far_distances(model: Model, rows: np.ndarray) -> np.ndarray:
    """For each of these exact rows, that distance in its unbounded terms; 1 if it has no end."""
    distances = np.zeros(len(rows), Long)
    if not len(rows):
        return distances
    lower, upper = tolerances.variable_bounds(model)
    scales = tolerances.row_limits(model).scale
    sides = typed_sides(model)
    polynomials = row_polynomials(model)
    for k, row in enumerate(rows):
        terms = polynomials[polynomials.owner == row]
        ranges = np.stack(terms.term_ranges(lower, upper))
        is_square = terms.first == terms.second
        ranges[0, is_square & (terms.value > 0)] = ranges[1, is_square & (terms.value < 0)] = 0
        falls, rises = np.isinf(ranges)
        steps = terms.value[falls | rises] * scales[row]
        share = abs(1 - steps.round() / steps).max(initial=0)
        if share and len(steps) > 1 and falls.any() and rises.any():
            distances[k] = 1
        else:
            ends = np.r_[ranges.ravel(), sides[:, row], 1]
            distances[k] = _SPARE * share * abs(ends[np.isfinite(ends)]).sum()
    return distances
