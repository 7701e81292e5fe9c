"""Connected components."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def components(size: int, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """A label for each vertex, equal for vertices that the edges connect."""
    edges = sp.csr_array((np.ones(len(tails), dtype=bool), (tails, heads)), (size, size))
    return connected_components(edges, directed=False)[1]
