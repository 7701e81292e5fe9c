"""Bound propagation: narrow a box by what each linear row leaves for each of its variables."""

import numpy as np
import scipy.sparse as sp

from qp01conv.core._propagation import tighten
from qp01conv.core.data import ModelData, linear_rows

Box = tuple[np.ndarray, np.ndarray]  # lower and upper bounds
_MOST_PASSES = 50  # over all rows; only a long chain, listed backwards, needs more


class Propagation:
    """It allows for its own rounding. Any other tolerance must be in the `sides`."""

    def __init__(self, model: ModelData, sides: Box | None = None, rounds: bool = True) -> None:
        """It `rounds` the integers' bounds, which is only right if the sides have a tolerance."""
        lower, upper = sides or (model.row_lower, model.row_upper)
        limits = np.r_[upper, -lower]
        used = np.isfinite(limits) & np.tile(linear_rows(model), 2)
        rows = sp.vstack([model.A, -model.A], "csr")[used]
        places = rows.indptr.astype(np.intc), rows.indices.astype(np.intc)
        self._rows = *places, rows.data, limits[used], (model.integer & rounds).astype(np.uint8)

    def tightened(self, lower: np.ndarray, upper: np.ndarray) -> Box | None:
        """None if the box has no point. The integers' bounds must be whole."""
        box = lower.astype(float), upper.astype(float)
        if (lower > upper).any() or not tighten(*self._rows, *box, _MOST_PASSES):
            return None
        return box
