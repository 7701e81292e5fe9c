"""Choose the order of elimination. The last variable of an order is eliminated first."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from qp01conv.relaxations.elimination.sweeps import narrow_sweep

LARGEST_SCOPE = 24  # variables; a table over so many takes 130 MB
WORK_PER_VARIABLE = 6e-5
WORK_PER_ENTRY = 2.2e-9  # of a table
_WORK_TO_SWEEP = 0.1  # the most that the search for a sweep takes, so a cheaper order skips it
_LATTICE_DEGREE = 9  # with more neighbours on average, no sweep is narrow


@dataclass(frozen=True, eq=False)
class Order:
    variables: np.ndarray
    work: float  # of the elimination; infinite if a scope is too large


def best_order(graph: sp.csr_array, widest: int = LARGEST_SCOPE) -> Order:
    """The cheaper of two orders. Minimum degree suits a graph that is like a tree, and a sweep from
    one side to the other suits a grid. No scope may be larger than `widest`."""
    best = _minimum_degree_order(graph, widest)
    if best.work > _WORK_TO_SWEEP and graph.nnz <= _LATTICE_DEGREE * graph.shape[0]:
        variables = narrow_sweep(graph, widest)
        swept = Order(variables, _work_of(graph[variables][:, variables], widest))
        return min(best, swept, key=lambda order: order.work)
    return best


def _neighbours(graph: sp.csr_array) -> list[set[int]]:
    indices = graph.indices.tolist()
    return [set(indices[start:end]) for start, end in pairwise(graph.indptr.tolist())]


def _work_for(scope: set[int], widest: int) -> float:
    if len(scope) > widest:
        return np.inf
    return WORK_PER_VARIABLE + WORK_PER_ENTRY * 2 ** len(scope)


def _minimum_degree_order(graph: sp.csr_array, widest: int) -> Order:
    """Always eliminate the variable with the fewest neighbours, and join those to one another."""
    scopes = _neighbours(graph)
    heap = sorted((len(scope), variable) for variable, scope in enumerate(scopes))
    is_eliminated = [False] * len(scopes)
    eliminated = []
    work = 0.0
    while heap and work < np.inf:
        size, variable = heapq.heappop(heap)
        scope = scopes[variable]
        if is_eliminated[variable] or size != len(scope):  # the heap's entry is out of date
            continue
        is_eliminated[variable] = True
        eliminated.append(variable)
        work += _work_for(scope, widest)
        for neighbour in scope:
            scopes[neighbour] |= scope
            scopes[neighbour] -= {neighbour, variable}
            heapq.heappush(heap, (len(scopes[neighbour]), neighbour))
    return Order(np.array(eliminated[::-1], dtype=int), work)


def _work_of(ordered: sp.csr_array, widest: int) -> float:
    work = 0.0
    for scope in scopes_of(ordered):
        work += _work_for(scope, widest) if scope else 0.0
        if work == np.inf:
            break
    return work


def scopes_of(ordered: sp.csr_array) -> Iterator[set[int]]:
    """The scopes in eliminating a graph's variables from the last to the first."""
    scopes = _neighbours(sp.tril(ordered, -1, "csr"))
    for scope in reversed(scopes):
        yield scope
        if scope:  # the table that is left passes to the last variable of its scope
            last = max(scope)
            scopes[last] |= scope - {last}
