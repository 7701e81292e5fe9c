"""A row's drift is how far the claims so far have moved it from the user's row."""

from typing import NamedTuple, Self

import numpy as np


class Drift(NamedTuple):
    """Each array is by side and row, in the rows' present units.

    An exact row has no drift, since its whole steps hide no error.
    """

    moved: np.ndarray  # outwards, from the user's side to the present one
    error: np.ndarray  # the most that rounded coefficients have changed the row's value
    widest: np.ndarray  # the greatest tolerance that the row has had
    noise: np.ndarray  # the most that any one claim has been allowed as rounding
    # If the user's row has a continuous variable, its least tolerance; otherwise 0.
    granted: np.ndarray

    @classmethod
    def none(cls, rows: int) -> Self:
        zeros = np.zeros((2, rows))
        return cls(zeros, zeros, zeros, zeros, zeros)

    def of_rows(self, rows: np.ndarray) -> "Drift":
        return Drift(*(array[:, rows] for array in self))

    def where(self, rows: np.ndarray, other: "Drift") -> "Drift":
        """This drift in the rows of the mask, and the other in the rest."""
        return Drift(*(np.where(rows, *pair) for pair in zip(self, other, strict=True)))
