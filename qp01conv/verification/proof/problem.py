"""The problem that a proof's tree is about: minimise x'Qx + q'x over 0-1 points with linear rows.

Its rows hold with no tolerance. In spins s = (1, 2x - 1), the cost is s'Cs.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.tolerances import EPSILON


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise CheckError(otherwise)


def indices(given: object, limit: int) -> np.ndarray:
    found = np.asarray(given)
    is_whole = found.dtype.kind in "iu" or not found.size
    require(is_whole and ((found >= 0) & (found < limit)).all(), "a number is out of range")
    return found.astype(np.int64)


def numbers(given: object, *shape: int) -> np.ndarray:
    found = np.asarray(given, dtype=float)
    require(found.shape == shape and np.isfinite(found).all(), "a value is missing or not finite")
    return found


class Problem:
    """Side 2 r is row r's upper one, and 2 r + 1 its lower one. Each is `sides` x <= `limits`."""

    def __init__(self, model: Model) -> None:
        self.model, self.n = model, model.num_variables
        order = np.arange(2 * model.num_rows).reshape(2, -1).T.ravel()
        self.sides = sp.vstack([model.A, -model.A], "csr")[order]
        self.limits = np.r_[model.row_upper, -model.row_lower][order]
        self.size = float(abs(model.Q).sum() + abs(model.q).sum())
        sizes = abs(self.sides).sum(axis=1) + np.nan_to_num(abs(self.limits), posinf=0)
        is_inexact = abs(self.sides - self.sides.rint()).sum(axis=1) + sizes // 2**52 > 0
        # A sum of some of a side's terms, less its limit, is at most this far from exact.
        self.noise = EPSILON * (np.diff(self.sides.indptr) + 2) * sizes * is_inexact

    def spins(self, given: object) -> np.ndarray:
        """A box, as -1 for a binary at 0, 1 for one at 1, and 0 for a free one."""
        word = indices(np.asarray(given).astype(np.int64, casting="safe") + 1, 3) - 1
        require(word.shape == (self.n,), "a box has the wrong length")
        return word.astype(np.int8)

    @cached_property
    def cost(self) -> sp.csr_array:
        """C, but for rounding: its entries are sums of up to n^2 terms of the cost."""
        Q, q = self.model.Q, self.model.q
        border = sp.csr_array((q + Q.sum(axis=1))[None] / 4)
        corner = sp.csr_array([[Q.sum(axis=1).sum() / 4 + q.sum() / 2]])
        return sp.block_array([[corner, border], [border.T, Q / 4]], format="csr")

    def rooms(self, word: np.ndarray) -> np.ndarray:
        """By side, no less than the most slack that a point of the box has."""
        least = self._gains @ (word > 0) + self._losses @ (word >= 0)
        return np.where(self.noise > 0, self.limits + self.noise, np.floor(self.limits)) - least

    @cached_property
    def _gains(self) -> sp.csr_array:
        return self.sides.maximum(0)

    @cached_property
    def _losses(self) -> sp.csr_array:
        return self.sides.minimum(0)

    def propagated(self, word: np.ndarray) -> np.ndarray | None:
        """With the values that single rows force. None if a row cannot be met."""
        sides, word = self.sides, word.copy()
        while not ((rooms := self.rooms(word)) < 0).any():
            is_forced = abs(sides.data) > np.repeat(rooms, np.diff(sides.indptr))
            if not (is_forced := is_forced & (word[sides.indices] == 0)).any():
                return word
            word[sides.indices[is_forced]] = -np.sign(sides.data[is_forced])
        return None

    @cached_property
    def conflicts(self) -> np.ndarray:
        """By two literals 2 k + value, whether some row forbids them together."""
        found = np.zeros((2 * self.n,) * 2, dtype=bool)
        for side, room in enumerate(self.rooms(np.zeros(self.n)).tolist()):
            span = slice(*self.sides.indptr[side : side + 2])
            a, literals = self.sides.data[span], 2 * self.sides.indices[span]
            if 2 * abs(a).max(initial=0) > room:
                literals = literals + (a > 0)
                found[np.ix_(literals, literals)] |= abs(a)[:, None] + abs(a) > room
        return found & ~np.eye(2 * self.n, dtype=bool)

    @cached_property
    def slacks(self) -> sp.csr_array:
        """Rows over (1, x) that no feasible point makes negative: the slack of each side, and then
        for each side the most of its dearer literals that fit, less their number."""
        counts, rooms = np.zeros(len(self.limits)), self.rooms(np.zeros(self.n))
        for side in np.flatnonzero(np.isfinite(rooms)).tolist():
            a = self.sides.data[slice(*self.sides.indptr[side : side + 2])]
            counts[side] = (np.cumsum(np.sort(abs(a))) <= rooms[side]).sum() - (a < 0).sum()
        is_there = sp.diags_array(1.0 * np.tile(np.isfinite(self.limits), 2))
        constants = np.r_[np.nan_to_num(self.limits, posinf=0), counts]
        slopes = -sp.vstack([self.sides, self.sides.sign()])
        return sp.csr_array(is_there @ sp.hstack([sp.csr_array(constants[:, None]), slopes]))

    @cached_property
    def equations(self) -> sp.csr_array:
        """Rows over (1, x) that are zero at every feasible point."""
        return self.slacks[2 * np.flatnonzero(self.model.row_lower == self.model.row_upper)]

    def is_kept_by(self, g: np.ndarray) -> bool:
        """Whether x[g] meets the rows if x does, and costs the same."""
        model = self.model
        if g.shape != (self.n,) or (np.sort(g) != np.arange(self.n)).any():
            return False
        if (model.q[g] != model.q).any():
            return False
        return not (model.Q[g][:, g] != model.Q).nnz and self._rows(g) <= self._own_rows

    @cached_property
    def _own_rows(self) -> set[tuple[bytes, bytes, float]]:
        return self._rows(np.arange(self.n))

    def _rows(self, g: np.ndarray) -> set[tuple[bytes, bytes, float]]:
        moved = self.sides[:, g].sorted_indices()
        columns, spans = moved.indices.astype(np.int64), map(slice, moved.indptr, moved.indptr[1:])
        return {
            (columns[span].tobytes(), moved.data[span].tobytes(), limit)
            for span, limit in zip(spans, self.limits.tolist(), strict=True)
        }
