"""The room that rows with no tolerance need, to keep the points of the decimals that were typed.

In doubles, three times 0.101 is more than 0.303, and x >= 0.101 leaves no y >= 0.202 within it.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.limits import side_tolerances, typed_sides
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.rows import row_polynomials

_FEW_BITS = 24  # no decimal with up to twelve places is rounded to a double this short


def room_for_decimals(model: Model) -> np.ndarray:
    """By side and row. An exact row needs none, as it counts whole steps."""
    limits = tolerances.row_limits(model)
    sides = typed_sides(model)
    side_sizes = np.where(np.isfinite(sides), abs(sides), 0)
    bounds = np.stack(tolerances.variable_bounds(model))
    ends = np.where(np.isfinite(bounds), abs(bounds), 0)
    likely = np.maximum.reduce([charged_reach(model), model.integer, bounds[0], -bounds[1]])
    terms = row_polynomials(model)
    totals = side_sizes + terms.sizes(likely, model.num_rows)

    has_rounded_bound = _may_be_rounded(ends[0]) | _may_be_rounded(ends[1])
    is_rounded = _may_be_rounded(terms.value) | terms.has_any(has_rounded_bound)
    at_bounds = terms[is_rounded].sizes(np.maximum(likely, ends.max(axis=0)), model.num_rows)
    # A term at a far bound decides no point, unless the rest of its row can balance it.
    rounded = np.minimum(at_bounds, 2 * totals) + side_sizes * _may_be_rounded(side_sizes)
    room = tolerances.EPSILON * np.where(limits.discrete, totals, 2 * rounded)
    return np.where(limits.exact, 0, np.minimum(room, side_tolerances(model, limits)))


def _may_be_rounded(numbers: np.ndarray) -> np.ndarray:
    """Which finite numbers may stand for a decimal that no double holds, in any units."""
    digits = np.ldexp(np.frexp(numbers)[0], _FEW_BITS)
    return (digits != digits.round()) & (numbers != numbers.round())
