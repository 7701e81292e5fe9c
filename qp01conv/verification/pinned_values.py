"""Charge the last digits of the continuous variables that rows leave a single value.

Every other check puts a double in such a variable's place, but 3 x = 1 gives x a value that no
double holds. A converted model could magnify the difference, as in 1e17 (x - 0.3333333333333333).
A column's *drift* is the most by which its true value can differ from the one that was put in.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model, linear_rows
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.arithmetic import NEGLIGIBLE, OWN_ROUNDING, Long, sums
from qp01conv.verification.forcing import implied_bounds
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.region import Region
from qp01conv.verification.rows import Rows, row_polynomials
from qp01conv.verification.wide_variables import full_sizes

_MOST_PASSES = 200  # each carries a pinned value one row further
_SPARE = 8  # this many times the effect on the original's own terms is their last digits


@dataclass(frozen=True, eq=False)
class Drift:
    """What the drifts can do to the converted model."""

    excess: np.ndarray  # how far each column can pass its bounds
    breaches: np.ndarray  # how far each row can pass its sides
    error: float  # in the objective


def checked_drift(steps: Presolving, added: AddedVariables, region: Region) -> Drift:
    """Raises CheckError if the drifts can break a row or a bound by more than rounding."""
    original = steps.model
    converted = steps.converted
    n = region.size
    own = _own_drifts(region)
    excess = np.zeros(converted.num_variables, Long)
    breaches = np.zeros(converted.num_rows, Long)
    if not own.any():
        return Drift(excess, breaches, 0.0)
    drifts = np.r_[own, _added_drifts(converted, steps.added_rows, own)]
    own_sizes = np.maximum(region.reach, full_sizes(region))
    sizes = added.polynomials.sizes(own_sizes, converted.num_variables)

    old_rows = row_polynomials(original)
    before = _effects(old_rows, own, own_sizes, original.num_rows)
    rounding = NEGLIGIBLE * old_rows.sizes(own_sizes, original.num_rows)
    after = _effects(row_polynomials(converted), drifts, sizes, converted.num_rows)
    allowed = np.full(converted.num_rows, tolerances.FEASIBILITY)
    breaches[steps.added_rows] = after[steps.added_rows]
    for image in steps.linearised:
        row = image.original_row
        parts = list(image.parts)
        breaches[parts] = after[parts]
        allowed[parts] = max(_SPARE * before[row], min(rounding[row], tolerances.FEASIBILITY))
    excess[n:] = drifts[n:]
    for is_wrong, kind, names in (
        (breaches > allowed, "row", converted.row_names),
        (excess > tolerances.FEASIBILITY, "added variable", converted.variable_names),
    ):
        if is_wrong.any():
            raise CheckError(
                f"{kind} {names[is_wrong.argmax()]} depends on the last digits of a variable "
                "that the original's rows fix"
            )

    (on_converted,) = _effects(Polynomials.objective(converted), drifts, sizes, 1)
    (on_original,) = _effects(steps.objective, own, own_sizes, 1)
    return Drift(excess, breaches, max(0.0, float(on_converted - _SPARE * on_original)))


def _own_drifts(region: Region) -> np.ndarray:
    """By variable of the original, how far the rows as typed let it be from its pinned value."""
    model = region.model
    is_pinned = region.fixed & ~model.integer & (model.lower < model.upper)
    drifts = np.zeros(region.size, Long)
    if not is_pinned.any():
        return drifts
    rows = Rows(model.A, model.row_lower, model.row_upper)[linear_rows(model)]
    values = region.lower[is_pinned]
    lower = np.where(is_pinned, model.lower, region.lower).astype(Long)
    upper = np.where(is_pinned, model.upper, region.upper).astype(Long)
    for _ in range(_MOST_PASSES):
        before = np.r_[lower, upper]
        low, high = implied_bounds(rows, lower, upper, OWN_ROUNDING)
        lower[is_pinned] = np.minimum(low[is_pinned], values)
        upper[is_pinned] = np.maximum(high[is_pinned], values)
        if np.array_equal(before, np.r_[lower, upper]):
            break
    # Rounded decimals can make the implied bounds cross, which counts as room too.
    room = np.ptp([low[is_pinned], high[is_pinned], values], axis=0)
    # No variable is pinned unless its rows leave it far less room than a tolerance.
    most = tolerances.FEASIBILITY * abs(values).clip(min=1)
    drifts[is_pinned] = np.minimum(room, most)
    return drifts


def _added_drifts(converted: Model, added_rows: np.ndarray, own: np.ndarray) -> np.ndarray:
    """An added variable moves as far as a row in which it is the only added one."""
    n = len(own)
    rows = converted.A[added_rows]
    rows = rows[np.diff(rows[:, n:].indptr) == 1]
    on_added = rows[:, n:]
    drifts = np.zeros(converted.num_variables - n, Long)
    np.maximum.at(drifts, on_added.indices, abs(rows[:, :n]) @ own / abs(on_added.data))
    return drifts


def _effects(terms: Polynomials, drifts: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """How far the drifts can move each polynomial, whose variables have these sizes."""
    drifts = np.append(drifts, 0)
    sizes = np.append(sizes, 1) + drifts
    moves = drifts[terms.first] * sizes[terms.second] + sizes[terms.first] * drifts[terms.second]
    return sums(terms.owner, abs(terms.value) * moves, count)
