"""Take from a polynomial what vanishes at every feasible 0-1 point.

That is any combination of x_i^2 - x_i, of an equality row times an affine function, and of products
of two literals that a row forbids together. What remains of a true identity is rounding error.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, lsqr

from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region

# Past this many connected variables, equalities are not used: no conversion can have used them.
DENSE_LIMIT = 6000


def remainder(
    polynomial: Polynomials, region: Region, tolerance: float, proved: Polynomials | None = None
) -> Polynomials:
    """One polynomial, made as small as the identities allow. Terms within tolerance may stay.

    `proved` holds further polynomials that are known to vanish.
    """
    proved = proved or Polynomials.join([])
    polynomial = region.simplify(polynomial)
    quick = _drop_forbidden(polynomial, region, tolerance)
    if not matters(quick, region, tolerance).any():
        return quick
    group = _groups(polynomial[matters(polynomial, region, tolerance)], proved, region)
    first = group[polynomial.first]
    term_group = np.where(
        (polynomial.second == region.size) | (group[polynomial.second] == first), first, -1
    )
    parts, untouched = [], np.ones(len(first), dtype=bool)
    for label in np.unique(group[quick.first[matters(quick, region, tolerance)]]):
        variables = np.flatnonzero(group == label)
        if len(variables) <= DENSE_LIMIT:
            known = proved[np.isin(proved.owner, proved.owner[group[proved.first] == label])]
            parts.append(_project(polynomial[term_group == label], known, variables, region))
            untouched &= term_group != label
    parts.append(_drop_forbidden(polynomial[untouched], region, tolerance))
    return Polynomials.join(parts).collect(region.binary)


def matters(polynomial: Polynomials, region: Region, tolerance: float) -> np.ndarray:
    """Which terms are neither constant nor negligible."""
    return (abs(polynomial.value) > tolerance) & (polynomial.first < region.size)


def _drop_forbidden(polynomial: Polynomials, region: Region, tolerance: float) -> Polynomials:
    """Replace each product x_i x_j that a forbidden pair of literals makes affine."""
    one = region.size
    left = (polynomial.second < one) & (abs(polynomial.value) > tolerance)
    left &= polynomial.first != polynomial.second
    if not left.any() or not region.conflicts.nnz:
        return polynomial
    parts = [polynomial]
    for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
        terms = np.flatnonzero(left)
        terms = terms[
            region.forbids(2 * polynomial.first[terms] + a, 2 * polynomial.second[terms] + b)
        ]
        left[terms] = False
        chosen = polynomial[terms]
        parts.append(_times(chosen.first, a, chosen.second, b, -chosen.value, 0, one))
    return Polynomials.join(parts).collect(region.binary)


def _times(
    i: np.ndarray,
    a: np.ndarray | int,
    j: np.ndarray,
    b: np.ndarray | int,
    weight: np.ndarray,
    owner: np.ndarray | int,
    one: int,
) -> Polynomials:
    """weight * (x_i - a) * (x_j - b)."""
    expansion = (
        (i, j, weight),
        (i, one, -b * weight),
        (j, one, -a * weight),
        (one, one, a * b * weight),
    )
    return Polynomials.join([Polynomials.of(owner, *term) for term in expansion])


def _groups(polynomial: Polynomials, proved: Polynomials, region: Region) -> np.ndarray:
    """A label for each variable, shared by those that a product or a useful row connects."""
    n = region.size
    products = polynomial[polynomial.second < n]
    links = sp.coo_array((np.ones(len(products.value)), (products.first, products.second)), (n, n))
    places = np.tile(proved.owner, 2), np.r_[proved.first, proved.second]
    shape = proved.owner.max(initial=0) + 1, n + 1
    in_proved = sp.csr_array((np.ones(len(places[0])), places), shape)[:, :n]
    in_conflicts = (region.conflicts[::2] + region.conflicts[1::2]).T
    rows = sp.vstack([region.equalities[0], in_conflicts, in_proved])
    graph = sp.block_array([[links, None], [rows, sp.coo_array((rows.shape[0],) * 2)]])
    return np.append(connected_components(graph, directed=False)[1][:n], -1)


def _project(
    polynomial: Polynomials, proved: Polynomials, variables: np.ndarray, region: Region
) -> Polynomials:
    """Least squares over the identities of one group, in the null space of its equalities.

    With y = (x, 1) the polynomial is y'My. On Ex = e that equals y'PMPy, where P projects onto the
    null space of [E, -e], and P removes exactly the equalities times affine functions.
    """
    k = len(variables)
    names = np.append(variables, region.size)
    matrix = np.zeros((k + 1, k + 1))
    places = np.searchsorted(names, polynomial.first), np.searchsorted(names, polynomial.second)
    matrix[places] = polynomial.value
    E, e = region.equalities
    mine = np.diff(E[:, variables].indptr) > 0
    rows = np.c_[E[mine][:, variables].toarray(), -e[mine]]
    normals = scipy.linalg.orth((rows / np.linalg.norm(rows, axis=1, keepdims=True)).T, 1e-11)

    def project(flat: np.ndarray) -> np.ndarray:
        square = flat.reshape(k + 1, k + 1)
        square = (square + square.T) / 2
        along = square @ normals
        correction = (along - normals @ (normals.T @ along) / 2) @ normals.T
        return (square - correction - correction.T).ravel()

    identities = _identities(proved, variables, region)
    operator = LinearOperator(
        identities.shape,
        matvec=lambda weights: project(identities @ weights),
        rmatvec=lambda flat: identities.T @ project(flat),
        dtype=float,
    )
    rest, constant = project(matrix), 0.0
    for _ in range(2):  # the second pass removes the rounding error of the first
        weights = lsqr(operator, rest, atol=1e-13, btol=1e-13, conlim=1e9, iter_lim=1000)[0]
        rest, constant = rest - operator @ weights, constant + weights[-1]
    rest[-1] += constant
    return Polynomials.of(0, names[:, None], names, rest.reshape(k + 1, k + 1))


def _identities(proved: Polynomials, variables: np.ndarray, region: Region) -> sp.csc_array:
    """A flattened matrix in each column. The last is the constant 1, which is not an identity."""
    k = len(variables)
    literals = (2 * variables[:, None] + (0, 1)).ravel()
    shares = region.conflicts[literals]
    first, second = sp.triu(shares @ shares.T, 1).nonzero()
    forbidden = region.forbids(literals[first], literals[second])
    binaries = np.flatnonzero(region.binary[variables])
    first, second = (
        np.r_[first[forbidden], 2 * binaries],
        np.r_[second[forbidden], 2 * binaries + 1],
    )
    count = len(first)
    products = _times(
        first // 2, first % 2, second // 2, second % 2, np.ones(count), np.arange(count), k
    )
    owners, number = np.unique(proved.owner, return_inverse=True)
    local = np.searchsorted(variables, proved.first), np.searchsorted(variables, proved.second)
    others = Polynomials.of(count + number, *local, proved.value)
    count += len(owners)
    terms = Polynomials.join([products, others, Polynomials.of(count, k, k, 1.0)])
    places = terms.first * (k + 1) + terms.second, terms.owner
    return sp.csc_array((terms.value, places), ((k + 1) ** 2, count + 1))
