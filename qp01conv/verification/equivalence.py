"""The checks in order."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification import matching
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.allowance import Allowance
from qp01conv.verification.comparison import check_quadratic_rows, objective_difference
from qp01conv.verification.conditions import with_conditions_as_rows
from qp01conv.verification.convexity import check_convex
from qp01conv.verification.declared import in_like_units, with_implied_bounds, with_repair
from qp01conv.verification.good_point import attained_cost
from qp01conv.verification.identities import Remainder
from qp01conv.verification.integers import with_bits
from qp01conv.verification.joint_rows import check_joint_rows
from qp01conv.verification.label_tables import with_cells_as_products
from qp01conv.verification.objective_row import written_out
from qp01conv.verification.penalties import with_penalties_as_rows
from qp01conv.verification.region import Region
from qp01conv.verification.relaxation import Relaxation
from qp01conv.verification.removed import minimised_out
from qp01conv.verification.spellings import respelled
from qp01conv.verification.symmetry import check_symmetry


@dataclass(frozen=True)
class Verdict:
    """What was proved. `residual` is the most by which the objectives can differ at a point."""

    variables: int
    rows: int
    linearised_rows: int
    added_variables: int
    residual: float
    whole_rows: int = 0  # typed in rounded decimals, and written in whole numbers
    joint_rows: int = 0  # added, with several added variables
    rows_as_typed: bool = False  # whether the proof covers only points that need no tolerance
    repair: float = 0.0  # the share by which squares were raised, to make rounded data convex


def verify(original: Model, converted: Model, report: Report | None = None) -> Verdict:
    """Raises CheckError, naming the first difference found. Nothing in the report is trusted."""
    report = report or Report()
    try:
        return _verify(original, converted, report, tolerances.FEASIBILITY)
    except CheckError:
        if report.predates_row_tolerance and _has_independent_equations(original):
            with suppress(CheckError):
                return replace(_verify(original, converted, report, 0.0), rows_as_typed=True)
        raise


def presolve_error(original: Model, presolved: Model, report: Report) -> float:
    """The most by which their optima can differ. The second need not be convex."""
    return _verify(original, presolved, report, tolerances.FEASIBILITY, is_convex=False).residual


def _has_independent_equations(model: Model) -> bool:
    """An equation repeated with rounded decimals has fewer points as typed than it accepts."""
    rows = model.A[model.row_lower == model.row_upper].toarray()
    rows = rows[rows.any(axis=1)]
    sizes = np.linalg.svd(rows / abs(rows).max(axis=1, keepdims=True), compute_uv=False)
    return not ((sizes > 1e-12) & (sizes < 1e-4)).any()


def _verify(
    original: Model, converted: Model, report: Report, tolerance: float, is_convex: bool = True
) -> Verdict:
    if original.sense != converted.sense:
        raise CheckError(
            f"the original {original.sense}imises and the converted model {converted.sense}imises"
        )
    size = original.num_variables, original.num_rows
    original, objective = written_out(original, converted, report)
    original, objective, spelling_cost = respelled(original, objective, report)
    original = with_implied_bounds(original, report)
    original, objective = with_conditions_as_rows(original, objective, converted, report)
    original, objective, repair = with_repair(original, objective, report)
    original, objective = with_bits(original, objective, converted, report)
    original, objective, rounding = with_penalties_as_rows(original, objective, report)
    original, objective, removal_cost = minimised_out(original, objective, report)
    order = matching.column_order(original, converted, report)
    original, objective, converted = in_like_units(original, objective, converted, order)
    converted = matching.reordered(converted, order)
    concavity = check_convex(converted) if is_convex else None
    original, whole_rows = matching.with_whole_rows(original, converted, report)
    restricted = matching.restrict(original, converted, report)
    matching.check_types(restricted, converted)
    linearised, added_rows = matching.match_rows(restricted, converted, report)
    symmetry_cost = check_symmetry(original, objective, restricted, report)

    region = Region(restricted, tolerance)
    written = converted, added_rows
    converted, added_rows = with_cells_as_products(converted, added_rows, region)
    is_joint = np.diff(converted.A[added_rows][:, region.size :].indptr) > 1
    images = converted.A[np.array([image.row for image in linearised], dtype=int)]
    added = AddedVariables(converted, added_rows[~is_joint], abs(images).sum(axis=0) > 0, region)
    check_joint_rows(converted, added_rows[is_joint], added, region)
    check_quadratic_rows(restricted, converted, linearised, added, region)

    allowance = Allowance.of(original, objective)
    difference = objective_difference(
        restricted, objective, converted, added, region, allowance.rounding / 2
    )
    presolve_cost = symmetry_cost + removal_cost + spelling_cost
    difference = replace(difference, spread=difference.spread + presolve_cost)
    relaxation, as_typed = None, report.predates_row_tolerance
    if concavity is not None:
        relaxation = Relaxation(*written, added.excess, concavity, allowance, as_typed)
    _check_difference(difference, allowance, restricted, relaxation, region)
    if relaxation and report.bound is not None:
        relaxation.check(report.bound, difference.error)
    return Verdict(
        min(size[0], original.num_variables),
        min(size[1], original.num_rows),
        sum(image.row not in converted.quadratic_rows for image in linearised),
        converted.num_variables - min(size[0], original.num_variables),
        difference.error + rounding,
        whole_rows,
        int(is_joint.sum()),
        repair=repair,
    )


def _check_difference(
    difference: Remainder,
    allowance: Allowance,
    model: Model,
    relaxation: Relaxation | None,
    region: Region,
) -> None:
    error, limit, precision = allowance.counted(difference), allowance.limit(), allowance.precision
    largest_cost = precision.magnitude * region.reach.max(initial=1) ** 2
    if not precision.is_strict and limit <= error < tolerances.RELATIVE_GAP * largest_cost:
        # An optimum far from zero allows more, which takes a point or a bound to show.
        most = attained_cost(model, precision)
        for least in relaxation.bounds() if relaxation else ():
            limit = max(limit, allowance.limit(min(least - difference.error, most), most))
            if error < limit:
                break
    if error < limit:
        return
    varying = difference.terms[difference.terms.first < region.size]
    term_sizes = varying.term_sizes(np.maximum(-region.lower, region.upper)).sum()
    if difference.spread < limit:
        fault = f"the converted one is off by {difference.shift:+.6g}"
    elif term_sizes > difference.spread / 2 or np.isinf(term_sizes):
        fault = (
            "with the added variables substituted, the converted model has an extra "
            + difference.largest_term(region)
        )
    else:
        fault = "the added variables or the symmetries are not exact enough for their costs"
    raise CheckError(
        f"the objectives differ: {fault}; the error can reach {difference.error:.3g}, "
        f"and must stay below {limit:.3g}"
    )
