"""Choose the helpers that bring products of three or more binaries down to two factors."""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from qp01conv.core.polynomial import Monomial
from qp01conv.errors import UnsupportedError

Pair = tuple[int, int]

MAX_PAIRS = 5_000_000  # of factors within one product, summed over the distinct products


@dataclass(frozen=True)
class HelperChoice:
    """Helper k is the product of the two earlier columns `factors[k]`.

    `splits` has, for each monomial, two columns whose product it is.
    """

    factors: tuple[Pair, ...]
    splits: dict[Monomial, Pair]


def commonest_pairs(monomials: Iterable[Monomial], first_column: int) -> HelperChoice:
    """Give a helper to the pair that the most products share, until each has two factors.

    Ties go to the earliest columns, so the order of the terms does not matter.
    """
    listed = sorted(set(monomials))
    _check_size(listed)
    products = _Products(listed, first_column)
    products.merge_shared_pairs()
    splits = {monomial: products.split(term) for term, monomial in enumerate(listed)}
    return HelperChoice(tuple(products.factors), splits)


class _Products:
    """The factors that each product has left, and the helpers so far."""

    def __init__(self, monomials: list[Monomial], first_column: int) -> None:
        self.factors: list[Pair] = []
        self._first_column = first_column
        self._remaining = [set(monomial) for monomial in monomials]
        # By column, the products that have it and are still too long.
        self._holders: defaultdict[int, set[int]] = defaultdict(set)
        for term, monomial in enumerate(monomials):
            for column in monomial:
                self._holders[column].add(term)

    def merge_shared_pairs(self) -> None:
        queue = [entry for column in list(self._holders) for entry in self._shared_pairs(column)]
        heapq.heapify(queue)
        while queue:
            negated_count, second, first = heapq.heappop(queue)
            terms = self._holders[first] & self._holders[second]
            if len(terms) == -negated_count:
                for entry in self._shared_pairs(self._merge(first, second, terms)):
                    heapq.heappush(queue, entry)
            elif len(terms) > 1:  # counts only fall, so a stale entry can go back in
                heapq.heappush(queue, (-len(terms), second, first))

    def split(self, term: int) -> Pair:
        """The product's last two factors. What it shares with no other becomes a balanced tree."""
        columns = deque(sorted(self._remaining[term]))
        while len(columns) > 2:
            columns.append(self._new_helper(columns.popleft(), columns.popleft()))
        return columns[0], columns[1]

    def _shared_pairs(self, column: int) -> list[tuple[int, int, int]]:
        """The queue's entries for the column's pairs with earlier ones."""
        counts = Counter(chain.from_iterable(self._remaining[k] for k in self._holders[column]))
        return [
            (-count, column, other)
            for other, count in counts.items()
            if count > 1 and other < column
        ]

    def _merge(self, first: int, second: int, terms: set[int]) -> int:
        """Put a new helper in place of the pair in these products, and return its column."""
        helper = self._new_helper(first, second)
        self._holders[first] -= terms
        self._holders[second] -= terms
        for term in terms:
            remaining = self._remaining[term]
            remaining -= {first, second}
            if len(remaining) > 1:
                self._holders[helper].add(term)
            else:
                self._holders[min(remaining)].remove(term)
            remaining.add(helper)
        return helper

    def _new_helper(self, first: int, second: int) -> int:
        self.factors.append((first, second))
        return self._first_column + len(self.factors) - 1


def _check_size(monomials: list[Monomial]) -> None:
    pairs = sum(len(monomial) * (len(monomial) - 1) // 2 for monomial in monomials)
    if pairs > MAX_PAIRS:
        raise UnsupportedError(
            f"the {len(monomials):,} products of three or more binaries hold {pairs:,} pairs of "
            f"factors, and the limit is {MAX_PAIRS:,}"
        )
