"""Connected components."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv.model import Model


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
