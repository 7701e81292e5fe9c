"""The expression trees of an .nl file, as polynomials."""

from dataclasses import dataclass, field

from qp01conv.core.polynomial import MAX_DEGREE, Expansion, simplified
from qp01conv.errors import UnsupportedError
from qp01conv.formats import limits
from qp01conv.formats.nl_tokens import Tokens

# Coefficients by the variables that they multiply. The constant has the key ().
Polynomial = dict[tuple[int, ...], float]

# The operators' numbers in the format.
_PLUS = 0
_MINUS = 1
_TIMES = 2
_OVER = 3
_POWER = 5
_NEGATIVE = 16
_SUM = 54
_TO_A_NUMBER = 76
_SQUARE = 77
_OPERAND_COUNTS = {
    _PLUS: 2,
    _MINUS: 2,
    _TIMES: 2,
    _OVER: 2,
    _POWER: 2,
    _TO_A_NUMBER: 2,
    _NEGATIVE: 1,
    _SQUARE: 1,
}
# How a message names the commonest unsupported operators.
_UNSUPPORTED = {
    11: "min",
    12: "max",
    15: "abs",
    35: "if",
    39: "sqrt",
    41: "sin",
    43: "log",
    44: "exp",
    46: "cos",
    64: "a piecewise-linear term",
}


class Multiplier:
    """Multiplies out products. The bounds come later in the file, so integers pass for binaries.

    `taken_for_binary` has those whose powers were dropped, which the reader must check.
    """

    def __init__(self, integer: list[bool]) -> None:
        self.taken_for_binary: set[int] = set()
        self._integer = integer
        self._expansion = Expansion(self._is_binary)

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left) * len(right) > limits.MAX_EXPANDED_PRODUCTS:
            raise UnsupportedError(
                f"the limit is {limits.MAX_EXPANDED_PRODUCTS:,} terms in one product of sums"
            )
        if max(map(len, left)) + max(map(len, right)) > 2:
            self._expansion.spend_on(left, right)
        result: Polynomial = {}
        for left_factors, left_value in left.items():
            for right_factors, right_value in right.items():
                factors = left_factors + right_factors
                if len(factors) > 2 and left_value and right_value:
                    factors = simplified(factors, self._is_binary)
                elif len(factors) > 2:
                    factors = factors[:2]  # the term is zero, so its factors do not matter
                result[factors] = result.get(factors, 0.0) + left_value * right_value
        return result

    def _is_binary(self, column: int) -> bool:
        if self._integer[column]:
            self.taken_for_binary.add(column)
        return self._integer[column]


@dataclass(slots=True)
class _Operation:
    """An operator that waits for `missing` more operands."""

    code: int
    missing: int
    operands: list[Polynomial] = field(default_factory=list)

    def take(self, operand: Polynomial) -> None:
        self.missing -= 1
        if self.code == _SUM and self.operands:  # adding at once keeps a long sum's memory small
            self.operands[0] = add(self.operands[0], operand)
        else:
            self.operands.append(operand)


def expression(
    tokens: Tokens, n: int, defined: dict[int, Polynomial], multiplier: Multiplier
) -> Polynomial:
    """Read a tree in prefix form, without recursion: a long sum may be nested term by term.

    Indices below n are the model's variables, and `defined` has the common subexpressions.
    """
    pending: list[_Operation] = []
    while True:
        letter = tokens.letter()
        if letter == "o":
            pending.append(_operation(tokens))
            continue
        value = _leaf(tokens, letter, n, defined)
        while pending and pending[-1].missing == 1:
            complete = pending.pop()
            complete.take(value)
            value = _applied(tokens, multiplier, complete.code, complete.operands)
        if not pending:
            return value
        pending[-1].take(value)


def add(one: Polynomial, other: Polynomial) -> Polynomial:
    """The sum. For speed it is formed in place, in whichever of the two has more terms."""
    if len(one) < len(other):
        one, other = other, one
    for factors, value in other.items():
        one[factors] = one.get(factors, 0.0) + value
    return one


def _operation(tokens: Tokens) -> _Operation:
    code = tokens.integer()
    if code == _SUM:
        count = tokens.integer()
        if count < 1:
            raise tokens.error("expected the number of terms in a sum")
        return _Operation(code, count)
    if code not in _OPERAND_COUNTS:
        name = _UNSUPPORTED.get(code, f"operator {code}")
        raise tokens.error(
            f"{name} is neither linear nor quadratic, nor a product of binaries", UnsupportedError
        )
    return _Operation(code, _OPERAND_COUNTS[code])


def _leaf(tokens: Tokens, letter: str, n: int, defined: dict[int, Polynomial]) -> Polynomial:
    if letter in ("n", "s", "l"):  # a double, a short integer or a long integer
        return {(): tokens.number(letter)}
    if letter != "v":
        raise tokens.error("expected a number, a variable or an operator")
    index = tokens.integer()
    if 0 <= index < n:
        return {(index,): 1.0}
    if index not in defined:
        raise tokens.error(f"there is no variable {index}")
    return dict(defined[index])


def _applied(
    tokens: Tokens, multiplier: Multiplier, code: int, operands: list[Polynomial]
) -> Polynomial:
    left = operands[0]
    right = operands[-1]  # the same as the left, if there is only one
    if code == _SUM:
        return left
    if code == _PLUS:
        return add(left, right)
    if code == _MINUS:
        return add(left, _negated(right))
    if code == _NEGATIVE:
        return _negated(right)
    if code in (_TIMES, _SQUARE):
        return _product(tokens, multiplier, left, right)
    number = right[()] if right.keys() == {()} else None
    if code == _OVER:
        return _quotient(tokens, left, number)
    return _power(tokens, multiplier, left, number)


def _negated(polynomial: Polynomial) -> Polynomial:
    return {factors: -value for factors, value in polynomial.items()}


def _quotient(tokens: Tokens, dividend: Polynomial, divisor: float | None) -> Polynomial:
    """The divisor is None if it is not a constant."""
    if not divisor:
        raise tokens.error("this quotient is not a polynomial", UnsupportedError)
    return {factors: value / divisor for factors, value in dividend.items()}


def _power(
    tokens: Tokens, multiplier: Multiplier, base: Polynomial, exponent: float | None
) -> Polynomial:
    """The exponent is None if it is not a constant."""
    if exponent is None or exponent < 0 or exponent % 1 != 0:
        raise tokens.error("this power is not a polynomial", UnsupportedError)
    if exponent > MAX_DEGREE:
        raise tokens.error(f"the limit for an exponent is {MAX_DEGREE:,}", UnsupportedError)
    if exponent == 0:
        return {(): 1.0}
    power = base
    for _ in range(int(exponent) - 1):
        power = _product(tokens, multiplier, power, base)
    return power


def _product(
    tokens: Tokens, multiplier: Multiplier, left: Polynomial, right: Polynomial
) -> Polynomial:
    try:
        return multiplier.product(left, right)
    except UnsupportedError as error:
        raise tokens.error(str(error), UnsupportedError) from None
