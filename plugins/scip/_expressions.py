"""SCIP's nonlinear constraints as polynomials.

PySCIPOpt's `getTermsQuadratic` leaves out the constant and takes no nested sum, both of which
.nl files have. So we read the expressions from SCIP's own CIP text.
"""

import re
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import pyscipopt

from qp01conv.core.polynomial import Expansion, Monomial, Polynomial, Terms, without_zeros
from qp01conv.errors import UnsupportedError
from qp01conv.plugins._assembly import constant_of

# Only a whole line is a constraint of the problem; others are nested, as in a disjunction.
_CONSTRAINT = re.compile(
    r"^  \[nonlinear\] <c(\d+)>: (?:\S+ <= (?=.* <= ))?(.*?) (?:<=|>=|==) \S+;$", re.M
)
# A sign, a coefficient, and then a square, or one variable and perhaps another.
_PLAIN_TERM = re.compile(
    r"(^|[-+])(?:(\d[\d.]*(?:e[-+]?\d+)?)\*)?(?:\(<x(\d+)>\)\^2|<x(\d+)>(?:\*<x(\d+)>)?)(?=[-+]|$)"
)
_TOKEN = re.compile(r"<x\d+>|[\d.]+(?:e[-+]?\d+)?|\S")


def polynomial_expressions(
    scip: pyscipopt.Model, place: Mapping[int, int], expansion: Expansion
) -> dict[int, Terms]:
    """The polynomial constraints' terms, by each one's place among the original constraints.

    `place` has the variables' columns, by their addresses in SCIP.
    """
    with tempfile.TemporaryDirectory(prefix="qp01conv-") as folder:
        path = Path(folder) / "model.cip"
        scip.writeProblem(str(path), genericnames=True, verbose=False)
        text = path.read_text(errors="replace")
    first = int(scip.getParam("write/genericnamesoffset"))
    numbered = enumerate(scip.getVars(), first)
    columns = {str(number): place[x.ptr()] for number, x in numbered if x.ptr() in place}
    bodies = _CONSTRAINT.findall(text)
    parsed = {int(number): parse(body, columns, expansion) for number, body in bodies}
    return {number: terms for number, terms in parsed.items() if terms is not None}


def parse(text: str, columns: Mapping[str, int], expansion: Expansion) -> Terms | None:
    """The text's terms, or None unless it is a polynomial within the limits.

    The variables are written <x0>, <x1> and so on, and `columns` has their columns by the digits.
    """
    is_plain_sum = text and not _PLAIN_TERM.sub("", text)
    try:
        if is_plain_sum:  # a quadratic nearly always is, and this is far quicker than the parser
            return _plain_sum(text, columns)
        return _Parser(text, columns, expansion).whole().terms
    except (UnsupportedError, KeyError, RecursionError):
        return None


def _plain_sum(text: str, columns: Mapping[str, int]) -> Terms:
    total: dict[Monomial, float] = defaultdict(float)
    for sign, number, squared, one, other in _PLAIN_TERM.findall(text):
        # The groups that did not match are empty, and a squared variable counts twice.
        factors = [columns[x] for x in (squared, squared, one, other) if x]
        total[tuple(sorted(factors))] += float(sign + (number or "1"))
    return without_zeros(total)


class _Parser:
    def __init__(self, text: str, columns: Mapping[str, int], expansion: Expansion) -> None:
        self._tokens = ["", *reversed(_TOKEN.findall(text))]  # a stack, with "" for the end
        self._columns = columns
        self._expansion = expansion

    def whole(self) -> Polynomial:
        result = self._sum()
        self._expect("")
        return result

    # sum: product (("+" | "-") product)*, where the sign is read as part of the product
    def _sum(self) -> Polynomial:
        parts = [self._product()]
        while self._tokens[-1] in ("+", "-"):
            parts.append(self._product())
        return self._expansion.sum(parts)

    # product: factor ("*" factor)*
    def _product(self) -> Polynomial:
        result = self._factor()
        while self._takes("*"):
            result *= self._factor()
        return result

    # factor: ("+" | "-") factor | atom ("^" atom)?
    def _factor(self) -> Polynomial:
        if self._takes("+"):
            return self._factor()
        if self._takes("-"):
            return -self._factor()
        base = self._atom()
        if not self._takes("^"):
            return base
        return base ** constant_of(self._atom(), "an exponent")

    # atom: "(" sum ")" | variable | number
    def _atom(self) -> Polynomial:
        token = self._tokens[-1]
        if token.startswith("<x"):
            return self._expansion.variable(self._columns[self._tokens.pop()[2:-1]])
        if token[:1].isdigit():
            return self._expansion.constant(float(self._tokens.pop()))
        self._expect("(")
        inner = self._sum()
        self._expect(")")
        return inner

    def _expect(self, token: str) -> None:
        if not self._takes(token):
            raise UnsupportedError(f"{self._tokens[-1]} is not part of a polynomial")

    def _takes(self, token: str) -> bool:
        """Whether this token is next. If so, it is consumed."""
        if self._tokens[-1] != token:
            return False
        self._tokens.pop()
        return True
