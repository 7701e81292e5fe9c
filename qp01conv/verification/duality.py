"""Estimate the lower bound that a point and duals give on a convex quadratic over rows and a box.

With the tangent plane at a point p, and duals y for the rows,

    x'Qx + q'x  >=  -p'Qp + y'(the sides that the duals press on) + (q + 2Qp - A'y)'x,

and the box bounds the last term. The estimate takes a slope that is only rounding for level, so it
may be a little too high. It decides which guesses are worth a proof by certificate.py.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.verification.arithmetic import OWN_ROUNDING, WIDE, Long
from qp01conv.verification.rows import Rows

_CLEANING_PASSES = 4  # clearing one variable's duals can leave a slope on the next


@dataclass(frozen=True, eq=False)
class Guess:
    """A solver's answer. A dual is positive where it presses on the row's lower side."""

    point: np.ndarray
    duals: np.ndarray


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise x'Qx + q'x over the rows and the box, for a positive semidefinite Q."""

    Q: sp.csr_array
    q: np.ndarray
    rows: Rows
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def squares(self) -> np.ndarray:
        """The weights of the lone squares: those whose variables are in no product.

        They need no tangent, since each is minimised exactly.
        """
        return np.where(np.diff(self.Q.indptr) == 1, self.Q.diagonal(), 0.0).clip(min=0)

    @cached_property
    def coupled(self) -> sp.csr_array:
        """The rest of Q."""
        return sp.csr_array(self.Q - sp.diags_array(self.squares))

    def usable(self, guess: Guess) -> Guess:
        """The guess with zeros for numbers that are not finite, and for duals on missing sides."""
        point = np.where(np.isfinite(guess.point), guess.point, 0).astype(Long)
        y = np.where(np.isfinite(guess.duals), guess.duals, 0).astype(Long)
        sides = np.where(y > 0, self.rows.lower, self.rows.upper)
        y[np.isinf(sides)] = 0
        return Guess(point, y)

    def slopes(self, guess: Guess) -> np.ndarray:
        """The reduced costs q + 2Qp - A'y, without the lone squares."""
        return self.q + 2 * (self.coupled @ guess.point) - self.rows.A.T @ guess.duals

    def leads_past(self, slopes: np.ndarray, size: float) -> np.ndarray:
        """Which slopes lead down to a bound larger than `size`, or to none."""
        end = np.where(slopes > 0, self.lower, self.upper)
        return (abs(end) > size) & (self.lower < self.upper) & (self.squares == 0)

    def bound(self, guess: Guess, reach: np.ndarray | float = 0.0) -> np.longdouble:
        """The lower bound that the guess suggests, less our own rounding.

        A slope that counts as level is charged as far as its variable's `reach`.
        """
        guess = self.usable(guess)
        # A tangent from outside the box would magnify a slight concavity past what is charged.
        guess = Guess(guess.point.clip(self.lower, self.upper), guess.duals)
        bound = self._bound(guess, reach)
        for _ in range(_CLEANING_PASSES):
            cleaned = self._without_dust(guess)
            if cleaned is None:
                break
            guess = cleaned
            bound = max(bound, self._bound(guess, reach))
        return bound

    def _slope_sizes(self, guess: Guess) -> np.ndarray:
        by_products = 2 * (abs(self.coupled) @ abs(guess.point))
        return abs(self.q) + by_products + abs(self.rows.A.T) @ abs(guess.duals)

    def _without_dust(self, guess: Guess) -> Guess | None:
        """The guess with zeros for a solver's noise, where that alone slopes towards a far bound.

        None if there is no such slope. It cannot be excused for being tiny beside other slopes,
        since a converted model can make those as large as it likes.
        """
        slopes = self.slopes(guess)
        is_falling = self.leads_past(slopes, WIDE)
        if not is_falling.any():
            return None
        sizes = self._slope_sizes(guess)
        is_falling &= abs(slopes) > tolerances.ROUNDING * sizes
        is_dust = is_falling & (sizes <= tolerances.ROUNDING * sizes.max())
        if not is_dust.any():
            return None
        nearest_zero = np.zeros_like(guess.point).clip(self.lower, self.upper)
        point = np.where(abs(self.coupled) @ is_dust > 0, nearest_zero, guess.point)
        return Guess(point, np.where(abs(self.rows.A) @ is_dust > 0, 0, guess.duals))

    def _bound(self, guess: Guess, reach: np.ndarray | float) -> np.longdouble:
        p = guess.point
        y = guess.duals
        slopes = self.slopes(guess)
        slope_sizes = self._slope_sizes(guess)

        x = np.where(slopes > 0, self.lower, self.upper).astype(Long)
        curved = self.squares > 0
        x[curved] = -slopes[curved] / (2 * self.squares[curved])
        # An unbounded variable needs a slope of exactly zero, which duals in doubles cannot give.
        # So a slope towards a bound past WIDE counts as level if it is only rounding.
        noise = tolerances.ROUNDING * slope_sizes * self.leads_past(slopes, WIDE)
        is_level = (abs(slopes) <= noise) & ~curved
        way_down = np.minimum(abs(x - p), 2 * reach)
        level_loss = abs(slopes[is_level]) @ way_down[is_level]
        x = np.where(is_level, p, x).clip(self.lower, self.upper)
        if np.isinf(x).any():
            return Long(-np.inf)

        sides = np.select([y > 0, y < 0], [self.rows.lower, self.rows.upper], 0)
        value = y @ sides - p @ (self.coupled @ p) + (self.squares * x + slopes) @ x
        size = abs(y) @ abs(sides) + (slope_sizes + self.squares * abs(x)) @ (abs(x) + abs(p))
        return value - OWN_ROUNDING * size - level_loss
