"""Prove that each SOS, indicator and semi-continuous variable is kept, or has its equal in rows."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from math import floor, fsum
from typing import Any, NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import (
    Condition,
    Indicator,
    SemiContinuous,
    Sos,
    indicator_rows,
    plainest,
)
from qp01conv.core.sparse import row_entries
from qp01conv.core.units import Units
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.exact_terms import fraction, rounded_up
from qp01conv.verification.extension import with_rows_of
from qp01conv.verification.limits import loses_points, owed_limits
from qp01conv.verification.polynomials import Polynomials

_ROUNDINGS = 4  # a big M is a sum, is added to the side, and is taken off again
_MOST_ROUNDING = tolerances.FEASIBILITY / 10  # as a share of an indicator's side or least term
_USUAL_M = 2e4  # times the least term; twice the largest M that `convert` writes

Side = tuple[dict[str, float], float]  # the sum of the terms is at most the number
Place = tuple[int, int]  # 0 for a lower side or 1 for an upper one, and its row


class _Limit(NamedTuple):
    """The greatest value that a side accepts, with no rounding."""

    value: Fraction
    step: Fraction | None  # between the values of an exact row; None for any other row
    is_discrete: bool
    place: Place
    uncovered: Fraction = Fraction(0)  # the further tolerance that a proof as typed leaves out


def with_conditions_as_rows(
    original: Model, objective: Polynomials, converted: Model, report: Report, tolerance: float
) -> tuple[Model, Polynomials, dict[str, float]]:
    """The original, with the report's rows in the place of the conditions that they stand for.

    Last comes how far a point can break each indicator's row that counts as typed, by its name.
    """
    old_names = {new: old for old, new in report.renamed_variables.items()}
    binaries = {original.variable_names[i] for i in np.flatnonzero(original.binary)}
    carried = [plainest(each.renamed(old_names), binaries) for each in converted.conditions]
    entries, kept = _rewritten_and_kept(original, report, binaries)
    if not (original.conditions or carried):
        return original, objective, {}
    model = original
    breaches: dict[str, float] = defaultdict(float)
    rows = [row for _, _, names in entries for row in names]
    if entries:
        model, objective = with_rows_of(original, objective, converted, rows, report)
    new_binaries = set(model.variable_names[original.num_variables :])
    bounds = np.stack(tolerances.variable_bounds(model), axis=1)
    box = dict(zip(model.variable_names, bounds, strict=True))
    integers = {model.variable_names[i] for i in np.flatnonzero(model.integer)}
    units = Units.of(original)
    sizes = dict(zip(original.variable_names, units.sizes, strict=True))
    number = {name: row for row, name in enumerate(model.row_names)}
    usual_limits = tolerances.row_limits(model)
    indicators = [condition for condition, _, _ in entries if isinstance(condition, Indicator)]
    own_rows, _, _ = indicator_rows(original.replace(conditions=indicators))
    # Where its continuous terms are 0, a row has its least tolerance.
    own_limits = tolerances.row_limits(own_rows, units=units, point=np.zeros(len(sizes)))
    own_owed = owed_limits(own_rows, tolerance)
    owed = np.full((2, model.num_rows), -np.inf, own_owed.dtype)
    place = {id(indicator): k for k, indicator in enumerate(indicators)}
    for condition, binary, names in entries:
        sides = [side for name in names for side in _sides(model, number[name])]
        if isinstance(condition, SemiContinuous) and binary in new_binaries:
            new_binaries.remove(binary)  # two variables cannot share one binary
            own = _indicators_on(binary, carried)
            is_integer = condition.variables[0] in integers
            holds = _is_semi_continuous(condition, binary, sides, own, box, is_integer)
            if holds and is_integer:
                limits = [limit for name in names for limit in _limits(usual_limits, number[name])]
                active = [*zip(sides, limits, strict=True), *_switched_on(own, model)]
                holds = not any(
                    _gains_a_value(condition, binary, side, limit, box) for side, limit in active
                )
            kept += own
        elif isinstance(condition, Indicator) and binary:  # it stays an indicator, with no rows
            holds = not sides
            kept.append(condition)
        elif isinstance(condition, Indicator):
            limits = [limit for name in names for limit in _limits(usual_limits, number[name])]
            rows_left = list(zip(sides, limits, strict=True))
            if not tolerance:
                # An exact indicator's points must all be covered, also if its row is inexact.
                share = 0.0 if own_limits.exact[place[id(condition)]] else tolerances.EPSILON
                rows_left = [(row, _as_typed(row, limit, share, box)) for row, limit in rows_left]
            accepted = _limits(own_limits, place[id(condition)])
            matches = _matched_sides(condition, accepted, rows_left, box, sizes)
            holds = matches is not None
            for own_side, row_side, big_m, breach in matches or ():
                owed[row_side] = own_owed[own_side] + big_m
                name = model.row_names[row_side[1]]
                breaches[name] = max(breaches[name], breach)
        else:
            holds = isinstance(condition, Sos) and _is_packing(condition, sides, model)
        if not holds:
            raise CheckError(f"the rows {', '.join(names)} do not say what the {condition} says")
    if entries and (is_lost := loses_points(model, owed, tolerance)).any():
        name = model.row_names[is_lost.argmax()]
        raise CheckError(f"row {name} has less tolerance than the indicator that it stands for")
    _check_same(kept, carried)
    if kept and report.breaks_symmetry:
        raise CheckError(f"the report breaks symmetry, which the {kept[0]} need not share")
    return model.replace(conditions=kept), objective, breaches


def _rewritten_and_kept(
    original: Model, report: Report, binaries: set[str]
) -> tuple[list[tuple[Condition, Any, list[str]]], list[Condition]]:
    """The conditions that the report rewrites, each with its binary and rows, and the others."""
    unmatched = defaultdict(list)  # two conditions may have one name
    for condition in original.conditions:
        unmatched[str(condition)].append(plainest(condition, binaries))
    entries = []
    for entry in report.content.get("conditions") or []:
        name = entry["condition"]
        if not unmatched[name]:
            raise CheckError(f"the report rewrites a condition that the original lacks: {name}")
        entries.append((unmatched[name].pop(0), entry["binary"], entry["rows"]))
    return entries, [condition for namesakes in unmatched.values() for condition in namesakes]


def _indicators_on(binary: str, conditions: list[Condition]) -> list[Indicator]:
    indicators = [condition for condition in conditions if isinstance(condition, Indicator)]
    return [indicator for indicator in indicators if indicator.variables[0] == binary]


def _switched_on(indicators: list[Indicator], model: Model) -> list[tuple[Side, _Limit]]:
    """The sides that these indicators demand where their binary is 1, each with its limit."""
    active = [indicator for indicator in indicators if indicator.value]
    if not active:
        return []
    limits = tolerances.row_limits(indicator_rows(model.replace(conditions=active))[0])
    return [
        pair
        for row, indicator in enumerate(active)
        for pair in zip(_own_sides(indicator), _limits(limits, row), strict=True)
    ]


def _check_same(wanted: list[Condition], found: list[Condition]) -> None:
    missing = "is missing from the converted model; if it is in rows, pass --report"
    _check_among(wanted, found, missing)
    _check_among(found, wanted, "of the converted model is not in the original")


def _check_among(conditions: list[Condition], others: list[Condition], fault: str) -> None:
    meanings = set(map(_meaning, others))
    for condition in conditions:
        if _meaning(condition) not in meanings:
            raise CheckError(f"the {condition} {fault}")


def _meaning(condition: Condition) -> Any:
    """A key that is equal for two conditions that say the same, whatever their names."""
    if isinstance(condition, Sos):
        return condition.order, condition.variables
    if isinstance(condition, Indicator):
        terms = frozenset(zip(condition.variables[1:], condition.coefficients, strict=True))
        return condition.variables[0], condition.value, terms, condition.lower, condition.upper
    return replace(condition, name="")


def _sides(model: Model, row: int) -> list[Side]:
    columns, coefficients = row_entries(model.A, row)
    names = [model.variable_names[i] for i in columns]
    return _one_sided(names, coefficients, model.row_lower[row], model.row_upper[row])


def _limits(limits: tolerances.RowLimits, row: int) -> list[_Limit]:
    """The limits of the row's finite sides, in the order of `_one_sided`."""
    unit = Fraction(1, int(limits.scale[row]))
    step = unit if limits.exact[row] else None
    ends = {1: limits.upper[row], 0: -limits.lower[row]}
    is_discrete = bool(limits.discrete[row])
    return [
        _Limit(Fraction(end) * unit, step, is_discrete, (side, row))
        for side, end in ends.items()
        if end < np.inf
    ]


def _as_typed(side: Side, limit: _Limit, share: float, box: dict[str, np.ndarray]) -> _Limit:
    """The limit up to which a proof with no tolerance covers the side.

    An inexact row then has only this share of its terms at their greatest, and of half its side.
    """
    if limit.step is not None:
        return limit
    terms, typed = side
    size = sum(abs(a) * max(abs(box[name][int(a > 0)]), 1) for name, a in terms.items())
    last_digits = share * (size + abs(typed) / 2) if share else 0.0
    value = min(limit.value, Fraction(typed) + fraction(last_digits))
    return limit._replace(value=value, uncovered=limit.value - value)


def _one_sided(names: Any, coefficients: Any, lower: float, upper: float) -> list[Side]:
    sides = []
    for sign, limit in ((1, upper), (-1, -lower)):
        if limit < np.inf:
            terms = {name: sign * a for name, a in zip(names, coefficients, strict=True) if a}
            sides.append((terms, limit))
    return sides


def _own_sides(indicator: Indicator) -> list[Side]:
    return _one_sided(
        indicator.variables[1:], indicator.coefficients, indicator.lower, indicator.upper
    )


def _given(side: Side, binary: str, value: int) -> Side:
    """The other terms, and their limit where the binary has the value."""
    terms, limit = side
    others = {name: a for name, a in terms.items() if name != binary}
    return others, limit - value * terms.get(binary, 0.0)


def _is_packing(sos: Sos, sides: list[Side], model: Model) -> bool:
    """Whether the SOS is of type 1 on binaries, and the only side says that their sum is <= 1."""
    binaries = {model.variable_names[i] for i in np.flatnonzero(model.binary)}
    is_simple = sos.order == 1 and binaries.issuperset(sos.variables)
    return is_simple and sides == [(dict.fromkeys(sos.variables, 1.0), 1.0)]


def _matched_sides(
    indicator: Indicator,
    accepted: list[_Limit],
    sides: list[tuple[Side, _Limit]],
    box: dict[str, np.ndarray],
    sizes: dict[str, float],
) -> list[tuple[Place, Place, np.longdouble, float]] | None:
    """None unless each of the indicator's sides has a row with a big M, or follows from the bounds.

    Otherwise, each side that has a row, that row's side, what it adds to the value when on, and
    how far a point can break it if it counts as typed.

    `accepted` holds the limits of the indicator's own sides, and `sides` those of the report's
    rows.
    """
    binary = indicator.variables[0]
    on = indicator.value
    waiting = list(sides)  # the rows' sides that are not matched yet, in the indicator's order
    matches = []
    for own, own_limit in zip(_own_sides(indicator), accepted, strict=True):
        terms, limit = _given(own, binary, on)
        switch_coefficient = own[0].get(binary, 0.0)
        greatest = [(a * box[name]).max() for name, a in terms.items()]
        excess = fsum([*greatest, -limit])  # how far the box lets the terms pass the limit
        # Only the user's own numbers make room for rounding, and huge bounds make little.
        least_term = min((abs(a) * sizes[name] for name, a in terms.items()), default=1.0)
        rounding = min(
            _ROUNDINGS * tolerances.ROUNDING * (abs(limit) + sum(map(abs, greatest))),
            _MOST_ROUNDING * max(abs(limit), least_term),
        )
        # The side of an inexact row on integers may take in the indicator's tolerance.
        is_inexact = own_limit.is_discrete and own_limit.step is None
        room = float(own_limit.value - Fraction(own[1])) if is_inexact else 0.0
        # Where the row is on, its terms may be small, and so may not carry a huge M's rounding.
        shortfall = tolerances.ROUNDING * abs(limit) + tolerances.EPSILON * _USUAL_M * least_term
        has_row = False
        if waiting:
            row, _ = waiting[0]
            row_terms, limit_on = _given(row, binary, on)
            move = limit_on - limit
            added_up = abs(limit) + abs(row[0].get(binary, 0.0)) + abs(switch_coefficient)
            last_digits = min(rounding, tolerances.ROUNDING * added_up)
            is_in_place = -min(last_digits, shortfall) <= move <= last_digits + room
            has_row = row_terms == terms and is_in_place
        if has_row:
            row, row_limit = waiting.pop(0)
            if row_limit.is_discrete and not _always_holds(row, row_limit, binary, 1 - on, box):
                return None
            if not _has_same_limit(own, own_limit, row, row_limit, binary, on, box):
                return None
            _, limit_off = _given(row, binary, 1 - on)
            big_m = limit_off - limit
            # Too large a big M would widen the row's tolerance. With whole coefficients it may be 1
            # larger, since rounding it up to a whole number keeps the row exact.
            needed = max(excess, 0.0) + abs(switch_coefficient)
            if all(a == round(a) for a in terms.values()):
                needed += 1
            is_enough = excess - rounding <= big_m
            is_needed = big_m <= needed + rounding + room
            if not (is_enough and is_needed):
                return None
            added = on * (Long(row[0].get(binary, 0.0)) - switch_coefficient)
            breach = 0.0 if row_limit.is_discrete else _breach(own, row, binary, on, box)
            matches.append((own_limit.place, row_limit.place, added, breach))
        elif excess > rounding or not _always_holds(own, own_limit, binary, on, box):
            return None
    return None if waiting else matches


def _breach(own: Side, row: Side, binary: str, on: int, box: dict[str, np.ndarray]) -> float:
    """How far a point of the box that meets the indicator's side as typed can break its row."""

    def limit(side: Side, value: int) -> Fraction:
        return Fraction(side[1]) - value * Fraction(side[0].get(binary, 0.0))

    terms, _ = _given(own, binary, on)
    greatest = sum(Fraction(a) * fraction(box[name][int(a > 0)]) for name, a in terms.items())
    return rounded_up(max(0, limit(own, on) - limit(row, on), greatest - limit(row, 1 - on)))


def _as_judged(coefficient: float, limit: _Limit) -> Fraction:
    """The coefficient as feasibility counts it: rounded to whole steps if its row is exact."""
    if limit.step is None:
        return Fraction(coefficient)
    return round(Fraction(coefficient) / limit.step) * limit.step


def _limit_given(side: Side, limit: _Limit, binary: str, value: int) -> Fraction:
    """The most that the side accepts of its other terms, where the binary has the value."""
    return limit.value - value * _as_judged(side[0].get(binary, 0.0), limit)


def _has_same_limit(
    own: Side,
    own_limit: _Limit,
    row: Side,
    row_limit: _Limit,
    binary: str,
    on: int,
    box: dict[str, np.ndarray],
) -> bool:
    """Whether the row, when it is on, accepts the same whole steps as an exact indicator."""
    if own_limit.step is None:
        return True
    wanted = _limit_given(own, own_limit, binary, on)
    found = _limit_given(row, row_limit, binary, on)
    terms, _ = _given(own, binary, on)
    ratios = [_as_judged(a, row_limit) / _as_judged(a, own_limit) for a in terms.values()]
    if row_limit.step is not None:
        return all(ratio == 1 for ratio in ratios) and floor((found - wanted) / own_limit.step) == 0
    # The row's tolerance may accept further cents, as a sum of cents in doubles may give no M in
    # cents. Whole numbers have no such excuse.
    if own_limit.step == 1 and found + row_limit.uncovered - wanted > Fraction(1, 2):
        return False
    # The row's terms are not rounded to whole steps. A point that the indicator accepts is at least
    # `excess` below the greatest, and each term falls by its ratio times its share of that.
    excess = max(_greatest(terms, own_limit, box) - wanted, 0)
    return _greatest(terms, row_limit, box) - min(ratios, default=1) * excess <= found


def _greatest(terms: dict[str, float], limit: _Limit, box: dict[str, np.ndarray]) -> Any:
    """The terms' greatest sum over the box, as the limit's row counts them. It may be infinite."""
    return sum(_as_judged(a, limit) * fraction(box[name][int(a > 0)]) for name, a in terms.items())


def _always_holds(
    side: Side, limit: _Limit, binary: str, value: int, box: dict[str, np.ndarray]
) -> bool:
    """Whether the side accepts every point of the box where the binary has the value."""
    terms, _ = _given(side, binary, value)
    return _greatest(terms, limit, box) <= _limit_given(side, limit, binary, value)


def _is_semi_continuous(
    condition: SemiContinuous,
    binary: str,
    sides: list[Side],
    indicators: list[Indicator],
    box: dict[str, np.ndarray],
    is_integer: bool,
) -> bool:
    """Whether the binary at 0 leaves the variable only 0, and at 1 just its range."""
    name = condition.variables[0]
    lower, upper = box[name]
    # A term in the binary could be a big M, whose last digits would move the indicator's side.
    if any(indicator.variables[1:] != (name,) for indicator in indicators):
        return False

    def is_end(limit: float, end: float) -> bool:
        return limit == end or (is_integer and limit == _last_value(end))

    for value, least, most in ((0, 0.0, 0.0), (1, condition.lower, condition.upper)):
        active = list(sides)
        for indicator in indicators:
            if indicator.value == value:
                active += _own_sides(indicator)
        low = lower
        high = upper
        for side in active:
            terms, limit = _given(side, binary, value)
            # A row in other units, or with other ends, would have another tolerance.
            if terms == {name: 1.0} and is_end(limit, most):
                high = min(high, most)
            elif terms == {name: -1.0} and is_end(limit, -least):
                low = max(low, least)
            else:
                return False
        if low != max(lower, least) or high != min(upper, most):
            return False
    return True


def _last_value(upper: float) -> float:
    """The greatest whole value that this upper end of a semi-continuous range accepts."""
    if np.isinf(upper):
        return upper
    return floor(Fraction(upper) + Fraction(tolerances.FEASIBILITY))


def _gains_a_value(
    condition: SemiContinuous, binary: str, side: Side, limit: _Limit, box: dict[str, np.ndarray]
) -> bool:
    """Whether the side's tolerance lets an integer that is switched on leave its range."""
    name = condition.variables[0]
    lower, upper = box[name]
    end, bound = (condition.upper, upper) if side[0][name] > 0 else (-condition.lower, -lower)
    reached = min(fraction(bound), floor(_limit_given(side, limit, binary, 1)))
    return bool(reached > _last_value(end))
