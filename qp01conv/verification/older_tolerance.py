"""The wider tolerance under which proofs of version 1 chose their point."""

from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator, indicator_rows
from qp01conv.model import Model


def was_accepted(model: Model, point: np.ndarray) -> bool:
    """Whether the point is feasible if every inexact row may be broken by a share of its side.

    Today a big M, and what the integer terms can reach of a side, give a row no tolerance.
    """
    rows, _, _ = indicator_rows(model)
    sides = zip(*_widened_sides(rows), strict=True)  # in the order of the indicators
    conditions = []
    for condition in model.conditions:
        if isinstance(condition, Indicator):
            lower, upper = next(sides)
            condition = replace(condition, lower=lower, upper=upper)
        conditions.append(condition)
    row_lower, row_upper = _widened_sides(model)
    widened = model.replace(row_lower=row_lower, row_upper=row_upper, conditions=conditions)
    return widened.violation(point) is None


def _widened_sides(model: Model) -> tuple[np.ndarray, np.ndarray]:
    share = tolerances.FEASIBILITY * ~tolerances.row_limits(model).exact
    sides = np.stack([model.row_lower, model.row_upper])
    room = share * np.where(np.isfinite(sides), np.maximum(abs(sides), 1), 0)
    return sides[0] - room[0], sides[1] + room[1]
