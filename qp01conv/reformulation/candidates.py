"""Build the planned model, and its rivals, and keep the tightest."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import linear_rows
from qp01conv.options import Options
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.reformulation import convex_already, simple_methods
from qp01conv.reformulation.blocks import Progress, linearised_blocks
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.reformulation.label_tables import LabelTables
from qp01conv.reformulation.perspective import with_perspective
from qp01conv.reformulation.plan import NOTHING_TO_TIGHTEN, least_hinges, squares_blur_a_step
from qp01conv.relaxations.continuous import box_bound, continuous_bound, linear_bound


@dataclass(frozen=True, eq=False)
class Candidate:
    built: Built
    bound: float
    method: str
    reason: str
    inequalities: dict[str, int] = field(default_factory=dict)


def by_tables(parts: Decomposition, options: Options, stop: Callable[[], bool]) -> Candidate | None:
    tables = LabelTables.of(parts, parts.plan.budget) if parts.plan.may_use_tables else None
    if tables is None:
        return None
    built = tables.built(parts, options.form)
    accepted = with_accepted_sides(built.model, parts.presolved, only_wider=True)
    reason = "each group chooses one label, and tables of their products (the RLT) are tightest"
    count = built.model.num_rows - parts.presolved.num_rows
    return Candidate(built, linear_bound(accepted, stop), "linear", reason, {"table": count})


def tightest(
    parts: Decomposition,
    options: Options,
    progress: Progress,
    seconds: Callable[[], float],
    rival: Candidate | None = None,
) -> Candidate:
    best = _for_binaries(parts, options, progress, seconds)
    if rival and rival.bound > best.bound:
        best = rival
    if parts.plan.may_use_tables and parts.has_only_blocks:
        best = _above_the_floor(best, parts, options, seconds())
    if not len(parts.switches):
        return best
    built, count = with_perspective(best.built, best.bound, parts.switches, options, seconds)
    bound = _bound(parts, [], built, seconds()) if count else -np.inf
    if bound > best.bound and not parts.standard.precision.proves(best.bound, bound):
        inequalities = best.inequalities | {"perspective": count}
        return replace(best, built=built, bound=bound, inequalities=inequalities)
    if best.method != "perspective":
        return best
    reason = "the perspective bound is no tighter, so nothing was tightened"
    return replace(best, method="linear", reason=reason if count else NOTHING_TO_TIGHTEN)


def _above_the_floor(
    best: Candidate, parts: Decomposition, options: Options, seconds: float
) -> Candidate:
    """Squares can go far below the sum of the terms' least values. The linear form cannot."""
    blocks = [block.model for block in parts.blocks]
    terms = (np.r_[block.q + block.Q.diagonal(), 2 * sp.triu(block.Q, 1).data] for block in blocks)
    floor = sum(own.clip(max=0).sum() for own in terms)
    if best.bound >= floor or least_hinges(blocks) > parts.plan.budget.slots:
        return best
    built = parts.built([simple_methods.linear(block, True) for block in blocks], options.form)
    bound = _relaxation_bound(parts, built, seconds)
    reason = "the linear form is tighter than the squares"
    return Candidate(built, bound, "linear", reason) if bound > best.bound else best


def _for_binaries(
    parts: Decomposition, options: Options, progress: Progress, seconds: Callable[[], float]
) -> Candidate:
    plan, own_bound = parts.plan, _own_bound(parts, options, seconds())
    if plan.as_it_is:
        kept = _as_it_is(parts, options, progress, own_bound, seconds())
        return Candidate(*kept, plan.method, plan.reason)
    built = parts.built(progress.terms, options.form)
    bound = _bound(parts, progress.bounds, built, seconds())
    best = Candidate(built, bound, plan.method, plan.reason, dict(progress.inequalities))
    if plan.may_be_linear:
        best = _or_linear(best, parts, options, seconds)
    if own_bound > best.bound and not parts.standard.precision.proves(best.bound, own_bound):
        kept = _as_it_is(parts, options, progress, own_bound, seconds())
        if options.method != "auto":
            return Candidate(*kept, plan.method, plan.reason)
        reason = "the objective is convex, and nothing found is tighter than it is"
        return Candidate(*kept, "eigenvalue", reason)
    return best


def _or_linear(
    best: Candidate, parts: Decomposition, options: Options, seconds: Callable[[], float]
) -> Candidate:
    if parts.plan.cycles:
        found = linearised_blocks(parts, lambda: not seconds())
        if not sum(found.bounds) > -np.inf:
            return best
    else:
        found = Progress(None, terms=[simple_methods.linear(b.model, False) for b in parts.blocks])
    built = parts.built(found.terms, options.form)
    if (bound := _bound(parts, found.bounds, built, seconds())) <= best.bound:
        return best
    reason = "the linear form is tighter than the squares"
    return Candidate(built, bound, "linear", reason, dict(found.inequalities))


def _own_bound(parts: Decomposition, options: Options, seconds: float) -> float:
    """That of the original's continuous relaxation, if it is convex and ours has to match it."""
    blocks, standard = [block.model for block in parts.blocks], parts.standard.model
    is_fair = options.method in ("auto", "qcr", "ndqcr") and not parts.objective.mixed.nnz
    is_fair &= not squares_blur_a_step(parts.standard.precision)
    if not (is_fair and blocks and all(map(convex_already.is_convex_as_typed, blocks))):
        return -np.inf
    linear = linear_rows(standard)
    rows = {"row_lower": standard.row_lower[linear], "row_upper": standard.row_upper[linear]}
    relaxed = standard.replace(A=standard.A[linear], quadratic_rows=None, row_names=None, **rows)
    return continuous_bound(relaxed, seconds)


def _as_it_is(
    parts: Decomposition, options: Options, progress: Progress, own_bound: float, seconds: float
) -> tuple[Built, float]:
    """The model that keeps a convex objective as it is, and its bound."""
    precision, binaries = parts.standard.precision, parts.objective.binaries.model
    allowed = tolerances.ROUNDING * precision.magnitude
    if not precision.is_strict and parts.has_only_blocks and progress.point is not None:
        cost = binaries.objective(progress.point)
        allowed = 0.45 * min(precision.least_gap(own_bound, cost), precision.aim(cost))
    found = [convex_already.terms_of(b.model, allowed / len(parts.blocks)) for b in parts.blocks]
    built = parts.built([terms for terms, _ in found], options.form)
    return built, _relaxation_bound(parts, built, seconds) - sum(error for _, error in found)


def _bound(parts: Decomposition, bounds: list[float], built: Built, seconds: float) -> float:
    """The blocks' certified bounds and the least of the rest, or the written model's own bound."""
    standard, bound = parts.standard.model, -np.inf
    if len(bounds) == len(parts.blocks) and not parts.objective.mixed.nnz:
        terms = [box_bound(parts.loose_costs, standard.lower, standard.upper), *bounds]
        bound = sum(terms) - tolerances.ROUNDING * sum(map(abs, terms)) - built.bound_lost
    if not (parts.has_only_blocks and np.isfinite(bound)):
        bound = max(bound, _relaxation_bound(parts, built, seconds))
    return bound


def _relaxation_bound(parts: Decomposition, built: Built, seconds: float) -> float:
    accepted = with_accepted_sides(built.model, parts.presolved, only_wider=True)
    return continuous_bound(accepted, seconds)
