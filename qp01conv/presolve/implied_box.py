"""Finite bounds from the rows, for variables that have none of their own, as in x <= u y."""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, linear_rows

_PASSES = 4  # a variable is seldom more rows away from a bounded one
_ROOM = 1e-3  # of the row's terms: far more than its tolerance, so no accepted point is cut off


def with_implied_box(model: Model) -> Model:
    """Only infinite bounds change, and the new ones never bind."""
    limits = np.r_[model.row_upper, -model.row_lower]
    used = np.isfinite(limits) & np.tile(linear_rows(model), 2)
    sides, limits = sp.vstack([model.A, -model.A], "csr")[used].tocoo(), limits[used]
    row, column, a = sides.row, sides.col, sides.data
    lower, upper = model.lower.copy(), model.upper.copy()
    for _ in range(_PASSES if np.isinf(upper - lower).any() else 0):
        # a_j x_j is at most the limit, less the least of the row's other terms.
        least = a * np.where(a > 0, lower[column], upper[column])
        is_endless = np.isinf(least)
        least[is_endless] = 0
        room = _ROOM * (1 + abs(limits) + np.bincount(row, abs(least), len(limits)))
        ends = ((limits + room - np.bincount(row, least, len(limits)))[row] + least) / a
        others_are_bounded = np.bincount(row, is_endless, len(limits))[row] == is_endless
        for narrow, bounds, sign in ((np.minimum, upper, 1), (np.maximum, lower, -1)):
            chosen = others_are_bounded & (np.sign(a) == sign) & np.isinf(bounds[column])
            narrow.at(bounds, column[chosen], ends[chosen])
    return model if (lower > upper).any() else model.replace(lower=lower, upper=upper)
