"""Products of two literals l and m, which are written as l m = max(0, l + m - 1).

The four patterns of signs are the families S, T, U and V. With the spins s = 2x - 1 of the
variables b and c, and the signs p and q (1 for x, and -1 for 1 - x),
l m = (1 + p s_b + q s_c + p q s_b s_c) / 4.
A key holds the spins b < c, and their signs in its last two bits.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qp01conv.inequalities.family import Family, Fixing, Inherited
from qp01conv.inequalities.stars import stars
from qp01conv.inequalities.terms import Hinges, Terms, affine, literals
from qp01conv.model import Model
from qp01conv.sdp import spins
from qp01conv.sdp.cuts import (
    KIND_SHIFT,
    NO_KEYS,
    Cuts,
    Entries,
    Found,
    Wanted,
    among,
    bit_field,
)
from qp01conv.sdp.relaxation import SemidefiniteProgram
from qp01conv.tolerances import ROUNDING

SIGNS = {"S": (1, 1), "T": (-1, -1), "U": (1, -1), "V": (-1, 1)}
_SPIN_BITS = 28  # so many, since pairs also serve models far too large for the relaxation
_SHARE_OF_LIMIT = 8  # pairs hardly overlap, so a round takes this multiple of the usual limit
_PAIRS_IN_A_BATCH = 1_000_000  # of rows that are searched for conflicts together


class _Products(Family):
    """What the pairs and the products that are forced to zero have in common."""

    def pack(self, b: ArrayLike, c: ArrayLike, sign_b: ArrayLike, sign_c: ArrayLike) -> np.ndarray:
        """Keys for spins b < c."""
        b_bits = np.asarray(b, dtype=np.int64) << (2 + _SPIN_BITS)
        c_bits = np.asarray(c, dtype=np.int64) << 2
        keys = (self.kind << KIND_SHIFT) | b_bits | c_bits | pack_signs(sign_b, sign_c)
        return np.atleast_1d(keys)

    def entries(self, keys: np.ndarray, relaxation: SemidefiniteProgram) -> Entries:
        b, c, sign_b, sign_c = unpack(keys)
        return triangle_entries(relaxation.order, np.zeros_like(b), b, c, sign_b, sign_c)

    def signed_spins(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        b, c, sign_b, sign_c = unpack(keys)
        members = np.column_stack([np.zeros_like(b), b, c])
        signs = np.column_stack([np.ones_like(b), sign_b, sign_c])
        return members, signs

    def inherited(self, cuts: Cuts, fixing: Fixing) -> Inherited:
        """A product stays if both its spins are free. With one literal true, it becomes the other
        literal, which equals its own square, (1 + sign s)^2 / 4."""
        b, c, sign_b, sign_c = unpack(cuts.keys)
        sign_b = sign_b * fixing.signs[b]
        sign_c = sign_c * fixing.signs[c]
        b = fixing.numbers[b]
        c = fixing.numbers[c]
        keys = np.where((b > 0) & (c > 0), self.pack(b, c, sign_b, sign_c), -1)
        has_true_literal = ((b == 0) & (sign_b > 0)) | ((c == 0) & (sign_c > 0))
        other_spin = (b + c)[has_true_literal]  # the fixed spin's number is 0
        weights = cuts.multipliers[has_true_literal] / 4
        return Inherited(keys, np.bincount(other_spin, weights, fixing.order))


class _Pairs(_Products):
    kind = 2
    names = tuple(SIGNS)
    hinge_rows = 1

    def violated(
        self, S: np.ndarray, relaxation: SemidefiniteProgram, wanted: Wanted
    ) -> Found | None:
        return wanted.best_of(self._violated(S, wanted), _SHARE_OF_LIMIT * wanted.limit)

    def _violated(self, S: np.ndarray, wanted: Wanted) -> Iterator[Found]:
        for sign_b, sign_c in signs_of(wanted.names):
            # This is -4 l m in the relaxation, which is positive where the cut is violated.
            distance = S[1:, 1:] * -(sign_b * sign_c)
            distance -= 1 + sign_b * S[1:, :1]
            distance -= sign_c * S[:1, 1:]
            rows, columns = np.nonzero(distance > wanted.floor)
            is_upper = rows < columns
            b = rows[is_upper] + 1
            c = columns[is_upper] + 1
            # Skip a product that is in the relaxation already as an equation.
            is_zero = among(ZERO_PAIRS.pack(b, c, sign_b, sign_c), wanted.known)
            yield self.pack(b, c, sign_b, sign_c)[~is_zero], distance[b - 1, c - 1][~is_zero]

    def terms(self, block: Model, cuts: Cuts, bundled: bool) -> Terms:
        if bundled:
            return _bundled_pairs(block, cuts)
        return _separate_pairs(block.num_variables, cuts)

    def merits(
        self, cuts: Cuts, relaxation: SemidefiniteProgram, freedom: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The families on one pair share a hinge, so they stand or fall together."""
        number, net = pair_numbers(cuts)
        _, first_of_pair = np.unique(number, return_index=True)
        b, c, _, _ = unpack(cuts.keys[first_of_pair])
        return number, abs(net) * freedom[c] * freedom[b]

    def counts(self, keys: np.ndarray) -> dict[str, int]:
        return {name: len(in_families(keys, [name])) for name in SIGNS}


class _ZeroPairs(_Products):
    """Products that a row forces to zero. They get a multiplier, and need no hinge."""

    kind = 0

    def counts(self, keys: np.ndarray) -> dict[str, int]:
        return {"free": len(keys)}


PAIRS = _Pairs()
ZERO_PAIRS = _ZeroPairs()


def pack_signs(sign_b: ArrayLike, sign_c: ArrayLike) -> np.ndarray:
    """The last two bits of a key, each of which is set for a negative sign."""
    return 2 * np.less(sign_b, 0) + np.less(sign_c, 0)


def unpack_signs(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signs of b and c, each 1 or -1, from the last two bits of the keys."""
    return 1 - (keys & 2), 1 - 2 * (keys & 1)


def unpack(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    b = bit_field(keys, 2 + _SPIN_BITS, _SPIN_BITS)
    c = bit_field(keys, 2, _SPIN_BITS)
    sign_b, sign_c = unpack_signs(keys)
    return b, c, sign_b, sign_c


def triangle_entries(
    order: int, a: np.ndarray, b: np.ndarray, c: np.ndarray, sign_b: np.ndarray, sign_c: np.ndarray
) -> Entries:
    """The entries of (1 + p S_ab + q S_ac + p q S_bc) / 4, where p and q are the signs of b and c.
    For a = 0, that is a product of two literals."""
    places = np.column_stack([np.zeros_like(a), a * order + b, a * order + c, b * order + c])
    values = np.column_stack([np.ones(len(a)), sign_b, sign_c, sign_b * sign_c]) / 4
    return np.repeat(np.arange(len(a)), 4), places.ravel(), values.ravel()


def signs_of(names: Sequence[str]) -> list[tuple[int, int]]:
    return [SIGNS[name] for name in names if name in SIGNS]


def in_families(keys: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Those keys of products of two literals that belong to the named families."""
    sign_bits = [pack_signs(*signs) for signs in signs_of(names)]
    return keys[np.isin(keys & 3, sign_bits)]


def keys_on(b: np.ndarray, c: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The keys of every named family on these pairs of spins."""
    by_family = [PAIRS.pack(b, c, *signs) for signs in signs_of(names)]
    return np.concatenate([NO_KEYS, *by_family])


def are_zero(keys: np.ndarray, zero_keys: np.ndarray) -> np.ndarray:
    """Which keys of PAIRS have their product among the sorted keys of ZERO_PAIRS."""
    return among(ZERO_PAIRS.pack(*unpack(keys)), zero_keys)


def zero_products(block: Model) -> np.ndarray:
    """Sorted keys of the products of two literals that some row forbids together."""
    equalities = spins.equalities(block)
    slacks = sp.vstack([spins.slacks(block), equalities, -equalities], "csr")
    slopes = slacks[:, 1:]
    # `room` is each slack's largest value. A variable at its worse value lowers the slack by the
    # size of its slope, so two variables conflict if their sizes add up to more than the room.
    room = slacks[:, [0]].toarray()[:, 0] + slopes.maximum(0).sum(axis=1)
    room += ROUNDING * abs(slacks).sum(axis=1)
    keys = [NO_KEYS]
    slopes.sort_indices()
    # No slope is larger than 1, so two sum to 2 at most.
    for rows, entries in _by_length(slopes, np.flatnonzero(room < 2)):
        spin = slopes.indices[entries] + 1
        values = slopes.data[entries]
        conflicts = abs(values)[:, :, None] + abs(values)[:, None] > room[rows, None, None]
        k, b, c = np.nonzero(np.triu(conflicts, 1))
        # The literal that lowers the slack has the opposite sign to the slope.
        keys.append(ZERO_PAIRS.pack(spin[k, b], spin[k, c], -values[k, b], -values[k, c]))
    return Cuts.of(np.concatenate(keys)).keys


def _by_length(matrix: sp.csr_array, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the rows, each of one length, with a table of the places of their entries."""
    lengths = np.diff(matrix.indptr)[rows]
    for length in np.unique(lengths[lengths > 1]).tolist():
        alike = rows[lengths == length]
        size = 1 + _PAIRS_IN_A_BATCH // length**2
        for first in range(0, len(alike), size):
            batch = alike[first : first + size]
            yield batch, matrix.indptr[batch, None] + np.arange(length)


def pair_numbers(cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """The number of each cut's pair of spins, and each pair's net coefficient on x_b x_c."""
    _, _, sign_b, sign_c = unpack(cuts.keys)
    _, number = np.unique(cuts.keys >> 2, return_inverse=True)  # the keys without signs
    net = np.bincount(number, cuts.multipliers * sign_b * sign_c)
    noise = ROUNDING * np.bincount(number, cuts.multipliers)
    return number, np.where(abs(net) > noise, net, 0)


def _separate_pairs(n: int, cuts: Cuts) -> Terms:
    """One hinge for each pair: the convex envelope of all its families together."""
    if not len(cuts):
        return Terms()
    b, c, sign_b, sign_c = unpack(cuts.keys)
    number, net = pair_numbers(cuts)
    # One cut of each pair, its *carrier*, gets the hinge. Any cut whose x_b x_c has the sign of the
    # net coefficient gives the same envelope, so take that with the largest multiplier.
    has_right_sign = sign_b * sign_c * net[number] > 0
    order = np.lexsort((-cuts.multipliers * has_right_sign, number))
    _, first_of_pair = np.unique(number[order], return_index=True)
    carriers = order[first_of_pair][net != 0]
    costs = abs(net[net != 0])
    first = literals(n, b[carriers], sign_b[carriers])
    second_opposite = literals(n, c[carriers], -sign_c[carriers])  # l + m - 1 is l - (1 - m)
    hinges = Hinges(costs, first - second_opposite, np.arange(len(carriers)))
    rest = cuts.multipliers.copy()
    rest[carriers] -= costs
    return Terms(hinges=[hinges]) + affine(_affine_part(n, Cuts(cuts.keys, rest)))


def _bundled_pairs(block: Model, cuts: Cuts) -> Terms:
    """Write the pairs that share their first literal as one *star*, a hinge that stars.py defines.
    A variable has two literals, and so at most two stars."""
    n = block.num_variables
    cuts, rest = _cancelled(n, cuts)
    b, c, sign_b, sign_c = unpack(cuts.keys)
    centres, star = np.unique(2 * b + (sign_b > 0), return_inverse=True)
    centre_spins, is_positive = np.divmod(centres, 2)
    places = star, np.arange(len(cuts))
    weights = sp.csr_array((cuts.multipliers, places), (len(centres), len(cuts)))
    sums = weights @ literals(n, c, sign_c)
    return stars(block, centre_spins, 2 * is_positive - 1, sums) + rest


def _cancelled(n: int, cuts: Cuts) -> tuple[Cuts, Terms]:
    """Split the cuts into those that need a hinge, and an affine term.

    Two families that differ in one literal add up to the other literal, which needs no hinge.
    """
    pairs, number = np.unique(cuts.keys >> 2, return_inverse=True)
    multipliers = np.zeros((len(pairs), 4))  # by pair and by the bits of its signs
    multipliers[number, cuts.keys & 3] = cuts.multipliers
    left = multipliers.copy()
    for one, other in ((0, 1), (0, 2), (3, 1), (3, 2)):  # sign bits that differ in one bit
        common = np.minimum(left[:, one], left[:, other])
        left[:, one] -= common
        left[:, other] -= common
    keys = ((pairs[:, None] << 2) | np.arange(4)).ravel()
    cancelled = Cuts(keys, (multipliers - left).ravel())
    remaining = Cuts(keys, left.ravel())
    return remaining[remaining.multipliers > 0], affine(_affine_part(n, cancelled))


def _affine_part(n: int, cuts: Cuts) -> np.ndarray:
    """The sum of cuts whose terms in x_b x_c cancel, as a row over (1, x)."""
    b, c, sign_b, sign_c = unpack(cuts.keys)
    # A literal is its constant plus its sign times x.
    constant_b = (1 - sign_b) / 2
    constant_c = (1 - sign_c) / 2
    places = np.r_[np.zeros_like(b), b, c]
    values = np.r_[constant_b * constant_c, sign_b * constant_c, constant_b * sign_c]
    return np.bincount(places, values * np.tile(cuts.multipliers, 3), n + 1)
