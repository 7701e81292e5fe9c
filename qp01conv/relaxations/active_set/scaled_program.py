"""A convex mixed model in the units that suit a QP solver."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import indicator_rows
from qp01conv.core.units import Units
from qp01conv.model import Model
from qp01conv.tolerances import ROUNDING, row_limits

_BINARY_CURVATURE = 1e-6  # of the others' mean, added as y^2 - y; DAQP needs some on each
_RIDGE = 1e-7  # at a unit diagonal; more needs more solves to settle
_TIED_RIDGE = 1e-4  # with less, DAQP takes the equations that share such variables for dependent


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """The model's point is `units` times ours, and its cost `cost_unit` times ours, plus its
    constant. Q has a diagonal of ones and zeros. The indicators are the last rows."""

    units: np.ndarray
    cost_unit: float
    Q: np.ndarray
    q: np.ndarray
    least_curvature: np.ndarray  # by variable; Q less this diagonal is still convex
    ridge: np.ndarray  # by variable, the curvature that DAQP gets around the last point
    A: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    tolerances: (
        np.ndarray
    )  # of the lower and the upper sides, where a continuous variable is in them

    @classmethod
    def of(cls, model: Model) -> Self:
        curvature, indicators = model.Q.diagonal(), indicator_rows(model)[0]
        typical = curvature[model.binary & (curvature > 0)]
        size = float((typical if len(typical) else np.abs(np.r_[model.q, curvature])).mean()) or 1.0
        added = _BINARY_CURVATURE * size * (model.binary & (model.lower < model.upper))
        reach = np.maximum(-model.lower, model.upper)
        units = np.where((reach > 0) & (reach < np.inf), reach, 1.0).clip(1e-9, 1e9)
        is_curved = curvature + added > 0
        units[is_curved] = np.sqrt(size / (curvature + added)[is_curved])
        ties = _ties_to_squares(model, units * is_curved)
        is_tied = (ties > 0) & ~is_curved & (model.lower < model.upper)
        units[is_tied] = np.minimum(reach[is_tied], 1 / ties[is_tied])
        Q = (model.Q.toarray() + np.diag(added)) * np.outer(units, units) / size
        A = sp.csr_array(sp.vstack([model.A, indicators.A]) @ sp.diags_array(units))
        least = np.linalg.eigvalsh(Q[np.ix_(is_curved, is_curved)]).min(initial=1.0)
        lengths = np.sqrt(A.power(2).sum(axis=1))
        lengths[lengths == 0] = 1
        rooms = np.hstack([_tolerances(rows, Units.of(model)) for rows in (model, indicators)])
        return cls(
            units,
            size,
            Q,
            (model.q - added) * units / size,
            is_curved * max(0.0, least - ROUNDING * len(Q)),
            np.where(is_tied, _TIED_RIDGE, _RIDGE),
            sp.csr_array(sp.diags_array(1 / lengths) @ A),
            np.r_[model.row_lower, indicators.row_lower] / lengths,
            np.r_[model.row_upper, indicators.row_upper] / lengths,
            rooms / lengths,
        )


def _tolerances(rows: Model, units: Units) -> np.ndarray:
    limits, sides = row_limits(rows, units=units), np.stack([rows.row_lower, rows.row_upper])
    is_mixed = np.isfinite(sides) & ~limits.discrete
    return abs(np.subtract([limits.lower, limits.upper], sides, out=0.0 * is_mixed, where=is_mixed))


def _ties_to_squares(model: Model, curved_units: np.ndarray) -> np.ndarray:
    """How far each variable moves squared ones through equations, as in residual = X beta - y."""
    A = model.A[model.row_lower == model.row_upper]
    lengths = A.power(2) @ curved_units**2
    weights = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    return np.sqrt(weights @ A.power(2))
