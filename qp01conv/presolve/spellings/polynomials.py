"""Many quadratic polynomials at once: a model's rows, or what its variables stand for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model

ONE = -1  # in the place of a variable, so that linear and constant terms are products too


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Term k adds value[k] x[first[k]] x[second[k]] to polynomial owner[k], of `count`.

    `first` is never below `second`, so only a constant has ONE first.
    """

    count: int
    owner: np.ndarray
    first: np.ndarray
    second: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, count: int, owner: Any, first: Any, second: Any, value: Any) -> Self:
        """The arguments are broadcast against each other."""
        *places, value = (a.ravel() for a in np.broadcast_arrays(owner, first, second, value))
        kept = value != 0
        owner, i, j = (place[kept].astype(np.int64) for place in places)
        return cls(count, owner, np.maximum(i, j), np.minimum(i, j), value[kept].astype(float))

    @classmethod
    def rows(cls, model: Model) -> Self:
        m, linear = model.num_rows, model.A.tocoo()
        parts = [(linear.row, linear.col, np.full(linear.nnz, ONE), linear.data)]
        parts += [
            (np.full(P.nnz, r), P.row, P.col, P.data) for r, P in model.quadratic_rows.items()
        ]
        owner, i, j, value = map(np.concatenate, zip(*parts, strict=True))
        return cls.of(m, owner, i, j, value * np.where(j == ONE, 1, 1 + np.sign(i - j)))

    @classmethod
    def join(cls, count: int, parts: Sequence["Polynomials"]) -> Self:
        parts = [cls.of(count, 0, 0, 0, 0), *parts]
        fields = "owner", "first", "second", "value"
        return cls(count, *(np.concatenate([getattr(p, name) for p in parts]) for name in fields))

    def __getitem__(self, terms: Any) -> Self:
        fields = self.owner, self.first, self.second, self.value
        return type(self)(self.count, *(field[terms] for field in fields))

    def __len__(self) -> int:
        """The number of terms."""
        return len(self.value)

    def only(self, owners: np.ndarray) -> Self:
        """The terms of the polynomials in the mask."""
        return self[owners[self.owner]]

    def times(self, factors: Any) -> Self:
        """Each term times its factor."""
        return self.of(self.count, self.owner, self.first, self.second, self.value * factors)

    def renumbered(self, number: np.ndarray) -> Self:
        """Variable i becomes number[i]."""
        number = np.append(number, ONE)
        return self.of(self.count, self.owner, number[self.first], number[self.second], self.value)

    def sums(self, values: Any) -> np.ndarray:
        """By polynomial, of one value for each term."""
        return np.bincount(self.owner, values, self.count).astype(float)

    def largest(self) -> np.ndarray:
        """The size of each polynomial's largest coefficient, its constant aside."""
        sizes = np.zeros(self.count)
        np.maximum.at(sizes, self.owner, abs(self.value) * (self.first != ONE))
        return sizes

    def holding(self, variables: np.ndarray) -> np.ndarray:
        """Which polynomials have a variable of the mask, which may leave out new ones."""
        beyond = max(1, int(self.first.max(initial=0)) + 2 - len(variables))
        variables = np.append(variables, np.zeros(beyond, dtype=bool))
        return self.sums(variables[self.first] | variables[self.second]) > 0

    def constants(self) -> np.ndarray:
        return self.sums(self.value * (self.first == ONE))

    def at(self, point: np.ndarray) -> np.ndarray:
        x = np.append(point, 1.0).astype(np.longdouble)
        values = np.zeros(self.count, np.longdouble)
        np.add.at(values, self.owner, self.value * x[self.first] * x[self.second])
        return values.astype(float)

    def most(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """An upper bound over the box, term by term."""
        ends = np.c_[np.stack([lower, upper]), [1, 1]]
        with np.errstate(invalid="ignore"):
            corners = ends[:, None, self.first] * ends[:, self.second] * self.value
        return self.sums(np.where(np.isnan(corners), 0, corners).max(axis=(0, 1)))

    def linear_part(self, n: int) -> sp.csr_array:
        terms = self[(self.first != ONE) & (self.second == ONE)]
        return sp.csr_array((terms.value, (terms.owner, terms.first)), (self.count, n))

    def without_fixed(self, lower: np.ndarray, upper: np.ndarray) -> Self:
        fixed = np.append(lower == upper, False)
        if not fixed.any():
            return self
        factor = np.where(fixed, np.append(lower, 1), 1.0)
        i, j = (np.where(fixed[k], ONE, k) for k in (self.first, self.second))
        value = self.value * factor[self.first] * factor[self.second]
        return self.of(self.count, self.owner, i, j, value)

    def substituted(self, values: "Polynomials", replaced: np.ndarray) -> "Polynomials":
        """With polynomial i of `values` for each variable i of the mask. None of them holds such a
        variable, and those that go into a product are affine."""
        values, replaced = (
            values[np.argsort(values.owner, kind="stable")],
            np.append(replaced, False),
        )
        starts, result = np.searchsorted(values.owner, np.arange(values.count + 1)), self
        for _ in range(2):  # once for each factor
            is_first = replaced[result.first]
            is_hit = is_first | replaced[result.second]
            variable = np.where(is_first, result.first, result.second)[is_hit]
            partner = np.where(is_first, result.second, result.first)[is_hit]
            source, places = spans(starts, variable)
            old, new = result[is_hit][source], values[places]
            second = np.maximum(new.second, partner[source])  # one of them is ONE
            expanded = self.of(self.count, old.owner, new.first, second, old.value * new.value)
            result = self.join(self.count, [result[~is_hit], expanded])
        return result

    def collected(self, binary: np.ndarray) -> Self:
        """Sorted, with x x = x for binaries, and like terms added. What cancels but for rounding
        is dropped."""
        is_square = (self.first == self.second) & np.append(binary, False)[self.first]
        second = np.where(is_square, ONE, self.second)
        monomial = (self.first + 1) * (len(binary) + 1) + second + 1
        order = np.lexsort((monomial, self.owner))
        is_new = np.diff(self.owner[order], prepend=-1) | np.diff(monomial[order], prepend=-1)
        starts = np.flatnonzero(is_new)
        values = self.value[order].astype(np.longdouble)
        total, size = np.add.reduceat(values, starts), np.add.reduceat(abs(values), starts)
        total[(abs(total) <= tolerances.ROUNDING * size) & (total != total.round())] = 0
        leaders = order[starts]
        return self.of(self.count, self.owner[leaders], self.first[leaders], second[leaders], total)


def spans(starts: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every place in starts[k]..starts[k + 1] for the chosen k, after its position in `chosen`."""
    lengths = starts[chosen + 1] - starts[chosen]
    source = np.repeat(np.arange(len(chosen)), lengths)
    shifts = starts[chosen] - (np.cumsum(lengths) - lengths)
    return source, np.arange(len(source)) + shifts[source]


def mask(size: int, members: Any) -> np.ndarray:
    result = np.zeros(size, dtype=bool)
    result[members] = True
    return result


def best_of_each(groups: np.ndarray, *scores: np.ndarray) -> np.ndarray:
    """The position of each group's greatest member, in the groups' order. Later scores break ties,
    and then the first member wins."""
    order = np.lexsort((*(-1.0 * score for score in reversed(scores)), groups))
    return order[np.diff(groups[order], prepend=-1) != 0]
