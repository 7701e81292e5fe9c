"""Linear assignment problems, and Gilmore and Lawler's linear costs below a QAP's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qp01conv.core.qap import Qap
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class LinearCosts:
    """No permutation p costs less than `constant` plus the sum of costs[i, p[i]].

    An infinite cost forbids its place.
    """

    costs: np.ndarray
    constant: float

    @cached_property
    def cheapest(self) -> np.ndarray | None:
        """The permutation of least linear cost, or None if the forbidden places leave none."""
        from scipy.optimize import linear_sum_assignment

        try:
            return linear_sum_assignment(self.costs)[1]
        except ValueError:
            if np.isnan(self.costs).any() or np.isneginf(self.costs).any():
                raise
            return None

    @cached_property
    def bound(self) -> float:
        if self.cheapest is None:
            return np.inf
        least = self.costs[np.arange(len(self.costs)), self.cheapest].sum()
        return float(self.constant + least - _rounding(self.costs))

    def bounds_by_place(self) -> np.ndarray:
        """For each item and place, a bound on the permutations that put the item there.

        The duals are shortest paths, on which each step moves an item away from its cheapest place.
        """
        costs = self.costs
        n = len(costs)
        moves = costs - costs[np.arange(n), self.cheapest][:, None]
        place_duals = np.zeros(n)
        for _ in range(n):
            shorter = (place_duals[self.cheapest][:, None] + moves).min(axis=0)
            if (shorter == place_duals).all():
                break
            place_duals = shorter
        # Any duals of the places give a bound, so rounding in the paths does no harm.
        reduced = costs - place_duals
        item_duals = reduced.min(axis=1)
        total = self.constant + item_duals.sum() + place_duals.sum()
        total -= _rounding(reduced) + _rounding(costs)
        return total + (reduced - item_duals[:, None])


def _rounding(costs: np.ndarray) -> float:
    largest = abs(costs).max(initial=0, where=np.isfinite(costs))
    return float(len(costs) ** 2 * ROUNDING * largest)


def without_diagonal(matrix: np.ndarray) -> np.ndarray:
    """Each row without its diagonal entry: an n by n - 1 matrix."""
    n = len(matrix)
    return matrix[~np.eye(n, dtype=bool)].reshape(n, n - 1)


def falling_rows(matrix: np.ndarray) -> np.ndarray:
    return -np.sort(-without_diagonal(matrix), axis=1)


def least_costs(flow: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The least that each item's flows to the others can cost on each place.

    They cost least if the largest goes over the shortest distance, and so on.
    """
    return np.sort(without_diagonal(flow), axis=1) @ falling_rows(distance).T


def gilmore_lawler(qap: Qap) -> LinearCosts:
    """The least that each item can cost on each place, with the diagonals and linear costs."""
    costs = least_costs(qap.flow, qap.distance)
    costs += np.outer(np.diag(qap.flow), np.diag(qap.distance))
    if qap.linear is not None:
        costs += qap.linear
    size = np.linalg.norm(qap.flow) * np.linalg.norm(qap.distance)
    return LinearCosts(costs, -float(qap.size * ROUNDING * size))
