"""Find the variables that bounds and rows fix, and take them out of every product.

Only deductions that hold in the continuous relaxation too are made. The written model then needs
no new bound to be as tight as the relaxation that we solve.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import InfeasibleError
from qp01conv.model import FEASIBILITY_TOLERANCE, Model

_MOST_ROUNDS = 100
_ROUNDING = 1e-12


def activity_range(
    A: sp.csr_array, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value of each row over the box."""
    positive, negative = A.maximum(0), A.minimum(0)
    positive.eliminate_zeros()
    negative.eliminate_zeros()
    return positive @ lower + negative @ upper, positive @ upper + negative @ lower


def rounded_bounds(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, made whole for the integers."""
    lower = np.where(model.integer, np.ceil(model.lower - 1e-9), model.lower) + 0.0
    upper = np.where(model.integer, np.floor(model.upper + 1e-9), model.upper) + 0.0
    return lower, upper


def implied_bounds(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, made equal wherever a value is forced."""
    lower, upper = rounded_bounds(model)
    linear = np.flatnonzero(model._is_linear_row)
    A, row_lower, row_upper = model.A[linear], model.row_lower[linear], model.row_upper[linear]
    entries = A.tocoo()
    row, column, value = entries.row, entries.col, entries.data
    for _ in range(_MOST_ROUNDS):
        for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            raise InfeasibleError(
                f"infeasible: variable {model.variable_names[i]} has no value left"
            )
        least, greatest = activity_range(A, lower, upper)
        with np.errstate(invalid="ignore"):
            unmet = (
                (least > row_upper + FEASIBILITY_TOLERANCE * np.maximum(1, abs(least)))
                | (greatest < row_lower - FEASIBILITY_TOLERANCE * np.maximum(1, abs(greatest)))
                | (row_lower > row_upper)
            )
            room_up, room_down = row_upper - least, greatest - row_lower
        for i in linear[unmet][:1]:
            raise InfeasibleError(f"infeasible: row {model.row_names[i]} cannot be met")

        free = (lower < upper)[column]
        stays_low = free & (room_up[row] <= _ROUNDING * abs(value))
        stays_high = free & (room_down[row] <= _ROUNDING * abs(value))
        alone = free & ((row_lower == row_upper) & (np.bincount(row, free, len(linear)) == 1))[row]
        if not (stays_low | stays_high | alone).any():
            break
        rest = row_upper - A @ np.where(lower < upper, 0.0, lower)
        forced = np.where(stays_low == (value > 0), lower[column], upper[column])
        forced = np.where(stays_low | stays_high, forced, rest[row] / value)
        forced = np.where(model.integer[column], forced.round(), forced)
        chosen = stays_low | stays_high | alone
        forced = forced[chosen].clip(lower[column[chosen]], upper[column[chosen]])
        lower[column[chosen]] = upper[column[chosen]] = forced
    return lower, upper


def settle(model: Model) -> Model:
    """The same problem with forced values as bounds, and with no product that is really linear.

    Those are the products with a fixed variable, and the squares of binaries in rows.
    """
    lower, upper = implied_bounds(model)
    fixed = lower == upper
    binary = model.integer & (lower == 0) & (upper == 1)
    values = np.where(fixed, lower, 0.0)

    Q, linear, constant = _substituted(model.Q.tocoo(), fixed, values, np.zeros_like(binary))
    quadratic_rows, offsets, moved = {}, np.zeros(model.num_rows), []
    for row, matrix in model.quadratic_rows.items():
        quadratic_rows[row], terms, offsets[row] = _substituted(matrix, fixed, values, binary)
        moved.append((terms.data, np.full(terms.nnz, row), terms.col))
    A = model.A
    if moved:
        data, rows, columns = map(np.concatenate, zip(*moved, strict=True))
        A = A + sp.csr_array((data, (rows, columns)), A.shape)
    return model.replace(
        Q=Q,
        q=model.q + linear.toarray()[0],
        constant=model.constant + constant,
        A=A,
        row_lower=model.row_lower - offsets,
        row_upper=model.row_upper - offsets,
        quadratic_rows=quadratic_rows,
        lower=lower,
        upper=upper,
    )


def _substituted(
    matrix: sp.coo_array, fixed: np.ndarray, values: np.ndarray, idempotent: np.ndarray
) -> tuple[sp.coo_array, sp.coo_array, float]:
    """x'Mx as a quadratic, a linear and a constant part."""
    i, j, data = matrix.row, matrix.col, matrix.data
    square = (i == j) & idempotent[i]
    stays = ~fixed[i] & ~fixed[j] & ~square
    linear = square | (~fixed[i] & fixed[j])
    slopes = np.where(square, data, 2 * data * values[j])[linear]
    return (
        sp.coo_array((data[stays], (i[stays], j[stays])), matrix.shape),
        sp.coo_array((slopes, (0 * i[linear], i[linear])), (1, len(fixed))),
        float(data @ (values[i] * values[j])),
    )
