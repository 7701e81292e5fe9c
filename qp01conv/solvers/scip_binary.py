"""Tell whether a model suits a search tree with semidefinite bounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation.fixing import settle
from qp01conv.reformulation.options import Options
from qp01conv.reformulation.problem import minimisation
from qp01conv.reformulation.result import Reformulation

_LARGEST = 300  # binaries; past this a node takes seconds
_WEAK_LEANING = 0.25  # random coefficients give 1 or more
_MOST_ENTRIES = 5_000_000  # of the rows as a dense matrix


def is_free_choice(options: Options) -> bool:
    """Whether the user has named no relaxation, so that the nodes may have their own."""
    return options.method == "auto" and options.sdp == "native" and not options.chooses_inequalities


@dataclass(frozen=True, eq=False)
class BinaryProblem:
    """A model with linear rows whose free variables, `columns`, are all binary."""

    core: Model  # over those variables, with `sign` times the objective to be minimised
    sign: int
    columns: np.ndarray
    fixed: np.ndarray  # zero in `columns`

    @classmethod
    def of(cls, model: Model) -> Self | None:
        settled = settle(minimisation(model))
        columns = np.flatnonzero(settled.lower < settled.upper)
        if settled.quadratic_rows or not settled.binary[columns].all():
            return None
        if not 0 < len(columns) <= _LARGEST or len(columns) * model.num_rows > _MOST_ENTRIES:
            return None
        taken = settled.A @ settled.lower
        A = settled.A[:, columns]
        used = np.diff(A.indptr) > 0
        core = Model(
            settled.Q[columns][:, columns],
            settled.q[columns],
            constant=settled.objective(settled.lower),
            A=A[used],
            row_lower=(settled.row_lower - taken)[used],
            row_upper=(settled.row_upper - taken)[used],
        )
        return cls(core, 1 if model.sense == "min" else -1, columns, settled.lower)

    @classmethod
    def behind(cls, result: Reformulation) -> Self | None:
        """The problem that was reformulated: no objective in a row, and symmetry broken."""
        base = result._objective_row.inline() if result._objective_row else result.original
        if result._symmetry and not base.quadratic_rows:
            model, n = result.model, base.num_variables
            m = base.num_rows + len(result._symmetry.rows)
            base = base.replace(
                A=model.A[:m, :n],
                row_lower=model.row_lower[:m],
                row_upper=model.row_upper[:m],
                row_names=None,
                lower=model.lower[:n],
                upper=model.upper[:n],
            )
        return cls.of(base)

    def needs_tree(self, method: str) -> bool:
        """Whether semidefinite bounds beat the LP, given the method that `auto` chose.

        A sparse model's linearisation is nearly exact if the variables lean one way by
        themselves. In a cut problem none does, and rows undo it too.
        """
        Q = self.core.Q - sp.diags_array(self.core.Q.diagonal())
        couplings = float(Q.power(2).sum())
        if method != "linear" or not couplings:
            return bool(couplings)
        leanings = self.core.q + self.core.Q.sum(axis=1)  # the slopes at the centre of the cube
        return bool(self.core.num_rows or leanings @ leanings < _WEAK_LEANING * couplings)

    def whole_point(self, point: np.ndarray) -> np.ndarray:
        whole = self.fixed.copy()
        whole[self.columns] = point
        return whole
