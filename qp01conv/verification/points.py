"""Judge a point from a report or a proof without rounding, as huge values could hide a breach."""

from fractions import Fraction

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import indicator_rows, plainest
from qp01conv.core.units import Units
from qp01conv.model import Model
from qp01conv.verification.exact_terms import ExactTerms, exact_sums, fraction
from qp01conv.verification.limits import side_tolerances
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows

# `Model.violation` works in doubles, so a point that it accepts may pass an inexact row's limit by
# its last digits. They may take this share of the tolerance, however large the point is.
_LAST_DIGITS = 1e-3


def values_at(polynomials: Polynomials, point: np.ndarray, count: int) -> list[Fraction]:
    """The value of each of `count` polynomials."""
    terms = ExactTerms.of(polynomials).without_fixed(point, point)
    totals = exact_sums(terms.owner, terms.whole, count)
    return [Fraction(total, terms.denominator) for total in totals]


def with_active_indicators(model: Model, point: np.ndarray) -> list[Model]:
    """The model, and one whose only rows are those of the indicators that the point switches on."""
    binaries = {model.variable_names[i] for i in np.flatnonzero(model.binary)}
    conditions = [plainest(condition, binaries) for condition in model.conditions]
    rows, switches, values = indicator_rows(model.replace(conditions=conditions))
    is_on = point[switches] == values
    active = rows.replace(
        row_lower=np.where(is_on, rows.row_lower, -np.inf),
        row_upper=np.where(is_on, rows.row_upper, np.inf),
        row_names=[f"{k + 1} of the indicators" for k in range(rows.num_rows)],
    )
    return [model, active]


def broken_rows(
    model: Model,
    point: np.ndarray,
    units: Units,
    tolerance: float = tolerances.FEASIBILITY,
    margin: float = _LAST_DIGITS,
) -> np.ndarray:
    """A mask of the rows that the point breaks. Its integers are whole.

    Each inexact row's limit moves outwards by `margin` times its tolerance.
    """
    limits = tolerances.row_limits(model, tolerance, units, point)
    margins = margin * side_tolerances(model, limits) * ~limits.exact
    activities = values_at(AcceptedRows.of(model).polynomials, point, model.num_rows)
    ends = limits.lower - margins[0], limits.upper + margins[1]
    is_met = [
        fraction(low) <= value <= fraction(high)
        for value, low, high in zip(activities, *ends, strict=True)
    ]
    return ~np.array(is_met, dtype=bool)
