"""What the steps after the spellings owe to the user's rows.

A spelled row on integers may have a side that is not the user's, or stand for whole steps. The
later steps see only a row with a tolerance, and could take that tolerance away or widen it.
"""

from dataclasses import dataclass, field

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.limits import OUTWARDS, gains_points, has_values, typed_sides

_NO_DUTY = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])


@dataclass(frozen=True, eq=False)
class Duties:
    """By a row's name, two distances from each side, outwards.

    Values up to the first must be accepted, and values from the second on must be refused.
    """

    distances: dict[str, np.ndarray] = field(default_factory=dict)

    def limits(self, model: Model) -> np.ndarray:
        """Those two values, by side and row."""
        found = [self.distances.get(name, _NO_DUTY) for name in model.row_names]
        distances = np.array(found, Long).reshape(-1, 2, 2).transpose(1, 2, 0)
        sides = OUTWARDS * typed_sides(model)
        has_side = np.isfinite(sides)
        return np.where(has_side, np.where(has_side, sides, 0) + distances, _NO_DUTY[:, :, None])

    def shifted(
        self, before: Model, after: Model, constants: np.ndarray, errors: np.ndarray
    ) -> "Duties":
        """The duties once each row is the old one less its constant, to within its error."""
        limits = self.limits(before) - OUTWARDS * constants
        limits += np.stack([errors, -errors])[:, None]
        sides = OUTWARDS * typed_sides(after)
        distances = limits - np.where(np.isfinite(sides), sides, 0)
        names = enumerate(after.row_names)
        return Duties({name: distances[..., row] for row, name in names if name in self.distances})

    def check_own_forms(self, model: Model) -> None:
        """The model's rows must refuse their next steps."""
        if self.distances:
            _, refused = self.limits(model)
            check_gains(model, refused)

    def check_new_forms(
        self, model: Model, rows: list[int], surely: np.ndarray, perhaps: np.ndarray
    ) -> None:
        """New forms of these rows accept their values up to `surely`, and none past `perhaps`."""
        if not self.distances:
            return
        needed, refused = self.limits(model)
        lost = np.full((2, model.num_rows), np.inf, Long)
        gained = -lost
        lost[:, rows] = surely
        gained[:, rows] = perhaps
        scale = tolerances.row_limits(model).scale
        is_wrong = has_values(model, lost * scale, needed * scale)
        is_wrong |= has_values(model, refused * scale, gained * scale)
        if is_wrong.any():
            raise CheckError(
                f"row {model.row_names[is_wrong.argmax()]} may accept other whole values than the "
                "original's, since presolve has moved its side; convert the model again"
            )


def check_gains(model: Model, most: np.ndarray) -> None:
    """No row on integers may accept a point from `most` on, outwards, where that is finite."""
    if (gains := gains_points(model, np.where(np.isfinite(most), most, np.inf))).any():
        raise CheckError(
            f"row {model.row_names[gains.argmax()]} has only integers left, and their tolerance "
            "may accept points that the original's row refuses; convert the model again"
        )
