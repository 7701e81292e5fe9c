"""Find the variables that a binary switches off: x = 0 wherever a literal is false."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import indicator_rows
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model, linear_rows

_Forced = set[tuple[int, int, int]]  # a variable, a binary, and the value of it that forces


@dataclass(frozen=True, eq=False)
class Switches:
    """variables[k] is 0 where binaries[k] has the value off[k]."""

    variables: np.ndarray
    binaries: np.ndarray
    off: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        """By the rows as typed. A variable with several switches gets its most particular one."""
        at_most, at_least = _forced_signs(model)
        found = {
            key
            for key in at_most | at_least
            if (key in at_most or model.upper[key[0]] <= 0)
            and (key in at_least or model.lower[key[0]] >= 0)
        }
        x, y, off = np.array(sorted(found), dtype=int).reshape(-1, 3).T
        free = model.lower < model.upper
        usable = np.flatnonzero(free[x] & free[y])
        usable = usable[np.argsort(np.bincount(y)[y[usable]], kind="stable")]
        first = usable[np.unique(x[usable], return_index=True)[1]]
        return cls(x[first], y[first], off[first])

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, chosen: np.ndarray) -> "Switches":
        return Switches(self.variables[chosen], self.binaries[chosen], self.off[chosen])

    def literals(self, n: int) -> tuple[sp.csr_array, np.ndarray]:
        """L and c such that L x + c is 1 where each switch is on."""
        places = np.arange(len(self)), self.binaries
        return sp.csr_array((1.0 - 2 * self.off, places), (len(self), n)), 1.0 * self.off


@dataclass(frozen=True, eq=False)
class Pairs:
    """A continuous x with a binary y of its own. Either y is `off` and x is 0, or x is within
    `on_range`. That is all that the rows in `own_rows`, which have no other variable, say."""

    x: np.ndarray
    y: np.ndarray
    off: np.ndarray
    on_range: np.ndarray  # the lower ends, and the upper
    own_rows: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        found = Switches.of(model)
        x, y = found.variables, found.binaries
        may_be_zero = ~model.integer & (model.lower <= 0) & (model.upper >= 0)
        usable = (np.bincount(y)[y] == 1) & may_be_zero[x]
        number = np.full(model.num_variables, -1)
        number[x[usable]] = number[y[usable]] = np.flatnonzero(usable)
        on_range, owners = np.stack([model.lower[x], model.upper[x]]), np.full(model.num_rows, -1)
        for row in np.flatnonzero(np.diff(model.A.indptr) == 2).tolist():
            columns, coefficients = row_entries(model.A, row)
            k, other = number[columns]
            if k == other >= 0:
                on_x, on_y = coefficients[:: 1 if columns[0] == x[k] else -1]
                sides = np.array([model.row_lower[row], model.row_upper[row]])
                low, high = np.sort((sides - on_y * (1 - found.off[k])) / on_x)
                on_range[:, k] = max(on_range[0, k], low), min(on_range[1, k], high)
                owners[row] = k
                usable[k] &= sides[0] <= on_y * found.off[k] <= sides[1]
        usable &= on_range[0] <= on_range[1]
        own_rows = np.flatnonzero(np.append(usable, False)[owners])
        return cls(x[usable], y[usable], found.off[usable], on_range[:, usable], own_rows)


def _forced_signs(model: Model) -> tuple[_Forced, _Forced]:
    """Where a variable cannot be positive, and where not negative."""
    forced: tuple[_Forced, _Forced] = set(), set()

    def note(columns: np.ndarray, a: np.ndarray, binary: int, value: int) -> None:
        """a'x <= 0 holds. It limits each term if there is one, or if none can be negative."""
        least = a * np.where(a > 0, model.lower[columns], model.upper[columns])
        if (len(a) == 1 or (least >= 0).all()) and not model.binary[columns].any():
            for x, coefficient in zip(columns.tolist(), a.tolist(), strict=True):
                forced[coefficient < 0].add((x, binary, value))

    has_one_binary = (model.A != 0) @ (1.0 * model.binary) == 1
    for row in np.flatnonzero(has_one_binary & linear_rows(model)).tolist():
        columns, a = row_entries(model.A, row)
        own = model.binary[columns]
        for sign, side in ((1, model.row_upper[row]), (-1, model.row_lower[row])):
            for value in (0, 1):
                if side == value * a[own][0]:
                    note(columns[~own], sign * a[~own], int(columns[own][0]), value)
    if model.conditions:
        rows, binaries, values = indicator_rows(model)
        for sign, sides in ((1, rows.row_upper), (-1, rows.row_lower)):
            for row in np.flatnonzero(sides == 0).tolist():
                columns, a = row_entries(rows.A, row)
                note(columns, sign * a, int(binaries[row]), int(values[row]))
    return forced


def with_switched_bounds(model: Model) -> Model:
    """With rows that let a variable go to its bound only as far as a switch is on.

    If w = held + buy - sell, and y switches both trades, then w >= 0 becomes w >= held (1 - y).
    """
    found, n = Switches.of(model), model.num_variables
    literal = np.full(n, -1)
    literal[found.variables] = 2 * found.binaries + found.off
    terms, floors = list[tuple[float, int, int]](), list[float]()
    is_equation = (model.row_lower == model.row_upper) & linear_rows(model)
    for row in np.flatnonzero(is_equation & ((model.A != 0) @ (1.0 * (literal < 0)) == 1)).tolist():
        columns, a = row_entries(model.A, row)
        is_free = literal[columns] < 0
        if len(switch := np.unique(literal[columns[~is_free]])) != 1:
            continue
        (w,), (y, off) = columns[is_free], divmod(int(switch[0]), 2)
        rest = model.row_upper[row] / a[is_free][0]
        for sign, end in ((1, model.lower[w]), (-1, model.upper[w])):
            if 0 < (room := sign * (rest - end)) < np.inf and w != y:
                terms += [(sign, len(floors), w), (room * (1 - 2 * off), len(floors), y)]
                floors.append(sign * rest - room * off)
    values, rows, columns = np.reshape(terms, (-1, 3)).T
    added = sp.csr_array((values, (rows.astype(int), columns.astype(int))), (len(floors), n))
    return model.replace(
        A=sp.vstack([model.A, added]),
        row_lower=np.r_[model.row_lower, floors],
        row_upper=np.r_[model.row_upper, np.full(len(floors), np.inf)],
        row_names=None,
    )
