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
    """At point + move, the cost is at least value + slopes'move."""

    point: np.ndarray
    value: float
    slopes: np.ndarray  # the reduced costs

    def bound(self, lower: np.ndarray, upper: np.ndarray) -> float:
        slopes = self.slopes
        ends = np.where(slopes > 0, lower, np.where(slopes < 0, upper, self.point))
        changes = slopes * (ends - self.point)
        return float(self.value + changes.sum() - ROUNDING * abs(changes).sum())


class DualBound:
    """For x'Qx + q'x, where Q is convex. None is a zero matrix."""

    def __init__(self, Q: Matrix | None, q: np.ndarray, A: Matrix) -> None:
        self._Q, self._q, self._cost_sizes = Q, q, abs(q)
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
        linear = self._cost_sizes + self._column_sizes @ abs(duals)
        size = (sizes @ self._roots) ** 2 + (sizes + 1) @ linear + abs(duals) @ abs(pressed)
        value = point @ priced - duals @ pressed - ROUNDING * size
        return Tangent(point, float(value), slopes)
