"""Variables that are only linear, beside a 0-1 core: slacks, overtime, an epigraph.

Its cost holds such a variable at its cheap bound until some row pushes it away. The models here
are minimisations whose first variables are the binaries.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.propagation import Box, Propagation
from qp01conv.model import Model, activity_range

_PASSES = 3  # a slack is seldom more rows away from the binaries
_ROOM = 1e-4  # of a row's terms: more than its tolerance


def finite_box(model: Model) -> Box | None:
    """Finite bounds within which each choice of binaries keeps a best point, if rows show any."""
    products = np.zeros((2, model.num_rows))
    for row, matrix in model.quadratic_rows.items():
        products[:, row] = matrix.data.clip(max=0).sum(), matrix.data.clip(min=0).sum()
    limits = np.r_[model.row_upper - products[1], products[0] - model.row_lower]
    terms = sp.vstack([model.A, -model.A], "csr")[np.isfinite(limits)].tocoo()
    limits, propagation = limits[np.isfinite(limits)], Propagation(model)
    box = model.lower, model.upper
    for _ in range(_PASSES):
        for sign in (1, -1):
            box = _within_needs(model, propagation.tightened(*box) or box, terms, limits, sign)
    return box if np.isfinite(box).all() else None


def _within_needs(
    model: Model, box: Box, terms: sp.coo_array, limits: np.ndarray, sign: int
) -> Box:
    """Against its cost, no variable goes further in the direction `sign` than a row can ask.

    A row asks most when its other terms are at their `worst`. Past that, moving the variable back
    breaks no row and costs nothing, so a best point remains. The rows are terms x <= limits.
    """
    (lower, upper), row, column, a = box, terms.row, terms.col, terms.data
    worst, best = (np.where(s * a > 0, upper[column], lower[column]) for s in (1, -1))
    # Two continuous variables that are only in this row can make up for each other. So one that
    # reaches its `best` end at no cost counts as being there, unless that end is being cut off too.
    is_lone = ~model.integer & (np.bincount(model.A.indices, minlength=model.num_variables) == 1)
    is_idle = is_lone[column] & (a * model.q[column] >= 0) & np.isfinite(best)
    is_idle &= (sign * a > 0) | (model.q[column] != 0)
    asked = sign * (lower if sign > 0 else upper)
    for is_own, values in ((is_lone, np.where(is_idle, best, worst)), (~is_lone, worst)):
        is_endless = np.isinf(values)
        own = a * np.where(is_endless, 0.0, values)
        most = (np.bincount(row, own, len(limits)) - limits)[row] - own
        most += _ROOM * ((np.bincount(row, abs(own), len(limits)) + abs(limits))[row] - abs(own))
        most[np.bincount(row, is_endless, len(limits))[row] > is_endless] = np.inf
        pushes = is_own[column] & (sign * a < 0)
        np.maximum.at(asked, column[pushes], (most / abs(a))[pushes])
    asked = sign * np.where(model.integer, np.ceil(asked), asked)
    is_held = (sign * model.q >= 0) & ~model.binary & np.isfinite(asked)
    end = np.where(is_held, asked.clip(lower, upper), upper if sign > 0 else lower)
    return (lower, end) if sign > 0 else (end, upper)


@dataclass(frozen=True, eq=False)
class Followers:
    """What the other variables do to a choice of binaries, if each acts alone.

    `core` has the rows that no values of the others can mend. Follower f costs costs[f] for each
    unit that it must move: the most of rate * (the row's activity - limit) over its entries.
    """

    core: Model
    rates: sp.csr_array  # followers by rows
    limits: np.ndarray  # for each entry of `rates`
    costs: np.ndarray
    integer: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        n = int(model.binary.sum())
        lower, upper = (end[n:] for end in finite_box(model) or (model.lower, model.upper))
        q, others = model.q[n:], model.A[:, n:]
        least, most = activity_range(others, lower, upper)
        core = Model(
            model.Q[:n, :n],
            model.q[:n],
            A=model.A[:, :n],
            row_lower=model.row_lower - most,
            row_upper=model.row_upper - least,
            quadratic_rows={r: P.tocsr()[:n, :n] for r, P in model.quadratic_rows.items()},
        )
        cheap = np.where(q > 0, lower, upper)
        least, most = activity_range(others, *(np.where(q != 0, cheap, x) for x in (lower, upper)))
        terms = others.tocoo()
        row, f, a = terms.row, terms.col, terms.data * np.sign(q[terms.col])
        limits = np.where(a < 0, (model.row_upper - least)[row], (model.row_lower - most)[row])
        # Of several followers that mend the same side, the cheapest does.
        usable = np.flatnonzero(np.isfinite(limits) & (a != 0))
        usable = usable[np.argsort(abs(q[f] / terms.data)[usable], kind="stable")]
        used = usable[np.unique((2 * row + (a < 0))[usable], return_index=True)[1]]
        used = used[np.lexsort((row[used], f[used]))]
        rates = sp.csr_array((-1 / a[used], (f[used], row[used])), (len(q), model.num_rows))
        return cls(core, rates, limits[used], abs(q), model.integer[n:])

    def objective(self, binaries: np.ndarray) -> float:
        """But for a constant."""
        terms, moves = self.rates.tocoo(), np.zeros(len(self.costs))
        needs = terms.data * (self.core.activities(binaries)[terms.col] - self.limits)
        np.maximum.at(moves, terms.row, needs)
        moves = np.where(self.integer, np.ceil(moves - 1e-9), moves)
        return self.core.objective(binaries) + float(self.costs @ moves)
