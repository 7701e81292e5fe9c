"""Find the variables that rows leave one value, and how far that can be from the double put in.

That distance is a variable's *drift*. The true values are found in fractions, and handed on from
row to row, so that no chain of rows can magnify it unseen.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from typing import Self

import numpy as np

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.core.units import Units
from qp01conv.model import Model, linear_rows
from qp01conv.verification.arithmetic import sums
from qp01conv.verification.forcing import implied_bounds, whole_bounds
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, Rows

_MOST_PASSES = 200  # each carries a pinned value one row further
_MOST_DRIFT = 1e-12  # of a variable's size; with more room than that, it is not pinned
_MOST_BITS = 512  # of a denominator that is handed on, or a long chain of rows would be slow


@dataclass(frozen=True, eq=False)
class Pins:
    """A model's bounds, made equal where its rows leave a variable one value."""

    lower: np.ndarray
    upper: np.ndarray
    drifts: np.ndarray
    _blurs: np.ndarray  # how much further each value can be in the decimals that were typed
    _ends: dict[int, list[Fraction]] = field(default_factory=dict)  # of each pinned true value

    @classmethod
    def of(cls, model: Model, accepted: AcceptedRows, decimals: np.ndarray | float = 0.0) -> Self:
        """To pin a continuous variable, a row must be in whole cents, or have no other variable.

        It is then taken with no tolerance. `decimals` is what each row may have lost in doubles.
        """
        pins = cls(*tolerances.variable_bounds(model), *np.zeros((2, model.num_variables)))
        lower, upper = pins.lower, pins.upper
        is_linear = linear_rows(model)
        typed = Rows(model.A, model.row_lower, model.row_upper)[is_linear]
        lost = np.broadcast_to(decimals, model.num_rows)[is_linear]
        pins._pin_stated_values(typed, lost, model.integer)
        can_pin = _in_cents(typed) | (np.diff(typed.A.indptr) == 1)
        pinning = typed[can_pin]
        tolerant = pins.widened(accepted).linear(lower, upper, model.binary)
        for _ in range(_MOST_PASSES):
            margins = pins.drifts + pins._blurs
            low, high = whole_bounds(tolerant, lower - margins, upper + margins, model.integer)
            was_free = lower < upper
            integers = model.integer & (low == high) & _leave_one_value(typed, lower, upper)
            others = ~model.integer & was_free & _leave_one_value(pinning, lower, upper)
            if others.any():
                pins._pin_without_room(model, pinning, lost[can_pin], np.flatnonzero(others))
            lower[integers] = upper[integers] = low[integers]
            if np.array_equal(was_free, lower < upper):
                break
        return pins

    def widened(self, rows: AcceptedRows) -> AcceptedRows:
        """The rows, with the room that they need to lose no point once the doubles are put in."""
        margins = self.drifts + self._blurs
        if not margins.any():
            return rows
        extents = np.maximum(-self.lower, self.upper)
        room = effects(rows.polynomials, margins, extents, len(rows.lower))
        return rows.widened_by(2 * room)  # the other half is for the rounding of the room

    def _pin(self, variable: int, value: float, ends: list[Fraction], blur: float) -> None:
        """The true value is between the ends, which are in order."""
        drift = _drift(value, ends)
        self.lower[variable] = self.upper[variable] = value
        self.drifts[variable] = math.nextafter(drift, math.inf) if drift else 0.0
        self._blurs[variable] = blur
        if any(end.denominator.bit_length() > _MOST_BITS for end in ends):
            ends = [Fraction(value) + sign * Fraction(self.drifts[variable]) for sign in (-1, 1)]
        self._ends[variable] = ends

    def _pin_stated_values(self, rows: Rows, lost: np.ndarray, integer: np.ndarray) -> None:
        """Pin each continuous variable that is alone in an equation, if its bounds allow that."""
        is_stating = (np.diff(rows.A.indptr) == 1) & (rows.lower == rows.upper)
        stating = rows[is_stating]
        entries = zip(
            stating.A.indices, stating.A.data, stating.upper, lost[is_stating], strict=True
        )
        for x, a, side, error in entries:
            value = side / a
            has_room = not integer[x] and self.lower[x] < self.upper[x]
            if has_room and self.lower[x] <= value <= self.upper[x]:
                self._pin(x, value, [Fraction(side) / Fraction(a)] * 2, error / abs(a))

    def _pin_without_room(
        self, model: Model, rows: Rows, lost: np.ndarray, candidates: np.ndarray
    ) -> None:
        """Pin those candidates whose exact bounds from single rows meet, or nearly meet."""
        sides, limits = rows.one_sided()
        columns = sides.T.tocsr()
        errors = np.tile(lost, 2)[np.isfinite(np.r_[rows.upper, rows.lower])]
        errors = errors + abs(sides) @ self._blurs
        # These are copies, since a row's sum must be of the same terms whenever it is used.
        lower, upper, pinned = self.lower.tolist(), self.upper.tolist(), self._ends.copy()

        def least_term(x: int, a: float) -> Fraction | None:
            low, high = pinned.get(x, (lower[x], upper[x]))
            end = low if a > 0 else high
            return None if math.isinf(end) else Fraction(a) * Fraction(end)

        @cache
        def room_of(side: int) -> tuple[Fraction, int]:
            """What the bounded terms leave of the limit, and how many terms are unbounded."""
            terms = list(map(least_term, *row_entries(sides, side)))
            return Fraction(limits[side]) - sum(filter(None, terms)), terms.count(None)

        sizes = Units.of(model).sizes
        is_in_quadratic = _in_quadratic_terms(model)
        for x in candidates.tolist():
            low, high = lower[x], upper[x]
            blurs = []  # of each bound
            for side, a in zip(*row_entries(columns, x), strict=True):
                room, unbounded = room_of(side)
                own = least_term(x, a)
                if unbounded == (own is None):
                    bound = (room + (own or 0)) / Fraction(a)
                    low, high = (low, min(high, bound)) if a > 0 else (max(low, bound), high)
                    blurs.append((bound, errors[side] / abs(a)))
            if math.isinf(low) or math.isinf(high):
                continue
            value = max(float(high), lower[x])
            # Rounded decimals can make the bounds cross, which counts as room too.
            ends = sorted(map(Fraction, (low, high)))
            size = min(sizes[x], max(-lower[x], upper[x]))
            # Quadratic terms are compared with the value put in, and could magnify any room at 0.
            if is_in_quadratic[x] and low < high:
                size = 0
            if _drift(value, ends) <= _MOST_DRIFT * max(abs(value), size):
                blur = max((each for bound, each in blurs if bound in ends), default=0.0)
                self._pin(x, value, ends, blur)


def effects(terms: Polynomials, drifts: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """How far the drifts can move each polynomial, whose variables have these sizes."""
    moves = moves_by_variable(terms, drifts, sizes + drifts)
    return sums(moves.owner, moves.value, count)


def moves_by_variable(terms: Polynomials, drifts: np.ndarray, sizes: np.ndarray) -> Polynomials:
    """Linear terms, whose coefficients say how far each variable's drift can move a polynomial.

    The sizes include the drifts, and may be infinite.
    """
    one = len(drifts)
    drifts = np.append(drifts, 0)
    sizes = np.append(sizes, 1)
    both_ways = Polynomials.join([terms, replace(terms, first=terms.second, second=terms.first)])
    moved = both_ways[drifts[both_ways.first] > 0]
    moves = abs(moved.value) * drifts[moved.first] * sizes[moved.second]
    return Polynomials.of(moved.owner, moved.first, one, moves)


def past_last_digits(drifts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The part of each drift that the last digits of its pinned value do not explain."""
    return (drifts - tolerances.ROUNDING * abs(values)).clip(min=0)


def _drift(value: float, ends: list[Fraction]) -> Fraction:
    return max(abs(end - Fraction(value)) for end in ends)


def _in_quadratic_terms(model: Model) -> np.ndarray:
    """A mask of the variables in a quadratic row, or in a product of the objective."""
    found = np.diff(model.Q.indptr) > 0
    for row, matrix in model.quadratic_rows.items():
        found[matrix.row] = True
        found[row_entries(model.A, row)[0]] = True
    return found


def _leave_one_value(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A mask of the variables whose implied bounds meet, but for rounding."""
    # A negative share tightens the rows, so that bounds which nearly meet do cross.
    low, high = implied_bounds(rows, lower, upper, -tolerances.ROUNDING)
    return high <= low


def _in_cents(rows: Rows) -> np.ndarray:
    """A mask of the rows whose numbers have at most two decimals, and so were hardly rounded."""
    entries = rows.A.tocoo()
    is_finer = entries.data != entries.data.round(2)
    has_finer_term = np.bincount(entries.row, is_finer, len(rows)) > 0
    has_coarse_sides = (rows.lower == rows.lower.round(2)) & (rows.upper == rows.upper.round(2))
    return has_coarse_sides & ~has_finer_term
