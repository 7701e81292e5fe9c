"""Choose the originals to branch on, so that elimination can take the rest of a polynomial.

Each branch doubles the nodes, and halves the tables that hold its variable. On a complete graph
that costs nothing, and the whole is an enumeration.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.polynomial_form import PolynomialForm
from qp01conv.relaxations.elimination.forms import graph_of
from qp01conv.relaxations.elimination.order import (
    LARGEST_SCOPE,
    WORK_PER_ENTRY,
    WORK_PER_VARIABLE,
    best_order,
    scopes_of,
)

_WIDEST = 42  # a larger scope would take hours
_MOST_NODE_WORK = 10.0  # each unit of work stores 60 MB of the variables' best values
_WORK_PER_NODE = 2e-3
_WORK_PER_MONOMIAL = 1e-6
# Smaller tables stay in the processor's cache, so a branch may add this share of the counted work.
_SPARE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Conditioning:
    order: np.ndarray  # of all the originals
    branches: list[int]  # the originals that are fixed before any elimination
    node_work: float  # of one elimination
    work: float  # of them all
    path_work: float  # a guess at that of the further nodes, on the way from one down to a leaf


@lru_cache(1)  # the plan and the search ask for the same
def conditioning(form: PolynomialForm) -> Conditioning | None:
    """None if the graph is too wide."""
    rows = form.row_scopes
    if max(np.diff(rows.indptr).max(initial=0), np.diff(form.factors.indptr).max()) > _WIDEST:
        return None
    graph = graph_of(form)
    order = best_order(graph, _WIDEST)
    if order.work == np.inf:
        return None
    n = len(order.variables)
    scopes = [sorted(scope) for scope in scopes_of(graph[order.variables][:, order.variables])]
    starts = np.cumsum([0, *map(len, scopes)])
    members = order.variables[[place for scope in scopes for place in scope]]
    # Each variable's bucket gets a table, and each row gets one of half as many steps.
    buckets = sp.csr_array((np.ones(len(members)), members, starts), (n, n))
    tables = sp.vstack([buckets, rows], "csr")
    weights = WORK_PER_ENTRY * np.r_[np.ones(n), np.full(rows.shape[0], 0.5)]
    overhead = _WORK_PER_NODE + WORK_PER_VARIABLE * len(weights)
    overhead += _WORK_PER_MONOMIAL * (len(form.costs) + form.A.nnz)

    is_free = np.ones(n)
    branches: list[int] = []
    while True:
        sizes = tables @ is_free
        table_work = weights * 2**sizes
        node_work = overhead + table_work.sum()
        savings = is_free * (table_work @ tables) / 2
        is_too_large = sizes.max() > LARGEST_SCOPE or node_work - overhead > _MOST_NODE_WORK
        is_cheap = 2 * (node_work - savings.max()) <= (1 + _SPARE_SHARE) * node_work
        if not (is_too_large or is_cheap):
            break
        branches.append(int(savings.argmax()))
        is_free[branches[-1]] = 0
        if len(branches) > _WIDEST:
            return None
    nodes = 2 ** len(branches)
    if branches and form.is_even:
        nodes //= 2
    # The work falls by half once about so many more originals are fixed.
    steps = table_work.sum() / table_work.max()
    path_work = steps * table_work.sum() + 2 * n * overhead
    return Conditioning(order.variables, branches, node_work, nodes * node_work, path_work)
