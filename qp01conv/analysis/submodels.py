"""A model on some of another's binaries and rows."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model


def binary_submodel(model: Model, columns: np.ndarray, rows: np.ndarray) -> Model:
    """The cost of the binaries at `columns`, under `rows`, which may have no other variable."""
    return Model(
        model.Q[columns][:, columns],
        model.q[columns],
        A=model.A[rows][:, columns],
        row_lower=model.row_lower[rows],
        row_upper=model.row_upper[rows],
        quadratic_rows=renumbered_quadratic_rows(model, rows, columns),
    )


def renumbered_quadratic_rows(
    model: Model, rows: Iterable[int], columns: np.ndarray
) -> dict[int, sp.coo_array]:
    """The matrices of the quadratic rows among `rows`, renumbered to those rows and `columns`."""
    shape = len(columns), len(columns)
    matrices = {}
    for new_row, old_row in enumerate(rows):
        if old_row in model.quadratic_rows:
            matrix = model.quadratic_rows[old_row]
            places = np.searchsorted(columns, matrix.row), np.searchsorted(columns, matrix.col)
            matrices[new_row] = sp.coo_array((matrix.data, places), shape)
    return matrices
