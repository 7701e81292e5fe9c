"""The slack of a linear inequality, alone or times a literal. stars.py writes the product.

A key holds the row's number and the literal's spin and sign. Spin 0 stands for the constant 1.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qp01conv.inequalities.family import Family, Fixing, Inherited
from qp01conv.inequalities.stars import stars
from qp01conv.inequalities.terms import Terms, affine
from qp01conv.model import Model
from qp01conv.sdp import spins
from qp01conv.sdp.cuts import (
    KIND_SHIFT,
    Cuts,
    Entries,
    Found,
    Wanted,
    bit_field,
    largest,
    upper_places,
)
from qp01conv.sdp.relaxation import SemidefiniteProgram

_SPIN_BITS = 16  # in a key, the spin takes so many bits above the sign's bit
_ROW_BITS = 40  # and the row takes so many above the spin's
_ROWS_AT_ONCE = 512  # in separation; more only take memory
# A product has entries for each entry of its row. So where the mean row is longer than this, a
# round takes fewer products.
_SHORT_ROW = 8


class _Slacks(Family):
    """What the rows and their products have in common."""

    def pack(self, row: ArrayLike, spin: ArrayLike = 0, sign: ArrayLike = 1) -> np.ndarray:
        row_bits = np.asarray(row, dtype=np.int64) << (1 + _SPIN_BITS)
        spin_bits = np.asarray(spin, dtype=np.int64) << 1
        return (self.kind << KIND_SHIFT) | row_bits | spin_bits | np.less(sign, 0)

    def entries(self, keys: np.ndarray, relaxation: SemidefiniteProgram) -> Entries:
        """Each h is the literal (1 + sign s_i) / 2 times the slack, the sum of a_j s_j. A square
        s_i s_i is 1, so it goes to S[0, 0]."""
        row, spin, sign = unpack(keys)
        terms = relaxation.slacks[row].tocoo()
        cut = terms.row
        i = spin[cut]
        j = terms.col
        product_places = np.where(i == j, 0, upper_places(i, j, relaxation.order))
        values = np.r_[terms.data, sign[cut] * terms.data] / 2
        return np.r_[cut, cut], np.r_[j, product_places], values

    def inherited(self, cuts: Cuts, fixing: Fixing) -> Inherited:
        """A row times a true literal becomes the row itself. A row times a false literal is gone,
        and so is any cut on a row that can no longer bind."""
        old_row, old_spin, old_sign = unpack(cuts.keys)
        row = fixing.row_numbers[old_row]
        spin = fixing.numbers[old_spin]
        sign = old_sign * fixing.signs[old_spin]
        keys = np.where(spin > 0, ROW_PRODUCTS.pack(row, spin, sign), ROWS.pack(row))
        is_false = (spin == 0) & (sign < 0)
        return Inherited(np.where((row < 0) | is_false, -1, keys))


class _Rows(_Slacks):
    kind = 4

    def violated(self, S: np.ndarray, relaxation: SemidefiniteProgram, wanted: Wanted) -> Found:
        distance = -(relaxation.slacks @ S[0]) / lengths(relaxation.slacks)
        rows = np.flatnonzero(distance > wanted.floor)
        return wanted.best_of([(self.pack(rows), distance[rows])])

    def terms(self, block: Model, cuts: Cuts, bundled: bool) -> Terms:
        """A slack is already linear, and its row keeps the term nonnegative."""
        rows, _, _ = unpack(cuts.keys)
        return affine(cuts.multipliers @ spins.slacks(block)[rows])


class _RowProducts(_Slacks):
    kind = 5
    names = ("row",)
    hinge_rows = 1

    def violated(
        self, S: np.ndarray, relaxation: SemidefiniteProgram, wanted: Wanted
    ) -> Found | None:
        if "row" not in wanted.names:
            return None
        slacks = relaxation.slacks
        mean_length = slacks.nnz / max(1, slacks.shape[0])
        share = min(1, _SHORT_ROW / max(1, mean_length))
        count = max(relaxation.order, int(wanted.limit * share))
        # No row is multiplied by the spin of a linear variable. Those spins come last.
        with_binaries = S[:, : len(S) - relaxation.linear_spins]
        return wanted.best_of(self._violated(with_binaries, slacks, wanted.floor, count), count)

    def _violated(
        self, S: np.ndarray, slacks: sp.csr_array, floor: float, count: int
    ) -> Iterator[Found]:
        """The most violated products, for each batch of rows and each sign of the literal."""
        for first in range(0, slacks.shape[0], _ROWS_AT_ONCE):
            batch = slacks[first : first + _ROWS_AT_ONCE]
            moments = (batch @ S) / lengths(batch)[:, None]  # of each slack times each spin
            for sign in (1, -1):
                distance = -(moments[:, :1] + sign * moments[:, 1:])
                places = np.flatnonzero(distance > floor)
                places = places[largest(distance.ravel()[places], 2 * count)]
                row, variable = np.divmod(places, distance.shape[1])
                yield self.pack(first + row, variable + 1, sign), distance[row, variable]

    def terms(self, block: Model, cuts: Cuts, bundled: bool) -> Terms:
        row, spin, sign = unpack(cuts.keys)
        weighted_slacks = sp.diags_array(cuts.multipliers) @ spins.slacks(block)[row]
        return stars(block, spin, sign, weighted_slacks)

    def merits(
        self, cuts: Cuts, relaxation: SemidefiniteProgram, freedom: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        row, spin, _ = unpack(cuts.keys)
        sizes = 2 * lengths(relaxation.slacks)[row]
        return np.arange(len(cuts)), cuts.multipliers * sizes * freedom[spin]


ROWS = _Rows()
ROW_PRODUCTS = _RowProducts()


def lengths(functions: sp.csr_array) -> np.ndarray:
    """The norm of each row without its constant, which turns a violation into a distance."""
    return np.sqrt(functions[:, 1:].power(2).sum(axis=1)).clip(min=1e-12)


def unpack(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the spin and the sign of each key."""
    row = bit_field(keys, 1 + _SPIN_BITS, _ROW_BITS)
    spin = bit_field(keys, 1, _SPIN_BITS)
    sign = 1 - 2 * (keys & 1)
    return row, spin, sign
