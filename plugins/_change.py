"""What a conversion adds to the host's model, in the host's own numbering."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import Indicator, located
from qp01conv.model import Model, linear_rows
from qp01conv.plugins._assembly import Column, Row, TermDict, helper_rows, row_terms
from qp01conv.presolve.convex_repair import ConvexRepair
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.reformulation.result import Conversion
from qp01conv.tolerances import variable_bounds


@dataclass(frozen=True, eq=False)
class Change:
    """What to add to the host's model. Its own variables come first, and then `columns`."""

    columns: list[Column]
    rows: list[Row]
    objective: TermDict
    keeps_products: bool  # whether the solver must be told not to linearise the objective
    tighter: list[Row]  # tighter forms of the host's rows and bounds, which it could do without
    replaced: list[str]  # the quadratic rows for which `rows` and `tighter` can stand

    def with_helpers(self, original: Model, own: int) -> Self:
        """The change for a host that has only the first `own` of the original's variables."""
        helpers = [Column(name, 0.0, 1.0, integer=True) for name in original.variable_names[own:]]
        rows = [*helper_rows(original, own), *self.rows]
        return replace(self, columns=[*helpers, *self.columns], rows=rows)

    def within(self, most_rows: float) -> Self:
        """The change whose `rows` have as many of the tighter ones as there is room for."""
        rows = list(self.rows)
        room = most_rows - sum(len([*one_sided(row)]) for row in rows)
        for row in self.tighter:
            room -= len([*one_sided(row)])
            if room < 0:
                return replace(self, rows=rows, tighter=[], replaced=[])
            rows.append(row)
        return replace(self, rows=rows, tighter=[])


def change_for(
    original: Model, conversion: Conversion, objective_row: ObjectiveRow | None, is_expanded: bool
) -> Change:
    model = conversion.result.model
    own = conversion.result.original.num_variables
    # The number of each of the convex model's variables in the host.
    number = np.arange(model.num_variables)
    if objective_row:
        number[objective_row.variable :] += 1
    columns = [
        Column(model.variable_names[i], model.lower[i], model.upper[i], model.integer[i])
        for i in range(own, model.num_variables)
    ]
    rows = [*_added_rows(conversion, number), *_added_indicators(model, own, number)]
    tighter = [*_tighter_bounds(conversion, number), *_tighter_rows(conversion, number)]
    objective = _polynomial(model.constant, enumerate(model.q.tolist()), model.Q, number)
    if objective_row and not _is_equation(objective_row):
        slack = original.num_variables + len(columns)
        row, cost = _slack_of(objective_row, slack)
        objective[(slack,)] = cost
        rows.append(row)
        columns.append(Column("qp_slack", 0.0, np.inf, integer=False))
    # A row that was made convex is only a relaxation of the user's.
    is_exact = conversion.presolved.step(ConvexRepair) is None
    replaced = _rewritten_rows(conversion) if is_exact else []
    return Change(columns, rows, objective, is_expanded, tighter, replaced)


def usable_objective_row(model: Model) -> ObjectiveRow | None:
    """The row that defines the objective's variable, if a host can do with its expression."""
    found = ObjectiveRow.find(model)
    if found is None or _is_equation(found):
        return found
    # The row for the slack faces the other way, which only products of binaries can bear.
    return found if model.binary[model.quadratic_rows[found.row].row].all() else None


def _is_equation(step: ObjectiveRow) -> bool:
    return bool(step.before.row_lower[step.row] == step.before.row_upper[step.row])


def _slack_of(step: ObjectiveRow, slack: int) -> tuple[Row, float]:
    """A row that makes the variable `slack` at least that of the objective's row, and its cost.

    The user's variable may be worse than the expression that it stands for, and an unread
    constraint may need that. So the objective is the convex expression plus the slack's cost.
    """
    model = step.before
    slopes = row_terms(model.A, step.row)
    terms = _polynomial(0.0, slopes, model.quadratic_rows[step.row], np.arange(slack))
    weight = model.q[step.variable] / model.A[step.row, step.variable]
    if step.side == model.row_lower[step.row]:
        return Row("qp_slack", terms | {(slack,): -1.0}, -np.inf, step.side), weight
    return Row("qp_slack", terms | {(slack,): 1.0}, step.side, np.inf), -weight


def _rewritten_rows(conversion: Conversion) -> list[str]:
    """The names of the quadratic rows whose new form has added variables."""
    model = conversion.result.model
    original = conversion.result.original
    has_added_variable = np.diff(model.A[:, original.num_variables :].indptr) > 0
    for row, matrix in model.quadratic_rows.items():
        has_added_variable[row] |= (matrix.row >= original.num_variables).any()
    # The convex model starts with the same rows.
    return [original.row_names[row] for row in original.quadratic_rows if has_added_variable[row]]


def _added_rows(conversion: Conversion, number: np.ndarray) -> Iterator[Row]:
    """The rows that are new, and the new forms of those that were quadratic."""
    model = conversion.result.model
    typed = set(conversion.result.original.row_names)
    kept = typed.difference(_rewritten_rows(conversion))
    for row, name in enumerate(model.row_names):
        if name in kept:
            continue
        terms = _polynomial(0.0, row_terms(model.A, row), model.quadratic_rows.get(row), number)
        if terms:
            new_name = f"qp_{name}" if name in typed else name
            yield Row(new_name, terms, model.row_lower[row], model.row_upper[row])


def _tighter_bounds(conversion: Conversion, number: np.ndarray) -> Iterator[Row]:
    """The bounds that presolve has narrowed, as rows, so that the user's own stay as they are."""
    model = conversion.result.model
    old_lower, old_upper = variable_bounds(conversion.result.original)
    own = len(old_lower)
    lower = np.where(model.lower[:own] > old_lower, model.lower[:own], -np.inf)
    upper = np.where(model.upper[:own] < old_upper, model.upper[:own], np.inf)
    for i in np.flatnonzero((lower > -np.inf) | (upper < np.inf)):
        yield Row(f"qp_bound{number[i]}", {(int(number[i]),): 1.0}, lower[i], upper[i])


def _tighter_rows(conversion: Conversion, number: np.ndarray) -> Iterator[Row]:
    """The linear rows to which presolve has given other coefficients, such as a smaller big M."""
    model = conversion.result.model
    original = conversion.result.original
    difference = model.A[: original.num_rows, : original.num_variables] - original.A
    has_changed = abs(difference).sum(axis=1) > 0
    for row in np.flatnonzero(has_changed & linear_rows(original)).tolist():
        if terms := _polynomial(0.0, row_terms(model.A, row), None, number):
            name = f"qp_{model.row_names[row]}"
            yield Row(name, terms, model.row_lower[row], model.row_upper[row])


def _added_indicators(model: Model, own: int, number: np.ndarray) -> Iterator[Row]:
    """Those on a new binary. Every other condition is one that the host has."""
    for condition, columns in located(model):
        if isinstance(condition, Indicator) and (columns >= own).any():
            slopes = zip(columns[1:].tolist(), condition.coefficients, strict=True)
            terms = _polynomial(0.0, slopes, None, number)
            switch = int(number[columns[0]]), condition.value
            yield Row(condition.name, terms, condition.lower, condition.upper, switch)


def _polynomial(
    constant: float, slopes: Iterable[tuple[int, float]], matrix: Any, number: np.ndarray
) -> TermDict:
    """The nonzero terms, over the host's numbers for the variables."""
    terms: TermDict = {(): constant} if constant else {}
    terms |= {(int(number[i]),): value for i, value in slopes if value}
    if matrix is not None:
        upper = sp.triu(matrix, format="coo")
        values = np.where(upper.row == upper.col, upper.data, 2 * upper.data)
        pairs = zip(number[upper.row].tolist(), number[upper.col].tolist(), strict=True)
        terms |= dict(zip(pairs, values.tolist(), strict=True))
    return terms


def one_sided(row: Row) -> Iterator[tuple[str, str, float]]:
    """The row's name, relation and side; twice for a range, which a host would give a variable."""
    if row.lower == row.upper:
        yield row.name, "=", float(row.lower)
        return
    if row.lower > -np.inf:
        yield row.name, ">", float(row.lower)
    if row.upper < np.inf:
        name = f"{row.name}_upper" if row.lower > -np.inf else row.name
        yield name, "<", float(row.upper)
