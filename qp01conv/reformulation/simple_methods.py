"""The methods that need no semidefinite program. Each rewrites an all-binary objective."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation import hinges, spins
from qp01conv.reformulation.squares import dense_squares, squares_of
from qp01conv.reformulation.terms import Terms, affine, literals
from qp01conv.sdp.cuts import Cuts, Kind, pack


def eigenvalue(block: Model) -> Terms:
    """Add the multiple of x_i^2 - x_i, the same for all i, that makes the least eigenvalue zero."""
    values, vectors = np.linalg.eigh(block.Q.toarray())
    return _with_diagonal(block, values - values[0], vectors, block.Q.diagonal() - values[0])


def dominance(block: Model) -> Terms:
    """Make each diagonal entry the absolute sum of the rest of its row."""
    n, pairs = block.num_variables, sp.triu(block.Q, 1, "coo")
    diagonal = abs(block.Q).sum(axis=1) - abs(block.Q.diagonal())
    if dominance_is_dense(block):
        matrix = block.Q.toarray()
        np.fill_diagonal(matrix, diagonal)
        return _with_diagonal(block, *np.linalg.eigh(matrix), diagonal)
    # The matrix is the sum of |Q_ij| (x_i +- x_j)^2, which keeps a sparse model sparse.
    ones = np.ones(pairs.nnz)
    forms = literals(n, pairs.row + 1, ones) + sp.diags_array(np.sign(pairs.data)) @ literals(
        n, pairs.col + 1, ones
    )
    return Terms(squares=[squares_of(block, abs(pairs.data), forms)]) + _rest(block, diagonal)


def dominance_is_dense(block: Model) -> bool:
    return block.Q.nnz > block.num_variables**2 / 20


def linear(blocks: Sequence[Model], slots: float) -> list[Terms]:
    """Move every product into a hinge, bundling them if there are more than `slots`."""
    parts = [_linear_cuts(block) for block in blocks]
    wanted = np.array([len(cuts) for cuts, _ in parts], dtype=int)
    if wanted.sum() > slots:
        least = np.minimum(wanted, [block.num_variables for block in blocks])
        wanted = least + (wanted - least) * int(slots - least.sum()) // (wanted - least).sum()
    return [
        hinges.pairs(block, cuts, count) + rest
        for block, (cuts, rest), count in zip(blocks, parts, wanted, strict=True)
    ]


def _linear_cuts(block: Model) -> tuple[Cuts, Terms]:
    """The objective as positive multiples of x_i x_j and x_i (1 - x_j), and an affine rest."""
    n, pairs = block.num_variables, sp.triu(block.Q, 1, "coo")
    b, c, value = pairs.row + 1, pairs.col + 1, 2 * pairs.data
    slopes = np.r_[block.constant, block.q + block.Q.diagonal()]
    # x_i x_j = x_i - x_i (1 - x_j)
    slopes += np.bincount(b, value.clip(max=0), n + 1)
    keys = pack(Kind.PAIR, 0, b, c, 1, value)
    free = np.isin(keys, spins.zero_products(block) | pack(Kind.PAIR, 0))
    order = np.argsort(keys[~free])
    return Cuts(keys[~free][order], abs(value[~free][order])), affine(slopes)


def _with_diagonal(
    block: Model, values: np.ndarray, vectors: np.ndarray, diagonal: np.ndarray
) -> Terms:
    return dense_squares(block, values, np.pad(vectors.T, ((0, 0), (1, 0)))) + _rest(
        block, diagonal
    )


def _rest(block: Model, diagonal: np.ndarray) -> Terms:
    return affine(np.r_[block.constant, block.q + block.Q.diagonal() - diagonal])
