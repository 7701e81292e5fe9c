"""The global argument: an optimum's penalties fit between a bound on the rest and a good point."""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core._annealer import Annealer
from qp01conv.model import linear_rows
from qp01conv.presolve.penalties.limits import OVER, Limits
from qp01conv.presolve.penalties.repair import OFF, descended
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import Long, free_binaries

# Of the price of a row's first violation. A multiplier lifts the bound, and uses up that price.
_MULTIPLIER_SHARES = (0.125, 0.5)
_RUNS = 3
_WORK_PER_ENTRY = 3000
_MOST_WORK = 20_000_000  # in a run, which then takes some hundredths of a second
_HOT, _COLD = 0.15, 0.001
_DENSE_SIZE = 2000
_LP_ITERATIONS = 5000


def good_point(split: Split, tie: float) -> np.ndarray | None:
    """By annealing with the penalties as rows; None unless all variables are binary or fixed."""
    model, rest = split.model, split.rest
    lower, upper = tolerances.variable_bounds(model)
    if not ((is_free := free_binaries(model)) | (lower == upper)).all():
        return None
    own, limits = linear_rows(model), tolerances.row_limits(model)
    columns, taken = np.flatnonzero(is_free & ~split.is_slack), model.A @ lower
    A, n = sp.vstack([split.A, model.A[own]], "csr")[:, columns], len(columns)
    couplings = rest.couplings[columns][:, columns].astype(float)
    annealer = Annealer(
        couplings,
        rest.linear[columns].astype(float),
        A,
        sp.csr_array((n, n)),
        np.r_[split.lower, (limits.lower / limits.scale - taken)[own]],
        np.r_[split.upper, (limits.upper / limits.scale - taken)[own]],
        np.diff(A.indptr) / abs(A).sum(axis=1).clip(tolerances.EPSILON),
        n <= _DENSE_SIZE,
    )
    work, points = min(_WORK_PER_ENTRY * (A.nnz + couplings.nnz // 20), _MOST_WORK), []
    for seed in range(1, _RUNS + 1):
        found = annealer.run(np.zeros(n, np.int8), work, _HOT, _COLD, seed, lambda: False)
        if found is not None:
            points.append(lower.copy())
            points[-1][columns] = found
    points = [descended(split, tie, point) for point in points or [lower]]
    return min((x for x in points if not model.violation(x)), key=split.value, default=None)


def limit_by_bound(limits: Limits, point: np.ndarray) -> None:
    split, value = limits.split, limits.split.value(point)
    _tighten(limits, value, np.zeros(len(split.squares)))
    for share in _MULTIPLIER_SHARES:
        if limits.excess.any() and (multipliers := _multipliers(limits, share)) is not None:
            _tighten(limits, value, multipliers)


def _slopes(limits: Limits) -> np.ndarray:
    """Of a linear function below the rest. Each product is shared between its two factors."""
    return limits.split.rest.linear - limits.pulls[OFF] / 2


def _tighten(limits: Limits, value: float, multipliers: np.ndarray) -> None:
    """Add multipliers'Ax to the rest and take it from the penalties; then bound each alone."""
    split, prices = limits.split, multipliers.astype(Long)
    floors = np.minimum(-prices * split.lower, -prices * split.upper)
    slopes = _slopes(limits) + split.A.T @ prices
    gap = value - (split.rest.constant + slopes.clip(max=0).sum() + floors.sum())
    gap += 2 * len(slopes) * limits.tie

    def is_refuted(side: int, distance: np.ndarray) -> np.ndarray:
        activity = split.upper + distance if side == OVER else split.lower - distance
        return split.price(slice(None), distance) - prices * activity - floors > gap

    limits.tighten(is_refuted, argument="bound", multipliers=multipliers.tolist())


def _multipliers(limits: Limits, share: float) -> np.ndarray | None:
    """The prices of an LP in which a row may be broken for this share of its penalty."""
    from scipy.optimize import linprog

    split, (m, n) = limits.split, limits.split.A.shape
    most = share * split.price(slice(None), 1).astype(float)
    costs = np.r_[_slopes(limits).astype(float), most, most, np.zeros(m)]
    scale, eye = abs(costs).max(), sp.eye_array(m)
    lower = np.r_[np.zeros(n + 2 * m), split.lower]
    upper = np.r_[np.ones(n), np.full(2 * m, np.inf), split.upper]
    result = linprog(
        costs / scale,
        A_eq=sp.hstack([split.A, eye, -eye, -eye]),
        b_eq=np.zeros(m),
        bounds=np.c_[lower, upper],
        options={"maxiter": _LP_ITERATIONS},
    )
    return (-scale * result.eqlin.marginals).clip(-most, most) if result.success else None
