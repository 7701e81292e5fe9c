"""Decoding, in bulk, the runs of terms that the LP grammar has accepted."""

import re
from collections import defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np

from qp01conv.formats.entries import Entries
from qp01conv.formats.lp_grammar import pattern
from qp01conv.formats.source import Source

_BATCH_CHARACTERS = 2**16
_SEPARATOR = "\\"
_IMPLIED = {"": "1", "+": "1", "-": "-1"}
_LINEAR, _SQUARE = -1, -2


class Runs(NamedTuple):
    """The terms of `len(texts)` consecutive rows, found in the source from `position` on."""

    texts: list[str]
    first_row: int
    factor: float
    position: int


class Terms:
    """Turns runs of terms into `entries`, numbering variables in the order they first appear."""

    def __init__(self, source: Source) -> None:
        self.entries = Entries()
        self._source = source
        # No name can be "" or "^", so these stand for a missing and a repeated second factor.
        self.columns = defaultdict(count().__next__, {"": _LINEAR, "^": _SQUARE})
        self._pending: list[Runs] = []
        self._pending_characters = 0
        name, number = pattern("NAME"), pattern("NUMBER")
        self._term = re.compile(
            rf"(\\?)\s*+([+-]?\s*+(?:{number})?)\s*+({name})\s*+\*?\s*+({name}|\^|)[\s0-9.]*+"
        )

    @property
    def names(self) -> list[str]:
        return list(self.columns)[2:]

    def add(self, runs: Runs) -> None:
        self._pending.append(runs)
        self._pending_characters += sum(map(len, runs.texts))
        if self._pending_characters > _BATCH_CHARACTERS:
            self.flush()

    def flush(self) -> None:
        pending, self._pending, self._pending_characters = self._pending, [], 0
        if not pending:
            return
        # Each term gives five parts: the gap before it, then the four groups of the pattern.
        parts = self._term.split(_SEPARATOR.join([text for runs in pending for text in runs.texts]))
        text_of_term = np.frombuffer(bytes(map(len, parts[1::5])), np.uint8).cumsum(dtype=np.intp)
        lengths = np.array([len(runs.texts) for runs in pending])
        run_of_term = np.repeat(np.arange(len(pending)), lengths)[text_of_term]
        offsets = np.array([runs.first_row for runs in pending]) - (lengths.cumsum() - lengths)
        rows = text_of_term + offsets[run_of_term]

        written = "".join(",".join(parts[2::5]).split()).split(",")
        values = np.fromiter(map(float, map(_IMPLIED.get, written, written)), float, len(written))
        for term in np.flatnonzero(~np.isfinite(values))[:1]:
            number = written[term].lstrip("+-")
            position = self._source.text.find(number, pending[run_of_term[term]].position)
            raise self._source.error(
                position, f"{number[:40]} is too large; expected a finite number"
            )
        values *= np.array([runs.factor for runs in pending])[run_of_term]

        factors = [""] * (2 * len(values))
        factors[::2], factors[1::2] = parts[3::5], parts[4::5]
        columns = np.fromiter(map(self.columns.__getitem__, factors), np.int32, len(factors))
        first, second = columns[::2], columns[1::2]
        second = np.where(second == _SQUARE, first, second)
        linear = second == _LINEAR
        self.entries.add_linear(rows[linear], first[linear], values[linear])
        self.entries.add_products(rows[~linear], first[~linear], second[~linear], values[~linear])
