"""Local arguments: an optimum cannot break a row so far that flipping one variable would pay."""

import numpy as np

from qp01conv.core.conditions import in_conditions
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.presolve.penalties.limits import OVER, UNDER, Limits
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import entry_rows, reduced_rows, totals

ON, OFF = 0, 1
_MOST_ROUNDS = 8  # each gains less than the one before
_MOST_ASSIGNMENTS = 32  # tried in a round, since each takes a pass over all rows


def limit_by_repair(limits: Limits) -> None:
    for _ in range(_MOST_ROUNDS):
        if not limits.excess.any() or not (_by_flips(limits) or _by_assignments(limits)):
            break


def locks(model: Model) -> np.ndarray:
    """Which variables may break one of the model's own rows when switched ON, and when OFF."""
    locked, entries = np.tile(in_conditions(model), (2, 1)), model.A.tocoo()
    has_upper, has_lower = (np.isfinite(s)[entries.row] for s in (model.row_upper, model.row_lower))
    locked[ON, entries.col[np.where(entries.data > 0, has_upper, has_lower)]] = True
    locked[OFF, entries.col[np.where(entries.data > 0, has_lower, has_upper)]] = True
    for matrix in model.quadratic_rows.values():
        locked[:, matrix.row] = True
    return locked


def descended(split: Split, tie: float, point: np.ndarray) -> np.ndarray:
    """The point after every flip that pays, of the variables in the penalties."""
    point, by_variable, locked = point.copy(), split.A.T.tocsr(), locks(split.model)
    activity, slopes = split.A @ point, split.rest.linear + split.rest.couplings @ point + tie
    owner, row, variables = entry_rows(by_variable), by_variable.indices, np.arange(len(point))

    def rises(rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return split.penalty(rows, activity[rows] + moves) - split.penalty(rows, activity[rows])

    while True:
        moves, before = 1 - 2 * point, point.copy()
        changes = moves * slopes
        changes += totals(owner, rises(row, moves[owner] * by_variable.data), len(point))
        may_flip = ~locked[np.where(moves > 0, ON, OFF), variables] & np.isin(variables, owner)
        candidates = np.flatnonzero(may_flip & (changes < 0))
        for i in candidates[np.argsort(changes[candidates], kind="stable")]:
            rows, coefficients = row_entries(by_variable, i)
            if moves[i] * slopes[i] + rises(rows, moves[i] * coefficients).sum() < -tie / 4:
                partners, couplings = row_entries(split.rest.couplings, i)
                slopes[partners] += moves[i] * couplings
                activity[rows] += moves[i] * coefficients
                point[i] += moves[i]
        if (point == before).all():
            return point


def _worst_changes(limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """The most that switching ON, and OFF, can cost: in all for each variable, and in its row for
    each entry of A. A flip pays if the first is negative, with a margin for rounding."""
    split, A, row = limits.split, limits.split.A, entry_rows(limits.split.A)
    highest = np.minimum(
        (split.upper + limits.excess[OVER])[row], split.greatest[row] - abs(A.data)
    )
    lowest = np.maximum((split.lower - limits.excess[UNDER])[row], split.least[row] + abs(A.data))
    in_rows = []
    for move in (A.data, -A.data):
        activity = np.where(move > 0, highest, lowest)  # penalties are convex
        in_rows.append(split.penalty(row, activity + move) - split.penalty(row, activity))
    linear = split.rest.linear
    changes = limits.pulls + np.stack([linear + 2 * limits.tie, -linear - limits.tie / 2])
    changes += np.stack([totals(A.indices, rises, len(linear)) for rises in in_rows])
    return np.where(locks(split.model), np.inf, changes), np.stack(in_rows)


def _by_flips(limits: Limits) -> bool:
    """A row cannot be so far out if that takes a variable whose flip would pay."""
    split, A, row = limits.split, limits.split.A, entry_rows(limits.split.A)
    changes, in_rows = _worst_changes(limits)
    elsewhere = changes[:, A.indices] - in_rows

    def is_refuted(side: int, distance: np.ndarray) -> np.ndarray:
        sign = 1 if side == OVER else -1
        activity = (split.upper if side == OVER else split.lower) + sign * distance
        gains = split.price(row, distance[row])
        gains -= split.penalty(row, activity[row] - sign * abs(A.data))
        stays = np.where(sign * A.data > 0, elsewhere[OFF], elsewhere[ON]) >= gains
        needed = activity - split.least if side == OVER else split.greatest - activity
        return reduced_rows(np.add, A, abs(A.data) * stays) < needed

    return limits.tighten(is_refuted, argument="flips")


def _by_assignments(limits: Limits) -> bool:
    """Where no line of an assignment holds two, an empty line crosses another empty one."""
    split, A = limits.split, limits.split.A
    is_unit = (split.least == 0) & (split.greatest == np.diff(A.indptr))
    is_line = is_unit & (split.upper == 1) & (limits.excess[OVER] == 0)
    lines = np.flatnonzero(is_line)
    by_variable, waiting = A[lines].T.tocsr(), is_line & (limits.excess[UNDER] > 0)

    def crossing(row: int) -> np.ndarray:
        return np.setdiff1d(lines[by_variable[row_entries(A, row)[0]].indices], [row])

    is_tighter = False
    for _ in range(_MOST_ASSIGNMENTS):
        if not waiting.any():
            break
        first = int(waiting.argmax())
        across = crossing(first)
        along = crossing(across[0]) if len(across) else across
        waiting[first] = waiting[along] = False
        if 0 < len(along) <= len(across) and A[along].nnz == len(along) * len(across):
            is_tighter |= _fill_lines(limits, along, across)
    return is_tighter


def _fill_lines(limits: Limits, along: np.ndarray, across: np.ndarray) -> bool:
    split, A, row = limits.split, limits.split.A, entry_rows(limits.split.A)
    cells = A[along].sum(axis=0)
    is_grid = cells.max() == 1 and (cells == A[across].sum(axis=0)).all()
    if not is_grid or ((A[along] @ A[across].T).toarray() != 1).any():
        return False
    changes, in_rows = _worst_changes(limits)
    exactly = -split.penalty(row, np.zeros(len(row))) - in_rows[ON]
    in_grid = np.isin(row, np.r_[along, across])
    change = changes[ON] + totals(A.indices[in_grid], exactly[in_grid], A.shape[1])
    is_filled = np.isin(np.arange(A.shape[0]), along)
    is_filled &= reduced_rows(np.maximum, A, change[A.indices]) < 0
    return limits.tighten(
        lambda side, _: is_filled & (side == UNDER),
        argument="assignment",
        along=along.tolist(),
        across=across.tolist(),
    )
