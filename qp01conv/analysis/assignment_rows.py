"""Find the rows that give each item one location and each location one item at most."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model, linear_rows

Members = tuple[int, ...]  # the variables of a row, in order
_MOST_LOCATIONS = 512  # methods for QAPs take their cube in time, however few the items are


@dataclass(frozen=True, eq=False)
class Grid:
    """A feasible point has one 1 in each row of `columns`, and at most one in each column."""

    columns: np.ndarray  # the variable of each item and location; it lists every variable
    is_pure: bool  # whether every such point is feasible

    @classmethod
    def of(cls, model: Model) -> Self | None:
        shapes = _possible_shapes(model)
        if not shapes or not model.binary.all():
            return None
        limits = _Limits(model)
        exact = [row for row in limits.at_most_one if row in limits.at_least_one]
        for items, size in shapes:
            columns = _columns(exact, list(limits.at_most_one), items, size)
            if columns is not None:
                return cls(columns, limits.allow_every_point_of(columns))
        return None


def _possible_shapes(model: Model) -> list[tuple[int, int]]:
    """The numbers of items and locations that the rows' lengths allow. Most models have none."""
    rows_by_length = np.bincount(np.diff(model.A.indptr), minlength=_MOST_LOCATIONS + 1)
    shapes = []
    for size in np.flatnonzero(rows_by_length[: _MOST_LOCATIONS + 1]).tolist():
        items = model.num_variables // max(size, 1)
        if items * size != model.num_variables or not 2 <= items <= size:
            continue
        if items == size:
            has_the_rows = rows_by_length[size] >= 2 * size - 1
        else:
            has_the_rows = rows_by_length[size] >= items and rows_by_length[items] >= size
        if has_the_rows:
            shapes.append((items, size))
    return shapes


class _Limits:
    """The sets of binaries in which rows allow at most one 1, or demand at least one."""

    def __init__(self, model: Model) -> None:
        # These are dictionaries, so that they keep the rows' order.
        self.at_most_one: dict[Members, None] = {}
        self.at_least_one: dict[Members, None] = {}
        lower, upper = tolerances.variable_bounds(model)
        self._has_others = bool(model.conditions or model.quadratic_rows or (lower >= upper).any())

        limits = tolerances.row_limits(model)
        for row in np.flatnonzero(linear_rows(model)).tolist():
            members, weights = row_entries(model.A, row)
            weights = limits.scale[row] * weights
            if limits.exact[row]:
                weights = weights.round()
            self._read(members, weights, limits.lower[row], limits.upper[row])

    def _read(self, members: np.ndarray, weights: np.ndarray, lower: float, upper: float) -> None:
        if len(weights) < 2 or (weights != weights[0]).any():
            least = weights.clip(max=0).sum()
            most = weights.clip(min=0).sum()
            self._has_others |= not lower <= least <= most <= upper
            return
        # Whether the row holds with no 1, with one, with two, and so on.
        activities = weights[0] * np.arange(len(members) + 1)
        holds = (lower <= activities) & (activities <= upper)
        if not holds[1]:
            self._has_others = True
            return
        key = tuple(sorted(members.tolist()))
        if not holds[0]:
            self.at_least_one[key] = None
        if not holds[2]:
            self.at_most_one[key] = None
        elif not holds.all(where=activities != 0):
            self._has_others = True

    def allow_every_point_of(self, columns: np.ndarray) -> bool:
        items = {tuple(sorted(row)) for row in columns.tolist()}
        lines = items | {tuple(sorted(column)) for column in columns.T.tolist()}
        full_lines = lines if columns.shape[0] == columns.shape[1] else items
        are_lines = lines.issuperset(self.at_most_one) and full_lines.issuperset(self.at_least_one)
        return are_lines and not self._has_others


def _columns(
    exact: list[Members], at_most_one: list[Members], items: int, size: int
) -> np.ndarray | None:
    """The grid whose items have rows among `exact`, and whose locations among `at_most_one`."""
    first = _disjoint([row for row in exact if len(row) == size])
    taken = set(first)
    second = _disjoint([row for row in at_most_one if len(row) == items and row not in taken])
    if items == size and len(first) + len(second) == 2 * size - 1:
        # In a square of equations, any one follows from the others, and may have been left out.
        short = min(first, second, key=len)
        if set(exact).issuperset(first + second):
            short.append(tuple(np.setdiff1d(np.arange(items * size), short).tolist()))
    if len(first) != items or len(second) != size:
        return None

    # Sorting numbers the items and locations by their first variables, whatever the rows' order.
    first.sort()
    second.sort()
    if items == size and second[0] < first[0]:  # in a square, every row is in effect an equation
        first, second = second, first
    location = np.empty(items * size, dtype=int)
    location[np.array(second)] = np.arange(size)[:, None]
    by_item = np.array(first)
    columns = np.full((items, size), -1)
    np.put_along_axis(columns, location[by_item], by_item, axis=1)
    return columns if (columns >= 0).all() else None


def _disjoint(rows: list[Members]) -> list[Members]:
    """Each row that shares no variable with one taken before."""
    taken = []
    covered: set[int] = set()
    for row in rows:
        if covered.isdisjoint(row):
            taken.append(row)
            covered.update(row)
    return taken
