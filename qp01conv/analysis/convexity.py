"""Whether a quadratic is convex, but for rounding."""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model

LARGEST_FACTORED = 3000  # a larger matrix is kept sparse, as its eigenvectors would be dense
_MARGIN = 2e-14  # of the diagonal; less is lost in a solver's own rounding, and more shifts values
_NEAR = 100.0  # a variable that reaches further gets no margin, which would show in the objective


def curves_upwards(matrix: sp.csr_array) -> bool:
    """Whether the matrix is positive semidefinite."""
    if (2 * matrix.diagonal() >= abs(matrix).sum(axis=1)).all():
        return True
    order, allowance = matrix.shape[0], 1e-10 * abs(matrix).max()
    if order <= LARGEST_FACTORED:
        return bool(np.linalg.eigvalsh(matrix.toarray())[0] >= -allowance)
    from scipy.sparse.linalg import splu

    # With diagonal pivots this is LDL', and the pivots have the signs of the eigenvalues.
    shifted = (matrix + allowance * sp.eye_array(order)).tocsc()
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def with_margin(matrix: sp.csr_array, reach: np.ndarray) -> sp.csr_array:
    """Solvers refuse a singular matrix whose rounding shows. A little more on its diagonal hides
    that, and changes no value by more than rounding does, if no variable can `reach` far."""
    used = np.flatnonzero(np.diff(matrix.indptr) > 1)
    block = matrix[used][:, used]
    if not len(used) or curves_upwards(block - 2e-10 * abs(block).max() * sp.eye_array(len(used))):
        return matrix
    is_raised = (np.diff(matrix.indptr) > 1) & (reach <= _NEAR)
    return sp.csr_array(matrix + sp.diags_array(_MARGIN * matrix.diagonal() * is_raised))


def is_convex_row(model: Model, row: int, among: np.ndarray) -> bool:
    """Whether the row's products `among` some variables, if it has any, leave a convex set."""
    matrix = model.quadratic_rows[row]
    inner = among[matrix.row] & among[matrix.col]
    if not inner.any():
        return True
    used, places = np.unique([matrix.row[inner], matrix.col[inner]], return_inverse=True)
    part = sp.csr_array((matrix.data[inner], tuple(places.reshape(2, -1))), (len(used),) * 2)
    sides = ((1, model.row_upper[row]), (-1, model.row_lower[row]))
    return all(curves_upwards(sign * part) for sign, side in sides if np.isfinite(side))
