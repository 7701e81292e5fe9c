"""How far the objectives may differ before their optima can.

A precision is strict if the objective's step is so coarse that "optimal" means no better step
exists. The error must then stay under half a step. Any other precision allows the larger of the
gap and the conversion's rounding.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.tolerances import Precision
from qp01conv.verification.arithmetic import sum_of_products
from qp01conv.verification.identities import Remainder
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.pinning import Pins, effects, past_last_digits
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, without_fixed

# How many roundings a conversion may make, as a factorisation rounds more often than one sum. A
# larger number would hide small costs beside large ones.
_ROUNDINGS = 32
_CONSTANT_ULPS = 4  # the last digits of the constant that a few sums can lose
# This is a share of the coefficients' sizes. Where no row has a tolerance, a larger error is a
# mistake even under half a step: the optimal points would be right, but the optimal value wrong.
_EXACT = 1e-9
_SHARE_OF_A_STEP = 0.001  # far too little for a bound to be rounded on to the next step
_STEP_MARGIN = Fraction(1, 100)  # a bound that is past a multiple by this share gains no step


@dataclass(frozen=True)
class Allowance:
    """The limits on the errors of one model's conversion."""

    precision: Precision
    constant_rounding: float  # a shift of all values by this much is the constant's rounding
    rows_are_exact: bool
    lost_digits: float  # what the precision's constant and step, found in doubles, may miss

    @classmethod
    def of(cls, model: Model, objective: Polynomials) -> Self:
        """Pass the model before any symmetry is broken, since a fixing can coarsen the step."""
        accepted = AcceptedRows.of(model)
        pins = Pins.of(model, accepted)
        lower, upper = pins.lower, pins.upper
        terms = without_fixed(objective, lower, upper)
        one = model.num_variables
        is_constant = (terms.first == one) & (terms.second == one)
        constant_size = abs(terms.value[is_constant]).sum()
        pinned = model.replace(lower=lower, upper=upper)
        precision = Precision.of(pinned)
        constants = [[value] for value in terms.value[is_constant]]
        lost_of_constant = float(abs(sum_of_products([*constants, [-precision.constant]])))
        # The steps count from a constant that has the pinned values in it.
        if (drifts := past_last_digits(pins.drifts, lower)).any():
            lost_of_constant += float(effects(objective, drifts, charged_reach(pinned), 1)[0])
        # Constants that cancel each other excuse no error that would hide a coefficient.
        share = _CONSTANT_ULPS * tolerances.EPSILON
        most_rounding = share * abs(precision.constant) + precision.resolution / 2
        return cls(
            precision,
            float(min(share * constant_size, most_rounding)),
            bool(accepted.exact.all()),
            lost_of_constant + _off_the_steps(terms[~is_constant], pinned, precision),
        )

    def sharpened(self, bound: Fraction) -> Fraction:
        """The bound on the cost, raised to the next step. Steps count from the true constant."""
        step = Fraction(self.precision.step)
        if not self.lost_digits < step:
            return bound
        # No cost is further than this from a multiple of the step.
        off = Fraction(self.precision.step_error) + Fraction(self.lost_digits)
        steps = math.ceil((bound - off) / step - _STEP_MARGIN)
        return max(bound, steps * step - off)

    @property
    def rounding(self) -> float:
        """The most error that rounding in a correct conversion explains."""
        rounding = _ROUNDINGS * tolerances.ROUNDING * self.precision.magnitude
        return min(rounding, self._half_step, self.precision.resolution)

    def counted(self, difference: Remainder) -> float:
        """The part of the error that the constant's rounding does not explain."""
        return difference.spread + max(0.0, abs(difference.shift) - self.constant_rounding)

    def limit(self, least: float = -np.inf, most: float = np.inf) -> float:
        """The counted error must be below this, if the optimal cost is in least..most."""
        precision = self.precision
        if precision.is_strict:
            exact = _EXACT * precision.magnitude if self.rows_are_exact else np.inf
            return min(self._half_step, exact)
        return max(self.rounding, precision.least_gap(least, most))

    def leeway(self, bound: float) -> float:
        """By how much a stated bound may pass the one that is proved again, from other duals."""
        precision = self.precision
        cost = self.precision.cost(bound)
        rounding = self.rounding + tolerances.ROUNDING * abs(cost)
        last_digit = tolerances.EPSILON * abs(bound)
        if precision.is_strict:
            return last_digit + min(rounding, _SHARE_OF_A_STEP * precision.step)
        return last_digit + rounding + precision.gap(cost)

    def proved_part(self, bound: float, cost: float) -> float | None:
        """The stated bound, or the value of this proved cost if that is weaker.

        They are compared as values, since a huge constant would round the stated bound's cost.
        """
        precision = self.precision
        if precision.sign * bound <= precision.sign * precision.value(cost):
            return bound
        return precision.finite_value(cost)

    @property
    def _half_step(self) -> float:
        precision = self.precision
        if not precision.is_strict:
            return np.inf
        return precision.step / 2 - precision.step_error


def _off_the_steps(terms: Polynomials, model: Model, precision: Precision) -> float:
    """How much further a cost can be from a multiple of the step than the precision says.

    A slope that huge fixed terms add up to may look like a multiple in doubles, and not be one.
    """
    if not precision.step:
        return 0.0
    terms = terms.collect(model.binary)
    off = terms.value - (terms.value / precision.step).round() * precision.step
    distances = Polynomials.of(0, terms.first, terms.second, off)
    lower, upper = tolerances.variable_bounds(model)
    most = distances.term_sizes(np.maximum(-lower, upper)).sum()
    return max(0.0, float(most) - precision.step_error)
