"""A quick try at a MILP with SciPy's HiGHS, for a point."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

# On an integer with a vast range, HiGHS can loop for ever and hear no limit. So such an integer
# gets only this far from its value in the relaxation.
_WINDOW = 1e4
_INFEASIBLE = 2  # SciPy's status, which it also gives to a faulty model


@dataclass(frozen=True)
class Found:
    point: np.ndarray | None
    is_infeasible: bool = False  # whether HiGHS says that the whole MILP has no point


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise costs'x subject to row_lower <= A x <= row_upper, the bounds and the types."""

    costs: np.ndarray
    integer: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    A: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray

    def search(self, **options: Any) -> Found:
        """The options are those of `scipy.optimize.milp`."""
        is_vast = self.integer & (self.upper - self.lower > 2 * _WINDOW)
        if not is_vast.any():
            return _by_highs(self, options)
        relaxed = _by_highs(replace(self, integer=np.zeros_like(self.integer)), options)
        if relaxed.point is None:
            return relaxed
        centre = np.where(is_vast, relaxed.point.round(), 0.0)
        reach = np.where(is_vast, _WINDOW, np.inf)
        activities = self.A @ centre
        window = replace(
            self,
            lower=np.maximum(self.lower - centre, -reach),
            upper=np.minimum(self.upper - centre, reach),
            row_lower=self.row_lower - activities,
            row_upper=self.row_upper - activities,
        )
        move = _by_highs(window, options).point
        return Found(None if move is None else centre + move)


def _by_highs(problem: Milp, options: dict[str, Any]) -> Found:
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = None
    if len(problem.row_lower):
        rows = LinearConstraint(problem.A, problem.row_lower, problem.row_upper)
    result = milp(
        problem.costs,
        integrality=problem.integer,
        bounds=Bounds(problem.lower, problem.upper),
        constraints=rows,
        options=dict(options),  # SciPy takes keys out of it
    )
    return Found(result.x, result.status == _INFEASIBLE and "is infeasible" in result.message)
