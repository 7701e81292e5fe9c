"""A lemma says that no feasible point of a box costs less than its bound. Its *probes* say the
same of the box with one more literal 2 k + value.

Each kind takes from the cost some terms that no feasible point makes negative, and bounds what is
left. Whatever was computed in doubles is charged its worst rounding error: a sum of k terms is off
by less than k EPSILON times the sum of their sizes, in any order.
"""

import itertools
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qp01conv.tolerances import EPSILON
from qp01conv.verification.proof.problem import Problem, indices, numbers, require

_LARGEST_ORDER = 4000  # of a dense matrix
_MOST_ENUMERATED = 20
_LARGEST_CLIQUE = 99
_RANK_TOLERANCE = 1e-5
_UNDERFLOW = 1e-250  # more than all that products can lose below the least double


def check_lemma(problem: Problem, lemma: dict[str, Any]) -> None:
    word, literals = problem.spins(lemma["word"]), indices(lemma.get("probes", []), 2 * problem.n)
    require(not word[literals // 2].any(), "a probe's binary is fixed already")
    claims = np.r_[numbers(lemma.get("probe_bounds", []), len(literals)), float(lemma["bound"])]
    require(lemma["lemma"] in _KINDS, f"there is no lemma of the kind {lemma['lemma']!r}")
    with np.errstate(all="ignore"):  # an overflow makes a comparison false
        _KINDS[lemma["lemma"]](problem, lemma, word, literals, claims)


def _embedding(word: np.ndarray) -> sp.csr_array:
    """The matrix that takes spin 0 and the free spins to all of them."""
    values = np.r_[1, word]
    places = np.arange(len(values)), np.cumsum(values == 0) * (values == 0)
    return sp.csr_array((np.where(values == 0, 1.0, values), places))


def _in_spins(rows: sp.csr_array, word: np.ndarray) -> np.ndarray:
    """From rows over (1, x) to rows over spin 0 and the free spins."""
    require(rows.shape[0] * (1 + len(word)) <= 4 * _LARGEST_ORDER**2, "it has too many rows")
    dense = rows.toarray()
    constant = dense[:, 0] + dense[:, 1:] @ (1.0 + word) / 2
    return np.column_stack([constant, dense[:, 1:][:, word == 0] / 2])


def _semidefinite(
    problem: Problem, lemma: Any, word: np.ndarray, literals: np.ndarray, claims: np.ndarray
) -> None:
    free = np.flatnonzero(word == 0)
    require((order := len(free) + 1) <= _LARGEST_ORDER, "its matrix is too large")
    embedding = _embedding(word)
    rest, size, terms = (embedding.T @ problem.cost @ embedding).toarray(), problem.size, 0

    # An odd number of signed spins never sums to zero, so ((b's)^2 - 1) / 8 is not negative.
    for codes, given in lemma["cliques"]:
        codes = indices(codes, 2 * order)
        (width, count), weights = codes.shape, numbers(given, codes.shape[1]) / 8
        require(width % 2 and width <= _LARGEST_CLIQUE, "a clique has no small odd size")
        spins, signs = codes // 2, 1 - 2 * (codes % 2)
        if (is_negative := weights < 0).any():  # then it must be a product that is always zero
            pairs = 2 * free[spins[1:, is_negative] - 1] + (signs[1:, is_negative] > 0)
            is_product = (codes[0, is_negative] == 0).all() and spins[1:, is_negative].all()
            is_zero = width == 3 and is_product and problem.conflicts[pairs[0], pairs[1]].all()
            require(is_zero, "a clique has a negative multiplier")
        first, second = np.triu_indices(width, 1)
        places, values = (
            spins[first] * order + spins[second],
            signs[first] * signs[second] * weights,
        )
        rest -= 2 * np.bincount(places.ravel(), values.ravel(), order**2).reshape(order, order)
        rest[0, 0] -= (width - 1) * weights.sum()
        size, terms = size + width**2 * abs(weights).sum(), terms + width * count

    # A slack times (1 + a signed spin) / 2. With spin 0 that is the slack itself.
    sides, codes, given = lemma["products"]
    sides, codes = indices(sides, problem.slacks.shape[0]), indices(codes, 2 * order)
    require(((weights := numbers(given, len(sides))) >= 0).all(), "a row's multiplier is negative")
    used, place = np.unique(sides, return_inverse=True)
    factors = np.zeros((order, len(used)))
    np.add.at(factors, (0 * codes, place), weights / 2)
    np.add.at(factors, (codes // 2, place), weights / 2 * (1 - 2 * (codes % 2)))
    products = factors @ _in_spins(problem.slacks[used], word)
    rest -= products - np.diag(products.diagonal())
    rest[0, 0] -= products.trace()
    size += weights @ abs(problem.slacks[used]).sum(axis=1)[place]

    diagonal, shifts = numbers(lemma["diagonal"], order - 1), numbers(lemma["shifts"], len(claims))
    error = EPSILON * (terms + 2 * len(sides) + 4 * problem.n + 20) * size
    rest = (rest + rest.T) / 2
    for literal, shift, claim in zip([*literals, None], shifts, claims, strict=True):
        own, matrix, squares = word.copy(), rest, diagonal + shift
        if literal is not None:
            own[literal // 2] = 2 * (literal % 2) - 1
            fold = _embedding(own[free])
            matrix, squares = fold.T @ (fold.T @ rest).T, squares[own[free] == 0]
        # Each s_i^2 is 1.
        matrix = matrix - np.diag(np.r_[claim - squares.sum(), squares])
        lost = error + EPSILON * (order + 4) * (abs(claim) + 2 * abs(squares).sum())
        matrix, more = _without_equations(matrix, problem.equations, own)
        probe = "" if literal is None else f" with binary {literal // 2} at {literal % 2}"
        require(_is_at_least(matrix, lost + more), f"its multipliers do not prove its bound{probe}")


def _without_equations(
    matrix: np.ndarray, equations: sp.csr_array, word: np.ndarray
) -> tuple[np.ndarray, float]:
    """A matrix with the same form where E s = 0, and the error in that. Any G would be right in
    M - G E - E'G'. This one leaves M's part along the equations, and a positive part across."""
    E = _in_spins(equations, word)
    used = np.flatnonzero(E.any(axis=1))
    if not len(used):
        return matrix, 0.0
    lengths = np.linalg.norm(E := E[used], axis=1, keepdims=True)
    left, values, right = np.linalg.svd(E / lengths, full_matrices=False)
    kept = values > _RANK_TOLERANCE * values[0]
    N, weight = right[kept].T, abs(matrix.diagonal()).mean()
    along = matrix @ N
    G = (along - N @ (N.T @ along + weight * np.eye(kept.sum())) / 2) @ (
        left[:, kept] / values[kept] / lengths
    ).T
    size = abs(matrix).sum() + 2 * abs(G).sum(axis=0) @ abs(equations[used]).sum(axis=1)
    return matrix - ((taken := G @ E) + taken.T), EPSILON * (len(E) + len(word) + 4) * size


def _cholesky_error(matrix: np.ndarray) -> float:
    """If the factorisation succeeds, M + D = L L' with |D| <= (n + 1) u |L||L'|, where u is half of
    EPSILON (Higham, theorem 10.3; Rump). So v'Mv is no further below zero, if no |v_i| passes 1."""
    n = len(matrix)
    return float(EPSILON * (n + 2) * n * abs(matrix.diagonal()).sum() + _UNDERFLOW)


def _can_be_factored(matrix: np.ndarray) -> bool:
    if not np.isfinite(matrix).all():
        return False
    factor, failure = scipy.linalg.lapack.dpotrf(matrix)
    return not failure and bool(np.isfinite(factor).all())


def _is_at_least(matrix: np.ndarray, value: float) -> bool:
    """Whether s'Ms is sure to be, for all spins. It changes the matrix."""
    matrix[0, 0] -= value + _cholesky_error(matrix)
    return _can_be_factored(matrix)


def _priced_rows(problem: Problem, lemma: Any) -> tuple[np.ndarray, float]:
    """The slacks times their prices, as a row over (1, x), and the size of its terms."""
    sides, given = lemma["prices"]
    slacks = problem.slacks[indices(sides, problem.slacks.shape[0])]
    require(((prices := numbers(given, len(sides))) >= 0).all(), "a row's price is negative")
    return prices @ slacks, float(prices @ abs(slacks).sum(axis=1))


def _check_linear(
    constant: float, slopes: np.ndarray, word: np.ndarray, literals: np.ndarray, claims: np.ndarray
) -> None:
    """For a cost of at least constant + slopes'x. The caller has charged these sums' rounding."""
    least = constant + np.where(word == 0, slopes.clip(max=0), slopes * (word > 0)).sum()
    rises = (slopes[literals // 2] * (2 * (literals % 2) - 1)).clip(0)
    require((least + np.r_[rises, 0] >= claims).all(), "its prices do not prove its bound")


def _cycles(
    problem: Problem, lemma: Any, word: np.ndarray, literals: np.ndarray, claims: np.ndarray
) -> None:
    """Around a cycle, the products of each two neighbouring spins multiply to 1. So if an odd
    number of signs is negative, some (1 - sign s_u s_v) / 2 is 1, and their sum is at least 1."""
    n, (cycles, tails, heads, negative, given) = problem.n, lemma["cycles"]
    weights, cycle = numbers(given, len(given)), indices(cycles, len(given))
    tails, heads, negative = indices(tails, n + 1), indices(heads, n + 1), indices(negative, 2)
    visits = np.unique(np.tile(cycle, 2) * (n + 1) + np.r_[tails, heads], return_counts=True)[1]
    is_odd = np.bincount(cycle, negative, len(weights)) % 2 == 1
    require((tails < heads).all() and not (visits % 2).any(), "a cycle is not closed")
    require(is_odd.all() and (weights >= 0).all(), "a cycle's signs or its multiplier are wrong")
    halves, (priced, size) = weights[cycle] / 2, _priced_rows(problem, lemma)
    edges = 2 * sp.triu(problem.cost, 1, "csr")
    edges += sp.csr_array((halves * (1 - 2 * negative), (tails, heads)), edges.shape)
    border = edges[[0]].toarray()[0, 1:]
    constant = problem.cost.diagonal().sum() + weights.sum() - halves.sum() - priced[0]
    constant -= border.sum() + abs(edges[1:].data).sum()
    size += problem.size + 4 * halves.sum()
    error = EPSILON * (2 * len(cycle) + edges.nnz + len(lemma["prices"][0]) + 4 * n + 20) * 3 * size
    _check_linear(constant - error, 2 * border - priced[1:], word, literals, claims)


@lru_cache(2)
def _concavity(problem: Problem, shift: float) -> float:
    require(problem.n <= _LARGEST_ORDER, "its matrix is too large")
    matrix = problem.model.Q.toarray() + shift * np.eye(problem.n)
    require(_can_be_factored(matrix), "the cost is not convex with its shift")
    return 2 * _cholesky_error(matrix)


def _tangent(
    problem: Problem, lemma: Any, word: np.ndarray, literals: np.ndarray, claims: np.ndarray
) -> None:
    """With shift (x^2 - x) added the cost is convex, and so above its tangent at the point."""
    n, model, shift = problem.n, problem.model, float(lemma["shift"])
    point, (priced, size) = numbers(lemma["point"], n), _priced_rows(problem, lemma)
    require(((point >= 0) & (point <= 1)).all(), "its point is outside the cube")
    pull = model.Q @ point + shift * point
    size += 3 * (problem.size + 2 * n * abs(shift))
    error = EPSILON * (len(lemma["prices"][0]) + 3 * n + 20) * size + _concavity(problem, shift)
    slopes = model.q - shift + 2 * pull - priced[1:]
    _check_linear(-point @ pull - priced[0] - error, slopes, word, literals, claims)


@lru_cache
def _cube(size: int) -> np.ndarray:
    return np.array([*itertools.product((0.0, 1.0), repeat=size)])


def _enumerated(
    problem: Problem, lemma: Any, word: np.ndarray, literals: np.ndarray, claims: np.ndarray
) -> None:
    """Half of the free binaries choose a row of a table of all the points, and half a column."""
    free, model, ones = np.flatnonzero(word == 0), problem.model, 1.0 * (word > 0)
    require(len(free) <= _MOST_ENUMERATED and not len(literals), "it has too many points")
    half = len(free) // 2
    X, Y, Q = _cube(half), _cube(len(free) - half), model.Q[free][:, free].toarray()
    slopes = (model.q + 2 * (model.Q @ ones))[free]
    down = (X @ Q[:half, :half] + slopes[:half]) * X
    across = (Y @ Q[half:, half:] + slopes[half:]) * Y
    costs = down.sum(axis=1)[:, None] + across.sum(axis=1) + X @ (2 * Q[:half, half:]) @ Y.T
    costs += ones @ (model.Q @ ones + model.q)
    terms = np.r_[2 * model.Q.data, model.Q.diagonal(), model.q]
    is_exact = (terms == terms.round()).all() and problem.size < 2**50
    error = 0 if is_exact else EPSILON * (2 * problem.n + 20) * problem.size
    row, column = np.nonzero(~(costs - error >= claims[0]))
    sides, rooms = problem.sides[:, free], problem.rooms(word)
    for side in np.flatnonzero(abs(sides).sum(axis=1) > rooms).tolist():
        if len(row):
            a = sides[[side]].toarray()[0]
            taken = (X @ a[:half])[row] + (Y @ a[half:])[column] - a.clip(max=0).sum()
            fits = taken <= rooms[side] + 2 * problem.noise[side]
            row, column = row[fits], column[fits]
    require(not len(row), "a feasible point costs less than its bound")


_KINDS = {
    "semidefinite": _semidefinite,
    "cycles": _cycles,
    "tangent": _tangent,
    "enumerated": _enumerated,
}
