"""Good 0-1 points by annealing, from scratch or from a relaxation.

The effort is counted in entries visited, never in seconds, so every run gives the same result.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.choices import Choices
from qp01conv.analysis.slacks import Followers
from qp01conv.core._annealer import Annealer
from qp01conv.model import Model
from qp01conv.presolve.standard_form import meets_rows, row_noise

# The share of uphill moves taken. A hot start forgets its point, and a warm one only mends it.
_HOT, _WARM, _COLD = 0.15, 0.03, 0.001
_DENSE_SIZE = 3000  # a table of the couplings is faster, and takes the square in memory
_SWEEPS = 150  # over all variables in a run of effort 1; longer runs end better, and are fewer
_LONGEST_RUN = 300_000_000  # about a second; a longer one would delay the first bound
_ROUNDINGS = 6
_WORK_PER_ENTRY = 3e-9


class LocalSearch:
    """For a model in standard form, whose first variables are its binaries and whose others are
    only linear. Points are those of the binaries. Each call goes on with fresh random numbers."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        self._followers = None if model.binary.all() else Followers.of(model)
        model, self.work = self._followers.core if self._followers else model, 0.0
        self._model, self._random = model, np.random.default_rng(seed)
        self._groups = None if self._followers else _groups_of(model)
        couplings = sp.csr_array(2 * (model.Q - sp.diags_array(diagonal := model.Q.diagonal())))
        if (groups := self._groups) is not None:
            terms = couplings.tocoo()
            terms.data[(groups[terms.row] == groups[terms.col]) & (groups[terms.row] >= 0)] = 0
            couplings, model = terms.tocsr(), Model(model.Q, model.q)
        n, noise, products = model.num_variables, row_noise(model), _row_products(model)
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
        if others := self._followers:
            self._annealer.add_followers(others.rates, others.limits, others.costs, others.integer)
        row_length = min(30, model.A.nnz / max(1, model.num_rows))
        entries = couplings.nnz / 20 + products.nnz + model.A.nnz * (10 + 2 * row_length)
        self._unit = _SWEEPS * (5 * n + entries)

    def from_scratch(self, effort: float, runs: int, stop: Callable[[], bool]) -> np.ndarray | None:
        """The best feasible point of so many runs, each of this effort."""
        return self._best(np.zeros((runs, self._model.num_variables)), effort, _HOT, stop)

    def around(
        self, point: np.ndarray, effort: float, stop: Callable[[], bool]
    ) -> np.ndarray | None:
        return self._best(point[None], effort, _WARM, stop)

    def from_moments(self, moments: np.ndarray, stop: Callable[[], bool]) -> np.ndarray | None:
        """From draws whose signs follow the relaxation's matrix S."""
        scores = self._random.normal(size=(_ROUNDINGS, len(moments))) @ moments
        scores[0] = moments[0]
        scores = scores[:, 1:] * np.sign(scores[:, :1])
        if not self._model.num_rows:
            return self._best(scores > 0, 0.3, _WARM, stop)
        ones = round(float((1 + moments[0, 1:]).sum() / 2))
        ranks = np.argsort(np.argsort(-scores, axis=1), axis=1)
        return self._best(ranks < ones, 0.15, _WARM, stop)

    def _best(
        self, starts: np.ndarray, effort: float, heat: float, stop: Callable[[], bool]
    ) -> np.ndarray | None:
        work, found = int(min(effort * self._unit, _LONGEST_RUN)), []
        for start in starts.astype(np.int8):
            seed = self._random.integers(2**63)
            start = start if self._groups is None else self._one_in_each_group(start, self._groups)
            point = self._annealer.run(start, work, heat, _COLD, seed, stop)
            self.work += _WORK_PER_ENTRY * work
            if point is not None and meets_rows(self._model, point):
                found.append(point)
            if stop() or (not found and work == _LONGEST_RUN):  # such rows need a MILP solver
                break
        return min(found, key=(self._followers or self._model).objective, default=None)

    def _one_in_each_group(self, start: np.ndarray, groups: np.ndarray) -> np.ndarray:
        order = np.argsort(-start - self._random.random(len(start)))
        holders = order[np.unique(groups[order], return_index=True)[1]]
        return np.where(groups < 0, start, np.isin(np.arange(len(start)), holders)).astype(np.int8)


def _groups_of(model: Model) -> np.ndarray | None:
    """Where each row only makes its own binaries choose one, the row of each, or -1."""
    if not model.num_rows or len((choices := Choices.of(model)).rows) < model.num_rows:
        return None
    return np.where(choices.group < model.num_rows, choices.group, -1)


def _row_products(model: Model) -> sp.csr_array:
    """Row i holds, at column r * n + j, what x_i x_j adds to row r."""
    n, parts = model.num_variables, [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for row, matrix in model.quadratic_rows.items():
        parts.append((2 * matrix.data, matrix.row, row * n + matrix.col.astype(np.int64)))
    data, variables, places = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((data, (variables, places)), (n, n * max(1, model.num_rows)))


def _typical_entries(model: Model) -> np.ndarray:
    """By row, so that one flip breaks any row by about 1."""
    sums, counts = abs(model.A).sum(axis=1), np.diff(model.A.indptr).astype(float)
    for row, matrix in model.quadratic_rows.items():
        sums[row] += abs(matrix.data).sum()
        counts[row] += matrix.nnz / 2
    return np.where(counts > 0, sums / counts.clip(1), 1.0)
