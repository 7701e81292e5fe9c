"""A QAP as a MILP whose relaxation has Gilmore and Lawler's bound (Xia and Yuan, 2006).

With item i on location k, its flows cost Z[i, k], for Z = F X D'. That is at least a number
least[i, k], and no Z[i, k] ever passes most[i, k]. So the binary x[i, k] is charged least[i, k],
and a hinge pays the rest:

    h >= 0,    h >= Z - least x - most (1 - x).

The rows have n entries for each entry of F and of D, so sparse matrices give a small file.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from qp01conv.analysis.assignment import Assignment
from qp01conv.model import Model
from qp01conv.reformulation.qap.stages import Form, Stages, robust_units
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Hinges:
    assignment: Assignment
    flow: np.ndarray
    distance: np.ndarray
    least: np.ndarray
    bound: float  # on the QAP's cost
    error: float  # the most that rounding changes the cost by

    @classmethod
    def of(cls, assignment: Assignment) -> Self:
        """The best of the ways to share each pair's cost between its two items."""
        flow = assignment.qap.flow
        distance = assignment.qap.distance
        ways = [(flow, distance), (flow.T, distance.T)]
        if np.array_equal(flow, flow.T) or np.array_equal(distance, distance.T):
            ways.append(((flow + flow.T) / 2, (distance + distance.T) / 2))
        return max((cls._sharing(assignment, *way) for way in ways), key=lambda each: each.bound)

    @classmethod
    def _sharing(cls, assignment: Assignment, flow: np.ndarray, distance: np.ndarray) -> Self:
        least = _sorted_without_diagonal(flow) @ _sorted_without_diagonal(distance)[:, ::-1].T
        costs = least + assignment.qap.linear
        size = abs(flow).sum() * abs(distance).max() + abs(costs).max(axis=1).sum()
        error = len(flow) * ROUNDING * float(size)
        bound = float(costs[linear_sum_assignment(costs)].sum())
        return cls(assignment, flow, distance, least, bound, error)

    def form(self, model: Model, step: float, _gap: float) -> Form:
        assignment = self.assignment
        items = assignment.items
        flow = self.flow[:items, :items]
        distance = self.distance
        least = self.least[:items]
        most = np.sort(self.flow[:items]) @ np.sort(distance).T
        size = float(max(abs(least).max(), abs(most).max())) or 1.0
        # Where Z is constant, the row must still show which binary it belongs to.
        most = np.where(most - least > self.error, most, least + size)
        stages = Stages(model, assignment.columns)

        # The first stage is the distance from each location to each item.
        unit = robust_units(abs(flow).sum(axis=0).max(), step, abs(distance).max() or 1.0)
        wanted = np.outer(flow.any(axis=0), distance.any(axis=1))
        distances = stages.add_stage(wanted, 0.0, (-np.inf, np.inf), unit, unit)
        stages.add_product(distances.rows, stages.grid, -distance)

        unit = robust_units(1.0, step, size)
        wanted = np.outer(flow.any(axis=1), distance.any(axis=1))
        hinges = stages.add_stage(wanted, -most, (0.0, np.inf), unit, unit, is_hinge=True)
        stages.add_product(hinges.rows.T, distances.columns.T, -flow)
        stages.add_entries(hinges.rows, stages.grid, least - most)

        costs = (self.least + assignment.qap.linear)[:items]
        slopes = [(stages.grid, costs), (hinges.columns, 1.0)]
        return stages.form("linear", assignment.sign, assignment.constant, slopes, [])


def _sorted_without_diagonal(matrix: np.ndarray) -> np.ndarray:
    n = len(matrix)
    return np.sort(matrix[~np.eye(n, dtype=bool)].reshape(n, n - 1))
