"""The whole reformulation: presolve, plan, find multipliers, build, check."""

import contextlib
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.first_point import first_point
from qp01conv.heuristics.milp import feasible_point
from qp01conv.inequalities.terms import Terms
from qp01conv.model import Model, linear_rows
from qp01conv.monitor import Monitor, ProgressCallback
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved, presolve
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.reformulation import convex_already, ndqcr, simple_methods
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.continuous import box_bound, continuous_bound
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.reformulation.identity import check_identity
from qp01conv.reformulation.planning import Plan
from qp01conv.reformulation.products import Products
from qp01conv.reformulation.result import Conversion, ConvexModel, Reformulation
from qp01conv.reformulation.search import Search
from qp01conv.reformulation.selection import hinge_use
from qp01conv.threads import blas_threads


@dataclass(frozen=True)
class Preview:
    method: str
    reason: str
    facts: dict[str, Any]


@dataclass
class _Progress:
    """What is known so far. Bounds and terms belong to the blocks, in order."""

    point: np.ndarray | None  # of the all-binary part
    bounds: list[float] = field(default_factory=list)
    terms: list[Terms] = field(default_factory=list)
    inequalities: Counter[str] = field(default_factory=Counter)
    converged: bool = True


def preview(model: Model, options: Options) -> Preview:
    if options.method == "none":
        return Preview("none", "as asked", {})
    presolved = presolve(model, options)
    parts = Decomposition.of(presolved.model, options)
    facts = {
        "free_binaries": len(parts.objective.binaries.columns),
        "blocks": len(parts.blocks),
        "largest_block": max((len(block.columns) for block in parts.blocks), default=0),
        "exact_products": len(Products.of(parts.standard.model, parts.objective.mixed)),
        "objective_in_a_row": presolved.step(ObjectiveRow) is not None,
        "families": list(parts.plan.families),
    }
    return Preview(parts.plan.method, parts.plan.reason, facts)


def convert(model: Model, options: Options, monitor: Monitor | None = None) -> Conversion:
    started = time.monotonic()
    if options.method == "none":
        bound = -np.inf if model.sense == "min" else np.inf
        result = Reformulation(model, model, "none", "as asked", bound, True, 0.0)
        return Conversion(result, Presolved(model))
    presolved = presolve(model, options)
    convex = convexify(presolved.model, options, started + options.time_limit, monitor or Monitor())
    return in_original_terms(presolved, convex, time.monotonic() - started)


def convexify(presolved: Model, options: Options, deadline: float, monitor: Monitor) -> ConvexModel:
    with blas_threads(0, options.threads):
        parts = Decomposition.of(presolved, options)
    largest = max((len(block.columns) for block in parts.blocks), default=0)
    with blas_threads(largest, options.threads):
        progress = _Progress(first_point(parts.objective.binaries.model, deadline, monitor))
        plan, seconds_left = parts.plan, lambda: _seconds_left(deadline, monitor)
        if plan.method in ("qcr", "ndqcr"):
            _search_blocks(parts, options, progress, deadline, monitor)
        elif plan.cycles:
            _linearise_with_cycles(parts, progress, deadline, monitor)
        elif not plan.as_it_is:
            progress.terms = [_rewritten(block.model, plan) for block in parts.blocks]
        monitor.show("building the model")
        own_bound = _own_bound(parts, options, seconds_left())
        if not plan.as_it_is:
            built = parts.built(progress.terms, options.form)
            bound = _bound(parts, progress, built, seconds_left())
        if plan.as_it_is or (
            own_bound > bound and not parts.standard.precision.proves(bound, own_bound)
        ):
            built, bound = _as_it_is(parts, options, progress, own_bound, seconds_left())
            if options.method == "auto" and not plan.as_it_is:
                reason = "the objective is convex, and nothing found is tighter than it is"
                plan = replace(plan, method="eigenvalue", reason=reason)
        seconds = seconds_left()
        point = _completed(parts, progress.point, built, seconds)
    if point is not None and presolved.violation(point):
        point = None
    check_identity(presolved, parts.standard, built, bound, point)
    if point is not None:  # they can cross by a rounding error
        bound = min(bound, parts.standard.model.objective(point))
    return ConvexModel(
        parts.standard,
        built.model,
        built.lift,
        bound,
        point,
        progress.converged,
        plan.method,
        plan.reason,
        dict(progress.inequalities),
    )


def in_original_terms(presolved: Presolved, convex: ConvexModel, seconds: float) -> Conversion:
    """With the original's sense and constant, and the way through presolve."""
    original, precision = presolved.original, convex.standard.precision
    point = None if convex.best_point is None else presolved.back(convex.best_point)
    value = None if point is None else original.objective(point)
    bound = precision.value(convex.bound)
    if value is not None:
        bound = (min if original.sense == "min" else max)(bound, value)
    result = Reformulation(
        original=original,
        model=convex.model.replace(
            Q=precision.sign * convex.model.Q,
            q=precision.sign * convex.model.q,
            constant=precision.value(convex.model.constant),
            sense=original.sense,
        ),
        method=convex.method,
        reason=convex.reason,
        bound=float(bound),
        converged=convex.converged,
        seconds=seconds,
        best_point=point,
        best_value=value,
        _lift=lambda x: convex.lift(presolved.forward(x)),
        _restore=lambda x: presolved.back(x[: presolved.model.num_variables]),
    )
    return Conversion(result, presolved, convex.inequalities)


def _search_blocks(
    parts: Decomposition, options: Options, progress: _Progress, deadline: float, monitor: Monitor
) -> None:
    budget, sizes = parts.plan.budget, np.array([len(block.columns) for block in parts.blocks])
    precision = parts.standard.precision
    for k, block in enumerate(parts.blocks):
        share, now = sizes[k] / sizes[k:].sum(), time.monotonic()
        point = None if progress.point is None else progress.point[block.columns]
        found = Search(
            block.model,
            options,
            point,
            precision.sign * precision.constant * sizes[k] / sizes.sum(),
            now + (deadline - now) * sizes[k] ** 2 / (sizes[k:] ** 2).sum(),
            monitor,
            _block_progress(monitor, parts, k),
        ).run(parts.plan.families, budget.share(share))
        terms = ndqcr.terms_of(block.model, found.certificate, found.bundled)
        budget = budget.less(*hinge_use(terms, found.certificate.cuts))
        progress.terms.append(terms)
        progress.bounds.append(found.certificate.bound)
        progress.inequalities += ndqcr.family_counts(found.certificate.cuts)
        progress.converged &= found.converged
        if found.point is not None and progress.point is not None:
            progress.point[block.columns] = found.point
        elif len(block.columns) == len(parts.objective.binaries.columns):
            progress.point = found.point


def _block_progress(monitor: Monitor, parts: Decomposition, number: int) -> ProgressCallback:
    """A block's figures are shown where they are the model's."""
    count, value = len(parts.blocks), parts.standard.precision.value

    def show(stage: str, bound: float | None, best: float | None) -> None:
        if count > 1 or not parts.has_only_blocks:
            monitor.show(f"{stage}, block {number + 1} of {count}")
        else:
            monitor.show(stage, *(x if x is None else value(x) for x in (bound, best)))

    return show


def _seconds_left(deadline: float, monitor: Monitor) -> float:
    """For the steps after the search, which get a second even when it has used all its time."""
    return 0 if monitor.interrupted else max(deadline - time.monotonic(), 1)


def _linearise_with_cycles(
    parts: Decomposition, progress: _Progress, deadline: float, monitor: Monitor
) -> None:
    from qp01conv.reformulation.cycle_rows import linearised

    def stop() -> bool:
        return monitor.interrupted or time.monotonic() >= deadline

    monitor.show("finding cycle inequalities")
    edges = np.array([sp.triu(block.model.Q, 1).nnz for block in parts.blocks])
    spare = parts.plan.budget.rows - edges.sum()
    for k, block in enumerate(parts.blocks):
        found = linearised(block.model, spare * (edges[k] + 1) / (edges[k:] + 1).sum(), stop)
        spare -= found.rows
        progress.terms.append(found.terms)
        progress.bounds.append(found.bound)
        progress.inequalities += Counter(cycle=found.rows)
    progress.converged = not stop()


def _own_bound(parts: Decomposition, options: Options, seconds: float) -> float:
    """That of the original's continuous relaxation, if it is convex and ours has to match it."""
    blocks, standard = [block.model for block in parts.blocks], parts.standard.model
    is_fair = options.method in ("auto", "qcr", "ndqcr") and not parts.objective.mixed.nnz
    if not (is_fair and blocks and all(map(convex_already.is_convex, blocks))):
        return -np.inf
    linear = linear_rows(standard)
    rows = {"row_lower": standard.row_lower[linear], "row_upper": standard.row_upper[linear]}
    relaxed = standard.replace(A=standard.A[linear], quadratic_rows=None, row_names=None, **rows)
    return continuous_bound(relaxed, seconds)


def _as_it_is(
    parts: Decomposition, options: Options, progress: _Progress, own_bound: float, seconds: float
) -> tuple[Built, float]:
    """The model that keeps a convex objective as it is, and its bound."""
    precision, binaries = parts.standard.precision, parts.objective.binaries.model
    allowed = tolerances.ROUNDING * precision.magnitude
    if not precision.step and parts.has_only_blocks and progress.point is not None:
        allowed = 0.45 * precision.least_gap(own_bound, binaries.objective(progress.point))
    found = [convex_already.terms_of(b.model, allowed / len(parts.blocks)) for b in parts.blocks]
    built = parts.built([terms for terms, _ in found], options.form)
    progress.inequalities.clear()
    accepted = with_accepted_sides(built.model, parts.presolved, only_wider=True)
    return built, continuous_bound(accepted, seconds) - sum(error for _, error in found)


def _rewritten(block: Model, plan: Plan) -> Terms:
    if plan.method == "linear":
        return simple_methods.linear(block, plan.bundled)
    return getattr(simple_methods, plan.method)(block)


def _bound(parts: Decomposition, progress: _Progress, built: Built, seconds: float) -> float:
    """The blocks' certified bounds and the least of the rest, or the written model's own bound."""
    standard, bound = parts.standard.model, -np.inf
    if len(progress.bounds) == len(parts.blocks) and not parts.objective.mixed.nnz:
        terms = [box_bound(parts.loose_costs, standard.lower, standard.upper), *progress.bounds]
        bound = sum(terms) - tolerances.ROUNDING * sum(map(abs, terms)) - built.bound_lost
    if not (parts.has_only_blocks and np.isfinite(bound)):
        bound = max(
            bound,
            continuous_bound(
                with_accepted_sides(built.model, parts.presolved, only_wider=True), seconds
            ),
        )
    return bound


def _completed(
    parts: Decomposition, binary_point: np.ndarray | None, built: Built, seconds: float
) -> np.ndarray | None:
    """Values for the other variables, or a point found afresh if the binaries have none."""
    standard, columns, convex = parts.standard.model, parts.objective.binaries.columns, built.model
    lower, upper = standard.lower.copy(), standard.upper.copy()
    if binary_point is not None:
        lower[columns] = upper[columns] = binary_point
        if (lower == upper).all() and not parts.presolved.violation(lower):
            return lower
    if not seconds:
        return None
    n, convex = len(lower), with_accepted_sides(convex, parts.presolved)
    if binary_point is not None:
        fixed = convex.replace(
            lower=np.r_[lower, convex.lower[n:]], upper=np.r_[upper, convex.upper[n:]]
        )
        with contextlib.suppress(InfeasibleError):
            point = feasible_point(fixed, seconds)
            if point is None:  # without their squares, the costs may be unbounded
                point = feasible_point(fixed.replace(q=0.0), seconds)
            return None if point is None else point[:n]
    point = feasible_point(convex.replace(q=0.0), seconds)
    return None if point is None else point[:n]
