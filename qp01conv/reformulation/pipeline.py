"""The whole reformulation: normalise, plan, find multipliers, build."""

import contextlib
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qp01conv.errors import InfeasibleError
from qp01conv.model import Model
from qp01conv.monitor import Monitor, ProgressCallback
from qp01conv.reformulation import local_search, ndqcr, simple_methods
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.continuous import box_bound, continuous_bound
from qp01conv.reformulation.feasibility import feasible_point
from qp01conv.reformulation.options import Options
from qp01conv.reformulation.planning import Plan
from qp01conv.reformulation.problem import Problem, minimisation
from qp01conv.reformulation.products import Products
from qp01conv.reformulation.result import Reformulation
from qp01conv.reformulation.search import Search
from qp01conv.reformulation.selection import hinge_use
from qp01conv.reformulation.terms import Terms
from qp01conv.reformulation.threads import blas_threads

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Preview:
    method: str
    reason: str
    facts: dict[str, Any]


@dataclass
class _Progress:
    """What is known so far. Bounds and points belong to the blocks, in order."""

    point: np.ndarray | None  # of the core
    bounds: list[float]
    terms: list[Terms] = field(default_factory=list)
    inequalities: Counter[str] = field(default_factory=Counter)
    converged: bool = True


def preview(model: Model, options: Options) -> Preview:
    if options.method == "none":
        return Preview("none", "as asked", {})
    problem = Problem.of(model, options)
    facts = {
        "free_binaries": len(problem.split.core.columns),
        "blocks": len(problem.blocks),
        "largest_block": max((len(block.columns) for block in problem.blocks), default=0),
        "exact_products": len(Products.of(problem.settled, problem.split.mixed)),
        "objective_in_a_row": problem.objective_row is not None,
        "families": list(problem.plan.families),
    }
    return Preview(problem.plan.method, problem.plan.reason, facts)


def reformulate(model: Model, options: Options, monitor: Monitor | None = None) -> Reformulation:
    started, monitor = time.monotonic(), monitor or Monitor()
    if options.method == "none":
        bound = -np.inf if model.sense == "min" else np.inf
        return Reformulation(model, model, "none", "as asked", bound, True, 0.0)
    deadline = started + options.time_limit
    with blas_threads(0, options.threads):
        problem = Problem.of(model, options)
    largest = max((len(block.columns) for block in problem.blocks), default=0)
    with blas_threads(largest, options.threads):
        monitor.show("searching for a good point")
        progress = _Progress(_first_point(problem.split.core.model, deadline, monitor), [])
        if problem.plan.method in ("qcr", "ndqcr"):
            _search_blocks(problem, options, progress, deadline, monitor)
        else:
            progress.terms = [_rewritten(block.model, problem.plan) for block in problem.blocks]
        monitor.show("building the model")
        built = problem.built(progress.terms, options.form)
        seconds = 0 if monitor.interrupted else max(deadline - time.monotonic(), 1)
        bound = _bound(problem, progress, built, seconds)
        point = _completed(problem, progress.point, built, seconds)

    if point is not None and problem.objective_row:
        point = problem.objective_row.restore(point)
    if point is not None and model.violation(point):
        point = None
    value = None if point is None else model.objective(point)
    if value is not None:
        bound = min(bound, problem.sign * value)  # they can cross by a rounding error
    return Reformulation(
        original=model,
        model=built.model,
        method=problem.plan.method,
        reason=problem.plan.reason,
        bound=float(problem.sign * bound) + 0.0,
        converged=progress.converged,
        seconds=time.monotonic() - started,
        best_point=point,
        best_value=value,
        _inequalities=dict(progress.inequalities),
        _symmetry=problem.symmetry,
        _objective_row=problem.objective_row,
        _lift=built.lift,
    )


def _first_point(core: Model, deadline: float, monitor: Monitor) -> np.ndarray | None:
    if not core.num_variables:
        return np.zeros(0)
    starts = local_search.annealed_starts(core)
    point = local_search.tabu_search(core, starts, lambda: monitor.interrupted)
    if point is None and not core.quadratic_rows and not monitor.interrupted:
        return feasible_point(core.replace(q=0.0), deadline - time.monotonic())
    return point


def _search_blocks(
    problem: Problem, options: Options, progress: _Progress, deadline: float, monitor: Monitor
) -> None:
    budget, sizes = problem.plan.budget, np.array([len(block.columns) for block in problem.blocks])
    offset = problem.settled.constant + float(
        problem.linear @ np.nan_to_num(problem.settled.lower, neginf=0)
    )
    for k, block in enumerate(problem.blocks):
        share, now = sizes[k] / sizes[k:].sum(), time.monotonic()
        point = None if progress.point is None else progress.point[block.columns]
        found = Search(
            block.model,
            options,
            point,
            offset * sizes[k] / sizes.sum(),
            now + (deadline - now) * sizes[k] ** 2 / (sizes[k:] ** 2).sum(),
            monitor,
            _block_progress(monitor, problem, k, offset),
        ).run(problem.plan.families, budget.share(share))
        terms = ndqcr.terms_of(block.model, found.certificate, found.bundled)
        budget = budget.less(*hinge_use(terms, found.certificate.cuts))
        progress.terms.append(terms)
        progress.bounds.append(found.certificate.bound)
        progress.inequalities += ndqcr.family_counts(found.certificate.cuts)
        progress.converged &= found.converged
        if found.point is not None and progress.point is not None:
            progress.point[block.columns] = found.point
        elif len(block.columns) == len(problem.split.core.columns):
            progress.point = found.point


def _block_progress(
    monitor: Monitor, problem: Problem, number: int, offset: float
) -> ProgressCallback:
    """A block's figures are shown where they are the model's."""
    count = len(problem.blocks)

    def show(stage: str, bound: float | None, best: float | None) -> None:
        if count > 1 or not problem.is_pure:
            monitor.show(f"{stage}, block {number + 1} of {count}")
        else:
            monitor.show(
                stage, *(x if x is None else problem.sign * (x + offset) for x in (bound, best))
            )

    return show


def _rewritten(block: Model, plan: Plan) -> Terms:
    if plan.method == "linear":
        return simple_methods.linear(block, plan.bundled)
    return getattr(simple_methods, plan.method)(block)


def _bound(problem: Problem, progress: _Progress, built: Built, seconds: float) -> float:
    """The blocks' certified bounds and the least of the rest, or the written model's own bound."""
    settled, bound = problem.settled, -np.inf
    if len(progress.bounds) == len(problem.blocks) and not problem.split.mixed.nnz:
        parts = [
            settled.constant,
            box_bound(problem.linear, settled.lower, settled.upper),
            *progress.bounds,
        ]
        bound = sum(parts) - _ROUNDING * sum(map(abs, parts)) - built.bound_lost
    if not (problem.is_pure and np.isfinite(bound)):
        bound = max(bound, continuous_bound(minimisation(built.model), seconds))
    return bound


def _completed(
    problem: Problem, core_point: np.ndarray | None, built: Built, seconds: float
) -> np.ndarray | None:
    """Values for the variables outside the core, or a point found afresh if the core's has none."""
    settled, columns = problem.settled, problem.split.core.columns
    lower, upper = settled.lower.copy(), settled.upper.copy()
    if core_point is not None:
        lower[columns] = upper[columns] = core_point
        if (lower == upper).all() and not settled.violation(lower):
            return lower
    if not seconds:
        return None
    relaxed = minimisation(built.model)
    n = len(lower)
    if core_point is not None:
        fixed = relaxed.replace(
            lower=np.r_[lower, relaxed.lower[n:]], upper=np.r_[upper, relaxed.upper[n:]]
        )
        with contextlib.suppress(InfeasibleError):
            point = feasible_point(fixed, seconds)
            if point is None:  # without their squares, the costs may be unbounded
                point = feasible_point(fixed.replace(q=0.0), seconds)
            return None if point is None else point[:n]
    point = feasible_point(relaxed.replace(q=0.0), seconds)
    return None if point is None else point[:n]
