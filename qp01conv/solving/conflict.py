"""Find a *conflict* of an infeasible model: rows that cannot hold within its bounds and types.

Propagation or a solver's own routine proposes a subset. It is believed only once a solve of that
subset alone has found it infeasible. Then each row that is not needed is left out.
"""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import SemiContinuous
from qp01conv.core.propagation import Propagation
from qp01conv.errors import Error
from qp01conv.model import Model, own_part
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.presolve.chain import barely_presolved
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.worker import POLL_SECONDS, Worker
from qp01conv.solvers.conflicts import infeasible_rows
from qp01conv.solving.controls import Controls
from qp01conv.solving.run import Subsolve
from qp01conv.solving.solution import Solution

# Whether these members are infeasible together; None if that is not known.
Test = Callable[[np.ndarray], bool | None]

_SHARE_FOR_A_STEP = 1 / 3  # of the time left, so that one hard subset does not use it all
_LEAST_SECONDS = 1.0  # but a step may take this long


def with_conflict(
    solution: Solution,
    model: Model,
    solver: str,
    controls: Controls,
    monitor: Monitor,
    subsolve: Subsolve,
) -> Solution:
    """With no time left, the conflict is every row."""
    spent = time.monotonic() - controls.started
    seconds = max(settings.LEAST_CONFLICT_SECONDS, settings.CONFLICT_PATIENCE * spent)
    seconds = min(seconds, controls.seconds_left)
    if controls.solve_time_limit is not None:
        seconds = min(seconds, controls.solve_time_limit - spent)
    monitor.show("looking for the rows that conflict")
    search = _ConflictSearch(model, solver, time.monotonic() + seconds, monitor, subsolve)
    members, is_irreducible = search.run()
    names = [search.names[member] for member in members]
    return replace(solution, conflict=names, conflict_is_irreducible=is_irreducible)


class _Quiet(Monitor):
    """Hears another monitor's stop, and shows it nothing."""

    def __init__(self, monitor: Monitor) -> None:
        super().__init__()
        self._monitor = monitor

    def must_stop(self) -> bool:
        return self._monitor.must_stop()


class _ConflictSearch:
    """The *members* are numbered: the rows, and then the SOS and indicators. That a variable is
    semi-continuous counts as its type. The rows of a polynomial's helpers are in every subset."""

    def __init__(
        self, model: Model, solver: str, deadline: float, monitor: Monitor, subsolve: Subsolve
    ) -> None:
        self._model = model.replace(Q=None, q=np.zeros(model.num_variables), constant=0.0)
        self._types = [x for x in model.conditions if isinstance(x, SemiContinuous)]
        self._conditions = [x for x in model.conditions if not isinstance(x, SemiContinuous)]
        self.names = [*model.row_names, *(condition.name for condition in self._conditions)]
        self._helper_rows = np.arange(own_part(model).num_rows, model.num_rows)
        self._solver = "scip" if solver == "auto" else solver
        self._deadline = deadline
        self._monitor = _Quiet(monitor)
        self._subsolve = subsolve
        limits = tolerances.row_limits(model)
        self._sides = np.stack([limits.lower, limits.upper]) / limits.scale

    def run(self) -> tuple[np.ndarray, bool]:
        """The members of a conflict, and whether each has been shown to be needed."""
        members = np.setdiff1d(np.arange(len(self.names)), self._helper_rows)
        if self._is_refuted(members):
            proposed, _ = self._filtered(members, self._is_refuted)
            if len(proposed) == len(members) or self._is_infeasible(proposed):
                members = proposed
        if len(members) > settings.FEW_CONFLICT_ROWS and not self._is_refuted(members):
            members = self._by_a_solver(members)
        return self._filtered(members, self._is_infeasible)

    def _must_stop(self) -> bool:
        return self._monitor.must_stop() or time.monotonic() >= self._deadline

    def _seconds_for_a_step(self) -> float:
        left = max(0.0, self._deadline - time.monotonic())
        return min(left, max(_LEAST_SECONDS, _SHARE_FOR_A_STEP * left))

    def _filtered(self, members: np.ndarray, is_infeasible: Test) -> tuple[np.ndarray, bool]:
        """The deletion filter. It leaves out blocks of members, which grow after a success and
        shrink after a failure. Also returns whether every member that stays is needed."""
        is_irreducible = True
        kept = 0  # the members before this one stay
        size = max(1, len(members) // 2)
        while kept < len(members):
            if self._must_stop():
                return members, False
            size = min(size, len(members) - kept)
            rest = np.delete(members, slice(kept, kept + size))
            verdict = is_infeasible(rest)
            if verdict:
                members = rest
                size *= 2
            elif size > 1:
                size //= 2
            else:
                kept += 1
                is_irreducible &= verdict is not None
        return members, is_irreducible

    def _is_refuted(self, members: np.ndarray) -> bool:
        """Whether propagating these linear rows leaves some variable no value."""
        model = self._model
        is_member = np.isin(np.arange(model.num_rows), np.r_[members, self._helper_rows])
        lower, upper = np.where(is_member, self._sides, [[-np.inf], [np.inf]])
        box = tolerances.variable_bounds(model)
        return Propagation(model, (lower, upper)).tightened(*box) is None

    def _is_infeasible(self, members: np.ndarray) -> bool | None:
        """SCIP stands in for a solver that cannot take the subset."""
        model = self._only(members)
        for solver in dict.fromkeys([self._solver, "scip"]):
            controls = Controls(total_time_limit=self._seconds_for_a_step())
            options = Options(method="none")
            try:
                found = self._subsolve(model, options, solver, controls, self._monitor, None)
            except Error:
                continue
            if found.status == "infeasible":
                return True
            if found.objective is not None:
                return False
            if found.status != "failed":
                break
        return None

    def _only(self, members: np.ndarray) -> Model:
        model = self._model
        rows = members[members < model.num_rows]
        conditions = [self._conditions[k] for k in members[len(rows) :] - model.num_rows]
        rows = np.r_[rows, self._helper_rows]
        place = {row: k for k, row in enumerate(rows.tolist())}
        return model.replace(
            A=model.A[rows],
            row_lower=model.row_lower[rows],
            row_upper=model.row_upper[rows],
            quadratic_rows={place[r]: P for r, P in model.quadratic_rows.items() if r in place},
            row_names=[model.row_names[row] for row in rows],
            conditions=[*self._types, *conditions],
        )

    def _by_a_solver(self, members: np.ndarray) -> np.ndarray:
        """The first subset that a solver's routine proposes and that proves infeasible.

        HiGHS is asked before SCIP, since it is far quicker where the LP is infeasible already.
        """
        num_rows = self._model.num_rows
        solvers = [] if self._solver == "scip" else [self._solver]
        try:
            model = barely_presolved(self._model).model
            worker = Worker()
        except (Error, OSError):
            return members
        model = with_accepted_sides(model, model).replace(_labels=None)
        with closing(worker):
            for solver in dict.fromkeys([*solvers, "highs", "scip"]):
                rows = self._ask(worker, solver, model)
                if rows is None:
                    break
                # Later rows stand for conditions, which are all kept.
                proposed = np.r_[rows[rows < num_rows], members[members >= num_rows]]
                proposed = proposed[~np.isin(proposed, self._helper_rows)]
                if len(rows) and self._is_infeasible(proposed):
                    return proposed
        return members

    def _ask(self, worker: Worker, solver: str, model: Model) -> np.ndarray | None:
        """The solver's rows, or none if it fails. None if it does not answer in time."""
        seconds = self._seconds_for_a_step()
        overdue = time.monotonic() + 2 * seconds
        worker.start(infeasible_rows, solver, model, seconds)
        while worker.is_alive and not self._must_stop() and time.monotonic() < overdue:
            if finished := worker.receive(POLL_SECONDS):
                return np.array(finished.value or [], dtype=int)
        return None
