"""Run the checks that together prove a converted model equal to its original."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.runtime.long_doubles import full_long_doubles
from qp01conv.verification.allowance import Allowance
from qp01conv.verification.arithmetic import refusing_unusable_numbers, with_sound_arithmetic
from qp01conv.verification.comparison import (
    check_quadratic_rows,
    objective_difference,
    termwise_difference,
)
from qp01conv.verification.convexity import check_convex
from qp01conv.verification.exact_terms import fraction
from qp01conv.verification.good_point import attained_cost
from qp01conv.verification.identities import Remainder
from qp01conv.verification.joint_rows import with_joint_rows
from qp01conv.verification.label_tables import with_cells_as_products
from qp01conv.verification.matching import check_same_sides
from qp01conv.verification.pinned_values import checked_drift, objective_drift
from qp01conv.verification.premises import room_of_small_rows, shared_region
from qp01conv.verification.presolving import Presolving, follow_presolve
from qp01conv.verification.region import Region
from qp01conv.verification.relaxation import ContinuousRelaxation
from qp01conv.verification.rigour import error_from_rows
from qp01conv.verification.spellings.true_rows import TrueRows


@dataclass(frozen=True)
class Verdict:
    """What was proved. `residual` is the most by which the objectives can differ at a point."""

    variables: int
    rows: int
    linearised_rows: int
    added_variables: int
    residual: float
    whole_rows: int = 0  # rows that were typed in rounded decimals, and written in whole numbers
    joint_rows: int = 0  # added rows that have several added variables
    rows_as_typed: bool = False  # whether the proof covers only points that need no tolerance
    repair: float = 0.0  # the share by which squares were raised, to make rounded data convex
    bound: float | None = None  # the report's bound, but never more than is proved
    cones: int = 0  # rows that are second-order cones
    passed_variables: int = 0  # those in the non-convex products that were passed through
    bound_falls_short: bool = False  # whether rounding on far ranges leaves the report's unproved
    excuses_last_digits: bool = False  # whether those of the objective's terms add to `residual`
    blurred_rows: tuple[str, ...] = ()  # linearised rows in cents, whose far points may differ
    narrows_tolerance: bool = False  # whether the proof leaves out the room of small rows


@full_long_doubles()
def verify(original: Model, converted: Model, report: Report | None = None) -> Verdict:
    """Raises CheckError, naming the first difference found. Nothing in the report is trusted."""
    report = report or Report()
    try:
        return _verify(original, converted, report, tolerances.FEASIBILITY)
    except CheckError:
        # An older report is about the rows as typed, so try again with no tolerance on them.
        # Editable rows are checked in several passes, which must all mean the same points.
        if report.predates_row_tolerance and not report.editable:
            with suppress(CheckError):
                verdict = _verify(original, converted, report, 0.0)
                if has_independent_equations(original):  # last, as it takes cubic time
                    return replace(verdict, rows_as_typed=True)
        raise


class Shortfall(NamedTuple):
    """The original's least cost is at least the presolved one less `error`, or else `cap`.

    The error is 0 if no step rounded. It is negative if the presolved constant was rounded down by
    more than all other errors.
    """

    error: float
    cap: Fraction | None


@full_long_doubles()
def presolve_error(
    original: Model, presolved: Model, report: Report, tolerance: float = tolerances.FEASIBILITY
) -> Shortfall:
    """`presolved` must be just what the report's steps leave of `original`, with linear rows."""
    if report.content.get("convex_repair"):
        raise CheckError("presolve has repaired convexity, which moves the optimum")
    with with_sound_arithmetic():
        given = presolved
        true_rows = TrueRows(original, tolerance)
        steps = follow_presolve(original, presolved, report, tolerance, true_rows)
        model = steps.model
        presolved = steps.converted
        if presolved.num_variables > model.num_variables:
            name = presolved.variable_names[model.num_variables]
            raise CheckError(f"no step of presolve explains the variable {name}")
        if steps.linearised:
            name = model.row_names[steps.linearised[0].original_row]
            raise CheckError(f"presolve leaves the quadratic row {name}")
        if steps.can_outgrow:
            raise CheckError("presolve rounds the cost of a variable that has no known range")
        check_same_sides(model, presolved)
        region = Region(model)
        difference = termwise_difference(steps.objective, presolved, region)
        drift = objective_drift(steps, region)
        difference = replace(difference, spread=difference.spread + drift)
        of_steps = steps.error + error_from_rows(steps, given, true_rows, report)
    error = _check_errors(difference, steps, None, region)
    shift = steps.allowance.precision.sign * difference.shift
    # The sums of errors have been rounded too.
    of_steps += tolerances.ROUNDING * (error + of_steps)
    cap = None if steps.cap is None else steps.cap - fraction(of_steps)
    return Shortfall(shift + difference.spread + of_steps, cap)


def has_independent_equations(model: Model) -> bool:
    """Whether no equation is nearly, but not exactly, a combination of the others.

    With such a near repeat, the rows as typed have fewer points than the model accepts.
    """
    rows = model.A[model.row_lower == model.row_upper].toarray()
    rows = rows[rows.any(axis=1)]
    rows = rows / abs(rows).max(axis=1, keepdims=True)
    singular_values = np.linalg.svd(rows, compute_uv=False)
    # A singular value between these shows a repeat that is close, but not exact.
    return not ((singular_values > 1e-12) & (singular_values < 1e-4)).any()


def _verify(original: Model, converted: Model, report: Report, tolerance: float) -> Verdict:
    with with_sound_arithmetic():
        steps = follow_presolve(original, converted, report, tolerance)
        room = room_of_small_rows(steps.model, tolerance)
    if room.any():
        with suppress(CheckError):
            return _compared(original, steps, report, tolerance, room)
    verdict = _compared(original, steps, report, tolerance, np.zeros_like(room))
    return replace(verdict, narrows_tolerance=bool(room.any()))


def _compared(
    original: Model, steps: Presolving, report: Report, tolerance: float, room: np.ndarray
) -> Verdict:
    """Compare the converted model with the presolved one, whose rows get this much more room."""
    with with_sound_arithmetic():
        model = steps.model
        region, unseen = shared_region(steps, report.editable, tolerance, room)
        original_rows = {row: each.original_row for each in steps.linearised for row in each.parts}
        passes_slight = bool(report.content.get("passed_through"))
        convexity = check_convex(steps.converted, model, original_rows, passes_slight)
        converted, added_rows = with_cells_as_products(steps.converted, steps.added_rows, region)
        # A column is tied if it is in a row that stands for one of the original's quadratic rows,
        # or for a table's margins.
        images = [image.row for image in steps.linearised]
        images += range(steps.converted.num_rows, converted.num_rows)
        is_tied = abs(converted.A[np.array(images, dtype=int)]).sum(axis=0) > 0
        added, is_joint, breaches = with_joint_rows(converted, added_rows, is_tied, region)
        drift = checked_drift(steps, added, region)
        row_breaches, blurred_rows = check_quadratic_rows(
            model, converted, steps.linearised, added, region, drift.breaches + unseen, steps.duties
        )
        breaches += row_breaches
        goal = min(steps.allowance.rounding, steps.users_allowance.rounding) / 2
        difference = objective_difference(steps.objective, converted, added, region, goal)
        difference = replace(difference, spread=difference.spread + drift.error)

    # The rows that stood in for a table's margins come last, and are not in the relaxation.
    breaches = breaches[: steps.converted.num_rows] + abs(steps.converted.A) @ added.overlap
    breaches += drift.breaches
    excess = added.excess + drift.excess
    # Here an overflow only spoils a guess, as a bound that is not finite counts as none.
    with refusing_unusable_numbers(), np.errstate(all="ignore"):
        relaxation = ContinuousRelaxation(
            steps, excess, breaches, convexity, difference, as_typed=not tolerance
        )
        error = _check_errors(difference, steps, relaxation, region)
        bound, is_near = (None, True) if report.bound is None else relaxation.check(report.bound)
    kept_variables = min(original.num_variables, model.num_variables)
    return Verdict(
        variables=kept_variables,
        rows=min(original.num_rows, model.num_rows - len(report.symmetry_rows)),
        linearised_rows=sum(
            image.row not in converted.quadratic_rows for image in steps.linearised
        ),
        added_variables=converted.num_variables - kept_variables,
        residual=error,
        whole_rows=steps.whole_rows,
        joint_rows=int(is_joint.sum()),
        repair=steps.repair,
        bound=bound,
        bound_falls_short=not is_near,
        cones=len(convexity.cones),
        passed_variables=convexity.passed_variables,
        excuses_last_digits=_excuses_last_digits(difference, steps, region),
        blurred_rows=blurred_rows,
    )


def _excuses_last_digits(difference: Remainder, steps: Presolving, region: Region) -> bool:
    """Whether the error leaves out some rounding that grows with the objective's terms."""
    has_pinned_terms = steps.objective.has_any(region.drifts > 0).any()
    # Presolve's rounding is charged at likely sizes, which these variables can pass.
    can_outgrow = steps.error > 0 and not (region.bounded_integer | region.fixed).all()
    can_outgrow |= steps.can_outgrow
    return bool(difference.excuses_last_digits or has_pinned_terms or can_outgrow)


def _check_errors(
    difference: Remainder,
    steps: Presolving,
    relaxation: ContinuousRelaxation | None,
    region: Region,
) -> float:
    """Check the difference, alone and with presolve's error, and return the sum of both.

    The error must be within what the presolved model allows, and what the user's model allows.
    """
    _check_difference(difference, steps.allowance, steps.model, relaxation, region)
    total = replace(difference, spread=difference.spread + steps.error)
    # Presolve may have made the coefficients far larger than the user's, and so their rounding.
    allowance = replace(steps.users_allowance, rows_are_exact=False)
    _check_difference(total, allowance, steps.model, relaxation, region)
    return float(total.error)


def _check_difference(
    difference: Remainder,
    allowance: Allowance,
    model: Model,
    relaxation: ContinuousRelaxation | None,
    region: Region,
) -> None:
    """Raise unless the difference between the objectives is within the allowance."""
    error = allowance.counted(difference)
    limit = allowance.limit()
    precision = allowance.precision
    largest_cost = precision.magnitude * region.reach.max(initial=1) ** 2
    may_be_allowed = not precision.is_strict and error < tolerances.RELATIVE_GAP * largest_cost
    if relaxation and may_be_allowed and error >= limit:
        # An optimum far from zero allows more, which takes a point or a bound to show.
        most = attained_cost(model, precision)
        for least in relaxation.bounds(precision):
            limit = max(limit, allowance.limit(min(least, most), most))
            if error < limit:
                break
    if error < limit:
        return
    raise CheckError(
        f"the objectives differ: {_cause(difference, limit, region)}; "
        f"the error can reach {difference.error:.3g}, and must stay below {limit:.3g}"
    )


def _cause(difference: Remainder, limit: float, region: Region) -> str:
    """What most of a difference that passes the limit comes from, in words."""
    varying = difference.terms[difference.terms.first < region.size]
    term_sizes = varying.term_sizes(np.maximum(-region.lower, region.upper)).sum()
    if difference.spread < limit:
        return f"the converted one is off by {difference.shift:+.6g}"
    if term_sizes > difference.spread / 2 or np.isinf(term_sizes):
        term = difference.largest_term(region)
        return f"with the added variables substituted, the converted model has an extra {term}"
    return "presolve, the added variables or the symmetries are not exact enough for the costs"
