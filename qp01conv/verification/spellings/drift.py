"""A row's drift is how far the claims so far have moved it from the user's row.

A rewritten row has other numbers, and so another tolerance and other last digits. The drift keeps
the user's, so that no claim is judged by what an earlier one has made of them.
"""

from typing import NamedTuple, Self

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.duties import Duties
from qp01conv.verification.limits import FAR, side_tolerances, typed_sides


class Drift(NamedTuple):
    """Each array is by side and row. Amounts are in the rows' present units.

    An exact row has no drift, since its whole steps hide no error. If it turns inexact, that first
    inexact form counts as the user's row.
    """

    moved: np.ndarray  # outwards, from the user's side to the present one
    error: np.ndarray  # the most that rounded coefficients have changed the row's value
    widest: np.ndarray  # the greatest tolerance that the side has had
    noise: np.ndarray  # the most that any one claim has been allowed as rounding
    granted: np.ndarray  # the least tolerance of the user's side
    owed: np.ndarray  # that tolerance if the user's row is inexact and on integers; else -inf
    needed: np.ndarray  # a whole step so far past the user's side must be accepted; else -inf
    refused: np.ndarray  # a point so far past the user's side must be refused; it may be inf
    is_stepped: np.ndarray  # whether a whole step lies there, however large the integers are
    spent: np.ndarray  # the last digits changed so far, as a share of all that may be

    @classmethod
    def none(cls, model: Model) -> Self:
        """The drift of rows that are the user's own."""
        limits = tolerances.least_limits(model)
        zeros = np.zeros((2, model.num_rows), Long)
        own = side_tolerances(model, limits).astype(Long)
        has_side = np.isfinite(typed_sides(model))
        # A side that comes later, from a bound or a parallel row, starts like the other one.
        granted = np.where(has_side, own, own[::-1]) * ~limits.exact
        return cls(
            moved=zeros,
            error=zeros,
            widest=zeros,
            noise=zeros,
            granted=granted,
            owed=np.where(has_side & limits.discrete & ~limits.exact, own, -np.inf),
            needed=zeros - np.inf,
            refused=np.where(limits.discrete, np.inf, FAR * granted),
            is_stepped=zeros > 0,
            spent=zeros,
        )

    @property
    def room(self) -> np.ndarray:
        """From the user's side to the first value of the present row that must be refused."""
        return self.refused - self.error * self.is_stepped

    def duties(self, model: Model) -> Duties:
        """What later steps owe to the inexact rows on integers that have drifted."""
        limits = tolerances.row_limits(model)
        # A side may have moved in, as its tolerance grew. A later form may not have that tolerance.
        spare = np.where(np.isfinite(self.owed), FAR * self.granted, self.noise)
        needed = np.maximum(self.needed + self.error, np.where(self.moved < 0, -spare, -np.inf))
        refused = np.where(self.is_stepped, self.room, np.inf)
        distances = np.stack([needed, refused]) - self.moved
        has_duty = limits.discrete & ~limits.exact & np.isfinite(distances).any(axis=(0, 1))
        rows = np.flatnonzero(has_duty)
        return Duties({model.row_names[row]: distances[..., row] for row in rows})

    def of_rows(self, rows: np.ndarray) -> "Drift":
        return Drift(*(array[:, rows] for array in self))

    def where(self, rows: np.ndarray, other: "Drift") -> "Drift":
        """This drift in the rows of the mask, and the other in the rest."""
        return Drift(*(np.where(rows, *pair) for pair in zip(self, other, strict=True)))

    def divided(self, factors: np.ndarray) -> "Drift":
        """The drift once each row is divided by its factor."""
        *amounts, is_stepped, spent = self
        return Drift._make([*(amount / factors for amount in amounts), is_stepped, spent])
