"""Integers that one whole row defines by binaries, as it does an expanded one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, linear_rows


@dataclass(frozen=True, eq=False)
class Definitions:
    """In a model with hard rows: row rows[k], times signs[k], starts with 1 variables[k]."""

    variables: np.ndarray
    rows: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        others, terms = ~model.binary & (model.lower < model.upper), model.A.tocoo()
        is_alone = np.bincount(terms.row, others[terms.col], model.num_rows) == 1
        usable = is_alone & (model.row_lower == model.row_upper) & linear_rows(model)
        defining = usable[terms.row] & (others & model.integer)[terms.col] & (abs(terms.data) == 1)
        variables, first = np.unique(terms.col[defining], return_index=True)
        return cls(variables, terms.row[defining][first], terms.data[defining][first])

    def substituted(self, model: Model) -> Model:
        """With binaries in the place of these integers, in all the other linear rows."""
        if not len(self.rows):
            return model
        changed = 1.0 * linear_rows(model)
        changed[self.rows] = 0
        factors = sp.diags_array(changed) @ model.A[:, self.variables] @ sp.diags_array(self.signs)
        shifts = factors @ model.row_upper[self.rows]
        return model.replace(
            A=model.A - factors @ model.A[self.rows],
            row_lower=model.row_lower - shifts,
            row_upper=model.row_upper - shifts,
        )
