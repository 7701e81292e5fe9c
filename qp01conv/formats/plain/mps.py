"""The spelling of MPS that a converted model must have.

A line has one entry, and its words start at least ten characters apart, so that the free and the
fixed layout agree. The sections come once each, in the order in which we write them.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qp01conv.core.conditions import Indicator
from qp01conv.formats.mps_reader import Reader
from qp01conv.formats.mps_sections import find_sections
from qp01conv.formats.mps_writer import range_blurs_a_side
from qp01conv.formats.plain.text import (
    COMMENT_TEXT,
    NUMBER,
    SIGNED,
    Scanner,
    SingleEntries,
    check_conditions,
    check_integer_bounds,
    check_line_lengths,
    doubt,
    set_names,
)
from qp01conv.formats.source import Source, quoted
from qp01conv.model import Model

_LONGEST_LINE = 1000
_COMMENT = re.compile(rf"\*(?<![^\n]\*){COMMENT_TEXT}")

_END = r" *+\n++"
_NAME = r"[^\W\d][\w!-~]*+"  # which solvers read such a name is judged later
_WIDE = r"(?![^\n]{0,8} [^ \n])"  # no other word starts within ten characters
_FIELD = rf"{_WIDE}{_NAME} ++"
_ENTRY = rf" {{4}}{_FIELD}{_FIELD}{SIGNED}{_END}"
# The words that we write for markers and for sets of values. None may also be a row or a column.
_MARK, _SIDES, _RANGES, _BOUNDS = (
    rf"{stem}(?:_[0-9]++)?+" for stem in ("MARK(?:ER)?", "RHS1", "RNG1", "BND1")
)
_BOUND = (
    rf" (?P<kind>(?P<valued>LO|UP|FX|SC)|BV|FR|MI|PL) {_WIDE}(?P<word>{_BOUNDS}) ++"
    rf"{_WIDE}(?P<name>{_NAME})(?(valued) ++{SIGNED}){_END}"
)
_SET = rf" S[12] (?P<name>{_NAME}){_END}(?P<members>(?: {{4}}{_FIELD}{SIGNED}{_END})++)"
# The lines of one column. An integer needs both bounds, or some solvers take it for a binary.
_FOR_ANY = {"FX", "FR", "MI UP", "LO UP", "LO SC"}
_FOR_CONTINUOUS = _FOR_ANY | {"", "LO", "UP", "UP LO"}
_FOR_INTEGERS = _FOR_ANY | {"BV", "PL LO"}


class _Layout:
    """What a scan of the file finds besides the model."""

    def __init__(self, source: Source) -> None:
        self.scanner = Scanner(source)
        self.words: set[str] = set()  # for markers and sets of values
        self.ranged: list[str] = []
        self.bounds: dict[str, list[str]] = defaultdict(list)
        self.sets: list[str] = []
        self.scan_rows()
        self.scan_columns()
        self.scan_limits()
        self.scan_the_rest()

    def scan_rows(self) -> None:
        scanner = self.scanner
        scanner.expect(rf"\n*+NAME(?: ++[\w.-]++)?+{_END}", "NAME and one word")
        scanner.take(rf"OBJSENSE{_END} ++(?:MAX|MIN){_END}")
        scanner.expect(f"ROWS{_END}", "ROWS, or OBJSENSE with MAX on the next line")
        scanner.expect(rf" N  {_NAME}{_END}", "the objective's row")
        scanner.take(rf"(?: [LGE]  {_NAME}{_END})*+")

    def scan_columns(self) -> None:
        scanner = self.scanner
        entries = f"(?:{_ENTRY})*+"
        scanner.expect(f"COLUMNS{_END}{entries}", "an L, G or E row, or COLUMNS")
        while opening := scanner.take(_marker("INTORG")):
            scanner.take(entries)
            closing = scanner.expect(_marker("INTEND") + entries, "one entry, or 'INTEND'")
            self.words |= {opening["word"], closing["word"]}

    def scan_limits(self) -> None:
        scanner = self.scanner
        scanner.expect(f"RHS{_END}", "one entry in the columns of the other lines, or RHS")
        lines = scanner.take_all(_row_value(_SIDES, SIGNED))
        if scanner.take(f"RANGES{_END}"):
            ranges = scanner.take_all(_row_value(_RANGES, NUMBER))
            self.ranged = [line["name"] for line in ranges]
            lines += ranges
        if scanner.take(f"BOUNDS{_END}"):
            bounds = scanner.take_all(_BOUND)
            for line in bounds:
                self.bounds[line["name"]].append(line["kind"])
            lines += bounds
        self.words.update(line["word"] for line in lines)

    def scan_the_rest(self) -> None:
        scanner = self.scanner
        if scanner.take(f"SOS{_END}"):
            self.sets = set_names(scanner.source, scanner.take_all(_SET), " ")
        scanner.take(f"QUADOBJ{_END}(?:{_ENTRY})++")
        scanner.take(f"(?:QCMATRIX ++{_NAME}{_END}(?:{_ENTRY})++)*+")
        scanner.take(f"INDICATORS{_END}(?: IF {_FIELD}{_FIELD}[01]{_END})++")
        expected = "one entry in the columns of the other lines, a later section, or ENDATA"
        scanner.expect(f"ENDATA{_END}", expected)
        scanner.expect(r"\Z", "nothing after ENDATA")


def _marker(kind: str) -> str:
    return rf" {{4}}{_WIDE}(?P<word>{_MARK}) ++'MARKER' {{17}}'{kind}'{_END}"


def _row_value(word: str, number: str) -> str:
    return rf" {{4}}{_WIDE}(?P<word>{word}) ++{_WIDE}(?P<name>{_NAME}) ++{number}{_END}"


def read(source: Source) -> tuple[Model, list[Sequence[str]]]:
    """The model, and all the names in the file. No comment counts, not even PuLP's on the sense."""
    check_line_lengths(source, _LONGEST_LINE)
    source = replace(source, text=_COMMENT.sub("", source.text))
    layout = _Layout(source)
    reader = Reader(source, find_sections(source), fixed=False)
    entries = reader.entries = SingleEntries(source)
    model = reader.model()
    if not entries.has_symmetric_rows:
        raise doubt(source, "a QCMATRIX is not exactly symmetric")
    for word in layout.words & (reader.rows.keys() | reader.columns.keys()):
        raise doubt(source, f"{word} also names a row or a column")
    for name, is_integer in zip(model.variable_names, reader.marked, strict=True):
        kinds = " ".join(layout.bounds.get(name, ()))
        if kinds not in (_FOR_INTEGERS if is_integer else _FOR_CONTINUOUS):
            raise doubt(source, f"{quoted(name)} has the bounds {kinds or 'of a default'}")
    semis = sum("SC" in kinds for kinds in layout.bounds.values())
    check_conditions(source, model, np.array(reader.marked), semis)
    check_integer_bounds(source, model)
    _check_rows(source, reader, model, layout.ranged)
    return model, [model.variable_names, list(reader.rows), layout.sets]


def _check_rows(source: Source, reader: Reader, model: Model, ranged: list[str]) -> None:
    has_range = np.isfinite(model.row_upper - model.row_lower)
    has_range[list(model.quadratic_rows)] = False
    may_be_ranged = {model.row_names[row] for row in np.flatnonzero(has_range)}
    for name in set(ranged) - may_be_ranged:
        raise doubt(source, f"the range of {quoted(name)} is not a finite one on a linear row")
    for row in np.flatnonzero(range_blurs_a_side(model)):
        raise doubt(source, f"the range of {quoted(model.row_names[row])} rounds its other side")
    switched = [reader.rows[each.name] for each in model.conditions if isinstance(each, Indicator)]
    quadratic = [reader.rows[model.row_names[row]] for row in model.quadratic_rows]
    if switched and quadratic and max(switched) > min(quadratic):  # which Gurobi misreads
        raise doubt(source, "an indicator's row comes after a quadratic one")
