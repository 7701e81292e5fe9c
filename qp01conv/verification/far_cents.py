"""How far a row in cents can be from its value in doubles.

A double holds no cent, so the distance grows with the terms. It matters only near the row's sides,
and there a term can be no larger than the sides and the terms that may cancel it.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long, rounded_sums
from qp01conv.verification.limits import typed_sides
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials

_SPARE = 2  # so that beyond these sizes, the row is far from its sides in doubles too


def charged_distances(model: Model, limits: tolerances.RowLimits) -> np.ndarray:
    """By exact row, that distance at the charged reach; 0 for any other row."""
    terms = _exact_terms(model, limits)
    return terms.times(_shares_off(terms, limits)).sizes(charged_reach(model), model.num_rows)


def distances_near_sides(
    model: Model, limits: tolerances.RowLimits, spare: float = 0.0
) -> np.ndarray:
    """The same near the sides, however far the integers go. It is capped at 1, a step or more.

    Each term in cents counts as off by a further share `spare`.
    """
    terms = _exact_terms(model, limits)
    shares = _shares_off(terms, limits) + spare * (limits.scale[terms.owner] != 1)
    is_off = shares > 0
    if not is_off.any():
        return np.zeros(model.num_rows, Long)
    least, most = terms.term_ranges(*tolerances.variable_bounds(model), Long)
    is_square = terms.first == terms.second
    falls = np.where(is_square & (terms.value > 0), 0, -least).clip(min=0)
    rises = np.where(is_square & (terms.value < 0), 0, most).clip(min=0)
    sides = typed_sides(model)
    side = _SPARE * (np.where(np.isfinite(sides), abs(sides), 0).max(axis=0)[terms.owner] + 1)
    sizes = np.maximum(
        np.minimum(rises, side + _SPARE * _sums_of_others(falls, terms.owner)),
        np.minimum(falls, side + _SPARE * _sums_of_others(rises, terms.owner)),
    )
    distances = shares[is_off] * sizes[is_off]
    return rounded_sums(terms.owner[is_off], distances, model.num_rows).clip(max=1)


def _exact_terms(model: Model, limits: tolerances.RowLimits) -> Polynomials:
    terms = row_polynomials(model)
    return terms[limits.exact[terms.owner]]


def _shares_off(terms: Polynomials, limits: tolerances.RowLimits) -> np.ndarray:
    """The share of each coefficient by which it misses its whole steps."""
    steps = terms.value * limits.scale[terms.owner]  # exact, unlike the rounded steps divided
    return abs((steps - steps.round()) / steps)


def _sums_of_others(sizes: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """For each term, at least the sum of the other sizes in its row."""
    is_infinite = np.isinf(sizes)
    finite = rounded_sums(owner, np.where(is_infinite, 0, sizes), owner.max() + 1)
    has_other_infinite = np.bincount(owner, is_infinite)[owner] > is_infinite
    return np.where(has_other_infinite, np.inf, finite[owner])
