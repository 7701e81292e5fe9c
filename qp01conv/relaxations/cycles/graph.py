"""A model's cut graph, and its violated cycles."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from qp01conv.model import Model
from qp01conv.relaxations.cycles._paths import Search

_LEAST_VIOLATION = 2e-3  # a smaller one takes a round and gains next to nothing
_MOST_STATES = 2000  # of one search; cycles that reach further are long, and do little


@dataclass(frozen=True, eq=False)
class CutGraph:
    """The cost is weights'z. The first n edges join node 0 to each variable, so there z is x."""

    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        """By x_i x_j = (x_i + x_j - z) / 2."""
        n, pairs = model.num_variables, sp.triu(model.Q, 1, "coo")
        tails, heads = np.r_[np.zeros(n, int), pairs.row + 1], np.r_[1 : n + 1, pairs.col + 1]
        return cls(tails, heads, np.r_[model.q + model.Q.sum(axis=1), -pairs.data])

    @property
    def num_nodes(self) -> int:
        return int(self.heads.max()) + 1

    def violated(self, z: np.ndarray, used: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        """Inequalities rows z >= floors, on cycles of the `used` edges."""
        edges = np.flatnonzero(used)
        ends = np.r_[self.tails[edges], self.heads[edges]]
        others, order = np.r_[self.heads[edges], self.tails[edges]], np.argsort(ends, kind="stable")
        starts = np.searchsorted(ends[order], np.arange(self.num_nodes + 1))
        search = Search(starts, others[order], np.tile(edges, 2)[order])
        cycles = search.violated(z.clip(0, 1), _LEAST_VIOLATION, _MOST_STATES)

        row = np.repeat(np.arange(len(cycles)), [len(cycle) for cycle in cycles])
        edge, in_odd_set = np.divmod(np.array([code for c in cycles for code in c], dtype=int), 2)
        rows = sp.csr_array((1.0 - 2 * in_odd_set, (row, edge)), (len(cycles), len(z)))
        odd_sizes = np.bincount(row, in_odd_set, len(cycles))
        # Validity rests on this check of the search's result, and not on the search.
        ends = np.r_[self.tails[edge], self.heads[edge]]
        degrees = sp.csr_array(
            (np.ones(len(ends)), (np.tile(row, 2), ends)), (len(cycles), len(starts))
        )
        degrees.data = abs(degrees.data - 2)
        is_cycle = (degrees.sum(axis=1) == 0) & (np.diff(rows.indptr) >= 3)
        valid = is_cycle & (odd_sizes % 2 == 1)
        return rows[valid], 1 - odd_sizes[valid]

    def rounded(self, z: np.ndarray, used: np.ndarray) -> np.ndarray:
        """The point that agrees with z on a spanning tree of its most decided edges."""
        size, doubt = self.num_nodes, np.where(used, 1 - abs(z - 0.5), 2.0)
        places = self.tails, self.heads
        tree = minimum_spanning_tree(sp.csr_array((doubt, places), (size, size)))
        order, parents = breadth_first_order(tree, 0, directed=False)
        is_cut = sp.csr_array((z > 0.5, places), (size, size))
        flips = (is_cut + is_cut.T)[order[1:], parents[order[1:]]]
        sides = np.zeros(size, dtype=bool)
        for node, flip in zip(order[1:].tolist(), flips.tolist(), strict=True):
            sides[node] = sides[parents[node]] ^ flip
        return 1.0 * sides[1:]
