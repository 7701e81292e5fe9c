"""A bound from counting: if few binaries can be 1, then few costs and few products can count.

Rows split the binaries into groups, each with a least and a greatest number of ones. As in Gilmore
and Lawler's bound, each binary is charged the cheapest products that it could have if it were 1.
The cheapest binaries are then chosen in the same way.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import kept_factors
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model, linear_rows
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class _Counts:
    """Binary i is in group[i]. Group g has sizes[g] binaries, of which least[g] to most[g] are
    1."""

    group: np.ndarray
    sizes: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, model: Model, binaries: int) -> Self:
        """Group 0 has the binaries that no row limits."""
        A = model.A
        group = np.zeros(binaries, dtype=int)
        least = [0]
        most = [binaries]
        is_plain = linear_rows(model) & (abs(A[:, binaries:]).sum(axis=1) == 0)
        has_one_sign = (A.minimum(0).sum(axis=1) == 0) | (A.maximum(0).sum(axis=1) == 0)
        lengths = np.diff(A.indptr)
        rows = np.flatnonzero(is_plain & has_one_sign & (lengths > 1))
        # Equations say the most, and then long rows.
        is_inequality = model.row_lower[rows] < model.row_upper[rows]
        for row in rows[np.lexsort((-lengths[rows], is_inequality))].tolist():
            members, weights = row_entries(A, row)
            if group[members].any():
                continue
            group[members] = len(least)
            fewest, greatest = _ones(weights, model.row_lower[row], model.row_upper[row])
            least.append(fewest)
            most.append(greatest)
        return cls(group, np.bincount(group, minlength=len(least)), np.array(least), np.array(most))


def _ones(weights: np.ndarray, lower: float, upper: float) -> tuple[int, int]:
    """The least and the greatest number of ones in a row whose weights have one sign."""
    if weights[0] < 0:
        weights, lower, upper = -weights, -upper, -lower
    ascending = np.sort(weights)
    noise = len(weights) * ROUNDING * ascending.sum()
    heaviest_sums = np.r_[0.0, ascending[::-1].cumsum()]
    fewest = int((heaviest_sums < lower - noise).sum())
    greatest = int((ascending.cumsum() <= upper + noise).sum())
    return min(fewest, greatest), greatest


def counting_bound(model: Model) -> float:
    """A lower bound on the cost of a standard form's model, whose binaries come first.

    It is -inf if a product has another factor than binaries, or if the matrix of products is not to
    be formed.
    """
    if kept_factors(model):
        return -np.inf
    binaries = int(model.binary.sum())
    if (model.Q.indices >= binaries).any():
        return -np.inf
    counts = _Counts.of(model, binaries)
    own_costs = (model.q + model.Q.diagonal())[:binaries]
    charges = own_costs + _cheapest_products(model.Q.tocoo(), counts)
    cheapest = _cheapest(counts.group, charges, counts.sizes, counts.least, counts.most)

    costs = model.q[binaries:]
    ends = np.where(costs > 0, model.lower[binaries:], model.upper[binaries:])
    others = costs[costs != 0] * ends[costs != 0]
    magnitude = abs(own_costs).sum() + abs(model.Q.data).sum() + abs(others).sum()
    return float(cheapest.sum() + others.sum() - ROUNDING * magnitude)


def _cheapest_products(Q: sp.coo_array, counts: _Counts) -> np.ndarray:
    """For each binary at 1, the least sum of its row of Q, which holds half of each product."""
    binaries = len(counts.group)
    # Without a limit on the ones, every product that pays is taken, and no sorting is needed.
    is_product = Q.row != Q.col
    is_limited = counts.group[Q.col] > 0
    is_free = is_product & ~is_limited
    charges = np.bincount(Q.row[is_free], Q.data[is_free].clip(max=0), binaries)

    # A list holds one binary's products with one group.
    listed = is_product & is_limited
    keys = Q.row[listed].astype(np.int64) * len(counts.sizes) + counts.group[Q.col[listed]]
    keys, lists = np.unique(keys, return_inverse=True)
    owner, group = np.divmod(keys, len(counts.sizes))
    is_own = counts.group[owner] == group  # the owner then takes one of its group's ones
    limits = (counts.sizes[group], counts.least[group], counts.most[group])
    sums = _cheapest(lists, Q.data[listed], *(limit - is_own for limit in limits))
    return charges + np.bincount(owner, sums, binaries)


def _cheapest(
    lists: np.ndarray, costs: np.ndarray, sizes: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """For each list, the least sum of `least` to `most` of its entries.

    costs[k] belongs to lists[k]. Each list is filled up to its size with zeros.
    """
    order = np.argsort(costs)
    order = order[np.argsort(lists[order], kind="stable")]
    lists = lists[order]
    costs = costs[order]
    lengths = np.bincount(lists, minlength=len(sizes))
    rank = np.arange(len(lists)) - (lengths.cumsum() - lengths)[lists]
    zeros = sizes - lengths
    is_taken = np.where(costs < 0, rank < most[lists], rank + zeros[lists] < least[lists])
    return np.bincount(lists, costs * is_taken, len(sizes))
