"""Have a solver work on a model, and believe it only as far as the original bears it out.

A solver's tolerances let it overspend a large budget, undervalue a point, or leak through a big M:
a binary that is almost whole, times M, frees a row that should hold. Such a point is valued exactly
and cut off, and the solver runs again. If the gap that remains is small, a finer tolerance on the
rows is tried first.
"""

import math
import time
from collections import deque
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.analysis.cones import with_cones_restored
from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.completion import with_tips_fixed
from qp01conv.model import Model, extended_names, linear_rows
from qp01conv.presolve.fixing import settle
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.reformulation.result import ConvexModel
from qp01conv.runtime.streams import output_diverted
from qp01conv.solvers import catalogue
from qp01conv.solvers.concavity import overlooked_concavity
from qp01conv.solvers.task import Outcome, Task
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.attempts.solver_process import RunLink, SolverProcess
from qp01conv.solving.findings import Findings
from qp01conv.solving.solution import Ending

# Each further run may take as long as the first, so both their number and their time are limited.
_MOST_RUNS = 30
_PATIENCE = 3.0  # all runs together may take this many times the first, plus the grace
_GRACE_SECONDS = 5.0
# A solver's bound is lowered by this share of the largest objective coefficient. A smaller share
# let wrong proofs through in benchmarks/exactness.py, and a larger one would deny right ones.
_DISTRUST = 1e-9
_FINE_TOLERANCE = 1e-8
# A finer tolerance is tried on a gap of up to this many times `tolerances.leeway`. The factor is
# large because a point can gain from the tolerance of many rows at once.
_MOST_GAIN = 100.0
_SCALED_GAP = 1e-3  # solvers' absolute tolerances are near 1e-6, so a gap is scaled up to this
_LARGEST_SCALED_COST = 1e6
# A solver's latest point may leak through a big M where an earlier one does not, so we keep a few.
_KEPT_POINTS = 5
_MESSAGES = {
    "time_limit": "{} reached the time limit",
    "interrupted": "{} was stopped",
    "infeasible": "{} found that no point satisfies the rows, bounds and types",
    "unbounded": "{} found that the objective improves without limit",
}


class CheckedSolve:
    def __init__(
        self, attempt: Attempt, findings: Findings, convex: ConvexModel, task: Task
    ) -> None:
        """The task gives the threads and parameters for every run of the solver."""
        self._attempt = attempt
        self._findings = findings
        self._convex = convex
        self._task = task
        self._title = catalogue.title(attempt.planned.solver)
        self._presolved = findings.presolved.model
        self._overlooked = overlooked_concavity(self._presolved)
        self._violation: str | None = None  # what the solver's latest point breaks
        self._bound_on_cut_off = np.inf  # no point that has been cut off costs less than this

    def run(self) -> Ending | None:
        """Run the solver until a checked point is proved optimal, or no further run is of use."""
        findings = self._findings
        started = time.monotonic()
        patience = np.inf
        model = with_accepted_sides(self._convex.model, self._presolved)
        self._polish(findings.point)  # a heuristic may leave values as far out as a big M
        start = None if findings.point is None else self._convex.lift(findings.point)
        for number in range(_MOST_RUNS):
            is_first = number == 0
            outcome = self._solve(model, start if is_first else None)
            point = self._own_part(outcome.point)
            if outcome.ending == "infeasible" and number == 1 and self._task.tolerance:
                break  # only the finer tolerance has lost the points, which proves nothing
            self._take(outcome, point, is_first)
            if ending := self._ending(outcome, is_first):
                return ending

            # The solver calls its point optimal, but the exact check leaves a gap.
            seconds = time.monotonic() - started
            patience = min(patience, _PATIENCE * seconds + _GRACE_SECONDS)
            if point is None or seconds > patience:
                break
            if is_first and self._gains_from_tolerance(outcome):
                self._task = replace(self._task, tolerance=_FINE_TOLERANCE)
                model = with_accepted_sides(
                    self._convex.model, self._presolved, allows_misses=False
                )
                continue
            binaries, bound = self._settled_binaries(point)
            # Cutting off these values of the binaries leads to a proof only if no point that has
            # them can beat the best one.
            if binaries is None or (findings.point is not None and not findings.proves(bound)):
                break
            model = with_one_flipped(model, binaries, point)
            self._bound_on_cut_off = min(self._bound_on_cut_off, bound)
        return self._last_ending()

    def _take(self, outcome: Outcome, point: np.ndarray | None, is_first: bool) -> None:
        """Add the point and the bound of one run to the findings."""
        findings = self._findings
        is_polished = self._polish(point)
        if outcome.bound is not None:
            bound = min(outcome.bound, self._bound_on_cut_off)
            # Once points are cut off, the others may all be worse than the best.
            findings.raise_bound(bound if is_first else min(bound, findings.cost))
        if not (is_polished and findings.is_proved):
            self._violation = findings.offer(point)
        findings.adopt(self._attempt.run.findings)

    def _ending(self, outcome: Outcome, is_first: bool) -> Ending | None:
        """None if the solver should run again."""
        findings = self._findings
        title = self._title
        if is_first and outcome.ending == "infeasible" and findings.point is not None:
            return Ending("feasible", f"{title} found no point, though one is known")
        if is_first and outcome.bound is not None and not findings.is_credible(outcome.bound):
            reason = f"{title}'s bound was dropped, since a point beats it"
            return Ending("feasible", f"there is no proof; {reason}")
        if findings.is_proved and outcome.ending != "unbounded":
            return Ending("optimal", f"{title} proved the optimum")
        if outcome.ending == "infeasible" and self._bound_on_cut_off < np.inf:
            return self._last_ending()
        if outcome.ending == "own_limit" or (outcome.ending == "optimal" and self._task.parameters):
            return Ending("feasible", f"{title} stopped, by the parameters set, with no proof")
        if outcome.ending == "optimal":
            return None
        return Ending(outcome.ending, _MESSAGES[outcome.ending].format(title))

    def _last_ending(self) -> Ending:
        if self._findings.is_proved:
            return Ending("optimal", f"{self._title} proved the optimum")
        reason = f"{self._title} stopped as if optimal, but its tolerances leave a gap"
        if self._overlooked:
            reason = f"the model is so nearly convex that {self._title} may overlook a better point"
        if self._violation:
            reason = f"{self._title}'s point is not feasible in the original: {self._violation}"
        return Ending("feasible", f"there is no proof; {reason}")

    def _polish(self, point: np.ndarray | None) -> bool:
        """Solve for the point's continuous values again, as a solver's are only as good as its
        tolerances. Returns whether that gave a feasible point."""
        if self._attempt.planned.options.method == "none" or self._attempt.run.must_stop():
            return False
        return self._findings.polish(point)

    def _gains_from_tolerance(self, outcome: Outcome) -> bool:
        """Whether the gap is so small that a finer tolerance on the rows may close it."""
        findings = self._findings
        if outcome.bound is None or findings.point is None:
            return False
        room = tolerances.leeway(self._presolved, findings.standard.precision, findings.cost)
        return findings.cost - outcome.bound <= _MOST_GAIN * room

    def _own_part(self, point: np.ndarray | None) -> np.ndarray | None:
        """The values of the presolved model's variables, with the integers rounded."""
        if point is None:
            return None
        return tolerances.rounded(self._presolved, point[: self._presolved.num_variables])

    def _settled_binaries(self, point: np.ndarray) -> tuple[np.ndarray | None, float]:
        """A mask of binaries, and a bound on all points that agree with this one in them.

        The bound is infinite if no such point is feasible. The mask is None if no binary is free.
        """
        model = self._presolved
        standard = self._findings.standard.model
        is_free = standard.lower < standard.upper
        binaries = standard.binary & is_free
        has_only_binaries = abs(model.A) @ (is_free & ~binaries) == 0
        is_broken = tolerances.broken_rows(model, point) & linear_rows(model) & has_only_binaries
        if is_broken.any():
            return _cover(model, int(is_broken.argmax()), point) & binaries, np.inf
        if not binaries.any():
            return None, -np.inf
        if (binaries == is_free).all():
            return binaries, np.inf if model.violation(point) else standard.objective(point)
        return binaries, self._best_completion(binaries, point)

    def _best_completion(self, binaries: np.ndarray, point: np.ndarray) -> float:
        """Solve for the other variables with the binaries as numbers, where nothing can leak."""
        model = self._presolved
        standard = self._findings.standard.model
        lower = np.where(binaries, point, standard.lower)
        upper = np.where(binaries, point, standard.upper)
        costs = model.replace(Q=standard.Q, q=standard.q, constant=0.0, sense="min")
        try:
            rest = settle(with_accepted_sides(costs, model).replace(lower=lower, upper=upper))
        except InfeasibleError:
            return np.inf
        is_fixed = rest.lower == rest.upper
        # Move the fixed variables' terms to the sides, and clear their columns.
        taken = rest.A @ np.where(is_fixed, rest.lower, 0.0)
        A = rest.A @ sp.diags_array(1.0 * ~is_fixed)
        rest = rest.replace(A=A, row_lower=rest.row_lower - taken, row_upper=rest.row_upper - taken)
        rest = with_tips_fixed(with_cones_restored(rest, model))
        outcome = self._solve(rest, None, is_whole_model=False)
        self._findings.offer(self._own_part(outcome.point))
        return -np.inf if outcome.bound is None else outcome.bound

    def _solve(
        self, model: Model, start: np.ndarray | None, is_whole_model: bool = True
    ) -> Outcome:
        """Run the solver once. `model` minimises the cost, and the outcome's bound is a cost too.

        Only a run on the whole model shows its progress and trades points with other attempts.
        """
        task, units = self._scaled_task(model, start)
        link = RunLink()
        if is_whole_model:
            link = _SharingLink(self._attempt, self._findings, self._convex, units)
        with output_diverted() if task.verbose else nullcontext():
            outcome = SolverProcess(self._attempt, task, link).solve()
        self._attempt.nodes = max(self._attempt.nodes, outcome.nodes)
        if outcome.ending == "no_optimum":
            # A start is a feasible point, so a model that has one cannot be infeasible.
            outcome = Outcome("unbounded") if start is not None else self._probe(task)
        if outcome.ending == "infeasible":
            # A row that was taken for convex may have cut off every point.
            is_doubtful = self._overlooked == np.inf and self._presolved.quadratic_rows
            return Outcome("optimal") if is_doubtful else replace(outcome, bound=np.inf)
        if outcome.ending == "unbounded":
            return replace(outcome, bound=None)

        bound = outcome.bound
        if bound is None and outcome.ending == "optimal" and outcome.point is not None:
            bound = task.model.objective(outcome.point)  # a model without integers
        if bound is None:
            return outcome
        doubt = _DISTRUST * _largest_cost(model) + self._overlooked
        return replace(outcome, bound=units.cost(bound) - doubt)

    def _probe(self, task: Task) -> Outcome:
        """Tell unbounded from infeasible, by asking the solver for any feasible point."""
        without_costs = task.model.replace(Q=None, q=0 * task.model.q)
        task = replace(task, model=without_costs, cutoff=np.inf)
        probe = SolverProcess(self._attempt, task, RunLink()).solve()
        if probe.ending == "optimal":
            return Outcome("unbounded", probe.point)
        return Outcome("infeasible" if probe.ending == "no_optimum" else probe.ending, probe.point)

    def _scaled_task(self, model: Model, start: np.ndarray | None) -> tuple[Task, "_SolverUnits"]:
        """The task for one run, with the objective shifted and scaled to suit the solver."""
        findings = self._findings
        precision = findings.standard.precision
        # The offset makes the solver measure its relative gap from the same zero as we do. In doubt
        # we take the value's, which is the nearest in a sum of squares. A strict precision uses no
        # relative gap.
        known = [cost for cost in (findings.cost, findings.bound) if np.isfinite(cost)]
        zeros = {precision.nearest_zero(cost) for cost in known}
        if precision.is_strict:
            offset = model.constant
        elif len(zeros) == 1:
            offset = zeros.pop()
        else:
            offset = precision.cost(0.0)
        largest = _largest_cost(model) or 1.0
        least_gap = precision.least_gap(findings.bound, findings.cost)
        scale = _scale(largest, least_gap)
        # The solver is asked for narrower gaps than we need, here and in the task below, so that
        # its bound still gives a proof after `_DISTRUST` has lowered it.
        gap = max(precision.step_gap, min(precision.zero_gap, least_gap) / 2)
        gap -= 2 * _DISTRUST * largest
        constant = scale * (model.constant - offset)
        task = replace(
            self._task,
            model=model.replace(Q=scale * model.Q, q=scale * model.q, constant=constant),
            start=start,
            relative_gap=0.0 if precision.is_strict else tolerances.RELATIVE_GAP / 2,
            absolute_gap=scale * max(0.0, 0.9 * gap),
            cutoff=scale * (findings.cost - offset),
        )
        return task, _SolverUnits(scale, offset)


@dataclass(frozen=True)
class _SolverUnits:
    """The solver's objective is `scale * (cost - offset)`."""

    scale: float
    offset: float

    def cost(self, objective: float) -> float:
        return objective / self.scale + self.offset


class _SharingLink(RunLink):
    """A link that shows the solver's progress, and trades points with the other attempts."""

    def __init__(
        self, attempt: Attempt, findings: Findings, convex: ConvexModel, units: _SolverUnits
    ) -> None:
        self._attempt = attempt
        self._findings = findings
        self._convex = convex
        self._units = units
        self._stage = f"solving with {catalogue.title(attempt.planned.solver)}"
        self._unchecked = deque[np.ndarray](maxlen=_KEPT_POINTS)
        self._known = attempt.run.findings.point  # the run's best point at the last trade
        self.report(None, None, 0)

    def report(self, bound: float | None, best: float | None, nodes: int) -> None:
        self._attempt.nodes = max(self._attempt.nodes, nodes)
        self._attempt.show(self._stage, self._value(bound), self._value(best))

    def _value(self, objective: float | None) -> float | None:
        if objective is None:
            return None
        return self._findings.standard.precision.value(self._units.cost(objective))

    def found(self, point: np.ndarray) -> None:
        self._unchecked.append(point)
        if self._attempt.run.controls.needs_checked_points:
            self.hand_in()

    def hand_in(self) -> None:
        if not self._unchecked:
            return
        model = self._findings.presolved.model
        for point in reversed(self._unchecked):
            violation = self._findings.offer(
                tolerances.rounded(model, point[: model.num_variables])
            )
            if not violation:
                break
        self._unchecked.clear()
        run = self._attempt.run
        run.findings.adopt(self._findings)
        self._known = run.findings.point

    def new_point(self) -> np.ndarray | None:
        run = self._attempt.run
        if run.findings.point is self._known:
            return None
        self._known = run.findings.point
        self._findings.adopt(run.findings)
        return None if self._findings.point is None else self._convex.lift(self._findings.point)

    def must_stop(self) -> bool:
        """Stop once the run has a proof, as when another attempt's point meets a known bound."""
        return self._attempt.run.findings.is_proved


def _scale(largest_cost: float, gap: float) -> float:
    """The factor for the solver's objective. It is a power of two, so it rounds nothing."""
    for_gap = _SCALED_GAP / gap
    for_costs = _LARGEST_SCALED_COST / largest_cost
    # The gap needs a scale of at least `for_gap`, and the costs allow at most `for_costs`. The
    # median is the number between them that is nearest to 1. The largest cost must reach about 1.
    scale = max(float(np.median([1.0, for_gap, for_costs])), 1 / largest_cost)
    return 2.0 ** round(math.log2(scale))


def _largest_cost(model: Model) -> float:
    return float(max(abs(model.Q.data).max(initial=0), abs(model.q).max(initial=0)))


def _cover(model: Model, row: int, point: np.ndarray) -> np.ndarray:
    """The binaries whose values push a broken row over its side."""
    coefficients = model.A[[row]].toarray()[0]
    outwards = 1 if coefficients @ point > model.row_upper[row] else -1
    # 2 x - 1 is 1 for a binary at 1 and -1 for one at 0. So we pick those whose flip eases the row.
    return outwards * coefficients * (2 * point - 1) > 0


def with_one_flipped(model: Model, binaries: np.ndarray, point: np.ndarray) -> Model:
    """The model with a new row, by which at least one of the binaries differs from the point."""
    coefficients = np.zeros(model.num_variables)
    # The row sums x over the binaries at 0, and 1 - x over those at 1, and asks for at least 1.
    coefficients[: len(point)] = np.where(binaries, 1 - 2 * point, 0.0)
    return model.replace(
        A=sp.vstack([model.A, sp.csr_array(coefficients[None])]),
        row_lower=np.r_[model.row_lower, 1 - point[binaries].sum()],
        row_upper=np.r_[model.row_upper, np.inf],
        row_names=extended_names(model.row_names, **{f"qp_flip{model.num_rows}_": 1}),
    )
