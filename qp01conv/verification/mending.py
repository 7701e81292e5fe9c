"""Move a point's continuous values, in fractions, until they meet their rows as typed.

A chain of rows can magnify the least breach. So a point's value counts only once it has none.
"""

import heapq
from collections import defaultdict
from fractions import Fraction

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import SemiContinuous, Sos, located
from qp01conv.core.units import Units
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, Long
from qp01conv.verification.exact_terms import fraction
from qp01conv.verification.kernel import Limit
from qp01conv.verification.limits import FAR, side_tolerances, typed_sides
from qp01conv.verification.points import values_at, with_active_indicators
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials

_MOST_WORK = 2e8  # bits of the fractions that the pivots compute, which take some seconds
_ROUNDS = 8  # of following the rows' products along their tangents
_SHORT_MOVE = 1e-3  # as a share of a variable's tolerance, if the rows are checked afterwards
_LEAST_BITS = 100  # what a short fraction counts as
_LAST_DIGITS = Fraction(tolerances.ROUNDING)


class TooLongError(CheckError):
    """The fractions have outgrown their budget."""


def mended_change(model: Model, point: np.ndarray, trusts_tangents: bool = True) -> Fraction:
    """How the objective changes on the way to a point whose continuous values need no tolerance.

    The point has whole integers. Rows that cannot hold together, as with rounded data, may stay
    broken. Raises CheckError if that could leave one of them far from holding.

    Rows may hold together although their tangents do not. So without `trusts_tangents`, no row may
    stay broken in a model whose rows multiply continuous variables.
    """
    is_free = ~model.integer & (model.lower < model.upper)
    if not is_free.any():
        return Fraction(0)
    in_products = np.zeros(model.num_variables, dtype=bool)
    for matrix in model.quadratic_rows.values():
        in_products[matrix.row[is_free[matrix.col]]] = True
    box = _ranges(model, point)
    start = point.copy()
    for _ in range(_ROUNDS):
        moves = _moves_from(model, start, box, is_free)
        short = _SHORT_MOVE * _tolerances(model, start)
        if trusts_tangents:  # a row could magnify the product of any longer moves
            short = tolerances.ROUNDING * abs(start)
        if all(abs(move) <= short[i] for i, move in moves.items() if in_products[i]):
            if not trusts_tangents and (in_products & is_free).any():
                end = [float(Fraction(x) + moves.get(i, 0)) for i, x in enumerate(start)]
                if not _meets_rows(model, np.clip(end, *box), is_free):
                    break
            return _change(Polynomials.objective(model), point, start, moves)
        start[list(moves)] += np.array(list(moves.values()), dtype=float)
    raise CheckError("the rows with products hold only by their tolerance")


def _meets_rows(model: Model, point: np.ndarray, is_free: np.ndarray) -> bool:
    """Whether each row with a free variable holds, but for the last digits of its terms there."""
    for rows in with_active_indicators(model, point):
        terms = row_polynomials(rows)
        values = np.array(values_at(terms, point, rows.num_rows), dtype=float)
        lower, upper = typed_sides(rows)
        room = NEGLIGIBLE * terms.sizes(abs(point), rows.num_rows)
        is_broken = (values < lower - room) | (values > upper + room)
        if is_broken[terms.owner[terms.has_any(is_free)]].any():
            return False
    return True


def _change(
    objective: Polynomials, point: np.ndarray, start: np.ndarray, moves: dict[int, Fraction]
) -> Fraction:
    """The objective at `start` plus the moves, less that at the point."""
    has_moved = start != point
    has_moved[list(moves)] = True
    terms = objective[objective.has_any(has_moved)]
    old = [*map(Fraction, point), Fraction(1)]
    new = [Fraction(x) + moves.get(i, 0) for i, x in enumerate([*start, 1])]
    change = Fraction(0)
    for i, j, a in zip(terms.first, terms.second, terms.value, strict=True):
        change += fraction(a) * (new[i] * new[j] - old[i] * old[j])
    return change


def _tolerances(model: Model, point: np.ndarray) -> np.ndarray:
    return np.maximum(tolerances.zero_sizes(model), tolerances.FEASIBILITY * abs(point))


def _moves_from(
    model: Model, point: np.ndarray, box: tuple[np.ndarray, np.ndarray], is_free: np.ndarray
) -> dict[int, Fraction]:
    """By variable, the moves that meet the bounds and the rows' tangents at the point."""
    moves = _Moves()
    room = _tolerances(model, point)
    for i in np.flatnonzero(is_free).tolist():
        limits = _less(box[0][i], box[1][i], Fraction(point[i]))
        moves.add(i, f"variable {model.variable_names[i]}", limits, room[i])
    first_key = model.num_variables
    for rows in with_active_indicators(model, point):
        _add_rows(moves, rows, point, is_free, Units.of(model), first_key)
        first_key += rows.num_rows
    moves.mend()
    return {i: move for i, move in moves.value.items() if move and i < model.num_variables}


def _ranges(model: Model, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each switched variable held on or off as it is at the point."""
    lower = model.lower.copy()
    upper = model.upper.copy()
    zero = tolerances.zero_sizes(model)
    is_zero = abs(point) <= zero
    for condition, columns in located(model):
        off = columns[is_zero[columns]]
        if isinstance(condition, SemiContinuous) and not len(off):
            lower[columns] = np.maximum(lower[columns], condition.lower)
            upper[columns] = np.minimum(upper[columns], condition.upper)
        elif isinstance(condition, Sos):
            off = np.setdiff1d(off, _open_members(condition, columns, abs(point) / zero))
        if isinstance(condition, SemiContinuous | Sos):
            lower[off] = 0
            upper[off] = 0
    return lower, upper


def _open_members(sos: Sos, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The neighbouring members that may be nonzero. Each of the `sizes` up to 1 counts as zero."""
    # One member that is nonzero outweighs all those that are not.
    own = np.where(sizes[columns] > 1, sos.order + 1, sizes[columns])
    weights = np.convolve(own, np.ones(sos.order), "valid")
    start = int(weights.argmax())
    return columns[start : start + sos.order]


def _less(lower: float, upper: float, value: Fraction) -> list[Limit]:
    return [end if np.isinf(end) else Fraction(end) - value for end in (lower, upper)]


def _add_rows(
    moves: "_Moves", rows: Model, point: np.ndarray, is_free: np.ndarray, units: Units, key: int
) -> None:
    """Add the rows with a free variable, under the keys from `key` on."""
    terms = row_polynomials(rows)
    x = np.append(point, 1.0).astype(Long)
    slopes: dict[int, dict[int, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for variables, partners in ((terms.first, terms.second), (terms.second, terms.first)):
        used = np.append(is_free, False)[variables]
        places = terms.owner[used].tolist(), variables[used].tolist()
        for row, i, a, factor in zip(*places, terms.value[used], x[partners[used]], strict=True):
            slopes[row][i] += fraction(a) * fraction(factor)
    activities = values_at(terms, point, rows.num_rows)
    limits = tolerances.row_limits(rows, units=units, point=point)
    room = side_tolerances(rows, limits).max(axis=0)
    sides = typed_sides(rows)
    for row, own in slopes.items():
        if np.isinf(sides[:, row]).all():
            continue
        limits_of_move = _less(sides[0, row], sides[1, row], activities[row])
        moves.add(key + row, f"row {rows.row_names[row]}", limits_of_move, room[row], own)


class _Moves:
    """The simplex method for feasibility, on how far each variable and each row's value moves.

    Both kinds are quantities with a key. A basic one is a sum of multiples of the others, which
    are always within their limits. Bland's rule picks the least keys, so that no basis comes twice.
    """

    def __init__(self) -> None:
        self.value: dict[int, Fraction] = {}
        self._names: dict[int, str] = {}
        self._limits: dict[int, list[Limit]] = {}
        self._tolerances: dict[int, float] = {}
        self._sums: dict[int, dict[int, Fraction]] = {}
        self._users: dict[int, set[int]] = defaultdict(set)  # the sums that have each quantity
        self._suspects: list[int] = []  # a heap of the keys that may be outside their limits
        self._work = 0

    def add(
        self,
        key: int,
        name: str,
        limits: list[Limit],
        tolerance: float,
        terms: dict[int, Fraction] | None = None,
    ) -> None:
        """Add a variable, or with `terms` a row. The variables come first."""
        self._names[key] = name
        self._limits[key] = limits
        self._tolerances[key] = tolerance
        if terms is None:
            self.value[key] = Fraction(min(max(limits[0], 0), limits[1]))
            return
        self._sums[key] = {i: a for i, a in terms.items() if a}
        moved = (a * self.value[i] for i, a in terms.items() if self.value[i])
        self.value[key] = sum(moved, Fraction(0))
        for i in self._sums[key]:
            self._users[i].add(key)
        self._suspect(key)

    def mend(self) -> None:
        while self._suspects:
            key = heapq.heappop(self._suspects)
            if not (shortfall := self._shortfall(key)):
                continue
            terms = self._sums[key]
            helpers = [i for i, a in terms.items() if self._can_move(i, a * shortfall > 0)]
            if not helpers:
                self._give_way(key, shortfall)
                continue
            helper = min(helpers)
            self._move(helper, shortfall / terms[helper])
            self._pivot(key, helper)
            self._suspect(helper)

    def _shortfall(self, key: int) -> Fraction:
        """The move that brings the quantity within its limits."""
        lower, upper = self._limits[key]
        value = self.value[key]
        return Fraction(min(max(lower, value), upper)) - value

    def _suspect(self, key: int) -> None:
        lower, upper = self._limits[key]
        if not lower <= self.value[key] <= upper:
            heapq.heappush(self._suspects, key)

    def _can_move(self, key: int, rises: bool) -> bool:
        lower, upper = self._limits[key]
        return self.value[key] < upper if rises else self.value[key] > lower

    def _give_way(self, key: int, shortfall: Fraction) -> None:
        """Widen a limit that conflicts with others, if any one of them could bear the conflict."""
        for i, a in [(key, Fraction(1)), *self._sums[key].items()]:
            if abs(shortfall / a) > FAR * self._tolerances[i]:
                raise CheckError(f"{self._names[i]} holds only by the tolerance on other rows")
        self._limits[key][shortfall < 0] = self.value[key]

    def _move(self, key: int, amount: Fraction) -> None:
        self.value[key] += amount
        for user in self._users[key]:
            self.value[user] += self._sums[user][key] * amount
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
            self._work += _LEAST_BITS + total.denominator.bit_length()
            # Between rows that are rounded multiples, only last digits are left to pivot on.
            if abs(total) > _LAST_DIGITS * abs(before):
                own[i] = total
                self._users[i].add(key)
            else:
                self._users[i].discard(key)
        if self._work > _MOST_WORK:
            raise TooLongError("the rows cannot be checked: solving them exactly takes too long")
