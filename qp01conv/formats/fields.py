"""Lines of blank-separated fields, split and converted in bulk. MPS and QPLIB are such tables."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, Self

import numpy as np

from qp01conv.errors import Error, ReadError
from qp01conv.formats.source import Source, quoted

# A larger chunk spreads NumPy's cost per call over more lines, but holds more words in memory.
_CHUNK_CHARACTERS = 2**17


@dataclass(frozen=True)
class Fields:
    """Some lines of a source. Line k has `counts[k]` of the `words`, from `firsts[k]` on."""

    source: Source
    start: int  # where the chunk that holds the lines starts in the source
    words: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray
    line_numbers: np.ndarray  # within the chunk, from 0

    def __len__(self) -> int:
        return len(self.line_numbers)

    def __getitem__(self, chosen: Any) -> Self:
        firsts, counts = self.firsts[chosen], self.counts[chosen]
        return replace(self, firsts=firsts, counts=counts, line_numbers=self.line_numbers[chosen])

    def skip(self, number: Any) -> Self:
        """The same lines without their first fields."""
        return replace(self, firsts=self.firsts + number, counts=self.counts - number)

    def position(self, k: Any) -> int:
        position = self.start
        for _ in range(self.line_numbers[k]):
            position = self.source.text.index("\n", position) + 1
        return position

    def error(self, k: Any, problem: str, kind: type[Error] = ReadError) -> Error:
        return self.source.error(self.position(k), problem, kind)

    def require(
        self, holds: np.ndarray, problem: str, field: int = 0, kind: type[Error] = ReadError
    ) -> None:
        """Raise at the first line where the condition fails, with the field in place of {}."""
        if not holds.all():
            k = holds.argmin()
            word = quoted(self.words[self.firsts[k] + field])
            raise self.error(k, problem.replace("{}", word), kind)

    def texts(self, field: int) -> np.ndarray:
        return self.words[self.firsts + field]

    def numbers(self, field: int, finite: bool = True, note: str = "") -> np.ndarray:
        values = to_numbers(self.texts(field).tolist())
        if not (good := np.isfinite(values) if finite else ~np.isnan(values)).all():
            problem = f"expected a {'finite ' * finite}number{note}, found {{}}"
            if re.fullmatch(r"[-+.0-9]+[dD][-+]?[0-9]+", self.texts(field)[good.argmin()]):
                problem += "; solvers differ on an exponent after D, so write E"
            self.require(good, problem, field)
        return values

    def look_up(self, field: int, table: Mapping[str, int], problem: str) -> np.ndarray:
        missing = np.iinfo(np.int32).min
        found = map(table.get, self.texts(field).tolist(), repeat(missing))
        values = np.fromiter(found, np.int32, len(self))
        self.require(values != missing, problem, field)
        return values


def plain_numbers(words: list[str]) -> np.ndarray:
    """Raises ValueError unless every word is a number."""
    joined = "".join(words)
    if "_" in joined or not joined.isascii():  # float() takes 1_0, and digits of any script
        raise ValueError
    return np.fromiter(map(float, words), float, len(words))


def to_numbers(words: list[str]) -> np.ndarray:
    """NaN stands for the first word that is no number, and for all after it."""
    try:
        return plain_numbers(words)
    except ValueError:
        values = np.full(len(words), np.nan)
    with suppress(ValueError):
        for k, word in enumerate(words):
            values[k] = plain_numbers([word])[0]
    return values


def find_words(text: str) -> tuple[np.ndarray, np.ndarray]:
    """A line end and then the text, as bytes, and where each word of text.split() starts."""
    characters = np.frombuffer(b"\n" + text.encode(), np.uint8)
    blank = characters <= ord(" ")
    return characters, np.flatnonzero(blank[:-1] & ~blank[1:]) + 1


def chunks(text: str, start: int, end: int) -> Iterator[tuple[int, str]]:
    """Whole lines of text[start:end] and their position, a few thousand at a time."""
    while start < end:
        stop = text.find("\n", start + _CHUNK_CHARACTERS, end) + 1 or end
        yield start, text[start:stop]
        start = stop


def split_fields(
    source: Source, start: int, end: int, comments: str, indented_comments: bool = False
) -> Iterator[Fields]:
    """The lines of this range, but for blank ones and those that start with one of `comments`."""
    for position, text in chunks(source.text, start, end):
        characters, word_starts = find_words(text)
        line_starts = np.flatnonzero(characters == ord("\n")) + 1
        firsts = np.searchsorted(word_starts, line_starts)
        counts = np.diff(firsts)
        lines = np.flatnonzero(counts)
        marks = word_starts[firsts[lines]] if indented_comments else line_starts[lines]
        is_comment = np.isin(characters[marks], list(comments.encode()))
        lines = lines[~is_comment]
        if len(lines):
            words = np.fromiter(text.split(), object, len(word_starts))
            yield Fields(source, position, words, firsts[lines], counts[lines], lines)


def split_columns(
    source: Source, start: int, end: int, comments: str, columns: tuple[slice, ...]
) -> Iterator[Fields]:
    """Like split_fields, for fixed columns, which may hold blanks. Empty fields are left out."""
    for position, text in chunks(source.text, start, end):
        rows = {
            number: [word for column in columns if (word := line[column].strip())]
            for number, line in enumerate(text.split("\n"))
            if line.strip() and line[0] not in comments
        }
        if rows:
            counts = np.array([len(row) for row in rows.values()])
            words = np.array([word for row in rows.values() for word in row], object)
            yield Fields(
                source, position, words, counts.cumsum() - counts, counts, np.array(list(rows))
            )
