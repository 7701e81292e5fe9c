"""The region on which two models are compared, which must hold the points of both.

A quadratic row is linear if it has only squares of binaries, or once some variables are fixed. It
then narrows the region. But the row is itself compared with its new form on that region, where any
other form may look the same. So it counts only once that form is known to be a *copy* of it: one
that follows it closely all over a region without it.
"""

from collections.abc import Container

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.limits import side_tolerances, typed_sides, with_covered_sides
from qp01conv.verification.pinning import effects
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials

_MOST_UNSEEN = 0.25  # of a row's step, or else of its least tolerance


def shared_region(
    steps: Presolving, editable: Container[str], tolerance: float, room: np.ndarray
) -> tuple[Region, np.ndarray]:
    """The region of the linear rows, and of the quadratic rows that the converted model copies.

    The rows get `room` besides their tolerance. An editable row may get any sides, so it is no
    premise. Also returns, by converted row, how much further a copy can be from its original
    outside that region than within it.
    """
    model = with_covered_sides(steps.model, tolerance)
    if editable_rows := [row for row, name in enumerate(model.row_names) if name in editable]:
        model = _without_sides(model, np.array(editable_rows))
    region = Region(model, tolerance, room)
    unseen = np.zeros(steps.converted.num_rows, Long)
    if not steps.linearised:
        return region, unseen
    rows = np.array([image.original_row for image in steps.linearised])
    images = np.array([image.row for image in steps.linearised])
    old = _chosen(model, rows)
    new = _chosen(steps.converted, images)
    is_added = np.arange(steps.converted.num_variables) >= region.size
    has_added = np.isin(np.arange(len(rows)), new.owner[new.has_any(is_added)])
    new = new[~has_added[new.owner]]
    new = new.renumbered(np.arange(len(is_added) + 1).clip(max=region.size))

    is_copy = np.zeros(len(rows), dtype=bool)
    is_waiting = np.zeros(len(rows), dtype=bool)
    while True:
        # Other premises can pin other variables, so each region is asked which rows are linear.
        terms = region.simplify(old)
        is_linear = ~np.isin(np.arange(len(rows)), terms.owner[terms.second < region.size])
        if (is_unproved := is_linear & ~is_copy & ~is_waiting).any():
            is_waiting |= is_unproved
        elif is_waiting.any():
            widths = _widths(Polynomials.join([new, -old]), len(rows), region)
            is_new = is_waiting & ~has_added & (widths <= _most_unseen(steps.model)[rows])
            if not is_new.any():
                return region, unseen
            unseen[images[is_new]] = widths[is_new]
            is_copy |= is_new
            is_waiting &= ~is_new
        else:
            return region, unseen
        region = Region(_without_sides(model, rows[is_waiting]), tolerance, room)


def room_of_small_rows(model: Model, tolerance: float) -> np.ndarray:
    """By side and row, how much more a point may break it than `convert` allows for.

    A row whose continuous terms are below 1 has up to ten times that tolerance.
    """
    usual = tolerances.row_limits(model, tolerance)
    at_zero = tolerances.row_limits(model, tolerance, point=np.zeros(model.num_variables))
    return (side_tolerances(model, at_zero) - side_tolerances(model, usual)).clip(min=0)


def _chosen(model: Model, rows: np.ndarray) -> Polynomials:
    """Polynomial k is row rows[k]."""
    return row_polynomials(model).combine(sp.eye_array(model.num_rows, format="csr")[rows])


def _without_sides(model: Model, rows: np.ndarray) -> Model:
    is_free = np.isin(np.arange(model.num_rows), rows)
    return model.replace(
        row_lower=np.where(is_free, -np.inf, model.row_lower),
        row_upper=np.where(is_free, np.inf, model.row_upper),
    )


def _widths(polynomials: Polynomials, count: int, region: Region) -> np.ndarray:
    """How far apart two values of each can be in the region's box, pinned values' drift and all."""
    extents = np.maximum(-region.lower, region.upper)
    terms = polynomials.collect(region.binary)
    with_values = region.simplify(polynomials)
    sizes = with_values[with_values.first < region.size].sizes(extents, count)
    return 2 * (sizes + effects(terms, region.drifts, extents, count)) * (1 + tolerances.ROUNDING)


def _most_unseen(model: Model) -> np.ndarray:
    limits = tolerances.least_limits(model)
    room = np.where(np.isfinite(typed_sides(model)), side_tolerances(model, limits), np.inf)
    return _MOST_UNSEEN * np.where(limits.exact, 1 / limits.scale, room.min(axis=0))
