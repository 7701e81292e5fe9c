"""The safe dual bound: a lower bound that holds however inexact a solver's answer is.

For a convex cost f, any point p and any dual values y of the rows, each feasible x has

    f(x) >= f(p) + y'(A p - the sides that y presses on) + (f'(p) + A'y)'(x - p),

and the box bounds the last term. Poor dual values weaken the bound, and never falsify it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.tolerances import ROUNDING

Matrix = Any  # dense or sparse


@dataclass(frozen=True, eq=False)
class Tangent:
    """At point + move, the cost is at least value + slopes'move + curvatures'move^2."""

    point: np.ndarray
    value: float
    slopes: np.ndarray  # the reduced costs
    curvatures: np.ndarray | None

    def changes(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """By variable, the least change within these bounds."""
        slopes = self.slopes
        moves = np.where(slopes > 0, lower, np.where(slopes < 0, upper, self.point)) - self.point
        if self.curvatures is None:
            return slopes * moves
        np.divide(-slopes, 2 * self.curvatures, out=moves, where=self.curvatures > 0)
        moves = moves.clip(lower - self.point, upper - self.point)
        is_finite = np.isfinite(moves)
        moves[~is_finite] = 0
        return np.where(is_finite, (slopes + self.curvatures * moves) * moves, -np.inf)

    def bound(self, lower: np.ndarray, upper: np.ndarray) -> float:
        changes = self.changes(lower, upper)
        return float(self.value + changes.sum() - ROUNDING * abs(changes).sum())


class DualBound:
    """For x'Qx + q'x, where Q less the diagonal `curvatures` is convex. None is a zero matrix."""

    def __init__(
        self, Q: Matrix | None, q: np.ndarray, A: Matrix, curvatures: np.ndarray | None = None
    ) -> None:
        self._Q, self._q, self._curvatures = Q, q, curvatures
        self._columns = A.T if isinstance(A, np.ndarray) else A.T.tocsr()
        self._column_sizes = abs(self._columns)
        self._roots = np.zeros(len(q)) if Q is None else np.sqrt(abs(Q.diagonal()))

    def tangent(
        self, point: np.ndarray, duals: np.ndarray, sides: Box, flat: np.ndarray | float = 0.0
    ) -> Tangent:
        """A dual value is positive on an upper side. A slope within `flat` counts as zero: that
        is not safe, but along an unbounded variable no other slope bounds anything."""
        pressed = np.where(duals > 0, sides[1], sides[0])
        is_finite = np.isfinite(pressed)
        duals, pressed = np.where(is_finite, duals, 0.0), np.where(is_finite, pressed, 0.0)
        pull: np.ndarray | float = 0.0
        if self._Q is not None:
            used = np.flatnonzero(point)  # in a portfolio, few
            pull = point[used] @ self._Q[used] if 4 * len(used) < len(point) else self._Q @ point
        priced = self._q + self._columns @ duals + pull
        slopes, sizes = priced + pull, abs(point)
        slopes[abs(slopes) <= flat] = 0
        # No entry of a convex Q is larger than the root of its two diagonal entries' product.
        linear = abs(self._q) + self._column_sizes @ abs(duals)
        size = (sizes @ self._roots) ** 2 + (sizes + 1) @ linear + abs(duals) @ abs(pressed)
        value = point @ priced - duals @ pressed - ROUNDING * size
        return Tangent(point, float(value), slopes, self._curvatures)
