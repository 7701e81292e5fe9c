"""Find the flows and distances whose products make up a matrix Q.

Make a table with a row for each pair of items i < j, and a column for each pair of locations k, l.
A QAP has the cost F[i, j] * D[k, l] + F[j, i] * D[l, k] there. Adding or subtracting the column of
l, k leaves a table of rank one: that of the symmetric parts of F and D, or that of the skew parts.
Products within one item or one location are 0 at every feasible point, so they are left out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.tolerances import ROUNDING

# The error may be this share of the products' mean sum. That admits data rounded to six digits, and
# takes nothing that matters from a bound.
_MOST_ERROR = 1e-4
_ERRORS_ALIKE = 4  # errors within this factor differ only by the luck of rounding
_BINARY_PLACES = 10  # numbers with no more are exact, and get exact factors


@dataclass(frozen=True, eq=False)
class Factors:
    """At any assignment, Q's products add up to within `error` of flows times distances."""

    flow: np.ndarray
    distance: np.ndarray
    error: float

    @classmethod
    def of(cls, Q: sp.csr_array, columns: np.ndarray) -> Self | None:
        """`columns` has the variable of each item and location. None if Q is no such product."""
        items, size = columns.shape
        table = _table(Q, columns)
        if not table.nnz:
            return None
        found = [cls(*pair, _error(table, *pair)) for pair in _factors(table, items, size)]
        least_error = min(each.error for each in found)
        chosen = next(each for each in found if each.error <= _ERRORS_ALIKE * least_error)
        mean_sum = abs(table.data).sum() / (size * (size - 1))
        return chosen if chosen.error <= _MOST_ERROR * mean_sum else None


def _table(Q: sp.csr_array, columns: np.ndarray) -> sp.csr_array:
    """Row i * items + j and column k * size + l hold the cost of i on k with j on l, for i < j."""
    items, size = columns.shape
    item, location = np.divmod(np.argsort(columns, axis=None).astype(np.int32), size)
    blocks = []
    for i in range(items):  # one at a time, to save memory
        entries = Q[columns[i]].tocoo()
        is_used = (item[entries.col] > i) & (location[entries.col] != entries.row)
        partners = entries.col[is_used]
        places = item[partners], entries.row[is_used] * size + location[partners]
        blocks.append(sp.csr_array((2 * entries.data[is_used], places), (items, size**2)))
    return sp.vstack(blocks, format="csr")


def _factors(table: sp.csr_array, items: int, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Flows and distances that fit the table's largest entries, with the best for bounds first.

    Any factor may move from one skew part to the other. The user's own matrices tend to give the
    best bounds, and their zeros reveal them. Failing that, both are made about equally skew.
    """
    mirrored = table[:, np.arange(size**2).reshape(size, size).T.ravel()]
    noise = ROUNDING * abs(table.data).max()
    flow_sums, distance_sums = _rank_one(table + mirrored, items, size, noise)
    flow_skews, distance_skews = _rank_one(table - mirrored, items, size, noise)
    flow_sums = (flow_sums + flow_sums.T) / 4
    flow_skews = (flow_skews - flow_skews.T) / 4

    sizes = [np.linalg.norm(x) for x in (flow_sums, distance_sums, flow_skews, distance_skews)]
    fractions = [(1.0, 1.0)]  # of the flows' skew part, as a numerator and a denominator
    if all(sizes):
        balanced = 2.0 ** np.round(np.log2(sizes[0] / sizes[1] * sizes[3] / sizes[2]) / 2)
        fractions = [(balanced, 1.0)]
        if entries := _entries_at_a_zero(distance_sums, distance_skews):
            fractions = [entries[::-1], *fractions]
        if entries := _entries_at_a_zero(flow_sums, flow_skews):
            fractions = [entries, *fractions]
    return [
        (flow_sums + flow_skews * top / bottom, distance_sums + distance_skews * bottom / top)
        for top, bottom in fractions
    ]


def _entries_at_a_zero(sums: np.ndarray, skews: np.ndarray) -> tuple[float, float] | None:
    """The sizes of the two parts where they seem to cancel, or None if they do nowhere.

    In a matrix of one sign, the skew part's share is greatest at the zeros, and the same at all.
    """
    shares = np.divide(abs(skews), abs(sums), out=np.zeros(sums.shape), where=sums != 0)
    is_greatest = shares > (1 - _MOST_ERROR) * shares.max()
    if is_greatest.sum() < len(sums):
        return None
    place = shares.argmax()
    return float(abs(sums.flat[place])), float(abs(skews.flat[place]))


def _rank_one(
    table: sp.csr_array, items: int, size: int, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The column and the row through the largest entry, as matrices whose product is that entry."""
    sizes = abs(table.data)
    if sizes.max(initial=0) <= noise:
        return np.zeros((items, items)), np.zeros((size, size))
    largest = sizes.argmax()
    k = table.indices[largest]
    row = table[[np.searchsorted(table.indptr, largest, "right") - 1]].toarray().ravel()
    row /= np.sign(row[k]) * _common_factor(row)
    column = table[:, [k]].toarray() / row[k]
    return column.reshape(items, items), row.reshape(size, size)


def _common_factor(values: np.ndarray) -> float:
    """The greatest common divisor of exact numbers, and otherwise a power of two of their size."""
    shifted = np.ldexp(abs(values), _BINARY_PLACES)
    if shifted.max() < 2**53 and (shifted == shifted.round()).all():
        return float(np.ldexp(np.gcd.reduce(shifted.astype(np.int64)), -_BINARY_PLACES))
    return float(2.0 ** np.floor(np.log2(abs(values).max())))


def _error(table: sp.csr_array, flow: np.ndarray, distance: np.ndarray) -> float:
    """An assignment takes one entry from each row of the table, so each row's worst miss counts."""
    error = 0.0
    items = len(flow)
    forth = sp.csr_array(distance.reshape(1, -1))
    back = sp.csr_array(distance.T.reshape(1, -1))
    for i in range(items - 1):
        later = slice(i + 1, items)
        products = sp.csr_array(flow[i, later, None]) @ forth
        products += sp.csr_array(flow[later, i, None]) @ back
        misses = abs(table[i * items + i + 1 : (i + 1) * items] - products)
        error += misses.max(axis=1).sum()
    return float(error)
