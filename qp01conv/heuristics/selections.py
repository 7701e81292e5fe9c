"""Good points for a selection: a model whose one row says how many of its binaries are 1.

A binary may count more than once, as one does that stands for several.
"""

import math
from collections.abc import Callable

import numpy as np

from qp01conv.heuristics._selection_tabu import SelectionTabu
from qp01conv.heuristics.breeding import Breeding
from qp01conv.model import Model

_MOST_SIZE = 3000  # the search keeps a dense table of the products
# Each run draws its tenure between these shares of the smaller side, the 1s or the 0s. A variable
# that joins the larger side may return sooner.
_TENURES = 0.25, 1.0
_LARGER_SIDE_FACTOR = 0.4
_LEAST_TENURE = 3
_STEPS_PER_VARIABLE = 3  # in a run of the first population
_LEAST_STEPS = 300
_WORK_PER_RUN = 5e-5
_WORK_PER_STEP = 6e-8
_WORK_PER_VARIABLE = 8e-10  # in each step


def is_selection(model: Model) -> bool:
    """Whether a model in standard form has only the row `sum = count`, on all of its binaries."""
    has_one_row = model.num_rows == 1 and not model.quadratic_rows
    if not (has_one_row and model.binary.all() and 0 < model.num_variables <= _MOST_SIZE):
        return False
    count = model.row_lower[0]
    is_count = count == model.row_upper[0] and count.is_integer()
    return bool(is_count and 0 < count < model.num_variables and (model.A.toarray() == 1).all())


class SelectionSearch(Breeding):
    """The search on a selection, whose row may have any positive whole weights."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        super().__init__(SelectionRuns(model, random), random)

    def point(
        self, work: float, stop: Callable[[], bool], enough_repeats: float = math.inf
    ) -> np.ndarray | None:
        """The result of `search`, or None if no feasible point has been met."""
        best = self.search(work, stop, enough_repeats)
        return best.astype(float) if self.cost < math.inf else None


class SelectionRuns:
    """The `Runs` on a selection."""

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        n = model.num_variables
        self.work = 0.0
        self._size = n
        self._random = random
        couplings = 2 * model.Q.toarray(order="C")
        np.fill_diagonal(couplings, 0)
        weights = model.A.toarray()[0]
        count = int(model.row_lower[0])
        self._search = SelectionTabu(couplings, model.q + model.Q.diagonal(), weights, count)
        self._share_of_ones = count / weights.sum()
        self.spread = 2 * n * self._share_of_ones * (1 - self._share_of_ones)
        self.first_steps = max(_STEPS_PER_VARIABLE * n, _LEAST_STEPS)
        self.work_per_step = _WORK_PER_STEP + _WORK_PER_VARIABLE * n

    def random_start(self) -> np.ndarray:
        return (self._random.random(self._size) < self._share_of_ones).astype(np.int8)

    def child(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The run's first steps will mend the count."""
        return np.where(self._random.random(self._size) < 0.5, first, second)

    def distances(self, points: np.ndarray, point: np.ndarray) -> np.ndarray:
        return (points != point).sum(axis=1)

    def improved(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        smaller_side = self._size * min(self._share_of_ones, 1 - self._share_of_ones)
        shortest, longest = _TENURES
        tenure = smaller_side * shortest * (longest / shortest) ** self._random.random()
        long = _LEAST_TENURE + int(tenure)
        short = _LEAST_TENURE + int(_LARGER_SIDE_FACTOR * tenure)
        at_0, at_1 = (short, long) if self._share_of_ones <= 0.5 else (long, short)
        self.work += _WORK_PER_RUN + steps * self.work_per_step
        return self._search.run(start, steps, at_0, at_1, self._random.integers(2**63))
