"""Raise a QAP's bound by sharing its flows between two bounds, at O(n^3) a round.

The flows are split as F = F1 + F2. F1 is bounded by the squares of squares.py, which know that a
permutation matrix is orthogonal. F2 is bounded by Gilmore and Lawler's linear costs, which know
that it is not negative. The sum is convex in X, so its tangent at any X gives a bound by one linear
assignment problem. F1 = 0 gives Gilmore and Lawler's bound, and F1 = F at the uniform X gives the
projected eigenvalue bound. The diagonals of F1 and of the distances are free as well, since they
change only the linear costs.

Each round moves X downhill among the doubly stochastic matrices, and the split uphill. Every
round's bound holds, however poor those steps are.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qp01conv.core.kronecker import is_symmetric
from qp01conv.core.qap import Qap
from qp01conv.relaxations.kronecker.linear import (
    LinearCosts,
    falling_rows,
    gilmore_lawler,
    without_diagonal,
)
from qp01conv.relaxations.kronecker.squares import Squares, hermitian_pair

# The split's first step, in units of the flows' spread over that of the distances. It has halved
# after _HALF_LIFE rounds.
_STEP = 0.04
_HALF_LIFE = 50
_MOMENTUM = 0.8
_X_STEP = 0.8
_LEAST_SHARE = 1e-6  # an entry of X that is smaller would never come back
_BALANCING_ROUNDS = 20
_TIED = 1e-9  # eigenvalues count as equal if they differ by this share of the largest


@dataclass(frozen=True, eq=False)
class Split:
    """Where an ascent stands."""

    flow: np.ndarray  # F1
    diagonal: np.ndarray  # what the distances' diagonal is taken to be in F1's part
    X: np.ndarray

    @classmethod
    def first(cls, qap: Qap, share: float) -> Self:
        n = qap.size
        return cls(share * qap.flow, np.zeros(n), np.full((n, n), 1 / n))


class Ascent:
    """The QAP has zero diagonals, linear costs, and at least two items. Permutations may use only
    the `allowed` places."""

    def __init__(self, qap: Qap, allowed: np.ndarray, split: Split, age: int = 0) -> None:
        """A split from a related problem has an `age` in rounds, so that its steps start short."""
        if is_symmetric(qap.flow):  # the distances' skew part then costs nothing
            qap = replace(qap, distance=(qap.distance + qap.distance.T) / 2)
        self.qap = qap
        self.split = replace(split, X=_balanced(split.X, allowed))
        self.age = age
        self._allowed = allowed
        self._falling = falling_rows(qap.distance)
        self._flow_spread = _spread(qap.flow)
        self._distance_spread = _spread(qap.distance)
        self._flow_move = np.zeros(qap.flow.shape)
        self._diagonal_move = np.zeros(qap.size)

    def round(self) -> LinearCosts:
        """The tangent at the current split, which then moves on."""
        split = self.split
        distance = self.qap.distance + np.diag(split.diagonal)
        rest = Qap(self.qap.flow - split.flow, self.qap.distance, linear=self.qap.linear)
        of_rest = gilmore_lawler(rest)
        linear = of_rest.costs - np.outer(np.diag(split.flow), split.diagonal)
        squares = Squares.of(Qap(split.flow, distance, linear=linear))

        U = squares.item_vectors
        W = squares.place_vectors
        Z = U.conj().T @ split.X @ W
        costs = squares.linear + 2 * (U @ (squares.weights * Z) @ W.conj().T).real
        constant = squares.constant - (squares.weights * abs(Z) ** 2).sum()
        # The tangent's own products round no worse than the squares do.
        constant += of_rest.constant - 2 * squares.error

        flow, diagonal = self._uphill(squares, Z, distance)
        self.split = Split(flow, diagonal, self._downhill(costs, squares))
        self.age += 1
        return LinearCosts(np.where(self._allowed, costs, np.inf), float(constant))

    def _uphill(
        self, squares: Squares, Z: np.ndarray, distance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next F1 and diagonal, by a proximal gradient step with momentum."""
        split = self.split
        X = split.X
        A, B = hermitian_pair(split.flow, distance)
        by_flow = X @ B @ X.T + _through_duals(
            squares.item_vectors, squares.item_values, squares.item_duals, squares.place_values, Z
        )
        by_distance = X.T @ A @ X + _through_duals(
            squares.place_vectors,
            squares.place_values,
            squares.place_duals,
            squares.item_values,
            Z.conj().T,
        )
        flow_slopes = by_flow.real + by_flow.imag - np.diag(X @ split.diagonal)
        diagonal_slopes = np.diag(by_distance).real - X.T @ np.diag(split.flow)

        step = _STEP / (1 + self.age / _HALF_LIFE)
        ratio = self._flow_spread / self._distance_spread
        flow = split.flow + _MOMENTUM * self._flow_move + step * ratio * flow_slopes
        flow = self._with_rest_stepped(flow, step * ratio)
        self._flow_move = flow - split.flow
        self._diagonal_move = _MOMENTUM * self._diagonal_move + step / ratio * diagonal_slopes
        return flow, split.diagonal + self._diagonal_move

    def _with_rest_stepped(self, flow: np.ndarray, step: float) -> np.ndarray:
        """F1 after the proximal step on F2's bound.

        Each flow of F2 moves by the distance with which its rank pairs it. Flows that would pass
        each other stay together, where a plain gradient step would zigzag.
        """
        rest = without_diagonal(self.qap.flow - flow)
        order = np.argsort(rest, axis=1)
        moved = np.take_along_axis(rest, order, axis=1) + step * self.split.X @ self._falling
        np.put_along_axis(rest, order, _rising(moved), axis=1)
        is_off_diagonal = ~np.eye(len(flow), dtype=bool)
        flow[is_off_diagonal] = self.qap.flow[is_off_diagonal] - rest.ravel()
        return flow

    def _downhill(self, costs: np.ndarray, squares: Squares) -> np.ndarray:
        """The next X, by a step of mirror descent."""
        X = self.split.X
        curvature = max(squares.weights.max(), self._flow_spread * self._distance_spread)
        # A step in the logarithms moves large entries further, so it shrinks as X gets some.
        step = _X_STEP * len(X) / (curvature * (X**2).sum())
        logs = np.log(X, where=self._allowed, out=np.full(X.shape, -np.inf)) - step * costs
        logs -= logs.max(axis=1, keepdims=True)
        logs -= logs.max(axis=0)
        return _balanced(np.exp(logs), self._allowed)


def _through_duals(
    vectors: np.ndarray, values: np.ndarray, duals: np.ndarray, partners: np.ndarray, Z: np.ndarray
) -> np.ndarray:
    """The part of the bound's gradient by one matrix that comes through its duals.

    The duals are a function of the matrix's eigenvalues, whose slope at each is its partner among
    the other matrix's. Divided differences give the derivative of such a function of a matrix.
    """
    gaps = values[:, None] - values
    is_apart = abs(gaps) > _TIED * abs(values).max()
    at_ties = (partners[:, None] + partners) / 2
    differences = np.divide(duals[:, None] - duals, gaps, out=at_ties, where=is_apart)
    shortfall = np.eye(len(Z)) - Z @ Z.conj().T  # it is 0 at a permutation
    return vectors @ (differences * shortfall) @ vectors.conj().T


def _rising(rows: np.ndarray) -> np.ndarray:
    """For each row, the nearest vector whose entries never fall."""
    from scipy.optimize import isotonic_regression

    # Each row is lifted above the one before, so that one call serves them all.
    lifts = 2 * np.ptp(rows) * np.arange(len(rows))[:, None]
    return isotonic_regression((rows + lifts).ravel()).x.reshape(rows.shape) - lifts


def _balanced(X: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """X on the allowed places, scaled so that its rows and columns add up to about 1 (Sinkhorn)."""
    X = np.where(allowed, X.clip(min=_LEAST_SHARE), 0.0)
    by_column = np.ones(len(X))
    for _ in range(_BALANCING_ROUNDS):
        by_row = 1 / (X @ by_column)
        by_column = 1 / (by_row @ X)
    return np.where(allowed, (by_row[:, None] * X * by_column).clip(min=_LEAST_SHARE**2), 0.0)


def _spread(matrix: np.ndarray) -> float:
    """A positive size for the differences between the entries."""
    entries = without_diagonal(matrix)
    return float(max(entries.std(), _TIED * abs(entries).max())) or 1.0
