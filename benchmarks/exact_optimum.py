"""The optimum of a tiny model in fractions, by trying every value of its integers.

No row or product may have two continuous variables, and no row the square of one. Each is then
minimised on its own, over an interval.
"""

import itertools
import math
from fractions import Fraction
from typing import Literal

import numpy as np

from qp01conv import Model, tolerances
from qp01conv.core.conditions import indicator_rows
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials

# The three readings of the rows that are not in whole numbers or cents. "accepted" gives those on
# integers their tolerance, and "blurred" also gives the others the rounding that `verify` allows.
Reading = Literal["typed", "accepted", "blurred"]
Number = Fraction | float  # a float is infinite
Term = tuple[int, int, Fraction]
Row = tuple[list[Term], Number, Number, tuple[int, int] | None]  # the last switches it on

_BLUR = Fraction(1, 10**13)  # of a row's largest number


def least_cost(model: Model, reading: Reading) -> Number:
    """The optimum, negated if it is a maximum. It is infinite if there is no point.

    In the reading "blurred", integers also count if the model accepts them with broken rows.
    """
    if reading != "blurred":
        return _least_cost(model, reading, None)
    # A blurred end can break a row's tolerance, where the end as typed does not.
    return min(_least_cost(model, "blurred", model), _least_cost(model, "accepted", model))


def _least_cost(model: Model, reading: Reading, judge: Model | None) -> Number:
    lower, upper = tolerances.variable_bounds(model)
    is_free = ~model.integer & (lower < upper)
    sign = 1 if model.sense == "min" else -1
    (cost,) = _in_fractions(Polynomials.objective(model).times(sign), 1)
    indicators, switches, values = indicator_rows(model)
    rows = _rows(model, reading, [None] * model.num_rows)
    rows += _rows(indicators, reading, list(zip(switches.tolist(), values.tolist(), strict=True)))
    choices = [
        [None] if free else range(int(low), int(high) + 1) if whole else [Fraction(low)]
        for free, whole, low, high in zip(is_free, model.integer, lower, upper, strict=True)
    ]
    box = {i: (_exact(lower[i]), _exact(upper[i])) for i in np.flatnonzero(is_free).tolist()}
    points = itertools.product(*choices, [1])
    return min((_cost_at(x, cost, rows, dict(box), judge) for x in points), default=math.inf)


def _exact(value: float) -> Number:
    return Fraction(float(value)) if np.isfinite(value) else float(value)


def _in_fractions(polynomials: Polynomials, count: int) -> list[list[Term]]:
    terms: list[list[Term]] = [[] for _ in range(count)]
    fields = polynomials.owner, polynomials.first, polynomials.second, polynomials.value
    for owner, i, j, value in zip(*fields, strict=True):
        terms[owner].append((int(i), int(j), Fraction(float(value))))
    return terms


def _rows(model: Model, reading: Reading, guards: list[tuple[int, int] | None]) -> list[Row]:
    limits = tolerances.row_limits(model)
    rows: list[Row] = []
    for k, terms in enumerate(_in_fractions(row_polynomials(model), model.num_rows)):
        low, high = _exact(model.row_lower[k]), _exact(model.row_upper[k])
        if limits.exact[k]:
            terms = [(i, j, Fraction(round(a * int(limits.scale[k])))) for i, j, a in terms]
        if limits.exact[k] or (limits.discrete[k] and reading != "typed"):
            low, high = _exact(limits.lower[k]), _exact(limits.upper[k])
        elif reading != "accepted":
            # Even as typed, three doubles of a third make 1.
            blur = _BLUR if reading == "blurred" else limits.discrete[k] * Fraction(1, 2**52)
            room = blur * max((abs(a) for _, _, a in terms), default=0)
            low, high = low - room, high + room
        rows.append((terms, low, high, guards[k]))
    return rows


def _given(terms: list[Term], x: tuple) -> dict[tuple[int, ...], Fraction]:
    """The coefficients that are left, by their continuous factors."""
    left: dict[tuple[int, ...], Fraction] = {(): Fraction(0)}
    for i, j, a in terms:
        key = tuple(k for k in (i, j) if x[k] is None)
        value = a * math.prod(x[k] for k in (i, j) if x[k] is not None)
        if value:
            left[key] = left.get(key, 0) + value
    return {key: a for key, a in left.items() if a or not key}


def _accepts_an_end(model: Model, x: tuple, box: dict) -> bool:
    """Whether the tolerance bridges the intervals whose ends have crossed."""
    if any(start - end > 1e-5 * max(1, abs(end)) for start, end in box.values() if start > end):
        return False
    choices = [box.get(i, [value]) for i, value in enumerate(x[:-1])]
    points = (np.array(point, dtype=float) for point in itertools.product(*choices))
    return any(np.isfinite(point).all() and not model.violation(point) for point in points)


def _cost_at(x: tuple, cost: list[Term], rows: list[Row], box: dict, judge: Model | None) -> Number:
    for terms, low, high, guard in rows:
        if guard and x[guard[0]] != guard[1]:
            continue
        left = _given(terms, x)
        constant = left.pop(())
        if not left and not low <= constant <= high:
            return math.inf
        for (i,), a in left.items():
            start, end = sorted([(low - constant) / a, (high - constant) / a])
            box[i] = max(box[i][0], start), min(box[i][1], end)
    if any(start > end for start, end in box.values()):
        if not judge or not _accepts_an_end(judge, x, box):
            return math.inf
        box = {i: sorted(ends) for i, ends in box.items()}
    left = _given(cost, x)
    total: Number = left[()]
    for i, (start, end) in box.items():
        slope = left.get((i,), 0)
        square = left.get((i, i), 0)
        if square > 0:
            y = min(max(-slope / (2 * square), start), end)
            total += (square * y + slope) * y
        elif square:
            total += min((square * y + slope) * y for y in (start, end))
        elif slope:
            total += slope * (start if slope > 0 else end)
    return total
