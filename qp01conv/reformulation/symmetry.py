"""Fix and order binaries so that, of each set of equivalent solutions, at least one survives.

Each step takes a symmetry of the model as restricted so far, so the steps can follow each other:

- if x -> 1 - x changes nothing in a connected part, one variable there is 0;
- if a row allows one of its variables to be 1 and every symmetry keeps the row, that one is the
  first of its orbit;
- if the rows force a 1 somewhere in an orbit, or a 0, the orbit's first variable has it;
- otherwise the first variable of an orbit is at least each of the others, and then stays put.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation.automorphisms import orbits
from qp01conv.reformulation.build import extended
from qp01conv.reformulation.fixing import activity_range, settle
from qp01conv.reformulation.graph import components
from qp01conv.reformulation.result import Symmetry

_MOST_STEPS = 12


def break_symmetry(model: Model, spare_rows: float) -> tuple[Model, Symmetry]:
    settled = settle(model)
    n, weight = model.num_variables, abs(settled.Q).sum(axis=1)
    values = np.full(n, np.nan)
    flips = _complement_leaders(settled, weight)
    values[flips] = 0
    marks = np.zeros(n, dtype=int)
    ordered: list[tuple[int, int]] = []
    group_order = 0.0
    for _ in range(_MOST_STEPS):
        current = _with_values(settled, values)
        label, order = orbits(current, marks)
        group_order = group_order or order
        sizes = np.bincount(label)[label]
        movable = np.flatnonzero(current.binary & (current.lower < current.upper) & (sizes[:n] > 1))
        if not len(movable):
            break
        if len(spare := _spare_in_packing_row(current, label, sizes, weight)):
            values[spare] = 0
            continue
        leader = movable[np.lexsort((-weight[movable], -sizes[movable]))[0]]
        orbit = np.flatnonzero(label[:n] == label[leader])
        if (forced := _forced_somewhere(current, orbit)) is not None:
            values[leader] = forced
        elif len(ordered) + len(orbit) - 1 <= spare_rows:
            ordered += [(int(leader), int(other)) for other in orbit if other != leader]
            marks = 3 * marks + np.isin(np.arange(n), orbit) + (np.arange(n) == leader)
        else:
            break

    count = len(ordered)
    places = np.repeat(np.arange(count), 2), np.array(ordered, dtype=int).ravel()
    restricted = _with_values(model, values).replace(
        A=sp.vstack([model.A, sp.csr_array((np.tile([1.0, -1.0], count), places), (count, n))]),
        row_lower=np.r_[model.row_lower, np.zeros(count)],
        row_upper=np.r_[model.row_upper, np.full(count, np.inf)],
        row_names=extended(model.row_names, qp_order=count),
    )
    fixed = {model.variable_names[i]: int(values[i]) for i in np.flatnonzero(~np.isnan(values))}
    group_order = min(group_order * 2.0 ** min(len(flips), 1000), 1e300)
    return restricted, Symmetry(group_order, fixed, restricted.row_names[model.num_rows :])


def _with_values(model: Model, values: np.ndarray) -> Model:
    free = np.isnan(values)
    return model.replace(
        lower=np.where(free, model.lower, values), upper=np.where(free, model.upper, values)
    )


def _complement_leaders(model: Model, weight: np.ndarray) -> np.ndarray:
    """The heaviest variable of each connected part that x -> 1 - x maps to itself."""
    n, terms, links = model.num_variables, model.Q.tocoo(), model.A.tocoo()
    label = components(
        n + model.num_rows, np.r_[terms.row, links.col], np.r_[terms.col, n + links.row]
    )
    slope_at_centre = model.q + model.Q.sum(axis=1)
    even = model.binary & (model.lower < model.upper) & (abs(slope_at_centre) <= 1e-14 * weight)
    with np.errstate(invalid="ignore"):
        balanced = model.row_lower + model.row_upper == model.A.sum(axis=1)
    for row, matrix in model.quadratic_rows.items():
        even[matrix.row] = balanced[row] = False
    candidates = np.flatnonzero(~np.isin(label[:n], label[~np.r_[even, balanced]]) & (weight > 0))
    candidates = candidates[np.argsort(-weight[candidates], kind="stable")]
    return candidates[np.unique(label[candidates], return_index=True)[1]]


def _spare_in_packing_row(
    model: Model, label: np.ndarray, sizes: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """All but the first of each orbit, in the kept row of the form sum <= 1 where that is most."""
    A, best, best_merit = model.A, np.zeros(0, dtype=int), (0, 0.0)
    usable = model.binary & (model.lower == 0)
    for row in np.flatnonzero(sizes[model.num_variables :] == 1):
        span = slice(A.indptr[row], A.indptr[row + 1])
        members, values = A.indices[span], A.data[span]
        packs = (
            usable[members].all()
            and (values > 0).all()
            and (2 * values > model.row_upper[row] + 1e-6).all()
        )
        if packs and row not in model.quadratic_rows:
            members = members[model.upper[members] == 1]
            spare = np.delete(members, np.unique(label[members], return_index=True)[1])
            if (merit := (len(spare), weight[members].sum())) > best_merit:
                best, best_merit = spare, merit
    return best


def _forced_somewhere(model: Model, orbit: np.ndarray) -> int | None:
    """A value that some variable of the orbit must take."""
    linear = model._is_linear_row
    for value in (1, 0):
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[orbit] = upper[orbit] = 1 - value
        least, greatest = activity_range(model.A, lower, upper)
        slack = 1e-6 * abs(model.A).sum(axis=1).clip(min=1)
        if (
            linear & ((least > model.row_upper + slack) | (greatest < model.row_lower - slack))
        ).any():
            return value
    return None
