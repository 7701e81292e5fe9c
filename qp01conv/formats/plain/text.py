"""What the plain spellings of LP, MPS and .nl share."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import SemiContinuous
from qp01conv.errors import CheckError, Error
from qp01conv.formats.entries import OBJECTIVE, Entries
from qp01conv.formats.files import FilePath, display_name, uncompressed
from qp01conv.formats.names import SPELLED_FOR, spelling_for
from qp01conv.formats.source import Source, quoted
from qp01conv.model import Model

# It has room for every digit of a double. CPLEX cuts off a number after 25 characters.
NUMBER = r"(?![^ \n]{25})(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
SIGNED = rf"[+-]?+{NUMBER}"
# A control character may end a comment for one program, and not for another.
COMMENT_TEXT = r"[^\x00-\x08\n-\x1f]*+"
_ADVICE = "spell it as convert does, or rewrite the file with convert --method none"


def source_of(data: bytearray, path: FilePath) -> Source:
    """The text as solvers see it, with no other encoding, line end or blank made plain."""
    text = data.decode(errors="replace").replace("\r\n", "\n")
    return Source.of(text, display_name(path), uncompressed(path).stem)


def doubt(
    source: Source, problem: str, position: int | None = None, advice: str = _ADVICE
) -> Error:
    message = f"a solver may read the converted model differently: {problem}; {advice}"
    if position is None:
        return CheckError(f"{source.path}: {message}")
    return source.error(position, message, CheckError)


def check_line_lengths(source: Source, most: int) -> None:
    """Some solvers read the rest of a line of over `most` bytes as a new line."""
    data = source.text.encode()
    start = 0
    while start < len(data):
        end = data.rfind(b"\n", start, start + most + 1)
        if end < 0:
            raise doubt(source, f"expected at most {most:,} bytes", len(data[:start].decode()))
        start = end + 1


class Scanner:
    """Matches the parts of a text one after the other."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.position = 0

    def take(self, pattern: str) -> re.Match[str] | None:
        found = re.compile(pattern).match(self.source.text, self.position)
        if found:
            self.position = found.end()
        return found

    def expect(self, pattern: str, expected: str) -> re.Match[str]:
        if found := self.take(pattern):
            return found
        self.take(r"[ \n]*+")
        if self.position == len(self.source.text):
            raise self.source.cut_off(expected)
        raise doubt(self.source, f"expected {expected}", self.position)

    def take_all(self, pattern: str) -> list[re.Match[str]]:
        match = re.compile(pattern).match
        matches = []
        while found := match(self.source.text, self.position):
            matches.append(found)
            self.position = found.end()
        return matches


class SingleEntries(Entries):
    """Refuses a term that comes twice, since solvers add those in different orders or keep one."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self.is_used = np.zeros(0, bool)  # whether a column is in a sum, if only with a zero
        self.has_symmetric_rows = True

    def matrices(self, m: int, n: int) -> dict[str, Any]:
        self.is_used = np.zeros(n, bool)
        has_cost = np.zeros(n, bool)
        for rows, columns, _ in self._linear:
            self.is_used[columns] = True
            has_cost[columns[rows == OBJECTIVE]] = True
        for _, first, second, _ in self._products:
            self.is_used[first] = True
            self.is_used[second] = True
        given = sum(len(batch[0]) for batch in (*self._linear, *self._products))
        found = super().matrices(m, n)
        # A compressed matrix adds up the entries in one place, and keeps zeros.
        in_rows = [matrix.tocsr() for matrix in found["quadratic_rows"].values()]
        places = has_cost.sum() + sum(matrix.nnz for matrix in (found["A"], found["Q"], *in_rows))
        if places != given:
            raise doubt(self._source, "a term comes twice in the objective or in a row")
        self.has_symmetric_rows = not any((matrix != matrix.T).nnz for matrix in in_rows)
        return found


def check_distinct(source: Source, names: Iterable[str], fault: str) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise doubt(source, f"{quoted(name)} {fault}")


def set_names(source: Source, sets: list[re.Match[str]], separator: str) -> list[str]:
    """The names of these SOS, whose weights must rise, since CPLEX may go by the listed order.

    `separator` stands between a member and its weight.
    """
    for each in sets:
        weights = map(float, each["members"].replace(separator, " ").split()[1::2])
        if any(earlier >= later for earlier, later in pairwise(weights)):
            raise doubt(source, "expected rising weights", each.start("name"))
    names = [each["name"] for each in sets]
    check_distinct(source, names, "names two sets")
    return names


def check_conditions(source: Source, model: Model, integer: np.ndarray, semis: int) -> None:
    """The reader must have mended nothing, as it does for a continuous switch or an empty range.

    The file declares these integers, and so many semi-continuous variables.
    """
    for i in np.flatnonzero(model.integer != integer):
        raise doubt(source, f"the switch {quoted(model.variable_names[i])} is not an integer")
    ranges = [each for each in model.conditions if isinstance(each, SemiContinuous)]
    if sum(each.lower > 0 for each in ranges) != semis:
        raise doubt(source, "a semi-continuous variable has no range above 0")


def check_integer_bounds(source: Source, model: Model) -> None:
    """Each solver has its own tolerance in rounding a bound that is just short of a whole value."""
    strict = np.stack(tolerances.variable_bounds(model, 0.0))
    lenient = np.stack(tolerances.variable_bounds(model, tolerances.NEARLY_INTEGER))
    for i in np.flatnonzero((strict != lenient).any(axis=0)):
        name = quoted(model.variable_names[i])
        problem = f"a bound of the integer {name} is just short of a whole number"
        raise doubt(source, problem, advice="make it whole")


def solvers_for(source: Source, format: str, groups: Iterable[Sequence[str]]) -> list[str]:
    """The solvers that read all these names. There must be one."""
    names = [name for group in groups for name in group]
    doubtful = spelling_for(format, None).unsafe(names)
    names = [names[i] for i in doubtful]
    unsafe = {solver: spelling_for(format, solver).unsafe(names) for solver in SPELLED_FOR}
    solvers = [solver for solver in SPELLED_FOR if not unsafe[solver]]
    if not solvers:
        raise doubt(source, f"the name {quoted(names[max(unsafe.values())[0]])} is not safe")
    return solvers
