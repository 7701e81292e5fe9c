"""Move a point's continuous values, in fractions, until they meet their rows as typed.

A chain of rows can magnify the least breach. So a point's value counts only once it has none.
The simplex method suggests the moves, and each row is then evaluated exactly.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import SemiContinuous, Sos, located
from qp01conv.core.units import Units
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.exact_terms import fraction
from qp01conv.verification.kernel import Limit
from qp01conv.verification.limits import FAR, side_tolerances, typed_sides
from qp01conv.verification.points import values_at, with_active_indicators
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials

_MOST_WORK = 2e8  # bits of the fractions that the pivots compute, which take some seconds
_ROUNDS = 8  # of the simplex method, each on the rows' tangents where the last one ended
_LEAST_BITS = 100  # what a short fraction counts as
_LONGEST_FACTOR = 2**11  # bits; moves towards an irrational value get longer with each round
_LAST_DIGITS = Fraction(tolerances.ROUNDING)
# Tangents never quite reach a curved row, so they aim inside it by this share of its breach.
_OVERSHOOT = Fraction(1, 2**30)

Moves = dict[int, Fraction]  # by variable; those that stay are left out


class TooLongError(CheckError):
    """The fractions have outgrown their budget."""


@dataclass(frozen=True)
class _Change:
    """How a polynomial changes when the free variables move away from the point."""

    slopes: dict[int, Fraction] = field(default_factory=lambda: defaultdict(Fraction))
    products: list[tuple[int, int, Fraction]] = field(default_factory=list)  # of two moves

    def after(self, moves: Moves) -> Fraction:
        linear = (a * moves[i] for i, a in self.slopes.items() if i in moves)
        curved = (a * moves[i] * moves[j] for i, j, a in self.products if i in moves and j in moves)
        return sum(linear, Fraction(0)) + sum(curved)

    def tangent(self, moves: Moves) -> dict[int, Fraction]:
        slopes = dict(self.slopes)
        for i, j, a in self.products:
            slopes[i] += a * moves.get(j, 0)
            slopes[j] += a * moves.get(i, 0)
        return {i: a for i, a in slopes.items() if a}


@dataclass(frozen=True)
class _Quantity:
    """A free variable, or a row that has one. Its limits are on its change."""

    name: str
    limits: tuple[Limit, Limit]
    tolerance: float
    change: _Change | None = None  # None for a variable

    @property
    def is_curved(self) -> bool:
        return bool(self.change and self.change.products)


@dataclass
class _History:
    """What one round hands on to the next."""

    work: int = 0
    # The keys and values to which limits gave way in conflicts between linear rows and bounds.
    # Solving those again would only move the breach to and fro.
    breaches: list[tuple[int, Fraction]] = field(default_factory=list)


def mended_change(model: Model, point: np.ndarray, trusts_tangents: bool = True) -> Fraction:
    """How the objective changes on the way to a point whose continuous values need no tolerance.

    The point has whole integers. Rows that cannot hold together, as with rounded data, may stay
    broken. Raises CheckError if that could leave one of them far from holding.

    Rows may hold together although their tangents do not. So without `trusts_tangents`, no row that
    multiplies continuous variables may be a part of such a conflict.
    """
    is_free = ~model.integer & (model.lower < model.upper)
    if not is_free.any():
        return Fraction(0)
    quantities = dict(_variables(model, point, is_free))
    quantities.update(enumerate(_rows(model, point, is_free), model.num_variables))
    moves: Moves = {}
    history = _History()
    for _ in range(_ROUNDS):
        simplex = _Simplex(quantities, moves, trusts_tangents, history)
        moves = simplex.mended()
        if simplex.accepts(moves):
            return _changes(Polynomials.objective(model), point, is_free)[0].after(moves)
        if any(moves[i].denominator >> _LONGEST_FACTOR for i in simplex.factors & moves.keys()):
            break
    raise CheckError("no continuous values were found that meet the rows without their tolerance")


def _changes(terms: Polynomials, point: np.ndarray, is_free: np.ndarray) -> dict[int, _Change]:
    """The change of each polynomial that has a free variable."""
    terms = terms[terms.has_any(is_free)]
    x = [*map(Fraction, point.tolist()), Fraction(1)]
    can_move = [*is_free.tolist(), False]
    changes: dict[int, _Change] = defaultdict(_Change)
    places = terms.owner.tolist(), terms.first.tolist(), terms.second.tolist()
    for owner, i, j, a in zip(*places, map(fraction, terms.value), strict=True):
        change = changes[owner]
        if can_move[i]:
            change.slopes[i] += a * x[j]
        if can_move[j]:
            change.slopes[j] += a * x[i]
        if can_move[i] and can_move[j]:
            change.products.append((i, j, a))
    return changes


def _variables(
    model: Model, point: np.ndarray, is_free: np.ndarray
) -> Iterator[tuple[int, _Quantity]]:
    lower, upper = _ranges(model, point, is_free)
    room = np.maximum(tolerances.zero_sizes(model), tolerances.FEASIBILITY * abs(point))
    for i in np.flatnonzero(is_free).tolist():
        limits = _less(lower[i], upper[i], Fraction(point[i]))
        yield i, _Quantity(f"variable {model.variable_names[i]}", limits, float(room[i]))


def _rows(model: Model, point: np.ndarray, is_free: np.ndarray) -> Iterator[_Quantity]:
    """The rows and the active indicators that have a free variable and a side."""
    units = Units.of(model)
    for rows in with_active_indicators(model, point):
        terms = row_polynomials(rows)
        activities = values_at(terms, point, rows.num_rows)
        accepted = tolerances.row_limits(rows, units=units, point=point)
        room = side_tolerances(rows, accepted).max(axis=0)
        sides = typed_sides(rows)
        has_side = np.isfinite(sides).any(axis=0)
        changes = _changes(terms[has_side[terms.owner]], point, is_free)
        for row in sorted(changes):
            limits = _less(sides[0, row], sides[1, row], activities[row])
            yield _Quantity(f"row {rows.row_names[row]}", limits, float(room[row]), changes[row])


def _ranges(model: Model, point: np.ndarray, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each switched variable held on or off as it is at the point."""
    lower = np.where(is_free, model.lower, point)
    upper = np.where(is_free, model.upper, point)
    # A size of up to 1 counts as zero. A variable whose bounds exclude 0 is never off.
    sizes = np.where((lower > 0) | (upper < 0), np.inf, abs(point) / tolerances.zero_sizes(model))
    for condition, columns in located(model):
        if isinstance(condition, Sos):
            held = np.setdiff1d(columns, _open_members(condition, columns, sizes))
            low, high = 0.0, 0.0
        elif isinstance(condition, SemiContinuous) and is_free[columns[0]]:
            held = columns
            low, high = (condition.lower, condition.upper) if sizes[held[0]] > 1 else (0.0, 0.0)
        else:
            continue
        lower[held] = np.maximum(lower[held], low)
        upper[held] = np.minimum(upper[held], high)
        if (lower[held] > upper[held]).any():
            raise CheckError(f"{condition} holds only by its tolerance")
    return lower, upper


def _open_members(sos: Sos, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The neighbouring members that may be nonzero. Each of the `sizes` up to 1 counts as zero."""
    # One member that is nonzero outweighs all those that are not.
    own = np.where(sizes[columns] > 1, sos.order + 1, sizes[columns])
    weights = np.convolve(own, np.ones(sos.order), "valid")
    start = int(weights.argmax())
    return columns[start : start + sos.order]


def _less(lower: float, upper: float, value: Fraction) -> tuple[Limit, Limit]:
    low, high = (float(end) if np.isinf(end) else Fraction(end) - value for end in (lower, upper))
    return low, high


def _shortfall(value: Fraction, lower: Limit, upper: Limit) -> Fraction:
    """The move that brings the value within the limits."""
    return Fraction(min(max(lower, value), upper)) - value


class _Simplex:
    """The simplex method for feasibility, on the bounds and the rows' tangents.

    Each quantity has a key, and the variables' keys come first. A basic quantity is a sum of
    multiples of the others, which are always within their limits. Bland's rule picks the least
    ranks, so that no basis comes twice.
    """

    def __init__(
        self,
        quantities: dict[int, _Quantity],
        start: Moves,
        trusts_tangents: bool,
        history: _History,
    ) -> None:
        self._history = history
        products = [each.change.products for each in quantities.values() if each.change]
        self.factors = {k for own in products for i, j, _ in own for k in (i, j)}
        self._quantities = quantities
        self._trusts_tangents = trusts_tangents
        self._limits = {key: list(each.limits) for key, each in quantities.items()}
        for key, value in history.breaches:
            self._widen(key, value)
        self._values: dict[int, Fraction] = {}
        self._sums: dict[int, dict[int, Fraction]] = {}
        self._users: dict[int, set[int]] = defaultdict(set)  # the sums that have each quantity
        self._suspects: list[tuple[bool, int]] = []  # a heap of those that may pass their limits
        self._has_curved_conflict = False
        self._may_overshoot = {key for key, each in quantities.items() if each.is_curved}
        for key, each in quantities.items():
            if each.change is None:
                value = start.get(key, Fraction(0))
                self._values[key] = value + _shortfall(value, *self._limits[key])
        self._start = self._moves()
        for key, each in quantities.items():
            if each.change is not None:
                self._values[key] = each.change.after(self._start)
                self._sums[key] = each.change.tangent(self._start)
                for i in self._sums[key]:
                    self._users[i].add(key)
                self._suspect(key)

    def mended(self) -> Moves:
        while self._suspects:
            _, key = heapq.heappop(self._suspects)
            if not (shortfall := _shortfall(self._values[key], *self._limits[key])):
                continue
            terms = self._sums[key]
            helpers = [i for i, a in terms.items() if self._can_move(i, a * shortfall > 0)]
            if not helpers:
                self._give_way(key, shortfall)
                continue
            if key in self._may_overshoot:
                self._may_overshoot.remove(key)
                shortfall *= 1 + _OVERSHOOT
                shortfall += _shortfall(self._values[key] + shortfall, *self._limits[key])
            helper = min(helpers, key=self._rank)
            self._move(helper, shortfall / terms[helper])
            self._pivot(key, helper)
            self._suspect(helper)
        return self._moves()

    def accepts(self, moves: Moves) -> bool:
        """Whether the moves exactly meet all limits, of which some may have given way."""
        # Tangents from any other point could conflict where the rows do not.
        if self._has_curved_conflict and any(
            moves.get(i) != self._start.get(i) for i in self.factors
        ):
            return False
        for key, each in self._quantities.items():
            value = moves.get(key, Fraction(0)) if each.change is None else each.change.after(moves)
            if _shortfall(value, *self._limits[key]):
                return False
        return True

    def _moves(self) -> Moves:
        values = self._values.items()
        return {key: x for key, x in values if x and self._quantities[key].change is None}

    def _rank(self, key: int) -> tuple[bool, int]:
        """The factors of products come last, since tangents are exact while those stay."""
        return key in self.factors, key

    def _suspect(self, key: int) -> None:
        lower, upper = self._limits[key]
        if not lower <= self._values[key] <= upper:
            heapq.heappush(self._suspects, self._rank(key))

    def _can_move(self, key: int, rises: bool) -> bool:
        lower, upper = self._limits[key]
        return self._values[key] < upper if rises else self._values[key] > lower

    def _give_way(self, key: int, shortfall: Fraction) -> None:
        """Widen a limit that conflicts with others, if any one of them could bear the conflict."""
        # The value at which each member would end the conflict alone.
        ends = {key: self._values[key]}
        ends |= {i: self._values[i] + shortfall / a for i, a in self._sums[key].items()}
        for i, end in ends.items():
            each = self._quantities[i]
            is_doubtful = each.is_curved and not self._trusts_tangents
            if is_doubtful or abs(_shortfall(end, *each.limits)) > FAR * each.tolerance:
                raise CheckError(f"{each.name} holds only by the tolerance on other rows")
        # A curved row bears it if there is one, so that the linear rows still place its factors.
        curved = [i for i in ends if self._quantities[i].is_curved]
        bearer = curved[0] if curved else key
        self._widen(bearer, ends[bearer])
        self._suspect(key)
        if curved:
            self._has_curved_conflict = True
        else:
            self._history.breaches.append((key, ends[key]))

    def _widen(self, key: int, value: Fraction) -> None:
        lower, upper = self._limits[key]
        self._limits[key] = [min(lower, value), max(upper, value)]

    def _move(self, key: int, amount: Fraction) -> None:
        self._values[key] += amount
        for user in self._users[key]:
            self._values[user] += self._sums[user][key] * amount
            self._suspect(user)

    def _pivot(self, leaving: int, entering: int) -> None:
        terms = self._sums.pop(leaving)
        for i in terms:
            self._users[i].discard(leaving)
        pivot = terms.pop(entering)
        solved = {i: -a / pivot for i, a in terms.items()} | {leaving: 1 / pivot}
        for user in self._users.pop(entering):
            self._put_in(user, solved, self._sums[user].pop(entering))
        self._sums[entering] = {}
        self._put_in(entering, solved, Fraction(1))

    def _put_in(self, key: int, terms: dict[int, Fraction], factor: Fraction) -> None:
        """Add a multiple of the terms to the key's sum."""
        own = self._sums[key]
        for i, a in terms.items():
            before = own.pop(i, Fraction(0))
            total = before + factor * a
            self._history.work += _LEAST_BITS + total.denominator.bit_length()
            # Between rows that are rounded multiples, only last digits are left to pivot on.
            if abs(total) > _LAST_DIGITS * abs(before):
                own[i] = total
                self._users[i].add(key)
            else:
                self._users[i].discard(key)
        if self._history.work > _MOST_WORK:
            raise TooLongError("the rows cannot be checked: solving them exactly takes too long")
