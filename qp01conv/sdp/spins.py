"""Between a 0-1 model and its relaxation in spins, s = (1, 2x - 1).

An affine function of x is a row over (1, x), and over s likewise.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, activity_range, linear_rows
from qp01conv.sdp.cuts import CutFamily
from qp01conv.sdp.relaxation import Relaxation


def from_spins(n: int) -> sp.csr_array:
    """T with s = T (1, x), so that a row over s, times T, is a row over (1, x)."""
    return _affine_map(n, -1.0, 2.0)


def relaxation_of(block: Model, families: Sequence[CutFamily]) -> Relaxation:
    n = block.num_variables
    to_spins = _affine_map(n, 0.5, 0.5)
    cost = (to_spins.T @ _bordered(block.Q, block.q, block.constant) @ to_spins).toarray()

    quadratics = [sp.csr_array((0, (n + 1) ** 2))]
    for form in quadratic_slacks(block):
        spun = to_spins.T @ form @ to_spins
        folded = 2 * sp.triu(spun, 1) + sp.coo_array(([spun.trace()], ([0], [0])), spun.shape)
        quadratics.append(sp.csr_array(folded.reshape(1, -1)))
    return Relaxation(
        cost,
        equalities(block) @ to_spins,
        slacks(block) @ to_spins,
        sp.vstack(quadratics, "csr"),
        families,
    )


def equalities(block: Model) -> sp.csr_array:
    """Affine functions that are zero on feasible points."""
    return _sides(block, block.row_upper, linear_rows(block) & (block.row_lower == block.row_upper))


def slacks(block: Model) -> sp.csr_array:
    """Affine functions that are nonnegative on feasible points, and not on the whole box."""
    n = block.num_variables
    least, greatest = activity_range(block.A, np.zeros(n), np.ones(n))
    inequality = linear_rows(block) & (block.row_lower != block.row_upper)
    above = _sides(block, block.row_upper, inequality & (block.row_upper < greatest))
    below = _sides(block, block.row_lower, inequality & (block.row_lower > least))
    return sp.vstack([above, -below], "csr")


def quadratic_slacks(block: Model) -> list[sp.csr_array]:
    """Matrices over (1, x) whose quadratic forms are nonnegative on feasible points."""
    forms = []
    for row, matrix in block.quadratic_rows.items():
        linear = block.A[[row]].toarray()[0]
        size = abs(matrix.data).max()
        for sign, side in ((1, block.row_lower[row]), (-1, block.row_upper[row])):
            if np.isfinite(side):
                forms.append(sign / size * _bordered(matrix, linear, -side))
    return forms


def is_partitioned(block: Model) -> bool:
    """Whether each variable is in a row of the form sum = 1. Then family S implies T, U and V."""
    rows = equalities(block)
    ones = rows[:, [0]].toarray()[:, 0]
    terms = rows[:, 1:]
    partitions = (abs(ones) == 1) & (terms.sum(axis=1) == -ones * np.diff(terms.indptr))
    return len(np.unique(terms[partitions].indices)) == block.num_variables


def _sides(block: Model, side: np.ndarray, rows: np.ndarray) -> sp.csr_array:
    """side - a'x for the chosen rows, scaled so that the largest coefficient is 1."""
    A = block.A[rows]
    forms = sp.hstack([sp.csr_array(side[rows][:, None]), -A], "csr")
    return sp.diags_array(1 / abs(A).max(axis=1).toarray()) @ forms if A.nnz else forms


def _bordered(Q: sp.sparray, q: np.ndarray, constant: float) -> sp.csr_array:
    half = sp.csr_array(q[None] / 2)
    return sp.block_array([[sp.csr_array([[constant]]), half], [half.T, Q]], format="csr")


def _affine_map(n: int, offset: float, slope: float) -> sp.csr_array:
    rest = np.arange(1, n + 1)
    places = np.r_[0, rest, rest], np.r_[0, 0 * rest, rest]
    return sp.csr_array((np.r_[1, np.full(n, offset), np.full(n, slope)], places), (n + 1, n + 1))
