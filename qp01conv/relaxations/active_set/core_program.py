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
        self._A, self._taken = A[self._is_live].toarray(), program.A @ still
        self._ridge = program.ridge[core]
        self._hessian = 2 * (program.Q[np.ix_(core, core)] + np.diag(self._ridge))
        self._slopes = (program.q + 2 * program.Q @ still)[core]
        is_equation = (program.row_lower == program.row_upper)[self._is_live]
        self._leeway = _LEEWAY * np.r_[np.ones(core.sum()), ~is_equation]
        self._solver: Any = None

    def solve(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The point and the rows' duals, which are positive on an upper side; None on failure."""
        import daqp

        n, columns, live = len(self._point), self._columns, self._is_live
        floors, ceilings = low[n:] - self._taken, high[n:] - self._taken
        if (~live & ((floors > self._tolerance) | (ceilings < -self._tolerance))).any():
            return None
        duals = np.zeros(len(live))
        if not len(columns):
            return self._point.copy(), duals
        lower = np.r_[low[columns], floors[live]].clip(min=-_INFINITY)
        upper = np.r_[high[columns], ceilings[live]].clip(lower + self._leeway, _INFINITY)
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
        if status <= 0 or not np.isfinite(point).all():
            return None
        self._point[columns] = point.clip(low[columns], high[columns])
        duals[live] = np.nan_to_num(details["lam"][len(columns) :])
        return self._point.copy(), duals
