"""Choose what to branch on by what branching on it has gained before."""

import math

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
        self._totals = [[0.0, 0.0], [0.0, 0.0]]  # of those two, by direction

    def learn(self, direction: int, k: int, distance: float, gain: float) -> None:
        self._tries[direction, k] += 1
        self._totals[direction][1] += 1
        rate = max(0.0, gain) / distance if math.isfinite(gain) else 10 * self._mean(direction)
        self._gains[direction, k] += rate
        self._totals[direction][0] += rate

    def merits(self, found: Relaxed, moves: np.ndarray, probe: Probe) -> np.ndarray:
        doubt = moves.prod(axis=0)
        if not doubt.any():  # an indicator is on but does not count yet, or rounding leaves a gap
            return doubt if found.scores is None else found.scores
        candidates = np.flatnonzero(doubt)
        untried = candidates[self._tries[:, candidates].min(axis=0) == 0]
        for k in untried[np.argsort(-doubt[untried])[:_MOST_PROBES]].tolist():
            for direction in np.flatnonzero(self._tries[:, k] == 0).tolist():
                self.learn(direction, k, moves[direction, k], probe(direction, k))
        for k in candidates.tolist() if len(candidates) > 1 else ():
            doubt[k] *= self._rate(0, k) * self._rate(1, k)
        return doubt

    def _rate(self, direction: int, k: int) -> float:
        mean, tries = self._mean(direction) or 1.0, self._tries[direction, k]
        return max(self._gains[direction, k] / tries, _LEAST_GAIN * mean) if tries else mean

    def _mean(self, direction: int) -> float:
        gains, tries = self._totals[direction]
        return gains / max(1, tries)
