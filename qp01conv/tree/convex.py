"""Node bounds from the continuous relaxation, for an objective that is convex already.

DAQP, an active-set solver, starts each node from the last one's solution. Its answer only chooses
a tangent plane and row prices, so the bound holds however inexact the solve.
"""

from collections.abc import Callable

import numpy as np

from qp01conv.model import Model, linear_rows
from qp01conv.tolerances import ROUNDING
from qp01conv.tree.bounds import NodeBound, by_reduced_costs
from qp01conv.tree.node import Node

_NEARLY_CONVEX = 1e-4  # the least eigenvalue against the largest; a larger shift ruins the bound
_RIDGE = 1e-6  # of the largest eigenvalue; DAQP needs some, and more leads it off the minimum


class ConvexBounds:
    nodes_per_search = 300

    def __init__(self, model: Model) -> None:
        import daqp

        n, linear, Q = model.num_variables, linear_rows(model), model.Q.toarray()
        values = np.linalg.eigvalsh(Q)
        # Adding a multiple of x^2 - x makes the least eigenvalue zero.
        shift, self._scale = ROUNDING * n * values[-1] - values[0], values[-1]
        self._Q, self._q = Q + shift * np.eye(n), model.q - shift
        self._size = abs(self._Q).sum() + abs(self._q).sum()
        A = model.A[linear].toarray()
        lengths = np.linalg.norm(A, axis=1).clip(min=1e-300)
        self._A = A / lengths[:, None]
        self._lower, self._upper = (
            model.row_lower[linear] / lengths,
            model.row_upper[linear] / lengths,
        )
        self._solver = daqp.Model()
        hessian = 2 * (self._Q / self._scale + _RIDGE * np.eye(n))
        self._solver.setup(hessian, self._q / self._scale, self._A, *self._limits(np.zeros(n)))

    @staticmethod
    def suits(model: Model) -> bool:
        if not model.Q.nnz or model.Q.diagonal().min() < 0:
            return False
        values = np.linalg.eigvalsh(model.Q.toarray())
        return bool(values[0] >= -_NEARLY_CONVEX * values[-1])

    def bound(self, node: Node, target: float, stop: Callable[[], bool]) -> NodeBound:
        spins, n = node.spins, len(node.spins)
        upper, lower = self._limits(spins)
        self._solver.update(bupper=upper, blower=lower)
        point, _, _, details = self._solver.solve()
        point = np.nan_to_num(point).clip(lower[:n], upper[:n])
        prices = self._scale * np.nan_to_num(details["lam"][n:])
        sides = np.where(prices > 0, self._upper, self._lower)
        prices, sides = (np.where(np.isfinite(sides), x, 0.0) for x in (prices, sides))

        pull = self._Q @ point
        slopes = 2 * pull + self._q + prices @ self._A
        bound = slopes @ np.where(slopes > 0, lower[:n], upper[:n]) - point @ pull - prices @ sides
        bound -= ROUNDING * (3 * self._size + abs(prices) @ (n + abs(sides)))
        scores = point * (1 - point) * self._Q.diagonal()
        return NodeBound(bound, point, by_reduced_costs(bound, slopes * (spins == 0)), scores)

    def _limits(self, spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Upper and lower, of the variables and then the rows."""
        upper, lower = np.r_[spins >= 0, self._upper], np.r_[spins > 0, self._lower]
        return upper.clip(max=1e30), lower.clip(min=-1e30)
