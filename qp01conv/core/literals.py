"""Products of literals. A literal is a column i for the binary x[i], or ~i for 1 - x[i]."""

from collections.abc import Iterable
from itertools import combinations

from qp01conv.core.polynomial import Monomial

# A product with more negated literals is not multiplied out, since each doubles its terms. Stored
# reports name the products that result, so this must not change.
_MOST_MULTIPLIED_OUT = 4


def product_terms(literals: Iterable[int]) -> dict[Monomial, int]:
    """The product, as terms for `with_polynomials`."""
    distinct = set(literals)
    plain = [x for x in distinct if x >= 0]
    negated = [~x for x in distinct if x < 0]
    if not distinct.isdisjoint(negated):  # x (1 - x) is 0
        return {}
    if not 0 < len(negated) <= _MOST_MULTIPLIED_OUT:
        return {tuple(sorted(distinct)): 1}
    return {
        tuple(sorted([*plain, *chosen])): (-1) ** size
        for size in range(len(negated) + 1)
        for chosen in combinations(negated, size)
    }
