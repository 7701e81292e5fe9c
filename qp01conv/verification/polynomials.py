"""Many sparse quadratic polynomials at once, with no cost per variable that does not occur."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long, exact_products, rounded_sums, sums


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Term k adds value[k] * x[first[k]] * x[second[k]] to polynomial number owner[k].

    With n variables, x[n] stands for 1, so linear and constant terms are products too.

    `combine` and `substitute` are exact, as a product that needs more digits becomes two terms.
    `collect` rounds only the last bits of its results. So no term is lost beside a larger one.
    """

    owner: np.ndarray
    first: np.ndarray
    second: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, owner: Any, first: Any, second: Any, value: Any) -> Self:
        """The arguments are broadcast against each other."""
        arrays = np.broadcast_arrays(owner, first, second, value)
        *indices, values = (array.ravel() for array in arrays)
        kept = values != 0
        owners, firsts, seconds = (index[kept].astype(np.int64) for index in indices)
        return cls(owners, firsts, seconds, values[kept].astype(Long))

    @classmethod
    def quadratic(cls, matrix: Any, owner: int = 0) -> Self:
        """x'Mx for a symmetric M."""
        entries = sp.coo_array(matrix)
        weights = 1 + np.sign(entries.col - entries.row)  # 2 above the diagonal, and 0 below it
        return cls.of(owner, entries.row, entries.col, entries.data * weights)

    @classmethod
    def objective(cls, model: Model) -> Self:
        one = model.num_variables
        affine = cls.of(0, np.arange(one + 1), one, np.append(model.q, model.constant))
        return cls.join([cls.quadratic(model.Q), affine])

    @classmethod
    def affine(cls, rows: Any, one: int) -> Self:
        """One polynomial for each row of a matrix, whose column `one`, if any, is the constant."""
        entries = sp.coo_array(rows)
        return cls.of(entries.row, entries.col, one, entries.data)

    @classmethod
    def join(cls, parts: Sequence["Polynomials"]) -> Self:
        """The terms of all the parts. Those with the same owner belong to one polynomial."""
        parts = [cls.of(0, 0, 0, 0), *parts]  # an empty one, since NumPy cannot join nothing
        return cls(
            np.concatenate([part.owner for part in parts]),
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.second for part in parts]),
            np.concatenate([part.value for part in parts]),
        )

    def __getitem__(self, terms: Any) -> Self:
        return type(self)(
            self.owner[terms], self.first[terms], self.second[terms], self.value[terms]
        )

    def __neg__(self) -> Self:
        return type(self)(self.owner, self.first, self.second, -self.value)

    def __abs__(self) -> Self:
        return type(self)(self.owner, self.first, self.second, abs(self.value))

    def __len__(self) -> int:
        """The number of terms."""
        return len(self.value)

    def has_any(self, variables: np.ndarray) -> np.ndarray:
        """Which terms have some variable of the mask."""
        marked = np.append(variables, False)
        return marked[self.first] | marked[self.second]

    def has_only(self, variables: np.ndarray) -> np.ndarray:
        """Which terms have no variable outside the mask."""
        marked = np.append(variables, True)
        return marked[self.first] & marked[self.second]

    def times(self, factors: Any) -> Self:
        """Each term times its factor."""
        return self.of(self.owner, self.first, self.second, self.value * factors)

    def exactly_times(self, factors: np.ndarray) -> Self:
        """Each term times its factor, followed by a like term with what rounding took."""
        values, lost = exact_products(self.value, factors)
        if not lost.any():
            return self.of(self.owner, self.first, self.second, values)
        places = self.owner[:, None], self.first[:, None], self.second[:, None]
        return self.of(*places, np.c_[values, lost])

    def term_sizes(self, reach: np.ndarray) -> np.ndarray:
        """How large each term can be if no |x[i]| passes reach[i]."""
        reach = np.append(reach, 1.0)
        return abs(self.value) * reach[self.first] * reach[self.second]

    def sizes(self, reach: np.ndarray, count: int) -> np.ndarray:
        """The sum of those sizes for each of `count` polynomials."""
        return rounded_sums(self.owner, self.term_sizes(reach), count)

    def term_ranges(
        self, lower: np.ndarray, upper: np.ndarray, dtype: type = float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on each term over the box, whose corners are multiplied in the given precision."""
        ends: np.ndarray = np.array([np.append(lower, 1), np.append(upper, 1)], dtype)
        left = ends[:, None, self.first]
        right = ends[None, :, self.second]
        with np.errstate(invalid="ignore"):  # zero times an infinite bound counts as zero
            corners = np.where((left == 0) | (right == 0), 0, left * right) * self.value
        return corners.min(axis=(0, 1)), corners.max(axis=(0, 1))

    def constants(self, one: int, count: int) -> np.ndarray:
        """The constant of each of `count` polynomials. `one` is the index that stands for 1."""
        constant = (self.first == one) & (self.second == one)
        return sums(self.owner[constant], self.value[constant], count)

    def owned_by(self, owners: np.ndarray) -> Self:
        """Polynomial k becomes number owners[k]."""
        return type(self)(owners[self.owner], self.first, self.second, self.value)

    def renumbered(self, number: np.ndarray) -> Self:
        """Variable i becomes number[i]. The last entry is for the constant 1."""
        return self.of(self.owner, number[self.first], number[self.second], self.value)

    def widened(self, count: int, new_count: int) -> Self:
        """The same polynomials, in a model that has more variables at its end."""
        return self.renumbered(np.r_[:count, new_count])

    def combine(self, weights: Any) -> Self:
        """New polynomial r is the sum over k of weights[r, k] times polynomial k."""
        terms = np.arange(len(self.value))
        ones = np.ones(len(terms), Long)
        by_owner = sp.csr_array((ones, (self.owner, terms)), (weights.shape[1], len(terms)))
        mixed = (sp.csr_array(weights, dtype=Long) @ by_owner).tocoo()
        return replace(self[mixed.col], owner=mixed.row).exactly_times(mixed.data)

    def substitute(self, offset: np.ndarray, factor: np.ndarray) -> Self:
        """Put offset[i] + factor[i] * x[i] for each x[i]."""
        one = len(offset)
        offset = np.append(offset, 0.0)
        factor = np.append(factor, 1.0)
        terms = self
        for _ in range(2):  # each pass replaces the first factor, and swaps the two
            swapped = replace(terms, first=terms.second, second=terms.first)
            has_offset = offset[terms.first] != 0
            by_offset = swapped[has_offset].exactly_times(offset[terms.first[has_offset]])
            by_offset = replace(by_offset, second=np.full(len(by_offset), one))
            terms = self.join([swapped.exactly_times(factor[terms.first]), by_offset])
        return terms

    def collect(self, binary: np.ndarray) -> Self:
        """Use x * x = x for binaries and add like terms. The result is sorted, first <= second."""
        one = len(binary)
        first = np.minimum(self.first, self.second)
        second = np.maximum(self.first, self.second)
        is_binary_square = (first == second) & np.append(binary, False)[first]
        second[is_binary_square] = one
        order = np.lexsort((first * (one + 1) + second, self.owner))
        keys = self.owner[order], first[order], second[order]
        key_changes = [np.diff(key, prepend=-1) != 0 for key in keys]
        is_start = np.any(key_changes, axis=0)
        owner, first, second = (key[is_start] for key in keys)
        totals = sums(np.cumsum(is_start) - 1, self.value[order], len(owner))
        return self.of(owner, first, second, totals)
