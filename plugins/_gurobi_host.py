"""A gurobipy model that is changed in place."""

import math
from collections.abc import Sequence
from typing import Any

import gurobipy
from gurobipy import GRB

from qp01conv.errors import warn
from qp01conv.model import Model
from qp01conv.plugins._assembly import Row, TermDict
from qp01conv.plugins._change import Change, one_sided
from qp01conv.plugins._gurobi_expressions import Tree, nonlinear_rows, objective_tree
from qp01conv.plugins._gurobi_reading import understood_part
from qp01conv.plugins._in_place import Host
from qp01conv.solvers.licences import LINEAR_LIMITS

_AUTOMATIC = -1  # the default of PreQLinearize
# The general constraints that leave a model linear.
_LINEAR_KINDS = {
    getattr(GRB, f"GENCONSTR_{kind}")
    for kind in ("AND", "OR", "MIN", "MAX", "ABS", "INDICATOR", "PWL")
}


class GurobiHost(Host):
    SOLVER = "gurobi"

    def __init__(self, model: gurobipy.Model) -> None:
        super().__init__(model)
        self._added: list[Any] = []  # variables and constraints
        self._old_objective: Any = None
        self._old_tree: Tree | None = None  # the nonlinear part of the old objective
        self._has_set_parameter = False

    def constraints(self) -> list[tuple[str, Any]]:
        model = self.model
        return [
            *((each.ConstrName, each) for each in model.getConstrs()),
            *((each.QCName, each) for each in model.getQConstrs()),
            *((each.GenConstrName, each) for each in model.getGenConstrs()),
            *((each.NLCName, each) for each in nonlinear_rows(model)),
        ]

    def read(self, hidden: Sequence[Any], is_plain: bool) -> Model:
        return understood_part(self.model, hidden, is_plain)

    def count_rows(self) -> int:
        model = self.model
        others = model.NumQConstrs + model.NumGenConstrs + model.NumSOS
        return model.NumConstrs + others + len(nonlinear_rows(model))

    def count_columns(self) -> int:
        return self.model.NumVars

    def has_quadratic_rows(self) -> bool:
        kinds = {each.GenConstrType for each in self.model.getGenConstrs()}
        return bool(self.model.NumQConstrs or nonlinear_rows(self.model) or kinds - _LINEAR_KINDS)

    def is_limited(self) -> bool:
        """A copy is tried, since the licence is that of the model's own environment."""
        limit = LINEAR_LIMITS[self.SOLVER]
        if not limit.allows_size(self.model.NumConstrs, self.model.NumVars):
            return False  # no conversion would fit a free licence anyway
        with self.model.copy() as large:
            large.Params.OutputFlag = 0
            large.Params.ResultFile = ""
            large.Params.TimeLimit = 0
            large.addVars(limit.rows + 1)
            try:
                large.optimize()
            except gurobipy.GurobiError as error:
                return bool(error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED)
        return False

    def best_form(self, is_limited: bool) -> str:
        """The expanded form saves the free licence's few columns. But it needs PreQLinearize,
        which also governs the user's quadratic constraints."""
        may_set = self.model.Params.PreQLinearize <= 0 and not self.model.NumQConstrs
        return "expanded" if is_limited and may_set else "factored"

    def limits(self) -> tuple[float | None, int | None]:
        seconds = self.model.Params.TimeLimit
        threads = self.model.Params.Threads
        return (seconds if seconds < math.inf else None), (threads if threads > 0 else None)

    def apply(self, change: Change) -> None:
        model = self.model
        x = model.getVars()
        for column in change.columns:
            kind = GRB.INTEGER if column.integer else GRB.CONTINUOUS
            kind = GRB.BINARY if column.is_binary else kind
            x.append(model.addVar(column.lower, column.upper, vtype=kind, name=column.name))
            self._added.append(x[-1])
        model.update()
        # Two points of a pool must differ in the user's own variables.
        model.setAttr("PoolIgnore", self._added, [1] * len(self._added))
        for row in change.rows:
            self._add_row(row, _expression(row.terms, x), x)
        self._old_tree = objective_tree(model)
        if self._old_tree:
            model.delNLObj()
            model.update()
        self._old_objective = model.getObjective()
        model.setObjective(_expression(change.objective, x))
        if change.keeps_products and model.Params.PreQLinearize == _AUTOMATIC:
            self._has_set_parameter = True
            model.Params.PreQLinearize = 0
        elif change.keeps_products and model.Params.PreQLinearize:
            warn("PreQLinearize is on, so Gurobi will linearise the new objective again")
        model.update()

    def _add_row(self, row: Row, expression: Any, x: list[Any]) -> None:
        model = self.model
        for name, relation, side in one_sided(row):
            if row.condition:
                binary, value = row.condition
                switch = x[binary], bool(value)
                added = model.addGenConstrIndicator(*switch, expression, relation, side, name)
            elif isinstance(expression, gurobipy.QuadExpr):
                added = model.addQConstr(expression, relation, side, name)
            else:
                added = model.addLConstr(expression, relation, side, name)
            self._added.append(added)

    def undo(self) -> None:
        model = self.model
        model.update()
        if self._old_objective is not None:
            model.setObjective(self._old_objective)
        if self._old_tree:
            model.setNLObjAdv(*self._old_tree)
        model.remove(self._added)
        if self._has_set_parameter and model.Params.PreQLinearize == 0:
            model.Params.PreQLinearize = _AUTOMATIC
        model.update()


def _expression(terms: TermDict, x: list[Any]) -> Any:
    slopes = [(value, x[key[0]]) for key, value in terms.items() if len(key) == 1]
    linear = gurobipy.LinExpr(slopes)
    linear.addConstant(terms.get((), 0.0))
    pairs = [key for key in terms if len(key) == 2]
    if not pairs:
        return linear
    quadratic = gurobipy.QuadExpr(linear)
    first = [x[i] for i, _ in pairs]
    second = [x[j] for _, j in pairs]
    quadratic.addTerms([terms[pair] for pair in pairs], first, second)
    return quadratic
