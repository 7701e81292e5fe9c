"""Charge the last digits of the continuous variables that rows leave a single value.

Every other check puts a double in such a variable's place, but 3 x = 1 gives x a value that no
double holds. A converted model could magnify the difference, as in 1e17 (x - 0.3333333333333333).
A column's *drift* is the most by which its true value can differ from the one that was put in.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.arithmetic import NEGLIGIBLE, Long
from qp01conv.verification.limits import side_tolerances, typed_sides
from qp01conv.verification.pinned_terms import column_gates, excused_terms
from qp01conv.verification.pinning import effects, moves_by_variable, past_last_digits
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials
from qp01conv.verification.wide_variables import full_sizes

_SPARE = 8  # a linearised row may need this many terms for each of the original's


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
    sizes = added.polynomials.sizes(_own_sizes(region), converted.num_variables)
    new_rows = row_polynomials(converted)
    moves = effects(new_rows, drifts, sizes, converted.num_rows)
    images = [part for image in steps.linearised for part in image.parts]
    sources = [image.original_row for image in steps.linearised for _ in image.parts]
    breaches[steps.added_rows] = moves[steps.added_rows]
    breaches[images] = moves[images]

    pick = sp.coo_array((np.ones(len(images)), (images, sources)), (len(moves), original.num_rows))
    old_rows = row_polynomials(original).combine(pick)
    changes = breaches.copy()
    past = past_last_digits(own, region.lower)
    gates = column_gates(converted, steps.added_rows, region)
    unexcused = new_rows[~excused_terms(old_rows, new_rows, drifts, gates, region)]
    changes[images] = _changes(old_rows, unexcused, past, drifts, sizes, len(moves))[images]
    allowed = np.full(converted.num_rows, tolerances.FEASIBILITY)
    allowed[images] = _allowed_changes(original, region)[sources]
    excess[n:] = drifts[n:]
    for is_wrong, kind, names in (
        (changes > allowed, "row", converted.row_names),
        (excess > tolerances.FEASIBILITY, "added variable", converted.variable_names),
    ):
        if is_wrong.any():
            raise CheckError(
                f"{kind} {names[is_wrong.argmax()]} depends on the last digits of a variable "
                "that the original's rows fix"
            )

    return Drift(excess, breaches, _objective_change(steps, drifts, sizes, region))


def objective_drift(steps: Presolving, region: Region) -> float:
    """All that the drifts can add to the objectives' difference, if no variable was added."""
    drifts = region.drifts
    if not drifts.any():
        return 0.0
    new = Polynomials.objective(steps.converted)
    (change,) = _changes(steps.objective, new, drifts, drifts, _own_sizes(region), 1)
    return float(change)


def drift_in_objective(model: Model, region: Region) -> float:
    """All that the drifts can do to the objective of a model with just the region's variables."""
    if not region.drifts.any():
        return 0.0
    (effect,) = effects(Polynomials.objective(model), region.drifts, _own_sizes(region), 1)
    return float(effect * (1 + tolerances.ROUNDING))


def _objective_change(
    steps: Presolving, drifts: np.ndarray, sizes: np.ndarray, region: Region
) -> float:
    """Last digits are excused only in the user's own terms, as presolve can put in larger ones."""
    is_typed = steps.typed_terms.are_kept(region.drifts > 0)
    past = np.where(is_typed, past_last_digits(region.drifts, region.lower), region.drifts)
    new = Polynomials.objective(steps.converted)
    (change,) = _changes(steps.objective, new, past, drifts, sizes, 1)
    return float(change)


def _changes(
    old: Polynomials,
    new: Polynomials,
    past: np.ndarray,
    drifts: np.ndarray,
    sizes: np.ndarray,
    count: int,
) -> np.ndarray:
    """How far the drifts can move each new polynomial less its old one.

    Either a variable's effect on that difference counts, or its effects on both polynomials. In
    the old one, only the part `past` of its drift then counts. The rest makes no room in the new
    one, since the old terms may vanish at a point where the new ones do not.
    """
    one = len(drifts)
    old = old.widened(len(past), one)
    past = np.r_[past, np.zeros(one - len(past))]
    difference = Polynomials.join([new, -old]).collect(np.zeros(one, dtype=bool))

    def moves(terms: Polynomials, amounts: np.ndarray) -> sp.csr_array:
        each = moves_by_variable(terms, amounts, sizes + drifts)
        return sp.csr_array((each.value, (each.owner, each.first)), (count, one))

    least = moves(difference, drifts).minimum(moves(new, drifts) + moves(old, past))
    return least.sum(axis=1) * (1 + tolerances.ROUNDING)


def _allowed_changes(model: Model, region: Region) -> np.ndarray:
    """By row, what its own terms explain, but no more than half of its least tolerance."""
    terms = row_polynomials(model)
    sizes = _own_sizes(region)
    own_moves = effects(terms, region.drifts, sizes, model.num_rows)
    explained = np.maximum(_SPARE * own_moves, NEGLIGIBLE * terms.sizes(sizes, model.num_rows))
    limits = tolerances.row_limits(model, point=np.zeros(model.num_variables))
    room = np.where(np.isfinite(typed_sides(model)), side_tolerances(model, limits), np.inf)
    return np.minimum(explained, room.min(axis=0).clip(min=0) / 2)


def _own_sizes(region: Region) -> np.ndarray:
    return np.maximum(region.reach, full_sizes(region))
