"""The quadratic assignment problem in a model, and the way between its permutations and points."""

from dataclasses import dataclass

import numpy as np

from qp01conv.analysis.assignment_rows import Grid
from qp01conv.analysis.kronecker_factors import Factors
from qp01conv.core.data import kronecker_of
from qp01conv.core.memo import remembered
from qp01conv.core.qap import Qap
from qp01conv.model import Model


@dataclass(frozen=True, eq=False)
class Assignment:
    """Every feasible point of the model is that of a permutation p, and its objective lies within
    `error` of constant + sign * qap.cost(p), apart from rounding. So the QAP is always minimised.

    Its matrices have zero diagonals, and `qap.linear` is set. A model with fewer items than
    locations gets dummy items at the end, which have no flows, costs or variables.
    """

    qap: Qap
    columns: np.ndarray  # the model's variable for each real item and each location
    sign: int = 1
    constant: float = 0.0
    error: float = 0.0
    is_pure: bool = True  # whether every permutation is feasible, as no further row forbids one

    @property
    def size(self) -> int:
        return self.qap.size

    @property
    def items(self) -> int:
        """The number of real items."""
        return len(self.columns)

    def chosen(self, permutation: np.ndarray) -> np.ndarray:
        """The variables that are 1 at the permutation."""
        return self.columns[np.arange(self.items), permutation[: self.items]]

    def point(self, permutation: np.ndarray) -> np.ndarray:
        point = np.zeros(self.columns.size)
        point[self.chosen(permutation)] = 1
        return point

    def permutation(self, point: np.ndarray) -> np.ndarray:
        """The permutation of a feasible point. The dummy items fill the empty locations."""
        taken = point[self.columns].argmax(axis=1)
        return np.r_[taken, np.setdiff1d(np.arange(self.size), taken)]


@remembered
def assignment_of(model: Model) -> Assignment | None:
    """The model's QAP, or None if it is none."""
    products = kronecker_of(model)
    grid = Grid.of(model) if products or model.Q.nnz else None
    if grid is None:
        return None
    columns = grid.columns
    items, size = columns.shape
    if products and items == size and np.array_equal(columns.ravel(), np.arange(columns.size)):
        factors: Factors | None = Factors(products.flow, products.distance, 0.0)
        slopes = model.q
    else:
        factors = Factors.of(model.Q, columns)
        slopes = model.q + model.Q.diagonal()  # a binary is its own square
    if factors is None:
        return None
    sign = 1 if model.sense == "min" else -1
    dummies = (0, size - items)
    flow = np.pad(sign * factors.flow, dummies)
    linear = np.pad(sign * slopes[columns], (dummies, (0, 0)))
    qap = Qap(flow, factors.distance, linear=linear)
    return Assignment(qap, columns, sign, model.constant, factors.error, grid.is_pure)
