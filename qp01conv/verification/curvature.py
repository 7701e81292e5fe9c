"""Find a direction in which a quadratic is concave, or prove how convex it is."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries

_MOST_DENSE = 3000  # variables in a block; past it a sparse factorisation is cheaper
# The shares of its squares that a block is tried without: first if a variable's range may rest on
# them, and then always. The last allows for more than any block that counts as convex lacks.
_LARGE_SHARES = (0.3, 1e-2, 1e-5)
_SMALL_SHARE = 1e-8
_LAST_SHARE = -2e-10
_GRID = 2.0**25  # multiples of its inverse have products that add up exactly, below a sum of 8
_LACKS_OF_THE_NARROW = (4, 1e2, 1e4)  # as multiples of what the wide variables get to spare


def rounding_share(block: sp.csr_array) -> float:
    """The share of its squares that a convex matrix may lack through the last digits of doubles."""
    return tolerances.ROUNDING * np.diff(block.indptr).max()


def concave_variable(block: sp.csr_array, share: float) -> int | None:
    """A variable that leads a concave direction, with each square raised by the share, or None.

    The squares are scaled to 1, so that a huge one hides no concave one.
    """
    squares = block.diagonal()
    if (squares <= 0).any():
        return int(squares.argmin())
    scale = sp.diags_array(squares**-0.5)
    return _negative_direction(sp.csr_array(scale @ block @ scale), share)


def _negative_direction(block: sp.csr_array, shift: float) -> int | None:
    """A variable with a large part in a concave direction of block + shift I, or None."""
    n = block.shape[0]
    if n <= _MOST_DENSE:
        if np.linalg.eigvalsh(block.toarray())[0] >= -shift:
            return None
        _, directions = np.linalg.eigh(block.toarray())
        return int(abs(directions[:, 0]).argmax())
    factors = _symmetric_factors(block + shift * sp.eye_array(n))
    if factors is None:
        return int(block.diagonal().argmin())
    pivots = factors.U.diagonal()[factors.perm_c]
    is_off_diagonal = factors.perm_r != factors.perm_c
    wrong = ~(pivots > 0) | is_off_diagonal
    return int(wrong.argmax()) if wrong.any() else None


def _symmetric_factors(matrix: sp.sparray) -> Any:
    """With pivots taken from the diagonal, LU is LDL', and D has the signs of the eigenvalues."""
    try:
        return splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # singular
        return None


def dominance(matrix: sp.csr_array) -> np.ndarray:
    """By row, at most the diagonal entry less the sum of the others' sizes, with its exact sign."""
    twice = 2 * matrix.diagonal()
    totals = abs(matrix).sum(axis=1)
    lengths = np.diff(matrix.indptr)
    noise = 2 * tolerances.EPSILON * lengths * totals * (lengths > 1)
    margins = twice - totals - noise
    for row in np.flatnonzero(abs(twice - totals) < noise).tolist():
        _, values = row_entries(matrix, row)
        margin = math.fsum([twice[row], *-abs(values)])
        margins[row] = margin - tolerances.EPSILON * abs(margin)
    return margins


def sure_curvature(matrix: sp.csr_array, is_wide: np.ndarray) -> np.ndarray:
    """A vector d for which matrix - diag(d) is convex for certain, whatever we have rounded.

    It is positive where the matrix has convexity to spare, which is sought for the wide variables.
    """
    curvature = dominance(matrix)
    has_products = np.diff(matrix.indptr) > (matrix.diagonal() != 0)
    is_poor = (curvature < 0) | ((curvature == 0) & is_wide & has_products)
    if not is_poor.any():
        return curvature
    _, block_of = connected_components(matrix, directed=False)
    for label in np.unique(block_of[is_poor]):
        members = np.flatnonzero(block_of == label)
        block = matrix[members][:, members]
        shares = _sure_shares(block, is_wide[members])
        if shares is None:
            continue
        if (curvature[members] < 0).any() or (shares[is_wide[members]] > 0).all():
            curvature[members] = np.nextafter(shares * block.diagonal(), -np.inf)
    return curvature


def _sure_shares(block: sp.csr_array, is_wide: np.ndarray) -> np.ndarray | None:
    """Shares of its squares without which the block is convex, if some are found.

    With the squares scaled to 1, the block less those shares is CC' + E for a computed factor C.
    Taking the sum of each row of |E| off its share as well leaves E dominant.
    """
    squares = block.diagonal()
    if (squares <= 0).any():
        return None
    scale = sp.diags_array(squares**-0.5)
    scaled = sp.csr_array(scale @ block @ scale)
    for shares in _trial_shares(rounding_share(block), is_wide):
        rest = scaled - sp.diags_array(shares)
        factor = _cholesky(rest)
        if factor is not None and (factor * factor).sum(axis=1).max() < 2:
            # An entry of `rest` has been rounded a few times.
            errors = _misfit(rest, factor) + 4 * tolerances.EPSILON * abs(scaled).sum(axis=1)
            return shares - 1.01 * errors
    return None


def _misfit(matrix: sp.csr_array, factor: Any) -> np.ndarray:
    """By row, a bound on the sum of |matrix - CC'|, for a C whose rows have squared norms below 2.

    The leading bits of C multiply exactly, so only products with its small rest are rounded.
    """
    scaled = factor * _GRID
    leading = (scaled.rint() if sp.issparse(scaled) else scaled.round()) / _GRID
    small = factor - leading
    misfit = (matrix - leading @ leading.T) - (leading @ small.T + small @ factor.T)
    sizes = abs(leading) @ abs(small).sum(axis=0) + abs(small) @ abs(factor).sum(axis=0)
    roundings = (factor != 0).sum(axis=1) + 4
    return abs(misfit).sum(axis=1) + tolerances.EPSILON * roundings * sizes


def _trial_shares(rounding: float, is_wide: np.ndarray) -> Iterator[np.ndarray]:
    """From the best to the worst. A singular block's lack goes to narrow variables if it can."""
    ones = np.ones(len(is_wide))
    if is_wide.any():
        yield from (share * ones for share in _LARGE_SHARES)
    yield _SMALL_SHARE * ones
    if is_wide.any() and not is_wide.all():
        yield from (rounding * np.where(is_wide, 1, -lack) for lack in _LACKS_OF_THE_NARROW)
    yield from (share * ones for share in (-rounding / 16, -2 * rounding, _LAST_SHARE))


def _cholesky(matrix: sp.csr_array) -> Any:
    """C with CC' near the matrix, or None if that is not positive definite."""
    if matrix.shape[0] <= _MOST_DENSE:
        try:
            return np.linalg.cholesky(matrix.toarray())
        except np.linalg.LinAlgError:
            return None
    factors = _symmetric_factors(matrix)
    if factors is None or (factors.perm_r != factors.perm_c).any():
        return None
    pivots = factors.U.diagonal()
    if (pivots <= 0).any():
        return None
    return (sp.csr_array(factors.L) @ sp.diags_array(np.sqrt(pivots))).tocsr()[factors.perm_c]
