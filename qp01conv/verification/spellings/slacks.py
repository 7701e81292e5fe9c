"""Prove that a slack's bits can give it its best value, whatever the binaries are.

Here y is a slack, and `sign` is the sign of its cost, so the least sign * y is the best. A floor is
a side that limits sign * y from below. The bits' grid is their value when all are 0, plus the
multiples of the lightest bit's weight, which is the `unit`. All sums are exact.
"""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qp01conv.core.conditions import in_conditions
from qp01conv.verification.arithmetic import NEGLIGIBLE
from qp01conv.verification.kernel import exact
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.spellings.sides import Side, sides_by_variable

_SHARE_OF_A_STEP = 1e-9  # by which the sum of the bits' rounded weights may pass a bound
_MOST_NOISE = 0.01  # of a step, however large the rows' numbers are


def check_slacks(
    claim: Claim, objective: Polynomials, blurs: Mapping[int, Fraction] | None = None
) -> Polynomials:
    """Prove the claim. Return a constant for each slack: how far it can be from its best value.

    `blurs` says how far earlier claims may have moved each slack's sides.
    """
    costs = claim.slopes(objective)
    sides = sides_by_variable(claim, own=claim.touched)
    uses = np.bincount(claim.values.first, minlength=claim.one + 1)
    is_own_bit = np.isin(np.arange(claim.one + 1), claim.bits) & (uses == 1)
    misses = np.zeros(claim.one)
    for y in claim.variables.tolist():
        sign = np.sign(costs[y])
        start, weights = _bit_weights(claim, y, sign, is_own_bit)
        blur = blurs[y] if blurs else Fraction(0)
        misses[y] = _checked_miss(claim, y, sign, sides[y], start, weights, blur)
    return Polynomials.of(np.arange(claim.one), claim.one, claim.one, misses)


def _bit_weights(
    claim: Claim, y: int, sign: float, is_own_bit: np.ndarray
) -> tuple[Fraction, list[Fraction]]:
    """The value of sign * y with all its bits at 0, and what each bit adds, in rising order."""
    value = claim.values[claim.values.owner == y]
    bits = value[value.first < claim.one]
    is_sum_of_bits = len(bits) > 0 and (is_own_bit[bits.first] & (bits.second == claim.one)).all()
    is_slack = is_sum_of_bits and abs(sign) == 1 and not in_conditions(claim.model)[y]
    if not is_slack or (sign * bits.value <= 0).any():
        raise claim.refusal(y, "not as a slack with bits of its own")
    start = sign * value.value[value.first == claim.one].sum()
    return Fraction(exact(start)), [
        Fraction(exact(weight)) for weight in np.sort(sign * bits.value)
    ]


class _Floor(NamedTuple):
    """sign * y >= constant + the sum of the slopes times their binaries."""

    constant: Fraction
    slopes: list[Fraction]
    low: Fraction
    high: Fraction
    tolerance: Fraction

    @classmethod
    def of(cls, side: Side) -> "_Floor":
        weight = Fraction(abs(side.a))
        constant = -exact(side.limit) / weight
        slopes = [Fraction(coefficient) / weight for _, coefficient in side.terms]
        low = constant + sum(slope for slope in slopes if slope < 0)
        high = constant + sum(slope for slope in slopes if slope > 0)
        return cls(constant, slopes, low, high, Fraction(side.tolerance) / weight)


def _checked_miss(
    claim: Claim,
    y: int,
    sign: float,
    sides: list[Side],
    start: Fraction,
    weights: list[Fraction],
    blur: Fraction,
) -> Fraction:
    """How far the bits can miss the least value of sign * y that its sides allow."""
    unit = weights[0]
    end = start + sum(weights)
    steps = [round(weight / unit) for weight in weights]
    # No bit may weigh more than one unit plus all the lighter bits.
    limits = itertools.accumulate(steps[:-1], initial=1)
    leaves_hole = any(step > limit for step, limit in zip(steps, limits, strict=True))
    if leaves_hole or any(_off_grid(weight, unit) > NEGLIGIBLE * weight for weight in weights):
        raise claim.refusal(y, "its bits skip a step")
    floors = [_Floor.of(side) for side in sides if sign * side.a < 0]
    if not floors:
        raise claim.refusal(y, "nothing stops it")
    least = max(floor.low for floor in floors)
    most = max(floor.high for floor in floors)

    # Only the rows make room for rounding. Needless bits, which could be huge, are refused.
    noise = NEGLIGIBLE * (abs(least) + (most - least) + abs(most))
    noise = min(noise, _MOST_NOISE * unit)
    is_integer = bool(claim.model.integer[y])
    # An integer may go up to 1 past the highest floor, since that floor is rounded up.
    has_spare_values = least - start > noise or end - most - is_integer > noise
    reaches_most = most - end <= noise
    if is_integer:
        miss = Fraction(0)
        least = Fraction(math.ceil(least - blur))
        reaches_most &= all(floor.high - floor.tolerance <= end for floor in floors)
        is_on_grid = unit == 1 and start.denominator == 1 and weights == steps
    else:
        is_on_grid = all(_is_on_grid(floor, start, unit) for floor in floors)
        miss = max(_distance_from_grid(floor, start, unit) for floor in floors)
        miss += sum(_off_grid(weight, unit) for weight in weights) + abs(start - least)
    if reaches_most:
        miss += max(Fraction(0), most - end)

    # The bits may stop short of the highest floor if a constant limit on y rules out the next step.
    caps = [side for side in sides if sign * side.a > 0 and not side.terms]
    next_step = end + unit - miss - 2 * blur
    reaches_cap = any(next_step + _Floor.of(cap).constant > noise for cap in caps)
    covers = start - least <= noise and (reaches_most or reaches_cap)
    # A big M in a row excuses nothing on a bound.
    lower, upper = np.sort(sign * np.stack(claim.box)[:, y]).tolist()
    past_upper = 0 if is_integer else NEGLIGIBLE * (abs(start) + abs(end)) + _SHARE_OF_A_STEP * unit
    is_within = lower - noise <= start and end <= upper + past_upper
    if has_spare_values or not (is_on_grid and covers and is_within):
        raise claim.refusal(y, "its bits do not reach just the values that it needs")
    return miss


def _is_on_grid(floor: _Floor, start: Fraction, unit: Fraction) -> bool:
    """Whether the floor takes only values of the grid, but for rounding, wherever it binds."""
    noise = NEGLIGIBLE * (abs(floor.constant) + abs(start) + floor.high - floor.low)
    if floor.high - start <= noise:
        return True
    has_steps = all(_off_grid(slope, unit) <= NEGLIGIBLE * abs(slope) for slope in floor.slopes)
    return has_steps and _off_grid(floor.constant - start, unit) <= noise


def _distance_from_grid(floor: _Floor, start: Fraction, unit: Fraction) -> Fraction:
    """How far the floor can be from the grid, wherever it binds."""
    distance = _off_grid(floor.constant - start, unit)
    distance += sum(_off_grid(slope, unit) for slope in floor.slopes)
    return max(Fraction(0), min(distance, floor.high - start))


def _off_grid(value: Fraction, unit: Fraction) -> Fraction:
    return abs(value - unit * round(value / unit))
