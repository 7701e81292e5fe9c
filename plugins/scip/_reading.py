"""Read from SCIP the part of its problem that we understand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyscipopt

from qp01conv import tolerances
from qp01conv.errors import UnsupportedError
from qp01conv.model import Model
from qp01conv.plugins._assembly import Column, Polynomial, Row, assemble, has_linear_form
from qp01conv.plugins.scip._expressions import quadratic_expressions
from qp01conv.plugins.scip._guests import foreign_handlers
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.tolerances import Precision

_LINEAR_KINDS = ("linear", "setppc", "logicor", "knapsack", "varbound")


@dataclass(frozen=True, eq=False)
class Reading:
    """`model` is a relaxation of SCIP's original problem, over all its variables.

    It lacks the constraints that we do not understand, and the bounds on the variable that
    carries the objective.
    """

    model: Model
    variables: list[Any]
    constraints: list[Any]  # one for each row
    carrier: ObjectiveRow
    carrier_range: tuple[float, float]
    has_unread: bool  # constraints, or handlers of the user's

    @cached_property
    def is_complete(self) -> bool:
        """Whether `model` is all of the problem."""
        return not (self.has_unread or self.range_can_bind)

    @cached_property
    def precision(self) -> Precision:
        return Precision.of(self.carrier.after)

    @cached_property
    def _discrete_rows(self) -> np.ndarray:
        return tolerances.row_limits(self.carrier.after).discrete

    def breaks_a_discrete_row(self, point: np.ndarray) -> bool:
        """SCIP's relative tolerance would let a point overspend a large budget."""
        broken = tolerances.broken_rows(self.carrier.after, self.carrier.forward(point))
        return bool((broken & self._discrete_rows).any())

    def holds_but_for_objective(self, point: np.ndarray) -> bool:
        """For a point that breaks no discrete row, if the model has no others."""
        model, rest = self.carrier.after, self.carrier.forward(point)
        return bool(self._discrete_rows.all()) and not model.violation(rest)

    @cached_property
    def range_can_bind(self) -> bool:
        lower, upper = self.model.lower.copy(), self.model.upper.copy()
        lower[self.carrier.variable], upper[self.carrier.variable] = self.carrier_range
        found = ObjectiveRow.find(self.model.replace(lower=lower, upper=upper))
        return found is None or found.variable != self.carrier.variable

    def tightened(self, point: np.ndarray) -> np.ndarray:
        """The point with the best value of the carrier."""
        result = self.carrier.back(self.carrier.forward(point))
        result[self.carrier.variable] = np.clip(result[self.carrier.variable], *self.carrier_range)
        return result


def read(scip: pyscipopt.Model) -> Reading:
    """Raises UnsupportedError unless the objective is quadratic."""
    variables, constraints = scip.getVars(), scip.getConss(transformed=False)
    if not any(constraint.isNonlinear() for constraint in constraints):
        raise UnsupportedError("the objective is linear")
    columns = [
        Column(
            x.name,
            _number(scip, x.getLbOriginal()),
            _number(scip, x.getUbOriginal()),
            x.vtype() in ("BINARY", "INTEGER"),
        )
        for x in variables
    ]
    rows = _rows(scip, variables, constraints)
    own, carrier = _objective_row(scip, variables, columns, rows)
    carrier_range = columns[carrier].lower, columns[carrier].upper
    columns[carrier] = replace(columns[carrier], lower=-np.inf, upper=np.inf)
    rows = {k: row for k, row in rows.items() if k == own or has_linear_form(row.terms, columns)}

    objective: Polynomial = {(i,): x.getObj() for i, x in enumerate(variables)}
    objective[()] = scip.getObjoffset()
    minimises = scip.getObjectiveSense() == "minimize"
    model = assemble(columns, objective, "min" if minimises else "max", list(rows.values()))
    found = ObjectiveRow.find(model)
    if found is None or found.variable != carrier:
        raise UnsupportedError("the objective is not held by one variable and one quadratic row")
    unread = len(constraints) > len(rows) or bool(foreign_handlers(scip))
    return Reading(model, variables, [constraints[k] for k in rows], found, carrier_range, unread)


def _rows(scip: pyscipopt.Model, variables: list[Any], constraints: list[Any]) -> dict[int, Row]:
    place = {x.ptr(): i for i, x in enumerate(variables)}
    expressions, rows = quadratic_expressions(scip), {}
    for k, constraint in enumerate(constraints):
        if not (constraint.isChecked() and constraint.isEnforced()):
            continue
        terms = expressions.get(k) if constraint.isNonlinear() else None
        if constraint.getConshdlrName() in _LINEAR_KINDS:
            terms = _linear_terms(scip, constraint, place)
        if terms is not None:
            sides = _number(scip, scip.getLhs(constraint)), _number(scip, scip.getRhs(constraint))
            rows[k] = Row(constraint.name, terms, *sides)
    return rows


def _linear_terms(
    scip: pyscipopt.Model, constraint: Any, place: dict[int, int]
) -> Polynomial | None:
    terms: Polynomial = {}
    variables, values = scip.getConsVars(constraint), scip.getConsVals(constraint)
    if variables is None or values is None:
        return None
    for x, value in zip(variables, values, strict=True):
        if x.ptr() not in place:  # a negation, and PySCIPOpt does not tell of what
            return None
        key = (place[x.ptr()],)
        terms[key] = terms.get(key, 0.0) + value
    return terms


def _objective_row(
    scip: pyscipopt.Model, variables: list[Any], columns: list[Column], rows: dict[int, Row]
) -> tuple[int, int]:
    """The constraint and the variable that hold the objective's quadratic part."""
    candidates = []
    for k, row in rows.items():
        in_products = {i for key in row.terms if len(key) == 2 for i in key}
        alone = {key[0] for key in row.terms if len(key) == 1} - in_products
        if in_products:
            candidates += [
                (i, k) for i in alone if variables[i].getObj() and not columns[i].integer
            ]
    for i, k in sorted(candidates):
        # Locks also count the constraints that we cannot read.
        transformed = scip.getTransformedVar(variables[i])
        locks = transformed.getNLocksDown() + transformed.getNLocksUp()
        if locks == np.isfinite([rows[k].lower, rows[k].upper]).sum():
            return k, i
    if candidates:
        name = columns[min(candidates)[0]].name
        raise UnsupportedError(f"the objective's variable {name} is in other constraints too")
    raise UnsupportedError("no continuous variable holds a quadratic objective")


def _number(scip: pyscipopt.Model, value: float) -> float:
    return float(np.copysign(np.inf, value)) if scip.isInfinity(abs(value)) else value
