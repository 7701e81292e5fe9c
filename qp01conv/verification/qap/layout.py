"""Find the matrix of binaries in both models, and prove that it is a permutation matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification import matching


@dataclass(frozen=True, eq=False)
class Layout:
    """The converted model's parts. Its binaries take just the values that the original's can, and
    those of any dummy items fill the empty locations."""

    grid: np.ndarray  # the columns of the binaries, by item and location; dummy items may follow
    continuous: np.ndarray  # a mask of the added continuous variables
    defining_rows: np.ndarray  # the rows that have one of those

    @classmethod
    def of(cls, original: Model, columns: np.ndarray, converted: Model, report: Report) -> Self:
        """`columns` claims to list the original's variables by item and location, but for some
        that are fixed."""
        _check_permutations(original, columns)
        if converted.conditions or converted.quadratic_rows:
            raise CheckError("the converted model has a condition or a quadratic row of its own")
        matching.check_renaming(converted, report)
        own = matching.column_order(original, converted, report)[: original.num_variables]
        is_added = np.ones(converted.num_variables, dtype=bool)
        is_added[own] = False
        continuous = is_added & ~converted.integer
        is_dummy = is_added & converted.integer
        is_defining = _rows_with(converted, continuous)
        has_dummy = _rows_with(converted, is_dummy) & ~is_defining

        kept = _part(converted, np.flatnonzero(~is_defining & ~has_dummy), own)
        matching.check_types(original, kept)
        matching.match_rows(original, kept, report)
        grid = own[columns]
        if is_dummy.any():
            grid = _with_dummies(converted, grid, np.flatnonzero(is_dummy), has_dummy)
        return cls(grid, continuous, np.flatnonzero(is_defining))


def _check_permutations(model: Model, columns: np.ndarray) -> None:
    """Each item must have just one location, and no location two items."""
    items, size = columns.shape
    uses = np.bincount(columns.ravel(), minlength=model.num_variables)
    is_grid = np.where(uses, (uses == 1) & model.binary, model.lower == model.upper).all()
    is_plain = not (model.conditions or model.quadratic_rows)
    if not (is_grid and is_plain and items <= size):
        raise CheckError("the original's variables are not those of a QAP")
    counts = _allowed_counts(model, size)

    def limits(lines: np.ndarray) -> np.ndarray:
        return np.array([counts.get(frozenset(line), (0, size)) for line in lines.tolist()]).T

    least_places, most_places = _narrowed(limits(columns), limits(columns.T))
    _, most_items = _narrowed(limits(columns.T), limits(columns))
    if least_places.min() < 1 or most_places.max() > 1 or most_items.max() > 1:
        raise CheckError("the original's rows do not put each item on a location of its own")


def _narrowed(lines: np.ndarray, crossing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and most ones in each line, given that the crossing lines hold the same total."""
    least, most = lines
    least_total, most_total = crossing.sum(axis=1)
    left_at_least = least_total - (most.sum() - most)
    left_at_most = most_total - (least.sum() - least)
    return np.maximum(least, left_at_least), np.minimum(most, left_at_most)


def _allowed_counts(model: Model, size: int) -> dict[frozenset[int], tuple[int, int]]:
    """For the variables of each row with equal coefficients, the least and most that can be 1."""
    limits = tolerances.row_limits(model)
    counts = np.arange(size + 1)
    found: dict[frozenset[int], tuple[int, int]] = {}
    for row in range(model.num_rows):
        variables, values = row_entries(model.A, row)
        if not len(values) or (values != values[0]).any():
            continue
        sums = counts * values[0] * limits.scale[row]
        if limits.exact[row]:
            sums = sums.round()
        allowed = counts[(sums >= limits.lower[row]) & (sums <= limits.upper[row])]
        key = frozenset(variables.tolist())
        least, most = found.get(key, (0, size))
        found[key] = max(least, allowed.min(initial=size)), min(most, allowed.max(initial=0))
    return found


def _with_dummies(
    converted: Model, grid: np.ndarray, dummies: np.ndarray, has_dummy: np.ndarray
) -> np.ndarray:
    """The square grid. The dummies' rows must be those of its lines, and no others."""
    items, size = grid.shape
    are_free = (converted.lower[dummies] == 0).all() and (converted.upper[dummies] == 1).all()
    if len(dummies) != (size - items) * size or not are_free:
        name = converted.variable_names[dummies[0]]
        raise CheckError(f"the added integers, such as {name}, are not the binaries of dummy items")
    grid = np.vstack([grid, dummies.reshape(-1, size)])
    needed = {frozenset(line) for line in (*grid[items:].tolist(), *grid.T.tolist())}
    found = set()
    for row in np.flatnonzero(has_dummy):
        variables, values = row_entries(converted.A, row)
        line = frozenset(variables.tolist())
        has_unit_sides = converted.row_lower[row] == converted.row_upper[row] == 1
        if line not in needed or not has_unit_sides or (values != 1).any():
            raise CheckError(f"row {converted.row_names[row]} is not that of a dummy item")
        found.add(line)
    if found != needed:
        raise CheckError("the converted model lacks a row of its dummy items")
    return grid


def _rows_with(model: Model, variables: np.ndarray) -> np.ndarray:
    """A mask of the rows that have one of the marked variables."""
    A = model.A
    is_used = np.diff(A.indptr) > 0
    found = np.zeros(model.num_rows, dtype=bool)
    found[is_used] = np.logical_or.reduceat(variables[A.indices], A.indptr[:-1][is_used])
    return found


def _part(model: Model, rows: np.ndarray, columns: np.ndarray) -> Model:
    """These rows on these variables, with no objective."""
    return Model(
        q=np.zeros(len(columns)),
        A=model.A[rows][:, columns],
        row_lower=model.row_lower[rows],
        row_upper=model.row_upper[rows],
        lower=model.lower[columns],
        upper=model.upper[columns],
        integer=model.integer[columns],
        variable_names=[model.variable_names[i] for i in columns],
        row_names=[model.row_names[row] for row in rows],
    )
