"""Decoding, in bulk, the runs of terms that the LP grammar has accepted.

Their syntax is known to be right, so a word's first character says what it is.
"""

import re
from itertools import compress
from typing import NamedTuple

import numpy as np

from qp01conv.formats.entries import Entries
from qp01conv.formats.fields import find_words, plain_numbers
from qp01conv.formats.lp_grammar import pattern
from qp01conv.formats.source import Source

_BATCH_CHARACTERS = 2**16
_SEPARATOR = "\\"
_SQUARE = -1
_POWERS = dict.fromkeys(("^", "^2"), _SQUARE)

_FACTOR, _NUMBER, _SIGN, _NEXT_TEXT = range(4)
_KIND_OF_CHARACTER = np.full(256, _FACTOR, np.uint8)
_KIND_OF_CHARACTER[list(b"0123456789.")] = _NUMBER
_KIND_OF_CHARACTER[list(b"+-")] = _SIGN
_KIND_OF_CHARACTER[ord(_SEPARATOR)] = _NEXT_TEXT


class Runs(NamedTuple):
    """The terms of `len(texts)` consecutive rows, found in the source from `position` on."""

    texts: list[str]
    first_row: int
    factor: float
    position: int


class Columns(dict[str, int]):
    """Numbers the variables in the order in which they are first looked up."""

    def __init__(self) -> None:
        super().__init__(_POWERS)
        self._is_name = re.compile(pattern("NAME")).fullmatch

    def __missing__(self, word: str) -> int:
        if not self._is_name(word):
            raise ValueError(word)
        self[word] = column = len(self) - len(_POWERS)
        return column

    def names(self) -> list[str]:
        return list(self)[len(_POWERS) :]


class Terms:
    """Turns runs of terms into `entries` on `columns`."""

    def __init__(self, source: Source) -> None:
        self.entries = Entries()
        self.columns = Columns()
        self._source = source
        self._pending: list[Runs] = []
        self._pending_characters = 0

    def add(self, runs: Runs) -> None:
        self._pending.append(runs)
        self._pending_characters += sum(map(len, runs.texts))
        if self._pending_characters > _BATCH_CHARACTERS:
            self.flush()

    def flush(self) -> None:
        pending, self._pending, self._pending_characters = self._pending, [], 0
        if not pending:
            return
        text = f" {_SEPARATOR} ".join([text for runs in pending for text in runs.texts])
        # Without its star, a product is two factors in a row; a power counts as a factor.
        text = text.replace("*", " ").replace("^", " ^")
        try:
            self._decode(text, pending)
        except ValueError:  # some word holds several tokens, as 2y and x+y do
            tokens = re.findall(rf"{pattern('NUMBER')}|{pattern('NAME')}|\S", text)
            for token in filter(_overflows, tokens):
                position = self._source.text.find(token, pending[0].position)
                raise self._source.error(
                    position, f"{token[:40]} is too large for a number"
                ) from None
            self._decode(" ".join(tokens), pending)

    def _decode(self, text: str, pending: list[Runs]) -> None:
        # Two signs in front and one behind give every term the same neighbourhood.
        text = f"+ + {text} + "
        words = text.split()
        characters, starts = find_words(text)
        leads = characters[starts]
        kinds = _KIND_OF_CHARACTER[leads]
        kinds[(kinds == _SIGN) & (characters[starts + 1] > ord(" "))] = _NUMBER
        is_number, is_factor = kinds == _NUMBER, kinds == _FACTOR

        numbers, columns = np.ones(len(words)), np.empty(len(words), np.int32)
        numbers[is_number] = plain_numbers(list(compress(words, is_number.tobytes())))
        if not np.isfinite(numbers).all():
            raise ValueError("a number is not finite")
        factors = map(self.columns.__getitem__, compress(words, is_factor.tobytes()))
        columns[is_factor] = np.fromiter(factors, np.int32)

        term = np.flatnonzero(is_factor[1:] > is_factor[:-1]) + 1
        sign = term - 1 - is_number[term - 1]
        negative = (kinds[sign] == _SIGN) & (leads[sign] == ord("-"))
        text_of_term = np.searchsorted(np.flatnonzero(kinds == _NEXT_TEXT), term)
        lengths = np.array([len(runs.texts) for runs in pending])
        run_of_term = np.repeat(np.arange(len(pending)), lengths)[text_of_term]
        offsets = np.array([runs.first_row for runs in pending]) - (lengths.cumsum() - lengths)
        rows = text_of_term + offsets[run_of_term]
        values = numbers[term - 1] * np.array([runs.factor for runs in pending])[run_of_term]
        values[negative] *= -1

        first, second, product = columns[term], columns[term + 1], is_factor[term + 1]
        second = np.where(second == _SQUARE, first, second)
        self.entries.add_linear(rows[~product], first[~product], values[~product])
        self.entries.add_products(rows[product], first[product], second[product], values[product])


def _overflows(token: str) -> bool:
    return token[0] in "0123456789." and float(token) == np.inf
