"""The first level of the RLT, where each group of binaries chooses one label.

Two groups with products between them get a table, with a variable for each pair of labels. Each of
its lines adds up to that label's binary. So at a 0-1 point, just the cell of the chosen pair is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.choices import Choices
from qp01conv.inequalities.terms import affine
from qp01conv.model import extended_names, widened
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.decomposition import Parts

_MOST_CELLS = 200_000  # with more, a solver's nodes cost more than the bound saves
_CELLS_PER_PRODUCT = 12  # emptier tables are mostly waste


@dataclass(frozen=True, eq=False)
class LabelTables:
    """Cell k is the product of the variables first[k] and second[k], in table table[k]."""

    first: np.ndarray
    second: np.ndarray
    table: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, parts: Parts, budget: Budget) -> Self | None:
        """None if a product has a factor in no group or in two, or if they are too large."""
        model, columns = parts.objective.binaries.model, parts.objective.binaries.columns
        if model.quadratic_rows or not (choices := Choices.of(model)).pairs.nnz:
            return None
        (groups, _), sizes = choices.tables(), choices.sizes
        is_choice = (model.row_lower == 1) & (model.row_upper == 1)
        if groups.max() >= len(choices.rows) or is_choice.sum() > len(choices.rows):
            return None
        cells = sizes[groups].prod(axis=1)
        most = min(_MOST_CELLS, _CELLS_PER_PRODUCT * choices.pairs.nnz, budget.columns)
        if cells.sum() > most or sizes[groups].sum() > budget.rows:
            return None
        table = np.repeat(np.arange(len(cells)), cells)
        places = np.arange(len(table)) - (np.cumsum(cells) - cells)[table]
        labels = np.divmod(places, sizes[groups[table, 1]])
        members, starts = np.lexsort((choices.label, choices.group)), np.cumsum(sizes) - sizes
        first, second = (members[starts[groups[table, k]] + labels[k]] for k in (0, 1))
        return cls(columns[first], columns[second], table, choices.pairs.tocsr()[first, second])

    def built(self, parts: Parts, form: str) -> Built:
        unary = [block.model.q + block.model.Q.diagonal() for block in parts.blocks]
        plain = parts.built([affine(np.r_[0.0, costs]) for costs in unary], form)
        model, count = plain.model, len(self.costs)
        n, size = model.num_variables, model.num_variables + count
        lines, line = np.unique(
            np.tile(self.table, 2) * n + np.r_[self.first, self.second], return_inverse=True
        )
        sums = sp.csr_array((np.ones(2 * count), (line, np.tile(np.arange(count), 2))))
        zeros, binaries = np.zeros(len(lines)), sp.eye_array(n, format="csr")[lines % n]
        whole = model.replace(
            Q=widened(model.Q, size, size),
            q=np.r_[model.q, self.costs],
            A=sp.block_array([[model.A, None], [-binaries, sums]]),
            row_lower=np.r_[model.row_lower, zeros],
            row_upper=np.r_[model.row_upper, zeros],
            quadratic_rows={row: widened(P, size, size) for row, P in model.quadratic_rows.items()},
            lower=np.r_[model.lower, np.zeros(count)],
            upper=np.r_[model.upper, np.ones(count)],
            integer=np.r_[model.integer, np.zeros(count)],
            variable_names=extended_names(model.variable_names, qp_c=count),
            row_names=extended_names(model.row_names, qp_margin=len(lines)),
        )
        return Built(whole, partial(_lifted, plain.lift, self.first, self.second))


def _lifted(
    lift: Callable[[np.ndarray], np.ndarray], first: np.ndarray, second: np.ndarray, x: np.ndarray
) -> np.ndarray:
    return np.r_[lift(x), x[first] * x[second]]
