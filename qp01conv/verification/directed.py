"""Round ranges outwards, so that they still hold every point."""

import numpy as np

from qp01conv.verification.arithmetic import Long


def doubles_outside(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The narrowest ranges in doubles that hold these."""
    low = lower.astype(float)
    high = upper.astype(float)
    return (
        np.where(low > lower, np.nextafter(low, -np.inf), low),
        np.where(high < upper, np.nextafter(high, np.inf), high),
    )


def widened_by(
    lower: np.ndarray, upper: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ranges that are wider by at least the room at each end, even if it is below a last digit."""
    low = lower.astype(Long) - room
    high = upper.astype(Long) + room
    return (
        np.where(room > 0, np.nextafter(low, -np.inf), low),
        np.where(room > 0, np.nextafter(high, np.inf), high),
    )
