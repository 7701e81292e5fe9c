"""Search among the points that a symmetry leaves unchanged.

The best points of a symmetric model are often symmetric themselves. A permutation leaves a point
unchanged if the variables in each of its cycles are equal. So each cycle becomes one variable, and
the model is much smaller.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import components
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.selections import SelectionSearch, is_selection
from qp01conv.model import Model
from qp01conv.presolve.automorphisms import symmetry_group

_LEAST_MOVED = 0.5  # a group that moves a smaller share of the variables hardly shrinks the model
# A model with more rows is left out. In an assignment, for example, a symmetry of the items alone
# leaves no feasible point unchanged.
_MOST_ROWS = 3
_FACTORS = 25  # a random symmetry is a product of about this many generators
_FAVOURITES = 6  # this many permutations, which gave the best points, get half of the turns
_SELECTION_WORK = 5e-5  # for each variable of a merged selection, at an effort of 1
_ENOUGH_REPEATS = 2
# The work besides the search.
_WORK_PER_POINT = 3e-3
_WORK_PER_ENTRY = 1e-7


class SymmetricPoints:
    """Searches among the points that a random symmetry of the model keeps."""

    def __init__(self, model: Model, generators: np.ndarray, seed: int) -> None:
        self._model = model
        self._generators = generators
        self._is_selection = is_selection(model)
        self._random = np.random.default_rng(seed)
        self._favourites: list[tuple[float, np.ndarray]] = []  # each a cost and its cycles
        self.work = 0.0

    @classmethod
    def of(cls, model: Model, seed: int) -> Self | None:
        if not model.binary.all() or model.quadratic_rows:
            return None
        n = model.num_variables
        generators = symmetry_group(model).generators[:, :n]
        is_moved = (generators != np.arange(n)).any(axis=0)
        is_suited = is_moved.mean() > _LEAST_MOVED and model.num_rows <= _MOST_ROWS
        return cls(model, generators, seed) if is_suited else None

    def next_point(self, effort: float, stop: Callable[[], bool]) -> np.ndarray | None:
        model = self._model
        random = self._random
        n = self._model.num_variables
        if len(self._favourites) == _FAVOURITES and random.random() < 0.5:
            cycles = self._favourites[random.integers(_FAVOURITES)][1]
        else:
            cycles = components(n, np.arange(n), self._permutation())
        # This matrix gives each variable the value of its cycle.
        expansion = sp.csr_array((np.ones(n), (np.arange(n), cycles)))
        merged = Model(
            expansion.T @ model.Q @ expansion,
            model.q @ expansion,
            A=model.A @ expansion,
            row_lower=model.row_lower,
            row_upper=model.row_upper,
        )
        found = self._searched(merged, effort, stop)
        self.work += _WORK_PER_POINT + _WORK_PER_ENTRY * model.Q.nnz
        if found is None:
            return None
        cost = merged.objective(found)
        if all(cost != known for known, _ in self._favourites):
            self._favourites.append((cost, cycles))
            self._favourites.sort(key=lambda favourite: favourite[0])
            del self._favourites[_FAVOURITES:]
        return expansion @ found

    def _searched(
        self, merged: Model, effort: float, stop: Callable[[], bool]
    ) -> np.ndarray | None:
        seed = int(self._random.integers(2**31))
        search: SelectionSearch | LocalSearch
        if self._is_selection:
            search = SelectionSearch(merged, seed)
            work = effort * _SELECTION_WORK * merged.num_variables
            found = search.point(work, stop, _ENOUGH_REPEATS)
        else:
            search = LocalSearch(merged, seed)
            found = search.from_scratch(effort, 1, stop)
        self.work += search.work
        return found

    def _permutation(self) -> np.ndarray:
        """A random symmetry. Short cycles leave the most points, so it is squared a few times,
        unless that would give the identity."""
        identity = np.arange(self._model.num_variables)
        factors = _FACTORS + self._random.integers(2)  # so the count may be odd or even
        g = identity
        for k in self._random.integers(len(self._generators), size=factors):
            g = g[self._generators[k]]
        for _ in range(self._random.integers(5)):
            squared = g[g]
            if (squared != identity).any():
                g = squared
        return g
