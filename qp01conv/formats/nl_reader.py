"""Reading AMPL .nl files, text and binary, after Gay's "Writing .nl Files"."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qp01conv.core.conditions import Sos, sos, with_conditions
from qp01conv.core.quadratisation import ONLY_BINARIES
from qp01conv.errors import ReadError, UnsupportedError, warn
from qp01conv.formats import limits
from qp01conv.formats.entries import OBJECTIVE, Entries, with_infinity
from qp01conv.formats.files import as_text, read_text
from qp01conv.formats.names import distinct
from qp01conv.formats.nl_expressions import Multiplier, Polynomial, add, expression
from qp01conv.formats.nl_tokens import BinaryTokens, TextTokens, Tokens
from qp01conv.formats.source import MULTIPLE_OBJECTIVES, Source
from qp01conv.model import Model, with_polynomials

_HEADER_LINES = 10
_LEAST_COUNTS = (3, 2, 2, 3, 2, 5, 2, 2, 3)  # how many numbers header lines 2 to 10 need
_REFUSED = {"F": "imported functions", "L": "logical constraints"}
_BIG_ENDIAN = 2  # the header's code for that byte order
# A suffix attaches extra values to variables, rows or objectives. These bits of its kind say to
# which of them, and 0 means variables.
_SUFFIX_TARGET = 0b011
_SUFFIX_IS_REAL = 0b100


@dataclass(frozen=True)
class Header:
    """What the reader, and a solver's reply, need from the first ten lines."""

    options: list[str]  # the words of the first line, after its letter
    variables: int
    rows: int
    objectives: int
    nonlinear_rows: int
    nonlinear_variables: list[int]  # how many in the rows, in the objective, and in both
    is_big_endian: bool
    linear_integers: int  # integers in no nonlinear term, including such binaries
    nonlinear_integers: list[int]  # how many in both, only in rows, and only in the objective
    row_terms: int  # the number of the rows' linear terms, which the J segments list
    objective_terms: int  # the number of the objective's linear terms, which the G segment lists
    end: int  # where the segments start in the source


def read(data: bytes | bytearray, path: str, stem: str, name_files: Sequence[str]) -> Model:
    """Read a model. `name_files` are the paths of its .row and .col files, which need not exist."""
    model, _ = read_with_start(data, path, stem, name_files)
    return model


def read_header(data: bytes | bytearray, path: str) -> Header:
    text = as_text(bytearray(data[: _header_length(data)]), path)
    if not text.strip():
        raise ReadError(f"{path} does not start with the header of an .nl file")
    return _header(Source.of(text, path, ""))


def read_with_start(
    data: bytes | bytearray, path: str, stem: str, name_files: Sequence[str]
) -> tuple[Model, dict[int, float]]:
    """The model, and the starting values that the file gives, by column."""
    is_binary = data.startswith(b"b")
    text_length = _header_length(data) if is_binary else len(data)
    text = as_text(bytearray(memoryview(data)[:text_length]), path)
    source = Source.of(text, path, stem)
    header = _header(source)
    tokens: Tokens
    if is_binary:
        tokens = BinaryTokens(data, text_length, path, header.is_big_endian)
    else:
        tokens = TextTokens(source, header.end)
    reader = _Reader(tokens, header)
    reader.read_segments()
    row_file, column_file = name_files or ("", "")
    variable_names = _names(column_file, header.variables, "x")
    _warn_of_indicator_slack(path, variable_names or [])
    # The file of rows may end with the objective's name.
    row_names = _names(row_file, header.rows, "c", most=header.rows + 1)
    model = reader.quadratic_part(variable_names, row_names, stem)
    try:
        return reader.with_higher_terms(model), reader.start
    except UnsupportedError as error:
        raise UnsupportedError(f"{path}: {error}") from None


def _header_length(data: bytes | bytearray) -> int:
    """The number of bytes in the header's lines, as far as they are there."""
    length = 0
    for _ in range(_HEADER_LINES):
        line_end = data.find(b"\n", length)
        if line_end < 0:
            break
        length = line_end + 1
    return length


def _header(source: Source) -> Header:
    if source.text[0] not in "gb":
        raise source.error(0, "expected the g or b that starts an .nl file")
    lines: list[list[int]] = []
    position = source.text.index("\n") + 1
    for least in _LEAST_COUNTS:
        counts = _counts(source, position, least)
        if not lines:
            _check_sizes(source, position, counts)
        lines.append(counts)
        position = source.text.index("\n", position) + 1
    sizes, nonlinear, _, nonlinear_variables, flags, discrete, nonzeros, _, _ = lines
    return Header(
        options=source.line(0)[1:].partition("#")[0].split(),
        variables=sizes[0],
        rows=sizes[1],
        objectives=sizes[2],
        nonlinear_rows=nonlinear[0],
        nonlinear_variables=nonlinear_variables[:3],
        is_big_endian=len(flags) > 2 and flags[2] == _BIG_ENDIAN,
        linear_integers=discrete[0] + discrete[1],
        nonlinear_integers=discrete[2:5],
        row_terms=nonzeros[0],
        objective_terms=nonzeros[1],
        end=position,
    )


def _counts(source: Source, position: int, least: int) -> list[int]:
    """The numbers on one line of the header."""
    if position >= len(source.text):
        raise source.cut_off("a header of ten lines")
    words = source.line(position).partition("#")[0].split()
    if len(words) < least or not all(re.fullmatch("[0-9]{1,18}", word) for word in words):
        raise source.error(position, f"expected at least {least} counts")
    return [int(word) for word in words]


def _check_sizes(source: Source, position: int, sizes: list[int]) -> None:
    variables, rows, objectives = sizes[:3]
    if max(variables, rows) > limits.MAX_DECLARED:
        problem = f"the limit is {limits.MAX_DECLARED:,} variables or rows; check this line"
        raise source.error(position, problem, UnsupportedError)
    if objectives > 1:
        raise source.error(position, MULTIPLE_OBJECTIVES, UnsupportedError)


def _warn_of_indicator_slack(path: str, names: list[str]) -> None:
    slacks = [name for name in names if name.startswith("indslack_")]
    if slacks:
        warn(
            f"{path}: {slacks[0]} is the slack of an indicator, which SCIP leaves out of an .nl "
            "file, so its row binds nothing; have SCIP write LP or MPS"
        )


def _names(path: str, count: int, stem: str, most: float = np.inf) -> list[str] | None:
    """The first `count` names in a .row or .col file, or None if there is no such file."""
    if not os.path.isfile(path):
        return None
    names = read_text(path).split("\n")
    if not names[-1]:
        names.pop()
    if not count <= len(names) <= most:
        raise ReadError(f"{path} has {len(names):,} names for {count:,}; remove it if it is stale")
    return distinct([name.strip() for name in names[:count]], lambda k: f"{stem}{k + 1}")


class _Reader:
    """Reads the segments, each of which starts with a letter, and builds the model from them."""

    def __init__(self, tokens: Tokens, header: Header) -> None:
        self.tokens = tokens
        self.header = header
        self.n = header.variables
        self.m = header.rows
        self.bodies: dict[int, Polynomial] = {}  # the nonlinear part of each row and of OBJECTIVE
        self.defined: dict[int, Polynomial] = {}  # common subexpressions, numbered from n on
        self.linear: list[tuple[int, int, float]] = []  # row, column and coefficient
        # Lower and upper limits by their segment: r for the rows, and b for the variables.
        self.limits: dict[str, np.ndarray] = {}
        if not self.m:
            self.limits["r"] = np.zeros((2, 0))
        self.suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        self.start: dict[int, float] = {}
        self.is_maximised = False
        self.has_column_lengths = False
        self.integer = self.integers()
        self.multiplier = Multiplier(self.integer.tolist())

    def read_segments(self) -> None:
        while letter := self.tokens.letter():
            self.read_segment(letter)
        has_all_bodies = len(self.bodies) == self.m + self.header.objectives
        has_all_limits = len(self.limits) == 2  # the r and b segments
        if not (has_all_bodies and has_all_limits and self.has_all_linear_terms()):
            raise self.tokens.error("the file ends here, as if cut off; the header promises more")

    def read_segment(self, letter: str) -> None:
        tokens = self.tokens
        if letter == "C":  # a row's nonlinear part
            row = self.index(self.m)
            self.bodies[row] = self.expression()
        elif letter == "O":  # the objective's sense and nonlinear part
            self.index(self.header.objectives)
            self.is_maximised |= bool(tokens.integer())
            self.bodies[OBJECTIVE] = self.expression()
        elif letter == "J":  # a row's linear part
            self.read_linear_terms(self.index(self.m))
        elif letter == "G":  # the objective's linear part
            self.index(self.header.objectives)
            self.read_linear_terms(OBJECTIVE)
        elif letter == "r":
            self.limits["r"] = self.read_limits(self.m)
        elif letter == "b":
            self.limits["b"] = self.read_limits(self.n)
        elif letter == "V":
            self.read_defined_variable()
        elif letter == "S":
            self.read_suffix()
        elif letter == "x":
            self.start.update(self.terms(tokens.integer(), self.n))
        elif letter == "d":  # starting dual values, which are not used
            self.terms(tokens.integer(), self.m)
        elif letter == "k":  # the columns' lengths, which are not used
            self.has_column_lengths = True
            for _ in range(tokens.integer()):
                tokens.integer()
        elif letter in _REFUSED:
            raise tokens.error(f"{_REFUSED[letter]} are not supported", UnsupportedError)
        else:
            raise tokens.error("expected the letter that starts a segment")

    def expression(self) -> Polynomial:
        return expression(self.tokens, self.n, self.defined, self.multiplier)

    def has_all_linear_terms(self) -> bool:
        """Whether the J and G segments are complete.

        SCIP's header counts too many terms: it includes those that occur only in a row's nonlinear
        part. Its files have no k segment, and list the linear rows in order and the objective last.
        So such a file is complete if its last part is.
        """
        header = self.header
        if len(self.linear) == header.row_terms + header.objective_terms:
            return True
        may_be_from_scip = header.nonlinear_rows > 0 and not self.has_column_lengths
        listed = Counter(row for row, _, _ in self.linear)
        if not may_be_from_scip or listed[OBJECTIVE] != header.objective_terms:
            return False
        if header.objective_terms:
            return True
        return all(row in listed for row in range(header.nonlinear_rows, self.m))

    def index(self, count: int) -> int:
        """Read an index, which must be below `count`."""
        index = self.tokens.integer()
        if not 0 <= index < count:
            raise self.tokens.error(f"expected an index below {count}, found {index}")
        return index

    def terms(self, count: int, size: int, are_whole: bool = False) -> list[tuple[int, float]]:
        """Read `count` pairs of an index below `size` and a value."""
        read_value = self.tokens.integer if are_whole else self.tokens.number
        return [(self.index(size), read_value()) for _ in range(count)]

    def read_linear_terms(self, row: int) -> None:
        terms = self.terms(self.tokens.integer(), self.n)
        self.linear += [(row, column, value) for column, value in terms]

    def read_limits(self, count: int) -> np.ndarray:
        """Read an r or b segment, as one row of lower limits and one of upper limits."""
        pairs = [self.lower_and_upper() for _ in range(count)]
        return with_infinity(pairs).reshape(-1, 2).T

    def lower_and_upper(self) -> tuple[float, float]:
        """Read one pair of limits. A leading digit says which of them follow."""
        tokens = self.tokens
        kind = tokens.letter()
        if kind == "0":
            return tokens.number(), tokens.number()
        if kind == "1":
            return -np.inf, tokens.number()
        if kind == "2":
            return tokens.number(), np.inf
        if kind == "3":
            return -np.inf, np.inf
        if kind == "4":
            value = tokens.number()
            return value, value
        if kind == "5":
            raise tokens.error("complementarity is not supported", UnsupportedError)
        raise tokens.error("expected 0 to 4, for the kind of a bound")

    def read_defined_variable(self) -> None:
        """Read a common subexpression: its linear terms and then its tree."""
        index = self.tokens.integer()
        count = self.tokens.integer()
        self.tokens.integer()  # where it is used, which does not matter here
        if index < self.n:
            raise self.tokens.error("expected the index of a defined variable")
        value: Polynomial = {}
        for i, coefficient in self.terms(count, index):
            if i >= self.n and i not in self.defined:
                raise self.tokens.error(f"there is no variable {i}")
            part = self.defined[i] if i >= self.n else {(i,): 1.0}
            value = add(value, {factors: coefficient * a for factors, a in part.items()})
        self.defined[index] = add(value, self.expression())

    def read_suffix(self) -> None:
        kind = self.tokens.integer()
        count = self.tokens.integer()
        name = self.tokens.name()
        is_on_variables = not kind & _SUFFIX_TARGET
        is_real = kind & _SUFFIX_IS_REAL
        size = self.n if is_on_variables else max(self.n, self.m, 1)
        # Pyomo declares the weights of an SOS as whole numbers, whatever they are.
        are_whole = not is_real and isinstance(self.tokens, BinaryTokens)
        values = self.terms(count, size, are_whole)
        if is_on_variables:
            self.suffixes[name].update(values)

    def quadratic_part(
        self, names: list[str] | None, row_names: list[str] | None, stem: str
    ) -> Model:
        entries = Entries()
        constants = np.zeros(self.m + 1)
        linear = self.linear
        products = []
        for row, body in self.bodies.items():
            constants[row] = body.pop((), 0.0)
            linear += [(row, key[0], value) for key, value in body.items() if len(key) == 1]
            products += [(row, *key, value) for key, value in body.items() if len(key) == 2]
        entries.add_linear(*np.array(linear).reshape(-1, 3).T)
        entries.add_products(*np.array(products).reshape(-1, 4).T)
        row_lower, row_upper = self.limits["r"]
        lower, upper = self.limits["b"]
        model = Model(
            **entries.matrices(self.m, self.n),
            constant=constants[OBJECTIVE],
            sense="max" if self.is_maximised else "min",
            row_lower=row_lower - constants[:OBJECTIVE],
            row_upper=row_upper - constants[:OBJECTIVE],
            lower=lower,
            upper=upper,
            integer=self.integer,
            variable_names=names,
            row_names=row_names,
            name=stem,
        )
        return with_conditions(model, self.sets(model), {}, [])

    def with_higher_terms(self, model: Model) -> Model:
        """The model with its products of three or more factors."""
        is_binary = model.binary
        for column in sorted(self.multiplier.taken_for_binary):
            if not is_binary[column]:
                raise UnsupportedError(
                    f"{model.variable_names[column]} is a general integer; {ONLY_BINARIES}"
                )
        higher = {}
        for row, body in self.bodies.items():
            if terms := {key: value for key, value in body.items() if len(key) > 2}:
                higher[row] = terms
        if not higher:
            return model
        objective = higher.pop(OBJECTIVE, {})
        return with_polynomials(model, objective, higher)

    def integers(self) -> np.ndarray:
        """Which variables are integers. The format puts them last in each group of variables.

        The groups are: nonlinear in both the rows and the objective, only in the rows, only in
        the objective, and nowhere.
        """
        in_rows, in_objective, in_both = self.header.nonlinear_variables
        group_ends = (in_both, in_rows, max(in_rows, in_objective), self.n)
        counts = (*self.header.nonlinear_integers, self.header.linear_integers)
        integer = np.zeros(self.n, dtype=bool)
        start = 0
        for end, count in zip(group_ends, counts, strict=True):
            if count > end - start or end > self.n:
                raise self.tokens.error("the header's counts of variables do not add up")
            integer[end - count : end] = True
            start = end
        return integer

    def sets(self, model: Model) -> list[Sos]:
        """The special ordered sets.

        The suffix sosno numbers them, positive for type 1 and negative for type 2. The suffix ref
        gives the weights.
        """
        members_by_number = defaultdict(list)
        for i, number in self.suffixes["sosno"].items():
            if number:
                weight = self.suffixes["ref"].get(i, 0.0)
                members_by_number[number].append((model.variable_names[i], weight))
        sets = []
        for number, members in members_by_number.items():
            order = 1 if number > 0 else 2
            try:
                sets.append(sos(f"s{number:g}", order, members))
            except ValueError as error:
                raise self.tokens.error(str(error)) from None
        return sets
