"""The all-binary problem that a tree searches."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import connected_parts
from qp01conv.model import Model, linear_rows
from qp01conv.presolve.definitions import Definitions
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.tolerances import Precision
from qp01conv.tree.enumeration import MOST_ENUMERATED

LARGEST = 1200  # binaries; past this the root takes minutes, and a solver's LP gets further
_FEW = 100  # binaries, which the tree can search even as independent parts
_SPARSE_DEGREE = 7  # products for each binary, below which an LP may do
_WEAK_LEANING = 0.25  # random coefficients give 1 or more
_MOST_ENTRIES = 30_000_000  # of the rows as a dense matrix


@dataclass(frozen=True, eq=False)
class BinaryProblem:
    """A standard form in its free binaries, `columns`. Any other variable is fixed, or is an
    integer that only stands for some of them."""

    model: Model
    precision: Precision
    columns: np.ndarray
    fixed: np.ndarray  # every variable is `fixed` plus `embedding` times the binaries
    embedding: sp.csr_array

    @classmethod
    def of(cls, standard: StandardForm) -> Self | None:
        whole = standard.model
        free, defined = whole.lower < whole.upper, Definitions.of(whole)
        columns, x = np.flatnonzero(free & whole.binary), defined.variables
        is_used = whole.q[x].any() or whole.Q[x].nnz or whole.A[:, x].nnz > len(x)
        is_used = is_used or any(np.isin(x, P.row).any() for P in whole.quadratic_rows.values())
        if not len(columns) or len(columns) + len(x) < free.sum() or is_used or whole.conditions:
            return None
        fixed = np.where(free, 0.0, whole.lower)
        A, taken = whole.A[:, columns], whole.A @ fixed
        lower, upper = whole.row_lower - taken, whole.row_upper - taken
        # An integer's bounds become the range of the row that defines it.
        eye = sp.eye_array(whole.num_variables, format="csr")
        embedding = eye[:, columns] - eye[:, x] @ sp.diags_array(defined.signs) @ A[defined.rows]
        fixed[x] = defined.signs * upper[defined.rows]
        ends = upper[defined.rows] - defined.signs * np.stack([whole.lower[x], whole.upper[x]])
        lower[defined.rows], upper[defined.rows] = np.sort(ends, axis=0)
        rows = np.flatnonzero((np.diff(A.indptr) > 0) | ~linear_rows(whole) | ~_holds(whole, taken))
        model = Model(
            whole.Q[columns][:, columns],
            whole.q[columns],
            A=A[rows],
            row_lower=lower[rows],
            row_upper=upper[rows],
            quadratic_rows={
                int(np.searchsorted(rows, row)): matrix.tocsr()[columns][:, columns]
                for row, matrix in whole.quadratic_rows.items()
            },
        )
        return cls(model, standard.precision, columns, fixed, sp.csr_array(embedding))

    @property
    def fits_tree(self) -> bool:
        n = self.model.num_variables
        return n <= LARGEST and n * self.model.num_rows <= _MOST_ENTRIES

    @property
    def suits_tree(self) -> bool:
        """Whether our bounds beat a solver's LP.

        A sparse model's linearisation is nearly exact if the variables lean one way by
        themselves. In a cut problem none does, and rows undo it too.
        """
        model, n = self.model, self.model.num_variables
        if n <= MOST_ENUMERATED:
            return True
        Q = model.Q - sp.diags_array(model.Q.diagonal())
        couplings = float(Q.power(2).sum())
        if not (couplings or model.quadratic_rows) or not self.fits_tree:
            return False
        if n > _FEW and np.bincount(connected_parts(model)[:n]).max() < n / 2:
            return False  # a tree would multiply the parts' nodes, where a solver adds them
        leanings = model.q + model.Q.sum(axis=1)  # the slopes at the centre of the cube
        is_dense = Q.count_nonzero() >= _SPARSE_DEGREE * n
        return bool(is_dense or model.num_rows or leanings @ leanings < _WEAK_LEANING * couplings)

    def whole_point(self, point: np.ndarray) -> np.ndarray:
        return self.fixed + self.embedding @ point


def _holds(model: Model, activities: np.ndarray) -> np.ndarray:
    return (model.row_lower <= activities) & (activities <= model.row_upper)
