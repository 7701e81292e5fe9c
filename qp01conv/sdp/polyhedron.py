"""Project onto the matrices that satisfy a working set of cuts."""

import numpy as np
import scipy.sparse as sp

from qp01conv.sdp.cuts import Cuts
from qp01conv.sdp.relaxation import Relaxation

_DUAL_STEPS = 5
_POWER_STEPS = 10


class Polyhedron:
    """The cuts in terms of Y, which is S with its first row and column times `weight`.

    Only the entries that some cut touches take part: `upper` and `lower` are their flat places.
    """

    def __init__(self, relaxation: Relaxation, cuts: Cuts, weight: float) -> None:
        order = relaxation.order
        full = relaxation.cut_matrix(cuts)
        used = np.zeros(order * order, dtype=bool)
        used[full.indices] = used[0] = True
        places = np.flatnonzero(used)
        number = np.empty(order * order, dtype=np.int32)
        number[places] = np.arange(len(places))
        data = np.where(full.indices < order, full.data / weight, full.data)
        packed = sp.csr_array((data, number[full.indices], full.indptr), (len(cuts), len(places)))
        self._constants = weight * (packed @ (places == 0))
        self._matrix = packed[:, 1:]
        self._transpose = self._matrix.T.tocsr()
        self._floor = np.where(cuts.vanishing, -np.inf, 0.0)
        self._steps = self._step_sizes()
        self.upper = places[1:]
        self.lower = self.upper % order * order + self.upper // order

    def values(self, entries: np.ndarray) -> np.ndarray:
        return self._constants + self._matrix @ entries

    def project(self, entries: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The move that satisfies the cuts, and its prices, starting from the last prices.

        A few accelerated steps on the dual are enough, as the next call carries on from them.
        """
        at_rest, ahead = self.values(entries), prices
        for step in range(_DUAL_STEPS):
            stepped = self._matrix @ (self._transpose @ ahead)
            stepped += at_rest
            stepped *= self._steps
            np.maximum(ahead - stepped, self._floor, out=stepped)
            ahead = stepped + step / (step + 3) * (stepped - prices) if step else stepped
            prices = stepped
        return self._transpose @ prices, prices

    def _step_sizes(self) -> np.ndarray:
        """Gershgorin's safe steps, lengthened by what a power iteration shows they can bear."""
        sizes = abs(self._matrix)
        steps = 1 / (sizes @ sizes.sum(axis=0)).clip(min=1e-12)
        root, vector, largest = (
            np.sqrt(steps),
            np.random.default_rng(0).normal(size=len(steps)),
            1.0,
        )
        for _ in range(_POWER_STEPS):
            vector = root * (self._matrix @ (self._transpose @ (root * vector)))
            largest = float(np.linalg.norm(vector)) or 1.0
            vector /= largest
        return steps / min(1.0, 1.15 * largest)
