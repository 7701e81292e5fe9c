"""Flows times distances as a MILP with Gilmore and Lawler's bound (Xia and Yuan, 2006).

With item i on location k, its flows cost Z[i, k], for Z = F X D'. That is at least a number
least[i, k], and no Z[i, k] ever passes most[i, k]. So the binary x[i, k] is charged least[i, k],
and a hinge pays the rest:

    h >= 0,    h >= Z - least x - most (1 - x).

The rows have n entries for each entry of F and of D, so sparse matrices give a small file.
"""

import numpy as np

from qp01conv.reformulation.qap.stages import Stages, robust_units
from qp01conv.relaxations.kronecker.linear import least_costs
from qp01conv.tolerances import ROUNDING


def add_hinges(stages: Stages, flow: np.ndarray, distance: np.ndarray, step: float) -> np.ndarray:
    """Add the variables and rows, and return the hinges' columns. Both diagonals must be 0."""
    items = len(stages.grid)
    least = least_costs(flow, distance)[:items]
    most = np.sort(flow[:items]) @ np.sort(distance).T
    size = float(max(abs(least).max(), abs(most).max())) or 1.0
    # Where Z is constant, the row must still show which binary it belongs to.
    most = np.where(most - least > len(flow) * ROUNDING * size, most, least + size)
    flow = flow[:items, :items]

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
    return hinges.columns
