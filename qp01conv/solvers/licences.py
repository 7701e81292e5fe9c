"""The size limits of the solvers' free licences, and how a model is fitted under them."""

import math
from dataclasses import dataclass, replace
from typing import Any

from qp01conv.core.data import objective_entries
from qp01conv.errors import SolverError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.solvers import catalogue
from qp01conv.solvers.task import SizeLimitError, Task


@dataclass(frozen=True)
class Limit:
    """With no `columns`, `rows` limits rows and columns together."""

    rows: int
    columns: int | None = None

    def __str__(self) -> str:
        if self.columns is None:
            return f"{self.rows:,} rows and columns together"
        return f"{self.rows:,} rows and {self.columns:,} columns"

    def allows(self, model: Model) -> bool:
        return self.allows_size(model.num_rows, model.num_variables)

    def allows_size(self, rows: int, columns: int) -> bool:
        if self.columns is None:
            return rows + columns <= self.rows
        return rows <= self.rows and columns <= self.columns

    def options(self, model: Model) -> dict[str, Any]:
        """The options that keep this model's conversion within the limit."""
        if self.columns is not None:
            return {"max_rows": self.rows, "max_columns": self.columns}
        # Each added variable comes with a row, so the room that is left is shared equally.
        room = max(0, self.rows - model.num_rows - model.num_variables)
        columns = min(self.rows, model.num_variables + room // 2)
        return {"max_rows": self.rows - columns, "max_columns": columns}


# The commercial solvers, in the order in which "auto" prefers them.
QUADRATIC_LIMITS = {"gurobi": Limit(2000, 200), "cplex": Limit(1000, 1000), "xpress": Limit(200)}
LINEAR_LIMITS = {"gurobi": Limit(2000, 2000), "cplex": Limit(1000, 1000), "xpress": Limit(5000)}
_PAST_EVERY_LIMIT = 5001  # no free licence takes this many variables


def limit_for(solver: str, model: Model) -> Limit:
    is_quadratic = objective_entries(model) or model.quadratic_rows
    return QUADRATIC_LIMITS[solver] if is_quadratic else LINEAR_LIMITS[solver]


@dataclass(frozen=True)
class Licence:
    solver: str
    is_limited: bool

    def takes(self, model: Model) -> bool:
        return not self.is_limited or limit_for(self.solver, model).allows(model)

    def room(self) -> float:
        """The columns that a convex model may have."""
        limit = QUADRATIC_LIMITS[self.solver]
        # Where rows and columns share one limit, we count half of it for the columns.
        return (limit.columns or limit.rows / 2) if self.is_limited else math.inf

    def fitted(self, options: Options, presolved: Model) -> Options:
        """The options with the solver's own form, and its size limits if the user gave none."""
        if options.form == Options.form:
            options = replace(options, form=catalogue.look_up(self.solver).form)
        if not self.is_limited or options.max_rows is not None or options.max_columns is not None:
            return options
        return replace(options, **QUADRATIC_LIMITS[self.solver].options(presolved))


def licence_of(solver: str) -> Licence | None:
    """The licence of a commercial solver, found by giving it a large model.

    None if the solver needs no licence, is not installed, or has no valid one.
    """
    if solver not in QUADRATIC_LIMITS or not catalogue.is_installed(solver):
        return None
    try:
        catalogue.adapter(solver)(Task(Model(q=[1.0] * _PAST_EVERY_LIMIT), threads=1))
    except SizeLimitError:
        return Licence(solver, is_limited=True)
    except SolverError:
        return None
    return Licence(solver, is_limited=False)


def installed_licences() -> tuple[Licence, ...]:
    """The licences of the installed commercial solvers.

    The list ends at the first without a limit, since "auto" would choose no later one.
    """
    found = []
    for licence in filter(None, map(licence_of, QUADRATIC_LIMITS)):
        found.append(licence)
        if not licence.is_limited:
            break
    return tuple(found)
