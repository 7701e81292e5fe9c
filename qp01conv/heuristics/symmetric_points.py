"""The best points of a symmetric model often keep some of its symmetry, as a crystal does. Among
the points that one permutation keeps, each of its cycles is one variable, so few are left."""

from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import components
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.model import Model
from qp01conv.presolve.automorphisms import automorphisms

_LEAST_MOVED, _MOST_ROWS = 0.5, 3  # the first is a share of the variables
_FACTORS = 25  # generators, in a random permutation of the group
_FAVOURITES = 6  # permutations, that have given the best points and get every other turn
_WORK_PER_POINT, _WORK_PER_ENTRY = 3e-3, 1e-7  # besides annealing


class SymmetricPoints:
    def __init__(self, model: Model, generators: np.ndarray, seed: int) -> None:
        self._model, self._generators, self._random = model, generators, np.random.default_rng(seed)
        self._favourites: list[tuple[float, np.ndarray]] = []
        self.work = 0.0

    @classmethod
    def of(cls, model: Model, seed: int) -> Self | None:
        if not model.binary.all() or model.quadratic_rows:
            return None
        n = model.num_variables
        generators = automorphisms(model, np.zeros(n)).generators[:, :n]
        is_moved = (generators != np.arange(n)).any(axis=0)
        # In an assignment, a symmetry of the items alone keeps no feasible point.
        is_suited = is_moved.mean() > _LEAST_MOVED and model.num_rows <= _MOST_ROWS
        return cls(model, generators, seed) if is_suited else None

    def next_point(self, effort: float, stop: Callable[[], bool]) -> np.ndarray | None:
        model, random, n = self._model, self._random, self._model.num_variables
        if len(self._favourites) == _FAVOURITES and random.random() < 0.5:
            cycles = self._favourites[random.integers(_FAVOURITES)][1]
        else:
            cycles = components(n, np.arange(n), self._permutation())
        spread = sp.csr_array((np.ones(n), (np.arange(n), cycles)))
        rows = {"A": model.A @ spread, "row_lower": model.row_lower, "row_upper": model.row_upper}
        merged = Model(spread.T @ model.Q @ spread, model.q @ spread, **rows)
        search = LocalSearch(merged, int(random.integers(2**31)))
        found = search.from_scratch(effort, 1, stop)
        self.work += search.work + _WORK_PER_POINT + _WORK_PER_ENTRY * model.Q.nnz
        if found is None:
            return None
        cost, others = merged.objective(found), self._favourites
        if all(cost != known for known, _ in others):
            self._favourites = sorted([*others, (cost, cycles)], key=lambda x: x[0])[:_FAVOURITES]
        return spread @ found

    def _permutation(self) -> np.ndarray:
        """Short cycles leave the most points, so it is squared for a while if that is no end."""
        identity = g = np.arange(self._model.num_variables)
        for k in self._random.integers(
            len(self._generators), size=_FACTORS + self._random.integers(2)
        ):
            g = g[self._generators[k]]
        for _ in range(self._random.integers(5)):
            g = g if (g[g] == identity).all() else g[g]
        return g
