"""How far one optimum can break each row, and the record of how that was shown.

The optimum meant is that of the cost plus `tie` for each binary that is 1. So small a change only
chooses among equals, and lets an argument switch a variable off at no gain. Every argument is about
this one point, so each may rely on the limits that earlier ones have proved.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import entry_rows, free_binaries, reduced_rows, totals

OVER, UNDER = 0, 1
_PARTITIONS = 2  # an assignment has its rows and its columns


class Limits:
    """`excess[OVER]` and `excess[UNDER]` limit each row's distance from its sides."""

    def __init__(self, split: Split, tie: float) -> None:
        self.split, self.tie = split, tie
        self.excess = np.stack([split.greatest - split.upper, split.lower - split.least]).clip(0)
        self.proof: list[dict[str, Any]] = []
        self._pulls: tuple[np.ndarray, list[list[int]]] | None = None

    def tighten(self, is_refuted: Callable[[int, np.ndarray], np.ndarray], **reason: Any) -> bool:
        """By bisection. `is_refuted(side, d)` tells which rows cannot be d or more past a side."""
        found = self.excess.copy()
        for side in (OVER, UNDER):
            possible, limit = np.zeros_like(found[side]), found[side]
            trial = possible + 1  # most rows hold, and are done with after one trial
            while (is_open := possible < limit).any():
                refuted = is_refuted(side, trial)
                limit[is_open & refuted] = trial[is_open & refuted] - 1
                possible[is_open & ~refuted] = trial[is_open & ~refuted]
                trial = np.minimum(2 * possible + 1, (possible + limit + 1) // 2)
        rows = np.flatnonzero((found < self.excess).any(axis=0))
        if len(rows):
            limits = np.c_[rows, found[:, rows].T].astype(np.int64).tolist()
            self.proof.append({**reason, "partitions": self._cached()[1], "limits": limits})
            self.excess, self._pulls = found, None
        return bool(len(rows))

    @property
    def pulls(self) -> np.ndarray:
        """The most that the rest's products can add to each variable's slope, and take from it."""
        return self._cached()[0]

    def _cached(self) -> tuple[np.ndarray, list[list[int]]]:
        if self._pulls is None:
            caps = self._most_ones()
            partitions = _partitions(self.split.A, caps)
            pulls = [self._pulls_within(rows, caps) for rows in partitions or [[]]]
            self._pulls = np.min(pulls, axis=0), partitions
        return self._pulls

    def _most_ones(self) -> np.ndarray:
        """How many of each row's variables can be 1."""
        A, row = self.split.A, entry_rows(self.split.A)
        filled = A.data[np.lexsort((A.data, row))].cumsum()
        filled -= np.r_[0, filled][A.indptr[row]]
        fits = filled <= (self.split.upper + self.excess[OVER])[row]
        is_positive = reduced_rows(np.minimum, A, A.data) > 0
        return np.where(is_positive, np.bincount(row, fits, A.shape[0]), np.diff(A.indptr))

    def _pulls_within(self, rows: list[int], caps: np.ndarray) -> np.ndarray:
        """Of the partners in one of these disjoint rows, only the heaviest few can count."""
        model, couplings = self.split.model, self.split.rest.couplings
        n, members = model.num_variables, self.split.A[np.array(rows, dtype=int)]
        group, cap = np.full(n, len(rows)), np.r_[caps[rows], np.inf]
        group[members.indices] = entry_rows(members)
        lower, upper = tolerances.variable_bounds(model)
        owner, partner, pulls = entry_rows(couplings), couplings.indices, []
        for signed in (couplings.data, -couplings.data):
            terms = signed * np.where(signed > 0, upper[partner], lower[partner])
            used = np.flatnonzero((terms != 0) & free_binaries(model)[owner])
            if rows:
                keys = owner[used] * len(cap) + group[partner[used]]
                order = np.lexsort((-terms[used].astype(float), keys))
                rank = np.arange(len(used)) - np.searchsorted(keys[order], keys[order])
                used = used[order][rank < cap[group[partner[used[order]]]]]
            pulls.append(totals(owner[used], terms[used], n))
        return np.stack(pulls)


def _partitions(A: sp.csr_array, caps: np.ndarray) -> list[list[int]]:
    """Families of disjoint rows, with the most restrictive rows first."""
    lengths = np.diff(A.indptr)
    partitions: list[list[int]] = [[] for _ in range(_PARTITIONS)]
    is_covered = np.zeros((_PARTITIONS, A.shape[1]), dtype=bool)
    order = np.argsort(caps / lengths, kind="stable")
    for row in order[(caps < lengths)[order]][: A.shape[1]].tolist():
        columns = row_entries(A, row)[0]
        for k in np.flatnonzero(~is_covered[:, columns].any(axis=1))[:1]:
            partitions[k].append(row)
            is_covered[k, columns] = True
    return [rows for rows in partitions if rows]
