"""Extend a QAP's model by grids of variables, each defined by a row on earlier ones.

Multiplying the n by n matrix of binaries from one side takes n^3 entries. So a product from both
sides takes 2n^3 in two stages, where it would take n^4 in one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.repeated_matrix import ABSENT, Copies, RepeatedMatrix
from qp01conv.model import Model, extended_names, widened

# As a share of a variable's size. Finer units are lost in a solver's rounding.
FINEST_UNIT = 2.0**-20
STEM = "qp_k"  # of the added variables' names, by which `verify` knows which check to run
_SHARE_OF_A_STEP = 0.01  # what a solver may gain by missing one added row by its tolerance


@dataclass(frozen=True, eq=False)
class DefinedVariables:
    """The variables of one stage, and the rows that define them."""

    columns: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Lift:
    """Appends the best values of the added variables to a feasible point."""

    matrix: RepeatedMatrix
    sides: np.ndarray
    is_hinge: np.ndarray  # by row
    stages: tuple[DefinedVariables, ...]
    grid: np.ndarray  # the binaries, with those of any dummy items
    items: int

    def __call__(self, point: np.ndarray) -> np.ndarray:
        lifted = np.r_[point, np.zeros(self.matrix.shape[1] - len(point))]
        empty = np.flatnonzero(lifted[self.grid].sum(axis=0) < 0.5)
        for dummy, location in zip(self.grid[self.items :], empty, strict=False):
            lifted[dummy[location]] = 1
        for stage in self.stages:
            scales = self.matrix.row_scales[stage.rows] * self.matrix.column_scales[stage.columns]
            values = (self.sides - self.matrix @ lifted)[stage.rows] / scales
            lifted[stage.columns] = np.where(self.is_hinge[stage.rows], values.clip(min=0), values)
        return lifted


@dataclass(frozen=True, eq=False)
class Form:
    """A model with the original's sense, which starts with the original's variables and rows."""

    model: Model
    lift: Lift


class Stages:
    """Collects what is added. It takes all numbers in natural units, and converts them."""

    def __init__(self, model: Model, grid: np.ndarray) -> None:
        self.grid = grid
        self._items = len(grid)
        self._model = model
        self._stages: list[DefinedVariables] = []
        self._copies: list[Copies] = []
        self._entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        self._lower = model.lower
        self._upper = model.upper
        self._units = np.ones(model.num_variables)
        self._row_lower = model.row_lower
        self._row_upper = model.row_upper
        self._row_scales = np.ones(model.num_rows)

    def add_dummy_items(self) -> None:
        """Make the grid square, with binaries for items that fill the empty locations."""
        items, size = self.grid.shape
        if items == size:
            return
        dummies = self._add_columns(np.ones((size - items, size), bool), 0.0, 1.0, 1.0)
        self.grid = np.vstack([self.grid, dummies])
        for lines in (dummies, self.grid.T):
            rows = self._add_rows(np.ones(len(lines), bool), 1.0, 1.0, 1.0)
            self.add_entries(rows[:, None], lines, 1.0)

    def add_stage(
        self,
        wanted: np.ndarray,
        sides: Any,
        bounds: tuple[Any, Any],
        units: Any,
        row_unit: float,
        is_hinge: bool = False,
    ) -> DefinedVariables:
        """A variable v wherever it is wanted, with a row v + ... = side, or >= for a hinge."""
        columns = self._add_columns(wanted, *bounds, units)
        rows = self._add_rows(wanted, sides, np.inf if is_hinge else sides, 1 / row_unit)
        self.add_entries(rows, columns, 1.0)
        self._stages.append(DefinedVariables(columns[wanted], rows[wanted]))
        return DefinedVariables(columns, rows)

    def add_entries(self, rows: np.ndarray, columns: np.ndarray, values: Any) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows != ABSENT) & (values != 0)
        self._entries.append((rows[kept], columns[kept], values[kept]))

    def add_product(self, rows: np.ndarray, columns: np.ndarray, matrix: np.ndarray) -> None:
        """Add the entries of (the variables in `columns`) @ matrix.T to the grid of `rows`."""
        self._copies.append(Copies(sp.csr_array(matrix), rows, columns))

    def form(
        self,
        sign: int,
        constant: float,
        slopes: list[tuple[np.ndarray, Any]],
        weights: list[tuple[np.ndarray, Any]],
    ) -> Form:
        """The objective is constant + sign * cost. The cost has slopes and weights of squares,
        which are listed with their columns."""
        model = self._model
        matrix = self._matrix()
        num_rows, num_columns = matrix.shape
        added_columns = num_columns - model.num_variables
        dummies = self.grid[self._items :].ravel()
        integer = np.r_[model.integer, np.zeros(added_columns, bool)]
        integer[dummies] = True
        sides = self._row_lower * self._row_scales
        extended = model.replace(
            Q=sp.diags_array(sign * self._by_column(weights) * self._units**2),
            q=sign * self._by_column(slopes) * self._units,
            constant=constant,
            A=matrix,
            row_lower=sides,
            row_upper=self._row_upper * self._row_scales,
            lower=self._lower / self._units,
            upper=self._upper / self._units,
            integer=integer,
            variable_names=extended_names(model.variable_names, **{STEM: added_columns}),
            row_names=extended_names(model.row_names, qp_stage=num_rows - model.num_rows),
        )
        is_hinge = self._row_upper == np.inf
        lift = Lift(matrix, sides, is_hinge, tuple(self._stages), self.grid, self._items)
        return Form(extended, lift)

    def _matrix(self) -> RepeatedMatrix:
        shape = len(self._row_scales), len(self._units)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        values = values * self._row_scales[rows] * self._units[columns]
        rest = sp.csr_array((values, (rows, columns)), shape) + widened(self._model.A, *shape)
        return RepeatedMatrix(rest.tocsr(), tuple(self._copies), self._row_scales, self._units)

    def _by_column(self, listed: list[tuple[np.ndarray, Any]]) -> np.ndarray:
        vector = np.zeros(len(self._units) + 1)  # absent columns go to the last entry
        for columns, values in listed:
            vector[columns] = values
        return vector[:-1]

    def _add_columns(self, wanted: np.ndarray, lower: Any, upper: Any, units: Any) -> np.ndarray:
        columns = _numbered(wanted, len(self._units))
        self._lower = _extended(self._lower, lower, wanted)
        self._upper = _extended(self._upper, upper, wanted)
        self._units = _extended(self._units, units, wanted)
        return columns

    def _add_rows(self, wanted: np.ndarray, lower: Any, upper: Any, scale: float) -> np.ndarray:
        rows = _numbered(wanted, len(self._row_scales))
        self._row_lower = _extended(self._row_lower, lower, wanted)
        self._row_upper = _extended(self._row_upper, upper, wanted)
        self._row_scales = _extended(self._row_scales, scale, wanted)
        return rows


def robust_units(slopes: Any, step: float, size: float = 1.0, most: Any = 1.0) -> Any:
    """Powers of two, as near `most` as may be, in which to count variables that reach `size`.

    The cost changes with each at the rate of its slope. If a solver misses it by its tolerance, in
    these units, then that gains only a small share of a step.
    """
    allowed = _SHARE_OF_A_STEP * step / tolerances.FEASIBILITY
    coarsest = allowed / np.maximum(slopes, allowed / np.minimum(size, most))
    return 2.0 ** np.floor(np.log2(np.maximum(coarsest, FINEST_UNIT * size)))


def _numbered(wanted: np.ndarray, first: int) -> np.ndarray:
    numbers = np.full(wanted.shape, ABSENT)
    numbers[wanted] = first + np.arange(wanted.sum())
    return numbers


def _extended(vector: np.ndarray, values: Any, wanted: np.ndarray) -> np.ndarray:
    return np.r_[vector, np.broadcast_to(values, wanted.shape)[wanted]]
