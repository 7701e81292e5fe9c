"""Solve the continuous relaxation of a QAP's squares, at O(n^3) a step."""

import numpy as np

from qp01conv.reformulation.qap.spectra import Part

_OVERSHOOT = 1.6  # the usual over-relaxation of ADMM


class Admm:
    """ADMM for the least cost over the matrices without negative entries whose lines add up to 1.

    Each part has its own copy of the matrix, which meets the sums. In the part's coordinates its
    step is a division. The copies are drawn to a common one, which has no negative entry.
    """

    def __init__(self, parts: list[Part], linear: np.ndarray) -> None:
        n = len(linear)
        self._parts = parts
        self.point = np.full((n, n), 1 / n)  # its lines always add up to 1
        self._common = self.point
        self._duals = [np.zeros((n, n)) for _ in parts]
        self._slopes = [part.coordinates(linear) / len(parts) for part in parts]
        curvature = np.mean([part.weights.mean() for part in parts])
        self.penalty = float(curvature + self._slopes[0].std() * np.sqrt(n)) / 2

    def step(self) -> None:
        n = len(self.point)
        copies = []
        for part, slopes, dual in zip(self._parts, self._slopes, self._duals, strict=True):
            target = self.penalty * part.coordinates(self._common - dual) - slopes
            copies.append(1 / n + part.matrix(target / (self.penalty + 2 * part.weights)))
        self.point = np.mean(copies, axis=0)
        for copy, dual in zip(copies, self._duals, strict=True):
            dual += _OVERSHOOT * copy + (1 - _OVERSHOOT) * self._common
        self._common = np.mean(self._duals, axis=0).clip(min=0)
        for dual in self._duals:
            dual -= self._common
