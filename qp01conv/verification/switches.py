"""max(0, f(x)) = l f(x), if f >= 0 where the literal l is true and f <= 0 where it is false."""

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.ranges import Ranges, shifted

UNKNOWN, ALWAYS, NEVER = -1, -2, -3


def switched_values(
    functions: sp.csr_array, upper: np.ndarray, ranges: Ranges
) -> tuple[np.ndarray, Polynomials]:
    """Which rows f have such a literal and stay below `upper`, and their products l f."""
    n = ranges.region.size
    # With no upper bound there is nothing to prove, and a zero function says so.
    limited = np.isfinite(upper)
    headroom = shifted(sp.diags_array(-1.0 * limited) @ functions, np.where(limited, upper, 0.0))

    def working(rows: np.ndarray, literals: np.ndarray, use_lp: bool) -> np.ndarray:
        left = np.arange(len(rows))
        for claims, sign, flip in ((functions, -1, 1), (functions, 1, 0), (headroom, 1, 0)):
            left = left[
                ranges.nonnegative(sign * claims[rows[left]], literals[left] ^ flip, use_lp)
            ]
        return left

    def search(row: int) -> int:
        if ranges.nonnegative(-functions[[row]]).all():
            return NEVER
        if ranges.nonnegative(sp.vstack([functions[[row]], headroom[[row]]], "csr")).all():
            return ALWAYS
        every = candidates[row]
        for literals, use_lp in ((every, False), (every[:1], True), (every[1:], True)):
            for k in working(np.full(len(literals), row), literals, use_lp):
                return literals[k]
        return UNKNOWN

    candidates = [_literals(functions, row, ranges.region.binary) for row in range(len(upper))]
    rows = np.flatnonzero([len(literals) for literals in candidates])
    likeliest = np.array([candidates[row][0] for row in rows], dtype=int)
    found = working(rows, likeliest, use_lp=False)
    switch = np.full(len(upper), UNKNOWN)
    switch[rows[found]] = likeliest[found]
    for row in np.flatnonzero(switch == UNKNOWN).tolist():
        switch[row] = search(row)
        if switch[row] == UNKNOWN:  # one failure decides the verdict, and each search costs LPs
            break

    terms = functions.tocoo()
    literal = switch[terms.row]
    slope = np.where(literal >= 0, 1 - 2 * (literal % 2), 0)
    constant = np.where(literal >= 0, literal % 2, literal == ALWAYS)
    products = [
        Polynomials.of(terms.row, terms.col, literal // 2, slope * terms.data),
        Polynomials.of(terms.row, terms.col, n, constant * terms.data),
    ]
    return switch != UNKNOWN, Polynomials.join(products)


def _literals(functions: sp.csr_array, row: int, binary: np.ndarray) -> np.ndarray:
    """The literals of a row, first those that raise it most."""
    entries = slice(functions.indptr[row], functions.indptr[row + 1])
    columns, values = functions.indices[entries], functions.data[entries]
    usable = np.append(binary, False)[columns]
    literals = (2 * columns + (values < 0))[usable][np.argsort(-abs(values[usable]))]
    return np.r_[literals, literals ^ 1]
