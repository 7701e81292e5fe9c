"""Solve a scaled program over some of its variables, with the others held still."""

from typing import Any

import numpy as np

from qp01conv.relaxations.active_set.scaled_program import ScaledProgram

_LEEWAY = 1e-10  # between equal limits, since DAQP starts afresh when an equation comes or goes
# On rows, by the number of failures: where rounding passes one, DAQP calls a program infeasible.
TOLERANCES = (1e-9, 1e-7, 1e-6, 1e-5)
_INFINITY = 1e30


class CoreProgram:
    """DAQP, an active-set solver, starts each solve from the last one's active set.

    Limits are those of all the variables, and then of all the rows.
    """

    def __init__(
        self, program: ScaledProgram, core: np.ndarray, point: np.ndarray, failures: int
    ) -> None:
        self._tolerance = TOLERANCES[failures]
        self._point, self._columns, still = point.copy(), np.flatnonzero(core), point * ~core
        A = program.A[:, self._columns]
        self._is_live = np.diff(A.indptr) > 0
        self._A, taken = A[self._is_live].toarray(), program.A @ still
        self._places = np.flatnonzero(np.r_[core, self._is_live])
        self._shifts = np.r_[np.zeros(len(self._columns)), taken[self._is_live]]
        self._dead = len(core) + np.flatnonzero(~self._is_live)
        self._dead_range = [taken[~self._is_live] + x * self._tolerance for x in (-1, 1)]
        self._ridge = program.ridge[core]
        self._hessian = 2 * (program.Q[np.ix_(core, core)] + np.diag(self._ridge))
        self._slopes = (program.q + 2 * program.Q @ still)[core]
        is_equation = (program.row_lower == program.row_upper)[self._is_live]
        self._leeway = _LEEWAY * np.r_[np.ones(core.sum()), ~is_equation]
        self._solver: Any = None

    def solve(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The point and the rows' duals, which are positive on an upper side; None on failure."""
        import daqp

        columns, dead = self._columns, self._dead
        if ((low[dead] > self._dead_range[1]) | (high[dead] < self._dead_range[0])).any():
            return None
        duals = np.zeros(len(self._is_live))
        if not len(columns):
            return self._point.copy(), duals
        lower = np.maximum(low[self._places] - self._shifts, -_INFINITY)
        upper = np.maximum(high[self._places] - self._shifts, lower + self._leeway)
        np.minimum(upper, _INFINITY, out=upper)
        slopes = self._slopes - 2 * self._ridge * self._point[columns]
        if self._solver is not None:
            self._solver.update(f=slopes, bupper=upper, blower=lower)
        else:
            solver = daqp.Model()
            solver.settings = {"primal_tol": self._tolerance, "iter_limit": 100 + 20 * len(lower)}
            if solver.setup(self._hessian, slopes, self._A, upper, lower)[0] < 0:
                return None
            self._solver = solver
        point, _, status, details = self._solver.solve()
        if status <= 0 or not np.isfinite(point.sum() + details["lam"].sum()):
            return None
        self._point[columns] = np.minimum(np.maximum(point, low[columns]), high[columns])
        duals[self._is_live] = details["lam"][len(columns) :]
        return self._point.copy(), duals
