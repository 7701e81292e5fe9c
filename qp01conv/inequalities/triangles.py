"""Triangles: h is 1 when three literals all agree, and else 0.

With s the sum of the literals, h = max(0, 1 - s, s - 2). A key holds the spins a < b < c, none of
them spin 0, and the signs of b and c relative to the sign of a.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities._separation import triangles
from qp01conv.inequalities.family import Family, Fixing, Inherited
from qp01conv.inequalities.pairs import PAIRS, pack_signs, triangle_entries, unpack_signs
from qp01conv.inequalities.terms import Hinges, Terms, constant_ones, literals
from qp01conv.model import Model
from qp01conv.sdp.cuts import KIND_SHIFT, Cuts, Entries, Found, Wanted, bit_field
from qp01conv.sdp.relaxation import SemidefiniteProgram

_MERIT = 0.85  # a triangle's merit relative to a pair's; it is lower, as a triangle takes two rows
_SPIN_BITS = 16
_SHIFTS = (34, 18, 2)  # of a, b and c in a key, above the two bits for the signs


class _Triangles(Family):
    kind = 3
    names = ("triangle",)
    hinge_rows = 2
    largest_block = 400  # past it, they tighten a written model too little for their time

    def entries(self, keys: np.ndarray, relaxation: SemidefiniteProgram) -> Entries:
        return triangle_entries(relaxation.order, *_unpack(keys))

    def violated(
        self, S: np.ndarray, relaxation: SemidefiniteProgram, wanted: Wanted
    ) -> Found | None:
        if "triangle" not in wanted.names:
            return None
        found, distances = triangles(S.astype(np.float32, "C"), wanted.floor)
        return wanted.best_of([(_pack(*found.T), distances)])

    def terms(self, block: Model, cuts: Cuts, bundled: bool) -> Terms:
        n = block.num_variables
        a, b, c, sign_b, sign_c = _unpack(cuts.keys)
        first_opposite = literals(n, a, -np.ones_like(a))
        sum_less_one = literals(n, b, sign_b) + literals(n, c, sign_c) - first_opposite
        pieces = sp.vstack([sum_less_one - constant_ones(n, len(cuts)), -sum_less_one], "csr")
        owners = np.tile(np.arange(len(cuts)), 2)
        return Terms(hinges=[Hinges(cuts.multipliers, pieces, owners)])

    def merits(
        self, cuts: Cuts, relaxation: SemidefiniteProgram, freedom: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, b, c, _, _ = _unpack(cuts.keys)
        return np.arange(len(cuts)), _MERIT * cuts.multipliers * freedom[c] * freedom[b]

    def signed_spins(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b, c, sign_b, sign_c = _unpack(keys)
        return np.column_stack([a, b, c]), np.column_stack([np.ones_like(a), sign_b, sign_c])

    def inherited(self, cuts: Cuts, fixing: Fixing) -> Inherited:
        """With one spin fixed, a triangle becomes a pair. With two fixed whose literals agree, it
        becomes a literal, which equals its own square, (1 + sign s)^2 / 4."""
        old_spins, old_signs = self.signed_spins(cuts.keys)
        spins = fixing.numbers[old_spins]
        signs = old_signs * fixing.signs[old_spins]
        fixed_first = np.argsort(spins, axis=1, kind="stable")
        a, b, c = np.take_along_axis(spins, fixed_first, 1).T
        signs = np.take_along_axis(signs, fixed_first, 1)
        sign_b = signs[:, 0] * signs[:, 1]
        sign_c = signs[:, 0] * signs[:, 2]

        # Fixed spins have the number 0 and come first, so a > 0 means that none is fixed, and b > 0
        # that at most one is.
        keys = np.where(a > 0, _pack(a, b, c, sign_b, sign_c), PAIRS.pack(b, c, sign_b, sign_c))
        is_literal = (b == 0) & (sign_b > 0)
        absorbed = np.bincount(c[is_literal], cuts.multipliers[is_literal] / 4, fixing.order)
        return Inherited(np.where(b > 0, keys, -1), absorbed)


TRIANGLES = _Triangles()


def _pack(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, sign_b: np.ndarray, sign_c: np.ndarray
) -> np.ndarray:
    keys = (TRIANGLES.kind << KIND_SHIFT) | pack_signs(sign_b, sign_c)
    for spin, shift in zip((a, b, c), _SHIFTS, strict=True):
        keys |= spin << shift
    return keys


def _unpack(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    a, b, c = (bit_field(keys, shift, _SPIN_BITS) for shift in _SHIFTS)
    sign_b, sign_c = unpack_signs(keys)
    return a, b, c, sign_b, sign_c
