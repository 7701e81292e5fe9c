"""Products of literals. A literal is a column i for the binary x[i], or ~i for 1 - x[i]."""

from collections.abc import Iterable
from itertools import combinations

from qp01conv.core.polynomial import Monomial

# Each negated literal doubles a product's terms. With more than this, the product stays whole.
_MOST_EXPANDED = 4


def product_terms(literals: Iterable[int]) -> dict[Monomial, int]:
    """The product, as terms for `with_polynomials`."""
    distinct = set(literals)
    plain = [x for x in distinct if x >= 0]
    negated = sorted(~x for x in distinct if x < 0)
    if not distinct.isdisjoint(negated):  # x (1 - x) is 0
        return {}
    if len(negated) > _MOST_EXPANDED:
        return {tuple(sorted(distinct)): 1}
    return {
        tuple(sorted([*plain, *chosen])): (-1) ** size
        for size in range(len(negated) + 1)
        for chosen in combinations(negated, size)
    }
