"""Points that take no search, for a run that is stopped before it has found one."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from qp01conv.model import Model, reduction_of
from qp01conv.tolerances import ROUNDING, variable_bounds

_MOST_STEPS = 20_000  # moves of a variable, which take a few tenths of a second in all


def trivial_point(model: Model) -> np.ndarray | None:
    """The first feasible one of a few simple points, or None."""
    return next((point for point in _candidates(model) if not model.violation(point)), None)


def _candidates(model: Model) -> Iterator[np.ndarray]:
    if reduction := reduction_of(model):
        # The helpers' rows would keep their factors from moving.
        yield from map(reduction.completed, _candidates(cast(Model, reduction.base)))
    lower, upper = variable_bounds(model)
    origin = np.clip(0.0, lower, upper)
    yield _repaired(model, origin, lower, upper)
    switched_on = np.where(model.binary, upper, origin)
    yield _repaired(model, switched_on, lower, upper)
    for bounds in (lower, upper):
        yield np.where(np.isfinite(bounds), bounds, origin)


def _repaired(model: Model, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each broken row in turn moves its variables as far as the other linear rows allow. That
    meets assignments, cardinalities, budgets and covers."""
    point = start.copy()
    is_linear = np.ones(model.num_rows, dtype=bool)
    is_linear[list(model.quadratic_rows)] = False
    rows = model.A[is_linear]
    rows.eliminate_zeros()
    columns = rows.tocsc()
    # How far each row's activity must rise at the least, and may rise at the most.
    least = model.row_lower[is_linear] - rows @ point
    most = model.row_upper[is_linear] - rows @ point

    def move(j: int, wanted: float) -> None:
        """Move variable j by `wanted`, or as far as its bounds and its rows allow."""
        entries = slice(columns.indptr[j], columns.indptr[j + 1])
        touched = columns.indices[entries]
        direction = np.sign(wanted)
        rates = direction * columns.data[entries]
        room = (np.where(rates > 0, most[touched], least[touched]) / rates).min()
        room = min(room, upper[j] - point[j] if wanted > 0 else point[j] - lower[j])
        length = min(abs(wanted), room)
        if model.integer[j]:
            length = min(np.ceil(abs(wanted) - ROUNDING), np.floor(room + ROUNDING))
        if length > 0:
            point[j] += direction * length
            least[touched] -= rates * length
            most[touched] -= rates * length

    steps = 0
    for row in np.flatnonzero((least > 0) | (most < 0)):
        entries = np.arange(rows.indptr[row], rows.indptr[row + 1])
        # Row k starts at its k-th entry, since in an assignment the earlier places are taken.
        for entry in np.roll(entries, -row):
            # How far the activity must rise, or fall if this is negative.
            missing = max(least[row], 0.0) + min(most[row], 0.0)
            if abs(missing) <= ROUNDING:
                break
            move(rows.indices[entry], missing / rows.data[entry])
            steps += 1
            if steps == _MOST_STEPS:
                return point
    return point
