"""Find the variables that bounds and rows fix, and take them out of every product.

Only deductions that hold in the continuous relaxation too are made. The written model then needs
no new bound to be as tight as the relaxation that we solve.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import InfeasibleError
from qp01conv.model import Model, activity_range, linear_rows

_MOST_ROUNDS = 100  # a longer chain of deductions is left to the solver


def implied_bounds(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, made equal wherever a value is forced."""
    lower, upper = tolerances.variable_bounds(model)
    rows = _LinearRows(model)
    for _ in range(_MOST_ROUNDS):
        for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            raise InfeasibleError(
                f"infeasible: variable {model.variable_names[i]} has no value left"
            )
        columns, values = rows.forced_values(lower, upper)
        if not len(columns):
            break
        lower[columns] = upper[columns] = values.clip(lower[columns], upper[columns])
    return lower, upper


class _LinearRows:
    """A row forces a value if its sides leave no room, and its tolerance admits no other."""

    def __init__(self, model: Model) -> None:
        self._model, self._rows = model, np.flatnonzero(linear_rows(model))
        self._A = model.A[self._rows]
        self._entries = entries = self._A.tocoo()
        self._sides = model.row_lower[self._rows], model.row_upper[self._rows]
        limits = tolerances.row_limits(model)
        noise = tolerances.ROUNDING * (limits.scale != 1) * abs(model.A).sum(axis=1)
        self._accepted = (
            (limits.lower / limits.scale - noise)[self._rows],
            (limits.upper / limits.scale + noise)[self._rows],
        )
        # A continuous value forced by rounded data would carry its error into other rows.
        is_rounded = np.bincount(entries.row, ~_is_plain(entries.data), len(self._rows)) > 0
        self._is_plain = ~is_rounded & _is_plain(self._sides[0]) & _is_plain(self._sides[1])

    def forced_values(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Free variables and their values. Raises InfeasibleError if a row cannot be met."""
        row, column, value = self._entries.row, self._entries.col, self._entries.data
        (low, high), (accepted_low, accepted_high) = self._sides, self._accepted
        least, greatest = activity_range(self._A, lower, upper)
        unmet = (least > accepted_high) | (greatest < accepted_low) | (accepted_low > accepted_high)
        for i in self._rows[unmet | (low == np.inf) | (high == -np.inf)][:1]:
            raise InfeasibleError(f"infeasible: row {self._model.row_names[i]} cannot be met")

        free, integer = (lower < upper)[column], self._model.integer[column]

        def is_forced(room: np.ndarray, accepted_room: np.ndarray) -> np.ndarray:
            no_room = room[row] <= tolerances.ROUNDING * abs(value)
            sure = np.where(integer, accepted_room[row] < abs(value) / 2, self._is_plain[row])
            return free & no_room & sure

        stays_low = is_forced(high - least, accepted_high - least)
        stays_high = is_forced(greatest - low, greatest - accepted_low)
        alone = is_forced(high - low, accepted_high - accepted_low)
        alone &= (np.bincount(row, free, len(low)) == 1)[row]
        solved = (high - self._A @ np.where(lower < upper, 0.0, lower))[row] / value
        at_bound = np.where(stays_low == (value > 0), lower[column], upper[column])
        forced = np.where(stays_low | stays_high, at_bound, solved)
        chosen = stays_low | stays_high | alone
        return column[chosen], np.where(integer, forced.round(), forced)[chosen]


def _is_plain(values: np.ndarray) -> np.ndarray:
    """Which have at most two decimals, and so were hardly rounded."""
    return values == values.round(2)


def settle(model: Model, *bounds: np.ndarray) -> Model:
    """The same problem with forced values as bounds, and with no product that is really linear.

    Those are the products with a fixed variable, and the squares of binaries in rows. A fixed
    variable's cost joins the constant. The lower and upper `bounds` may be given if known.
    """
    lower, upper = bounds or implied_bounds(model)
    fixed = lower == upper
    binary = model.integer & (lower == 0) & (upper == 1)
    values = np.where(fixed, lower, 0.0)

    Q, q, constant = model.Q, model.q, 0.0
    if fixed[Q.indices].any():
        Q, (columns, slopes), constant = _substituted(Q.tocoo(), fixed, values, 0 * fixed > 0)
        q = q + np.bincount(columns, slopes, len(q))
    quadratic_rows, offsets, moved = {}, np.zeros(model.num_rows), []
    for row, matrix in model.quadratic_rows.items():
        quadratic_rows[row], (columns, slopes), offsets[row] = _substituted(
            matrix, fixed, values, binary
        )
        moved.append((slopes, np.full(len(slopes), row), columns))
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


def _substituted(
    matrix: sp.coo_array, fixed: np.ndarray, values: np.ndarray, idempotent: np.ndarray
) -> tuple[sp.coo_array, tuple[np.ndarray, np.ndarray], float]:
    """x'Mx as a quadratic, a linear and a constant part."""
    i, j, data = matrix.row, matrix.col, matrix.data
    square = (i == j) & idempotent[i]
    stays = ~fixed[i] & ~fixed[j] & ~square
    linear = square | (~fixed[i] & fixed[j])
    slopes = np.where(square, data, 2 * data * values[j])[linear]
    if not stays.all():
        matrix = sp.coo_array((data[stays], (i[stays], j[stays])), matrix.shape)
    return matrix, (i[linear], slopes), float(data @ (values[i] * values[j]))
