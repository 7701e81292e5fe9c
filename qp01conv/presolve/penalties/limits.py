"""How far one optimum can break each row, and the record of how that was shown.

The optimum meant is that of the cost plus `tie` for each binary that is 1. So small a change only
chooses among equals, and lets an argument switch a variable off at no gain. Every argument is about
this one point, so each may rely on the limits that earlier ones have proved.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import free_binaries, reduced_rows, sums_by_index
from qp01conv.presolve.usage import entry_rows

OVER = 0  # the index for a row that is above its upper side
UNDER = 1  # and for one that is below its lower side
_PARTITIONS = 2  # families of disjoint rows; an assignment has two, its rows and its columns


class _SlopeBounds(NamedTuple):
    changes: np.ndarray
    partitions: list[list[int]]  # the families of rows on which the bounds rest


class Limits:
    """`excess[OVER]` and `excess[UNDER]` limit each row's distance from its sides."""

    def __init__(self, split: Split, tie: float) -> None:
        self.split = split
        self.tie = tie
        self.excess = np.stack([split.greatest - split.upper, split.lower - split.least]).clip(0)
        self.proof: list[dict[str, Any]] = []
        self._slope_bounds: _SlopeBounds | None = None

    def tighten(self, is_refuted: Callable[[int, np.ndarray], np.ndarray], **reason: Any) -> bool:
        """Lower the limits by bisection, and return whether any fell.

        `is_refuted(side, d)` tells which rows cannot be d or more past a side.
        """
        found = self.excess.copy()
        for side in (OVER, UNDER):
            # `possible` is the largest distance that has been tried and not refuted.
            possible = np.zeros_like(found[side])
            limit = found[side]
            trial = possible + 1  # most rows hold, and are done with after one trial
            while (possible < limit).any():
                is_open = possible < limit
                refuted = is_refuted(side, trial)
                limit[is_open & refuted] = trial[is_open & refuted] - 1
                possible[is_open & ~refuted] = trial[is_open & ~refuted]
                trial = np.minimum(2 * possible + 1, (possible + limit + 1) // 2)
        rows = np.flatnonzero((found < self.excess).any(axis=0))
        if not len(rows):
            return False
        limits = np.c_[rows, found[:, rows].T].astype(np.int64).tolist()
        partitions = self._current_slope_bounds().partitions
        self.proof.append({**reason, "partitions": partitions, "limits": limits})
        self.excess = found
        self._slope_bounds = None
        return True

    @property
    def slope_changes(self) -> np.ndarray:
        """The most that the rest's products can add to each variable's slope, and take from it.

        These are the array's two rows, which `repair` indexes by ON and OFF.
        """
        return self._current_slope_bounds().changes

    def _current_slope_bounds(self) -> _SlopeBounds:
        if self._slope_bounds is None:
            caps = self._most_ones()
            partitions = _partitions(self.split.A, caps)
            if partitions:
                changes = np.min([self._changes_within(rows, caps) for rows in partitions], axis=0)
            else:
                changes = self._changes_within([], caps)
            self._slope_bounds = _SlopeBounds(changes, partitions)
        return self._slope_bounds

    def _most_ones(self) -> np.ndarray:
        """How many of each row's variables can be 1."""
        A = self.split.A
        row = entry_rows(self.split.A)
        # Add up each row's coefficients from the smallest, for as long as they fit.
        filled = A.data[np.lexsort((A.data, row))].cumsum()
        filled -= np.r_[0, filled][A.indptr[row]]
        fits = filled <= (self.split.upper + self.excess[OVER])[row]
        # That count holds only for positive coefficients. In any other row, all variables may be 1.
        is_positive = reduced_rows(np.minimum, A, A.data) > 0
        return np.where(is_positive, np.bincount(row, fits, A.shape[0]), np.diff(A.indptr))

    def _changes_within(self, rows: list[int], caps: np.ndarray) -> np.ndarray:
        """The slope changes, given that at most caps[k] variables are 1 in each disjoint row k."""
        model = self.split.model
        couplings = self.split.rest.couplings
        n = model.num_variables
        members = self.split.A[np.array(rows, dtype=int)]
        # The variables in none of these rows form a last group, which has no cap.
        group = np.full(n, len(rows))
        cap = np.r_[caps[rows], np.inf]
        group[members.indices] = entry_rows(members)
        lower, upper = tolerances.variable_bounds(model)
        owner = entry_rows(couplings)
        partner = couplings.indices
        changes = []
        for signed in (couplings.data, -couplings.data):
            terms = signed * np.where(signed > 0, upper[partner], lower[partner])
            used = np.flatnonzero((terms != 0) & free_binaries(model)[owner])
            if rows:
                # Of a variable's partners in one row, only the heaviest few count.
                keys = owner[used] * len(cap) + group[partner[used]]
                order = np.lexsort((-terms[used].astype(float), keys))
                rank = np.arange(len(used)) - np.searchsorted(keys[order], keys[order])
                used = used[order]
                used = used[rank < cap[group[partner[used]]]]
            changes.append(sums_by_index(owner[used], terms[used], n))
        return np.stack(changes)


def _partitions(A: sp.csr_array, caps: np.ndarray) -> list[list[int]]:
    """Families of disjoint rows, with the most restrictive rows first."""
    lengths = np.diff(A.indptr)
    partitions: list[list[int]] = [[] for _ in range(_PARTITIONS)]
    is_covered = np.zeros((_PARTITIONS, A.shape[1]), dtype=bool)
    order = np.argsort(caps / lengths, kind="stable")
    restrictive = order[(caps < lengths)[order]]
    for row in restrictive[: A.shape[1]].tolist():
        columns, _ = row_entries(A, row)
        for partition, covered in zip(partitions, is_covered, strict=True):
            if not covered[columns].any():
                partition.append(row)
                covered[columns] = True
                break
    return [rows for rows in partitions if rows]
