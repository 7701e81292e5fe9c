"""A DOcplex model that is changed in place.

DOcplex cannot delete a variable. So `undo` fixes the added ones at 0, and a later change uses them
again, which keeps a sweep from growing the model.

A quadratic constraint gives way to its new form until then. Beside a quadratic objective, CPLEX may
refuse one that is not convex, or call a wrong point optimal.
"""

import operator
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qp01conv.errors import UnsupportedError, warn
from qp01conv.formats.names import distinct
from qp01conv.model import Model
from qp01conv.plugins._assembly import Column, Row, TermDict, assemble, has_linear_form
from qp01conv.plugins._change import Change, one_sided
from qp01conv.plugins._docplex_reading import read_column, read_row, read_set, read_terms
from qp01conv.plugins._in_place import Host
from qp01conv.solvers.licences import licence_of

_SPARE = "_qp01conv_spare_variables"  # an attribute of the user's model
_RELATIONS = {"<": operator.le, ">": operator.ge, "=": operator.eq}
_AUTOMATIC = -1  # the default of preprocessing.qtolin


class DocplexHost(Host):
    SOLVER = "cplex"

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._spare: list[Any] = vars(model).setdefault(_SPARE, [])
        self.spare_columns = len(self._spare)
        self._variables: list[Any] = []
        self._constraints: list[Any] = []
        self._retyped: list[tuple[Any, float, float]] = []  # integers, with their bounds
        self._read: dict[str, Any] = {}  # the constraints, by their names in our model
        self._taken_out: list[Any] = []
        self._old_objective: Any = None
        self._has_set_parameter = False

    def constraints(self) -> list[tuple[str, Any]]:
        model = self.model
        every = *model.iter_constraints(), *model.iter_lazy_constraints()
        return [(each.name or "", each) for each in every]

    def read(self, hidden: Sequence[Any], is_plain: bool) -> Model:
        """Lazy constraints and user cuts stay unread, as they are meant to stay out of the LP."""
        model = self.model
        objective = read_terms(model.objective_expr)  # first, as that can add variables and rows
        skipped = set(map(id, hidden))
        constraints = [each for each in model.iter_constraints() if id(each) not in skipped]
        names = distinct([each.name for each in constraints], lambda row: f"c{row + 1}")
        self._read = dict(zip(names, constraints, strict=True))
        rows = []
        for name, constraint in self._read.items():
            with suppress(UnsupportedError):
                rows.append(read_row(constraint, name=name))
        columns = [read_column(x) for x in model.iter_variables()]
        sets = [read_set(sos) for sos in model.iter_sos()]
        if is_plain:
            rows = [r for r in rows if not r.condition and has_linear_form(r.terms, columns)]
            sets = []
        return assemble(columns, objective, "min" if model.is_minimized() else "max", rows, sets)

    def count_rows(self) -> int:
        model = self.model
        pooled = model.number_of_lazy_constraints + model.number_of_user_cut_constraints
        return model.number_of_constraints + model.number_of_sos + pooled

    def count_columns(self) -> int:
        return self.model.number_of_variables

    def has_quadratic_rows(self) -> bool:
        return bool(self.model.number_of_quadratic_constraints)

    def is_limited(self) -> bool:
        licence = licence_of(self.SOLVER)
        return licence is not None and licence.is_limited

    def best_form(self, is_limited: bool) -> str:
        return "factored"

    def limits(self) -> tuple[float | None, int | None]:
        parameters = self.model.parameters
        seconds = parameters.timelimit.get() if parameters.timelimit.is_nondefault() else None
        return seconds, parameters.threads.get() or None

    def apply(self, change: Change) -> None:
        model = self.model
        x = list(model.iter_variables())
        for column in change.columns:
            self._variables.append(self._variable(column))
        x += self._variables
        for row in change.rows:
            self._add_row(row, self._expression(row.terms, x), x)
        self._taken_out = [self._read[name] for name in change.replaced]
        model.remove_constraints(self._taken_out)
        self._old_objective = model.objective_expr
        model.set_objective(model.objective_sense, self._expression(change.objective, x))
        linearising = model.parameters.preprocessing.qtolin
        if change.keeps_products and linearising.get() == _AUTOMATIC:
            self._has_set_parameter = True
            linearising.set(0)
        elif change.keeps_products and linearising.get():
            warn("preprocessing.qtolin is on, so CPLEX will linearise the new objective again")

    def _variable(self, column: Column) -> Any:
        model = self.model
        lower = max(float(column.lower), -model.infinity)
        upper = min(float(column.upper), model.infinity)
        kind = model.integer_vartype if column.integer else model.continuous_vartype
        if not self._spare:
            return model.var(kind, lower, upper, f"qp_added{model.number_of_variables}")
        variable = self._spare.pop()
        variable.set_vartype(kind)
        _set_bounds(variable, lower, upper)
        return variable

    def _add_row(self, row: Row, expression: Any, x: list[Any]) -> None:
        model = self.model
        for name, relation, side in one_sided(row):
            constraint = _RELATIONS[relation](expression, side)
            if row.condition:
                binary, value = row.condition
                self._make_binary(x[binary])
                constraint = model.indicator_constraint(x[binary], constraint, value)
            self._constraints.append(model.add_constraint(constraint, name))

    def _make_binary(self, variable: Any) -> None:
        """DOcplex takes no integer as an indicator's switch, even if its bounds are 0 and 1."""
        if not variable.is_binary():
            self._retyped.append((variable, variable.lb, variable.ub))
            variable.set_vartype(self.model.binary_vartype)

    def _expression(self, terms: TermDict, x: list[Any]) -> Any:
        model = self.model
        singles = [key for key in terms if len(key) == 1]
        linear = model.scal_prod([x[i] for (i,) in singles], [terms[key] for key in singles])
        products = [terms[key] * x[key[0]] * x[key[1]] for key in terms if len(key) == 2]
        return model.sum([linear, *products, terms.get((), 0.0)])

    def undo(self) -> None:
        model = self.model
        if self._old_objective is not None:
            model.set_objective(model.objective_sense, self._old_objective)
        model.remove_constraints([each for each in self._constraints if each.is_added()])
        for constraint in self._taken_out:
            if not constraint.is_added():
                model.add_constraint(constraint)
        for variable, lower, upper in self._retyped:
            variable.set_vartype(model.integer_vartype)
            _set_bounds(variable, lower, upper)
        for variable in reversed(self._variables):
            variable.set_vartype(model.continuous_vartype)
            _set_bounds(variable, 0.0, 0.0)
            self._spare.append(variable)
        linearising = model.parameters.preprocessing.qtolin
        if self._has_set_parameter and linearising.get() == 0:
            linearising.set(_AUTOMATIC)


def _set_bounds(variable: Any, lower: float, upper: float) -> None:
    """DOcplex refuses bounds that cross, even for a moment."""
    variable.lb = min(lower, variable.lb)
    variable.ub = upper
    variable.lb = lower
