"""Fix the variables that a node's linear rows force."""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, linear_rows
from qp01conv.presolve.standard_form import row_noise


class Propagation:
    """For an all-binary model in standard form, whose rows are kept as `sides` x <= `limits`."""

    def __init__(self, model: Model) -> None:
        noise = row_noise(model)
        limits = np.r_[model.row_upper + noise, noise - model.row_lower]
        used = np.isfinite(limits) & np.tile(linear_rows(model), 2)
        self._sides, self._limits = sp.vstack([model.A, -model.A], "csr")[used], limits[used]
        self._negative, self._entries = self._sides.minimum(0), self._sides.tocoo()

    def tightened(self, spins: np.ndarray) -> np.ndarray | None:
        """The spins with all that follows from them; None if a row cannot be met."""
        spins, entries = spins.copy(), self._entries
        while len(self._limits):
            room = self._limits - self._sides @ (spins > 0) - self._negative @ (spins == 0)
            if (room < 0).any():
                return None
            forced = (abs(entries.data) > room[entries.row]) & (spins[entries.col] == 0)
            if not forced.any():
                break
            spins[entries.col[forced]] = -np.sign(entries.data[forced])
        return spins
