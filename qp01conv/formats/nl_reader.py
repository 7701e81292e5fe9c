"""Reading AMPL .nl files, text and binary, after Gay's "Writing .nl Files"."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from qp01conv.core.conditions import Sos, sos, with_conditions
from qp01conv.errors import ReadError, UnsupportedError, warn
from qp01conv.formats import limits
from qp01conv.formats.entries import OBJECTIVE, Entries, with_infinity
from qp01conv.formats.files import as_text, read_text
from qp01conv.formats.names import distinct
from qp01conv.formats.nl_expressions import Polynomial, add, expression
from qp01conv.formats.nl_tokens import BinaryTokens, TextTokens, Tokens
from qp01conv.formats.source import MULTIPLE_OBJECTIVES, Source
from qp01conv.model import Model

_HEADER_LINES = 10
_LEAST_COUNTS = (3, 2, 2, 3, 2, 5, 2, 2, 3)  # of numbers on each line after the first
_REFUSED = {"F": "imported functions", "L": "logical constraints"}


def read(data: bytes | bytearray, path: str, stem: str, name_files: Sequence[str]) -> Model:
    """`name_files` are those of the rows and of the columns, which need not exist."""
    is_binary = data.startswith(b"b")
    header = re.match(rb"(?:[^\n]*\n){0,%d}" % _HEADER_LINES, data)
    text = as_text(bytearray(header[0] if is_binary and header else data), path)
    source = Source(text if text.endswith("\n") else text + "\n", path, stem)
    counts, end = _header(source)
    tokens: Tokens = TextTokens(source, end)
    if is_binary and header:
        tokens = BinaryTokens(data, header.end(), path, is_big_endian=counts[4][2:3] == [2])
    reader = _Reader(tokens, counts)
    reader.read_segments()
    row_file, column_file = name_files or ("", "")
    names = _names(column_file, reader.n, 0, "x")
    for slack in [name for name in names or () if name.startswith("indslack_")][:1]:
        warn(
            f"{path}: {slack} is the slack of an indicator, which SCIP leaves out of an .nl file, "
            "so its row binds nothing; have SCIP write LP or MPS"
        )
    return reader.model(names, _names(row_file, reader.m, 1, "c"), stem)


def _header(source: Source) -> tuple[list[list[int]], int]:
    if source.text[0] not in "gb":
        raise source.error(0, "expected the g or b that starts an .nl file")
    counts, position = [], source.text.index("\n") + 1
    for least in _LEAST_COUNTS:
        if position >= len(source.text):
            raise source.cut_off("a header of ten lines")
        words = source.line(position).partition("#")[0].split()
        if len(words) < least or not all(re.fullmatch("[0-9]{1,18}", word) for word in words):
            raise source.error(position, f"expected at least {least} counts")
        counts.append([int(word) for word in words])
        if len(counts) == 1 and max(counts[0][:2]) > limits.MAX_DECLARED:
            problem = f"the limit is {limits.MAX_DECLARED:,} variables or rows; check this line"
            raise source.error(position, problem, UnsupportedError)
        if len(counts) == 1 and counts[0][2] > 1:
            raise source.error(position, MULTIPLE_OBJECTIVES, UnsupportedError)
        position = source.text.index("\n", position) + 1
    return counts, position


def _names(path: str, count: int, spare: int, stem: str) -> list[str] | None:
    """A file of rows may end with the objective's name, and one of columns with defined ones'."""
    if not os.path.isfile(path):
        return None
    names = read_text(path).split("\n")
    names = names[:-1] if not names[-1] else names
    if len(names) < count or (spare and len(names) > count + spare):
        raise ReadError(f"{path} has {len(names):,} names for {count:,}; remove it if it is stale")
    return distinct([name.strip() for name in names[:count]], lambda k: f"{stem}{k + 1}")


class _Reader:
    def __init__(self, tokens: Tokens, counts: list[list[int]]) -> None:
        self.tokens, self.counts = tokens, counts
        self.n, self.m, self.objectives = counts[0][:3]
        self.bodies: dict[int, Polynomial] = {}  # by row, and for OBJECTIVE
        self.defined: dict[int, Polynomial] = {}
        self.linear: list[tuple[int, int, float]] = []
        self.limits: dict[str, np.ndarray] = {} if self.m else {"r": np.zeros((2, 0))}
        self.suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        self.is_maximised = self.has_column_lengths = False

    def read_segments(self) -> None:
        tokens = self.tokens
        while letter := tokens.letter():
            if letter in "CO":
                row = self.index(self.m) if letter == "C" else self.index(self.objectives) - 1
                self.is_maximised |= letter == "O" and bool(tokens.integer())
                self.bodies[row] = expression(tokens, self.n, self.defined)
            elif letter in "JG":
                row = self.index(self.m) if letter == "J" else self.index(self.objectives) - 1
                self.linear += [(row, *term) for term in self.terms(tokens.integer(), self.n)]
            elif letter in "rb":
                ends = [self.range() for _ in range(self.m if letter == "r" else self.n)]
                self.limits[letter] = with_infinity(ends).reshape(-1, 2).T
            elif letter == "V":
                self.read_defined_variable()
            elif letter == "S":
                self.read_suffix()
            elif letter in "xd":  # starting values
                self.terms(tokens.integer(), self.n if letter == "x" else self.m)
            elif letter == "k":
                self.has_column_lengths = True
                for _ in range(tokens.integer()):
                    tokens.integer()
            elif letter in _REFUSED:
                raise tokens.error(f"{_REFUSED[letter]} are not supported", UnsupportedError)
            else:
                raise tokens.error("expected the letter that starts a segment")
        is_whole = len(self.bodies) == self.m + self.objectives and len(self.limits) == 2
        if not (is_whole and self.has_all_linear_terms()):
            raise tokens.error("the file ends here, as if cut off; the header promises more")

    def has_all_linear_terms(self) -> bool:
        """SCIP, which writes no column lengths, counts terms of nonlinear rows that it has only
        in their trees. It lists the linear rows in order, and the objective last."""
        in_rows, in_objective = self.counts[6][:2]
        if len(self.linear) == in_rows + in_objective:
            return True
        listed, nonlinear = Counter(row for row, _, _ in self.linear), self.counts[1][0]
        if self.has_column_lengths or not nonlinear or listed[OBJECTIVE] != in_objective:
            return False
        return bool(in_objective) or all(row in listed for row in range(nonlinear, self.m))

    def index(self, count: int) -> int:
        if not 0 <= (index := self.tokens.integer()) < count:
            raise self.tokens.error(f"expected an index below {count}, found {index}")
        return index

    def terms(self, count: int, size: int, are_whole: bool = False) -> list[tuple[int, float]]:
        value = self.tokens.integer if are_whole else self.tokens.number
        return [(self.index(size), value()) for _ in range(count)]

    def range(self) -> tuple[float, float]:
        kind, number = self.tokens.letter(), self.tokens.number
        if kind == "5":
            raise self.tokens.error("complementarity is not supported", UnsupportedError)
        if kind not in ("0", "1", "2", "3", "4"):
            raise self.tokens.error("expected 0 to 4, for the kind of a bound")
        lower = number() if kind in "024" else -np.inf
        return lower, lower if kind == "4" else number() if kind in "01" else np.inf

    def read_defined_variable(self) -> None:
        index, count, _ = (self.tokens.integer() for _ in range(3))
        if index < self.n:
            raise self.tokens.error("expected the index of a defined variable")
        value: Polynomial = {}
        for i, coefficient in self.terms(count, index):
            if i >= self.n and i not in self.defined:
                raise self.tokens.error(f"there is no variable {i}")
            part = self.defined[i] if i >= self.n else {(i,): 1.0}
            value = add(value, {factors: coefficient * a for factors, a in part.items()})
        self.defined[index] = add(value, expression(self.tokens, self.n, self.defined))

    def read_suffix(self) -> None:
        kind, count, name = self.tokens.integer(), self.tokens.integer(), self.tokens.name()
        size = max(self.n, self.m, 1) if kind & 3 else self.n
        # Pyomo declares the weights of an SOS as whole numbers, whatever they are.
        are_whole = not kind & 4 and isinstance(self.tokens, BinaryTokens)
        values = self.terms(count, size, are_whole)
        if not kind & 3:  # on variables
            self.suffixes[name].update(values)

    def model(self, names: list[str] | None, row_names: list[str] | None, stem: str) -> Model:
        entries, constants = Entries(), np.zeros(self.m + 1)
        linear, products = self.linear, []
        for row, body in self.bodies.items():
            constants[row] = body.pop((), 0.0)
            linear += [(row, key[0], value) for key, value in body.items() if len(key) == 1]
            products += [(row, *key, value) for key, value in body.items() if len(key) == 2]
        entries.add_linear(*np.array(linear).reshape(-1, 3).T)
        entries.add_products(*np.array(products).reshape(-1, 4).T)
        model = Model(
            **entries.matrices(self.m, self.n),
            constant=constants[OBJECTIVE],
            sense="max" if self.is_maximised else "min",
            row_lower=self.limits["r"][0] - constants[:OBJECTIVE],
            row_upper=self.limits["r"][1] - constants[:OBJECTIVE],
            lower=self.limits["b"][0],
            upper=self.limits["b"][1],
            integer=self.integers(),
            variable_names=names,
            row_names=row_names,
            name=stem,
        )
        return with_conditions(model, self.sets(model), {}, [])

    def integers(self) -> np.ndarray:
        """Types follow from position: each group of variables ends with its integers."""
        in_rows, in_objective, in_both = self.counts[3][:3]
        binaries, integers, *nonlinear = self.counts[5][:5]
        ends = in_both, in_rows, max(in_rows, in_objective), self.n
        integer, start = np.zeros(self.n, dtype=bool), 0
        for end, count in zip(ends, (*nonlinear, binaries + integers), strict=True):
            if not start + count <= end <= self.n:
                raise self.tokens.error("the header's counts of variables do not add up")
            integer[end - count : end], start = True, end
        return integer

    def sets(self, model: Model) -> list[Sos]:
        """The suffix sosno numbers them, positive for type 1, and ref gives the weights."""
        members = defaultdict(list)
        for i, number in self.suffixes["sosno"].items():
            members[number].append((model.variable_names[i], self.suffixes["ref"].get(i, 0.0)))
        try:
            return [sos(f"s{k:g}", 1 + (k < 0), own) for k, own in members.items() if k]
        except ValueError as error:
            raise self.tokens.error(str(error)) from None
