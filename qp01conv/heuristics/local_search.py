"""Good 0-1 points: tabu search on many starts at once, with rows as an adaptive penalty.

The effort is counted in steps, never in seconds, so the result is the same on every run.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.presolve.standard_form import meets_rows, row_noise

_STARTS = 24
_WORK = 25_000_000  # array entries visited in one search
_DENSE_SIZE = 3000
_ANNEALING_STEPS = 60


def annealed_starts(model: Model) -> np.ndarray:
    """Mean-field annealing, which ignores the rows and costs a few products with Q."""
    couplings, linear = _objective(model)
    random = np.random.default_rng(0)
    points = random.random((model.num_variables, _STARTS if len(linear) <= _DENSE_SIZE else 2))
    if not model.num_rows:
        spread = np.sqrt(couplings.power(2).sum(axis=1).mean()) or 1.0
        couplings = couplings.toarray() if couplings.nnz > len(linear) ** 2 / 8 else couplings
        for heat in spread * np.geomspace(0.3, 0.01, _ANNEALING_STEPS):
            wanted = (1 - np.tanh((couplings @ points + linear[:, None]) / heat)) / 2
            points += 0.5 * random.random(points.shape) * (wanted - points)
    return points.T > 0.5


def rounded_starts(moments: np.ndarray) -> np.ndarray:
    """Draws with the means and correlations of the relaxation."""
    means = moments[0, 1:].clip(-1, 1)
    covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
    covariance[np.diag_indices(len(means))] += 1e-3 + abs(moments[0, 0] - 1)
    values, vectors = np.linalg.eigh(covariance)
    draws = np.random.default_rng(0).normal(size=(_STARTS, len(means)))
    scores = (
        means + (draws * np.sqrt(values.clip(0))) @ vectors.T * np.linspace(0, 1, _STARTS)[:, None]
    )
    ones = round(float((1 + means).sum() / 2))
    return np.argsort(np.argsort(-scores, axis=1), axis=1) < ones


def tabu_search(model: Model, starts: np.ndarray, stop: Callable[[], bool]) -> np.ndarray | None:
    """The best feasible point met on the way, for an all-binary minimisation."""
    count, n = starts.shape
    couplings, linear = _objective(model)
    dense = couplings.toarray() if n <= _DENSE_SIZE else None
    rows = _Rows(model)
    random, each = np.random.default_rng(1), np.arange(count)

    points = starts.astype(float)
    slopes = np.ascontiguousarray((couplings @ points.T).T + linear)
    values = ((slopes + linear) * points).sum(axis=1) / 2
    penalties = np.full(count, abs(slopes).mean() or 1.0)
    growth = 1 + random.permutation(np.geomspace(0.02, 0.15, count))  # no one pace suits all rows
    free_at = np.zeros((count, n), dtype=int)
    best, best_value = None, np.inf
    steps = min(10 + 4 * n, max(20, _WORK // (count * (n + 4 * rows.size))))
    tenures = random.integers(1, 2 + min(n // 2, 6 + n // 20), (steps, count))
    for step in range(steps):
        directions = 1 - 2 * points
        scores = directions * slopes
        feasible = np.ones(count, dtype=bool)
        if model.num_rows:
            violations, changes = rows.violations(points, directions)
            feasible = violations <= rows.noise
            penalties *= np.where(feasible, growth**-2.5, growth)
            scores += penalties[:, None] * changes
        leader = np.where(feasible, values, np.inf).argmin()
        if feasible[leader] and values[leader] < best_value:
            best, best_value = points[leader].copy(), values[leader]
        if stop():
            break
        scores[free_at > step] = np.inf
        flip = scores.argmin(axis=1)
        direction = directions[each, flip]
        values += direction * slopes[each, flip]
        points[each, flip] += direction
        slopes += direction[:, None] * (couplings[flip].toarray() if dense is None else dense[flip])
        free_at[each, flip] = step + 1 + tenures[step]
    return best if best is not None and meets_rows(model, best) else None


def _objective(model: Model) -> tuple[sp.csr_array, np.ndarray]:
    """The slope in x_i is row i of the matrix times x, plus entry i of the vector."""
    diagonal = model.Q.diagonal()
    return 2 * (model.Q - sp.diags_array(diagonal)).tocsr(), model.q + diagonal


class _Rows:
    """The rows' violation, and how each flip would change it."""

    def __init__(self, model: Model) -> None:
        n, m = model.num_variables, model.num_rows
        # One entry for each variable of each row; a quadratic row's slopes depend on the point.
        quadratic = [(row, matrix) for row, matrix in model.quadratic_rows.items()]
        linear = model.A.tocoo()
        places = [linear.row.astype(int) * n + linear.col]
        places += [row * n + matrix.row.astype(int) for row, matrix in quadratic]
        entries, number = np.unique(np.concatenate(places), return_inverse=True)
        self._row, self._column = np.divmod(entries, n)
        self._fixed = np.bincount(number[: linear.nnz], linear.data, len(entries))[:, None]
        data = np.concatenate([np.zeros(0), *(2 * matrix.data for _, matrix in quadratic)])
        partner = np.concatenate([np.zeros(0, int), *(matrix.col for _, matrix in quadratic)])
        self._varying = sp.csr_array((data, (number[linear.nnz :], partner)), (len(entries), n))
        self.size = len(entries) + len(data) // 4

        sizes = abs(self._fixed[:, 0]) + abs(self._varying).max(axis=1).toarray()
        self._weights = np.bincount(self._row, minlength=m) / np.bincount(self._row, sizes, m).clip(
            min=1e-300
        )
        self.noise = self._weights @ row_noise(model)
        each = np.arange(len(entries))
        self._by_row = sp.csr_array((np.ones(len(each)), (self._row, each)), (m, len(each)))
        self._by_column = sp.csr_array(
            (self._weights[self._row], (self._column, each)), (n, len(each))
        )
        self._A, self._lower, self._upper = (
            model.A,
            model.row_lower[:, None],
            model.row_upper[:, None],
        )
        self._entry_lower, self._entry_upper = self._lower[self._row], self._upper[self._row]

    def violations(
        self, points: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_variable = np.ascontiguousarray(points.T)
        activities, slopes = self._A @ by_variable, self._fixed
        if self._varying.nnz:
            varying = self._varying @ by_variable
            activities += self._by_row @ (varying * by_variable[self._column]) / 2
            slopes = slopes + varying
        now = abs(activities - activities.clip(self._lower, self._upper))
        moved = np.ascontiguousarray(directions.T)[self._column]
        moved *= slopes
        moved += activities[self._row]
        moved -= moved.clip(self._entry_lower, self._entry_upper)
        after = np.abs(moved, out=moved)
        after -= now[self._row]
        return self._weights @ now, (self._by_column @ after).T
