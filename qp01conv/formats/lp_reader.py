"""Reading LP files: the meaning of what grammars/lp.lark accepts."""

import re
from collections.abc import Callable
from functools import cache, lru_cache
from math import inf, isfinite
from typing import Any

import numpy as np
from lark import Token, Tree

from qp01conv.errors import Error, ReadError, UnsupportedError
from qp01conv.formats.entries import OBJECTIVE, with_infinity
from qp01conv.formats.lp_grammar import HEADING_MARK, mark_headings, parse, pattern
from qp01conv.formats.lp_terms import Runs, Terms
from qp01conv.formats.names import LP_HEADINGS, distinct
from qp01conv.formats.source import Source, not_supported, quoted
from qp01conv.model import Model

_AT_MOST = frozenset(("<", "<=", "=<"))
_AT_LEAST = frozenset((">", ">=", "=>"))
_SAME_WAY = {(a, b) for way in (_AT_MOST, _AT_LEAST) for a in way for b in way}
_ROW_END = re.compile(r"([<=>][<=>]?)\s*([+-]?\s*\S+)")
_NOT_FINITE = frozenset(("inf", "infinity", "nan"))
_TYPOGRAPHIC_SIGNS = "\u2010\u2011\u2012\u2013\u2014\u2212"
_OTHER_SECTIONS = {
    "sem": "semi-continuous variables",
    "s.c": "semi-continuous variables",
    "s.i": "semi-integer variables",
    "p.i": "partial integers",
    "par": "partial integers",
    "sos": "SOS constraints",
    "use": "user cuts",
    "pwl": "piecewise-linear objectives",
    "gen": "general constraints",
    "sce": "scenarios",
}


def read(source: Source) -> Model:
    title = re.search(r"^\\ *(?:Problem name *:|Model) +(\S+) *$", source.text[:2000], re.M)
    return _Reader(mark_headings(source)).model(title[1] if title else source.stem)


@lru_cache(maxsize=256)
def _number(text: str) -> float:
    return float("".join(text.split()))


@cache
def _bound() -> re.Pattern[str]:
    name, limit, relation = pattern("NAME"), pattern("LIMIT"), pattern("RELATION")
    return re.compile(
        rf"\s*+(?:({limit})\s*+({relation})\s*+)?({name})"
        rf"(?:\s*+({relation})\s*+({limit})(?!\S)|\s++((?i:free))(?!\S))?"
    )


def _first_token(part: Any) -> Any:
    return part.children[0] if isinstance(part, Tree) else part


def _start(part: Any) -> int:
    return _first_token(part).start_pos


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.terms = Terms(source)
        self.labels: list[str | None] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.types: dict[str, list[int]] = {"BINARIES": [], "GENERALS": [], "INTEGERS": []}
        self.headings: list[Token] = []

    def error(self, part: Any, problem: str, kind: type[Error] = ReadError) -> Error:
        return self.source.error(_start(part), problem, kind)

    def model(self, name: str) -> Model:
        nodes: list[Any] = parse(self.source).children
        sense, objective, *sections, end = nodes
        self.headings += [sense, end]
        constant = self.add_sum(objective.children[1], OBJECTIVE)
        handlers: dict[str, Callable[[Any], None]] = {
            "ROWS": self.on_rows_run,
            "row": self.on_row,
            "BOUNDS": self.on_bounds_run,
            "types": self.on_types,
            "other": self.on_other,
        }
        for node in sections:
            kind = node.data if isinstance(node, Tree) else node.type
            handlers.get(kind, self.headings.append)(node)
        self.terms.flush()
        names = self.terms.columns.names()
        self.check_names(names)
        return Model(
            **self.terms.entries.matrices(len(self.labels), len(names)),
            **self.domains(names),
            constant=constant,
            sense="min" if sense.type == "MINIMIZE" else "max",
            row_lower=with_infinity(self.row_lower),
            row_upper=with_infinity(self.row_upper),
            variable_names=names,
            row_names=distinct(self.labels, lambda row: f"c{row + 1}"),
            name=name,
        )

    def add_sum(self, expression: Tree, row: int) -> float:
        """Give the row the terms of an expression, and return its constant."""
        parts: list[Any] = expression.children
        self.check_signs(parts)
        constant = 0.0
        for part in parts:
            if isinstance(part, Tree):
                self.add_bracket(part, row)
            elif part.type == "TERMS":
                self.terms.add(Runs([part], row, 1.0, part.start_pos))
            else:
                constant += _number(part)
                if not isfinite(constant):
                    raise self.error(part, f"{quoted(part.value)} is too large for a number")
        return constant

    def check_signs(self, parts: list[Any]) -> None:
        for part in parts[1:]:
            first = _first_token(part)
            if first[0] not in "+-":
                before = self.source.text[max(0, _start(part) - 40) : _start(part)].split()
                if before and before[-1].lstrip("+-").lower() in _NOT_FINITE:
                    raise self.error(part, f"{before[-1]} is not a finite coefficient")
                raise self.error(part, f"expected + or - before {quoted(first.split()[0])}")

    def add_bracket(self, bracket: Tree, row: int) -> None:
        parts: list[Any] = bracket.children
        opening, *runs, closing = parts
        self.check_signs(runs)
        halved = closing != "]"
        if runs and row == OBJECTIVE and not halved:
            raise self.error(
                closing,
                "expected / 2 after ], since some solvers halve a bare bracket and others do not; "
                "write ] / 2, and double the coefficients if they are meant in full",
            )
        if runs and row != OBJECTIVE and halved:
            raise self.error(
                closing, "solvers differ on / 2 in a row; leave it out and halve the coefficients"
            )
        factor = (-1.0 if opening[0] == "-" else 1.0) * (0.5 if halved else 1.0)
        for run in runs:
            self.terms.add(Runs([run], row, factor, run.start_pos))

    def on_rows_run(self, run: Token) -> None:
        parts = _ROW_END.split(run)
        labels, _, texts = zip(*[body.rpartition(":") for body in parts[:-1:3]], strict=True)
        self.terms.add(Runs(list(texts), len(self.labels), 1.0, _start(run)))
        self.labels += map(str.strip, labels)
        relations, sides = parts[1::3], list(map(_number, parts[2::3]))
        pairs = list(zip(relations, sides, strict=True))
        self.row_lower += [-inf if relation in _AT_MOST else side for relation, side in pairs]
        self.row_upper += [inf if relation in _AT_LEAST else side for relation, side in pairs]

    def on_row(self, row: Tree) -> None:
        parts: list[Any] = row.children
        label, expression, relation, middle, second_relation, side = parts
        lower = -inf if relation in _AT_MOST else _number(side)
        upper = inf if relation in _AT_LEAST else _number(side)
        if middle is not None:
            left = expression.children
            is_number = len(left) == 1 and getattr(left[0], "type", "") == "CONSTANT"
            if not (is_number and (relation, second_relation) in _SAME_WAY):
                raise self.error(relation, "expected only a number on the right of the row")
            lower, upper = (
                (_number(left[0]), upper) if relation in _AT_MOST else (lower, _number(left[0]))
            )
            expression = middle
        if self.add_sum(expression, len(self.labels)):
            constant = next(p for p in expression.children if getattr(p, "type", "") == "CONSTANT")
            raise self.error(
                constant,
                "solvers read a constant on the left of a row in different ways; "
                "move it to the right side",
            )
        self.labels.append(label and label[:-1].strip())
        self.row_lower.append(lower)
        self.row_upper.append(upper)

    def on_bounds_run(self, run: Token) -> None:
        self.terms.flush()
        columns, lower, upper = self.terms.columns, self.lower, self.upper
        for bound in _bound().finditer(run + "\n"):
            left, left_relation, name, relation, right, free = bound.groups()
            column = columns[name]
            if free:
                lower[column], upper[column] = -inf, inf
            if left and right and (left_relation, relation) not in _SAME_WAY:
                position = _start(run) + bound.start(3)
                raise self.source.error(position, "expected a bound such as 0 <= x <= 1")
            if left and left_relation not in _AT_LEAST:
                lower[column] = _number(left)
            if left and left_relation not in _AT_MOST:
                upper[column] = _number(left)
            if right and relation not in _AT_MOST:
                lower[column] = _number(right)
            if right and relation not in _AT_LEAST:
                upper[column] = _number(right)

    def on_types(self, section: Tree) -> None:
        self.terms.flush()
        parts: list[Any] = section.children
        heading, *runs = parts
        self.headings.append(heading)
        columns = self.terms.columns
        for run in runs:
            names = run.split()
            for name in names:
                if name not in columns and name.lower() in LP_HEADINGS:
                    raise self.name_error(name, "a heading must start its line", _start(run))
            self.types[heading.type] += map(columns.__getitem__, names)

    def on_other(self, section: Tree) -> None:
        parts: list[Any] = section.children
        heading, content = parts
        self.headings.append(heading)
        if content is not None:
            problem = not_supported(_OTHER_SECTIONS.get(heading[1:4].lower(), "such sections"))
            raise self.error(heading, problem, UnsupportedError)

    def name_error(self, name: str, problem: str, start: int = 0) -> Error:
        use = re.compile(rf"(?<![^\s\d+\-*\[:]){re.escape(name)}(?![^\s+\-*^\]<=>])")
        found = use.search(self.source.text, start)
        return self.source.error(found.start() if found else start, f"{quoted(name)}: {problem}")

    def check_names(self, names: list[str]) -> None:
        for heading in self.headings:
            if (word := heading.removeprefix(HEADING_MARK)) in self.terms.columns:
                problem = "this word is both a heading and a variable; rename the variable"
                raise self.error(heading, f"{quoted(word)}: {problem}")
        for name in names:
            if name.lower() in _NOT_FINITE:
                raise self.name_error(name, "expected a finite number or a variable's name")
            if name[0] in _TYPOGRAPHIC_SIGNS:
                raise self.name_error(name, "expected the plain minus sign -")

    def domains(self, names: list[str]) -> dict[str, Any]:
        n = len(names)
        lower, upper, integer = np.zeros(n), np.full(n, inf), np.zeros(n, bool)
        lower[list(self.lower)] = with_infinity(list(self.lower.values()))
        upper[list(self.upper)] = with_infinity(list(self.upper.values()))
        for columns in self.types.values():
            integer[columns] = True
        binary = self.types["BINARIES"]
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        if unbounded := set(self.types["INTEGERS"]).difference(self.upper, binary):
            raise self.error(
                next(heading for heading in self.headings if heading.type == "INTEGERS"),
                f"{quoted(names[min(unbounded)])} has no upper bound, so some solvers take it as "
                "binary and others as unbounded; list it under Binaries or Generals",
            )
        return {"lower": lower, "upper": upper, "integer": integer}
