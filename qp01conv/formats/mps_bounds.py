"""The BOUNDS section of an MPS file."""

from math import inf
from typing import Any

import numpy as np

from qp01conv.formats.entries import with_infinity
from qp01conv.formats.fields import Fields
from qp01conv.formats.mps_sections import only_set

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
_CODES = {
    spelling: code
    for code, kind in enumerate(_EFFECTS)
    for spelling in (kind, kind.lower(), kind.title())
}


def _among(codes: np.ndarray, *kinds: str) -> np.ndarray:
    return np.array([kind in kinds for kind in _EFFECTS])[codes]


class Bounds:
    """Collects bound lines. Of two lines that set the same bound, the later holds."""

    def __init__(self, columns: dict[str, int], marked: list[bool]) -> None:
        self._columns = columns
        self._marked = np.array(marked, bool)
        self._integer = self._marked.copy()
        self._binary = np.zeros(len(marked), bool)
        self._limits = np.full((2, len(marked)), np.nan)  # lower and upper; NaN until given
        self._set_name: str | None = None
        self.semi_continuous: list[int] = []
        self._negative_uppers: list[tuple[Fields, np.ndarray]] = []

    def read(self, lines: Fields) -> None:
        codes = lines.look_up(0, _CODES, "expected a type of bound or a known heading, found {}")
        effects = np.array(list(_EFFECTS.values()))[codes].T
        needs_value = (effects == _VALUE).any(axis=0)
        lines.require(
            (lines.counts >= 2 + needs_value) & (lines.counts <= 4),
            "expected a type of bound, a set's name, a column and a number",
        )
        has_set = self._names_a_set(lines, needs_value)
        set_lines, lines = lines[has_set].skip(1), lines.skip(1 + has_set)
        columns = lines.look_up(0, self._columns, UNKNOWN_COLUMN)
        self._set_name = only_set(set_lines, self._set_name, "BOUNDS")
        values = np.zeros(len(lines))
        values[needs_value] = with_infinity(lines[needs_value].numbers(1, finite=False))

        limits = np.where(effects == _VALUE, values, effects)
        for side, new in zip(self._limits, limits, strict=True):
            is_set = ~np.isnan(new)
            side[columns[is_set]] = new[is_set]
        self._integer[columns[_among(codes, "LI", "UI", "BV", "SI")]] = True
        is_semi = _among(codes, "SC", "SI")
        lines.require(
            ~is_semi | (values > 0), "solvers differ on SC with no positive upper bound for {}"
        )
        self.semi_continuous += columns[is_semi].tolist()
        self._binary[columns[_among(codes, "BV")]] = True
        differs_from_binary = (~np.isnan(limits) & (limits != [[0], [1]])).any(axis=0)
        lines.require(
            ~(self._binary[columns] & differs_from_binary),
            "solvers differ on BV together with another bound on {}; "
            "replace the BV line by integer markers",
        )
        if (negative := _among(codes, "UP", "UI") & (values < 0)).any():
            self._negative_uppers.append((lines[negative], columns[negative]))

    def _names_a_set(self, lines: Fields, needs_value: np.ndarray) -> np.ndarray:
        """The set's name is optional, and so is a value where none is needed."""
        has_set = lines.counts == 4
        unclear = (lines.counts == 3) & ~needs_value
        has_set[unclear] = [
            third in self._columns or second not in self._columns
            for second, third in zip(lines[unclear].texts(1), lines[unclear].texts(2), strict=True)
        ]
        return has_set

    def domains(self) -> dict[str, Any]:
        no_lower, no_upper = np.isnan(self._limits)
        for lines, columns in self._negative_uppers:
            lines.require(
                ~no_lower[columns],
                "solvers differ on a negative upper bound with no lower one; "
                "add an MI or LO line for {}",
            )
        default_upper = np.where(self._marked & no_lower, 1.0, inf)
        return {
            "lower": np.where(no_lower, 0.0, self._limits[0]),
            "upper": np.where(no_upper, default_upper, self._limits[1]),
            "integer": self._integer,
        }
