"""Reading SCIP's PIP format, which is LP with products such as 2 x y^2 and no brackets."""

import math
import re
from dataclasses import replace

import numpy as np

from qp01conv.core.polynomial import MAX_DEGREE, Monomial
from qp01conv.errors import Error, UnsupportedError
from qp01conv.formats.entries import with_infinity
from qp01conv.formats.names import distinct
from qp01conv.formats.source import MULTIPLE_OBJECTIVES, Source, quoted
from qp01conv.formats.token_stream import END_OF_FILE, NUMBER, TokenStream
from qp01conv.model import Model, Sense, with_polynomials

# The headings of each kind of section. SCIP takes these words for headings wherever they stand.
_HEADINGS = {
    "minimise": r"min(?:imi[sz]e|imum)?",
    "maximise": r"max(?:imi[sz]e|imum)?",
    "rows": r"(?:subject\s+to|such\s+that)(?:[ \t]*:)?|s\.t\.?|st\.?",
    "bounds": r"bounds?",
    "binaries": r"bin(?:ary|aries)?",
    "generals": r"gen(?:erals?)?|int(?:egers?)?",
    "unsupported": r"semis?|semi-continuous|sos[12]?",
    "end": r"end",
}
_HEADING = "|".join(f"(?P<{kind}>(?i:{words}))" for kind, words in _HEADINGS.items())
# Brackets in a name come in pairs, so that x (y + z) is not taken for three names.
_IN_NAME = r"""[\w!"\#$%&,.;?@'`{}|~]"""
_NAME = rf"[^\W\d](?:{_IN_NAME}++|\({_IN_NAME}*+\)|\[{_IN_NAME}*+\])*+"
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<sign>[-+])
      | (?P<label>(?:{_IN_NAME}|[()\[\]]){{1,255}}+[ \t]*+:)
      | (?P<number>{NUMBER}(?![.,]))
      | (?:{_HEADING})(?=\s)
      | (?P<infinity>(?i:inf(?:inity)?|nan)(?![^\s<=>*^+-]))
      | (?P<name>{_NAME})
      | (?P<relation>[<>=]=|=[<>]|[<>=])
      | (?P<times>\*)
      | (?P<power>\^)
      | (?P<other>\S)
      | \Z
    )""",
    re.VERBOSE,
)
_AT_LEAST = (">=", "=>", ">")
_AT_MOST = ("<=", "=<", "<")
_TITLE = re.compile(r"(?m)^\\ *Problem name *: +(\S+) *$")
_OPENING_CHARACTERS = 2000  # where the title is looked for


def read(source: Source) -> Model:
    reader = _Reader(_tokens(source))
    reader.read_sections()
    title = _TITLE.search(source.text[:_OPENING_CHARACTERS])
    base = reader.without_terms(title[1] if title else source.stem)
    try:
        return with_polynomials(base, reader.objective, dict(enumerate(reader.rows)))
    except UnsupportedError as error:
        raise UnsupportedError(f"{source.path}: {error}") from None


def has_bare_products(source: Source) -> bool:
    """Whether text that starts like LP has products outside brackets, as only PIP has.

    Two names in a row do not count, since an LP file may have lost the sign between them.
    """
    tokens = _tokens(source)
    names_in_a_row = 0
    while tokens.kind not in ("bounds", "binaries", "generals", "end", "other", END_OF_FILE):
        names_in_a_row = names_in_a_row + 1 if tokens.kind == "name" else 0
        if tokens.kind in ("times", "power") or names_in_a_row == 3:
            return True
        tokens.take()
    return False


def _tokens(source: Source) -> TokenStream:
    return TokenStream(replace(source, text=re.sub(r"\\.*", "", source.text)), _TOKEN)


class _Reader:
    def __init__(self, tokens: TokenStream) -> None:
        self.tokens = tokens
        self.columns: dict[str, int] = {}
        self.sense: Sense = "min"
        self.objective: dict[Monomial, float] = {}
        self.rows: list[dict[Monomial, float]] = []
        self.labels: list[str | None] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.listed: dict[str, list[int]] = {"binaries": [], "generals": []}

    def read_sections(self) -> None:
        tokens = self.tokens
        if tokens.kind not in ("minimise", "maximise"):
            raise tokens.unexpected("Minimize or Maximize")
        self.sense = "min" if tokens.kind == "minimise" else "max"
        tokens.take()
        tokens.take_if("label")
        self.objective = self.sum()
        while (section := self.heading()) != "end":
            while tokens.kind not in _HEADINGS and tokens.kind != END_OF_FILE:
                if section == "rows":
                    self.read_row()
                elif section == "bounds":
                    self.read_bound()
                else:
                    self.listed[section].append(self.known_variable())
        if tokens.kind != END_OF_FILE:
            raise tokens.unexpected("nothing after End")

    def heading(self) -> str:
        tokens = self.tokens
        kind = tokens.kind
        if kind not in _HEADINGS:
            raise tokens.unexpected("a heading such as Subject To or End")
        if kind in ("minimise", "maximise"):
            raise tokens.error(MULTIPLE_OBJECTIVES, UnsupportedError)
        if kind == "unsupported":
            raise tokens.error(f"PIP has no section {tokens.word}", UnsupportedError)
        if not tokens.source.line(tokens.position).lstrip().startswith(tokens.word.split()[0]):
            raise tokens.error(
                f"the heading {quoted(tokens.word)} must start its line; rename it if it is a "
                "variable"
            )
        tokens.take()
        return kind

    def read_row(self) -> None:
        tokens = self.tokens
        self.labels.append((tokens.take_if("label") or "").rstrip(": \t"))
        self.rows.append(self.sum())
        relation = tokens.expect("relation", "a term such as + 2 x y, or <=, >= or =")
        expected = "only a number on the right of the row"
        side = self.limit(expected)
        if tokens.kind not in ("label", END_OF_FILE) and not self.starts_a_line():
            raise tokens.unexpected(expected)
        self.row_lower.append(-math.inf if relation in _AT_MOST else side)
        self.row_upper.append(math.inf if relation in _AT_LEAST else side)

    def starts_a_line(self) -> bool:
        text = self.tokens.source.text
        position = self.tokens.position
        return not text[text.rfind("\n", 0, position) + 1 : position].strip()

    def sum(self) -> dict[Monomial, float]:
        tokens = self.tokens
        terms: dict[Monomial, float] = {}
        while tokens.kind == "sign" or (not terms and tokens.kind in ("number", "name")):
            value = float(tokens.take_sign())
            if tokens.kind == "sign":  # as in + -2 x
                value *= tokens.take_sign()
            if tokens.kind != "name":
                value *= self.coefficient()
            monomial = self.product()
            terms[monomial] = terms.get(monomial, 0.0) + value
        if tokens.word in ("(", "["):
            raise self.bracket_error()
        if tokens.kind == "number":
            raise tokens.unexpected("+ or - before the number")
        return terms

    def coefficient(self) -> float:
        tokens = self.tokens
        if tokens.word in ("(", "["):
            raise self.bracket_error()
        if tokens.kind == "number" and math.isinf(float(tokens.word)):
            raise tokens.error(f"{quoted(tokens.word)} is too large for a number")
        return float(tokens.expect("number", "a finite coefficient or a variable"))

    def bracket_error(self) -> Error:
        return self.tokens.error("PIP has no brackets; multiply them out, as in 2 x y + 2 x^2")

    def product(self) -> Monomial:
        tokens = self.tokens
        factors: list[int] = []
        while tokens.take_if("times") or tokens.kind == "name":
            start = tokens.position
            column = self.variable()
            power = self.exponent() if tokens.take_if("power") else 1
            if len(factors) + power > MAX_DEGREE:
                problem = f"the limit is {MAX_DEGREE:,} factors in a product"
                raise tokens.source.error(start, problem, UnsupportedError)
            factors += [column] * int(power)
        return tuple(factors)

    def exponent(self) -> float:
        tokens = self.tokens
        start = tokens.position
        exponent = tokens.take_sign() * float(tokens.expect("number", "an exponent"))
        if exponent < 0 or exponent % 1 > 0:
            problem = f"a power with the exponent {exponent:g} is not a polynomial"
            raise tokens.source.error(start, problem, UnsupportedError)
        return exponent

    def variable(self) -> int:
        name = self.tokens.expect("name", "a variable's name")
        return self.columns.setdefault(name, len(self.columns))

    def known_variable(self) -> int:
        """A new name in a list is more likely a misspelt name or heading than an idle variable."""
        if self.tokens.word not in self.columns:
            raise self.tokens.unexpected("a heading, or a variable that the model has used")
        return self.variable()

    def limit(self, expected: str) -> float:
        tokens = self.tokens
        sign = tokens.take_sign()
        if tokens.kind not in ("number", "infinity") or tokens.word.lower() == "nan":
            raise tokens.unexpected(expected)
        return sign * float(tokens.take())

    def read_bound(self) -> None:
        """Read "left <= name <= right" or a part of it, or "name free"."""
        tokens = self.tokens
        expected = "a bound such as 0 <= x <= 1 or x free"
        left_relation = None
        if tokens.kind != "name":
            left = self.limit(expected)
            left_relation = tokens.expect("relation", expected)
        column = self.variable()
        if left_relation:
            self.set_bound(column, left, left_relation in _AT_LEAST, left_relation in _AT_MOST)
        if tokens.kind == "relation":
            relations = {left_relation, tokens.word}
            is_same_way = relations.issubset(_AT_LEAST) or relations.issubset(_AT_MOST)
            if left_relation and not is_same_way:
                raise tokens.unexpected(expected)
            relation = tokens.take()
            right = self.limit(expected)
            self.set_bound(column, right, relation in _AT_MOST, relation in _AT_LEAST)
        elif not left_relation:
            if tokens.word.lower() != "free":
                raise tokens.unexpected(expected)
            tokens.take()
            self.lower[column] = -math.inf
            self.upper[column] = math.inf

    def set_bound(self, column: int, value: float, only_upper: bool, only_lower: bool) -> None:
        if not only_upper:
            self.lower[column] = value
        if not only_lower:
            self.upper[column] = value

    def without_terms(self, name: str) -> Model:
        """The model's variables and rows, with no coefficient yet."""
        n = len(self.columns)
        lower = with_infinity([self.lower.get(column, 0.0) for column in range(n)])
        upper = with_infinity([self.upper.get(column, math.inf) for column in range(n)])
        binaries = self.listed["binaries"]
        lower[binaries] = np.maximum(lower[binaries], 0)
        upper[binaries] = np.minimum(upper[binaries], 1)
        return Model(
            q=np.zeros(n),
            sense=self.sense,
            A=(len(self.rows), n),
            row_lower=with_infinity(self.row_lower),
            row_upper=with_infinity(self.row_upper),
            lower=lower,
            upper=upper,
            integer=np.isin(np.arange(n), binaries + self.listed["generals"]),
            variable_names=list(self.columns),
            row_names=distinct(self.labels, lambda row: f"c{row + 1}"),
            name=name,
        )
