"""The quadratic assignment problem in a model, and the way between its permutations and points."""

from dataclasses import dataclass

import numpy as np

from qp01conv.core.data import kronecker_of
from qp01conv.core.qap import Qap
from qp01conv.model import Model


@dataclass(frozen=True, eq=False)
class Assignment:
    """Every feasible point of the model is that of a permutation p, and its objective lies within
    `error` of constant + sign * qap.cost(p). So the QAP is always minimised.

    Its matrices have zero diagonals, and `qap.linear` is set. A model with fewer items than
    locations gets dummy items at the end, which have no flows, costs or variables.
    """

    qap: Qap
    columns: np.ndarray  # the model's variable for each real item and each location
    sign: int = 1
    constant: float = 0.0
    error: float = 0.0
    is_whole: bool = True  # whether every permutation is feasible; if not, there are other limits

    @property
    def size(self) -> int:
        return self.qap.size

    @property
    def items(self) -> int:
        """The number of real items."""
        return len(self.columns)

    def point(self, permutation: np.ndarray) -> np.ndarray:
        point = np.zeros(self.columns.size)
        point[self.columns[np.arange(self.items), permutation[: self.items]]] = 1
        return point

    def permutation(self, point: np.ndarray) -> np.ndarray:
        """The permutation of a feasible point. The dummy items fill the empty locations."""
        taken = point[self.columns].argmax(axis=1)
        return np.r_[taken, np.setdiff1d(np.arange(self.size), taken)]


def assignment_of(model: Model) -> Assignment | None:
    """The model's QAP, or None if it is none."""
    products = kronecker_of(model)
    if products is None:
        return None
    n = products.size
    sign = 1 if model.sense == "min" else -1
    qap = Qap(sign * products.flow, products.distance, linear=sign * model.q.reshape(n, n))
    return Assignment(qap, np.arange(n * n).reshape(n, n), sign, model.constant)
