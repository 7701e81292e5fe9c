"""Sparse quadratic polynomials whose sums and products are never rounded.

Every double is a whole number divided by a power of two, and Python's integers have no limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.arithmetic import Long
from qp01conv.verification.polynomials import Polynomials

_BITS_AT_ONCE = 62  # what an int64 holds with room to spare


def integers(whole_values: Any) -> np.ndarray:
    """Whole numbers below 2^63, as an array of Python's integers."""
    return np.asarray(whole_values).astype(np.int64).astype(object)


def over_one_denominator(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Python's integers, and the power of two by which they are divided to give these values."""
    if not np.isfinite(values).all():
        raise OverflowError("a number is not finite")
    if (values == np.trunc(values)).all() and (abs(values) < 2.0**_BITS_AT_ONCE).all():
        return integers(values), 1
    rest, exponents = np.frexp(values)
    digits = np.zeros(len(values), object)
    while rest.any():
        rest, leading = np.modf(np.ldexp(rest, _BITS_AT_ONCE))
        digits = (digits << _BITS_AT_ONCE) + integers(leading)
        exponents = exponents - _BITS_AT_ONCE
    least = int(exponents.min(initial=0))
    return digits << integers(exponents - least), 1 << -least


def fraction(value: Any) -> Any:
    """The double or long double as a Fraction. An infinite one stays a float."""
    return Fraction(*Long(value).as_integer_ratio()) if np.isfinite(value) else float(value)


def rounded_up(value: Any) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def exact_sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Entry k is the sum of the integers or fractions whose index is k."""
    totals = np.zeros(count, object)
    np.add.at(totals, index, values)
    return totals


@dataclass(frozen=True, eq=False)
class ExactTerms:
    """Like `Polynomials`, but term k has the value whole[k] / denominator."""

    owner: np.ndarray
    first: np.ndarray
    second: np.ndarray
    whole: np.ndarray
    denominator: int

    @classmethod
    def of(cls, terms: Polynomials) -> Self:
        return cls(terms.owner, terms.first, terms.second, *over_one_denominator(terms.value))

    @classmethod
    def join(cls, parts: Sequence["ExactTerms"]) -> Self:
        denominator = math.lcm(*(part.denominator for part in parts))
        return cls(
            np.concatenate([part.owner for part in parts]),
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.second for part in parts]),
            np.concatenate([part.over(denominator).whole for part in parts]),
            denominator,
        )

    def __getitem__(self, terms: Any) -> Self:
        places = self.owner[terms], self.first[terms], self.second[terms]
        return type(self)(*places, self.whole[terms], self.denominator)

    def __neg__(self) -> Self:
        return replace(self, whole=-self.whole)

    def __len__(self) -> int:
        return len(self.whole)

    def over(self, denominator: int) -> Self:
        """The same terms, over a multiple of their denominator."""
        if denominator == self.denominator:
            return self
        whole = self.whole * (denominator // self.denominator)
        return replace(self, whole=whole, denominator=denominator)

    def has_any(self, variables: np.ndarray) -> np.ndarray:
        """Which terms have some variable of the mask."""
        marked = np.append(variables, False)
        return marked[self.first] | marked[self.second]

    def substituted(self, T: sp.csr_array) -> Self:
        """Put row i of T for each factor i. The last column of T is for the number 1."""
        factors, denominator = over_one_denominator(T.data)
        terms = self
        for _ in range(2):  # each pass replaces the first factor, and makes it the second
            counts = np.diff(T.indptr)[terms.first]
            source = np.repeat(np.arange(len(terms)), counts)
            offsets = T.indptr[terms.first] - (counts.cumsum() - counts)
            entry = np.arange(len(source)) + offsets[source]
            terms = type(self)(
                terms.owner[source],
                terms.second[source],
                T.indices[entry].astype(np.int64),
                terms.whole[source] * factors[entry],
                terms.denominator * denominator,
            )
        return terms

    def without_fixed(self, lower: np.ndarray, upper: np.ndarray) -> Self:
        """The polynomials with the fixed variables' values put in."""
        one = len(lower)
        is_fixed = lower == upper
        has_fixed = self.has_any(is_fixed)
        columns = np.append(np.where(is_fixed, one, np.arange(one)), one)
        values = np.append(np.where(is_fixed, lower, 1), 1)
        T = sp.csr_array((values, columns, np.arange(one + 2)), (one + 1, one + 1))
        return self.join([self[~has_fixed], self[has_fixed].substituted(T)])

    def collect(self, binary: np.ndarray) -> Self:
        """Use x * x = x for binaries and add like terms. The result is sorted, first <= second."""
        one = len(binary)
        first = np.minimum(self.first, self.second)
        second = np.maximum(self.first, self.second)
        second[(first == second) & np.append(binary, False)[first]] = one
        order = np.lexsort((first * (one + 1) + second, self.owner))
        keys = np.stack([self.owner, first, second])[:, order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
        totals = np.add.reduceat(self.whole[order], starts)
        owner, first, second = keys[:, starts]
        return type(self)(owner, first, second, totals, self.denominator)[totals != 0]

    def size(self, reach: np.ndarray) -> Any:
        """The sum of the terms' largest sizes if no |x[i]| passes reach[i], which may be inf."""
        is_unbounded = np.isinf(reach)
        if self.has_any(is_unbounded).any():
            return math.inf
        ends, unit = over_one_denominator(np.append(np.where(is_unbounded, 0, reach), 1))
        total = (abs(self.whole) * ends[self.first] * ends[self.second]).sum()
        return Fraction(total, self.denominator * unit**2)

    def doubles(self) -> np.ndarray:
        """The double that is nearest to each term's value."""
        return (self.whole / self.denominator).astype(float)

    def rounded(self, chosen: np.ndarray) -> Self:
        """The same terms in another order, with the chosen ones rounded to doubles."""
        part = self[chosen]
        whole, denominator = over_one_denominator(part.doubles())
        return self.join([self[~chosen], replace(part, whole=whole, denominator=denominator)])

    def polynomials(self) -> Polynomials:
        """The same polynomials. A value with too many digits takes several terms, largest first."""
        parts = []
        rest = self[self.whole != 0]
        while len(rest):
            leading = rest.doubles()
            if not leading.all():
                raise FloatingPointError("a coefficient is too small for a double")
            parts.append(Polynomials.of(rest.owner, rest.first, rest.second, leading))
            whole, denominator = over_one_denominator(leading)
            rest = rest.over(math.lcm(rest.denominator, denominator))
            rest = replace(rest, whole=rest.whole - whole * (rest.denominator // denominator))
            rest = rest[rest.whole != 0]
        return Polynomials.join(parts)
