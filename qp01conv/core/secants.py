"""What rounding can make of the terms d (x - l)(x - u), which a repair of convexity adds.

They are never positive between the bounds. But where those are far apart, the slope -d (l + u) has
no digits left for the nearer one, so the rounded terms can be positive there.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

_LAST_DIGIT = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Secants:
    """The terms for one block, in doubles. Each d is this share of its variable's square."""

    squares: np.ndarray  # all positive, or all negative
    share: float
    lower: np.ndarray
    upper: np.ndarray

    @property
    def d(self) -> np.ndarray:
        return self.share * self.squares

    @property
    def slopes(self) -> np.ndarray:
        return -self.d * (self.lower + self.upper)

    @property
    def constant(self) -> float:
        return float(self.d @ (self.lower * self.upper))

    def most_added(self) -> float:
        """How far the terms can be on the wrong side of 0, beyond the squares' last digit."""
        return self._most_added(map(Fraction, self.slopes), Fraction(self.constant))

    def shifted_sides(self, sides: np.ndarray, own_slopes: np.ndarray) -> np.ndarray:
        """The sides less the constant, widened where rounding would cost the row a point."""
        shifted = sides - self.constant
        side = int(self._sign > 0)
        if np.isinf(sides[side]):
            return shifted
        pairs = zip(own_slopes + self.slopes, own_slopes, strict=True)
        slopes = (Fraction(new) - Fraction(old) for new, old in pairs)
        excess = self._most_added(slopes, Fraction(sides[side]) - Fraction(shifted[side]))
        if excess > _LAST_DIGIT * abs(sides[side]):
            widened = shifted[side] + self._sign * excess
            shifted[side] = math.nextafter(widened, self._sign * math.inf)
        return shifted

    @property
    def _sign(self) -> int:
        return 1 if self.squares.sum() > 0 else -1

    def _most_added(self, slopes: Iterable[Fraction], constant: Fraction) -> float:
        """Each variable's terms are convex once they are signed, and so peak at a bound."""
        curvatures = (abs(self.d) - _LAST_DIGIT * abs(self.squares)).clip(min=0)
        most = self._sign * constant
        for curvature, slope, *ends in zip(curvatures, slopes, self.lower, self.upper, strict=True):
            most += max(
                (Fraction(curvature) * end + self._sign * slope) * end
                for end in map(Fraction, ends)
            )
        return max(0.0, float(most))
