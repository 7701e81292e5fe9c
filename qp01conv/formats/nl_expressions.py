"""The expression trees of an .nl file, as polynomials of degree two."""

from qp01conv.errors import UnsupportedError
from qp01conv.formats import limits
from qp01conv.formats.nl_tokens import Tokens

Polynomial = dict[tuple[int, ...], float]  # coefficients by the variables that they multiply

# The operators' numbers in the format.
_PLUS, _MINUS, _TIMES, _OVER, _POWER = 0, 1, 2, 3, 5
_NEGATIVE, _SUM, _TO_A_NUMBER, _SQUARE = 16, 54, 76, 77
_OPERANDS = dict.fromkeys((_PLUS, _MINUS, _TIMES, _OVER, _POWER, _TO_A_NUMBER), 2)
_OPERANDS |= {_NEGATIVE: 1, _SQUARE: 1}
_NAMES = {11: "min", 12: "max", 15: "abs", 35: "if", 39: "sqrt", 41: "sin", 43: "log", 44: "exp"}
_NAMES |= {46: "cos", 64: "a piecewise-linear term"}


def expression(tokens: Tokens, n: int, defined: dict[int, Polynomial]) -> Polynomial:
    """In prefix form. There is no recursion, since a long sum may be nested term by term."""
    pending: list[tuple[int, int, list[Polynomial]]] = []
    while True:
        letter = tokens.letter()
        if letter == "o":
            code = tokens.integer()
            count = tokens.integer() if code == _SUM else _OPERANDS.get(code)
            if count is None:
                problem = f"{_NAMES.get(code, f'operator {code}')} is neither linear nor quadratic"
                raise tokens.error(problem, UnsupportedError)
            if count < 1:
                raise tokens.error("expected the number of terms in a sum")
            pending.append((code, count, []))
            continue
        value = _leaf(tokens, letter, n, defined)
        while pending:
            code, count, operands = pending[-1]
            operands.append(value)
            if code == _SUM and len(operands) == 2:  # keeps the memory of a long sum small
                pending[-1] = code, count - 1, [add(*operands)]
            if len(pending[-1][2]) < pending[-1][1]:
                break
            value = _applied(tokens, code, pending.pop()[2])
        else:
            return value


def add(one: Polynomial, other: Polynomial) -> Polynomial:
    """The larger is changed."""
    one, other = (one, other) if len(one) >= len(other) else (other, one)
    for factors, value in other.items():
        one[factors] = one.get(factors, 0.0) + value
    return one


def _leaf(tokens: Tokens, letter: str, n: int, defined: dict[int, Polynomial]) -> Polynomial:
    if letter in ("n", "s", "l"):
        return {(): tokens.number(letter)}
    if letter != "v":
        raise tokens.error("expected a number, a variable or an operator")
    if not (0 <= (index := tokens.integer()) < n or index in defined):
        raise tokens.error(f"there is no variable {index}")
    return {(index,): 1.0} if index < n else dict(defined[index])


def _applied(tokens: Tokens, code: int, operands: list[Polynomial]) -> Polynomial:
    left, right = operands[0], operands[-1]
    if code == _SUM:
        return left
    if code == _PLUS:
        return add(left, right)
    if code in (_MINUS, _NEGATIVE):
        negative = {factors: -value for factors, value in right.items()}
        return add(left, negative) if code == _MINUS else negative
    if code in (_TIMES, _SQUARE):
        return _product(tokens, left, right)
    number = right[()] if right.keys() == {()} else None
    if code == _OVER and number:
        return {factors: value / number for factors, value in left.items()}
    if code != _OVER and number in (0, 1, 2):
        return _product(tokens, left, left) if number == 2 else left if number else {(): 1.0}
    problem = "this quotient" if code == _OVER else "this power"
    raise tokens.error(f"{problem} is neither linear nor quadratic", UnsupportedError)


def _product(tokens: Tokens, left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > limits.MAX_EXPANDED_PRODUCTS:
        problem = f"the limit is {limits.MAX_EXPANDED_PRODUCTS:,} terms in one product of sums"
        raise tokens.error(problem, UnsupportedError)
    result: Polynomial = {}
    for some, a in left.items():
        for others, b in right.items():
            if len(factors := some + others) > 2 and a and b:
                raise tokens.error(
                    "a product of three variables is not quadratic", UnsupportedError
                )
            result[factors[:2]] = result.get(factors[:2], 0.0) + a * b
    return result
