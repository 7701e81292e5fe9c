"""A sparse matrix made of many copies of a few small ones, which is formed only in pieces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

ABSENT = -1  # in place of a row or a column that the matrix lacks
_PIECE = 2**19  # entries; this many take a few tens of megabytes while they are put together


@dataclass(frozen=True, eq=False)
class Copies:
    """Copy c has block[i, j] in row rows[c, i] and column columns[c, j].

    No row or column may belong to two copies.
    """

    block: sp.csr_array
    rows: np.ndarray
    columns: np.ndarray

    def transposed(self) -> "Copies":
        return Copies(self.block.T.tocsr(), self.columns, self.rows)


@dataclass(frozen=True, eq=False)
class RepeatedMatrix:
    """The sum of `rest` and of the copies, whose entries are multiplied by their rows' and their
    columns' scales. A `Model` takes this in place of A, and forms it when `A` is first read."""

    rest: sp.csr_array
    copies: tuple[Copies, ...]
    row_scales: np.ndarray
    column_scales: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.rest.shape

    @cached_property
    def row_lengths(self) -> np.ndarray:
        """Absent columns are counted too, so a row may be shorter."""
        lengths = np.diff(self.rest.indptr).astype(np.int64)
        for each in self.copies:
            copy, row = np.nonzero(each.rows != ABSENT)
            lengths[each.rows[copy, row]] += np.diff(each.block.indptr)[row]
        return lengths

    def transposed(self) -> "RepeatedMatrix":
        copies = tuple(each.transposed() for each in self.copies)
        return RepeatedMatrix(self.rest.T.tocsr(), copies, self.column_scales, self.row_scales)

    def above(self, rows: sp.csr_array) -> "RepeatedMatrix":
        """The matrix with these rows added at the end."""
        row_scales = np.r_[self.row_scales, np.ones(rows.shape[0])]
        return replace(self, rest=sp.vstack([self.rest, rows], "csr"), row_scales=row_scales)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        # The extra last entries are those of absent rows and columns.
        scaled = np.r_[vector * self.column_scales, 0]
        sums = np.zeros(self.shape[0] + 1)
        for each in self.copies:
            sums[each.rows] += scaled[each.columns] @ each.block.T
        return self.rest @ vector + self.row_scales * sums[:-1]

    def __getitem__(self, rows: np.ndarray) -> sp.csr_array:
        piece = self.rest[rows]
        for each, places in zip(self.copies, self._places, strict=True):
            chosen = np.flatnonzero(places[rows] != ABSENT)
            if not len(chosen):
                continue
            copy, row_in_block = np.divmod(places[rows[chosen]], each.rows.shape[1])
            entries = each.block[row_in_block].tocoo()
            row = chosen[entries.row]
            column = each.columns[copy[entries.row], entries.col]
            values = entries.data * self.row_scales[rows[row]] * self.column_scales[column]
            kept = column != ABSENT
            coordinates = row[kept].astype(np.int32), column[kept].astype(np.int32)
            piece = piece + sp.csr_array((values[kept], coordinates), piece.shape)
        return piece

    def formed(self) -> sp.csr_array:
        return sp.vstack([piece for _, piece in in_pieces(self)], "csr")

    @cached_property
    def _places(self) -> list[np.ndarray]:
        """For each set of copies, where each of the matrix's rows stands in its `rows`."""
        found = []
        for each in self.copies:
            places = np.full(self.shape[0] + 1, ABSENT, np.int32)
            places[each.rows.ravel()] = np.arange(each.rows.size)
            found.append(places[:-1])
        return found


def in_pieces(matrix: Any, order: np.ndarray | None = None) -> Iterator[tuple[int, sp.csr_array]]:
    """The rows in this order, some at a time, each piece with the number of rows before it.

    A matrix that is already formed comes in one piece.
    """
    if not isinstance(matrix, RepeatedMatrix):
        yield 0, matrix if order is None else matrix[order]
        return
    rows = np.arange(matrix.shape[0]) if order is None else order
    piece_of_row = matrix.row_lengths[rows].cumsum() // _PIECE
    starts = np.flatnonzero(np.diff(piece_of_row)) + 1
    for start, end in pairwise([0, *starts.tolist(), len(rows)]):
        yield start, matrix[rows[start:end]]


def transposed(matrix: Any) -> Any:
    return matrix.transposed() if isinstance(matrix, RepeatedMatrix) else matrix.T.tocsr()


def stacked(matrix: Any, rows: sp.csr_array) -> Any:
    """The matrix with these rows added at the end."""
    if isinstance(matrix, RepeatedMatrix):
        return matrix.above(rows)
    return sp.vstack([matrix, rows], "csr")
