"""Local arguments: an optimum cannot break a row so far that flipping one variable would pay."""

import numpy as np

from qp01conv.core.conditions import in_conditions
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.presolve.penalties.limits import OVER, UNDER, Limits
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import MARGIN, reduced_rows, sums_by_index
from qp01conv.presolve.usage import entry_rows, in_row_products

ON = 0  # the index for a flip from 0 to 1
OFF = 1  # and for one from 1 to 0
_MOST_ROUNDS = 8  # of tightening; later rounds gain less and less
_MOST_ASSIGNMENTS = 32  # tried in a round, since each takes a pass over all rows


def limit_by_repair(limits: Limits) -> None:
    for _ in range(_MOST_ROUNDS):
        if not limits.excess.any():
            break
        is_tighter = _by_flips(limits) or _by_assignments(limits)
        if not is_tighter:
            break


def locks(model: Model) -> np.ndarray:
    """Which variables may break one of the model's own rows when switched ON, and when OFF."""
    locked = np.tile(in_conditions(model) | in_row_products(model), (2, 1))
    entries = model.A.tocoo()
    has_upper = np.isfinite(model.row_upper)[entries.row]
    has_lower = np.isfinite(model.row_lower)[entries.row]
    locked[ON, entries.col[np.where(entries.data > 0, has_upper, has_lower)]] = True
    locked[OFF, entries.col[np.where(entries.data > 0, has_lower, has_upper)]] = True
    return locked


def descended(split: Split, tie: float, point: np.ndarray) -> np.ndarray:
    """The point after flipping variables of the penalties for as long as that lowers the cost."""
    point = point.copy()
    by_variable = split.A.T.tocsr()
    locked = locks(split.model)
    activity = split.A @ point
    slopes = split.rest.linear + split.rest.couplings @ point + tie
    owner = entry_rows(by_variable)
    row = by_variable.indices
    variables = np.arange(len(point))

    def rises(rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """What the rows' penalties gain if their activities move so far."""
        return split.penalty(rows, activity[rows] + moves) - split.penalty(rows, activity[rows])

    while True:
        moves = 1 - 2 * point  # 1 for a flip ON, and -1 for a flip OFF
        before = point.copy()
        changes = moves * slopes
        changes += sums_by_index(owner, rises(row, moves[owner] * by_variable.data), len(point))
        is_locked = locked[np.where(moves > 0, ON, OFF), variables]
        may_flip = ~is_locked & np.isin(variables, owner)
        candidates = np.flatnonzero(may_flip & (changes < 0))
        for i in candidates[np.argsort(changes[candidates], kind="stable")]:
            rows, coefficients = row_entries(by_variable, i)
            change = moves[i] * slopes[i] + rises(rows, moves[i] * coefficients).sum()
            if change < -tie / 4:
                partners, couplings = row_entries(split.rest.couplings, i)
                slopes[partners] += moves[i] * couplings
                activity[rows] += moves[i] * coefficients
                point[i] += moves[i]
        if (point == before).all():
            return point


def _worst_changes(limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """The most that switching ON, and OFF, can cost.

    Returns the whole change for each variable, and the change in its row for each entry of A. A
    flip pays if the first is negative, with a margin for rounding.
    """
    split = limits.split
    A = split.A
    row = entry_rows(split.A)
    allowed_high = split.upper + limits.excess[OVER]
    allowed_low = split.lower - limits.excess[UNDER]
    highest = np.minimum(allowed_high[row], split.greatest[row] - abs(A.data))
    lowest = np.maximum(allowed_low[row], split.least[row] + abs(A.data))
    in_rows = []
    sizes = []
    for move in (A.data, -A.data):
        activity = np.where(move > 0, highest, lowest)  # penalties are convex
        after = split.penalty(row, activity + move)
        before = split.penalty(row, activity)
        in_rows.append(after - before)
        sizes.append(sums_by_index(A.indices, after + before, A.shape[1]))
    linear = split.rest.linear
    # A flip ON costs a tie, and a flip OFF saves one. The factors 2 and 1/2 are the margin.
    own_changes = np.stack([linear + 2 * limits.tie, -linear - limits.tie / 2])
    changes = limits.slope_changes + own_changes
    changes += np.stack([sums_by_index(A.indices, rises, len(linear)) for rises in in_rows])
    changes += MARGIN * (abs(linear) + abs(limits.slope_changes) + np.stack(sizes))
    return np.where(locks(split.model), np.inf, changes), np.stack(in_rows)


def _by_flips(limits: Limits) -> bool:
    """Rule out each excess that needs a variable whose flip would pay."""
    split = limits.split
    A = split.A
    row = entry_rows(split.A)
    changes, in_rows = _worst_changes(limits)
    # By entry, the most that flipping its variable can cost outside the entry's row.
    elsewhere = changes[:, A.indices] - in_rows

    def is_refuted(side: int, distance: np.ndarray) -> np.ndarray:
        if side == OVER:
            sign = 1
            activity = split.upper + distance
            needed = activity - split.least
        else:
            sign = -1
            activity = split.lower - distance
            needed = split.greatest - activity
        # A variable that pushes its row past the side may stay so only if flipping it could lose as
        # much elsewhere as it gains here. The distance is refuted if those that may stay cannot
        # reach it.
        before = split.cost_at(row, distance[row])
        after = split.penalty(row, activity[row] - sign * abs(A.data))
        gains = before - after - MARGIN * (before + after)
        losses = np.where(sign * A.data > 0, elsewhere[OFF], elsewhere[ON])
        may_stay = losses >= gains
        return reduced_rows(np.add, A, abs(A.data) * may_stay) < needed

    return limits.tighten(is_refuted, argument="flips")


def _by_assignments(limits: Limits) -> bool:
    """Rule out empty rows in an assignment, which are those with no variable at 1.

    The rows are the lines of a grid, some along it and at least as many across. If no line holds
    two ones, then an empty line along the grid crosses an empty line across it.
    """
    split = limits.split
    A = split.A
    is_unit = (split.least == 0) & (split.greatest == np.diff(A.indptr))
    is_line = is_unit & (split.upper == 1) & (limits.excess[OVER] == 0)
    lines = np.flatnonzero(is_line)
    by_variable = A[lines].T.tocsr()
    waiting = is_line & (limits.excess[UNDER] > 0)

    def crossing(row: int) -> np.ndarray:
        """The other lines that share a variable with this one."""
        columns, _ = row_entries(A, row)
        return np.setdiff1d(lines[by_variable[columns].indices], [row])

    is_tighter = False
    for _ in range(_MOST_ASSIGNMENTS):
        if not waiting.any():
            break
        first = int(waiting.argmax())
        across = crossing(first)
        along = crossing(across[0]) if len(across) else across
        waiting[first] = False
        waiting[along] = False
        is_complete = A[along].nnz == len(along) * len(across)
        if len(along) > 0 and len(along) <= len(across) and is_complete:
            is_tighter |= _fill_lines(limits, along, across)
    return is_tighter


def _fill_lines(limits: Limits, along: np.ndarray, across: np.ndarray) -> bool:
    """Prove lines `along` to be not empty, and return whether any limit fell.

    An optimum leaves no line empty if it would pay to put a 1 wherever it crosses another empty
    line.
    """
    split = limits.split
    A = split.A
    row = entry_rows(split.A)
    cells = A[along].sum(axis=0)
    is_grid = cells.max() == 1 and (cells == A[across].sum(axis=0)).all()
    if not is_grid or ((A[along] @ A[across].T).toarray() != 1).any():
        return False
    changes, in_rows = _worst_changes(limits)
    # In two empty lines the change is known, and takes the place of the worst case.
    correction = -split.penalty(row, np.zeros(len(row))) - in_rows[ON]
    in_grid = np.isin(row, np.r_[along, across])
    change = changes[ON] + sums_by_index(A.indices[in_grid], correction[in_grid], A.shape[1])
    is_filled = np.isin(np.arange(A.shape[0]), along)
    is_filled &= reduced_rows(np.maximum, A, change[A.indices]) < 0
    return limits.tighten(
        lambda side, _: is_filled & (side == UNDER),
        argument="assignment",
        along=along.tolist(),
        across=across.tolist(),
    )
