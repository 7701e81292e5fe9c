"""Turn any multipliers into an identity that proves a bound.

At every feasible 0-1 point,

    s' cost s = constant + sum_k weights[k] (forms[k] s)^2 + sum_k multipliers[k] h_k(s),

where s holds s_0 = 1 and the spins s_i = 2 x_i - 1, and h_k is cut k. No term of the two sums is
negative, so the constant is a bound. The written model is this right-hand side.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.sdp._loops import best_margin
from qp01conv.sdp.cuts import NO_KEYS, Cuts, Entries
from qp01conv.sdp.relaxation import SemidefiniteProgram
from qp01conv.tolerances import ROUNDING

_NEGLIGIBLE = 1e-6  # a multiplier below this share of a typical cost only spoils a row's scaling
_ORDER_IN_A_SECOND = 1700  # a certificate of this order takes about a second


@dataclass(frozen=True, eq=False)
class Certificate:
    """The right-hand side of that identity."""

    constant: float
    error: float  # the most by which rounding can have spoilt the identity
    weights: np.ndarray
    forms: np.ndarray
    cuts: Cuts
    diagonal: np.ndarray  # the multipliers of s_i^2 - 1, from which a later solve can start

    @classmethod
    def of_nothing(cls, order: int) -> Self:
        """The bound is -inf, and no model can be written from it."""
        no_squares = np.zeros(0), np.zeros((0, order))
        return cls(-np.inf, 0.0, *no_squares, Cuts.of(NO_KEYS), np.zeros(order - 1))

    @property
    def bound(self) -> float:
        return self.constant - self.error


def work_to_certify(order: int) -> float:
    """Nearly all of it is one eigendecomposition, which hears no stop."""
    return (order / _ORDER_IN_A_SECOND) ** 3


def certify(
    relaxation: SemidefiniteProgram,
    cuts: Cuts,
    diagonal: np.ndarray,
    entries: Entries | None = None,
) -> Certificate:
    """Clip the multipliers, then shift `diagonal` by the amount that gives the best bound.

    `diagonal` multiplies s_i^2 - 1 for the spins of the variables. The cuts' `entries` may be
    given if they are at hand.
    """
    # A vanishing cut is zero at every feasible point, so its multiplier may be negative.
    multipliers = np.where(cuts.vanishing, cuts.multipliers, cuts.multipliers.clip(0))
    least = _NEGLIGIBLE * relaxation.scale / relaxation.order
    multipliers[abs(multipliers) <= least] = 0
    if entries is None:
        entries = relaxation.cut_entries(cuts)
    rest = remainder(relaxation, entries, multipliers, diagonal)
    cuts = Cuts(cuts.keys, multipliers)[multipliers != 0]

    # The face is the affine subspace that the equations define. On it, `rest` is a constant, plus a
    # slope and a curvature along each eigenvector.
    face = relaxation.face
    slope = rest[1:, 0] + rest[1:, 1:] @ face.centre
    constant = rest[0, 0] + face.centre @ (rest[1:, 0] + slope)
    if face.basis is None:
        curvatures, directions = np.linalg.eigh(rest[1:, 1:])
    else:
        curvatures, directions = np.linalg.eigh(face.basis.T @ rest[1:, 1:] @ face.basis)
        directions = face.basis @ directions
    # Rounding grows with the sizes of all terms, and the face's conditioning magnifies it.
    sizes = abs(relaxation.cost).sum() + face.conditioning * abs(rest).sum()
    error = ROUNDING * float(sizes + abs(cuts.multipliers).sum())
    # If the face's centre is the only possible 0-1 point, the constant is the bound already.
    if not len(curvatures) or face.radius_squared < 1e-9:
        return Certificate(constant, error, np.zeros(0), np.zeros((0, len(rest))), cuts, diagonal)

    # Every feasible 0-1 point is at the same distance r from the centre, so lowering all curvatures
    # by t only adds t r^2 to the constant. With all of them positive, each square can be completed.
    slopes = directions.T @ slope
    above_least = curvatures - curvatures[0]
    margin = best_margin(above_least, slopes, face.radius_squared)
    weights = above_least + margin
    shift = curvatures[0] - margin
    offsets = np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0)
    bound = constant + shift * face.radius_squared - slopes @ offsets
    forms = np.column_stack([offsets, directions.T])
    error += ROUNDING * float(abs(shift) * len(rest) + slopes @ offsets)
    return Certificate(float(bound), error, weights, forms, cuts, diagonal + shift)


def remainder(
    relaxation: SemidefiniteProgram, entries: Entries, multipliers: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """The cost less the terms that the multipliers account for."""
    order = relaxation.order
    rows, places, values = entries
    halves = values * (multipliers / 2)[rows]  # half for each triangle of the matrix
    triangle = np.bincount(places, halves, order * order).reshape(order, order)
    rest = relaxation.cost - triangle - triangle.T
    # The -1 of each s_i^2 - 1 goes to the corner, since s_0^2 is 1.
    rest[np.diag_indices(order)] -= np.r_[-diagonal.sum(), diagonal]
    return rest
