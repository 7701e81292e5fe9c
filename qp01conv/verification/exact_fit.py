"""Find the values of an added variable in fractions.

At the far bound of a wide variable, a row's terms are so large that a sum can lose a small one.
Charging that rounding would refuse most big Ms, so such a variable is followed with none.
"""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.verification.arithmetic import nearest_long
from qp01conv.verification.kernel import Exact, Limit, exact, exact_or_infinite
from qp01conv.verification.region import Region


class _Row:
    """A row that is solved for its one added variable."""

    def __init__(self, model: Model, row: int, column: int) -> None:
        columns, values = row_entries(model.A, row)
        self.terms = dict(zip(columns.tolist(), map(exact, values), strict=True))
        self.weight = Fraction(self.terms.pop(column))
        sides = [exact_or_infinite(side[row]) for side in (model.row_lower, model.row_upper)]
        self._sides = sides if self.weight > 0 else sides[::-1]

    def ends(self, point: dict[int, Exact]) -> tuple[Limit, Limit]:
        """The floor and the ceiling on the variable."""
        rest = sum(a * point[i] for i, a in self.terms.items())
        floor, ceiling = ((side - rest) / self.weight for side in self._sides)
        return floor, ceiling


class ExactFit(NamedTuple):
    """The terms of a quadratic, and what holds at the ends and middles of its variables."""

    terms: list[tuple[int, int, np.longdouble]]
    miss: float  # how far the column can be from the quadratic
    overlap: float  # how far a floor can be above a ceiling


def exact_fit(
    model: Model, column: int, own_rows: Iterable[int], is_tied: bool, region: Region
) -> ExactFit:
    """Fit a column whose value is finite. At most one free variable in its rows is no binary."""
    rows = [_Row(model, row, column) for row in own_rows]
    variables = sorted({i for row in rows for i in row.terms}, key=lambda i: not region.binary[i])
    free = [i for i in variables if not region.fixed[i]]
    given = {i: exact(region.lower[i]) for i in variables} | {region.size: 1}
    bounds = exact_or_infinite(model.lower[column]), exact_or_infinite(model.upper[column])
    takes_floor = (1 if model.sense == "min" else -1) * model.q[column] >= 0
    values = {}
    widths = {}
    overlap: Limit = 0
    for place in itertools.product(*(_levels(i, region) for i in free)):
        point = given | dict(zip(free, place, strict=True))
        floors, ceilings = zip(bounds, *(row.ends(point) for row in rows), strict=True)
        low = max(floors)
        high = min(ceilings)
        values[place] = Fraction(low if takes_floor else high)
        widths[place] = abs(high - low) if is_tied else 0
        overlap = max(overlap, low - high)

    terms = [(i, j, nearest_long(a)) for i, j, a in _interpolated(values, free, region) if a]
    rounded = [(i, j, exact(a)) for i, j, a in terms]
    miss: Limit = 0
    for place, value in values.items():
        point = given | dict(zip(free, place, strict=True))
        fitted = sum(a * point[i] * point[j] for i, j, a in rounded)
        miss = max(miss, abs(value - fitted) + widths[place])
    return ExactFit(terms, _rounded_up(miss), _rounded_up(overlap))


def exact_excess(model: Model, column: int, row: int, side: str, region: Region) -> float:
    """How far the column's one row can push it past its bound on this side, over the box."""
    solved = _Row(model, row, column)
    is_upper = side == "upper"
    corner = {}
    for i, a in solved.terms.items():
        rises = (a > 0) != (solved.weight > 0)
        end = region.upper[i] if rises == is_upper else region.lower[i]
        if math.isinf(end):
            return math.inf
        corner[i] = exact(end)
    floor, ceiling = solved.ends(corner)
    if is_upper:
        return _rounded_up(floor - exact_or_infinite(model.upper[column]))
    return _rounded_up(exact_or_infinite(model.lower[column]) - ceiling)


def _interpolated(
    values: dict[tuple[Exact, ...], Fraction], variables: list[int], region: Region
) -> list[tuple[int, int, Fraction]]:
    """The terms of the quadratic that has these values. Only the last variable may be no binary."""

    def v(*ones: int) -> Fraction:
        """The value where just these variables are 1, on the line through the last one's ends."""
        if not variables:
            return values[()]
        *binaries, last = (int(i in ones) for i in variables)
        start, end, *_ = _levels(variables[-1], region)
        at_start = values[(*binaries, start)]
        return at_start + (values[(*binaries, end)] - at_start) * (last - start) / (end - start)

    one = region.size
    at_zero = v()
    slopes = {i: v(i) - at_zero for i in variables}
    pairs = itertools.combinations(variables, 2)
    return [
        (one, one, at_zero),
        *((i, one, slope) for i, slope in slopes.items()),
        *((i, j, v(i, j) - slopes[i] - slopes[j] - at_zero) for i, j in pairs),
    ]


def _levels(variable: int, region: Region) -> list[Exact]:
    """A free variable's ends, and then its middle unless it is a binary."""
    ends = [exact(bound[variable]) for bound in (region.lower, region.upper)]
    return ends if region.binary[variable] else [*ends, Fraction(sum(ends), 2)]


def _rounded_up(amount: Limit) -> float:
    return math.nextafter(float(amount), math.inf) if amount > 0 else 0.0
