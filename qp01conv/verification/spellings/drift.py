"""A row's drift is how far the claims so far have moved it from the user's row."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Drift:
    """Each array is by side and row, in the rows' present units.

    An exact row has no drift, since its whole steps hide no error.
    """

    moved: np.ndarray  # outwards, from the user's side to the present one
    error: np.ndarray  # the most that rounded coefficients have changed the row's value
    widest: np.ndarray  # the greatest tolerance that the row has had

    @classmethod
    def none(cls, rows: int) -> Self:
        zeros = np.zeros((2, rows))
        return cls(zeros, zeros, zeros)

    def __getitem__(self, rows: np.ndarray) -> "Drift":
        return Drift(self.moved[:, rows], self.error[:, rows], self.widest[:, rows])

    def where(self, rows: np.ndarray, other: "Drift") -> "Drift":
        """This drift in the rows of the mask, and the other in the rest."""
        return Drift(
            np.where(rows, self.moved, other.moved),
            np.where(rows, self.error, other.error),
            np.where(rows, self.widest, other.widest),
        )
