"""Collect the inequalities that limit each removed variable, in terms of binaries alone.

Here y is a removed variable. A row's room is its limit less the least value of its terms. A switch
is a binary whose coefficient takes up nearly all of that room.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator, indicator_rows, located, plainest
from qp01conv.core.units import Units
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.exact_terms import rounded_up
from qp01conv.verification.kernel import exact
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, sums_rounded_up, without_fixed
from qp01conv.verification.spellings.claim import Claim

_MOST_SWITCHES = 4  # taken from one shared row, as each adds a side to every variable in it
_NEARLY_ALL_ROOM = 1e-3  # a switch's coefficient is within this share of its row's room
_HUGE = 2.0**40  # sums of smaller whole numbers are exact
_NOT_ONLY_BINARIES = "it is in a row or condition with more than binaries"

Terms = dict[int, float]  # the coefficients by column
Guard = tuple[int, int]  # a binary and its value


class Side(NamedTuple):
    """a y + the sum of the terms <= limit. With a guard, only where its binary has its value."""

    a: float
    terms: tuple[tuple[int, float], ...]
    limit: float
    tolerance: float
    guard: Guard | None = None
    is_judged_as_row: bool = False  # so the value need not be shown to meet this side


def sides_by_variable(claim: Claim, own: np.ndarray | None = None) -> dict[int, list[Side]]:
    """For each removed variable, the sides from its bounds, its rows and its indicators.

    `own` marks the rows that each belong to one variable. By default they are those that are
    dropped without being called implied.
    """
    model = claim.model
    if own is None:
        own = claim.dropped & ~np.isin(np.arange(model.num_rows), claim.implied)
    sides = _Sides(claim)
    sides.add_bounds()
    for row, terms, limit, tolerance in _one_sided(model, claim.granted, claim.touched, claim):
        if row in model.quadratic_rows:
            if own[row]:
                raise CheckError(f"the report drops row {model.row_names[row]} without a reason")
        elif own[row]:
            sides.add_own_row(terms, limit, tolerance)
        else:
            sides.add_shared_row(terms, limit, tolerance)
    if model.conditions:
        sides.add_indicators()
    return sides.by_variable


class _Sides:
    """The sides found so far. Its masks are lists, which are faster to read one entry at a time."""

    def __init__(self, claim: Claim) -> None:
        self.by_variable: dict[int, list[Side]] = defaultdict(list)
        self._claim = claim
        self._removed = claim.removed.tolist()
        self._binary = claim.binary.tolist()
        self._kept_binary = (claim.binary & ~claim.removed).tolist()
        self._lower = claim.box[0].tolist()
        self._upper = claim.box[1].tolist()

    def add_bounds(self) -> None:
        zero = self._claim.users.zero
        for y in self._claim.variables.tolist():
            is_integer = self._claim.model.integer[y]
            for sign, limit in ((1.0, self._upper[y]), (-1.0, -self._lower[y])):
                if limit < np.inf:
                    tolerance = (
                        0.0 if is_integer else max(zero[y], tolerances.FEASIBILITY * abs(limit))
                    )
                    self.by_variable[y].append(Side(sign, (), limit, tolerance))

    def add_own_row(
        self, terms: Terms, limit: float, tolerance: float, guard: Guard | None = None
    ) -> None:
        """The row must have one removed variable, and otherwise only binaries that stay."""
        y = next((x for x in terms if self._removed[x]), None)
        if y is None:
            raise CheckError("the report spells out a variable by a row in which it has no term")
        a = terms.pop(y)
        others = list(terms)
        if guard:
            others.append(guard[0])
        if not all(self._kept_binary[x] for x in others):
            raise self._claim.refusal(y, _NOT_ONLY_BINARIES)
        self.by_variable[y].append(Side(a, tuple(terms.items()), limit, tolerance, guard))

    def add_shared_row(self, terms: Terms, limit: float, tolerance: float) -> None:
        """Add what a row such as y1 + y2 <= 2 x says about each y, where x switches them off.

        Such a row is rewritten or proved to be implied, and so judged as a whole.
        """
        ends = {x: self._lower[x] if a > 0 else self._upper[x] for x, a in terms.items()}
        room = limit - sum(a * ends[x] for x, a in terms.items())
        switches = [
            (x, a)
            for x, a in terms.items()
            if self._kept_binary[x] and abs(room - abs(a)) <= _NEARLY_ALL_ROOM * abs(a)
        ]
        if not switches:
            return
        # In doubles, a big M would swallow the small terms beside it.
        least = {x: Fraction(a) * Fraction(ends[x]) for x, a in terms.items()}
        exact_room = Fraction(exact(limit)) - sum(least.values())
        for switch, coefficient in switches[:_MOST_SWITCHES]:
            for y, a in terms.items():
                if self._removed[y]:
                    own_limit = rounded_up(exact_room + least[y] + least[switch])
                    side = Side(a, ((switch, coefficient),), own_limit, tolerance, None, True)
                    self.by_variable[y].append(side)

    def add_indicators(self) -> None:
        """Add the conditions that have a removed variable, which must all be indicators."""
        claim = self._claim
        rows, binaries, values = indicator_rows(_with_dropped_indicators(claim))
        every_row = np.ones(len(values), dtype=bool)
        units = replace(Units.of(claim.model), sizes=claim.users.likely)
        limits = tolerances.row_limits(rows, units=units, point=np.zeros(claim.one))
        for row, terms, limit, tolerance in _one_sided(rows, limits, every_row, claim):
            binary = int(binaries[row])
            value = int(values[row])
            if all(self._binary[x] for x in terms):  # on binaries, a big M can replace the guard
                # Adding it to the binary's own coefficient would round that.
                own_limit = Long(limit) - terms.pop(binary, 0.0) * value
                # It is twice what is needed, since a huge limit would round away the terms.
                big_m = 2 * float(np.ceil(sum(map(abs, terms.values())) + abs(own_limit)) + 1)
                terms[binary] = big_m if value else -big_m
                self.add_own_row(terms, cast(float, own_limit + big_m * value), 0.0)
            elif any(self._removed[x] for x in terms):
                self.add_own_row(terms, limit, tolerance, (binary, value))
            else:
                raise claim.refusal(binary, _NOT_ONLY_BINARIES)


def _with_dropped_indicators(claim: Claim) -> Model:
    """The model with only those conditions that have a removed variable."""
    model = claim.model
    binaries = {model.variable_names[i] for i in np.flatnonzero(claim.binary)}
    conditions = [plainest(condition, binaries) for condition in model.conditions]
    model = model.replace(conditions=conditions)
    dropped = []
    for condition, columns in located(model):
        removed = columns[claim.removed[columns]]
        if not len(removed):
            continue
        if not isinstance(condition, Indicator):
            raise claim.refusal(removed[0], f"it is in the {condition}")
        dropped.append(condition)
    return model.replace(conditions=dropped)


def _in_least_steps(
    terms: Polynomials, limits: tolerances.RowLimits
) -> tuple[Polynomials, tolerances.RowLimits]:
    """Each exact row with a huge term, divided by its coefficients' greatest common divisor.

    `check_spans` has limited what is left, so that no sum can round away a step.
    """
    values = terms.value.copy()
    lower = limits.lower.copy()
    upper = limits.upper.copy()
    for row in np.unique(terms.owner[limits.exact[terms.owner] & (abs(values) > _HUGE)]):
        is_own = terms.owner == row
        divisor = math.gcd(*map(int, values[is_own]))
        values[is_own] /= Long(divisor)
        if np.isfinite(lower[row]):
            lower[row] = -(-int(lower[row]) // divisor)
        if np.isfinite(upper[row]):
            upper[row] = int(upper[row]) // divisor
    return replace(terms, value=values), replace(limits, lower=lower, upper=upper)


def _one_sided(
    model: Model, limits: tolerances.RowLimits, chosen: np.ndarray, claim: Claim
) -> Iterator[tuple[int, Terms, float, float]]:
    """Each finite side of the chosen rows, as the row, its linear terms, a limit and a tolerance.

    The limit of a row on integers includes all that it accepts. Any other row's is as typed.
    """
    terms = AcceptedRows.of(model).polynomials
    terms, limits = _in_least_steps(terms[chosen[terms.owner]], limits)
    terms = without_fixed(terms, *claim.box)
    is_constant = np.minimum(terms.first, terms.second) == claim.one
    constants = terms[is_constant]
    owners = np.r_[: len(chosen), constants.owner]
    terms = terms[~is_constant].collect(claim.binary)
    starts = np.searchsorted(terms.owner, np.arange(len(chosen) + 1)).tolist()
    columns = terms.first.tolist()
    for sign, typed, accepted in (
        (1, model.row_upper, limits.upper),
        (-1, -model.row_lower, -limits.lower),
    ):
        values = (sign * terms.value).astype(float).tolist()
        sides = np.where(limits.discrete, accepted, typed)
        # The side joins the sum of the constants, which it may cancel down to their last digits.
        ends = sums_rounded_up(owners, np.r_[sides, -sign * constants.value], len(chosen))
        for row in np.flatnonzero(chosen & (typed < np.inf)).tolist():
            span = slice(starts[row], starts[row + 1])
            row_terms = dict(zip(columns[span], values[span], strict=True))
            yield row, row_terms, ends[row], float(accepted[row] - sides[row])
