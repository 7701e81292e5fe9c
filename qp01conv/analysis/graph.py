"""Connected components, and the parts of a model that meet in one variable."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, depth_first_order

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
    n, supports, terms = model.num_variables, row_supports(model), model.Q.tocoo()
    following = np.arange(1, supports.nnz + 1)  # a ring through each row's variables
    is_used = np.diff(supports.indptr) > 0
    following[supports.indptr[1:][is_used] - 1] = supports.indptr[:-1][is_used]
    tails, heads = np.r_[terms.row, supports.indices], np.r_[terms.col, supports.indices[following]]
    # Vertex n leads to the busiest variable of each connected part, which seldom hangs on another.
    busiest = np.argsort(-np.bincount(tails, minlength=n), kind="stable")
    roots = busiest[np.unique(components(n, tails, heads)[busiest], return_index=True)[1]]
    places = (
        np.r_[tails, heads, roots, [n] * len(roots)],
        np.r_[heads, tails, [n] * len(roots), roots],
    )
    graph = sp.csr_array((np.ones(len(places[0])), places), (n + 1, n + 1))

    # After Hopcroft and Tarjan: a subtree hangs on its parent if no edge leads from it past that.
    order, parents = depth_first_order(graph, n)
    rank = np.argsort(order)
    highest = np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1]).tolist()
    joined, hanging, parts = [[v] for v in range(n)], [list[int]() for _ in range(n + 1)], []
    for v in order[:0:-1].tolist():
        parent = int(parents[v])
        own = joined[v]
        own += hanging[v]
        if highest[v] < rank[parent]:
            own += joined[parent]
            joined[parent], highest[parent] = own, min(highest[parent], highest[v])
            continue
        if len(own) < least:
            own, hanging[parent] = own + hanging[parent], []
        if len(own) < least:
            hanging[parent] = own
        else:
            parts.append(Part(np.sort(own), None if parent == n else parent))
    if rest := hanging[n]:  # the largest part that hangs on these need not be solved twice
        sizes = [len(part.variables) * (part.joint in rest) for part in parts]
        taken = parts.pop(int(np.argmax(sizes))).variables.tolist() if any(sizes) else []
        parts.append(Part(np.sort(rest + taken), None))
    return parts
