"""Read from a Pyomo model the part that we understand."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.model import Model, Sense
from qp01conv.plugins._assembly import (
    Column,
    Polynomial,
    Row,
    Set,
    assemble,
    has_linear_form,
    polynomial,
)
from qp01conv.presolve.objective_row import ObjectiveRow

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_NOT_DISCRETISED = ("DerivativeVar", "Integral")  # discretising changes their type
_SOS_SUFFIX = "sosno"  # which declares an SOS to a solver that reads .nl files


@dataclass(frozen=True, eq=False)
class Reading:
    """`model` is a relaxation of the host. Fixed variables and parameters count as numbers."""

    model: Model
    variables: list[Any]
    constraints: list[Any]  # one for each of the first rows
    objective: Any
    unread: list[str]


def read_whole(host: Any) -> tuple[Model, list[Any]]:
    """The model and its variables. Anything that it would lack is refused."""
    if not isinstance(host, BlockData) or not host.is_constructed():
        raise UsageError("expected a concrete model or one block; call create_instance() first")
    variables = _Variables()
    sense: Sense = "min"
    costs: Polynomial = {}
    if list(host.component_data_objects(pyo.Objective, active=True)):
        objective, costs = _objective(host, variables)
        sense = "min" if objective.is_minimizing() else "max"
    _, rows, unread = _rows(host, variables)
    for name in unread:
        raise UnsupportedError(f"constraint {name} is neither linear nor quadratic")
    for part in _foreign_parts(host, pyo.SOSConstraint):
        raise UnsupportedError(
            f"{part.name} is a {part.ctype.__name__} that is not supported; "
            "turn it into constraints first"
        )
    sets = []
    for members in host.component_data_objects(pyo.SOSConstraint, active=True):
        if members.level not in (1, 2):
            raise UnsupportedError(f"{members.name} is an SOS of type {members.level}")
        items = list(members.get_items())
        sets.append(
            Set(members.level, [variables.place(x) for x, _ in items], [w for _, w in items])
        )
    for variable in variables.found:
        if not (variable.is_integer() or variable.is_continuous()):
            raise UnsupportedError(
                f"the domain of {variable.name} is no range of numbers or integers"
            )
    return assemble(variables.columns, costs, sense, rows, sets), variables.found


def read(host: Any) -> Reading:
    variables = _Variables()
    objective, costs = _objective(host, variables)
    if not variables.found:
        raise UnsupportedError(f"objective {objective.name} has no free variable")
    constraints, rows, unread = _rows(host, variables)
    unread += [part.name for part in _foreign_parts(host)]
    unread += [] if host.parent_block() is None else [host.parent_block().name]

    sense: Sense = "min" if objective.is_minimizing() else "max"
    readable = [has_linear_form(row.terms, variables.columns) for row in rows]
    if not unread and readable.count(False) == 1:
        # A row that holds the objective may have a convex part, as the objective itself may.
        carrier = ObjectiveRow.find(assemble(variables.columns, costs, sense, rows))
        if carrier:
            readable[carrier.row] = True
    unread += [row.name for row, known in zip(rows, readable, strict=True) if not known]
    constraints = [each for each, known in zip(constraints, readable, strict=True) if known]
    rows = [row for row, known in zip(rows, readable, strict=True) if known]
    if unread:
        # What we cannot see may use any variable, so none may be taken for the objective's own.
        everything: Polynomial = {(i,): 1.0 for i in range(len(variables.found))}
        rows.append(Row("(unread)", everything, -np.inf, np.inf))
    model = assemble(variables.columns, costs, sense, rows)
    return Reading(model, variables.found, constraints, objective, unread)


def _objective(host: Any, variables: "_Variables") -> tuple[Any, Polynomial]:
    objectives = list(host.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise UsageError(f"{host.name} has {len(objectives)} active objectives; expected one")
    costs = variables.polynomial(objectives[0].expr, objectives[0].name)
    if costs is None:
        raise UnsupportedError(f"objective {objectives[0].name} is not quadratic")
    return objectives[0], costs


def _rows(host: Any, variables: "_Variables") -> tuple[list[Any], list[Row], list[str]]:
    """The constraints of degree up to two, their rows, and the names of the others."""
    constraints, rows, unread = [], [], []
    for constraint in host.component_data_objects(pyo.Constraint, active=True):
        with _evaluating(constraint.name):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = variables.polynomial(body, constraint.name)
        if terms is not None:
            constraints.append(constraint)
            rows.append(Row(constraint.name, terms, *_range(lower, upper)))
        else:
            unread.append(constraint.name)
    return constraints, rows, unread


class _Variables:
    def __init__(self) -> None:
        self.found: list[Any] = []
        self.columns: list[Column] = []
        self._places: dict[int, int] = {}

    def polynomial(self, expression: Any, owner: str) -> Polynomial | None:
        with _evaluating(owner):
            form = generate_standard_repn(expression, quadratic=True)
            values = [*map(float, (form.constant, *form.linear_coefs, *form.quadratic_coefs))]
        if form.nonlinear_expr is not None:
            return None
        if not all(map(math.isfinite, values)):
            raise UsageError(f"{owner} has a coefficient that is not finite")
        factors = [(), *((x,) for x in form.linear_vars), *form.quadratic_vars]
        keys = [tuple(map(self.place, group)) for group in factors]
        return polynomial(zip(keys, values, strict=True))

    def place(self, variable: Any) -> int:
        if id(variable) not in self._places:
            self._places[id(variable)] = len(self.found)
            self.found.append(variable)
            with _evaluating(f"a bound of {variable.name}"):
                limits = _range(*((variable.value,) * 2 if variable.fixed else variable.bounds))
            self.columns.append(Column(variable.name, *limits, variable.is_integer()))
        return self._places[id(variable)]


@contextmanager
def _evaluating(owner: str) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, TypeError, ValueError) as error:
        raise UsageError(f"{owner} cannot be evaluated: {error}") from None


def _foreign_parts(host: Any, *also_understood: Any) -> list[Any]:
    """What constrains the variables besides the host's constraints: SOS, disjunctions and such."""
    understood = *_UNDERSTOOD, *also_understood
    return [
        component
        for component in host.component_objects(active=True)
        if (isinstance(component, ActiveComponent) and component.ctype not in understood)
        or component.ctype.__name__ in _NOT_DISCRETISED
        or (
            component.ctype is pyo.Suffix and component.local_name == _SOS_SUFFIX and len(component)
        )
    ]


def _range(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)
