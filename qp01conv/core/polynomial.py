"""Polynomials in a model's variables, with the arithmetic that readers and translators need."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from qp01conv.errors import UnsupportedError

# The columns of a product's factors, in ascending order, with a column repeated for a power. The
# empty product stands for the constant.
Monomial = tuple[int, ...]
Terms = Mapping[Monomial, float]

MAX_DEGREE = 1_000
MAX_EXPANDED_FACTORS = 10_000_000  # in all the terms that multiplying out one model's sums makes
_PAIR = 2
_REFUSAL: ContextVar[str | None] = ContextVar("refusal of higher terms", default=None)


@contextmanager
def refusing_higher_terms(reason: str) -> Iterator[None]:
    """Within this, a product of three factors is an error, even one that x * x = x would lower."""
    token = _REFUSAL.set(reason)
    try:
        yield
    finally:
        _REFUSAL.reset(token)


class Expansion:
    """Multiplies out the expressions of one model, and refuses before the work gets too large.

    `is_binary` says of a column whether its powers equal the variable itself.
    """

    def __init__(self, is_binary: Callable[[int], bool]) -> None:
        self._is_binary = is_binary
        self._factors_left = MAX_EXPANDED_FACTORS

    def constant(self, value: float) -> "Polynomial":
        return Polynomial(self, {(): value} if value else {})

    def variable(self, column: int) -> "Polynomial":
        return Polynomial(self, {(column,): 1})

    def sum(self, parts: Iterable["Polynomial | float"]) -> "Polynomial":
        """The sum in linear time, which repeated + does not give."""
        terms: dict[Monomial, float] = {}
        for part in parts:
            for monomial, value in self.polynomial(part).terms.items():
                terms[monomial] = terms.get(monomial, 0) + value
        return Polynomial(self, without_zeros(terms))

    def polynomial(self, value: "Polynomial | float") -> "Polynomial":
        return value if isinstance(value, Polynomial) else self.constant(value)

    def product(self, left: Terms, right: Terms) -> dict[Monomial, float]:
        self.spend_on(left, right)
        terms: dict[Monomial, float] = {}
        for first, first_value in left.items():
            for second, second_value in right.items():
                monomial = simplified(first + second, self._is_binary)
                terms[monomial] = terms.get(monomial, 0) + first_value * second_value
        return without_zeros(terms)

    def spend_on(self, left: Terms, right: Terms) -> None:
        """Count the work of a product, unless it only scales, or makes a single term."""
        left_factors = sum(map(len, left))
        right_factors = sum(map(len, right))
        if left_factors and right_factors and len(left) * len(right) > 1:
            self._factors_left -= len(left) * right_factors + len(right) * left_factors
        if self._factors_left < 0:
            raise UnsupportedError(
                f"multiplying out the products of sums takes over {MAX_EXPANDED_FACTORS:,} "
                "factors, which is the limit; give the inner sums variables of their own"
            )


class Polynomial:
    """A value with +, -, *, ** and division by a number. An `Expansion` makes the first ones.

    Python's integers and fractions stay exact as coefficients.
    """

    __slots__ = ("_expansion", "terms")

    def __init__(self, expansion: Expansion, terms: Terms) -> None:
        self._expansion = expansion
        self.terms = terms

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> float:
        return self.terms.get((), 0)

    def __add__(self, other: "Polynomial | float") -> "Polynomial":
        return self._expansion.sum([self, other])

    def __mul__(self, other: "Polynomial | float") -> "Polynomial":
        factor = self._expansion.polynomial(other)
        return Polynomial(self._expansion, self._expansion.product(self.terms, factor.terms))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: "Polynomial | float") -> "Polynomial":
        return self + -other

    def __rsub__(self, other: float) -> "Polynomial":
        return -self + other

    def __truediv__(self, divisor: float) -> "Polynomial":
        if divisor == 0:
            raise UnsupportedError("a division by zero is not a polynomial")
        terms = {monomial: value / divisor for monomial, value in self.terms.items()}
        return Polynomial(self._expansion, without_zeros(terms))

    def __pow__(self, exponent: float) -> "Polynomial":
        if not isinstance(exponent, Real) or exponent < 0 or exponent % 1 != 0:
            raise UnsupportedError(f"a power with the exponent {exponent} is not a polynomial")
        if exponent > MAX_DEGREE:
            raise UnsupportedError(f"the exponent {exponent} is past the limit of {MAX_DEGREE:,}")
        power = self._expansion.constant(1)
        for _ in range(int(exponent)):
            power = power * self
        return power


def simplified(factors: Iterable[int], is_binary: Callable[[int], bool]) -> Monomial:
    """The factors as a monomial. In a product of three or more, each binary stands once.

    A square stays a square, since it decides whether a quadratic model is convex as written.
    """
    monomial = sorted(factors)
    if len(monomial) <= _PAIR:
        return tuple(monomial)
    if reason := _REFUSAL.get():
        raise UnsupportedError(reason)
    if len(set(monomial)) < len(monomial):
        monomial = [
            column
            for k, column in enumerate(monomial)
            if k == 0 or column != monomial[k - 1] or not is_binary(column)
        ]
    if len(monomial) > MAX_DEGREE:
        raise UnsupportedError(
            f"a product has {len(monomial):,} factors, and the limit is {MAX_DEGREE:,}"
        )
    return tuple(monomial)


def without_zeros(terms: Terms) -> dict[Monomial, float]:
    return {monomial: value for monomial, value in terms.items() if value != 0}
