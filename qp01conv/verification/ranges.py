"""Proofs that affine functions are not negative at any feasible point.

The box is tried first, then sets of rows with no variable in common, then an LP over all rows.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.region import TOLERANCE, Region, least_over_box

DENSE_ENTRIES = 2**21


def shifted(functions: sp.csr_array, amounts: np.ndarray) -> sp.csr_array:
    """Rows [c, d] with the amounts added to d."""
    zeros = sp.csr_array((len(amounts), functions.shape[1] - 1))
    return functions + sp.hstack([zeros, amounts[:, None]], format="csr")


class Ranges:
    def __init__(self, region: Region) -> None:
        self.region = region

    def nonnegative(
        self, functions: sp.csr_array, given: np.ndarray | None = None, use_lp: bool = True
    ) -> np.ndarray:
        """For each row [c, d], whether c'x + d >= 0 is proved where its `given` literal is true."""
        region = self.region
        slopes = functions[:, : region.size]
        need = -functions[:, [region.size]].toarray().ravel()
        need -= TOLERANCE * abs(functions).sum(axis=1)
        proved = least_over_box(slopes, region.lower, region.upper) >= need
        pending = np.flatnonzero(~proved)
        step = max(1, DENSE_ENTRIES // max(1, *region.A.shape))
        for start in range(0, len(pending), step):
            chunk = pending[start : start + step]
            lower, upper = (np.tile(end, (len(chunk), 1)) for end in (region.lower, region.upper))
            if given is not None:
                places = np.arange(len(chunk)), given[chunk] // 2
                lower[places] = upper[places] = 1 - given[chunk] % 2
            proved[chunk] = self._reach(slopes[chunk].toarray(), lower, upper, need[chunk], use_lp)
        return proved

    def _reach(
        self, c: np.ndarray, lower: np.ndarray, upper: np.ndarray, need: np.ndarray, use_lp: bool
    ) -> np.ndarray:
        region = self.region
        corner = np.where(c < 0, upper, lower)
        over_box = (c * np.where(c == 0, 0.0, corner)).sum(axis=1)
        proved = over_box >= need
        # Only a row that the box's best corner breaks can lift the minimum.
        activity = region.A @ np.nan_to_num(corner, posinf=0, neginf=0).T
        broken = (activity < region.row_lower[:, None]) | (activity > region.row_upper[:, None])
        for family in self._families:
            least = over_box.copy()
            for row in np.compress((broken[family] & ~proved).any(axis=1), family):
                pending = np.flatnonzero(broken[row] & ~proved & np.isfinite(least))
                least[pending] += self._rise(row, pending, c, lower, upper)
            proved |= least >= need
        for k in np.flatnonzero(~proved) if use_lp and self.region.A.nnz else ():
            proved[k] = self._least_over_rows(c[k], lower[k], upper[k]) >= need[k]
        return proved

    @cached_property
    def _families(self) -> list[list[int]]:
        """The rows in bounded variables, split into sets of rows with no variable in common."""
        region = self.region
        bounded = np.isfinite(region.upper - region.lower)
        families: list[list[int]] = []
        taken = [0] * region.size  # bit k says that family k has a row with this variable
        for row in np.argsort(region.row_lower != region.row_upper, kind="stable").tolist():
            columns = region.A.indices[region.A.indptr[row] : region.A.indptr[row + 1]].tolist()
            if not columns or not bounded[columns].all():
                continue
            busy = 0
            for column in columns:
                busy |= taken[column]
            first_free = (~busy & (busy + 1)).bit_length() - 1
            if first_free == len(families):
                families.append([])
            families[first_free].append(row)
            for column in columns:
                taken[column] |= 1 << first_free
        return families

    def _rise(
        self, row: int, pending: np.ndarray, c: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """How far one row lifts each minimum over the box: a continuous knapsack problem."""
        region = self.region
        span = slice(region.A.indptr[row], region.A.indptr[row + 1])
        a, block = region.A.data[span], np.ix_(pending, region.A.indices[span])
        c, lower, upper = c[block], lower[block], upper[block]
        x = np.where(c < 0, upper, lower)
        activity = x @ a
        shortfall = np.clip(activity, region.row_lower[row], region.row_upper[row]) - activity
        room = np.maximum(0, (lower + upper - 2 * x) * a * np.sign(shortfall)[:, None])
        price = abs(c / a)
        order = price.argsort(axis=1)
        price, room = (np.take_along_axis(values, order, axis=1) for values in (price, room))
        used = np.clip(abs(shortfall)[:, None] - (room.cumsum(axis=1) - room), 0, room)
        impossible = abs(shortfall) > room.sum(axis=1) + TOLERANCE * abs(a).sum()
        return np.where(impossible, np.inf, (price * used).sum(axis=1))

    def _least_over_rows(self, c: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
        from scipy.optimize import Bounds, LinearConstraint, milp

        region = self.region
        scale = abs(c).max() or 1.0
        rows = LinearConstraint(region.A, region.row_lower, region.row_upper)
        # The LP solver's tolerances are absolute, so large costs make them small.
        result = milp(c * (1e3 / scale), bounds=Bounds(lower, upper), constraints=rows)
        if result.status == 0:
            return float(c @ result.x)
        return np.inf if result.status == 2 else -np.inf
