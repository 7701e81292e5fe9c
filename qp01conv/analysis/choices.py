"""Models in which each group of binaries chooses one label: cost function networks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.sparse import row_entries
from qp01conv.model import Model, linear_rows


@dataclass(frozen=True, eq=False)
class Choices:
    """The groups of an all-binary minimisation. Binary i stands for label[i] of group[i].

    A group is the binaries of a row `sum = 1`, and its labels number them from 0. A binary in no
    such row is label 1 of a group of its own, whose label 0 means that the binary is 0.
    """

    group: np.ndarray
    label: np.ndarray
    sizes: np.ndarray  # the number of labels in each group
    rows: np.ndarray  # the rows that make groups
    unary: np.ndarray  # the cost of each binary by itself
    pairs: sp.coo_array  # the cost of each product across groups, with the earlier group first

    @classmethod
    def of(cls, model: Model) -> Self:
        A = model.A
        n = model.num_variables
        equals_one = (model.row_lower == 1) & (model.row_upper == 1)
        is_choice = equals_one & plain_sums(model) & (np.diff(A.indptr) > 1)
        rows = disjoint_rows(A, np.flatnonzero(is_choice))
        members = A[rows]
        sizes = np.diff(members.indptr)

        group = np.full(n, -1)
        group[members.indices] = np.repeat(np.arange(len(rows)), sizes)
        label = np.ones(n, dtype=int)
        label[members.indices] = np.arange(members.nnz) - np.repeat(members.indptr[:-1], sizes)
        lone = np.flatnonzero(group < 0)
        group[lone] = len(rows) + np.arange(len(lone))

        terms = model.Q.tocoo()
        # A product within a group is always 0, so it is left out.
        across = group[terms.row] < group[terms.col]
        places = terms.row[across], terms.col[across]
        pairs = sp.coo_array((2 * terms.data[across], places), (n, n))
        all_sizes = np.r_[sizes, np.full(len(lone), 2)]
        unary = model.q + model.Q.diagonal()
        return cls(group, label, all_sizes, rows, unary, pairs)

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """Two groups with products between them have a table of costs, by their labels. This gives
        the two groups of each table, and the table of each entry of `pairs`."""
        first = self.group[self.pairs.row]
        second = self.group[self.pairs.col]
        keys, table = np.unique(first * len(self.sizes) + second, return_inverse=True)
        return np.stack(np.divmod(keys, len(self.sizes)), axis=1), table


def plain_sums(model: Model) -> np.ndarray:
    """A mask of the rows that add up some variables, each with the coefficient 1."""
    terms = model.A.tocoo()
    is_sum = linear_rows(model) & (np.diff(model.A.indptr) > 0)
    is_sum[terms.row[terms.data != 1]] = False
    return is_sum


def disjoint_rows(A: sp.csr_array, rows: np.ndarray) -> np.ndarray:
    """Take these rows in turn, but pass over any that shares a variable with one already taken."""
    is_covered = np.zeros(A.shape[1], dtype=bool)
    taken = []
    for row in rows.tolist():
        members, _ = row_entries(A, row)
        if not is_covered[members].any():
            is_covered[members] = True
            taken.append(row)
    return np.array(taken, dtype=int)
