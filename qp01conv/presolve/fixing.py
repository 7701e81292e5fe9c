"""Find the variables that bounds and rows fix, and take them out of every product.

Only deductions that also hold in the continuous relaxation are made. So the written model need not
state these fixings for its relaxation to be as tight as ours.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.data import kept_factors
from qp01conv.errors import InfeasibleError
from qp01conv.model import Model, activity_range, linear_rows

_MOST_ROUNDS = 100  # a longer chain of deductions is left to the solver


def bounds_with_fixings(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, made equal wherever a value is forced."""
    lower, upper = tolerances.variable_bounds(model)
    rows = _LinearRows(model)
    for _ in range(_MOST_ROUNDS):
        is_empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if is_empty.any():
            name = model.variable_names[is_empty.argmax()]
            raise InfeasibleError(f"infeasible: variable {name} has no value left")
        columns, values = rows.forced_values(lower, upper)
        if not len(columns):
            break
        values = values.clip(lower[columns], upper[columns])
        lower[columns] = values
        upper[columns] = values
    return lower, upper


class _LinearRows:
    """A row forces a value if its sides leave no room, and its tolerance admits no other value."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rows = np.flatnonzero(linear_rows(model))
        limits = tolerances.row_limits(model)
        # An exact row is summed in whole steps, as it is judged: in doubles, 0.07 x 100 passes 7.
        self._A = tolerances.in_whole_steps(model.A, limits)[self._rows]
        entries = self._A.tocoo()
        self._entries = entries
        self._lower = _in_steps(model.row_lower, limits)[self._rows]
        self._upper = _in_steps(model.row_upper, limits)[self._rows]
        self._accepted_lower = limits.lower[self._rows]
        self._accepted_upper = limits.upper[self._rows]
        # A continuous value forced by rounded data would carry its error into other rows.
        is_rounded = np.bincount(entries.row, ~_has_two_decimals(entries.data), len(self._rows)) > 0
        self._has_exact_data = (
            ~is_rounded & _has_two_decimals(self._lower) & _has_two_decimals(self._upper)
        )

    def _check_feasible(self, least: np.ndarray, greatest: np.ndarray) -> None:
        unmet = (least > self._accepted_upper) | (greatest < self._accepted_lower)
        unmet |= self._accepted_lower > self._accepted_upper
        unmet |= (self._lower == np.inf) | (self._upper == -np.inf)
        if unmet.any():
            name = self._model.row_names[self._rows[unmet.argmax()]]
            raise InfeasibleError(f"infeasible: row {name} cannot be met")

    def forced_values(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Free variables and their values. Raises InfeasibleError if a row cannot be met."""
        row = self._entries.row
        column = self._entries.col
        value = self._entries.data
        least, greatest = activity_range(self._A, lower, upper)
        self._check_feasible(least, greatest)

        free = (lower < upper)[column]
        integer = self._model.integer[column]

        def is_forced(room: np.ndarray, accepted_room: np.ndarray) -> np.ndarray:
            """For each nonzero, whether its row leaves no room, with or without the tolerance."""
            no_room = room[row] <= tolerances.ROUNDING * abs(value)
            # Even with the tolerance, an integer cannot move by half a unit.
            admits_no_step = accepted_room[row] < abs(value) / 2
            is_sure = np.where(integer, admits_no_step, self._has_exact_data[row])
            return free & no_room & is_sure

        stays_low = is_forced(self._upper - least, self._accepted_upper - least)
        stays_high = is_forced(greatest - self._lower, greatest - self._accepted_lower)
        # An equation with one free variable is solved for it.
        accepted_width = self._accepted_upper - self._accepted_lower
        in_equation = is_forced(self._upper - self._lower, accepted_width)
        alone = in_equation & (np.bincount(row, free, len(self._rows)) == 1)[row]
        fixed_part = self._A @ np.where(lower < upper, 0.0, lower)
        solved = (self._upper - fixed_part)[row] / value
        for_least_activity = np.where(value > 0, lower[column], upper[column])
        for_greatest_activity = np.where(value > 0, upper[column], lower[column])
        at_bound = np.where(stays_low, for_least_activity, for_greatest_activity)
        forced = np.where(stays_low | stays_high, at_bound, solved)
        chosen = stays_low | stays_high | alone
        return column[chosen], np.where(integer, forced.round(), forced)[chosen]


def _in_steps(sides: np.ndarray, limits: tolerances.RowLimits) -> np.ndarray:
    """The sides times their rows' scale. An exact row's side loses the rounding of its cents."""
    scaled = limits.scale * sides
    is_on_a_step = limits.exact & (sides == scaled.round() / limits.scale)
    return np.where(is_on_a_step, scaled.round(), scaled)


def _has_two_decimals(values: np.ndarray) -> np.ndarray:
    """Which values have at most two decimals, and so are unlikely to have been rounded."""
    return values == values.round(2)


def settle(model: Model, bounds: tuple[np.ndarray, np.ndarray] | None = None) -> Model:
    """Fix the forced variables, and rewrite as linear the products that allow it.

    Those are the products with a fixed variable, and the squares of binaries in rows. A fixed
    variable's cost joins the constant. The lower and upper `bounds` may be given if known.
    """
    lower, upper = bounds or bounds_with_fixings(model)
    if kept_factors(model) and kept_factors(bounded := model.replace(lower=lower, upper=upper)):
        return bounded
    fixed = lower == upper
    binary = model.integer & (lower == 0) & (upper == 1)
    values = np.where(fixed, lower, 0.0)

    Q = model.Q
    q = model.q
    constant = 0.0
    if fixed[Q.indices].any():
        parts = _substituted(Q.tocoo(), fixed, values, binary=np.zeros_like(fixed))
        Q = parts.quadratic
        q = q + np.bincount(parts.columns, parts.slopes, len(q))
        constant = parts.constant

    quadratic_rows = {}
    offsets = np.zeros(model.num_rows)
    moved = []
    for row, matrix in model.quadratic_rows.items():
        parts = _substituted(matrix, fixed, values, binary)
        quadratic_rows[row] = parts.quadratic
        offsets[row] = parts.constant
        moved.append((parts.slopes, np.full(len(parts.slopes), row), parts.columns))
    A = model.A
    if moved:
        data, rows, columns = map(np.concatenate, zip(*moved, strict=True))
        A = A + sp.csr_array((data, (rows, columns)), A.shape)
    return model.replace(
        Q=Q,
        q=np.where(fixed, 0.0, q),
        constant=model.constant + constant + model.q @ values,
        A=A,
        row_lower=model.row_lower - offsets,
        row_upper=model.row_upper - offsets,
        quadratic_rows=quadratic_rows,
        lower=lower,
        upper=upper,
    )


class _Parts(NamedTuple):
    """A quadratic part, linear terms and a constant."""

    quadratic: sp.coo_array
    columns: np.ndarray
    slopes: np.ndarray
    constant: float


def _substituted(
    matrix: sp.coo_array, fixed: np.ndarray, values: np.ndarray, binary: np.ndarray
) -> _Parts:
    """x'Mx with the fixed values put in, and with x x = x for the variables in `binary`."""
    i = matrix.row
    j = matrix.col
    data = matrix.data
    square = (i == j) & binary[i]
    stays = ~fixed[i] & ~fixed[j] & ~square
    linear = square | (~fixed[i] & fixed[j])
    slopes = np.where(square, data, 2 * data * values[j])[linear]  # M is symmetric
    if not stays.all():
        matrix = sp.coo_array((data[stays], (i[stays], j[stays])), matrix.shape)
    constant = float(data @ (values[i] * values[j]))
    return _Parts(matrix, i[linear], slopes, constant)
