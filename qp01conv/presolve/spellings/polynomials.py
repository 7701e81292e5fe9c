"""Many quadratic polynomials at once: a model's rows, or what its variables stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core._precise import sums_of_products
from qp01conv.model import Model

ONE = -1  # stands for the factor 1, so that linear and constant terms are products too


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Term k adds value[k] x[first[k]] x[second[k]] to polynomial owner[k], of `count`.

    `first` is never below `second`, so only a constant has ONE first.

    As an index, ONE picks an array's last entry. So the methods append an entry for it.
    """

    count: int
    owner: np.ndarray
    first: np.ndarray
    second: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, count: int, owner: Any, first: Any, second: Any, value: Any) -> Self:
        """The arguments are broadcast against each other."""
        owner, first, second, value = map(
            np.ravel, np.broadcast_arrays(owner, first, second, value)
        )
        kept = value != 0
        i = first[kept].astype(np.int64)
        j = second[kept].astype(np.int64)
        owner = owner[kept].astype(np.int64)
        return cls(count, owner, np.maximum(i, j), np.minimum(i, j), value[kept].astype(float))

    @classmethod
    def rows(cls, model: Model) -> Self:
        m = model.num_rows
        linear = model.A.tocoo()
        parts = [(linear.row, linear.col, np.full(linear.nnz, ONE), linear.data)]
        for row, P in model.quadratic_rows.items():
            parts.append((np.full(P.nnz, row), P.row, P.col, P.data))
        owner, i, j, value = map(np.concatenate, zip(*parts, strict=True))
        # The matrices are symmetric: entries below the diagonal count twice, those above never.
        multiplicity = np.where(j == ONE, 1, 1 + np.sign(i - j))
        return cls.of(m, owner, i, j, value * multiplicity)

    @classmethod
    def join(cls, count: int, parts: Sequence["Polynomials"]) -> Self:
        """The terms of all the parts together."""
        empty = cls.of(count, 0, 0, 0, 0)  # this gives the arrays their types if there are no parts
        parts = [empty, *parts]
        return cls(
            count,
            np.concatenate([part.owner for part in parts]),
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.second for part in parts]),
            np.concatenate([part.value for part in parts]),
        )

    def __getitem__(self, terms: Any) -> Self:
        return type(self)(
            self.count, self.owner[terms], self.first[terms], self.second[terms], self.value[terms]
        )

    def __len__(self) -> int:
        """The number of terms."""
        return len(self.value)

    def only(self, owners: np.ndarray) -> Self:
        """The terms of the polynomials in the mask."""
        return self[owners[self.owner]]

    def products(self) -> Self:
        """The terms with two variables."""
        return self[self.second != ONE]

    def linear_terms(self) -> Self:
        """The terms with one variable."""
        return self[(self.first != ONE) & (self.second == ONE)]

    def sorted_by_owner(self) -> Self:
        return self[np.argsort(self.owner, kind="stable")]

    def times(self, factors: Any) -> Self:
        """Each term times its factor."""
        return self.of(self.count, self.owner, self.first, self.second, self.value * factors)

    def renumbered(self, number: np.ndarray) -> Self:
        """Variable i becomes number[i]."""
        number = np.append(number, ONE)
        return self.of(self.count, self.owner, number[self.first], number[self.second], self.value)

    def sums(self, values: Any) -> np.ndarray:
        """Add up, by polynomial, one value for each term."""
        return np.bincount(self.owner, values, self.count).astype(float)

    def largest(self) -> np.ndarray:
        """The size of each polynomial's largest coefficient, its constant aside."""
        sizes = np.zeros(self.count)
        np.maximum.at(sizes, self.owner, abs(self.value) * (self.first != ONE))
        return sizes

    def holding(self, variables: np.ndarray) -> np.ndarray:
        """Which polynomials have a variable of the mask. Variables past its end are not in it."""
        beyond = max(1, int(self.first.max(initial=0)) + 2 - len(variables))
        variables = np.append(variables, np.zeros(beyond, dtype=bool))
        return self.sums(variables[self.first] | variables[self.second]) > 0

    def constants(self) -> np.ndarray:
        return self.sums(self.value * (self.first == ONE))

    def at(self, point: np.ndarray) -> np.ndarray:
        x = np.append(point, 1.0)
        starts = np.zeros(self.count)
        return sums_of_products(self.owner, self.value, x[self.first], x[self.second], starts)

    def most(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """An upper bound over the box, term by term."""
        ends = np.c_[np.stack([lower, upper]), [1, 1]]
        with np.errstate(invalid="ignore"):
            corners = ends[:, None, self.first] * ends[:, self.second] * self.value
        return self.sums(np.where(np.isnan(corners), 0, corners).max(axis=(0, 1)))

    def least(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """A lower bound over the box, term by term."""
        return -self.times(-1).most(lower, upper)

    def linear_part(self, n: int) -> sp.csr_array:
        terms = self.linear_terms()
        return sp.csr_array((terms.value, (terms.owner, terms.first)), (self.count, n))

    def without_fixed(self, lower: np.ndarray, upper: np.ndarray) -> Self:
        """With each fixed variable replaced by its value."""
        fixed = np.append(lower == upper, False)
        if not fixed.any():
            return self
        factor = np.where(fixed, np.append(lower, 1), 1.0)
        i = np.where(fixed[self.first], ONE, self.first)
        j = np.where(fixed[self.second], ONE, self.second)
        value = self.value * factor[self.first] * factor[self.second]
        return self.of(self.count, self.owner, i, j, value)

    def substituted(self, values: "Polynomials", replaced: np.ndarray) -> "Polynomials":
        """The polynomials with each variable i of the mask replaced by polynomial i of `values`.

        No value may hold a replaced variable, and a value that goes into a product must be affine.
        """
        values = values.sorted_by_owner()
        replaced = np.append(replaced, False)
        starts = np.searchsorted(values.owner, np.arange(values.count + 1))
        result = self
        for _ in range(2):  # once for each factor
            is_first = replaced[result.first]
            is_hit = is_first | replaced[result.second]
            variable = np.where(is_first, result.first, result.second)[is_hit]
            partner = np.where(is_first, result.second, result.first)[is_hit]
            source, places = spans(starts, variable)
            old = result[is_hit][source]
            new = values[places]
            second = np.maximum(new.second, partner[source])  # one of them is ONE
            expanded = self.of(self.count, old.owner, new.first, second, old.value * new.value)
            result = self.join(self.count, [result[~is_hit], expanded])
        return result

    def collected(self, binary: np.ndarray) -> Self:
        """The terms sorted, with x x = x for binaries, and with like terms added.

        A sum that cancels but for rounding is dropped, unless it is a whole number.
        """
        second, order, is_new = self._like_terms(binary)
        starts = np.flatnonzero(is_new)
        values = self.value[order]
        ones = np.ones(len(values))
        like_terms = np.cumsum(is_new != 0) - 1
        total = sums_of_products(like_terms, values, ones, ones, np.zeros(len(starts)))
        size = np.add.reduceat(abs(values), starts)
        is_cancelled = abs(total) <= tolerances.ROUNDING * size
        total[is_cancelled & (total != total.round())] = 0
        leaders = order[starts]
        return self.of(self.count, self.owner[leaders], self.first[leaders], second[leaders], total)

    def without_repeats(self, binary: np.ndarray) -> Self:
        """Like terms are added exactly, into the first of them. All others stay as they are."""
        _, order, is_new = self._like_terms(binary)
        starts = np.flatnonzero(is_new)
        ends = np.r_[starts, len(order)][1:]
        value = self.value.copy()
        for k in np.flatnonzero(ends - starts > 1):
            like = order[starts[k] : ends[k]]
            value[like] = 0
            value[like[0]] = math.fsum(self.value[like])
        return self.of(self.count, self.owner, self.first, self.second, value)

    def _like_terms(self, binary: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`second` with x x = x, an order by monomial, and nonzeros where a new one starts."""
        is_square = (self.first == self.second) & np.append(binary, False)[self.first]
        second = np.where(is_square, ONE, self.second)
        monomial = (self.first + 1) * (len(binary) + 1) + second + 1
        order = np.lexsort((monomial, self.owner))
        is_new = np.diff(self.owner[order], prepend=-1) | np.diff(monomial[order], prepend=-1)
        return second, order, is_new


def spans(starts: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List all places in the ranges starts[k]..starts[k + 1], for the chosen k.

    Returns, for each place, the position of its k in `chosen`, and the place itself.
    """
    lengths = starts[chosen + 1] - starts[chosen]
    source = np.repeat(np.arange(len(chosen)), lengths)
    shifts = starts[chosen] - (np.cumsum(lengths) - lengths)
    return source, np.arange(len(source)) + shifts[source]


def is_nearly_whole(values: np.ndarray) -> np.ndarray:
    """Which values are whole but for rounding. An infinite one is not."""
    with np.errstate(invalid="ignore"):
        return abs(values - values.round()) <= tolerances.ROUNDING * abs(values)


def mask(size: int, members: Any) -> np.ndarray:
    result = np.zeros(size, dtype=bool)
    result[members] = True
    return result


def best_of_each(groups: np.ndarray, *scores: np.ndarray) -> np.ndarray:
    """The position of each group's greatest member, in the groups' order. Later scores break ties,
    and then the first member wins."""
    keys = [-score.astype(float) for score in reversed(scores)]
    order = np.lexsort((*keys, groups))
    is_first = np.diff(groups[order], prepend=-1) != 0
    return order[is_first]
