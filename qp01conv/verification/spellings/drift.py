"""A row's drift is how far the claims so far have moved it from the user's row.

A rewritten row has other numbers, and so another tolerance and other last digits. The drift keeps
the user's, so that no claim is judged by what an earlier one has made of them.
"""

from typing import NamedTuple, Self

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.limits import FAR, OUTWARDS, gains_points, side_tolerances, typed_sides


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
            refused=np.where(limits.discrete, np.inf, FAR * granted),
            is_stepped=zeros > 0,
            spent=zeros,
        )

    @property
    def room(self) -> np.ndarray:
        """From the user's side to the first value of the present row that must be refused."""
        return self.refused - self.error * self.is_stepped

    def next_steps(self, model: Model) -> dict[str, np.ndarray]:
        """By name, for each inexact row that stands for whole steps, from its sides to the next."""
        distances = np.where(self.is_stepped, self.room - self.moved, np.inf)
        rows = np.flatnonzero(self.is_stepped.any(axis=0))
        return {model.row_names[row]: distances[:, row] for row in rows}

    def of_rows(self, rows: np.ndarray) -> "Drift":
        return Drift(*(array[:, rows] for array in self))

    def where(self, rows: np.ndarray, other: "Drift") -> "Drift":
        """This drift in the rows of the mask, and the other in the rest."""
        return Drift(*(np.where(rows, *pair) for pair in zip(self, other, strict=True)))

    def divided(self, factors: np.ndarray) -> "Drift":
        """The drift once each row is divided by its factor."""
        *amounts, is_stepped, spent = self
        return Drift._make([*(amount / factors for amount in amounts), is_stepped, spent])


def check_gains(model: Model, most: np.ndarray) -> None:
    """No row on integers may accept a point from `most` on, outwards, where that is finite."""
    if (gains := gains_points(model, np.where(np.isfinite(most), most, np.inf))).any():
        raise CheckError(
            f"row {model.row_names[gains.argmax()]} has only integers left, and their tolerance "
            "may accept points that the original's row refuses; convert the model again"
        )


def check_next_steps(model: Model, next_steps: dict[str, np.ndarray]) -> None:
    """These rows must still refuse their next steps, once a later step has shifted their sides."""
    if not next_steps:
        return
    distances = np.array([next_steps.get(name, [np.inf] * 2) for name in model.row_names], Long)
    with np.errstate(invalid="ignore"):
        check_gains(model, OUTWARDS * typed_sides(model) + distances.T)
