"""What a reformulation returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qp01conv.errors import UsageError
from qp01conv.model import Model
from qp01conv.reformulation.objective_row import ObjectiveRow


@dataclass(frozen=True, eq=False)
class Symmetry:
    """What breaking symmetry did, by name. Added rows come after the original ones."""

    group_order: float
    fixed: dict[str, int]
    rows: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Reformulation:
    """A convex model with the original's optimum, and what was learnt on the way.

    `model` starts with the original's variables and rows, in order and under their own names,
    less a variable and a row that only carried the objective. Values are in the original's sense.
    """

    original: Model
    model: Model
    method: str
    reason: str
    bound: float  # infinite when none is known
    converged: bool
    seconds: float
    best_point: np.ndarray | None = None
    best_value: float | None = None
    _inequalities: dict[str, int] = field(default_factory=dict)
    _symmetry: Symmetry | None = None
    _objective_row: ObjectiveRow | None = None
    _lift: Callable[[np.ndarray], np.ndarray] = np.array

    @property
    def gap(self) -> float | None:
        """The distance from the bound to the best known value, relative to that value."""
        if self.best_value is None or not np.isfinite(self.bound):
            return None
        return relative_gap(self.bound, self.best_value)

    def lift(self, point: ArrayLike) -> np.ndarray:
        """The point of `model` with the objective of this feasible point of the original."""
        x = _point(point, self.original)
        return self._lift(self._objective_row.drop(x) if self._objective_row else x)

    def restore(self, point: ArrayLike) -> np.ndarray:
        """The original's point for a point of `model`."""
        kept = self.original.num_variables - (self._objective_row is not None)
        x = _point(point, self.model)[:kept]
        x = np.where(self.model.integer[:kept], x.round() + 0.0, x)
        return self._objective_row.restore(x) if self._objective_row else x


def relative_gap(bound: float, value: float) -> float:
    return abs(value - bound) / (abs(value) or 1.0)


def _point(values: ArrayLike, model: Model) -> np.ndarray:
    point = np.asarray(values, dtype=float)
    if point.shape != (model.num_variables,):
        raise UsageError(
            f"the point has shape {point.shape}; expected {model.num_variables} values"
        )
    return point
