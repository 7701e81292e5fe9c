"""Prove that each SOS, indicator and semi-continuous variable is kept, or has its equal in rows."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import Condition, Indicator, SemiContinuous, Sos, plainest
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.extension import with_rows_of
from qp01conv.verification.polynomials import Polynomials

Side = tuple[dict[str, float], float]  # the sum of the terms is at most the number


def with_conditions_as_rows(
    original: Model, objective: Polynomials, converted: Model, report: Report
) -> tuple[Model, Polynomials]:
    """The original, with the report's rows in the place of the conditions that they stand for."""
    old_names = {new: old for old, new in report.renamed_variables.items()}
    carried = [condition.renamed(old_names) for condition in converted.conditions]
    binaries = {original.variable_names[i] for i in np.flatnonzero(original.binary)}
    left = {str(condition): plainest(condition, binaries) for condition in original.conditions}
    carried = [plainest(condition, binaries) for condition in carried]
    try:
        entries = [
            (left.pop(entry["condition"]), entry["binary"], [str(row) for row in entry["rows"]])
            for entry in report.content.get("conditions") or []
        ]
    except (KeyError, TypeError):
        raise CheckError("the report rewrites a condition that the original lacks") from None
    model, rows = original, [row for _, _, names in entries for row in names]
    if entries:
        model, objective = with_rows_of(original, objective, converted, rows, report)
    new = set(model.variable_names[original.num_variables :])
    box = dict(
        zip(model.variable_names, np.stack(tolerances.variable_bounds(model)).T, strict=True)
    )
    number, kept = {name: row for row, name in enumerate(model.row_names)}, list(left.values())
    for condition, binary, names in entries:
        sides = [side for name in names for side in _sides(model, number[name])]
        if isinstance(condition, SemiContinuous) and str(binary) in new:
            new.remove(binary)  # two variables cannot share one
            own = [c for c in carried if isinstance(c, Indicator) and c.variables[0] == binary]
            holds, kept = _is_semi_continuous(condition, binary, sides, own, box), kept + own
        elif isinstance(condition, Indicator) and binary:  # it is kept, as an indicator
            holds, kept = not sides, [*kept, condition]
        elif isinstance(condition, Indicator):
            holds = _is_indicator(condition, sides, box)
        else:
            holds = isinstance(condition, Sos) and _is_packing(condition, sides, model)
        if not holds:
            raise CheckError(f"the rows {', '.join(names)} do not say what the {condition} says")
    _check_same(kept, carried)
    if kept and report.breaks_symmetry:
        raise CheckError(f"the report breaks symmetry, which the {kept[0]} need not share")
    return model.replace(conditions=kept), objective


def _check_same(wanted: list[Condition], found: list[Condition]) -> None:
    for one, other, fault in (
        (wanted, found, "is missing from the converted model; if it is in rows, pass --report"),
        (found, wanted, "of the converted model is not in the original"),
    ):
        others = Counter(map(_meaning, other))
        for condition in one:
            if not others[_meaning(condition)]:
                raise CheckError(f"the {condition} {fault}")


def _meaning(condition: Condition) -> Any:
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


def _one_sided(names: Any, coefficients: Any, lower: float, upper: float) -> list[Side]:
    return [
        ({name: sign * a for name, a in zip(names, coefficients, strict=True)}, limit)
        for sign, limit in ((1, upper), (-1, -lower))
        if limit < np.inf
    ]


def _own_sides(indicator: Indicator) -> list[Side]:
    return _one_sided(
        indicator.variables[1:], indicator.coefficients, indicator.lower, indicator.upper
    )


def _given(side: Side, binary: str, value: int) -> tuple[dict[str, float], float, float]:
    """The other terms and their limit, and that limit's rounding."""
    terms, limit = dict(side[0]), side[1]
    taken = value * terms.pop(binary, 0.0)
    return terms, limit - taken, tolerances.ROUNDING * (abs(limit) + abs(taken))


def _is_packing(sos: Sos, sides: list[Side], model: Model) -> bool:
    binaries = {model.variable_names[i] for i in np.flatnonzero(model.binary)}
    is_simple = sos.order == 1 and binaries.issuperset(sos.variables)
    return is_simple and sides == [(dict.fromkeys(sos.variables, 1.0), 1.0)]


def _is_indicator(indicator: Indicator, sides: list[Side], box: dict[str, np.ndarray]) -> bool:
    """When it is on, the rows are its own, and when it is off, the bounds imply them."""
    binary, on = indicator.variables[0], indicator.value

    def binding(rows: list[Side], value: int) -> list[tuple[dict[str, float], float, float]]:
        found = []
        for terms, limit, rounding in (_given(row, binary, value) for row in rows):
            most = [(a * box[name]).max() for name, a in terms.items()]
            rounding += tolerances.ROUNDING * np.nan_to_num(np.abs(most), posinf=0).sum()
            if sum(most) > limit + rounding:
                found.append((terms, limit, rounding))
        return found

    wanted, found = binding(_own_sides(indicator), on), binding(sides, on)
    is_same = len(wanted) == len(found) and all(
        a[0] == b[0] and abs(a[1] - b[1]) <= b[2] for a, b in zip(wanted, found, strict=True)
    )
    return is_same and not binding(sides, 1 - on)


def _is_semi_continuous(
    condition: SemiContinuous,
    binary: str,
    sides: list[Side],
    indicators: list[Indicator],
    box: dict[str, np.ndarray],
) -> bool:
    """The binary at 0 leaves the variable only 0, and at 1 just its range."""
    for value, wanted in ((0, (0.0, 0.0)), (1, (condition.lower, condition.upper))):
        switched_on = [side for c in indicators if c.value == value for side in _own_sides(c)]
        low, high = box[condition.name]
        for terms, limit, _ in (_given(side, binary, value) for side in sides + switched_on):
            if terms.keys() != {condition.name}:
                return False
            end = limit / terms[condition.name]
            if terms[condition.name] > 0:
                high = min(high, end)
            else:
                low = max(low, end)
        if (low, high) != tuple(np.clip(wanted, *box[condition.name])):
            return False
    return True
