"""An eigendecomposition in single precision that hears a stop between its stages."""

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal, lapack

from qp01conv.relaxations.contract import Stop

_STAGED_ORDER = 1000  # a smaller matrix takes a tenth of a second in one call
_BLOCK = 64  # with workspace for so many columns, LAPACK uses its faster blocked routines


def some_eigenpairs(
    matrix: np.ndarray, wanted: np.ndarray, stop: Stop
) -> tuple[np.ndarray, np.ndarray] | None:
    """The eigenpairs with the `wanted` ranks, counted from the least; None after a stop."""
    order = len(matrix)
    if order < _STAGED_ORDER:
        values, vectors = eigh(matrix, driver="evd", check_finite=False)
        return values[wanted], vectors[:, wanted]
    if stop():
        return None
    workspace = _BLOCK * (order + len(wanted))
    reflectors, diagonal, beside, weights, _ = lapack.ssytrd(matrix, lower=1, lwork=workspace)
    if stop():
        return None
    values, vectors = eigh_tridiagonal(diagonal, beside, check_finite=False)
    # Only the wanted vectors are taken back to the first basis. No reflector moves the first row.
    vectors = vectors[:, wanted]
    vectors[1:], _, _ = lapack.sormqr(
        "L", "N", reflectors[1:, :-1], weights, vectors[1:], workspace
    )
    return values[wanted], vectors
