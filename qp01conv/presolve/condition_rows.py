"""Turn SOS, indicators and semi-continuous variables into rows, where that is exact and harmless.

    an SOS1 of binaries         their sum <= 1
    y = 1 -> a'x <= b           a'x <= b + M (1 - y), if the bounds give a moderate M
    x = 0 or l <= x <= u        l y <= x <= u y for a new binary y; an indicator if u is large

An SOS1 of a binary and one other variable is an indicator. The others stay as they are.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import (
    Condition,
    Indicator,
    SemiContinuous,
    Sos,
    indicator_rows,
    located,
    plainest,
)
from qp01conv.core.units import Units
from qp01conv.errors import CheckError
from qp01conv.model import Model, extended_names
from qp01conv.options import Options
from qp01conv.presolve.extension import NewRow, extended
from qp01conv.presolve.step import Step

# The most that M may be, as a multiple of the row's least term; a larger M leaks through a solver's
# tolerance.
_LARGEST_M = 1e4


class _Source(NamedTuple):
    """The side of an indicator that a new row stands for."""

    row: int  # among the new rows
    indicator: Indicator
    sign: int  # 1 for its upper side, and -1 for its lower one
    added: float  # what the big M adds to the row's value when the indicator is on


@dataclass(frozen=True, eq=False)
class ConditionRows(Step):
    NAME = "conditions"
    REMOVES_POINTS = False

    switched: list[int]  # the variable of each new binary
    entries: list[dict[str, Any]]  # for the report, what became of each condition

    @classmethod
    def find(cls, model: Model, options: Options | None = None) -> Self | None:
        if not model.conditions:
            return None
        n = model.num_variables
        count = sum(isinstance(c, SemiContinuous) for c in model.conditions)
        names = extended_names(model.variable_names, qp_on=count)
        box = np.stack(tolerances.variable_bounds(model))
        rewriter = _Rewriter(box, model.integer, Units.of(model).sizes, names)
        binaries = {names[i] for i in np.flatnonzero(model.binary)}
        spans = []
        plain = model.replace(conditions=[plainest(c, binaries) for c in model.conditions])
        for typed, (condition, columns) in zip(model.conditions, located(plain), strict=True):
            first_row = len(rewriter.rows)
            binary = None
            is_sos1 = isinstance(condition, Sos) and condition.order == 1
            if isinstance(condition, SemiContinuous):
                switch = n + len(rewriter.switched)
                binary = names[switch]
                rewriter.add_semi_continuous(condition, int(columns[0]), switch)
            elif is_sos1 and model.binary[columns].all():
                rewriter.rows.append(NewRow(columns, np.ones(len(columns)), -np.inf, 1.0))
            elif (rows := rewriter.big_m_rows(condition, columns)) is not None:
                rewriter.rows += rows
            else:
                rewriter.kept.append(condition)
                if condition is typed:
                    continue
                binary = condition.variables[0]  # an SOS1 has become an indicator
            spans.append((typed, binary, slice(first_row, len(rewriter.rows))))
        if not spans:
            return None
        after = extended(model, names[n:], rewriter.rows, "qp_condition", rewriter.kept)
        after = _with_tolerances(after, plain, rewriter.sources)
        row_names = after.row_names[model.num_rows :]
        entries = [
            {"condition": str(condition), "binary": binary, "rows": row_names[span]}
            for condition, binary, span in spans
        ]
        return cls(model, after, rewriter.switched, entries)

    def forward(self, point: np.ndarray) -> np.ndarray:
        zero = tolerances.zero_sizes(self.before)
        is_on = abs(point[self.switched]) > zero[self.switched]
        return np.r_[point, is_on]

    def back(self, point: np.ndarray) -> np.ndarray:
        return point[: self.before.num_variables]

    def record(self) -> list[dict[str, Any]]:
        return self.entries

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self | None:
        """The conditions are taken in the record's order, since that names the new binaries."""
        try:
            rank = {entry["condition"]: k for k, entry in enumerate(record)}
        except (KeyError, TypeError):
            raise CheckError("the report's list of conditions is damaged") from None
        conditions = sorted(model.conditions, key=lambda condition: rank.get(str(condition), 0))
        return cls.find(model.replace(conditions=conditions))


def _with_tolerances(after: Model, before: Model, sources: list[_Source]) -> Model:
    """Give each row with a big M the tolerance of its indicator, if that is on integers."""
    if not sources:
        return after
    indicators = [source.indicator for source in sources]
    limits = tolerances.row_limits(indicator_rows(before.replace(conditions=indicators))[0])
    wanted = np.tile([[np.inf], [-np.inf]], after.num_rows)
    for k in np.flatnonzero(limits.discrete & ~limits.exact):
        source = sources[k]
        own_limit = limits.upper[k] if source.sign > 0 else -limits.lower[k]
        wanted[1, before.num_rows + source.row] = own_limit + source.added
    row_lower, row_upper = tolerances.widened_sides(after, wanted)
    return after.replace(row_lower=row_lower, row_upper=row_upper)


def _clear_of_the_next(upper: float) -> float:
    """An integer's upper end, rounded down if a row's tolerance could reach the value above it."""
    if np.isinf(upper):
        return upper
    distance = np.ceil(upper) - upper
    reach = 2 * (tolerances.FEASIBILITY + tolerances.ROUNDING * abs(upper))
    return float(np.floor(upper)) if tolerances.FEASIBILITY < distance <= reach else upper


@dataclass
class _Rewriter:
    """Collects the new rows, and the conditions that are kept."""

    box: np.ndarray
    integer: np.ndarray
    sizes: np.ndarray  # the typical size of each variable
    names: list[str]
    rows: list[NewRow] = field(default_factory=list)
    kept: list[Condition] = field(default_factory=list)
    switched: list[int] = field(default_factory=list)
    sources: list[_Source] = field(default_factory=list)

    def add_semi_continuous(self, condition: SemiContinuous, x: int, y: int) -> None:
        """Tie x to its new binary y. The far end becomes an indicator if it is too large for M."""
        self.switched.append(x)
        sign = 1.0 if condition.lower > 0 else -1.0
        near, far = sorted((abs(condition.lower), abs(condition.upper)))
        is_moderate = far <= _LARGEST_M * self.sizes[x]
        if self.integer[x]:
            near = -_clear_of_the_next(-near)
            far = _clear_of_the_next(far)
        self.rows.append(NewRow([x, y], [sign, -near], 0.0, np.inf))
        if is_moderate:
            self.rows.append(NewRow([x, y], [sign, -far], -np.inf, 0.0))
        else:
            variables = self.names[y], self.names[x]
            self.kept.append(Indicator(f"{self.names[y]}_off", variables, 0, (sign,), -np.inf, 0.0))

    def big_m_rows(self, condition: Condition, columns: np.ndarray) -> list[NewRow] | None:
        """The rows for an indicator; None for any other condition, or if M would be too large."""
        if not isinstance(condition, Indicator):
            return None
        a = np.array(condition.coefficients)
        rows: list[NewRow] = []
        sources = []
        least_term = abs(a * self.sizes[columns[1:]]).min(initial=np.inf)
        for sign, side in ((1, condition.upper), (-1, -condition.lower)):
            if side == np.inf:
                continue
            terms = (sign * a * self.box[:, columns[1:]]).max(axis=0)
            excess = terms.sum() - side
            if excess <= 0:
                continue
            is_moderate = excess <= _LARGEST_M * least_term  # false for NaN too
            if not is_moderate:
                return None
            is_whole = (a == a.round()).all() and (terms == terms.round()).all()
            M = np.ceil(excess) if is_whole else excess  # a whole M keeps a row in whole numbers
            numbers = np.r_[a, side]
            if self.integer[columns].all() and (numbers == numbers.round(2)).all():
                M = round(M, 2) or M  # and one in whole cents keeps it in cents
            row = len(self.rows) + len(rows)
            sources.append(_Source(row, condition, sign, M * condition.value))
            if condition.value:
                rows.append(NewRow(columns, np.r_[M, sign * a], -np.inf, side + M))
            else:
                rows.append(NewRow(columns, np.r_[-M, sign * a], -np.inf, side))
        self.sources += sources
        return rows
