"""Read from a Pyomo model the part that we understand."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import compress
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
    Row,
    Set,
    TermDict,
    assemble,
    expansion_for,
    has_linear_form,
    is_reducible,
    naming,
    polynomial,
)
from qp01conv.plugins.pyomo._expressions import expanded
from qp01conv.presolve.objective_row import ObjectiveRow

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_NOT_DISCRETISED = ("DerivativeVar", "Integral")  # of pyomo.dae; discretising changes their type
_SOS_SUFFIX = "sosno"  # this suffix declares an SOS to a solver that reads .nl files


@dataclass(frozen=True, eq=False)
class Reading:
    """The part of a Pyomo model that was read, as `model`, and the names of the `unread` parts.

    Fixed variables and parameters count as numbers.
    """

    model: Model
    variables: list[Any]  # for the model's first columns; a polynomial's helpers follow
    constraints: list[Any]  # Pyomo's constraint for each of the first rows
    objective: Any
    unread: list[str]


def check_concrete(host: Any) -> None:
    if not isinstance(host, BlockData) or not host.is_constructed():
        raise UsageError("expected a concrete model or one block; call create_instance() first")


def read_whole(host: Any) -> tuple[Model, list[Any]]:
    """The model and its Pyomo variables. A host with any part that we cannot read is refused."""
    check_concrete(host)
    variables = _Variables()
    sense: Sense = "min"
    costs: TermDict = {}
    if list(host.component_data_objects(pyo.Objective, active=True)):
        objective, costs = _objective(host, variables)
        sense = "min" if objective.is_minimizing() else "max"
    rows = [_row(constraint, variables) for constraint in _constraints(host)]
    if foreign := _foreign_parts(host, pyo.SOSConstraint):
        raise UnsupportedError(
            f"{foreign[0].name} is a {foreign[0].ctype.__name__} that is not supported; "
            "turn it into constraints first"
        )
    sets = _sets(host, variables)
    for variable in variables.found:
        if not (variable.is_integer() or variable.is_continuous()):
            raise UnsupportedError(
                f"the domain of {variable.name} is no range of numbers or integers"
            )
    return assemble(variables.columns, costs, sense, rows, sets), variables.found


def read(host: Any) -> Reading:
    """Read what we can of the host, which gives a relaxation of it."""
    variables = _Variables()
    objective, costs = _objective(host, variables)
    if not variables.found:
        raise UnsupportedError(f"objective {objective.name} has no free variable")
    constraints, rows, unread = _rows(host, variables)
    unread += [part.name for part in _foreign_parts(host)]
    # If the host is only a block, the model around it may constrain its variables too.
    if host.parent_block() is not None:
        unread.append(host.parent_block().name)

    sense: Sense = "min" if objective.is_minimizing() else "max"
    is_usable = [has_linear_form(row.terms, variables.columns) for row in rows]
    if not unread and is_usable.count(False) == 1:
        # One row without a linear form is still usable if it holds the objective, since the
        # objective may have a convex part.
        objective_row = ObjectiveRow.find(assemble(variables.columns, costs, sense, rows))
        if objective_row:
            is_usable[objective_row.row] = True
    unread += [row.name for row, usable in zip(rows, is_usable, strict=True) if not usable]
    constraints = list(compress(constraints, is_usable))
    rows = list(compress(rows, is_usable))
    if unread:
        # An unread part may use any variable. So add a row without sides on all the variables.
        # Presolve then cannot mistake any of them for a variable that only holds the objective.
        everything: TermDict = {(i,): 1.0 for i in range(len(variables.found))}
        rows.append(Row("(unread)", everything, -np.inf, np.inf))
    model = assemble(variables.columns, costs, sense, rows)
    return Reading(model, variables.found, constraints, objective, unread)


def _objective(host: Any, variables: "_Variables") -> tuple[Any, TermDict]:
    objectives = list(host.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise UsageError(f"{host.name} has {len(objectives)} active objectives; expected one")
    objective = objectives[0]
    with naming(f"objective {objective.name}"):
        return objective, variables.polynomial(objective.expr, objective.name)


def _sets(host: Any, variables: "_Variables") -> list[Set]:
    sets = []
    for sos in host.component_data_objects(pyo.SOSConstraint, active=True):
        if sos.level not in (1, 2):
            raise UnsupportedError(f"{sos.name} is an SOS of type {sos.level}")
        members = list(sos.get_items())
        columns = [variables.place(x) for x, _ in members]
        weights = [weight for _, weight in members]
        sets.append(Set(sos.level, columns, weights))
    return sets


def _rows(host: Any, variables: "_Variables") -> tuple[list[Any], list[Row], list[str]]:
    """The constraints that a Model can hold, their rows, and the names of the others."""
    constraints = []
    rows = []
    unread = []
    for constraint in _constraints(host):
        known = len(variables.found)
        with suppress(UnsupportedError):
            row = _row(constraint, variables)
            if is_reducible(row.terms, variables.columns):
                constraints.append(constraint)
                rows.append(row)
                continue
        unread.append(constraint.name)
        variables.forget_since(known)
    return constraints, rows, unread


def _constraints(host: Any) -> Iterator[Any]:
    return host.component_data_objects(pyo.Constraint, active=True)


def _row(constraint: Any, variables: "_Variables") -> Row:
    with _evaluating(constraint.name):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    with naming(f"constraint {constraint.name}"):
        terms = variables.polynomial(body, constraint.name)
    return Row(constraint.name, terms, *_range(lower, upper))


class _Variables:
    """Pyomo's variables, numbered in the order in which the expressions mention them."""

    def __init__(self) -> None:
        self.found: list[Any] = []
        self.columns: list[Column] = []
        self._places: dict[int, int] = {}
        self._expansion = expansion_for(self.columns)

    def polynomial(self, expression: Any, owner: str) -> TermDict:
        """The expression's terms. Raises UnsupportedError if it is no polynomial."""
        with _evaluating(owner):
            terms = self._quadratic(expression)
            if terms is None:
                terms = dict(expanded(expression, self._expansion, self.place).terms)
        if not all(map(math.isfinite, terms.values())):
            raise UsageError(f"{owner} has a coefficient that is not finite")
        return terms

    def _quadratic(self, expression: Any) -> TermDict | None:
        """The terms by Pyomo's own quick way, or None if that does not find them all."""
        try:
            form = generate_standard_repn(expression, quadratic=True)
        except RecursionError:  # a product of hundreds of factors
            return None
        if form.nonlinear_expr is not None:
            return None
        values = [form.constant, *form.linear_coefs, *form.quadratic_coefs]
        factors = [(), *((x,) for x in form.linear_vars), *form.quadratic_vars]
        keys = [tuple(map(self.place, group)) for group in factors]
        return polynomial(zip(keys, values, strict=True))

    def forget_since(self, count: int) -> None:
        """Keep only the first `count` variables."""
        for variable in self.found[count:]:
            del self._places[id(variable)]
        del self.found[count:]
        del self.columns[count:]

    def place(self, variable: Any) -> int:
        """The variable's column, which is added if the variable is new."""
        if id(variable) not in self._places:
            self._places[id(variable)] = len(self.found)
            self.found.append(variable)
            with _evaluating(f"a bound of {variable.name}"):
                if variable.fixed:
                    lower, upper = _range(variable.value, variable.value)
                else:
                    lower, upper = _range(*variable.bounds)
            self.columns.append(Column(variable.name, lower, upper, variable.is_integer()))
        return self._places[id(variable)]


@contextmanager
def _evaluating(owner: str) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, TypeError, ValueError) as error:
        raise UsageError(f"{owner} cannot be evaluated: {error}") from None


def _foreign_parts(host: Any, *also_understood: Any) -> list[Any]:
    """What constrains the variables besides the host's constraints: SOS, disjunctions and such."""
    understood = (*_UNDERSTOOD, *also_understood)
    foreign = []
    for part in host.component_objects(active=True):
        is_unknown = isinstance(part, ActiveComponent) and part.ctype not in understood
        is_not_discretised = part.ctype.__name__ in _NOT_DISCRETISED
        is_sos_suffix = part.ctype is pyo.Suffix and part.local_name == _SOS_SUFFIX
        if is_unknown or is_not_discretised or (is_sos_suffix and len(part)):
            foreign.append(part)
    return foreign


def _range(lower: float | None, upper: float | None) -> tuple[float, float]:
    """Pyomo has None for a missing bound."""
    least = -np.inf if lower is None else float(lower)
    greatest = np.inf if upper is None else float(upper)
    return least, greatest
