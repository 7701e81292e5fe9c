"""How large an affine function of the binaries can get on feasible points."""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model

_DENSE_ENTRIES = 10_000_000


def highest(block: Model, forms: sp.csr_array) -> np.ndarray:
    """An upper bound for each row over (1, x), from the box and from disjoint cardinality rows."""
    slopes = forms[:, 1:]
    bound = forms[:, [0]].toarray()[:, 0]
    loose = np.ones(block.num_variables, dtype=bool)
    if slopes.shape[0] * slopes.shape[1] <= _DENSE_ENTRIES:
        by_column = slopes.tocsc()
        for members, fewest, most in _cardinality_rows(block):
            if loose[members].all():
                loose[members] = False
                ranked = -np.sort(-by_column[:, members].toarray(), axis=1)
                bound += ranked[:, :fewest].sum(axis=1) + ranked[:, fewest:most].clip(0).sum(axis=1)
    return bound + slopes.maximum(0) @ loose


def _cardinality_rows(block: Model) -> list[tuple[np.ndarray, int, int]]:
    """Rows that say how many of some variables are 1, the longest first."""
    A, found = block.A, []
    for row in np.argsort(-np.diff(A.indptr), kind="stable"):
        span = slice(A.indptr[row], A.indptr[row + 1])
        values = A.data[span]
        if len(values) > 2 and row not in block.quadratic_rows and (values == values[0]).all():
            sides = np.sort(np.array([block.row_lower[row], block.row_upper[row]]) / values[0])
            fewest, most = sides.clip(0, len(values))
            found.append((A.indices[span], int(np.floor(fewest)), int(np.ceil(most))))
    return found
