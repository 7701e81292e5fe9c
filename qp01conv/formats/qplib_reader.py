"""Reading QPLIB files, as the library and as GALAHAD lay them out.

Blocks have no headings, so their order and the model's type say what each line is. Text after the
fields that a line needs is a comment.
"""

import re
from collections.abc import Iterator
from math import inf

import numpy as np

from qp01conv.errors import UnsupportedError
from qp01conv.formats import limits
from qp01conv.formats.entries import OBJECTIVE, Entries, with_infinity
from qp01conv.formats.fields import Fields, split_fields
from qp01conv.formats.names import distinct
from qp01conv.formats.source import Source
from qp01conv.model import Model

# The objective: Linear, or Diagonal, Convex or any Quadratic. The variables: Continuous, Binary,
# Mixed with binaries, Integer or General. The rows: None, only Bounds, or as for the objective.
_TYPE_CODE = "[LDCQ][CBMIG][NBLDCQ]"
_COMMENTS = "!%#"
_CONTINUOUS, _INTEGER, _BINARY = range(3)


def read(source: Source) -> Model:
    file = _Blocks(source)
    name = file.word("the model's name", r"\S+")
    code = file.word("a type such as QBL", _TYPE_CODE).upper()
    objective_type, variable_type, row_type = list(code)
    sense = file.word("minimize or maximize", "m(in|ax)(imi[sz]e)?").lower()
    n = file.size("variables")
    has_rows = row_type not in "NB"
    m = file.size("rows") if has_rows else 0

    entries = Entries()
    # Every stored entry counts half, off the diagonal too.
    if objective_type != "L":
        for (i, j), values in file.entries("quadratic terms of the objective", n, n):
            entries.add_products(np.full(len(i), OBJECTIVE), i, j, values / 2)
    entries.add_linear(
        np.full(n, OBJECTIVE, np.int32), np.arange(n), file.vector("linear costs", n)
    )
    constant = file.number("the objective's constant")
    if row_type in "DCQ":
        for (row, i, j), values in file.entries("quadratic terms of the rows", m, n, n):
            entries.add_products(row, i, j, values / 2)
    if has_rows:
        for (row, j), values in file.entries("linear terms of the rows", m, n):
            entries.add_linear(row, j, values)

    line = file.line("the value that means infinity")
    infinity = line.numbers(0, finite=False)
    line.require(infinity > 0, "expected the positive value that means infinity, found {}")

    def sides(what: str, size: int) -> list[np.ndarray]:
        vectors = [file.vector(f"{side} {what}", size, finite=False) for side in ("lower", "upper")]
        return [with_infinity(vector, infinity[0]) for vector in vectors]

    row_lower, row_upper = sides("limits of the rows", m) if has_rows else (-inf, inf)
    lower, upper = sides("bounds", n) if variable_type != "B" else (np.zeros(n), np.ones(n))
    if variable_type in "MG":
        types = file.vector("variable types", n, choices=(_CONTINUOUS, _INTEGER, _BINARY))
    else:
        types = np.full(n, _CONTINUOUS if variable_type == "C" else _INTEGER)
    lower[types == _BINARY], upper[types == _BINARY] = 0, 1

    file.vector("starting values", n, finite=False)
    if has_rows:
        file.vector("row duals", m, finite=False)
    file.vector("bound duals", n, finite=False)
    variable_names = file.names("variable names", n)
    # Without rows, the library counts their names all the same and GALAHAD does not.
    row_names = file.names("row names", m) if has_rows or file.peek() else []
    if rest := file.peek():
        raise rest.error(0, "expected nothing after the row names; check the counts above")

    # The library's own files count the objective as variable 1.
    kinds = np.where(types == _CONTINUOUS, "x", np.where((lower == 0) & (upper == 1), "b", "i"))
    return Model(
        **entries.matrices(m, n),
        constant=constant,
        sense="min" if sense.startswith("min") else "max",
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        integer=types != _CONTINUOUS,
        variable_names=distinct(variable_names, lambda i: f"{kinds[i]}{i + 2}"),
        row_names=distinct(row_names, lambda i: f"c{i + 1}"),
        name=name,
    )


class _Blocks:
    """Takes lines from the file in order. Each `what` is for error messages."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._tables = split_fields(source, 0, len(source.text), _COMMENTS, indented_comments=True)
        self._rest: Fields | None = None

    def take(self, number: int, what: str) -> Iterator[Fields]:
        while number:
            table = self.peek()
            if table is None:
                raise self._source.cut_off(what)
            lines, self._rest = table[:number], table[number:]
            number -= len(lines)
            yield lines

    def peek(self) -> Fields | None:
        self._rest = self._rest or next(self._tables, None)
        return self._rest

    def line(self, what: str) -> Fields:
        return next(self.take(1, what))

    def word(self, what: str, pattern: str) -> str:
        line = self.line(what)
        if not re.fullmatch(pattern, word := line.texts(0)[0], re.I | re.A):
            raise line.error(0, f"expected {what}")
        return word

    def number(self, what: str) -> float:
        return _numbers(self.line(what), 0, what)[0]

    def count(self, what: str, limit: float = inf) -> int:
        line = self.line(f"the number of {what}")
        if not re.fullmatch(r"\+?[0-9]{1,100}", word := line.texts(0)[0]):
            raise line.error(0, f"expected the number of {what}")
        if int(word) > limit:
            problem = f"the limit is {limit:,} {what}; check this number, or split the model"
            raise line.error(0, problem, UnsupportedError)
        return int(word)

    def size(self, what: str) -> int:
        return self.count(what, limits.MAX_DECLARED)

    def listed(self, what: str, *sizes: int) -> Iterator[tuple[list[np.ndarray], Fields]]:
        """A count, and that many lines of indices and one more field. Indices come out from 0."""
        total = self.count(what)
        for lines in self.take(min(total, len(self._source.text)), f"{total} {what}"):
            lines.require(
                lines.counts > len(sizes),
                f"expected {len(sizes) + 1} fields for one of {total} {what}",
            )
            indices = [_numbers(lines, field, what) for field in range(len(sizes))]
            for field, (index, size) in enumerate(zip(indices, sizes, strict=True)):
                valid = (index >= 1) & (index <= size) & (index % 1 == 0)
                lines.require(
                    valid, f"expected an index from 1 to {size} in the {what}, found {{}}", field
                )
            yield [index.astype(np.int32) - 1 for index in indices], lines.skip(len(sizes))

    def entries(self, what: str, *sizes: int) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
        return ((indices, _numbers(lines, 0, what)) for indices, lines in self.listed(what, *sizes))

    def vector(
        self, what: str, size: int, finite: bool = True, choices: tuple[int, ...] = ()
    ) -> np.ndarray:
        """A default value and a list of exceptions."""

        def values(lines: Fields) -> np.ndarray:
            numbers = _numbers(lines, 0, what, finite)
            if choices:
                lines.require(np.isin(numbers, choices), f"expected one of {choices}, found {{}}")
            return numbers

        vector = np.full(size, values(self.line(f"the default of the {what}"))[0])
        for (index,), lines in self.listed(what, size):
            vector[index] = values(lines)
        return vector

    def names(self, what: str, size: int) -> list[str | None]:
        names = np.full(size, None)
        for (index,), lines in self.listed(what, size):
            names[index] = lines.texts(0)
        return names.tolist()


def _numbers(lines: Fields, field: int, what: str, finite: bool = True) -> np.ndarray:
    return lines.numbers(field, finite, f" ({what})")
