"""Equal monomials: two entries of the lifted matrix that stand for the same product (PQCR).

If y = a b and z = b c, then y c, a z and y z are all a b c, so their differences vanish. Helpers
that are XORs give the same for products of spins. These cuts get a multiplier, and need no hinge.

A *literal* has the code 2 spin + 1 if it is negated, and else 2 spin. So code 0 is the constant 1,
and code 1 is the constant 0. A key holds four codes k, l, m and n, for h = k l - m n. A flag above
them says that the codes stand for signed spins instead.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from qp01conv.core.gates import Gate
from qp01conv.inequalities.family import Family, Fixing, Inherited
from qp01conv.inequalities.pairs import ZERO_PAIRS
from qp01conv.sdp.cuts import (
    KIND_SHIFT,
    NO_KEYS,
    Cuts,
    Entries,
    among,
    bit_field,
    upper_places,
)
from qp01conv.sdp.relaxation import SemidefiniteProgram

_CODE_BITS = 14
_FLAG_SHIFT = 4 * _CODE_BITS
_SHIFTS = _CODE_BITS * np.arange(4)[::-1, None]
_MOST_LITERALS = 1500  # all their pairs are tried, which then takes a second
_TRUE = 0
_FALSE = 1

_Pair = tuple[int, int]


class _EqualMonomials(Family):
    kind = 1

    def pack(self, codes: np.ndarray, in_spins: np.ndarray | bool) -> np.ndarray:
        """`codes` has four rows. A cut whose two products are the same gets the key -1."""
        codes = codes.astype(np.int64)
        left = _plain(codes[:2], in_spins)
        right = _plain(codes[2:], in_spins)
        keys = (np.r_[left, right] << _SHIFTS).sum(axis=0)
        keys |= np.asarray(in_spins, dtype=np.int64) << _FLAG_SHIFT
        return np.where((left == right).all(axis=0), -1, keys | (self.kind << KIND_SHIFT))

    def entries(self, keys: np.ndarray, relaxation: SemidefiniteProgram) -> Entries:
        """Two literals with the signs p and q have the product (1 + p s + q t + p q s t) / 4."""
        codes, in_spins = _unpack(keys)
        first, second = codes[::2] >> 1, codes[1::2] >> 1
        p, q = 1 - 2 * (codes[::2] & 1), 1 - 2 * (codes[1::2] & 1)
        both = np.where(first == second, 0, upper_places(first, second, relaxation.order))
        # The axes are the term, the product and the cut. The terms 1 of the two products cancel.
        places = np.stack([first, second, both])
        values = np.stack([p * ~in_spins, q * ~in_spins, p * q]) * np.array([[0.25], [-0.25]])
        cuts = np.broadcast_to(np.arange(len(keys)), places.shape)
        return cuts[values != 0], places[values != 0], values[values != 0]

    def inherited(self, cuts: Cuts, fixing: Fixing) -> Inherited:
        codes, in_spins = _unpack(cuts.keys)
        spins = codes >> 1
        codes = 2 * fixing.numbers[spins] + ((codes & 1) ^ (fixing.signs[spins] < 0))
        return Inherited(self.pack(codes, in_spins))

    def counts(self, keys: np.ndarray) -> dict[str, int]:
        return {"monomial": len(keys)}


EQUAL_MONOMIALS = _EqualMonomials()


def equal_monomials(gates: Sequence[Gate], zero_keys: np.ndarray) -> np.ndarray:
    """Sorted keys of the equations that the gates give, less those among the sorted `zero_keys`."""
    if not gates:
        return NO_KEYS
    products = _codes(_equal_products(gates))
    # A literal that is its own product with another is zero beside that one's opposite.
    first, second, kept = products[0], products[1], products[3]
    is_absorbed = (products[2] == _TRUE) & ((kept == first) | (kept == second))
    first = first ^ (is_absorbed & (kept == products[1]))
    second = second ^ (is_absorbed & (kept == products[0]))
    low, high = np.minimum(first, second), np.maximum(first, second)
    as_zero = ZERO_PAIRS.pack(low >> 1, high >> 1, -(low & 1), -(high & 1))
    is_known = (is_absorbed | (kept == _FALSE)) & among(as_zero, zero_keys)
    keys = np.r_[
        EQUAL_MONOMIALS.pack(products[:, ~is_known], False),
        EQUAL_MONOMIALS.pack(_codes(_equal_parities(gates)), True),
    ]
    return Cuts.of(keys[keys >= 0]).keys


def _equal_products(gates: Sequence[Gate]) -> Iterator[tuple[int, ...]]:
    """Each pair of literals whose product an earlier pair has too, followed by that pair."""
    # For each literal, the bits of the literals whose product it is.
    factors: dict[int, int] = {_TRUE: 0}
    for gate in gates:
        for value in (1, 0):
            if gate.table.count(value) != 1:
                continue
            point = gate.table.index(value)
            bits = 0
            for place, variable in enumerate(gate.inputs):
                literal = _literal(variable, point >> place & 1)
                bits |= factors.setdefault(literal, 1 << literal)
            factors[_literal(gate.output, value)] = bits
    if len(factors) > _MOST_LITERALS:
        return
    positive = sum({1 << (literal & ~1) for literal in factors})
    earliest: dict[int, _Pair] = {-1: (_TRUE, _FALSE)}
    for (first, first_bits), (second, second_bits) in combinations(factors.items(), 2):
        bits = first_bits | second_bits
        if bits & bits >> 1 & positive:  # it has both literals of some binary
            bits = -1
        pair = earliest.setdefault(bits, (first, second))
        if pair != (first, second) and first != second ^ 1:
            yield first, second, *pair


def _equal_parities(gates: Sequence[Gate]) -> Iterator[tuple[int, ...]]:
    """The same for signed spins, where a gate's is plus or minus the product of its inputs'."""
    # For each binary, the code of a signed spin, and the bits of the spins whose product that is.
    factors: dict[int, _Pair] = {-1: (_TRUE, 0)}
    for gate in gates:
        flips = {value ^ point.bit_count() & 1 for point, value in enumerate(gate.table)}
        if len(flips) > 1:
            continue
        # The output is the parity of the inputs, flipped or not. So it holds for the spins of the
        # negated binaries that the output's is the product of the inputs'.
        is_positive = flips.pop()
        bits = 0
        for variable in gate.inputs:
            code, own_bits = factors.setdefault(variable, (_literal(variable, 0), 1 << variable))
            is_positive ^= 1 - (code & 1)
            bits ^= own_bits
        factors[gate.output] = _literal(gate.output, is_positive), bits
    if len(factors) > _MOST_LITERALS:
        return
    earliest: dict[int, _Pair] = {0: (_TRUE, _TRUE)}
    for (first, first_bits), (second, second_bits) in combinations(factors.values(), 2):
        pair = earliest.setdefault(first_bits ^ second_bits, (first, second))
        if pair != (first, second):
            yield first, second, *pair


def _literal(variable: int, value: int) -> int:
    """The code of the literal that is true when the variable has this value."""
    return 2 * (variable + 1) + 1 - value


def _codes(equations: Iterable[tuple[int, ...]]) -> np.ndarray:
    return np.array([*equations], dtype=np.int64).reshape(-1, 4).T


def _plain(pairs: np.ndarray, in_spins: np.ndarray | bool) -> np.ndarray:
    """One spelling for each product, so that equal cuts get equal keys."""
    low, high = np.sort(pairs, axis=0)
    is_zero = (low == _FALSE) | (high == _FALSE)
    of_literals = np.where(is_zero, [[_TRUE], [_FALSE]], [low, high])
    return np.where(in_spins, [low & ~1, high ^ (low & 1)], of_literals)


def _unpack(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes = np.array([bit_field(keys, shift, _CODE_BITS) for shift in _SHIFTS[:, 0]])
    return codes, bit_field(keys, _FLAG_SHIFT, 1) == 1
