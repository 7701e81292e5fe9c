"""Undo the export that moves an objective into a variable and one quadratic row.

Minimising c z subject to a z + g(x) >= b, with c / a > 0 and z used nowhere else, is minimising
c (b - g(x)) / a. The same holds for an equality, and with the signs turned round.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv.model import Model


@dataclass(frozen=True, eq=False)
class ObjectiveRow:
    """In `original`, `variable` takes the value that puts `row` on `side`."""

    original: Model
    variable: int
    row: int
    side: float

    def inline(self) -> Model:
        """The model without the variable and the row, and with the objective they stood for."""
        model = self.original
        weight = model.q[self.variable] / model.A[self.row, self.variable]
        columns = np.delete(np.arange(model.num_variables), self.variable)
        rows = np.delete(np.arange(model.num_rows), self.row)
        return model.replace(
            Q=(model.Q - weight * model.quadratic_rows[self.row]).tocsr()[columns][:, columns],
            q=(model.q - weight * model.A[[self.row]].toarray()[0])[columns],
            constant=model.constant + weight * self.side,
            A=model.A[rows][:, columns],
            row_lower=model.row_lower[rows],
            row_upper=model.row_upper[rows],
            quadratic_rows={
                row - (row > self.row): matrix.tocsr()[columns][:, columns]
                for row, matrix in model.quadratic_rows.items()
                if row != self.row
            },
            lower=model.lower[columns],
            upper=model.upper[columns],
            integer=model.integer[columns],
            variable_names=[model.variable_names[i] for i in columns],
            row_names=[model.row_names[i] for i in rows],
        )

    def drop(self, point: np.ndarray) -> np.ndarray:
        return np.delete(point, self.variable)

    def restore(self, point: np.ndarray) -> np.ndarray:
        full = np.insert(point, self.variable, 0.0)
        missing = self.side - self.original.activities(full)[self.row]
        full[self.variable] = missing / self.original.A[self.row, self.variable]
        return full


def find_objective_row(model: Model) -> ObjectiveRow | None:
    if not model.quadratic_rows:
        return None
    columns = model.A.tocsc()
    in_products = np.diff(model.Q.indptr) > 0
    for matrix in model.quadratic_rows.values():
        in_products[matrix.row] = True
    candidates = (np.diff(columns.indptr) == 1) & (model.q != 0) & ~model.integer & ~in_products
    for variable in np.flatnonzero(candidates):
        entry = columns.indptr[variable]
        row, coefficient = int(columns.indices[entry]), columns.data[entry]
        if row not in model.quadratic_rows:
            continue
        falls = (model.q[variable] > 0) == (model.sense == "min")
        side = model.row_lower[row] if falls == (coefficient > 0) else model.row_upper[row]
        found = ObjectiveRow(model, int(variable), row, float(side))
        if np.isfinite(side) and not _bounds_can_bind(found):
            return found
    return None


def _bounds_can_bind(found: ObjectiveRow) -> bool:
    model, variable = found.original, found.variable
    lower, upper = model.lower[variable], model.upper[variable]
    if lower == -np.inf and upper == np.inf:
        return False
    # Interval arithmetic on the rest of the row. A NaN, from zero times infinity, compares false.
    matrix, linear = model.quadratic_rows[found.row], model.A[[found.row]].tocoo()
    others = linear.col != variable
    ends = np.stack([model.lower, model.upper])
    with np.errstate(invalid="ignore"):
        products = (ends[:, None, matrix.row] * ends[:, matrix.col]).reshape(4, -1) * matrix.data
        terms = np.hstack(
            [products, np.tile(ends[:, linear.col[others]] * linear.data[others], (2, 1))]
        )
        rest = np.array([terms.min(axis=0).sum(), terms.max(axis=0).sum()])
    reach = (found.side - rest) / model.A[found.row, variable]
    return not (lower <= reach.min() and reach.max() <= upper)
