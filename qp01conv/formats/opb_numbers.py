"""OPB's whole numbers have any length. Those that doubles cannot hold exactly are refused."""

import math
from dataclasses import dataclass
from fractions import Fraction

from qp01conv.core.polynomial import Monomial
from qp01conv.formats.limits import INFINITY, MAX_EXACT_SUM

Exact = int | Fraction
ExactTerms = dict[Monomial, Exact]


@dataclass(frozen=True)
class Row:
    terms: ExactTerms
    lower: float
    upper: float


def exact_objective(terms: ExactTerms) -> ExactTerms:
    """The same terms. Raises OverflowError unless doubles hold every sum of them."""
    divisor = _common_divisor(terms)
    power_of_two = divisor & -divisor  # which costs a double no digit
    size = _size(terms)
    if size >= MAX_EXACT_SUM * power_of_two or size >= INFINITY:
        raise _too_large("objective", size)
    return terms


def exact_row(terms: ExactTerms, lower: Exact | None, upper: Exact | None) -> Row:
    """A row with the same points, whose sums doubles hold. Raises OverflowError if none is found.

    It differs from the given row only if it has to. None stands for no side.
    """
    terms = dict(terms)
    constant = terms.pop((), 0)
    lower = None if lower is None else lower - constant
    upper = None if upper is None else upper - constant
    given_size = _size(terms)
    if given_size >= MAX_EXACT_SUM:
        terms, lower, upper = _divided(terms, lower, upper)
    if _size(terms) >= MAX_EXACT_SUM:
        if upper is None and lower is not None:
            terms, lower = _saturated(terms, lower)
        elif lower is None and upper is not None:
            negated, side = _saturated(_negated(terms), -upper)
            terms = _negated(negated)
            upper = -side
    size = _size(terms)
    if size >= MAX_EXACT_SUM:
        raise _too_large("row", given_size)
    return Row(terms, _side(lower, size, -math.inf), _side(upper, size, math.inf))


def _divided(
    terms: ExactTerms, lower: Exact | None, upper: Exact | None
) -> tuple[ExactTerms, Exact | None, Exact | None]:
    """The row over the common divisor of its coefficients."""
    divisor = _common_divisor(terms)
    if divisor == 1:
        return terms, lower, upper
    terms = {monomial: value // divisor for monomial, value in terms.items()}
    if lower is not None and lower == upper and lower % divisor != 0:
        out_of_reach = _size(terms) + 1  # no point meets the given equation either
        return terms, out_of_reach, out_of_reach
    lower = None if lower is None else math.ceil(Fraction(lower, divisor))
    upper = None if upper is None else math.floor(Fraction(upper, divisor))
    return terms, lower, upper


def _saturated(terms: ExactTerms, lower: Exact) -> tuple[ExactTerms, Exact]:
    """The row terms >= lower, with no coefficient larger than is needed to meet it alone."""
    needed = max(0, lower - _least(terms))
    clipped = {monomial: max(-needed, min(value, needed)) for monomial, value in terms.items()}
    return clipped, _least(clipped) + needed


def _least(terms: ExactTerms) -> Exact:
    return sum(value for value in terms.values() if value < 0)


def _negated(terms: ExactTerms) -> ExactTerms:
    return {monomial: -value for monomial, value in terms.items()}


def _side(side: Exact | None, size: Exact, absent: float) -> float:
    """A huge side is moved in, to where the terms still cannot reach it."""
    if side is None:
        return absent
    if -MAX_EXACT_SUM <= side <= MAX_EXACT_SUM:
        return float(side)
    return float(size + 1) if side > 0 else -float(size + 1)


def _size(terms: ExactTerms) -> Exact:
    return sum(max(value, -value) for value in terms.values())


def _common_divisor(terms: ExactTerms) -> int:
    """The greatest common divisor of whole coefficients, and 1 for any others."""
    if any(value.denominator != 1 for value in terms.values()):
        return 1
    return math.gcd(*map(int, terms.values())) or 1


def _too_large(part: str, size: Exact) -> OverflowError:
    return OverflowError(
        f"the sizes of this {part}'s coefficients add up to {int(size).bit_length()} bits, and "
        f"only sums below 2^{MAX_EXACT_SUM.bit_length() - 1} are exact here"
    )
