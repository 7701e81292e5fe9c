"""Read a gurobipy model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from qp01conv.core.polynomial import Expansion
from qp01conv.errors import UnsupportedError, warn
from qp01conv.formats.general_constraints import (
    GeneralConstraint,
    unsupported_kind,
    warn_of_wide_bounds,
)
from qp01conv.formats.limits import INFINITY
from qp01conv.formats.piecewise import Piecewise
from qp01conv.formats.source import USER_CUTS
from qp01conv.model import Model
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
    sides,
)
from qp01conv.plugins._gurobi_expressions import (
    expanded,
    nonlinear_constraints,
    nonlinear_row,
    objective_tree,
)

# Gurobi's Num... attributes that count parts which we read, or that count no part of the model. Any
# other count must be 0, so that a part which a later Gurobi adds is refused too.
_UNDERSTOOD_COUNTS = (
    "NumVars",
    "NumBinVars",
    "NumIntVars",
    "NumConstrs",
    "NumQConstrs",
    "NumGenConstrs",
    "NumNLConstrs",
    "NumSOS",
    "NumNZs",
    "NumQNZs",
    "NumQCNZs",
    "NumObj",
    "NumObjPasses",
    "NumPWLObjVars",
    "NumStart",
)
_REFUSED_COUNTS = {
    "NumPWLObjVars": "piecewise-linear objectives",
    "NumScenarios": "scenarios",
}
# With these, the model has another objective than the one that we would rewrite.
_OTHER_OBJECTIVES = ("NumPWLObjVars", "NumScenarios")
# The name of each kind of general constraint, by Gurobi's number for it.
_KINDS = {
    getattr(GRB, name): name.removeprefix("GENCONSTR_")
    for name in dir(GRB)
    if name.startswith("GENCONSTR_")
}


def refuse_other_parts(model: gurobipy.Model) -> None:
    if model.NumObj > 1:
        raise UnsupportedError("multiple objectives are not supported")
    for name in dir(GRB.Attr):
        if not name.startswith("Num") or name in _UNDERSTOOD_COUNTS:
            continue
        if getattr(model, name, None):
            feature = _REFUSED_COUNTS.get(name, f"the parts that {name} counts")
            raise UnsupportedError(f"{feature} are not supported")


def translated(model: gurobipy.Model) -> Model:
    rows = [_linear_row(model, each) for each in model.getConstrs()]
    if -1 in model.getAttr("Lazy", model.getConstrs()):  # which marks a user cut
        warn(USER_CUTS)
    rows += [_quadratic_row(model, each) for each in model.getQConstrs()]
    expansion = expansion_for(_columns(model, switches=set()))
    rows += [nonlinear_row(model, *each, expansion) for each in nonlinear_constraints(model)]
    general = []
    for each in model.getGenConstrs():
        if each.GenConstrType == GRB.GENCONSTR_INDICATOR:
            rows.append(_indicator(model, each))
        elif each.GenConstrType != GRB.GENCONSTR_NL:
            general.append(_general(model, each))
    if model.NumPWLObjVars:
        general += _piecewise_costs(model)
    objective = _objective(model, expansion)
    return _assembled(model, objective, rows, _sets(model), general)


def understood_part(model: gurobipy.Model, hidden: Sequence[Any], is_plain: bool) -> Model:
    """The objective and all the variables, with the rows, indicators and SOS that are not hidden.

    With `is_plain`, only the rows that have a linear form are read. Lazy rows and user cuts never
    are, as they are meant to stay out of the LP.
    """
    if model.IsMultiObj:
        raise UnsupportedError("objectives from setObjectiveN are not supported")
    for name in _OTHER_OBJECTIVES:
        if getattr(model, name):
            raise UnsupportedError(f"{_REFUSED_COUNTS[name]} are not supported")
    skipped = set(map(id, hidden))

    def shown(constraints: Sequence[Any]) -> list[Any]:
        return [each for each in constraints if id(each) not in skipped]

    rows = [_linear_row(model, each) for each in shown(model.getConstrs()) if not each.Lazy]
    columns = _columns(model, switches=set())
    expansion = expansion_for(columns)
    objective = _objective(model, expansion)
    nonlinear = [_quadratic_row(model, each) for each in shown(model.getQConstrs())]
    for name, each in nonlinear_constraints(model):
        if id(each) not in skipped:
            with suppress(UnsupportedError):  # it stays unread
                nonlinear.append(nonlinear_row(model, name, each, expansion))
    if is_plain:
        rows += [row for row in nonlinear if has_linear_form(row.terms, columns)]
        return _assembled(model, objective, rows, sets=[])
    rows += [row for row in nonlinear if is_reducible(row.terms, columns)]
    for each in shown(model.getGenConstrs()):
        if each.GenConstrType == GRB.GENCONSTR_INDICATOR:
            rows.append(_indicator(model, each))
    return _assembled(model, objective, rows, _sets(model))


def _assembled(
    model: gurobipy.Model,
    objective: TermDict,
    rows: Sequence[Row],
    sets: Sequence[Set],
    general: Sequence[GeneralConstraint] = (),
) -> Model:
    sense: Any = "min" if model.ModelSense == GRB.MINIMIZE else "max"
    switches = {row.condition[0] for row in rows if row.condition}
    return assemble(_columns(model, switches), objective, sense, rows, sets, general)


def _linear_row(model: gurobipy.Model, constraint: Any) -> Row:
    terms = _terms(model.getRow(constraint))
    return Row(constraint.ConstrName, terms, *sides(constraint.Sense, constraint.RHS))


def _quadratic_row(model: gurobipy.Model, constraint: Any) -> Row:
    terms = _terms(model.getQCRow(constraint))
    return Row(constraint.QCName, terms, *sides(constraint.QCSense, constraint.QCRHS))


def _sets(model: gurobipy.Model) -> list[Set]:
    sets = []
    for sos in model.getSOSs():
        order, members, weights = model.getSOS(sos)
        sets.append(Set(order, [x.index for x in members], weights))
    return sets


def _objective(model: gurobipy.Model, expansion: Expansion) -> TermDict:
    tree = objective_tree(model)
    if model.IsMultiObj and tree:
        raise UnsupportedError("a nonlinear objective beside setObjectiveN is not supported")
    if model.IsMultiObj:
        return _terms(model.ObjNWeight * model.getObjective(0))
    if tree is None:
        return _terms(model.getObjective())
    with naming("the nonlinear objective"):
        terms = list(expanded(tree, expansion).terms.items())
    terms.append(((), model.ObjCon))
    terms += [((i,), cost) for i, cost in enumerate(model.getAttr("Obj", model.getVars()))]
    Q = model.getQ().tocoo()
    terms += zip(zip(Q.row.tolist(), Q.col.tolist(), strict=True), Q.data, strict=True)
    return polynomial(terms)


def _indicator(model: gurobipy.Model, constraint: Any) -> Row:
    binary, value, expression, sense, side = model.getGenConstrIndicator(constraint)
    condition = binary.index, int(value)
    return Row(constraint.GenConstrName, _terms(expression), *sides(sense, side), condition)


def _general(model: gurobipy.Model, constraint: Any) -> GeneralConstraint:
    name = constraint.GenConstrName
    constant = None
    kind = _KINDS.get(constraint.GenConstrType, str(constraint.GenConstrType))
    if kind in ("AND", "OR"):
        result, operands = getattr(model, f"getGenConstr{kind.title()}")(constraint)
    elif kind in ("MIN", "MAX"):
        result, operands, constant = getattr(model, f"getGenConstr{kind.title()}")(constraint)
        if abs(constant) >= INFINITY:
            constant *= math.inf  # an infinity of the same sign
    elif kind == "ABS":
        result, *operands = model.getGenConstrAbs(constraint)
    elif kind == "NORM":
        result, operands, constant = model.getGenConstrNorm(constraint)
        if constant >= INFINITY:
            constant = math.inf
    elif kind == "PWL":
        x, y, *coordinates = model.getGenConstrPWL(constraint)
        return _piecewise(name, y.index, x, list(zip(*coordinates, strict=True)))
    else:
        raise UnsupportedError(unsupported_kind(name, kind))
    columns = tuple(x.index for x in operands)
    try:
        return GeneralConstraint(name, kind, result.index, columns, constant)
    except ValueError as error:
        raise UnsupportedError(f"general constraint {name}: {error}") from None


def _piecewise_costs(model: gurobipy.Model) -> list[GeneralConstraint]:
    by_variable = ((x, model.getPWLObj(x)) for x in model.getVars())
    return [_piecewise("", None, x, points) for x, points in by_variable if points]


def _piecewise(name: str, result: int | None, x: Any, points: list[Any]) -> GeneralConstraint:
    try:
        function = Piecewise(tuple(points))
    except ValueError as error:
        raise UnsupportedError(f"in the function of {x.VarName}: {error}") from None
    return GeneralConstraint(name, "PWL", result, (x.index,), function=function)


def _columns(model: gurobipy.Model, switches: set[int]) -> list[Column]:
    """The variables as Gurobi reads them.

    Gurobi takes an indicator's variable, one of the `switches`, as binary. It also lets an
    integer's bound miss a whole number by IntFeasTol.
    """
    tolerance = model.Params.IntFeasTol
    has_warned = False
    columns = []
    for x in model.getVars():
        lower = x.LB
        upper = x.UB
        kind = x.VType  # Continuous, Binary, Integer, Semi-continuous, or N for semi-integer
        if kind not in "CBISN":
            raise UnsupportedError(f"variable {x.VarName} is of the unsupported type {kind}")
        if x.index in switches and kind in "CI" and lower > -1:
            kind = GRB.BINARY
            if 1 < upper < INFINITY and not has_warned:
                warn_of_wide_bounds(x.VarName, "switches an indicator")
                has_warned = True
        if kind == GRB.BINARY:
            lower = max(lower, 0)
            upper = min(upper, 1)
        is_integer = kind in "BIN"  # any of the three letters
        if is_integer:
            lower = np.ceil(lower - tolerance) + 0.0  # adding 0.0 turns -0.0 into 0.0
            upper = np.floor(upper + tolerance)
        columns.append(Column(x.VarName, lower, upper, is_integer, is_semi_continuous=kind in "SN"))
    return columns


def _terms(expression: Any) -> TermDict:
    terms: list[tuple[tuple[int, ...], float]] = []
    if isinstance(expression, gurobipy.QuadExpr):
        for k in range(expression.size()):
            factors = expression.getVar1(k).index, expression.getVar2(k).index
            terms.append((factors, expression.getCoeff(k)))
        expression = expression.getLinExpr()
    for k in range(expression.size()):
        terms.append(((expression.getVar(k).index,), expression.getCoeff(k)))
    return polynomial([((), expression.getConstant()), *terms])
