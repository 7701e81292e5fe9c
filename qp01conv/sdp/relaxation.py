"""The semidefinite relaxation of one block of binaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.sdp import separation
from qp01conv.sdp.cuts import PAIR_SIGNS, as_pairs, cut_matrix

# Nearly parallel equalities leave a direction that rounding blurs. Ignoring it only costs strength.
_RANK_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Face:
    """The spins that satisfy the equalities: centre + basis y, for any y.

    Working here, and not with a penalty on the equalities, gives the relaxation an interior and
    keeps the multipliers finite. The centre is the shortest such vector and the basis orthonormal.
    """

    centre: np.ndarray
    normals: np.ndarray
    basis: np.ndarray | None  # None stands for the identity
    conditioning: float = 1.0  # by how much rounding errors grow on the way to it

    @classmethod
    def of(cls, equalities: sp.csr_array) -> Self:
        """From rows e with e's = 0, which may be redundant."""
        n = equalities.shape[1] - 1
        rows = equalities.toarray()
        rows = rows[rows[:, 1:].any(axis=1)]
        if not len(rows):
            return cls(np.zeros(n), np.zeros((n, 0)), None)
        rows /= np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
        left, values, right = np.linalg.svd(rows[:, 1:], full_matrices=len(rows) < n)
        rank = int((values > _RANK_TOLERANCE * values[0]).sum())
        centre = right[:rank].T @ (left[:, :rank].T @ -rows[:, 0] / values[:rank])
        return cls(centre, right[:rank].T, right[rank:].T, values[0] / values[rank - 1])

    @property
    def radius_squared(self) -> float:
        """|y|^2, the same at every feasible 0-1 point."""
        return max(0.0, len(self.centre) - float(self.centre @ self.centre))

    def homogeneous_basis(self, weight: float = 1.0) -> np.ndarray:
        """An orthonormal basis of the vectors (weight, s) on the face."""
        first = np.r_[weight, self.centre]
        rest = np.eye(len(self.centre)) if self.basis is None else self.basis
        return np.column_stack([first / np.linalg.norm(first), np.pad(rest, ((1, 0), (0, 0)))])


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Minimise s' cost s where equalities s = 0, slacks s >= 0 and quadratics vec(ss') >= 0."""

    cost: np.ndarray
    equalities: sp.csr_array
    slacks: sp.csr_array
    quadratics: sp.csr_array

    @property
    def order(self) -> int:
        return len(self.cost)

    @cached_property
    def face(self) -> Face:
        return Face.of(self.equalities)

    @cached_property
    def scale(self) -> float:
        """About how much the objective varies among random 0-1 points on the face."""
        normals, couplings = self.face.normals, self.cost[1:, 1:] - np.diag(np.diag(self.cost)[1:])
        slopes = self.cost[0, 1:] + couplings @ self.face.centre
        whole = np.linalg.norm(couplings) + np.linalg.norm(slopes)
        couplings -= normals @ (normals.T @ couplings)
        couplings -= (couplings @ normals) @ normals.T
        np.fill_diagonal(couplings, 0)
        slopes -= normals @ (normals.T @ slopes)
        return float(np.hypot(np.linalg.norm(couplings), np.linalg.norm(slopes)) + 1e-6 * whole)

    def cut_matrix(self, keys: np.ndarray) -> sp.csr_array:
        return cut_matrix(keys, self.slacks, self.quadratics)

    def violated(
        self, S: np.ndarray, families: Sequence[str], known: np.ndarray, floor: float, limit: int
    ) -> separation.Found:
        """New cuts violated by more than `floor`: linear rows always, and the given families.

        Each group has a limit of its own, so that none crowds another out.
        """
        groups = [
            (separation.rows(S, self.slacks, floor), limit),
            (separation.quadratic_rows(S, self.quadratics, floor), limit),
            (separation.pairs(S, [f for f in families if f in PAIR_SIGNS], floor), 8 * limit),
        ]
        if "triangle" in families:
            groups.append((separation.triangles(S, floor, limit), limit))
        if "row" in families:
            # A product has an entry for each of its row's, so long rows get fewer products.
            length = self.slacks.nnz / max(1, self.slacks.shape[0])
            count = max(self.order, int(limit * min(1, 8 / max(1, length))))
            groups.append((separation.products(S, self.slacks, floor, count), count))
        known = np.sort(as_pairs(known))
        found = [separation.most_violated(list(group), known, most) for group, most in groups]
        keys, distances = map(np.concatenate, zip(*found, strict=True))
        return keys, distances
