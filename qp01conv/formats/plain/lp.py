"""The spelling of LP that a converted model must have.

Blanks stand between all words, and each heading, row and bound has lines of its own. No line ends
within a term, where CPLEX would lose the sign. The sections come in the usual order.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qp01conv.formats.lp_headings import mark_headings
from qp01conv.formats.lp_reader import Reader
from qp01conv.formats.names import LP_HEADINGS, PUNCTUATION
from qp01conv.formats.plain.text import (
    COMMENT_TEXT,
    NUMBER,
    SIGNED,
    Scanner,
    SingleEntries,
    check_conditions,
    check_distinct,
    check_integer_bounds,
    check_line_lengths,
    doubt,
    set_names,
)
from qp01conv.formats.source import Source, quoted
from qp01conv.model import Model

_LONGEST_LINE = 10_000
_COMMENT = re.compile(rf"\\(?<![^ \n]\\){COMMENT_TEXT}")

_GAP = r"[ \n]++"
_START = r"[ \n]*+"
_END = r" *+\n"
# Which solvers read such a name is judged later.
_LETTERS = rf"\w{PUNCTUATION}/|"
_NAME = rf"[^\W\d][{_LETTERS}]*+(?:\[[{_LETTERS}+\-]*+\][{_LETTERS}]*+)*+"
_NO_HEADING = rf"(?!(?i:{'|'.join(map(re.escape, sorted(LP_HEADINGS)))}|subject|such)[ \n])"
_TERM = rf"(?:{NUMBER} ++)?+{_NAME}"
_PRODUCT = rf"{_TERM}(?: ++\* ++{_NAME}| *+\^2)"


def _sum(term: str) -> str:
    return rf"(?:[+-] *+|{_NO_HEADING}){term}(?:{_GAP}[+-] *+{term})*+"


def _with_bracket(divisor: str) -> str:
    """Linear terms and then products in brackets, or only one of the two."""
    bracket = rf"\[{_GAP}{_sum(_PRODUCT)}{_GAP}\]{divisor}"
    return rf"(?>{_sum(_TERM)}(?:{_GAP}\+ ++{bracket})?+|(?:\+ ++)?+{bracket})"


_LABEL = rf"(?:{_NAME} *+:{_GAP})?+"
_OBJECTIVE = rf"{_START}{_LABEL}(?:{_with_bracket(' *+/ *+2')}{_END})?+"
_SWITCH = rf"(?:{_NAME} ++= ++[01] ++-> ++)?+"
_ROW = rf"{_START}{_LABEL}{_SWITCH}{_with_bracket('')}{_GAP}[<>]?+={_GAP}{SIGNED}{_END}"

_LOWER = rf"(?:{SIGNED}|-(?i:inf(?:inity)?))"
_UPPER = rf"(?:{SIGNED}|\+?(?i:inf(?:inity)?))"
# A negative upper bound needs a lower one, which some solvers would otherwise remove.
_BOUND = (
    rf"{_START}(?:(?P<lower>{_LOWER}) ++<= ++)?(?P<name>{_NAME})(?(lower)(?: ++<= ++{_UPPER})?"
    rf"| ++(?:<= ++(?!-){_UPPER}|>= ++{_LOWER}|= ++{SIGNED}|(?i:free))){_END}"
)
_NAMES = rf"(?:{_START}{_NO_HEADING}{_NAME}(?=[ \n]))*+"
_SET = rf"{_START}(?P<name>{_NAME}): ++S[12] ?+::(?P<members>(?:{_GAP}{_NAME}:{SIGNED})++){_END}"


def read(source: Source) -> tuple[Model, list[Sequence[str]]]:
    """The model, and all the names in the file."""
    check_line_lengths(source, _LONGEST_LINE)
    source = replace(source, text=_COMMENT.sub("", source.text))
    objective_name, bounded, sets = _scan(Scanner(source))
    reader = Reader(mark_headings(source), by_margin=False)
    entries = reader.terms.entries = SingleEntries(source)
    model = reader.model(source.stem)
    names = model.variable_names
    labels = [label for label in reader.labels if label]
    check_distinct(source, labels, "names two rows")
    for name in set(sets).intersection(names):
        raise doubt(source, f"{quoted(name)} names both a set and a variable")
    check_distinct(source, bounded, "has two lines under Bounds")
    for i in np.flatnonzero(~entries.is_used):
        raise doubt(source, f"{quoted(names[i])} is in neither the objective nor a row")
    _check_types(source, reader, model)
    check_integer_bounds(source, model)
    return model, [names, labels, objective_name, sets]


def _scan(scanner: Scanner) -> tuple[list[str], list[str], list[str]]:
    """Check the layout. Returns the names of the objective, under Bounds, and of the sets."""

    def heading(words: str) -> str:
        return rf"{_START}(?<![^ \n])(?i:{words}){_END}"

    scanner.expect(heading("min|minimize|max|maximize"), "a line with Minimize or Maximize")
    label = re.compile(rf"{_START}({_NAME}) *+:").match(scanner.source.text, scanner.position)
    scanner.take(_OBJECTIVE)
    scanner.expect(
        heading(r"subject to|such that|st|s\.t\."),
        "terms such as + 2 x, then any products as in + [ 2 x * y + x ^2 ] / 2, then Subject To",
    )
    scanner.take(f"(?:{_ROW})*+")
    expected = "a row such as c1: 2 x + y <= 1"
    bounds = []
    sets = []
    if scanner.take(heading("bounds?")):
        bounds = scanner.take_all(_BOUND)
        expected = "a bound such as 0 <= x <= 1"
    while scanner.take(heading("bin|binary|binaries|gen|generals?")):
        scanner.expect(rf"{_NAMES}(?:(?<=\n)|{_END})", "a heading on a line of its own")
        expected = "a name"
    if scanner.take(heading("semi-continuous")):
        scanner.expect(rf"{_NAMES}(?:(?<=\n)|{_END})", "a heading on a line of its own")
    if scanner.take(heading("sos")):
        sets = scanner.take_all(_SET)
        expected = "a set such as s1: S1:: x:1 y:2"
    scanner.expect(heading("end"), f"{expected}, a later section, or End")
    scanner.expect(rf"{_START}\Z", "nothing after End")
    objective_name = [label[1]] if label else []
    return objective_name, [bound["name"] for bound in bounds], set_names(scanner.source, sets, ":")


def _check_types(source: Source, reader: Reader, model: Model) -> None:
    names = model.variable_names
    binaries = reader.types["BINARIES"]
    integers = [*binaries, *reader.types["GENERALS"]]
    listed = [names[i] for i in (*integers, *reader.semi_continuous)]
    check_distinct(source, listed, "has two types")
    for i in binaries:  # CPLEX takes any line under Bounds in place of 0..1
        is_bounded = i in reader.lower or i in reader.upper
        if is_bounded and reader.upper.get(i, np.inf) > 1:
            raise doubt(source, f"the bounds of the binary {quoted(names[i])} do not end at 1")
    is_integer = np.isin(np.arange(len(names)), integers)
    check_conditions(source, model, is_integer, len(reader.semi_continuous))
