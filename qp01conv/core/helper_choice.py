"""Choose the helpers that bring products of three or more binaries down to two factors."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

from qp01conv.core.polynomial import Monomial
from qp01conv.errors import UnsupportedError

Pair = tuple[int, int]

MAX_PAIRS = 10_000_000  # of factors within one product, summed over the distinct products


@dataclass(frozen=True)
class Choice:
    """Helper k is the product of the two earlier columns `factors[k]`.

    `splits` has, for each monomial, two columns whose product it is.
    """

    factors: tuple[Pair, ...]
    splits: dict[Monomial, Pair]


def commonest_pairs(monomials: Iterable[Monomial], first_column: int) -> Choice:
    """Give a helper to the pair that the most products share, until each has two factors.

    Ties go to the earliest columns, so the order of the terms does not matter, and long products
    become balanced trees.
    """
    listed = sorted(set(monomials))
    _check_size(listed)
    remaining = [set(monomial) for monomial in listed]
    users: defaultdict[Pair, set[int]] = defaultdict(set)
    for term, monomial in enumerate(listed):
        for pair in combinations(monomial, 2):
            users[pair].add(term)
    queue = [(-len(terms), second, first) for (first, second), terms in users.items()]
    heapq.heapify(queue)

    factors: list[Pair] = []
    while queue:
        negated_count, second, first = heapq.heappop(queue)
        count = len(users[first, second])
        if count != -negated_count:  # counts only fall, so a stale entry can go back in
            if count:
                heapq.heappush(queue, (-count, second, first))
            continue
        helper = first_column + len(factors)
        factors.append((first, second))
        for other in _substitute(first, second, helper, remaining, users):
            heapq.heappush(queue, (-len(users[other, helper]), helper, other))
    splits = {
        monomial: (min(rest), max(rest)) for monomial, rest in zip(listed, remaining, strict=True)
    }
    return Choice(tuple(factors), splits)


def _substitute(
    first: int,
    second: int,
    helper: int,
    remaining: list[set[int]],
    users: defaultdict[Pair, set[int]],
) -> set[int]:
    """Put the helper in place of its factors. Returns its partners in products still too long."""
    partners = set()
    for term in users.pop((first, second)):
        others = remaining[term] - {first, second}
        for other in others:
            users[min(other, first), max(other, first)].discard(term)
            users[min(other, second), max(other, second)].discard(term)
        if len(others) > 1:
            partners |= others
            for other in others:
                users[other, helper].add(term)
        remaining[term] = others | {helper}
    return partners


def _check_size(monomials: list[Monomial]) -> None:
    pairs = sum(len(monomial) * (len(monomial) - 1) // 2 for monomial in monomials)
    if pairs > MAX_PAIRS:
        raise UnsupportedError(
            f"the {len(monomials):,} products of three or more binaries hold {pairs:,} pairs of "
            f"factors, and the limit is {MAX_PAIRS:,}"
        )
