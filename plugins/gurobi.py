"""Solve a gurobipy model, which is left as it was."""

from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.plugins._assembly import Column, Polynomial, Row, Set, assemble, polynomial, sides
from qp01conv.plugins._solving import solve_for_host
from qp01conv.solvers import Solution

__all__ = ["solve"]


def solve(model: gurobipy.Model, *, solver: str = "gurobi", **options: Any) -> Solution:
    """The options are those of `qp01conv.solve`. `values` takes the model's variables as keys."""
    if not isinstance(model, gurobipy.Model):
        raise UsageError(f"model is a {type(model).__name__}; expected a gurobipy.Model")
    model.update()
    for count, feature in (
        (model.NumObj - 1, "multiple objectives"),
        (model.NumPWLObjVars, "piecewise-linear objectives"),
        (model.NumScenarios, "scenarios"),
    ):
        if count > 0:
            raise UnsupportedError(f"{feature} are not supported")
    variables = model.getVars()
    rows = [
        Row(c.ConstrName, _terms(model.getRow(c)), *sides(c.Sense, c.RHS))
        for c in model.getConstrs()
    ]
    for c in model.getQConstrs():
        rows.append(Row(c.QCName, _terms(model.getQCRow(c)), *sides(c.QCSense, c.QCRHS)))
    rows += [_indicator(model, constraint) for constraint in model.getGenConstrs()]
    sets = [
        Set(order, [x.index for x in members], weights)
        for order, members, weights in map(model.getSOS, model.getSOSs())
    ]
    objective = model.getObjective(0) if model.IsMultiObj else model.getObjective()
    if model.IsMultiObj:
        objective = model.ObjNWeight * objective
    sense: Any = "min" if model.ModelSense == GRB.MINIMIZE else "max"
    ours = assemble([*map(_column, variables)], _terms(objective), sense, rows, sets)
    return solve_for_host(ours, variables, solver, options)


def _indicator(model: gurobipy.Model, constraint: Any) -> Row:
    if constraint.GenConstrType != GRB.GENCONSTR_INDICATOR:
        raise UnsupportedError(f"general constraint {constraint.GenConstrName} is no indicator")
    binary, value, expression, sense, side = model.getGenConstrIndicator(constraint)
    condition = binary.index, int(value)
    return Row(constraint.GenConstrName, _terms(expression), *sides(sense, side), condition)


def _column(x: Any) -> Column:
    ends = np.array([x.LB, x.UB])
    ends = ends.clip(0, 1) if x.VType == GRB.BINARY else ends
    return Column(x.VarName, ends[0], ends[1], x.VType in "BIN", is_semi_continuous=x.VType in "SN")


def _terms(expression: Any) -> Polynomial:
    terms: list[tuple[tuple[int, ...], float]] = []
    if isinstance(expression, gurobipy.QuadExpr):
        for k in range(expression.size()):
            factors = expression.getVar1(k).index, expression.getVar2(k).index
            terms.append((factors, expression.getCoeff(k)))
        expression = expression.getLinExpr()
    terms += [
        ((expression.getVar(k).index,), expression.getCoeff(k)) for k in range(expression.size())
    ]
    return polynomial([((), expression.getConstant()), *terms])
