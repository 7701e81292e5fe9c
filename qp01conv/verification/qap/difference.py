"""A quadratic function of a permutation matrix X, and a bound on its size over all permutations.

The product of two forms u'Xv and p'Xq is <up', X vq' X'>, a Kronecker product. The weights of a
file's n^2 such products make a matrix of low rank, so they add up to a few terms <G, XHX'>.

Two parts of G or H give only linear terms: a diagonal, and entries a[i] + b[j] off it. What remains
of all terms must cancel. X only reorders the entries of H, so |<G, XHX'>| <= |G| |H| bounds what
does not.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.arithmetic import Long
from qp01conv.verification.qap.definitions import EPSILON, Definitions

_MOST_RANK = 24  # of the weights; a converted model's have up to 7, and more counts as error
_NOISE = 32 * float(np.finfo(float).eps)  # a smaller share of the largest weight is its rounding
_MOST_PAIRS = 16  # of vectors on each side, for each location; a converted model has up to 4


class Difference:
    """The function is within `error` of constant + sum(linear * X) + the Kronecker products."""

    def __init__(self, size: int) -> None:
        self.error = Long(0)
        self._constant = Long(0)
        self._linear = np.zeros((size, size), Long)
        self._symmetric: list[tuple[np.ndarray, np.ndarray]] = []
        self._skew: list[tuple[np.ndarray, np.ndarray]] = []
        self._rounding = (size + 8) * EPSILON  # of a sum over the items, as a share of its terms

    def add_constants(self, values: np.ndarray) -> None:
        # NumPy adds in pairs, and in blocks of 128.
        self._constant += values.astype(Long).sum()
        self.error += min(len(values), 160) * EPSILON * abs(values).sum()
        self.error += EPSILON * abs(self._constant)

    def add_linear(self, costs: np.ndarray) -> None:
        """The costs may be those of the first items only."""
        self._linear[: len(costs)] += costs
        self.error += 2 * EPSILON * (_over_permutations(costs) + _over_permutations(self._linear))

    def add_kronecker(self, left: np.ndarray, right: np.ndarray) -> None:
        """Add <left, X right X'>."""
        left = left.astype(Long)
        right = right.astype(Long)
        self.error += 4 * self._rounding * _length(left) * _length(right)
        self.add_linear(np.outer(left.diagonal(), right.diagonal()))
        for sign, terms in ((1, self._symmetric), (-1, self._skew)):
            G = _off_diagonal(left + sign * left.T) / 2
            H = _off_diagonal(right + sign * right.T) / 2
            core_of_G, ends_of_G = _split(G, sign)
            core_of_H, ends_of_H = _split(H, sign)
            self.add_linear(2 * np.outer(ends_of_G, H.sum(axis=1)))
            self.add_linear(2 * np.outer(core_of_G.sum(axis=1), ends_of_H))
            terms.append((core_of_G.ravel(), core_of_H.ravel()))

    def add_forms(self, forms: Definitions, variables: np.ndarray, slopes: np.ndarray) -> None:
        """Add the slopes times these variables' forms, without their offsets."""
        slopes = slopes * forms.scale[variables]
        lefts = forms.left[variables]
        rights = forms.right[variables]
        left = forms.lefts.rows
        right = forms.rights.rows
        table = sp.csr_array((slopes, (lefts, rights)), (len(left), len(right)))
        self.add_linear(left.T @ (table @ right))
        sizes = abs(slopes) * forms.lefts.lengths[lefts] * forms.rights.lengths[rights]
        longest_sums = np.bincount(lefts).max(initial=0) + len(left) + 4
        self.error += longest_sums * EPSILON * sizes.sum()

    def add_products(
        self, forms: Definitions, first: np.ndarray, second: np.ndarray, weights: np.ndarray
    ) -> None:
        """Add the weights times the products of these variables' forms, without their offsets."""
        if not len(weights):
            return
        left = _Pairs(forms.lefts.rows, forms.left[first], forms.left[second])
        right = _Pairs(forms.rights.rows, forms.right[first], forms.right[second])
        weights = weights * forms.scale[first] * forms.scale[second]
        weights = weights * left.lengths[left.numbers] * right.lengths[right.numbers]
        if max(len(left.lengths), len(right.lengths)) > _MOST_PAIRS * len(self._linear):
            self.error += 2 * abs(weights).sum()
            return
        table = np.zeros((len(left.lengths), len(right.lengths)), Long)
        np.add.at(table, (left.numbers, right.numbers), weights)
        repeats = np.bincount(left.numbers * table.shape[1] + right.numbers).max()
        self.error += (repeats + 16) * EPSILON * abs(weights).sum()

        # Gaussian elimination with complete pivoting takes out one term of rank one at a time.
        noise = _NOISE * abs(table).max()
        for _ in range(_MOST_RANK):
            row, column = np.unravel_index(abs(table).argmax(), table.shape)
            if abs(table[row, column]) <= noise:
                break
            on_left = table[:, column] / table[row, column]
            on_right = table[row].copy()
            self.error += EPSILON * abs(table).sum()
            table -= np.outer(on_left, on_right)
            G, error_of_G = left.total(on_left)
            H, error_of_H = right.total(on_right)
            self.error += 2 * EPSILON * abs(on_left).sum() * abs(on_right).sum()
            self.error += error_of_G * (_length(H) + error_of_H) + _length(G) * error_of_H
            self.add_kronecker(G, H)
        # Forms of unit vectors lie between -1 and 1.
        self.error += 2 * abs(table).sum()

    def bounds(self) -> tuple[float, float, float]:
        """The function's mean over all permutations, but for rounding, and bounds on how far its
        linear and its other terms stray from that."""
        linear = self._linear
        by_item = linear.mean(axis=1)
        by_location = (linear - by_item[:, None]).mean(axis=0)
        shift = self._constant + by_item.sum() + by_location.sum()
        stray = _over_permutations(linear - by_item[:, None] - by_location)
        stray += 4 * self._rounding * _over_permutations(linear) + EPSILON * abs(shift)
        products = _uncancelled(self._symmetric) + _uncancelled(self._skew)
        return float(shift), float(stray), float(products + self.error)


class _Pairs:
    """The distinct pairs among some pairs of vectors. `numbers` says which one each is."""

    def __init__(self, vectors: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
        codes, self.numbers = np.unique(first * len(vectors) + second, return_inverse=True)
        self._first, self._second = np.divmod(codes, len(vectors))
        lengths = np.sqrt((vectors**2).sum(axis=1))
        lengths[lengths == 0] = 1
        self._vectors = vectors / lengths[:, None]
        self.lengths = lengths[self._first] * lengths[self._second]

    def total(self, factors: np.ndarray) -> tuple[np.ndarray, Long]:
        """The sum of factor * up' over the pairs of unit vectors u and p, and the length of its
        rounding error."""
        used = np.flatnonzero(factors)
        first = self._vectors[self._first[used]].T * factors[used]
        second = self._vectors[self._second[used]]
        return first @ second, (len(used) + 4) * EPSILON * abs(factors).sum()


def _split(matrix: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """A core, and ends a, for which the entries off the diagonal are core + a[i] + sign * a[j].

    Any ends would be right. These leave the core's rows a sum of 0, so that equal cores show.
    """
    n = len(matrix)
    sums = matrix.sum(axis=1)
    if sign < 0:
        ends = sums / n
    elif n > 2:
        ends = (sums - sums.sum() / (2 * n - 2)) / (n - 2)
    else:
        ends = sums / 2
    return _off_diagonal(matrix - ends[:, None] - sign * ends), ends


def _uncancelled(terms: list[tuple[np.ndarray, np.ndarray]]) -> Long:
    """A bound on the sum of <G, XHX'>. Once the Gs are orthogonal, what cancels shows in the Hs."""
    basis: list[np.ndarray] = []
    partners: list[np.ndarray] = []
    rounding = Long(0)
    for G, H in terms:
        rounding += 8 * (len(terms) + 2) * EPSILON * _length(G) * _length(H)
        # A second pass removes what rounding has left of the first.
        for direction, partner in 2 * list(zip(basis, partners, strict=True)):
            share = direction @ G
            G = G - share * direction
            partner += share * H
        if length := _length(G):
            basis.append(G / length)
            partners.append(length * H)
    return rounding + 2 * sum(map(_length, partners), Long(0))


def _over_permutations(costs: np.ndarray) -> Long:
    return abs(costs).max(axis=1, initial=0).sum()


def _length(array: np.ndarray) -> Long:
    return np.sqrt((array * array).sum())


def _off_diagonal(matrix: np.ndarray) -> np.ndarray:
    return matrix - np.diag(matrix.diagonal())
