"""The BOUNDS section of an MPS file."""

from math import inf
from typing import Any

import numpy as np

from qp01conv.formats.entries import with_infinity
from qp01conv.formats.fields import Fields
from qp01conv.formats.mps_sections import only_set
from qp01conv.formats.source import quoted

UNKNOWN_COLUMN = "{} is not in COLUMNS, which solvers read in different ways; list it there"

# What each type does to the lower and the upper bound: set it to a number or to the line's value,
# or leave it.
_VALUE, _KEEP = 0.5, np.nan  # stand-ins that are no type's own number
_EFFECTS = {
    "LO": (_VALUE, _KEEP),
    "UP": (_KEEP, _VALUE),
    "FX": (_VALUE, _VALUE),
    "LI": (_VALUE, _KEEP),
    "UI": (_KEEP, _VALUE),
    "FR": (-inf, inf),
    "MI": (-inf, _KEEP),
    "PL": (_KEEP, inf),
    "BV": (0.0, 1.0),
    "SC": (_KEEP, _VALUE),
    "SI": (_KEEP, _VALUE),
}
_SET_TWICE = (
    "an earlier line sets the same bound of {}; this later one holds, as in SCIP and Xpress, "
    "but Gurobi and HiGHS keep the first and CPLEX refuses the file"
)
_LOWER_LAST = "{} keeps the upper bound of an earlier line, which SCIP drops here; put it last"
_SC_WITHOUT_VALUE = (
    "SC has no value, so it gives {} no upper bound, but CPLEX, SCIP and Xpress may fix it at 0 "
    "and Gurobi refuses the file; write 1e30 for no bound"
)
_SC_WITHOUT_LOWER = "the semi-continuous {} has no lower bound, which is 0 here but 1 in CPLEX"
_SC_NEGATIVE = "the semi-continuous {} may also be 0, as in Gurobi, but not in SCIP or Xpress"
_CODES = {
    spelling: code
    for code, kind in enumerate(_EFFECTS)
    for spelling in (kind, kind.lower(), kind.title())
}


def _among(codes: np.ndarray, *kinds: str) -> np.ndarray:
    return np.array([kind in kinds for kind in _EFFECTS])[codes]


def _update(limits: np.ndarray, columns: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Set the limits that are not NaN, in order, and return the one that each line found."""
    earlier, waiting = np.empty(len(columns)), np.arange(len(columns))
    while len(waiting):  # each round takes the next line of every column that has one
        firsts = np.unique(columns[waiting], return_index=True)[1]
        now, waiting = waiting[firsts], np.delete(waiting, firsts)
        earlier[now] = limits[columns[now]]
        limits[columns[now]] = np.where(np.isnan(new[now]), earlier[now], new[now])
    return earlier


class Bounds:
    """Collects bound lines. Of two lines that set the same bound, the later holds.

    Where solvers read the lines in different ways, the first case of each kind gets a warning.
    """

    def __init__(self, columns: dict[str, int], marked: list[bool]) -> None:
        self._columns = columns
        self._marked = np.array(marked, bool)
        self._integer = self._marked.copy()
        self._binary = np.zeros(len(marked), bool)
        self._limits = np.full((2, len(marked)), np.nan)  # lower and upper; NaN until given
        self._set_name: str | None = None
        self.semi_continuous: list[int] = []
        self._negative_uppers: list[tuple[Fields, np.ndarray]] = []
        self._semi_lines: list[tuple[Fields, np.ndarray]] = []
        self._doubts: dict[str, tuple[Fields, int]] = {}  # the first line, and how many in all

    def read(self, lines: Fields) -> None:
        codes = lines.look_up(0, _CODES, "expected a type of bound or a known heading, found {}")
        effects = np.array(list(_EFFECTS.values()))[codes].T
        is_semi = _among(codes, "SC", "SI")
        needs_value = (effects == _VALUE).any(axis=0) & ~is_semi
        lines.require(
            (lines.counts >= 2 + needs_value) & (lines.counts <= 4),
            "expected a type of bound, a set's name, a column and a number",
        )
        has_set = self._names_a_set(lines, needs_value | is_semi)
        lines.require(~needs_value | (lines.counts > 2 + has_set), "this bound lacks its value")
        set_lines, lines = lines[has_set].skip(1), lines.skip(1 + has_set)
        columns = lines.look_up(0, self._columns, UNKNOWN_COLUMN)
        self._set_name = only_set(set_lines, self._set_name, "BOUNDS")
        has_value = (needs_value | is_semi) & (lines.counts > 1)
        values = np.full(len(lines), _KEEP)
        values[has_value] = with_infinity(lines[has_value].numbers(1, finite=False))

        limits = np.where(effects == _VALUE, values, effects)
        earlier = np.stack([_update(self._limits[k], columns, limits[k]) for k in (0, 1)])
        lower_differs, upper_differs = (earlier < limits) | (earlier > limits)
        self._doubt(lines, lower_differs | upper_differs, _SET_TWICE)
        self._doubt(lines, is_semi & ~has_value, _SC_WITHOUT_VALUE)
        self._doubt(lines, is_semi & (values < 0), _SC_NEGATIVE)
        self._integer[columns[_among(codes, "LI", "UI", "BV", "SI")]] = True
        if is_semi.any():
            self._semi_lines.append((lines[is_semi], columns[is_semi]))
        self.semi_continuous += columns[is_semi].tolist()
        self._binary[columns[_among(codes, "BV")]] = True
        differs_from_binary = (~np.isnan(limits) & (limits != [[0], [1]])).any(axis=0)
        lines.require(
            ~(self._binary[columns] & differs_from_binary),
            "solvers differ on BV together with another bound on {}; "
            "replace the BV line by integer markers",
        )
        # SCIP takes such a column for a binary, which a lower bound turns into any integer.
        seems_binary = (self._marked | self._binary)[columns] & (earlier[1] <= 1)
        self._doubt(lines, seems_binary & _among(codes, "LO", "LI", "MI"), _LOWER_LAST)
        if (negative := _among(codes, "UP", "UI", "SC", "SI") & (values < 0)).any():
            self._negative_uppers.append((lines[negative], columns[negative]))

    def _names_a_set(self, lines: Fields, takes_value: np.ndarray) -> np.ndarray:
        """The set's name is optional, and a value may be missing."""
        has_set, unclear = lines.counts == 4, lines.counts == 3
        second, third = (
            np.array([word in self._columns for word in lines[unclear].texts(k)], bool)
            for k in (1, 2)
        )
        has_set[unclear] = np.where(takes_value[unclear], third & ~second, third | ~second)
        return has_set

    def _doubt(self, lines: Fields, chosen: np.ndarray, problem: str) -> None:
        if chosen.any():
            first, count = self._doubts.get(problem, (lines[chosen], 0))
            self._doubts[problem] = first, count + int(chosen.sum())

    def warn(self) -> None:
        for lines, columns in self._semi_lines:
            is_open = np.isnan(self._limits[0, columns]) & ~self._integer[columns]
            self._doubt(lines, is_open & (self._limits[1, columns] != 0), _SC_WITHOUT_LOWER)
        for problem, (lines, count) in self._doubts.items():
            others = f" (the first of {count:,} such lines)" if count > 1 else ""
            lines.source.warn(lines.position(0), problem.format(quoted(lines.texts(0)[0])) + others)

    def domains(self) -> dict[str, Any]:
        no_lower, no_upper = np.isnan(self._limits)
        for lines, columns in self._negative_uppers:
            lines.require(
                ~no_lower[columns],
                "solvers differ on a negative upper bound with no lower one; "
                "add an MI or LO line for {}",
            )
        default_upper = np.where(self._marked & no_lower, 1.0, inf)
        default_upper[self.semi_continuous] = inf
        return {
            "lower": np.where(no_lower, 0.0, self._limits[0]),
            "upper": np.where(no_upper, default_upper, self._limits[1]),
            "integer": self._integer,
        }
