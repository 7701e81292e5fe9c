"""Choose what to branch on by what branching on it has gained before."""

from collections.abc import Callable

import numpy as np

_MOST_TRIALS = 8  # at a node, of integers with no record; more choose better, at two solves each
_LEAST_GAIN = 1e-6  # of the mean, so that one side's zero does not hide the other side's gain


class PseudoCosts:
    """Direction 0 is down, and 1 up."""

    def __init__(self, count: int) -> None:
        self._gains, self._tries = np.zeros((2, 2, count))

    def learn(self, direction: int, k: int, distance: float, gain: float) -> None:
        self._tries[direction, k] += 1
        mean = self._gains[direction].sum() / self._tries[direction].sum()
        self._gains[direction, k] += max(0.0, gain) / distance if np.isfinite(gain) else 10 * mean

    def best(self, moves: np.ndarray, trial: Callable[[int, int], float]) -> int:
        """`moves` has each integer's distances down and up, with a zero if it is whole.
        `trial` gives the gain of a direction and an integer."""
        doubt = moves.prod(axis=0)
        untried = doubt * (self._tries.min(axis=0) == 0)
        for k in np.argsort(-untried)[:_MOST_TRIALS].tolist():
            for direction in np.flatnonzero((self._tries[:, k] == 0) & (untried[k] > 0)).tolist():
                self.learn(direction, k, moves[direction, k], trial(direction, k))
        mean = self._gains.sum(axis=1, keepdims=True) / self._tries.sum(axis=1, keepdims=True)
        mean[mean == 0] = 1
        rates = np.where(self._tries > 0, self._gains / self._tries.clip(1), mean)
        return int((rates.clip(_LEAST_GAIN * mean).prod(axis=0) * doubt).argmax())
