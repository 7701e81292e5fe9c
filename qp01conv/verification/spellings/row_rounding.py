"""How much of a change to a row counts as rounding."""

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.limits import (
    side_tolerances,
    typed_sides,
)

ROUNDING_SHARE = 0.25  # the most of a row's tolerance or step that may count as rounding
LAST_DIGITS = 4 * tolerances.EPSILON  # the rounding of a row's limit, as a share of its numbers


def rounding_limits(model: Model, limits: tolerances.RowLimits) -> np.ndarray:
    """By row, the largest error that counts as rounding. A report has no say in it."""
    tolerance = side_tolerances(model, limits).max(axis=0)
    most = ROUNDING_SHARE * np.where(limits.exact, 1 / limits.scale, tolerance)
    has_side = np.isfinite(typed_sides(model)).any(axis=0)
    return np.where(has_side, most, np.inf)


def side_sizes(sides: np.ndarray) -> np.ndarray:
    """The absolute value of each side, and 0 for an infinite one."""
    return np.where(np.isfinite(sides), abs(sides), 0)
