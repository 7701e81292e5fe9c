"""Reading OPB, the format of the pseudo-Boolean competitions. docs/formats.md has its variants."""

import math
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qp01conv.core.literals import product_terms
from qp01conv.core.polynomial import MAX_DEGREE, Monomial
from qp01conv.errors import Error, UnsupportedError
from qp01conv.formats import limits
from qp01conv.formats.names import distinct
from qp01conv.formats.opb_numbers import Exact, ExactTerms, Row, exact_objective, exact_row
from qp01conv.formats.source import MULTIPLE_OBJECTIVES, Source, quoted
from qp01conv.formats.token_stream import END_OF_FILE, NUMBER, TokenStream
from qp01conv.model import Model, Sense, with_polynomials

# A comma stands only within brackets, as in x[1,2].
_NAME = r"[^\W\d](?:[\w.#$]++|[(\[{][\w.,#$]*+[)\]}])*+"
# A star starts a comment at the start of a line, and after a statement.
_COMMENT = re.compile(r"(?m)(?:^|(?<=;))[^\S\n]*+\*.*")
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<sign>[-+])
      | (?P<number>{NUMBER})
      | (?P<label>{_NAME}[ \t]*+:|@\S+)
      | (?P<not_finite>(?i:inf(?:inity)?|nan)(?![^\s;*]))
      | (?P<literal>(?:~[ \t]*+)?{_NAME})
      | (?P<relation>[<>=!]=|=[<>]?|[<>\u2264\u2265\u2260])
      | (?P<semicolon>;)
      | (?P<times>\*)
      | (?P<other>\S)
      | \Z
    )""",
    re.VERBOSE,
)
_STATEMENT_OR_LINE_END = re.compile(r"[;\n]")
_SENSE = re.compile(r"(?i)(min|max)(imi[sz]e)?")
_AT_LEAST = (">=", "=>", "\u2265")
_AT_MOST = ("<=", "=<", "\u2264")
_NUMBERED = re.compile(r"x[1-9][0-9]{0,17}")
_LONGEST_NUMBER = 1_000  # characters


def read(source: Source) -> Model:
    blanked = _COMMENT.sub(lambda comment: " " * len(comment[0]), source.text)
    reader = _Reader(TokenStream(replace(source, text=blanked), _TOKEN))
    reader.read_statements()
    _check_header(source, len(reader.columns), len(reader.rows))

    sense, objective = _with_stated_scale(source, reader.sense, reader.objective)
    names = _in_order(list(reader.columns), _declared(source, "variable"))
    place = {name: column for column, name in enumerate(names)}
    columns = [place[name] for name in reader.columns]
    base = Model(
        q=np.zeros(len(names)),
        sense=sense,
        A=(len(reader.rows), len(names)),
        row_lower=[row.lower for row in reader.rows],
        row_upper=[row.upper for row in reader.rows],
        variable_names=names,
        row_names=distinct(reader.labels, lambda row: f"c{row + 1}"),
        name=source.stem,
    )
    rows = {k: _renumbered(row.terms, columns) for k, row in enumerate(reader.rows)}
    try:
        return with_polynomials(base, _renumbered(objective, columns), rows)
    except UnsupportedError as error:
        raise UnsupportedError(f"{source.path}: {error}") from None


class _Reader:
    """A literal is its variable's column i, or ~i if it is negated."""

    def __init__(self, tokens: TokenStream) -> None:
        self.tokens = tokens
        self.columns: dict[str, int] = {}  # in the order of their first use
        self.sense: Sense | None = None
        self.objective: ExactTerms = {}
        self.rows: list[Row] = []
        self.labels: list[str | None] = []
        self.stars_multiply_before = 0  # a position in the text

    def read_statements(self) -> None:
        tokens = self.tokens
        while tokens.kind != END_OF_FILE:
            start = tokens.position
            label = (tokens.take_if("label") or "").removeprefix("@").rstrip(": \t")
            if label == "soft" or tokens.word == "[":
                problem = "soft constraints (WBO) are not supported; give each a binary with a cost"
                raise tokens.source.error(start, problem, UnsupportedError)
            try:
                if _SENSE.fullmatch(label):
                    self.read_objective(label, start)
                else:
                    self.read_row(label)
            except OverflowError as error:
                raise tokens.source.error(start, str(error), UnsupportedError) from None

    def read_objective(self, label: str, start: int) -> None:
        if self.sense:
            raise self.tokens.source.error(start, MULTIPLE_OBJECTIVES, UnsupportedError)
        self.sense = "min" if label.lower().startswith("min") else "max"
        terms = self.sum(allows_constant=True)
        self.tokens.expect("semicolon", "a term such as +2 x1 x2, or the ; that ends the objective")
        self.objective = exact_objective(terms)

    def read_row(self, label: str) -> None:
        tokens = self.tokens
        terms = self.sum(allows_constant=False)  # SCIP would drop it in silence
        if tokens.word in ("<", ">"):
            raise tokens.error(
                f"some solvers read {tokens.word} as strict and others do not; write {tokens.word}="
            )
        if tokens.word in ("!=", "\u2260"):
            raise tokens.error("a row with != is not supported", UnsupportedError)
        relation = tokens.expect("relation", "a term such as +2 x1 x2, or >=, <= or =")
        side = tokens.take_sign() * self.number("a number on the right of the row")
        tokens.expect("semicolon", "the ; that ends the row")
        lower = None if relation in _AT_MOST else side
        upper = None if relation in _AT_LEAST else side
        self.rows.append(exact_row(terms, lower, upper))
        self.labels.append(label)

    def sum(self, allows_constant: bool) -> ExactTerms:
        tokens = self.tokens
        terms: ExactTerms = {}
        follows_a_constant = False
        while tokens.kind in ("sign", "number", "literal"):
            # In "3 -x1" the minus may be meant as a negation, and "3 4 x1" has lost something.
            if follows_a_constant and tokens.kind != "sign":
                raise tokens.unexpected("a variable after the coefficient")
            sign = tokens.take_sign()
            if follows_a_constant and tokens.kind == "literal":
                raise tokens.unexpected("a coefficient; a negated variable is written ~x1")
            value = 1 if tokens.kind == "literal" else self.number("a coefficient or a variable")
            literals = self.product()
            if not literals and not allows_constant:
                raise tokens.unexpected("a variable; a row's constant belongs on its right side")
            follows_a_constant = not literals
            _add_product(terms, sign * value, literals)
        return terms

    def product(self) -> set[int]:
        tokens = self.tokens
        literals: set[int] = set()
        while tokens.kind in ("times", "literal"):
            if tokens.kind == "times":
                self.take_star()
            if len(literals) == MAX_DEGREE:
                problem = f"the limit is {MAX_DEGREE:,} factors in a product"
                raise tokens.error(problem, UnsupportedError)
            word = tokens.expect("literal", "a variable after *")
            column = self.columns.setdefault(word.lstrip("~ \t"), len(self.columns))
            literals.add(~column if word[0] == "~" else column)
        return literals

    def take_star(self) -> None:
        """A star beside a blank might start a comment, unless the statement ends on its line."""
        tokens = self.tokens
        text = tokens.source.text
        position = tokens.position
        has_blank = text[position - 1].isspace() or text[position + 1].isspace()
        if has_blank and position >= self.stars_multiply_before:
            ending = _STATEMENT_OR_LINE_END.search(text, position)
            if ending is None or ending[0] != ";":
                raise tokens.error("a comment must start its line or follow a ;")
            self.stars_multiply_before = ending.start()
        tokens.take()

    def number(self, expected: str) -> Exact:
        tokens = self.tokens
        if tokens.kind != "number":
            raise tokens.unexpected(expected)
        value = _exact(tokens.word)
        if value is None:
            raise _too_large(tokens.source, tokens.position, tokens.word)
        tokens.take()
        return value


def _exact(word: str) -> Exact | None:
    """The number, or None if it is too long or too large."""
    if len(word) > _LONGEST_NUMBER:
        return None
    if word.isdigit():
        return int(word)
    rounded = float(word)
    if math.isinf(rounded):
        return None
    if rounded == 0:  # Fraction would work out any power of ten, however small
        return 0
    value = Fraction(word)
    return int(value) if value.denominator == 1 else value


def _too_large(source: Source, position: int, word: str) -> Error:
    return source.error(position, f"{quoted(word)} is too large for a number", UnsupportedError)


def _add_product(terms: ExactTerms, value: Exact, literals: set[int]) -> None:
    for monomial, sign in product_terms(literals).items():
        terms[monomial] = terms.get(monomial, 0) + sign * value


def _renumbered(terms: ExactTerms, columns: list[int]) -> dict[Monomial, float]:
    return {
        tuple(columns[x] if x >= 0 else ~columns[~x] for x in monomial): float(value)
        for monomial, value in terms.items()
    }


def _in_order(used: list[str], declared: int | None) -> list[str]:
    """Variables named x1, x2 and so on go by their numbers, with all that the header declares."""
    if not all(map(_NUMBERED.fullmatch, used)):
        return used
    numbers = {int(name[1:]) for name in used}
    if declared and max(numbers, default=0) <= declared:
        numbers.update(range(1, declared + 1))
    return [f"x{number}" for number in sorted(numbers)]


def _declared(source: Source, what: str) -> int | None:
    """The count of variables or constraints in the header, which is the first line's comment."""
    found = re.match(rf"\s*+\*[^\n]*?#{what}=[ \t]*+([0-9]{{1,100}})", source.text)
    if found and int(found[1]) > limits.MAX_DECLARED:
        problem = f"the limit is {limits.MAX_DECLARED:,} variables or rows; check this line"
        raise source.error(found.start(1), problem, UnsupportedError)
    return int(found[1]) if found else None


def _check_header(source: Source, variables: int, rows: int) -> None:
    """Only the header can show that a name is misspelt, or that the file was cut off."""
    declared = _declared(source, "variable")
    if declared is not None and variables > declared:
        problem = f"the header declares {declared:,} variables, but there are {variables:,}"
        source.warn(source.text.index("*"), f"{problem}; is a name misspelt?")
    declared = _declared(source, "constraint")
    if declared is not None and rows < declared:
        problem = f"the header declares {declared:,} rows, but there are {rows:,}; is it cut off?"
        source.warn(source.text.index("*"), problem)


def _with_stated_scale(
    source: Source, sense: Sense | None, objective: ExactTerms
) -> tuple[Sense, ExactTerms]:
    """SCIP writes whole numbers to be minimised, and says in comments how to get the model's own.

    Its objective is the scale times the sum of the terms and the offset.
    """
    sense = sense or "min"
    scale = _stated(source, "scale", default=1)
    offset = _stated(source, "offset", default=0)
    if scale == 1 and offset == 0:
        return sense, objective
    if scale < 0:
        sense = "max" if sense == "min" else "min"
    shifted = objective | {(): objective.get((), 0) + offset}
    try:
        return sense, exact_objective({key: scale * value for key, value in shifted.items()})
    except OverflowError as error:
        raise UnsupportedError(f"{source.path}: with its scale and offset, {error}") from None


def _stated(source: Source, what: str, default: int) -> Exact:
    found = re.search(rf"(?m)^\*[ \t]*+Obj\. {what}[ \t]*+:[ \t]*+(.*)", source.text)
    if not found:
        return default
    word = found[1].rstrip()
    if not re.fullmatch(rf"[-+]?{NUMBER}", word):
        raise source.error(found.start(1), f"expected a number as the objective's {what}")
    value = _exact(word)
    if value is None:
        raise _too_large(source, found.start(1), word)
    if value == 0 and what == "scale":
        raise source.error(found.start(1), "expected a scale other than 0")
    return value
