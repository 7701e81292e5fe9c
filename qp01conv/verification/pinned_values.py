"""Charge the last digits of the continuous variables that rows leave a single value.

Every other check puts a double in such a variable's place, but 3 x = 1 gives x a value that no
double holds. A converted model could magnify the difference, as in 1e17 (x - 0.3333333333333333).
A column's *drift* is the most by which its true value can differ from the one that was put in.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.arithmetic import NEGLIGIBLE, Long
from qp01conv.verification.pinning import effects
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials
from qp01conv.verification.wide_variables import full_sizes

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
    own = region.drifts
    excess = np.zeros(converted.num_variables, Long)
    breaches = np.zeros(converted.num_rows, Long)
    if not own.any():
        return Drift(excess, breaches, 0.0)
    drifts = added.drifts
    own_sizes = np.maximum(region.reach, full_sizes(region))
    sizes = added.polynomials.sizes(own_sizes, converted.num_variables)

    old_rows = row_polynomials(original)
    before = effects(old_rows, own, own_sizes, original.num_rows)
    rounding = NEGLIGIBLE * old_rows.sizes(own_sizes, original.num_rows)
    after = effects(row_polynomials(converted), drifts, sizes, converted.num_rows)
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

    (on_converted,) = effects(Polynomials.objective(converted), drifts, sizes, 1)
    return Drift(excess, breaches, objective_drift(steps.objective, region, on_converted))


def objective_drift(objective: Polynomials, region: Region, on_converted: float = 0.0) -> float:
    """What the drifts can do to the original's objective and to the converted one together.

    The last digits of the pinned values, in the original's own terms, are left out.
    """
    if not region.drifts.any():
        return 0.0
    sizes = np.maximum(region.reach, full_sizes(region))
    values = np.where(region.fixed, abs(region.lower), 0)
    last_digits = np.minimum(region.drifts, tolerances.ROUNDING * values)
    (on_original,) = effects(objective, region.drifts, sizes, 1)
    (excused,) = effects(objective, last_digits, sizes, 1)
    return max(0.0, float(on_converted + on_original - _SPARE * excused))


def drift_in_objective(model: Model, region: Region) -> float:
    """All that the drifts can do to the objective of a model with just the region's variables."""
    if not region.drifts.any():
        return 0.0
    sizes = np.maximum(region.reach, full_sizes(region))
    (effect,) = effects(Polynomials.objective(model), region.drifts, sizes, 1)
    return float(effect * (1 + tolerances.ROUNDING))
