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
