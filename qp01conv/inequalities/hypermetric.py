"""Hypermetric inequalities: an odd number of signed spins cannot sum to zero.

If s of 2k + 1 literals are true, the cut is h = (s - k)(s - k - 1) / 2. With b as the signs, that
is ((b' spins)^2 - 1) / 8. For whole s, h is the largest of its *chords*, the lines through its
values at two neighbouring whole numbers.

Fixed members turn into spin 0, so a cut may hold up to three *copies* of spin 0. A key holds the
*rank* of the set of members, which is its number among all the sets of that size. It also holds
each member's sign relative to the first member's.
"""

import math
from functools import cache

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities._separation import clique_entries, cliques, unranked
from qp01conv.inequalities.family import Family, Fixing, Inherited
from qp01conv.inequalities.terms import Hinges, Terms, constant_ones, literals
from qp01conv.model import Model
from qp01conv.sdp.cuts import KIND_SHIFT, Cuts, Entries, Found, Wanted, bit_field
from qp01conv.sdp.relaxation import SemidefiniteProgram

_LARGEST_ORDER = 600  # with more spins, a key has no room for the rank of a set of seven
_COPIES = 3  # a key has room for so many copies of spin 0
_STARTS_PER_SPIN = 8  # of the local search; more find better cuts, at a cost in every round
_SHARE_OF_LIMIT = 0.35  # these cuts are long and slow each step, so a round takes fewer of them
_LEAST_VIOLATION = 0.02  # a smaller violation comes and goes with the engine's own error


class _Hypermetric(Family):
    def __init__(self, kind: int, name: str, size: int, copies: int, largest_block: int) -> None:
        """`size` is the number of members, and separation tries so many `copies` of spin 0."""
        self.kind = kind
        self.names = (name,)
        self.hinge_rows = size - 1
        self.largest_block = largest_block
        self._size = size
        self._copies = copies

    def entries(self, keys: np.ndarray, relaxation: SemidefiniteProgram) -> Entries:
        return clique_entries(*self.signed_spins(keys), relaxation.order)

    def violated(
        self, S: np.ndarray, relaxation: SemidefiniteProgram, wanted: Wanted
    ) -> Found | None:
        order = len(S)
        if self.names[0] not in wanted.names or order < self._size or order > _LARGEST_ORDER:
            return None
        spins = np.r_[np.zeros(self._copies, dtype=int), 1:order]
        with_copies = S.astype(np.float32)[spins].take(spins, axis=1)
        starts = _STARTS_PER_SPIN * order
        floor = max(wanted.floor, _LEAST_VIOLATION)
        seed = len(wanted.known)
        places, signs, violations = cliques(with_copies, self._size, starts, floor, seed)
        members = spins[places]
        # Where two copies of spin 0 cancel, the cut belongs to a smaller family.
        is_copy = members == 0
        is_own = abs((signs * is_copy).sum(axis=1)) == is_copy.sum(axis=1)
        keys, first = np.unique(self._pack(members[is_own], signs[is_own]), return_index=True)
        # A cut has an entry for each two members. This puts it on the scale of a triangle, with 3.
        distances = violations[is_own][first] * np.sqrt(3 / math.comb(self._size, 2))
        return wanted.best_of([(keys, distances)], int(_SHARE_OF_LIMIT * wanted.limit))

    def terms(self, block: Model, cuts: Cuts, bundled: bool) -> Terms:
        """The chord from s = j to j + 1 is (j - k) s - (j - k)(j + k + 1) / 2."""
        n = block.num_variables
        k = self._size // 2
        members, signs = self.signed_spins(cuts.keys)
        s = sum(literals(n, members[:, m], signs[:, m]) for m in range(self._size))
        ones = constant_ones(n, len(cuts))
        chords = [(j - k) * (s - (j + k + 1) / 2 * ones) for j in range(self._size) if j != k]
        owners = np.tile(np.arange(len(cuts)), len(chords))
        largest_h = k * (k + 1) / 2  # a hinge is at most 1, so the pieces are divided by this
        pieces = sp.vstack(chords, "csr") / largest_h
        return Terms(hinges=[Hinges(largest_h * cuts.multipliers, pieces, owners)])

    def merits(
        self, cuts: Cuts, relaxation: SemidefiniteProgram, freedom: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        members, _ = self.signed_spins(cuts.keys)
        undecided = freedom[members[:, 1:]].mean(axis=1) ** 2
        return np.arange(len(cuts)), cuts.multipliers * undecided * 2 / np.sqrt(self.hinge_rows)

    def inherited(self, cuts: Cuts, fixing: Fixing) -> Inherited:
        """Each fixed member becomes a copy of spin 0. A cut is gone if it has too many copies, or
        fewer than two free members."""
        old_members, old_signs = self.signed_spins(cuts.keys)
        members = fixing.numbers[old_members]
        signs = old_signs * fixing.signs[old_members]
        copies = (members == 0).sum(axis=1)
        stays = (copies <= _COPIES) & (copies < self._size - 1)
        return Inherited(np.where(stays, self._pack(members, signs), -1))

    def signed_spins(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return unranked(bit_field(keys, 0, KIND_SHIFT), self._size, _COPIES, _binomials())

    def _pack(self, members: np.ndarray, signs: np.ndarray) -> np.ndarray:
        # With its sign in the lowest bit, each member keeps that sign through the sort.
        sorted_literals = np.sort(2 * members + (signs > 0), axis=1)
        spins = sorted_literals >> 1
        is_positive = sorted_literals & 1
        # The copies of spin 0 are numbered 0, 1 and 2, and the other spins follow them.
        places = np.arange(self._size)
        numbers = np.where(spins == 0, places, spins + _COPIES - 1)
        # The rank of increasing numbers m_1, m_2, ... is the sum of (m_i choose i).
        rank = _binomials()[places + 1, numbers].sum(axis=1)
        differs_from_first = is_positive[:, 1:] != is_positive[:, :1]
        sign_bits = differs_from_first @ 2 ** places[:-1]
        return (self.kind << KIND_SHIFT) | (rank << (self._size - 1)) | sign_bits


# The pairs imply every pentagon that has more than one copy of spin 0.
PENTAGONS = _Hypermetric(kind=7, name="pentagon", size=5, copies=1, largest_block=400)
# In a written model, the six rows of a heptagon cost too much, so `auto` never separates them.
HEPTAGONS = _Hypermetric(kind=8, name="heptagon", size=7, copies=_COPIES, largest_block=0)


@cache
def _binomials() -> np.ndarray:
    """Entry (k, n) is n choose k. The width is a power of two, which suits bisection."""
    table = np.zeros((8, 1024), dtype=np.int64)
    table[0] = 1
    for k in range(1, 8):
        table[k, 1:] = table[k - 1, :-1].cumsum()
    return table
