"""A rough estimate of a solver's effort on a file, by which the file's forms are compared."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.planning import settings
from qp01conv.reformulation.candidates import Candidate
from qp01conv.reformulation.decomposition import Decomposition, Parts
from qp01conv.relaxations.continuous import box_bound
from qp01conv.sdp.certificate import work_to_certify
from qp01conv.tolerances import Precision


@dataclass(frozen=True)
class Yardstick:
    """Measures bounds against `cost`, a guess at the optimal cost."""

    cost: float
    precision: Precision
    is_known: bool  # whether a point is known that has all the costs

    @classmethod
    def of(cls, parts: Parts, point: np.ndarray | None, best_bound: float) -> Self:
        """`point` is on the all-binary part, which may not be the whole model."""
        objective = parts.objective
        standard = parts.standard.model
        precision = parts.standard.precision
        cost = -np.inf
        is_known = False
        if point is not None:
            cost = objective.binaries.model.objective(point)
            cost += box_bound(objective.linear, standard.lower, standard.upper)
            is_known = not (objective.linear.any() or objective.convex.nnz or objective.mixed.nnz)
        if np.isfinite(best_bound) and not (is_known and parts.is_all_binary):
            cost = max(cost, best_bound + settings.LEAST_UNKNOWN_GAP * size(best_bound, precision))
        return cls(cost if np.isfinite(cost) else 0.0, precision, is_known)

    def gap(self, bound: float) -> float:
        """The relative gap, beyond what counts as optimal."""
        closed = self.precision.gap(self.cost)
        return max(0.0, self.cost - bound - closed) / max(size(self.cost, self.precision), closed)

    def effort(self, candidate: Candidate) -> float:
        depth = math.sqrt(self.gap(candidate.bound))
        if candidate.later_bound > candidate.bound:
            later = math.sqrt(self.gap(candidate.later_bound))
            depth = later + settings.WEIGHT_OF_A_STARS_ROOT * (depth - later)
        model = candidate.built.model
        has_squares = bool(model.Q.nnz or model.quadratic_rows)
        return effort_of_a_node(candidate.entries, has_squares) + settings.DOUBLINGS_BY_GAP * depth


def effort_of_a_node(entries: float, has_squares: bool) -> float:
    """Efforts are logarithms to the base 2."""
    return math.log2(max(1, entries) * (settings.COST_OF_SQUARES if has_squares else 1))


def work_for_multipliers(parts: Parts) -> float:
    sizes = np.array([len(block.columns) for block in parts.blocks])
    return float(((sizes / settings.BINARIES_IN_A_SECOND) ** settings.GROWTH_OF_WORK).sum())


def least_work_for_multipliers(parts: Decomposition) -> float:
    """The work of a search that takes no step, or 0 if the plan seeks no multipliers."""
    plan = parts.plan.multipliers or parts.plan
    if plan.method not in ("qcr", "ndqcr"):
        return 0.0
    certificates = sum(work_to_certify(1 + len(block.columns)) for block in parts.blocks)
    return settings.CERTIFICATES_TO_BEGIN * certificates


def size(cost: float, precision: Precision) -> float:
    """The objective's size without its constant or with it, whichever is smaller."""
    return min(abs(cost), abs(precision.value(cost)))
