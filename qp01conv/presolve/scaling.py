"""Bring continuous variables and rows to a size near 1, where absolute tolerances make sense.

Every factor is a power of two, so no digit is lost. The steps before this one work in any units.
A written file is scaled back, so a report needs no record.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator, indicator_rows
from qp01conv.core.data import row_terms
from qp01conv.core.rescaling import rescaled
from qp01conv.core.units import Units, powers_of_two
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.step import Step

# The tolerance of a row on integers grows with its largest coefficient only up to a tenth. So that
# coefficient is brought to below 1 over this number.
_BELOW_A_TENTH = 16


@dataclass(frozen=True, eq=False)
class Scaling(Step):
    """A variable of `before` is `units` times that of `after`, and a row `row_units` times."""

    NAME = "scaling"
    REMOVES_POINTS = False

    units: np.ndarray
    row_units: np.ndarray

    @classmethod
    def find(cls, model: Model, options: Options | None = None) -> Self | None:
        sizes = _within_bounds(Units.of(model), model)
        limits = tolerances.row_limits(model)
        # A fixed variable that leaves its rows discrete has to stay whole.
        is_kept = model.integer | (abs(model.A).T @ limits.discrete > 0)
        units = np.where(is_kept, 1.0, powers_of_two(sizes.sizes))
        row_units = _row_units(model, sizes)
        indicator_units = np.ones(0)
        if model.conditions:
            rows, _, _ = indicator_rows(model)
            indicator_units = _row_units(rows, sizes)
        if (np.r_[units, row_units, indicator_units] == 1).all():
            return None
        after = rescaled(model, units, 1 / row_units)
        factors = iter((1 / indicator_units).tolist())
        conditions = list(after.conditions)
        for k, condition in enumerate(conditions):
            if isinstance(condition, Indicator):
                conditions[k] = _times(condition, next(factors))
        return cls(model, after.replace(conditions=conditions), units, row_units)

    def forward(self, point: np.ndarray) -> np.ndarray:
        return point / self.units

    def back(self, point: np.ndarray) -> np.ndarray:
        return point * self.units


def _within_bounds(sizes: Units, model: Model) -> Units:
    """A far side can give a variable that its rows force to 0 a size far past its own bounds."""
    extent = np.maximum(-model.lower, model.upper)
    is_too_large = ~model.integer & (extent > 0) & (extent < sizes.sizes)
    return replace(sizes, sizes=np.where(is_too_large, extent, sizes.sizes))


def _row_units(rows: Model, sizes: Units) -> np.ndarray:
    """The power of two by which each row is divided.

    A row on integers is only ever scaled up, and only as far as its tolerance stays in proportion.
    """
    limits = tolerances.row_limits(rows, units=sizes)
    largest = np.zeros(rows.num_rows)
    row, coefficient, _, _ = row_terms(rows)
    np.maximum.at(largest, row, abs(coefficient))
    to_one = powers_of_two(2 * largest)
    discrete = np.where(limits.exact, 1.0, (_BELOW_A_TENTH * to_one).clip(max=1))
    return np.where(limits.discrete, discrete, powers_of_two(sizes.of_rows(rows)))


def _times(indicator: Indicator, factor: float) -> Indicator:
    coefficients = tuple(factor * a for a in indicator.coefficients)
    lower = factor * indicator.lower
    upper = factor * indicator.upper
    return replace(indicator, coefficients=coefficients, lower=lower, upper=upper)
