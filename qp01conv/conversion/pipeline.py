"""The whole reformulation: presolve, plan, find multipliers, build, check."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from qp01conv import tolerances
from qp01conv.conversion.better_points import better_point
from qp01conv.conversion.choice import Choice
from qp01conv.conversion.file_units import for_a_file
from qp01conv.conversion.header import with_header
from qp01conv.conversion.mixed_points import point_by_milp, point_by_search
from qp01conv.errors import warn
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.effort import (
    least_work_for_multipliers,
    work_for_multipliers,
)
from qp01conv.planning.for_file import plan_after_a_stop, unheeded
from qp01conv.planning.for_qap_file import QapPlan, plan_qap_file
from qp01conv.planning.prepare import PreparedFile, prepare_file
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.scaling import Scaling
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.reformulation import simple_methods
from qp01conv.reformulation.blocks import Progress, best_first_point, rewrite_blocks
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.candidates import Candidate, planned
from qp01conv.reformulation.centring import centred
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.reformulation.identity import check_identity
from qp01conv.reformulation.products import Products
from qp01conv.reformulation.result import Conversion, ConvexModel, Reformulation
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.threads import borrowed_threads

_WORK_FOR_A_POINT = 0.2  # the work of a thorough search for a point; a quick one ends at the root


@dataclass(frozen=True)
class Preview:
    """What `convert` would do, as `info` prints it."""

    method: str
    reason: str
    facts: dict[str, Any]


def preview(model: Model, options: Options) -> Preview:
    if options.method == "none":
        return Preview("none", "as asked", {})
    if qap_plan := plan_qap_file(model, options):
        from qp01conv.conversion.qap import preview_qap

        if found := preview_qap(qap_plan):
            return Preview(*found, _facts_of_a_qap(model, qap_plan))
    prepared = prepare_file(model, options)
    parts = prepared.parts
    facts = {
        "free_binaries": len(parts.objective.binaries.columns),
        "blocks": len(parts.blocks),
        "largest_block": max((len(block.columns) for block in parts.blocks), default=0),
        "exact_products": len(Products.of(parts.standard.model, parts.objective.mixed)),
        "switched_variables": len(parts.switches),
        "objective_in_a_row": prepared.presolved.step(ObjectiveRow) is not None,
        "families": list(parts.plan.families),
    }
    plan = parts.plan
    if len(plan.form_names) < 2:
        return Preview(plan.method, plan.reason, facts)
    facts["compared_forms"] = plan.form_names
    work = plan.cycles + (work_for_multipliers(parts) if plan.multipliers else 0)
    if work > settings.WORK_FOR_A_PREVIEW or parts.presolved.Q.nnz > settings.QUICK_ENTRIES:
        return Preview(plan.method, f"this is only the likely method, as {plan.reason}", facts)
    with borrowed_threads(0, options.threads):
        chosen, _ = _chosen(parts, options, time.monotonic() + options.time_limit, Monitor(), None)
    assert chosen is not None  # nothing makes this monitor give up
    if chosen.method != "ndqcr":
        facts["families"] = []
    return Preview(chosen.method, chosen.reason, facts)


def _facts_of_a_qap(model: Model, plan: QapPlan) -> dict[str, Any]:
    """The keys of any other preview, since programs read them. The binaries form one block."""
    free_binaries = int((model.lower < model.upper).sum())
    return {
        "free_binaries": free_binaries,
        "blocks": 1,
        "largest_block": free_binaries,
        "exact_products": 0,
        "switched_variables": 0,
        "objective_in_a_row": False,
        "families": [],
        "compared_forms": list(plan.methods),
    }


def convert(
    model: Model,
    options: Options,
    monitor: Monitor | None = None,
    start: np.ndarray | None = None,
    keeps_points: bool = False,
    solver: str | None = None,
) -> Conversion:
    """Presolve and convexify a model, and give the result in the model's own terms.

    With `keeps_points`, every variable and feasible point stays, as rows that we do not see need.
    `solver` will get the model, if that is known.
    """
    if options.method == "none":
        bound = -np.inf if model.sense == "min" else np.inf
        result = Reformulation(model, model, "none", "as asked", bound, True, 0.0)
        return Conversion(result, Presolved(model))
    monitor = monitor or Monitor()
    general = partial(_convert_any, model, options, monitor, start, keeps_points, solver)
    if qap_plan := plan_qap_file(model, options):
        from qp01conv.conversion.qap import convert_qap  # other models start sooner without it

        return with_header(convert_qap(qap_plan, options, monitor, start, general))
    return with_header(general())


def _convert_any(
    model: Model,
    options: Options,
    monitor: Monitor,
    start: np.ndarray | None,
    keeps_points: bool,
    solver: str | None,
) -> Conversion:
    started = time.monotonic()
    prepared = prepare_file(model, options, keeps_points)
    presolved = prepared.presolved
    if options.break_symmetry and presolved.model.conditions:
        warn(f"break_symmetry has no effect, since the {presolved.model.conditions[0]} is kept")
    _warn_of_passed_products(prepared.parts.standard)
    start = None if start is None else presolved.forward(start)
    deadline = started + options.time_limit
    convex = convexify(prepared, options, deadline, monitor, start, solver=solver)
    return in_original_terms(presolved, convex, time.monotonic() - started)


def _warn_of_passed_products(standard: StandardForm) -> None:
    passed = standard.nonconvex
    if not passed:
        return
    more = f", nor are {len(passed) - 1:,} more groups of products" if len(passed) > 1 else ""
    warn(
        f"{passed[0].in_words(standard.source)} is not convex{more}; such products are passed "
        "through, so the new model needs a solver that branches on them, such as SCIP or Gurobi"
    )


def convexify(
    prepared: PreparedFile,
    options: Options,
    deadline: float,
    monitor: Monitor,
    start: np.ndarray | None = None,
    points: Literal["none", "quick", "thorough"] = "quick",
    solver: str | None = None,
) -> ConvexModel:
    """The convex model for a prepared one, with its bound and the best point found.

    A `start` is left out if breaking symmetry has cut it off. `points` is the effort for a point of
    a mixed model: "thorough" where that point is the only guard against a solver's wrong bound, and
    "none" where our own search follows.
    """
    presolved = prepared.presolved.model
    parts = prepared.parts
    if start is not None and presolved.violation(start):
        start = None
    if monitor.gives_up():
        return _unbuilt(parts, Progress(None))
    for note in unheeded(options, parts):
        warn(note)
    largest = max((len(block.columns) for block in parts.blocks), default=0)
    seconds_left = partial(_seconds_left, deadline, monitor)

    with borrowed_threads(largest, options.threads):
        chosen, progress = _chosen(parts, options, deadline, monitor, start)
        if chosen is None:
            return _unbuilt(parts, progress)
        built = chosen.built
        bound = chosen.bound
        point = None
        if points != "none":
            is_thorough = points == "thorough" or bool(presolved.conditions)
            work = _WORK_FOR_A_POINT if is_thorough else 0.0
            point = point_by_search(parts, built, work, lambda: not seconds_left())
            if point is None:
                point = point_by_milp(parts, progress.point, built, seconds_left())
    known = [x for x in (point, start) if x is not None and not presolved.violation(x)]
    point = min(known, key=parts.standard.model.objective, default=None)
    if points == "quick":  # a solve has an attempt of its own for this
        point = better_point(parts.standard, point, bound, seconds_left)
    if points != "none" and options.form == "factored" and built.model.A.shape != presolved.A.shape:
        room = Budget.left_by(built.model, options).slots
        entries = np.inf if solver == "scip" else settings.MOST_SPLIT_ENTRIES
        built = centred(built, presolved.num_variables, bound, room, entries, seconds_left())
    check_identity(presolved, parts.standard, built, bound, point)
    if point is not None:  # rounding may have put the bound just above the point's cost
        bound = min(bound, parts.standard.model.objective(point))
    return ConvexModel(
        parts.standard,
        built.model,
        built.lift,
        bound,
        point,
        chosen.converged,
        chosen.method,
        chosen.reason,
        chosen.inequalities,
    )


def _chosen(
    parts: Decomposition,
    options: Options,
    deadline: float,
    monitor: Monitor,
    start: np.ndarray | None,
) -> tuple[Candidate | None, Progress]:
    """The form to be written, or None if the run is given up, and what was found on the way."""
    seconds_left = partial(_seconds_left, deadline, monitor)

    def is_out_of_time() -> bool:
        return monitor.must_stop() or time.monotonic() >= deadline

    most_work = settings.SHARE_FOR_A_FIRST_POINT * options.time_limit
    first = best_first_point(parts, deadline, monitor, start, most_work)
    progress = Progress(first)
    if monitor.gives_up():
        return None, progress
    choice = Choice(parts, options, first, is_out_of_time, seconds_left)
    if parts.plan.forms:
        monitor.show("comparing forms")
        choice.measure_cheap_forms()
    if not parts.plan.forms or choice.multipliers_may_pay():
        parts = replace(parts, plan=parts.plan.multipliers or parts.plan)
        quicker = plan_after_a_stop(parts, options)
        is_too_late = monitor.must_stop() or not _has_time_for_multipliers(parts, deadline)
        if quicker and choice.has_stars and is_too_late:  # it would build the stars again
            return replace(choice.best(), reason=quicker.reason, converged=False), progress
        parts, progress = _rewritten_blocks(parts, options, deadline, monitor, first)
        if monitor.gives_up():
            return None, progress
        monitor.show("building the model")
        choice.point = progress.point
        choice.add(planned(parts, options, progress, seconds_left))
        if quicker and parts.plan.method == quicker.method:
            return replace(choice.best(), reason=quicker.reason), progress
    return choice.best(), progress


def _rewritten_blocks(
    parts: Decomposition,
    options: Options,
    deadline: float,
    monitor: Monitor,
    point: np.ndarray | None,
) -> tuple[Decomposition, Progress]:
    """Rewrite the blocks by the plan, or by a quicker one if time runs out before that is done."""
    # `quicker` is None unless the planned squares are slow to write and may be replaced.
    quicker = plan_after_a_stop(parts, options)
    if quicker is None or monitor.gives_up():
        return parts, rewrite_blocks(parts, options, deadline, monitor, point)
    if _has_time_for_multipliers(parts, deadline):
        with monitor.without_model():
            progress = rewrite_blocks(parts, options, deadline, monitor, point)
        if monitor.gives_up() or not monitor.must_stop():
            return parts, progress
        point = progress.point
    terms = [simple_methods.linear(block.model, bundled=True) for block in parts.blocks]
    return replace(parts, plan=quicker), Progress(point, terms=terms, converged=False)


def _has_time_for_multipliers(parts: Decomposition, deadline: float) -> bool:
    return time.monotonic() + least_work_for_multipliers(parts) < deadline


def in_original_terms(presolved: Presolved, convex: ConvexModel, seconds: float) -> Conversion:
    """The result with the original's sense, constant and units, and the way through presolve."""
    original = presolved.original
    precision = convex.standard.precision
    point = None if convex.best_point is None else presolved.back(convex.best_point)
    if point is not None and original.violation(point):
        point = None
    value = None if point is None else original.objective(point)
    scaling = presolved.step(Scaling)
    convex = for_a_file(convex, scaling)
    presolved = presolved.unscaled()
    bound = precision.value(convex.bound)
    if value is not None:
        bound = min(bound, value) if original.sense == "min" else max(bound, value)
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
        _presolved=presolved,
        _lift=convex.lift,
    )
    return Conversion(result, presolved, convex.inequalities)


def _unbuilt(parts: Decomposition, progress: Progress) -> ConvexModel:
    """The result of a run that was given up. Only its point and its bound are of use."""
    standard = parts.standard.model
    columns = parts.objective.binaries.columns
    point = None
    bound = -np.inf
    if progress.point is not None and parts.is_all_binary:
        point = standard.lower.copy()
        point[columns] = progress.point
    if parts.has_only_blocks and parts.blocks and len(progress.bounds) == len(parts.blocks):
        bound = sum(progress.bounds) - tolerances.ROUNDING * sum(map(abs, progress.bounds))
    # No variable was added, so the lift, np.array, only copies a point.
    return ConvexModel(parts.standard, standard, np.array, bound, point, converged=False)


def _seconds_left(deadline: float, monitor: Monitor) -> float:
    """The time for the steps after the search for multipliers. They get a second even if the
    deadline has passed, but none after a stop."""
    return 0 if monitor.must_stop() else max(deadline - time.monotonic(), 1)
