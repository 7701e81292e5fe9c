"""Find *regions*: sets of a group's labels that the cost treats alike.

Distances on a grid are a sum over its half-planes, each of which adds 1 between its two sides. So
a QAP on a grid is a sum of graph bisections, which triangle inequalities are known to bound well.
Clusters and other layouts are nearly such sums.

The distances are recovered from the cost, so the model need not state them. The candidates are
the labels that are nearer to one label than to another, and a least-squares fit picks among them.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv.relaxations.contract import Stop
from qp01conv.relaxations.labels.structure import Program

_MOST_REGIONS = 12  # for a group; separation takes time in the cube of this
_MOST_CANDIDATES = 300
_LEAST_WEIGHT = 0.01  # of a region, as a share of the heaviest
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Regions:
    # Entry (r, p) is 1 if variable p's label is in its group's region r, and -1 if not. A group
    # with fewer regions repeats the region of all its labels.
    signs: np.ndarray
    misfit: float  # the share of the distances that the regions do not explain

    @classmethod
    def of(cls, root: Program, stop: Stop = lambda: False) -> "Regions | None":
        """None after a stop."""
        signs = np.ones((_MOST_REGIONS, root.order), dtype=np.int8)
        known: dict[bytes, tuple[np.ndarray, float]] = {}  # a QAP's groups are all alike
        misfits = []
        for span in root.spans:
            if stop():
                return None
            shape = _shape(root, span)
            key = np.rint(shape * 1e4).astype(int).tobytes()
            if key not in known:
                known[key] = _fitted(shape)
            own, misfit = known[key]
            signs[: len(own), span] = own
            misfits.append(misfit)
        return cls(signs[(signs < 0).any(axis=1)], float(np.mean(misfits)))


def _shape(root: Program, span: slice) -> np.ndarray:
    """The inner products of the group's labels as points about their centre, scaled to norm 1.

    The points' squared distances are the model's, if its tables are multiples of one distance
    matrix: centring such a table gives minus half the inner products.
    """
    squared = np.zeros((span.stop - span.start,) * 2)
    has_products = root.cost[span].any(axis=0) & (root.group >= 0)
    for neighbour in np.unique(root.group[has_products]):
        other = root.spans[neighbour]
        if other != span:
            table = root.cost[span, other]
            table = table - table.mean(axis=0)
            table -= table.mean(axis=1, keepdims=True)
            squared += table @ table.T
    values, vectors = np.linalg.eigh(squared)
    shape = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return np.asarray(shape / max(np.linalg.norm(shape), np.finfo(float).tiny))


def _fitted(shape: np.ndarray) -> tuple[np.ndarray, float]:
    """The signs of the heaviest regions, and their misfit."""
    from scipy.optimize import nnls

    candidates = _candidates(shape)
    if not len(candidates):
        return candidates, 1.0
    centred = candidates - candidates.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    likeness = ((centred @ shape) * centred).sum(axis=1)
    kept = np.argsort(-likeness, kind="stable")[:_MOST_CANDIDATES]
    patterns = (centred[kept, :, None] * centred[kept, None, :]).reshape(len(kept), -1).T
    weights = nnls(patterns, shape.ravel(), maxiter=50 * len(kept))[0]
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_REGIONS]
    heaviest = heaviest[weights[heaviest] > _LEAST_WEIGHT * weights.max()]
    misfit = nnls(patterns[:, heaviest], shape.ravel())[1] if len(heaviest) else 1.0
    return candidates[kept[heaviest]], float(misfit)


def _candidates(shape: np.ndarray) -> np.ndarray:
    """The signs of each single label, and of the labels nearer to one than to another."""
    labels = len(shape)
    squares = shape.diagonal()
    distances = squares[:, None] + squares - 2 * shape
    first, second = np.triu_indices(labels, 1)
    is_nearer = distances[first] < distances[second] - _TIE
    is_inside = np.vstack([is_nearer, np.eye(labels, dtype=bool)])
    # A region and its complement give the same inequalities.
    is_inside = np.unique(is_inside ^ is_inside[:, :1], axis=0)
    return np.where(is_inside[is_inside.any(axis=1)], 1, -1).astype(np.int8)
