"""Quadratics h that are nonnegative on every feasible 0-1 point, each named by one integer key.

A key packs (kind, a, b, c, sign_b, sign_c); pairs, which also serve models far too large for the
relaxation, give a's bits to b and c. A literal is (1 + sign * s_i) / 2: x_i or 1 - x_i.

    ZERO       literal b times literal c, where the rows force the product to zero
    PAIR       literal b times literal c; the four sign patterns are the families S, T, U, V
    TRIANGLE   1 when spin a and the signed spins b and c all agree, else 0; a pair has a = 0
    ROW        the slack of linear inequality a
    PRODUCT    that slack times literal b
    QUADRATIC  the slack of quadratic row a
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike


class Kind(IntEnum):
    ZERO = 0
    PAIR = 1
    TRIANGLE = 2
    ROW = 3
    PRODUCT = 4
    QUADRATIC = 5


PAIR_SIGNS = {"S": (1, 1), "T": (-1, -1), "U": (1, -1), "V": (-1, 1)}
NO_KEYS = np.zeros(0, dtype=np.int64)


class Fields(NamedTuple):
    kind: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    sign_b: np.ndarray
    sign_c: np.ndarray


def pack(
    kind: Kind,
    a: ArrayLike,
    b: ArrayLike = 0,
    c: ArrayLike = 0,
    sign_b: ArrayLike = 1,
    sign_c: ArrayLike = 1,
) -> np.ndarray:
    parts = (a, b, c, np.less(sign_b, 0), np.less(sign_c, 0))
    key = np.array(kind << 60)
    shifts = (0, 31, 2, 1, 0) if kind <= Kind.PAIR else (34, 18, 2, 1, 0)
    for part, shift in zip(parts, shifts, strict=True):
        key = key | np.asarray(part, dtype=np.int64) << shift
    return np.atleast_1d(key)


def unpack(keys: np.ndarray) -> Fields:
    pair = kinds(keys) <= Kind.PAIR
    a = np.where(pair, 0, keys >> 34 & 2**26 - 1)
    b = np.where(pair, keys >> 31 & 2**29 - 1, keys >> 18 & 2**16 - 1)
    c = keys >> 2 & np.where(pair, 2**29 - 1, 2**16 - 1)
    return Fields(kinds(keys), a, b, c, 1 - (keys & 2), 1 - 2 * (keys & 1))


def kinds(keys: np.ndarray) -> np.ndarray:
    return keys >> 60


def as_pairs(keys: np.ndarray) -> np.ndarray:
    """ZERO keys as the PAIR keys of the same products; other keys stay."""
    return np.where(kinds(keys) == Kind.ZERO, keys | pack(Kind.PAIR, 0), keys)


def cut_matrix(keys: np.ndarray, slacks: sp.csr_array, quadratics: sp.csr_array) -> sp.csr_array:
    """Row k dotted with the flattened S is h_k. It uses S[0, 0] and the strict upper triangle."""
    order = slacks.shape[1]
    kind, a, b, c, sign_b, sign_c = unpack(keys)
    entries = []

    k = np.flatnonzero(kind <= Kind.TRIANGLE)
    for i, j, sign in (
        (0 * a, 0 * a, 1 + 0 * a),
        (a, b, sign_b),
        (a, c, sign_c),
        (b, c, sign_b * sign_c),
    ):
        entries.append((k, i[k] * order + j[k], sign[k] / 4))

    # A ROW is a PRODUCT with literal 0, which is the constant 1.
    k = np.flatnonzero((kind == Kind.ROW) | (kind == Kind.PRODUCT))
    terms = slacks[a[k]].tocoo()
    k, i, j = k[terms.row], b[k[terms.row]], terms.col
    entries.append((k, j, terms.data / 2))
    flat = np.where(i == j, 0, np.minimum(i, j) * order + np.maximum(i, j))
    entries.append((k, flat, sign_b[k] * terms.data / 2))

    k = np.flatnonzero(kind == Kind.QUADRATIC)
    terms = quadratics[a[k]].tocoo()
    entries.append((k[terms.row], terms.col, terms.data))

    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    matrix = sp.csr_array((values, (rows, columns)), shape=(len(keys), order * order))
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True, eq=False)
class Cuts:
    """Sorted keys, and a multiplier for each."""

    keys: np.ndarray
    multipliers: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Cuts":
        keys = np.sort(keys)  # many times faster than np.unique, which hashes
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return cls(keys, np.zeros(len(keys)))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, mask: np.ndarray) -> "Cuts":
        return Cuts(self.keys[mask], self.multipliers[mask])

    @property
    def kinds(self) -> np.ndarray:
        return kinds(self.keys)

    def joined(self, keys: np.ndarray) -> "Cuts":
        """With more keys, whose multipliers start at zero."""
        merged = Cuts.of(np.concatenate([self.keys, keys]))
        merged.multipliers[np.searchsorted(merged.keys, self.keys)] = self.multipliers
        return merged
