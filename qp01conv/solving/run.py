"""The state that the attempts of one solve share, and the answer that it amounts to."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qp01conv.analysis.counting import counting_bound
from qp01conv.errors import warn
from qp01conv.formats.checkpoint import Checkpoint
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.plan import OURS
from qp01conv.planning.prepare import PreparedSolve
from qp01conv.presolve.chain import Presolved
from qp01conv.reformulation.result import Conversion
from qp01conv.runtime.monitor import Monitor
from qp01conv.solving.controls import Controls
from qp01conv.solving.findings import Findings
from qp01conv.solving.first_bound import first_qap_bound
from qp01conv.solving.limits import Limits
from qp01conv.solving.proving import ProofWriter
from qp01conv.solving.ranked_findings import RankedFindings
from qp01conv.solving.solution import Ending, Solution, point_of, with_failed_write
from qp01conv.tolerances import relative_gap

# Called once the main attempt's route is known, with its conversion, or with None for a search that
# needs no conversion.
RouteCallback = Callable[[Presolved, Conversion | None], None]
# A whole solve of another model, by a solver and from a start. The driver provides it.
Subsolve = Callable[[Model, Options, str, Controls, Monitor, np.ndarray | None], Solution]


class Run:
    """`findings` holds the best point and bound that have been checked. The unchecked figures that
    attempts `report` meanwhile are shown to the user, and guide the schedule."""

    def __init__(
        self,
        prepared: PreparedSolve,
        limits: Limits,
        on_route: RouteCallback = lambda *_: None,
        checkpoint: Checkpoint | None = None,
        subsolve: Subsolve | None = None,
    ) -> None:
        self.prepared = prepared
        self.plan = prepared.plan
        self.problem = prepared.problem
        self.findings = _findings_for(prepared)
        self.subsolve = subsolve
        self.limits = limits
        self.controls = limits.controls
        self.on_route = on_route
        self.checkpoint = checkpoint
        self.proof: ProofWriter | None = None
        self.failed_write: str | None = None

        self.ending: Ending | None = None
        self.solver = OURS  # the solver that gets the credit for the answer
        self.nodes = 0
        # Reported figures are kept as the objective times this sign, so that less is better.
        self.sign = self.problem.precision.sign
        self._reported_bound = -math.inf
        self._reported_values: dict[object, float] = {}  # the latest value from each attempt
        self._stage = "starting"
        if not self.problem.wants_proof:
            self.findings.raise_bound(counting_bound(self.problem.model))
        self._has_qap_bound = False
        if self.problem.model.num_variables > settings.TINY_QAP**2:
            self._add_qap_bound(limits.are_reached)

    def _add_qap_bound(self, stop: Callable[[], bool]) -> None:
        if not self._has_qap_bound and not self.problem.wants_proof:
            self._has_qap_bound = True
            bound = first_qap_bound(self.prepared, stop)
            self.findings.raise_bound(bound)
            value = self.problem.precision.value(bound)
            self._reported_bound = max(self._reported_bound, self.sign * value)

    def must_stop(self) -> bool:
        return self.ending is not None or self.limits.are_reached()

    def offer_original(self, point: np.ndarray | None) -> None:
        """Offer a point that is given in the variables of the user's model."""
        if point is None:
            return
        if self.prepared.implied:
            point = self.prepared.implied.forward(point)
        self.findings.offer(self.findings.presolved.forward(point))

    def report(
        self, source: object, stage: str | None, bound: float | None, best: float | None
    ) -> None:
        """Show an attempt's progress. The figures are values of the user's objective.

        None leaves a figure, or the stage, as it was.
        """
        self._stage = stage or self._stage
        if bound is not None:
            self._reported_bound = max(self._reported_bound, self.sign * bound)
        if best is not None:
            self._reported_values[source] = self.sign * best
        shown_best = self._in_users_terms(self.reported_best)
        shown_bound = self._in_users_terms(self._reported_bound)
        if shown_bound is not None and self._reported_bound > self.reported_best:
            shown_bound = shown_best
        self._check_gap()
        self.limits.monitor.show(self._stage, shown_bound, shown_best)
        self.call_back()

    def call_back(self) -> None:
        """Give the caller's function its turn, if there is one."""
        caller = self.limits.caller
        if caller is None:
            return
        findings = self.findings
        bound = self._in_users_terms(self._reported_bound)
        nodes = self.limits.monitor.nodes
        caller.update(findings.point, lambda: findings.original_point, bound, nodes)

    def _check_gap(self) -> None:
        """End the run if it is within the user's gap.

        Only a checked point counts, and only a bound that this point does not refute.
        """
        bound = self._in_users_terms(self._reported_bound)
        if bound is None or not self.controls.gap:
            return
        if self.findings.is_credible(self.problem.precision.cost(bound)):
            self.limits.check_gap(bound, self.findings.value)

    def is_nearly_proved(self) -> bool:
        """Whether the gap that is left may be put down to rounding."""
        bound = self.problem.precision.finite_value(self.findings.bound)
        value = self.findings.value
        if bound is None or value is None:
            return False
        return relative_gap(bound, value) <= settings.GAP_FROM_ROUNDING

    def forget_report(self, source: object) -> None:
        """Drop an attempt's reported value, once its point has been checked and perhaps refused."""
        self._reported_values.pop(source, None)

    @property
    def reported_best(self) -> float:
        """The best value, checked or not, times `sign`."""
        value = self.findings.value
        checked = math.inf if value is None else self.sign * value
        return min([checked, *self._reported_values.values()])

    @property
    def reported_gap(self) -> float:
        """The relative gap between the best value and the best bound, checked or not."""
        best = self.reported_best
        if not math.isfinite(best - self._reported_bound):
            return math.inf
        return relative_gap(min(self._reported_bound, best), best)

    def _in_users_terms(self, figure: float) -> float | None:
        # Adding 0.0 turns -0.0 into 0.0.
        return self.sign * figure + 0.0 if math.isfinite(figure) else None

    def answer(self) -> Solution:
        solution = self._solution()
        original = self.findings.presolved.original
        if self.proof:
            self.proof.end(solution, original, point_of(solution, original))
            self.proof.close()
        elif self.controls.proof:
            warn(f"no proof was written, since the run ended before its search: {solution.message}")
        failed_write = (self.proof and self.proof.failure) or self.failed_write
        if failed_write:
            solution = with_failed_write(solution, failed_write)
        return replace(solution, solver=self.solver, nodes=self.nodes)

    def _solution(self) -> Solution:
        ending = self.ending or self.limits.reached
        assert ending is not None
        if ending.status == "infeasible":
            return Solution(ending.status, ending.message)
        if not self.findings.is_proved:
            self._add_qap_bound(stop=lambda: True)
        if ending.status == "feasible" and self.findings.point is None:
            ending = replace(ending, status="failed")
        if ending.status not in ("optimal", "unbounded") and self.findings.is_proved:
            ending = Ending("optimal", "the best bound proved the best point optimal")
        solution = self.findings.answer(ending.status, ending.message)

        is_stopped_by_gap = ending is self.limits.reached and ending.status == "feasible"
        if is_stopped_by_gap and not self.limits.is_within_gap(solution.bound, solution.objective):
            message = "the solver's gap came within the one asked for, but the checked one does not"
            return replace(solution, message=message)
        return solution

    def close(self) -> None:
        if self.proof:
            self.proof.close()


def _findings_for(prepared: PreparedSolve) -> Findings:
    if prepared.problem.wanted:
        return RankedFindings(prepared)
    return Findings(prepared.presolved, prepared.problem.standard)
