"""Charge to a proof the rounding in rows that the check of a converted file excuses.

A row on integers keeps every point. But a continuous variable takes its value from its rows, and a
cost can magnify their last digits. In a proof, either the spellings remove such a variable, which
`TrueRows` follows, or rows pin it. Those must be rows that no step has rounded.
"""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model, extended_names, linear_rows
from qp01conv.verification import matching
from qp01conv.verification.exact_terms import rounded_up
from qp01conv.verification.limits import (
    OUTWARDS,
    accepted_sides,
    loses_points,
    side_tolerances,
    typed_sides,
)
from qp01conv.verification.pinning import effects, past_last_digits
from qp01conv.verification.points import with_active_indicators
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Presolving, Stages
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials
from qp01conv.verification.spellings.true_rows import TrueRows, has_free_continuous, magnified

_SAME_VALUE = 1e-12  # the share by which rounded rows may move a pinned value
_ROUNDS = 20  # in each, the variables fixed so far may switch on more indicators


def error_from_rows(
    steps: Presolving, presolved: Model, true_rows: TrueRows, report: Report
) -> float:
    """What the last digits of rows can take from the optimum, through continuous variables."""
    stages = steps.stages
    model = stages.learned
    presolved = matching.reordered(presolved, matching.column_order(model, presolved, report))
    breaches = stages.breaches | true_rows.breaches(stages.respelled)
    _check_breaches(steps, presolved, breaches, report)
    is_free = ~model.integer & (model.lower < model.upper)
    if true_rows.is_exact and not is_free.any():
        return 0.0
    region = _unrounded_region(stages, breaches)
    drifts = region.drifts
    error = 0.0
    if is_free.any():
        drifts = _unpaid_drifts(steps, region, Region(presolved), is_free)
        # The objectives were compared at one pinned value, and the search is given another.
        ends = np.maximum(-region.lower, region.upper) + region.drifts
        error = 2 * float(effects(Polynomials.objective(presolved), drifts, ends, 1)[0])
    if report.breaks_symmetry:
        drifts = drifts + 2 * _forgiven_by_symmetry(stages, region, is_free, breaches)

    # The later steps may flip an integer between 0 and 1, but they keep an optimum's other values.
    respelled = stages.respelled
    lower, upper = tolerances.variable_bounds(respelled)
    extents = np.maximum(-lower, upper)
    own_drifts = np.zeros(len(extents))
    place = {name: i for i, name in enumerate(model.variable_names)}
    others = np.flatnonzero(~respelled.integer | (extents > 1))
    columns = [place[respelled.variable_names[i]] for i in others]
    own_drifts[others] = drifts[columns]
    extents[others] = (np.maximum(-region.lower, region.upper) + region.drifts)[columns]
    extents = np.where(respelled.integer, extents.clip(min=1), extents)
    (effect,) = effects(Polynomials.objective(respelled), own_drifts, extents, 1)
    return true_rows.error(respelled, extents) + float(effect) + error


def _check_breaches(
    steps: Presolving, presolved: Model, breaches: dict[str, float], report: Report
) -> None:
    """Every later step takes the rows with their tolerance, which shrinks with the bounds.

    So in each form of the model, that must cover what an optimum can break a row by.
    """
    stages = steps.stages
    for model in (stages.respelled, stages.unlearned):
        _check_room(model, _by_row(model, breaches))
    amounts = _by_row(stages.learned, breaches) + _lost_to_smaller_ms(stages, report)
    for model in (stages.learned, stages.scaled):
        _check_room(model, amounts)
    if report.breaks_symmetry:
        amounts = _at_an_image(stages.scaled, amounts, steps.passed)
    if not amounts.any():
        return
    _check_room(steps.model, np.pad(amounts, (0, steps.model.num_rows - len(amounts))))
    # The presolved rows are matched by their terms, whatever their names are.
    final = np.zeros(presolved.num_rows)
    images = matching.by_terms(presolved, range(presolved.num_rows))
    for terms, rows in matching.by_terms(stages.learned, np.flatnonzero(amounts)).items():
        final[images.get(terms, [])] = amounts[rows].max()
    _check_room(presolved, final)


def _lost_to_smaller_ms(stages: Stages, report: Report) -> np.ndarray:
    """By row, the room that the rounding of a smaller big M takes where the row binds."""
    lost = np.zeros(stages.learned.num_rows)
    record = report.content.get("learned_rows")
    if not record:
        return lost
    old, new = stages.unlearned, stages.learned
    rows = {name: row for row, name in enumerate(old.row_names)}
    columns = {name: i for i, name in enumerate(old.variable_names)}
    for name, entry in record["big_ms"].items():
        row, binary = rows[name], columns[entry["binary"]]
        sign, sides = (1, old.row_upper) if old.row_upper[row] < np.inf else (-1, old.row_lower)
        at_zero = Fraction(sides[row]) - Fraction(float(entry["side"]))
        at_one = at_zero - Fraction(old.A[row, binary]) + Fraction(new.A[row, binary])
        lost[row] = rounded_up(max(0, min(sign * at_zero, sign * at_one)))
    return lost


def _at_an_image(model: Model, breaches: np.ndarray, passed: np.ndarray | float) -> np.ndarray:
    """The breaches at an optimum's image. The rows on integers must accept that.

    A symmetry may move a breach to another row, and lets the limits differ by their last digits.
    """
    limits = tolerances.row_limits(model)
    terms = row_polynomials(model)
    can_move = np.bincount(terms.owner, terms.has_any(model.integer), model.num_rows) > 0
    moved = passed + np.outer([1, 1], can_move) * breaches[can_move].max(initial=0)
    is_owed = limits.discrete & ~limits.exact & (moved > 0)
    owed = np.nextafter(OUTWARDS * accepted_sides(limits) + moved, np.inf)
    is_lost = loses_points(model, np.where(is_owed, owed, -np.inf), tolerances.FEASIBILITY)
    if is_lost.any():
        raise magnified(model, int(is_lost.argmax()))
    return np.maximum(breaches, moved.max(axis=0) * ~limits.discrete)


def _by_row(model: Model, breaches: dict[str, float]) -> np.ndarray:
    return np.array([breaches.get(name, 0.0) for name in model.row_names])


def _rooms(model: Model) -> np.ndarray:
    """By row, the breach that either side surely accepts, with room for rounding."""
    limits = tolerances.row_limits(model)
    rooms = np.where(limits.exact, tolerances.FEASIBILITY, side_tolerances(model, limits))
    return np.where(np.isfinite(typed_sides(model)), rooms, np.inf).min(axis=0) / 2


def _check_room(model: Model, breaches: np.ndarray) -> None:
    if breaches.any() and (is_short := breaches > _rooms(model)).any():
        raise magnified(model, int(is_short.argmax()))


def _distances(region: Region, other: Region, units: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """How far from the true `region` the other, which is in these units, pins each variable."""
    is_pinned = is_free & other.fixed
    both = is_pinned & region.fixed
    distances = np.zeros(region.size)
    distances[both] = abs((units * other.lower)[both] - region.lower[both])
    most = region.drifts + units * other.drifts
    most[both] += _SAME_VALUE * abs(region.lower[both])
    _refuse_pins(region, is_pinned & ~region.fixed | (distances > most))
    return distances


def _refuse_pins(region: Region, is_doubtful: np.ndarray) -> None:
    if is_doubtful.any():
        name = region.names[is_doubtful.argmax()]
        raise CheckError(f"variable {name} is fixed only by rows that presolve may have rounded")


def _unpaid_drifts(
    steps: Presolving, region: Region, final: Region, is_free: np.ndarray
) -> np.ndarray:
    """The errors in the values that the other checks pin, less the drifts that they charge.

    A variable that the `final` region leaves free is refused where the search is matched.
    """
    ones = np.ones(region.size)
    others = (final, ones), (Region(steps.stages.learned), ones)
    unpaid = np.zeros(region.size)
    for other, units in (*others, (Region(steps.model), steps.stages.units)):
        errors = region.drifts + _distances(region, other, units, is_free)
        unpaid = np.maximum(unpaid, (errors - units * other.drifts) * other.fixed)
    return unpaid


def _forgiven_by_symmetry(
    stages: Stages, region: Region, is_free: np.ndarray, breaches: dict[str, float]
) -> np.ndarray:
    """The errors in the pinned values that the check of a symmetry leaves out."""
    if not is_free.any():
        return np.zeros(region.size)
    own = Region(stages.scaled)
    if any(breaches.values()):
        _refuse_pins(region, is_free & ~own.fixed)
    errors = region.drifts + _distances(region, own, stages.units, is_free)
    paid = stages.units * past_last_digits(own.drifts, own.lower)
    return (errors - paid).clip(min=0) * own.fixed


def _unrounded_region(stages: Stages, breaches: dict[str, float]) -> Region:
    """The region before any symmetry is broken, with the user's own big Ms and indicators."""
    old = stages.unlearned
    new = stages.learned
    is_rounded = np.isin(old.row_names, [*breaches]) & has_free_continuous(old)
    # A rounded row is left out, but one with a single variable still bounds it.
    is_single = (np.diff(old.A.indptr) == 1) & linear_rows(old)
    room = np.where(is_single, _by_row(old, breaches), np.inf)
    widened = OUTWARDS * np.nextafter(OUTWARDS * typed_sides(old) + room, np.inf)
    sides = np.where(is_rounded, widened, typed_sides(old))
    lower, upper = np.c_[sides, typed_sides(new)[:, old.num_rows :]]
    A = sp.vstack([old.A, new.A[old.num_rows :]])
    model = new.replace(A=A, row_lower=lower, row_upper=upper)
    region = Region(model)

    names = set(model.variable_names)
    indicators = [
        condition
        for condition in stages.respelled.conditions
        if isinstance(condition, Indicator) and names.issuperset(condition.variables)
    ]
    for _ in range(_ROUNDS if indicators else 0):
        values = np.where(region.fixed, region.lower, np.nan)
        _, active = with_active_indicators(model.replace(conditions=indicators), values)
        count = region.fixed.sum()
        region = Region(_with_rows(model, active))
        if region.fixed.sum() <= count:
            break
    return region


def _with_rows(model: Model, rows: Model) -> Model:
    return model.replace(
        A=sp.vstack([model.A, rows.A]),
        row_lower=np.r_[model.row_lower, rows.row_lower],
        row_upper=np.r_[model.row_upper, rows.row_upper],
        row_names=extended_names(model.row_names, indicator=rows.num_rows),
    )
