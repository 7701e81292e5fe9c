"""How far an affine function of the binaries can go on feasible points."""

import numpy as np
import scipy.sparse as sp

from qp01conv.core.sparse import row_entries
from qp01conv.model import Model

_DENSE_ENTRIES = 10_000_000  # past it the rows are ignored, which saves memory and loosens a range


def value_range(block: Model, forms: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on each row over (1, x), from the box and from rows that share no variable."""
    slopes, constants = forms[:, 1:], forms[:, [0]].toarray()[:, 0]
    lowest, highest = constants.copy(), constants.copy()
    loose = np.ones(block.num_variables, dtype=bool)
    if block.num_rows and slopes.shape[0] * slopes.shape[1] <= _DENSE_ENTRIES:
        dense, A = slopes.toarray(), block.A
        for row in np.argsort(-np.diff(A.indptr), kind="stable"):
            members, sizes = row_entries(A, row)
            usable = len(members) > 2 and row not in block.quadratic_rows
            if usable and loose[members].all() and (sizes * sizes[0] > 0).all():
                loose[members] = False
                sides = np.sort(np.array([block.row_lower[row], block.row_upper[row]]) / sizes[0])
                highest += _knapsack(dense[:, members], sizes / sizes[0], *sides)
                lowest -= _knapsack(-dense[:, members], sizes / sizes[0], *sides)
    return lowest + slopes.minimum(0) @ loose, highest + slopes.maximum(0) @ loose


def _knapsack(profits: np.ndarray, sizes: np.ndarray, least: float, most: float) -> np.ndarray:
    """For each row of profits, the best fractional filling with a total size in least..most."""
    order = np.argsort(-profits / sizes, axis=1)
    profits, sizes = np.take_along_axis(profits, order, axis=1), sizes[order]
    before = np.cumsum(sizes, axis=1) - sizes
    shares = ((np.where(profits > 0, most, least) - before) / sizes).clip(0, 1)
    return (profits * shares).sum(axis=1)
