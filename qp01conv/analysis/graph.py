"""Connected components, and the parts of a model that meet in one variable."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv.core.data import row_terms
from qp01conv.model import Model


class Part(NamedTuple):
    variables: np.ndarray
    joint: int | None  # the one variable of a later part that shares a product or a row with it


def components(size: int, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """A label for each vertex, equal for vertices that the edges connect."""
    edges = sp.csr_array((np.ones(len(tails), dtype=bool), (tails, heads)), (size, size))
    return connected_components(edges, directed=False)[1]


def connected_parts(model: Model) -> np.ndarray:
    """A label for each variable and then each row, equal where products or rows connect them."""
    n, terms, links = model.num_variables, model.Q.tocoo(), model.A.tocoo()
    tails, heads = [terms.row, links.col], [terms.col, n + links.row]
    for row, matrix in model.quadratic_rows.items():
        tails.append(matrix.row)
        heads.append(np.full(matrix.nnz, n + row))
    return components(n + model.num_rows, np.concatenate(tails), np.concatenate(heads))


def row_supports(model: Model) -> sp.csr_array:
    """A 1 for each variable of each row."""
    row, _, first, second = row_terms(model)
    places = np.r_[row, row[second >= 0]], np.r_[first, second[second >= 0]]
    return sp.csr_array((np.ones(len(places[0])), places), model.A.shape).sign()


def hanging_parts(model: Model, least: int) -> list[Part]:
    """Each comes before the part that has its joint. One with fewer than `least` variables is
    merged into that, or with other small ones that have no joint."""
    import igraph

    n, supports, terms = model.num_variables, row_supports(model), sp.triu(model.Q, 1, "coo")
    following = np.arange(1, supports.nnz + 1)  # a ring through each row's variables
    is_used = np.diff(supports.indptr) > 0
    following[supports.indptr[1:][is_used] - 1] = supports.indptr[:-1][is_used]
    edges = np.c_[np.r_[terms.row, supports.indices], np.r_[terms.col, supports.indices[following]]]
    blocks = list(igraph.Graph(n, edges.tolist()).simplify().biconnected_components())
    blocks_of: list[list[int]] = [[] for _ in range(n)]
    for k, block in enumerate(blocks):
        for v in block:
            blocks_of[v].append(k)

    # Each block, after the one through which it was reached. The largest come first.
    joints: dict[int, int | None] = {}
    for root in sorted(range(len(blocks)), key=lambda k: -len(blocks[k])):
        reached = [] if root in joints else [root]
        joints.setdefault(root, None)
        for k in reached:
            for v in blocks[k]:
                fresh = [] if v == joints[k] else [j for j in blocks_of[v] if j != k]
                joints |= dict.fromkeys(fresh, v)
                reached += fresh

    parts = []
    merged: dict[int | None, list[int]] = {None: [v for v in range(n) if not blocks_of[v]]}
    for k, joint in reversed(joints.items()):
        own = [u for v in blocks[k] if v != joint for u in (v, *merged.pop(v, ()))]
        if len(own) < least:
            merged.setdefault(joint, []).extend(own)
            own = merged.pop(joint) if len(merged[joint]) >= least else []
        parts += [Part(np.sort(own), joint)] if own else []
    return parts + [Part(np.sort(rest), None) for rest in merged.values() if rest]
