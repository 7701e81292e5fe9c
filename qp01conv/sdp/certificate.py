"""Turn any multipliers into an identity that proves a bound.

At every feasible 0-1 point,

    s' cost s = constant + sum_k weights[k] (forms[k] s)^2 + sum_k multipliers[k] h_k(s),

and no term on the right is negative. The written model is this right-hand side.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv.sdp.cuts import Cuts
from qp01conv.sdp.relaxation import Relaxation
from qp01conv.tolerances import ROUNDING

_BISECTIONS = 60  # enough to exhaust a double
_NEGLIGIBLE = 1e-7  # of a typical cost; a multiplier this small is not worth a row


@dataclass(frozen=True, eq=False)
class Certificate:
    constant: float
    error: float  # the most by which rounding can have spoilt the identity
    weights: np.ndarray
    forms: np.ndarray
    cuts: Cuts
    diagonal: np.ndarray

    @property
    def bound(self) -> float:
        return self.constant - self.error


def certify(relaxation: Relaxation, cuts: Cuts, diagonal: np.ndarray) -> Certificate:
    """Clip the multipliers, then shift `diagonal` by the amount that gives the best bound.

    `diagonal` multiplies s_i^2 - 1 for the spins of the variables.
    """
    multipliers = np.where(cuts.vanishing, cuts.multipliers, cuts.multipliers.clip(0))
    least = _NEGLIGIBLE * relaxation.scale / relaxation.order
    cuts = Cuts(cuts.keys, multipliers)[abs(multipliers) > least]
    rest = remainder(relaxation, cuts, diagonal)

    face = relaxation.face
    slope = rest[1:, 0] + rest[1:, 1:] @ face.centre
    constant = rest[0, 0] + face.centre @ (rest[1:, 0] + slope)
    if face.basis is None:
        curvatures, directions = np.linalg.eigh(rest[1:, 1:])
    else:
        curvatures, directions = np.linalg.eigh(face.basis.T @ rest[1:, 1:] @ face.basis)
        directions = face.basis @ directions
    sizes = abs(relaxation.cost).sum() + face.conditioning * abs(rest).sum()
    error = ROUNDING * float(sizes + abs(cuts.multipliers).sum())
    if not len(curvatures) or face.radius_squared < 1e-9:
        return Certificate(constant, error, np.zeros(0), np.zeros((0, len(rest))), cuts, diagonal)

    slopes = directions.T @ slope
    spread = curvatures - curvatures[0]
    margin = _best_margin(spread, slopes, face.radius_squared)
    weights, shift = spread + margin, curvatures[0] - margin
    offsets = np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0)
    bound = constant + shift * face.radius_squared - slopes @ offsets
    forms = np.column_stack([offsets, directions.T])
    error += ROUNDING * float(abs(shift) * len(rest) + slopes @ offsets)
    return Certificate(float(bound), error, weights, forms, cuts, diagonal + shift)


def remainder(relaxation: Relaxation, cuts: Cuts, diagonal: np.ndarray) -> np.ndarray:
    """The cost less the terms that the multipliers account for."""
    order = relaxation.order
    terms = relaxation.cut_matrix(cuts).tocoo()
    priced = np.bincount(terms.col, terms.data * cuts.multipliers[terms.row] / 2, order * order)
    priced = priced.reshape(order, order)
    rest = relaxation.cost - priced - priced.T
    rest[np.diag_indices(order)] -= np.r_[-diagonal.sum(), diagonal]
    return rest


def _best_margin(spread: np.ndarray, slopes: np.ndarray, radius_squared: float) -> float:
    """The least eigenvalue to leave, which puts the minimiser on the sphere of the 0-1 points.

    This is the dual of a trust-region problem. Any positive margin is valid.
    """
    high = float(np.linalg.norm(slopes) / np.sqrt(radius_squared))
    if high == 0:
        return 0.0
    low = high * 1e-16
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        if ((slopes / (spread + middle)) ** 2).sum() > radius_squared:
            low = middle
        else:
            high = middle
    return high
