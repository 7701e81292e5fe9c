"""Choose what to branch on by what branching on it has gained before."""

import numpy as np

from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxed
from qp01conv.search.rules.contract import Probe, Rule

_MOST_PROBES = 8  # at a node, of integers with no record; more choose better, at two solves each
_LEAST_GAIN = 1e-6  # of the mean, so that one side's zero does not hide the other side's gain


class Pseudocosts(Rule):
    NAME = "pseudocosts"

    def __init__(self, problem: Problem) -> None:
        self._gains, self._tries = np.zeros((2, 2, problem.integers))

    def learn(self, direction: int, k: int, distance: float, gain: float) -> None:
        self._tries[direction, k] += 1
        mean = self._gains[direction].sum() / self._tries[direction].sum()
        self._gains[direction, k] += max(0.0, gain) / distance if np.isfinite(gain) else 10 * mean

    def merits(self, found: Relaxed, moves: np.ndarray, probe: Probe) -> np.ndarray:
        doubt = moves.prod(axis=0)
        if not doubt.any():  # an indicator is on but does not count yet, or rounding leaves a gap
            return doubt if found.scores is None else found.scores
        untried = doubt * (self._tries.min(axis=0) == 0)
        for k in np.argsort(-untried)[:_MOST_PROBES].tolist():
            for direction in np.flatnonzero((self._tries[:, k] == 0) & (untried[k] > 0)).tolist():
                self.learn(direction, k, moves[direction, k], probe(direction, k))
        mean = self._gains.sum(axis=1, keepdims=True) / self._tries.sum(axis=1, keepdims=True).clip(
            1
        )
        mean[mean == 0] = 1
        rates = np.where(self._tries > 0, self._gains / self._tries.clip(1), mean)
        return rates.clip(_LEAST_GAIN * mean).prod(axis=0) * doubt
