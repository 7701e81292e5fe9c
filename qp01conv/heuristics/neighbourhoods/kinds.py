"""Ways to choose the integers that are freed around a point. Each frees more at a larger size.

An integer is *on* if it is not 0. A *decision* is one that is on and has a cost. The others mostly
follow from the decisions, as the order of two jobs matters only once they share a machine.
"""

import numpy as np

from qp01conv.heuristics.neighbourhoods.nearness import Nearness
from qp01conv.model import Model

_NOISE = 0.5  # the spread of the logarithm of the random factor on each nearness
_WEIGHTS_OF_PRODUCTS = (0.05, 0.5)  # a walk follows mostly rows, or rows and products alike
_SHORT_ROW = 20  # a longer row frees only about this many of its variables


class Kinds:
    """Each method takes the integers' values and a size, and gives a mask of those to free."""

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self._integers = int(model.integer.sum())
        # An equation defines each of these, so fixing them would forbid nearly every move.
        self.is_dependent = _dependent_variables(model)[: self._integers]
        has_cost = (model.q != 0) | (np.diff(model.Q.indptr) > 0)
        self._has_cost = has_cost[: self._integers]
        self._random = random
        self._nearness = Nearness(model)
        self._pattern = (model.A != 0).astype(float)
        lengths = np.diff(model.A.indptr)
        self._share_of_row = _SHORT_ROW / np.maximum(lengths, _SHORT_ROW)

    def cluster(self, values: np.ndarray, size: int) -> np.ndarray:
        """The integers nearest to one or two decisions."""
        return self._nearest(self._scores(self._seeds(values)), size)

    def exchange(self, values: np.ndarray, size: int) -> np.ndarray:
        """A few related decisions, and the nearest that could take their place."""
        leaving = self._related_decisions(values, max(2, int(size**0.5)))
        scores = self._scores(leaving, _WEIGHTS_OF_PRODUCTS[0])
        scores[self.decisions(values)] = 0.0
        scores[leaving] = np.inf
        return self._nearest(scores, size)

    def rows(self, values: np.ndarray, size: int) -> np.ndarray:
        """Related decisions, and all integers that share a row with one of them."""
        is_chosen = np.zeros(self._pattern.shape[1])
        is_chosen[self._related_decisions(values, size)] = 1.0
        is_touched = self._pattern @ is_chosen > 0
        chances = is_chosen + self._pattern.T @ (is_touched * self._share_of_row)
        return chances[: self._integers] > self._random.random(self._integers)

    def rebuild(self, values: np.ndarray, size: int) -> np.ndarray:
        """Related decisions, and all integers that are no decisions."""
        is_free = np.ones(self._integers, dtype=bool)
        is_free[self.decisions(values)] = False
        is_free[self._related_decisions(values, size)] = True
        return is_free

    def decisions(self, values: np.ndarray) -> np.ndarray:
        """If there are none, the integers that are on stand in for them, or else all."""
        is_on = (values != 0) & ~self.is_dependent
        for mask in (is_on & self._has_cost, is_on):
            if mask.any():
                return np.flatnonzero(mask)
        return np.arange(len(values))

    def _seeds(self, values: np.ndarray) -> np.ndarray:
        return self._random.choice(self.decisions(values), self._random.integers(1, 3))

    def _related_decisions(self, values: np.ndarray, count: int) -> np.ndarray:
        decisions = self.decisions(values)
        scores = self._scores(self._seeds(values))
        return decisions[np.argsort(-scores[decisions])[:count]]

    def _scores(self, seeds: np.ndarray, weight_of_products: float | None = None) -> np.ndarray:
        random = self._random
        if weight_of_products is None:
            weight_of_products = random.choice(_WEIGHTS_OF_PRODUCTS)
        nearness = self._nearness.to(seeds, weight_of_products)[: self._integers]
        # The tiny term puts the variables that no walk reaches in a random order.
        return (nearness + 1e-12) * np.exp(random.normal(0, _NOISE, self._integers))

    def _nearest(self, scores: np.ndarray, size: int) -> np.ndarray:
        is_free = np.zeros(self._integers, dtype=bool)
        is_free[np.argsort(-np.where(self.is_dependent, 0.0, scores))[:size]] = True
        return is_free


def _dependent_variables(model: Model) -> np.ndarray:
    """A mask of the variables that are the only non-binary in some equation."""
    others = (model.A != 0).multiply(~model.binary).tocsr()
    defines = (model.row_lower == model.row_upper) & (others.sum(axis=1) == 1)
    return others[defines].sum(axis=0) > 0
