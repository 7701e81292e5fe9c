"""Undo the export that moves an objective into a variable and one quadratic row.

Minimising c z subject to a z + g(x) >= b, with c / a > 0 and z used nowhere else, is minimising
c (b - g(x)) / a. The same holds for an equality, and with the signs turned round.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.step import Step
from qp01conv.presolve.usage import is_only_linear


@dataclass(frozen=True, eq=False)
class ObjectiveRow(Step):
    """In `before`, `variable` takes the value that puts `row` on `side`."""

    NAME = "objective_row"

    variable: int
    row: int
    side: float

    @classmethod
    def find(cls, model: Model, options: Options | None = None) -> Self | None:
        for found in _candidates(model):
            if not _bounds_can_bind(model, *found):
                return cls._of(model, *found)
        return None

    @classmethod
    def _of(cls, model: Model, variable: int, row: int, side: float) -> Self:
        return cls(model, _inlined(model, variable, row, side), variable, row, side)

    def forward(self, point: np.ndarray) -> np.ndarray:
        return np.delete(point, self.variable)

    def back(self, point: np.ndarray) -> np.ndarray:
        full = np.insert(point, self.variable, 0.0)
        missing = self.side - self.before.activities(full)[self.row]
        full[self.variable] = missing / self.before.A[self.row, self.variable]
        return full

    def record(self) -> dict[str, Any]:
        variable = self.before.variable_names[self.variable]
        row = self.before.row_names[self.row]
        return {"variable": variable, "row": row, "side": self.side}

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        for variable, row, side in _candidates(model):
            names = model.variable_names[variable], model.row_names[row]
            if (*names, side) == (record["variable"], record["row"], record["side"]):
                return cls._of(model, variable, row, side)
        raise CheckError(f"the model lacks the report's objective row {record}")


def _inlined(model: Model, variable: int, row: int, side: float) -> Model:
    """The model without the variable and the row, and with the objective they stood for."""
    weight = model.q[variable] / model.A[row, variable]
    columns = np.delete(np.arange(model.num_variables), variable)
    rows = np.delete(np.arange(model.num_rows), row)
    quadratic_rows = {}
    for other, matrix in model.quadratic_rows.items():
        if other != row:
            number = other - 1 if other > row else other
            quadratic_rows[number] = matrix.tocsr()[columns][:, columns]
    return model.replace(
        Q=(model.Q - weight * model.quadratic_rows[row]).tocsr()[columns][:, columns],
        q=(model.q - weight * model.A[[row]].toarray()[0])[columns],
        constant=model.constant + weight * side,
        A=model.A[rows][:, columns],
        row_lower=model.row_lower[rows],
        row_upper=model.row_upper[rows],
        quadratic_rows=quadratic_rows,
        lower=model.lower[columns],
        upper=model.upper[columns],
        integer=model.integer[columns],
        variable_names=[model.variable_names[i] for i in columns],
        row_names=[model.row_names[i] for i in rows],
    )


def _candidates(model: Model) -> Iterator[tuple[int, int, float]]:
    """Each variable that may stand for the objective, its row, and the side it is driven to."""
    if not model.quadratic_rows:
        return
    columns = model.A.tocsc()
    in_one_row = np.diff(columns.indptr) == 1
    candidates = in_one_row & (model.q != 0) & ~model.integer & is_only_linear(model)
    for variable in np.flatnonzero(candidates):
        entry = columns.indptr[variable]
        row = int(columns.indices[entry])
        coefficient = columns.data[entry]
        if row not in model.quadratic_rows:
            continue
        # The cost drives the variable down or up, and so its row to the lower or the upper side.
        falls = (model.q[variable] > 0) == (model.sense == "min")
        row_falls = falls == (coefficient > 0)
        side = model.row_lower[row] if row_falls else model.row_upper[row]
        if np.isfinite(side):
            yield int(variable), row, float(side)


def _bounds_can_bind(model: Model, variable: int, row: int, side: float) -> bool:
    """Whether the value that puts the row on its side may lie outside the variable's bounds."""
    lower = model.lower[variable]
    upper = model.upper[variable]
    if lower == -np.inf and upper == np.inf:
        return False
    # Interval arithmetic on the rest of the row. A NaN, from zero times infinity, compares false.
    matrix = model.quadratic_rows[row]
    linear = model.A[[row]].tocoo()
    others = linear.col != variable
    ends = np.stack([model.lower, model.upper])
    with np.errstate(invalid="ignore"):
        corners = (ends[:, None, matrix.row] * ends[:, matrix.col]).reshape(4, -1)
        linear_terms = ends[:, linear.col[others]] * linear.data[others]
        terms = np.hstack([corners * matrix.data, np.tile(linear_terms, (2, 1))])
        rest = np.array([terms.min(axis=0).sum(), terms.max(axis=0).sum()])
    reach = (side - rest) / model.A[row, variable]
    return not (lower <= reach.min() and reach.max() <= upper)
