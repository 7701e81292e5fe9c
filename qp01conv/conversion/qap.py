"""Convert a QAP to the form in stages that has the best bound, without its matrix of products."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qp01conv.analysis.assignment import Assignment
from qp01conv.analysis.factored_precision import precision_of
from qp01conv.errors import CheckError, UnsupportedError, warn
from qp01conv.heuristics.permutations import PermutationSearch
from qp01conv.model import Model, qap_of
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.for_qap_file import QapPlan, can_be_formed
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.qap import choices
from qp01conv.reformulation.qap.rewriting import Rewriting
from qp01conv.reformulation.qap.stages import Form
from qp01conv.reformulation.result import Conversion, Reformulation
from qp01conv.runtime.long_doubles import full_long_doubles
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.tolerances import Precision

_SOLVERS_GAP = 1e-4  # solvers' default relative gap, which is used if the objective has no step
_EXACT = 1e-10  # as a share of the coefficients' sum; `verify` takes more for a mistake
_LEAST_SECONDS = 5.0  # the budgets of work heed the time limit, so the clock seldom has to
_ENOUGH_REPEATS = 3  # populations that find the best permutation again


@dataclass(frozen=True, eq=False)
class _Candidate:
    rewriting: Rewriting
    bound: float  # on the QAP's cost; it allows for rounding

    @property
    def title(self) -> str:
        if not self.rewriting.squared:
            return "Gilmore and Lawler's form"
        if self.rewriting.hinged:
            return "a mix of Kronecker multipliers and hinges"
        return "the form with Kronecker multipliers"


def preview_qap(plan: QapPlan) -> tuple[str, str] | None:
    """The likely method and its reason, or None if that depends on the methods for any model."""
    if plan.tries_general:
        return None
    with borrowed_threads():
        found = _candidates(plan, precision_of(plan.presolved.model), None, lambda: False)
    return (found[0].rewriting.method, plan.reason) if found else None


def convert_qap(
    plan: QapPlan,
    options: Options,
    monitor: Monitor,
    start: np.ndarray | None,
    by_general_methods: Callable[[], Conversion],
) -> Conversion:
    started = time.monotonic()
    presolved = plan.presolved
    model = presolved.model
    assignment = plan.assignment
    general = by_general_methods() if plan.tries_general else None
    known = general.result if general else None
    if general and (monitor.gives_up() or general.result.gap == 0):
        return general
    deadline = max(started + options.time_limit, time.monotonic() + _LEAST_SECONDS)

    def stop() -> bool:
        return monitor.must_stop() or time.monotonic() >= deadline

    precision = precision_of(model)
    with borrowed_threads(0, options.threads), full_long_doubles():
        monitor.show("comparing forms")
        candidates = _candidates(plan, precision, known, stop)
        if not candidates:
            return general or by_general_methods()
        is_cut_short = stop()
        point: np.ndarray | None
        if known and known.best_point is not None:
            point = presolved.forward(known.best_point)
        else:
            monitor.show("searching for a good point")
            point = _best_point(plan, start, stop)
        monitor.show("building the model")
        ranked = _ranked(model, assignment, candidates, precision, point)
        fitting = _first_that_fits(ranked, options, can_be_formed(model))
    if fitting is None:
        return general or by_general_methods()

    chosen, form = fitting
    _check_identity(model, assignment, form, precision, chosen.rewriting.error, point)
    _warn_of_unheeded(options)
    result = Reformulation(
        original=presolved.original,
        model=form.model,
        method=chosen.rewriting.method,
        reason=_reason(plan, chosen, candidates),
        bound=_value(assignment, chosen.bound),
        converged=not is_cut_short,
        seconds=time.monotonic() - started,
        best_point=None if point is None else presolved.back(point),
        best_value=None if point is None else model.objective(point),
        _presolved=presolved,
        _lift=form.lift,
    )
    return Conversion(result, presolved)


def _candidates(
    plan: QapPlan,
    precision: Precision,
    known: Reformulation | None,
    stop: Callable[[], bool],
) -> list[_Candidate]:
    """Those that beat the `known` bound, with the best first."""
    assignment = plan.assignment
    rewritings = []
    if "linear" in plan.methods:
        rewritings += choices.in_hinges(assignment)
    if "kronecker" in plan.methods:
        rewritings += choices.in_squares(assignment, qap_of(plan.presolved.model))
    needed = -np.inf
    if known and np.isfinite(known.bound):
        needed = assignment.sign * (known.bound - assignment.constant)
        needed += precision.gap(precision.cost(known.bound))
        permutation = np.arange(assignment.size)
        if known.best_point is not None:
            permutation = assignment.permutation(plan.presolved.forward(known.best_point))
        rewritings = [each for each in rewritings if each.ceiling(permutation) > needed]

    found = []

    def measure(rewriting: Rewriting) -> None:
        blurs_a_step = precision.is_strict and rewriting.error > precision.step / 2
        if blurs_a_step and rewriting.squared and "linear" in plan.methods:
            return
        bound = rewriting.bound(stop) - rewriting.error - assignment.error
        if bound > needed and _is_exact(assignment, precision, bound):
            found.append(_Candidate(rewriting, bound))

    for rewriting in rewritings:
        measure(rewriting)
    is_open = known is None or known.gap is None or known.gap > settings.GAP_FOR_A_SPLIT
    may_split = len(plan.methods) == 2 and assignment.size <= settings.LARGEST_SPLIT_QAP
    if is_open and may_split:
        mix = choices.in_both(assignment, plan.work, stop)
        if mix:
            measure(mix)
    return sorted(found, key=lambda each: -each.bound)


def _is_exact(assignment: Assignment, precision: Precision, bound: float) -> bool:
    """Whether the model's products are near enough to flows times distances for a file. Rounding
    each to a few digits spoils that, though it leaves the bounds."""
    if precision.is_strict:
        return assignment.error <= min(precision.step / 4, _EXACT * precision.magnitude)
    least = precision.cost(_value(assignment, bound))
    return assignment.error <= precision.least_gap(least, np.inf) / 4


def _best_point(
    plan: QapPlan,
    start: np.ndarray | None,
    stop: Callable[[], bool],
) -> np.ndarray | None:
    """None only if the model has further rows, and the best permutation breaks one."""
    model = plan.presolved.model
    assignment = plan.assignment
    search = PermutationSearch(assignment.qap)
    best = search.search(plan.work, stop, _ENOUGH_REPEATS)
    points = [assignment.point(best)]
    if start is not None:
        points.append(plan.presolved.forward(start))
    feasible = [x for x in points if not model.violation(x)]
    return min(feasible, key=lambda x: assignment.sign * model.objective(x), default=None)


def _ranked(
    model: Model,
    assignment: Assignment,
    candidates: list[_Candidate],
    precision: Precision,
    point: np.ndarray | None,
) -> Iterator[tuple[_Candidate, Form]]:
    """The candidates with their forms, the best first."""
    if point is None:
        point = assignment.point(np.arange(assignment.size))
    value = model.objective(point)
    step = precision.step
    if not precision.is_strict:
        step = max(_SOLVERS_GAP * abs(value), precision.gap(0))
    gaps = {each: max(step, abs(value - _value(assignment, each.bound))) for each in candidates}

    def weighed_gap(candidate: _Candidate) -> float:
        is_mix = candidate.rewriting.squared and candidate.rewriting.hinged
        return gaps[candidate] / (1 - settings.LEAST_GAIN_OF_A_MIX if is_mix else 1)

    for candidate in sorted(candidates, key=weighed_gap):
        yield candidate, candidate.rewriting.form(model, step, gaps[candidate])


def _first_that_fits(
    ranked: Iterator[tuple[_Candidate, Form]], options: Options, has_other_methods: bool
) -> tuple[_Candidate, Form] | None:
    """None if the limits on rows and columns leave the model to the other methods."""
    needs = []
    for candidate, form in ranked:
        left = Budget.left_by(form.model, options)
        if left.slots >= 0:
            return candidate, form
        needs.append(left)
    if options.method == "kronecker" or not has_other_methods:
        left = max(needs, key=lambda left: left.slots)
        unit = "rows" if left.rows < left.columns else "columns"
        raise UnsupportedError(
            f"the QAP's smallest form has {-left.slots:,.0f} more {unit} than --max-{unit} allows; "
            "raise the limit"
        )
    return None


def _value(assignment: Assignment, cost: float) -> float:
    return assignment.constant + assignment.sign * cost + 0.0


def _check_identity(
    model: Model,
    assignment: Assignment,
    form: Form,
    precision: Precision,
    error: float,
    best: np.ndarray | None,
) -> None:
    """Raise CheckError unless the form has the model's value at the best and a random point."""
    random = assignment.point(np.random.default_rng(0).permutation(assignment.size))
    for point in (random,) if best is None else (best, random):
        value = model.objective(point)
        missed = form.model.objective(form.lift(point)) - value
        allowed = precision.gap(precision.cost(value)) / 4
        allowed += assignment.error
        if not precision.is_strict:
            allowed += error + 4 * np.spacing(abs(value))
        if not abs(missed) <= allowed:
            raise CheckError(
                f"the convex model is not equivalent, so it was not used: at a permutation its "
                f"objective is off by {missed:.3g}; the coefficients may span more digits than a "
                "double holds, and --method linear needs the fewest"
            )


def _reason(plan: QapPlan, chosen: _Candidate, candidates: list[_Candidate]) -> str:
    if len(plan.methods) < 2:
        return plan.reason
    reason = f"{plan.reason}, so this is {chosen.title}"
    for other in candidates:
        if other.title != chosen.title:
            return f"{reason}; {other.title} has {_value(plan.assignment, other.bound):.6g}"
    return reason


def _warn_of_unheeded(options: Options) -> None:
    given = {
        "break_symmetry": options.break_symmetry,
        "tol": options.tol is not None,
        "sdp": options.sdp != "native",
    }
    for name, is_given in given.items():
        if is_given:
            warn(f"{name} has no effect, since the QAP is written from its two matrices")
