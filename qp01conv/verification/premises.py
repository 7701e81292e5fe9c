"""The region on which two models are compared, which must hold the points of both.

A quadratic row is linear if it has only squares of binaries, or once some variables are fixed. It
then narrows the region. But the row is itself compared with its new form on that region, where any
other form may look the same. So it counts only once that form is known to be a copy of it.
"""

from collections.abc import Container

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.limits import OUTWARDS, side_tolerances, typed_sides, with_covered_sides
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials


def shared_region(steps: Presolving, editable: Container[str], tolerance: float) -> Region:
    """The region of the linear rows, and of the quadratic rows that the converted model copies.

    An editable row may get any sides, so it is no premise.
    """
    model = with_covered_sides(steps.model, tolerance)
    if not tolerance:
        model = _with_last_digits(model)
    if editable_rows := [row for row, name in enumerate(model.row_names) if name in editable]:
        model = _without_sides(model, np.array(editable_rows))
    region = Region(model, tolerance)
    if not steps.linearised:
        return region
    rows = np.array([image.original_row for image in steps.linearised])
    old = _chosen(model, rows)
    new = _chosen(steps.converted, np.array([image.row for image in steps.linearised]))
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
            is_new = is_waiting & ~has_added & _have_same_terms(old, new, len(rows), region)
            if not is_new.any():
                return region
            is_copy |= is_new
            is_waiting &= ~is_new
        else:
            return region
        region = Region(_without_sides(model, rows[is_waiting]), tolerance)


def _with_last_digits(model: Model) -> Model:
    """The model whose rows on integers accept what meets them in the decimals that were typed.

    In doubles, three times 0.101 is more than 0.303.
    """
    limits = tolerances.row_limits(model)
    sides = typed_sides(model)
    sizes = row_polynomials(model).sizes(charged_reach(model).clip(min=1), model.num_rows)
    sizes = sizes + np.where(np.isfinite(sides), abs(sides), 0)
    room = np.minimum(tolerances.EPSILON * sizes, side_tolerances(model, limits))
    lower, upper = sides + OUTWARDS * np.where(limits.discrete & ~limits.exact, room, 0)
    return model.replace(row_lower=lower, row_upper=upper)


def _chosen(model: Model, rows: np.ndarray) -> Polynomials:
    """Polynomial k is row rows[k]."""
    return row_polynomials(model).combine(sp.eye_array(model.num_rows, format="csr")[rows])


def _without_sides(model: Model, rows: np.ndarray) -> Model:
    is_free = np.isin(np.arange(model.num_rows), rows)
    return model.replace(
        row_lower=np.where(is_free, -np.inf, model.row_lower),
        row_upper=np.where(is_free, np.inf, model.row_upper),
    )


def _have_same_terms(old: Polynomials, new: Polynomials, count: int, region: Region) -> np.ndarray:
    """Which polynomials agree in doubles, but for constants. Sides are compared elsewhere."""
    parts = []
    for polynomials in (old, -new):
        terms = region.simplify(polynomials)
        terms = terms[terms.first < region.size]
        doubles = terms.value.astype(float)
        parts.append(Polynomials.of(terms.owner, terms.first, terms.second, doubles))
    difference = Polynomials.join(parts).collect(region.binary)
    return ~np.isin(np.arange(count), difference.owner)
