"""Subtract from a polynomial what is zero at every feasible 0-1 point, and bound the remainder.

Such identities are x_i^2 - x_i, an equation times an affine function, and the product of
two literals that a row forbids together. Least squares only proposes their multiples. These are
subtracted term by term, so a poor solve leaves a larger remainder and never a false one.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, lsqr

from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, rounding_in, sums, zero_one_points
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region

_MOST_CONNECTED = 6000  # binaries in one dense solve; no conversion uses equations on more
_MOST_DECOMPOSED = 1000  # variables; eigenvalues give a tighter bound, but take cubic time
_MOST_ENUMERATED = 16  # binaries; each more doubles the work
_MOST_PASSES = 4  # each removes the rounding error of the one before
_MOST_STEPS = 1000  # of one least-squares solve; the next pass takes up what it leaves
_SOLVE_TOLERANCE = 1e-13  # about the least that least squares can reach in doubles
_LEAST_SINGULAR_VALUE = 1e-13  # as a share of the largest; smaller ones show repeated equations


@dataclass(frozen=True, eq=False)
class Identities:
    """Polynomial k is within slack[k] of zero at every feasible point."""

    polynomials: Polynomials = field(default_factory=lambda: Polynomials.join([]))
    slack: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __add__(self, other: "Identities") -> "Identities":
        later = replace(other.polynomials, owner=other.polynomials.owner + len(self.slack))
        slack = np.r_[self.slack, other.slack]
        return Identities(Polynomials.join([self.polynomials, later]), slack)

    def on_binaries(self, region: Region) -> "Identities":
        """Those with no other variable, whose size would magnify the rounding in a multiple."""
        terms = self.polynomials
        others = terms.owner[~terms.has_only(region.binary)]
        return Identities(terms[~np.isin(terms.owner, others)], self.slack)


@dataclass(frozen=True, eq=False)
class Remainder:
    """At every feasible point, the polynomial is within `spread` of `shift`."""

    terms: Polynomials
    shift: float
    spread: float
    excuses_last_digits: bool = False  # whether those of the original's terms come on top

    @classmethod
    def of(cls, terms: Polynomials, slack: float, region: Region) -> Self:
        """The remainder of a polynomial that is within `slack` of the terms."""
        if terms.has_any(region.unbounded).any():
            return cls(terms, 0.0, np.inf)
        centred = region.centred(terms)
        varying = centred.first < region.size
        termwise = abs(centred.value[varying]).sum()
        spread = min(termwise, _by_eigenvalues(centred[varying])) + slack
        spread += OWN_ROUNDING * terms.term_sizes(region.finite_extent).sum()
        return cls.around(terms, centred.value[~varying].sum(), spread)

    @classmethod
    def around(cls, terms: Polynomials, shift: Any, spread: Any) -> Self:
        """The spread takes the digits of the shift that a double loses."""
        return cls(terms, float(shift), float(spread + abs(shift - float(shift))))

    @property
    def error(self) -> float:
        return abs(self.shift) + self.spread

    def largest_term(self, region: Region) -> str:
        """The largest term that is not constant, written out for a message."""
        varying = self.terms[self.terms.first < region.size]
        k = varying.term_sizes(np.maximum(-region.lower, region.upper)).argmax()
        numbers = varying.first[k], varying.second[k]
        factors = [region.names[i] for i in numbers if i < region.size]
        return f"{float(varying.value[k]):+.6g} {' * '.join(factors)}"


def _by_eigenvalues(terms: Polynomials) -> float:
    """Bound |s'Ms| for |s_i| <= 1 by M's order times its norm. Infinite if that is not tried.

    For many small terms, this bound is lower than the sum of their sizes.
    """
    nodes, places = np.unique(np.r_[terms.first, terms.second], return_inverse=True)
    order = len(nodes)
    is_sparse = len(terms) < 10 * order
    if is_sparse or order == 0 or order > _MOST_DECOMPOSED:
        return np.inf
    M = sp.coo_array((terms.value.astype(float), places.reshape(2, -1)), (order, order)).toarray()
    norm = float(abs(np.linalg.eigvalsh(_symmetric(M))).max())
    return 1.001 * order * norm  # the margin covers the eigenvalues' rounding


def remainder(
    polynomial: Polynomials, region: Region, goal: float, known: Identities | None = None
) -> Remainder:
    """Bound one simplified polynomial. The work ends once the spread is within the goal."""
    known = (known or Identities()).on_binaries(region)
    quick = Remainder.of(_without_forbidden(polynomial, region), 0.0, region)
    if quick.spread <= goal or not (len(region.binary_rows) or len(known.polynomials)):
        return quick
    on_binaries = polynomial.has_only(region.binary) & (polynomial.first < region.size)
    group = _groups(polynomial[on_binaries], known.polynomials, region)
    # A term that is constant, or not all in binaries, gets the label -1 and is in no group.
    term_group = np.where(on_binaries, group[polynomial.first], -1)
    in_rows = np.setdiff1d(group[np.r_[region.binary_rows.A.indices, known.polynomials.first]], -1)
    is_large = abs(quick.terms.value) > goal / len(polynomial)
    with_large_terms = np.unique(group[quick.terms.first[is_large]])

    parts = []
    slack = 0.0
    untouched = np.ones(len(polynomial), dtype=bool)
    worth_reducing = np.intersect1d(in_rows, with_large_terms)
    for label in np.intersect1d(worth_reducing, term_group):
        variables = np.flatnonzero(group == label)
        if len(variables) <= _MOST_CONNECTED:
            share = goal * len(variables) / region.size
            terms = polynomial[term_group == label]
            rest, own_slack = _Group(variables, known, region).reduce(terms, share)
            parts.append(rest)
            slack += own_slack
            untouched &= term_group != label
    parts.append(_without_forbidden(polynomial[untouched], region))
    slack += OWN_ROUNDING * parts[-1].term_sizes(region.finite_extent).sum()
    thorough = Remainder.of(Polynomials.join(parts).collect(region.binary), slack, region)
    return min(quick, thorough, key=lambda rest: rest.spread)


def enumerated(polynomial: Polynomials, region: Region) -> Remainder | None:
    """Bound the polynomial by its value at every point that the rows on binaries allow.

    That covers what several rows force together, which no identity here does. Returns None if there
    are too many binaries, a variable that is no binary, or no such point.
    """
    free = np.flatnonzero(region.binary & ~region.fixed)
    factors = np.append(free, region.size)
    is_all_binary = np.isin([polynomial.first, polynomial.second], factors).all()
    if len(free) > _MOST_ENUMERATED or not is_all_binary:
        return None
    points = zero_one_points(len(free))
    rows = region.binary_rows
    activities = points @ rows.A[:, free].toarray().T
    noise = OWN_ROUNDING * abs(rows.A).sum(axis=1)
    holds = (activities >= rows.lower - noise) & (activities <= rows.upper + noise)
    points = np.c_[points, np.ones(len(points), dtype=int)][holds.all(axis=1)]
    if not len(points):
        return None
    M = np.zeros((len(factors),) * 2, Long)
    places = factors.searchsorted(polynomial.first), factors.searchsorted(polynomial.second)
    M[places] = polynomial.value
    values = ((points @ M) * points).sum(axis=1)
    spread = np.ptp(values) / 2 + rounding_in(2 * len(factors) + 2) * abs(M).sum()
    return Remainder.around(polynomial, (values.max() + values.min()) / 2, spread)


def _without_forbidden(polynomial: Polynomials, region: Region) -> Polynomials:
    """Replace each product x_i x_j that a forbidden pair of literals makes affine."""
    one = region.size
    is_product = (polynomial.second < one) & (polynomial.first != polynomial.second)
    if not is_product.any() or not region.conflicts.nnz:
        return polynomial
    parts = [polynomial]
    # a and b choose the literal of each factor: 0 for x, and 1 for 1 - x.
    for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
        first = 2 * polynomial.first + a
        second = 2 * polynomial.second + b
        terms = np.flatnonzero(is_product)
        terms = terms[region.forbids(first[terms], second[terms])]
        is_product[terms] = False  # one forbidden pair replaces it, and a second must not
        parts.append(_products(first[terms], second[terms], -polynomial.value[terms], 0, one))
    return Polynomials.join(parts).collect(region.binary)


def _products(
    first: np.ndarray, second: np.ndarray, weight: np.ndarray, owner: np.ndarray | int, one: int
) -> Polynomials:
    """weight * (x_i - a) * (x_j - b), for the literals 2i + a and 2j + b."""
    i, a = np.divmod(first, 2)
    j, b = np.divmod(second, 2)
    expansion = (
        (i, j, weight),
        (i, one, -b * weight),
        (j, one, -a * weight),
        (one, one, a * b * weight),
    )
    return Polynomials.join([Polynomials.of(owner, *term) for term in expansion])


def _groups(polynomial: Polynomials, known: Polynomials, region: Region) -> np.ndarray:
    """A label for each variable, shared by those that a product or a useful row connects."""
    n = region.size
    products = polynomial[polynomial.second < n]
    links = sp.coo_array((np.ones(len(products)), (products.first, products.second)), (n, n))
    owners = np.tile(known.owner, 2)
    variables = np.r_[known.first, known.second]
    shape = known.owner.max(initial=0) + 1, n + 1
    in_known = sp.csr_array((np.ones(len(owners)), (owners, variables)), shape)[:, :n]
    in_conflicts = (region.conflicts[::2] + region.conflicts[1::2]).T
    rows = sp.vstack([region.equalities.A != 0, in_conflicts != 0, in_known])
    graph = sp.block_array([[links, None], [rows, sp.coo_array((rows.shape[0],) * 2)]])
    _, labels = connected_components(graph, directed=False)
    return np.append(labels[:n], -1)  # the constant 1 is in no group


class _Group:
    """The identities on some connected binaries. With y = (x, 1), a polynomial is y'My.

    The equations are E y = 0. Let the columns of N = E'C be an orthonormal basis of E's rows. For
    a symmetric M and G = M N - N N'M N / 2, taking G N' + N G' from M leaves PMP, where P projects
    onto the null space of E. Since N'y = 0, that takes nothing from y'My.
    """

    def __init__(self, variables: np.ndarray, known: Identities, region: Region) -> None:
        self.factors = np.append(variables, region.size)
        self.order = len(variables) + 1
        rows = region.equalities
        rows = rows[np.diff(rows.A[:, variables].indptr) > 0]
        self.E = sp.hstack([rows.A[:, variables], -rows.lower[:, None]], "csr", Long)
        dense = self.E.toarray().astype(float)
        lengths = np.linalg.norm(dense, axis=1, keepdims=True)
        left, values, right = np.linalg.svd(dense / lengths, full_matrices=False)
        kept = values > _LEAST_SINGULAR_VALUE * values.max(initial=0)
        self.N = right[kept].T
        self.C = left[:, kept] / values[kept] / lengths
        self.identities, self.slack = self._identities(variables, known, region)

    def reduce(self, polynomial: Polynomials, goal: float) -> tuple[Polynomials, float]:
        """What is left of the polynomial, and how far from zero the part taken away can be."""
        M = np.zeros((self.order, self.order), Long)
        M[self._local(polynomial.first), self._local(polynomial.second)] = polynomial.value
        identities = self.identities.astype(float)
        operator = LinearOperator(
            identities.shape,
            matvec=lambda weights: self._projected(identities @ weights),
            rmatvec=lambda flat: identities.T @ self._projected(flat),
            dtype=float,
        )
        limits = {"atol": _SOLVE_TOLERANCE, "btol": _SOLVE_TOLERANCE, "iter_lim": _MOST_STEPS}
        entries = self.identities.tocoo()
        # Column j of a multiple of the equations is a sum over those that have variable j.
        column_rounding = OWN_ROUNDING + rounding_in((self.E != 0).sum(axis=0))
        constant = Long(0)
        slack = Long(0)
        size = np.inf
        for _ in range(_MOST_PASSES):
            # First take away the identities, and then the multiples of the equations.
            slack += OWN_ROUNDING * abs(M).sum()
            M = _symmetric(M)
            scale = float(abs(M).max()) or 1.0
            target = self._projected((M / scale).astype(float))
            solution = lsqr(operator, target, conlim=0, **limits)[0]
            weights = scale * solution.astype(Long)
            M -= sums(entries.row, entries.data * weights[entries.col], M.size).reshape(M.shape)
            M = _symmetric(M)
            multipliers = (2 * self._half_normal_part(M.astype(float)) @ self.C.T).astype(Long)
            M -= multipliers @ self.E
            M = _symmetric(M)

            constant += weights[-1]  # the last column is the constant 1, which is put back below
            taken = (abs(self.identities) @ abs(weights)).sum()
            slack += abs(multipliers).sum(axis=0) @ (abs(self.E) @ column_rounding)
            slack += abs(weights) @ self.slack + OWN_ROUNDING * taken
            before = size
            size = abs(M).sum()
            # Stop at the goal, or once a pass no longer halves what is left.
            if size <= goal or size > before / 2:
                break
        M[-1, -1] += constant
        rest = Polynomials.quadratic(M)
        first = self.factors[rest.first]
        second = self.factors[rest.second]
        return Polynomials.of(0, first, second, rest.value), float(slack)

    def _local(self, variables: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.factors, variables)

    def _half_normal_part(self, M: np.ndarray) -> np.ndarray:
        """The G of the class's description."""
        along = M @ self.N
        return along - self.N @ (self.N.T @ along) / 2

    def _projected(self, flat: np.ndarray) -> np.ndarray:
        """PMP, flattened."""
        M = _symmetric(flat.reshape(self.order, self.order))
        part = self._half_normal_part(M) @ self.N.T
        return (M - part - part.T).ravel()

    def _identities(
        self, variables: np.ndarray, known: Identities, region: Region
    ) -> tuple[sp.csc_array, np.ndarray]:
        """A matrix with one identity's flattened M in each column, and each identity's slack.

        The last column is the constant 1. It is no identity, but lets least squares ignore a shift.
        """
        one = len(variables)
        literals = (2 * variables[:, None] + (0, 1)).ravel()
        # Only literals that meet in some row can be forbidden together.
        shares = (region.conflicts[literals] != 0).astype(float)
        first, second = sp.triu(shares @ shares.T, 1).nonzero()
        forbidden = region.forbids(literals[first], literals[second])
        # x (x - 1) is the product of a binary's own two literals.
        own = 2 * np.flatnonzero(region.binary[variables])
        first = np.r_[first[forbidden], own]
        second = np.r_[second[forbidden], own + 1]
        count = len(first)
        products = _products(first, second, np.ones(count), np.arange(count), one)

        # A known identity counts if all of its variables are in this group.
        terms = known.polynomials
        foreign = ~np.isin(terms.first, self.factors) | ~np.isin(terms.second, self.factors)
        terms = terms[~np.isin(terms.owner, terms.owner[foreign])]
        owners, number = np.unique(terms.owner, return_inverse=True)
        places = self._local(terms.first), self._local(terms.second)
        others = Polynomials.of(count + number, *places, terms.value)

        slack = np.r_[np.zeros(count), known.slack[owners], 0]
        terms = Polynomials.join([products, others, Polynomials.of(len(slack) - 1, one, one, 1)])
        places = terms.first * self.order + terms.second, terms.owner
        return sp.csc_array((terms.value, places), (self.order**2, len(slack))), slack


def _symmetric(M: np.ndarray) -> np.ndarray:
    return (M + M.T) / 2
