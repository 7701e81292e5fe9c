"""Read from SCIP the part of its problem that we understand."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyscipopt

from qp01conv.errors import UnsupportedError
from qp01conv.model import Model
from qp01conv.plugins._assembly import Column, Polynomial, Row, assemble, has_linear_form
from qp01conv.plugins._scip_expressions import quadratic_expressions
from qp01conv.presolve.objective_row import ObjectiveRow, find_objective_row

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
    num_unread: int

    @property
    def range_can_bind(self) -> bool:
        lower, upper = self.model.lower.copy(), self.model.upper.copy()
        lower[self.carrier.variable], upper[self.carrier.variable] = self.carrier_range
        found = find_objective_row(self.model.replace(lower=lower, upper=upper))
        return found is None or found.variable != self.carrier.variable

    def tightened(self, point: np.ndarray) -> np.ndarray:
        """The point with the best value of the carrier."""
        result = self.carrier.restore(self.carrier.drop(point))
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
    found = find_objective_row(model)
    if found is None or found.variable != carrier:
        raise UnsupportedError("the objective is not held by one variable and one quadratic row")
    unread = len(constraints) - len(rows)
    return Reading(model, variables, [constraints[k] for k in rows], found, carrier_range, unread)


def _rows(scip: pyscipopt.Model, variables: list[Any], constraints: list[Any]) -> dict[int, Row]:
    place = {x.ptr(): i for i, x in enumerate(variables)}
    expressions, rows = quadratic_expressions(scip), {}
    for k, constraint in enumerate(constraints):
        if constraint.isModifiable() or not (constraint.isChecked() and constraint.isEnforced()):
            continue
        terms = expressions.get(k)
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
