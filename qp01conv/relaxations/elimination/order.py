"""Choose the order of elimination. The last variable goes first."""

import heapq
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.relaxations.elimination.sweeps import narrow_sweep

LARGEST_SCOPE = 24  # its table takes 130 MB
_WORK_PER_VARIABLE, _WORK_PER_ENTRY = 6e-5, 2.2e-9
_WORK_TO_SWEEP = 0.1  # what the search for a sweep takes at most
_LATTICE_DEGREE = 9  # with more neighbours on average, no sweep is narrow


@dataclass(frozen=True, eq=False)
class Order:
    variables: np.ndarray
    work: float  # of the elimination; infinite if a scope is too large


def best_order(graph: sp.csr_array) -> Order:
    """Fewest neighbours first suits a graph like a tree, and a sweep one like a lattice."""
    best = _fewest_neighbours_first(graph)
    if best.work > _WORK_TO_SWEEP and graph.nnz <= _LATTICE_DEGREE * graph.shape[0]:
        variables = narrow_sweep(graph, LARGEST_SCOPE)
        swept = Order(variables, _work_of(graph[variables][:, variables]))
        return min(best, swept, key=lambda order: order.work)
    return best


def _neighbours(graph: sp.csr_array) -> list[set[int]]:
    ends, others = graph.indptr.tolist(), graph.indices.tolist()
    return [set(others[span]) for span in map(slice, ends, ends[1:])]


def _work_for(scope: set[int]) -> float:
    is_small = len(scope) <= LARGEST_SCOPE
    return _WORK_PER_VARIABLE + _WORK_PER_ENTRY * 2 ** len(scope) if is_small else np.inf


def _fewest_neighbours_first(graph: sp.csr_array) -> Order:
    scopes, work, gone = _neighbours(graph), 0.0, dict[int, None]()
    waiting = sorted((len(scope), v) for v, scope in enumerate(scopes))
    while waiting and work < np.inf:
        size, v = heapq.heappop(waiting)
        if v not in gone and size == len(scopes[v]):
            gone[v], work = None, work + _work_for(scopes[v])
            for u in scopes[v]:
                scopes[u] |= scopes[v]
                scopes[u] -= {u, v}
                heapq.heappush(waiting, (len(scopes[u]), u))
    return Order(np.array([*gone][::-1], dtype=int), work)


def _work_of(ordered: sp.csr_array) -> float:
    scopes, work = _neighbours(sp.tril(ordered, -1, "csr")), 0.0
    for scope in filter(None, reversed(scopes)):
        if (work := work + _work_for(scope)) == np.inf:
            break
        last = max(scope)
        scopes[last] |= scope - {last}
    return work
