"""An order of a graph's vertices that keeps its *frontier* small: those that have been passed, and
have a neighbour that has not. No scope is larger than the frontier."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path

from qp01conv.relaxations.elimination._order import sift

_HUB = 30  # a vertex with more neighbours stays in the frontier anyway, and slows the sifting
_PIVOTS, _ANGLES = 8, 12
_STEEPNESS = 6  # a frontier's price is this power of its size, so the widest places count most
_FEW_VERTICES = 12  # any order will do
_SIFTED_PLACES = 4e7  # in all the passes, which then take about a tenth of a second
_MOST_PASSES = 200
_MOST_GAIN = 1.7  # by which sifting narrows a sweep
_RIVALS = 3  # directions that are sifted briefly before one is chosen


def narrow_sweep(graph: sp.csr_array, wanted: int) -> np.ndarray:
    """Hubs come first, and then each connected part of the rest. No effort goes to a part that
    stays far wider than `wanted`."""
    is_hub = np.diff(graph.indptr) > _HUB
    others = np.flatnonzero(~is_hub)
    rest = sp.csr_array(graph[others][:, others] != 0, dtype=float)
    labels = connected_components(rest, directed=False)[1]
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    for k, part in enumerate(parts):
        if len(part) > _FEW_VERTICES:
            parts[k] = part[_of_a_part(rest[part][:, part], len(part) / len(others), wanted)]
    return np.r_[np.flatnonzero(is_hub), others[np.concatenate(parts)]]


def _of_a_part(graph: sp.csr_array, share: float, wanted: int) -> np.ndarray:
    """Sweep a drawing of the graph in several directions, and sift the best."""
    angles = np.pi * (np.arange(_ANGLES) + 0.1) / _ANGLES
    keys = np.column_stack([np.cos(angles), np.sin(angles)]) @ _drawing(graph)
    orders = [order for row in np.argsort(keys, axis=1) for order in (row, row[::-1])]
    sizes = [_widths(graph, order) for order in orders]
    width = min(map(np.max, sizes))
    if width > _MOST_GAIN * wanted:
        return orders[0]
    prices = width / _STEEPNESS * (np.arange(len(orders[0]) + 2) / width) ** _STEEPNESS
    passes = int(min(_MOST_PASSES, share * _SIFTED_PLACES / (4 * width * len(orders[0]))))
    starts, neighbours = graph.indptr.astype(np.intc), graph.indices.astype(np.intc)

    def sifted(order: np.ndarray, count: int) -> tuple[float, np.ndarray]:
        order, own = order.astype(np.intc), _widths(graph, order).astype(np.intc)
        sift(starts, neighbours, order, own, prices, np.linspace(3, 0.01, count))
        return prices[own].sum(), order

    best = np.argsort([prices[own].sum() for own in sizes])[:_RIVALS]
    leader = min((sifted(orders[k], passes // 5) for k in best), key=lambda found: found[0])
    return min(leader, sifted(leader[1], passes // 2), key=lambda found: found[0])[1]


def _widths(graph: sp.csr_array, order: np.ndarray) -> np.ndarray:
    """The frontier's size after 0, 1, ... all of the vertices, each of which has a neighbour."""
    place = np.argsort(order)
    last = np.maximum(place, np.maximum.reduceat(place[graph.indices], graph.indptr[:-1]))
    return np.r_[0, np.cumsum(1 - np.bincount(last, minlength=len(order)))]


def _drawing(graph: sp.csr_array) -> np.ndarray:
    """Two coordinates for each vertex, from its distances to some that lie far apart."""
    distances = [shortest_path(graph, unweighted=True, indices=0)]
    for _ in range(_PIVOTS):
        farthest = np.min(distances[1:] or distances, axis=0).argmax()
        distances.append(shortest_path(graph, unweighted=True, indices=farthest))
    table = np.array(distances[1:])
    table -= table.mean(axis=1, keepdims=True)
    return np.linalg.eigh(table @ table.T)[1][:, :-3:-1].T @ table
