"""A model whose binaries choose labels, and its program at a node.

A *group* is the binaries of a row `sum = 1`, and each binary is in one group. A *column* is a
further row `sum = 1` or `sum <= 1`, such as a location of a QAP. A column `sum <= 1` gets a binary
slack, which makes it an equation.

The variables are numbered so: 0 is the constant 1, the binaries follow group by group, and the
slacks come last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.choices import disjoint_rows, plain_sums
from qp01conv.core.propagation import Box
from qp01conv.model import Model, linear_rows

NONE = -1  # in place of a group or a column
_LARGEST_COEFFICIENT = 1000  # of an equation that is used; larger ones spoil the projections


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise z' cost z over the 0-1 vectors z with z[0] = 1 and equations @ z = 0.

    The equations are those of the groups, then those of the columns, and then any others.
    """

    variables: np.ndarray  # their numbers at the root
    ones: np.ndarray  # the root's variables that are 1 here, the constant among them
    rows: np.ndarray  # the model's row for each equation
    cost: np.ndarray
    unit: float  # the size of the root's largest coefficient
    equations: np.ndarray
    group: np.ndarray
    column: np.ndarray

    @property
    def order(self) -> int:
        return len(self.variables)

    @cached_property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def columns(self) -> int:
        return int(self.column.max()) + 1

    @cached_property
    def spans(self) -> list[slice]:
        """The variables of each group."""
        ends = 1 + np.cumsum(np.bincount(self.group[self.group != NONE]))
        return list(map(slice, [1, *ends[:-1].tolist()], ends.tolist()))

    @cached_property
    def are_compatible(self) -> np.ndarray:
        """For each two variables, whether both can be 1."""
        in_one_group = (self.group[:, None] == self.group) & (self.group != NONE)
        in_one_column = (self.column[:, None] == self.column) & (self.column != NONE)
        compatible = ~(in_one_group | in_one_column)
        np.fill_diagonal(compatible, True)
        return compatible

    def live_cost(self) -> np.ndarray:
        """The cost in its unit and in single precision, without the products that are always 0."""
        return np.asarray((self.cost / self.unit).astype(np.float32) * self.are_compatible)

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Program":
        """The root's program with these bounds on its variables, which the rows must have
        tightened already."""
        ones = np.flatnonzero(lower)
        is_free = lower < upper
        is_free &= ~np.isin(self.column, self.column[ones]) | (self.column == NONE)
        variables = np.append(0, np.flatnonzero(is_free))
        equations = self.equations[:, variables]
        equations[:, 0] = self.equations[:, ones].sum(axis=1)
        is_kept = equations[:, 1:].any(axis=1)
        return Program(
            variables,
            ones,
            self.rows[is_kept],
            folded(self.cost, variables, ones),
            self.unit,
            equations[is_kept],
            _renumbered(self.group[variables]),
            _renumbered(self.column[variables]),
        )


def folded(matrix: np.ndarray, kept: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """A symmetric form in the variables `kept`, with those in `ones` merged into the constant."""
    result = matrix.take(kept, 0).take(kept, 1)
    merged = matrix[ones].sum(axis=0)
    result[0] = merged[kept]
    result[:, 0] = merged[kept]
    result[0, 0] = merged[ones].sum()
    return result


def _renumbered(numbers: np.ndarray) -> np.ndarray:
    # The constant's NONE is always there, and is the least.
    return (np.unique(numbers, return_inverse=True)[1] + NONE).astype(np.intc)


@dataclass(frozen=True, eq=False)
class Labelling:
    """The rows of an all-binary model, by their parts."""

    model: Model
    group_rows: np.ndarray
    column_rows: np.ndarray
    other_equations: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """None if no rows `sum = 1` divide the binaries into groups."""
        A = model.A
        is_equation = linear_rows(model) & (model.row_lower == model.row_upper)
        is_unit = plain_sums(model) & (model.row_upper == 1)
        group_rows = _partition(A, np.flatnonzero(is_unit & is_equation))
        if not len(group_rows):
            return None
        column_rows = _partition(A, np.setdiff1d(np.flatnonzero(is_unit), group_rows))
        # A group and a column must meet in one binary at most, as in an assignment problem.
        if len(column_rows) and (A[group_rows] @ A[column_rows].T).max() > 1:
            column_rows = column_rows[:0]
        is_awkward = (A.data % 1 != 0) | (abs(A.data) > _LARGEST_COEFFICIENT)
        is_whole = (_count(A, is_awkward) == 0) & (np.floor(model.row_upper) == model.row_upper)
        # A further row `sum = 1` is left out, as the bound would miss the zeros that it implies.
        others = np.flatnonzero(is_equation & is_whole & ~is_unit)
        return cls(model, group_rows, column_rows, others)

    def transposed(self) -> "Labelling | None":
        """The same with the columns as groups, if they are equations."""
        if not len(self.column_rows) or len(self.rows_with_slacks):
            return None
        return Labelling(self.model, self.column_rows, self.group_rows, self.other_equations)

    @cached_property
    def rows(self) -> np.ndarray:
        """Those that the bound uses."""
        return np.concatenate([self.group_rows, self.column_rows, self.other_equations])

    @cached_property
    def choices(self) -> sp.csr_array:
        """The rows `sum = 1` among the groups and the columns."""
        equal_columns = np.setdiff1d(self.column_rows, self.rows_with_slacks)
        return self.model.A[np.concatenate([self.group_rows, equal_columns])]

    @cached_property
    def rows_with_slacks(self) -> np.ndarray:
        return self.column_rows[self.model.row_lower[self.column_rows] < 1]

    @cached_property
    def binaries(self) -> np.ndarray:
        """The model's binary for each variable from 1 up, as far as the slacks."""
        return np.argsort(self.model.A[self.group_rows].argmax(axis=0), kind="stable")

    @cached_property
    def root(self) -> Program:
        model = self.model
        slopes = model.A[self.rows].toarray()[:, self.binaries]
        slacks = self.rows[:, None] == self.rows_with_slacks
        equations = np.column_stack([-model.row_upper[self.rows], slopes, slacks])
        order = equations.shape[1]
        own = slice(1, 1 + model.num_variables)
        cost = np.zeros((order, order))
        cost[own, own] = model.Q.toarray()[np.ix_(self.binaries, self.binaries)]
        cost[0, own] = model.q[self.binaries] / 2
        cost[own, 0] = cost[0, own]
        groups = len(self.group_rows)
        group = _owners(equations[:groups])
        column = _owners(equations[groups : groups + len(self.column_rows)])
        unit = float(abs(cost).max()) or 1.0
        variables = np.arange(order)
        return Program(variables, variables[:1], self.rows, cost, unit, equations, group, column)

    def at(self, box: Box) -> Program:
        slacks = len(self.rows_with_slacks)
        lower = np.concatenate([[1], box[0][self.binaries], np.zeros(slacks)])
        upper = np.concatenate([[1], box[1][self.binaries], np.ones(slacks)])
        return self.root.within(lower, upper)


def _count(A: sp.csr_array, is_counted: np.ndarray) -> np.ndarray:
    """For each row, how many of its entries the mask marks."""
    return np.diff(np.append(0, np.cumsum(is_counted))[A.indptr])


def _partition(A: sp.csr_array, rows: np.ndarray) -> np.ndarray:
    """Some of these rows, so that each variable is in exactly one. Empty if none are found.

    The choice is greedy. It starts from the first row, and then from each row that overlaps that.
    """
    if not len(rows):
        return rows
    overlapping = rows[(A[rows] @ A[rows[:1]].T).toarray()[:, 0] > 0]
    for first in overlapping[:3]:
        taken = disjoint_rows(A, np.r_[first, rows])
        if A[taken].nnz == A.shape[1]:
            return np.sort(taken)
    return rows[:0]


def _owners(equations: np.ndarray) -> np.ndarray:
    """For each variable, the one of these equations that has it."""
    owners = np.full(equations.shape[1], NONE, dtype=np.intc)
    rows, variables = np.nonzero(equations > 0)
    owners[variables] = rows
    return owners
