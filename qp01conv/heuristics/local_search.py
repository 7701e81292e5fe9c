"""Good 0-1 points by annealing, from scratch or from a relaxation.

The effort is counted in entries visited, never in seconds, so every run gives the same result.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.choices import Choices
from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.analysis.slacks import Followers
from qp01conv.core._annealer import Annealer
from qp01conv.heuristics.originals import OriginalsAnnealer
from qp01conv.model import Model
from qp01conv.presolve.standard_form import meets_rows, row_noise

# A temperature is given as the share of uphill moves that are taken.
_HOT = 0.15  # a run that starts this hot forgets its starting point
_WARM = 0.03  # a run that starts this warm only mends its starting point
_COLD = 0.001  # where every run ends
# Up to this many variables, a model with rows gets a dense table of its products' coefficients.
# That is faster, but its memory grows with the square of the size.
_DENSE_SIZE = 3000
# A run of effort 1 sweeps over all variables this often. Longer runs end better, but fewer fit.
_SWEEPS = 150
_LONGEST_RUN = 300_000_000  # entries, or about a second; more would delay the first bound
_ROUNDINGS = 6  # a relaxation is rounded this many times, and each point starts a short run
_WORK_PER_ENTRY = 3e-9


class LocalSearch:
    """Anneals a model in standard form whose binaries come first, and whose other variables are
    only linear. Points are those of the binaries, or of all variables if the model stands for a
    polynomial. Each call goes on with fresh random numbers."""

    _annealer: Annealer | OriginalsAnnealer

    def __init__(self, model: Model, seed: int = 0) -> None:
        form = polynomial_form(model)
        self._followers = None if form or model.binary.all() else Followers.of(model)
        self._model = self._followers.core if self._followers else model
        self._random = np.random.default_rng(seed)
        self._groups: np.ndarray | None = None
        self.work = 0.0
        if form:
            self._annealer = OriginalsAnnealer(form)
            self._entries_per_run = _SWEEPS * self._annealer.entries_per_sweep
        else:
            self._use_all_binaries(self._model)

    def _use_all_binaries(self, model: Model) -> None:
        diagonal = model.Q.diagonal()
        couplings = sp.csr_array(2 * (model.Q - sp.diags_array(diagonal)))
        groups = None if self._followers else _groups_of(model)
        self._groups = groups
        if groups is not None:
            # Moves keep one 1 in each group, so the rows and the products within a group can go.
            terms = couplings.tocoo()
            is_within = (groups[terms.row] == groups[terms.col]) & (groups[terms.row] >= 0)
            terms.data[is_within] = 0
            couplings = terms.tocsr()
            model = Model(model.Q, model.q)
        n = model.num_variables
        noise = row_noise(model)
        products = _row_products(model)
        self._annealer = Annealer(
            couplings,
            model.q + diagonal,
            model.A,
            products,
            model.row_lower - noise,
            model.row_upper + noise,
            1 / _typical_entries(model),
            bool(model.num_rows) and n <= _DENSE_SIZE,
        )
        if groups is not None:
            self._annealer.add_groups(groups)
        if followers := self._followers:
            self._annealer.add_followers(
                followers.rates, followers.limits, followers.costs, followers.integer
            )
        # A rough estimate of the entries that one sweep visits.
        row_length = min(30, model.A.nnz / max(1, model.num_rows))
        entries = couplings.nnz / 20 + products.nnz + model.A.nnz * (10 + 2 * row_length)
        self._entries_per_run = _SWEEPS * (5 * n + entries)  # at an effort of 1

    def effort_for(self, work: float) -> float:
        """The effort of a run that takes this much work."""
        return float(work / _WORK_PER_ENTRY / max(1, self._entries_per_run))

    def from_scratch(
        self, effort: float, runs: int, stop: Callable[[], bool], most_work: float = np.inf
    ) -> np.ndarray | None:
        """The best feasible point of so many runs, each of this effort, or of less if all of them
        would take over `most_work`."""
        effort = min(effort, self.effort_for(most_work / runs))
        starts: np.ndarray = np.zeros((runs, self._model.num_variables))
        if isinstance(self._annealer, OriginalsAnnealer):  # even a hot run may stay in its valley
            starts = self._random.random(starts.shape) < self._random.random((runs, 1))
        return self._best(starts, effort, _HOT, stop)

    def around(
        self, point: np.ndarray, effort: float, stop: Callable[[], bool]
    ) -> np.ndarray | None:
        """The best feasible point of one warm run that starts at `point`."""
        return self._best(point[None], effort, _WARM, stop)

    def from_moments(self, moments: np.ndarray, stop: Callable[[], bool]) -> np.ndarray | None:
        """The best of short runs from roundings of `moments`, the relaxed products of (1, 2 x -
        1)."""
        scores = self._random.normal(size=(_ROUNDINGS, len(moments))) @ moments
        # The first rounding is not random: it follows the relaxation's own values.
        scores[0] = moments[0]
        # Column 0 stands for the constant 1, so flip each rounding in which it is negative.
        scores = scores[:, 1:] * np.sign(scores[:, :1])
        if not self._model.num_rows:
            return self._best(scores > 0, 0.3, _WARM, stop)
        # With rows, each start has as many 1s as the relaxation's values add up to.
        ones = round(float((1 + moments[0, 1:]).sum() / 2))
        ranks = np.argsort(np.argsort(-scores, axis=1), axis=1)
        return self._best(ranks < ones, 0.15, _WARM, stop)

    def _best(
        self, starts: np.ndarray, effort: float, temperature: float, stop: Callable[[], bool]
    ) -> np.ndarray | None:
        entries = int(min(effort * self._entries_per_run, _LONGEST_RUN))
        found = []
        for start in starts.astype(np.int8):
            seed = int(self._random.integers(2**63))
            if self._groups is not None:
                start = self._one_in_each_group(start, self._groups)
            point = self._annealer.run(start, entries, temperature, _COLD, seed, stop)
            self.work += _WORK_PER_ENTRY * entries
            if point is not None and meets_rows(self._model, point):
                found.append(point)
            # If even the longest run finds no feasible point, the other starts are not tried.
            needs_a_milp_solver = not found and entries == _LONGEST_RUN
            if stop() or needs_a_milp_solver:
                break
        objective = self._followers.objective if self._followers else self._model.objective
        return min(found, key=objective, default=None)

    def _one_in_each_group(self, start: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The start with a single 1 in each group, drawn from the group's 1s if it has any."""
        # The 1s come first, and ties are broken at random.
        order = np.argsort(-start - self._random.random(len(start)))
        _, first_of_group = np.unique(groups[order], return_index=True)
        is_chosen = np.isin(np.arange(len(start)), order[first_of_group])
        return np.where(groups < 0, start, is_chosen).astype(np.int8)


def _groups_of(model: Model) -> np.ndarray | None:
    """The row of each binary, or -1 if it is in none. The result is None unless the model has rows,
    all of which are `sum = 1` and share no binary."""
    if not model.num_rows:
        return None
    choices = Choices.of(model)
    if len(choices.rows) < model.num_rows:
        return None
    return np.where(choices.group < model.num_rows, choices.group, -1)


def _row_products(model: Model) -> sp.csr_array:
    """Row i holds, at column r * n + j, what x_i x_j adds to row r."""
    n = model.num_variables
    values = [np.zeros(0)]
    variables = [np.zeros(0, int)]
    columns = [np.zeros(0, int)]
    for row, matrix in model.quadratic_rows.items():
        values.append(2 * matrix.data)
        variables.append(matrix.row)
        columns.append(row * n + matrix.col.astype(np.int64))
    places = np.concatenate(variables), np.concatenate(columns)
    return sp.csr_array((np.concatenate(values), places), (n, n * max(1, model.num_rows)))


def _typical_entries(model: Model) -> np.ndarray:
    """Each row's mean coefficient in size. Divided by it, a row changes by about 1 at a flip."""
    sums = abs(model.A).sum(axis=1)
    counts = np.diff(model.A.indptr).astype(float)
    for row, matrix in model.quadratic_rows.items():
        sums[row] += abs(matrix.data).sum()
        # The matrix holds each product as two halves.
        counts[row] += matrix.nnz / 2
    return np.where(counts > 0, sums / counts.clip(1), 1.0)
