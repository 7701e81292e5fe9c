"""The model that each solver finds in a file, as plain data keyed by name."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf

import pytest


@dataclass
class Seen:
    """A polynomial maps a sorted tuple of names, empty for the constant, to its coefficient."""

    sense: str
    variables: dict  # name: (lower, upper, integer)
    objective: Counter = field(default_factory=Counter)
    rows: dict = field(default_factory=dict)  # name: [lower, upper, polynomial]

    def add(self, row, value, *names):
        polynomial = self.objective if row is None else self.rows[row][2]
        polynomial[tuple(sorted(names))] += value

    def add_row(self, name, lower, upper):
        self.rows[name] = [lower, upper, Counter()]

    def add_relation(self, name, relation, side):
        self.add_row(name, -inf if relation in "L<" else side, inf if relation in "G>" else side)


def cplex(path):
    model = pytest.importorskip("cplex").Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(model, f"set_{stream}_stream")(None)
    model.read(path)
    columns, rows, objective = model.variables, model.linear_constraints, model.objective
    names = columns.get_names()
    is_integer = columns.get_num_binary() + columns.get_num_integer()
    types = columns.get_types() if is_integer else "C" * len(names)
    domains = zip(
        columns.get_lower_bounds(),
        columns.get_upper_bounds(),
        [t != "C" for t in types],
        strict=True,
    )
    seen = Seen(
        "min" if objective.get_sense() == 1 else "max", dict(zip(names, domains, strict=True))
    )
    seen.add(None, objective.get_offset())
    for name, cost in zip(names, objective.get_linear(), strict=True):
        seen.add(None, cost, name)
    if objective.get_num_quadratic_nonzeros():
        for name, column in zip(names, objective.get_quadratic(), strict=True):
            for j, value in zip(*column.unpack(), strict=True):
                seen.add(None, value / 2, name, names[j])
    for r in range(rows.get_num()):
        row, side = rows.get_names(r), rows.get_rhs(r)
        seen.add_relation(row, rows.get_senses(r), side)
        if rows.get_senses(r) == "R":
            seen.add_row(row, *sorted((side, side + rows.get_range_values(r))))
        for j, value in zip(*rows.get_rows(r).unpack(), strict=True):
            seen.add(row, value, names[j])
    rows = model.quadratic_constraints
    for r in range(rows.get_num()):
        row = rows.get_names(r)
        seen.add_relation(row, rows.get_senses(r), rows.get_rhs(r))
        for j, value in zip(*rows.get_linear_components(r).unpack(), strict=True):
            seen.add(row, value, names[j])
        for i, j, value in zip(*rows.get_quadratic_components(r).unpack(), strict=True):
            seen.add(row, value, names[i], names[j])
    return seen


def gurobi(path):
    gp = pytest.importorskip("gurobipy")

    def add(row, expression):
        if isinstance(expression, gp.QuadExpr):
            for k in range(expression.size()):
                pair = expression.getVar1(k).VarName, expression.getVar2(k).VarName
                seen.add(row, expression.getCoeff(k), *pair)
            expression = expression.getLinExpr()
        seen.add(row, expression.getConstant())
        for k in range(expression.size()):
            seen.add(row, expression.getCoeff(k), expression.getVar(k).VarName)

    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(path, env) as model:
        variables = {v.VarName: (v.LB, v.UB, v.VType != "C") for v in model.getVars()}
        seen = Seen("min" if model.ModelSense == 1 else "max", variables)
        add(None, model.getObjective())
        for row in model.getConstrs():
            seen.add_relation(row.ConstrName, row.Sense, row.RHS)
            add(row.ConstrName, model.getRow(row))
        for row in model.getQConstrs():
            seen.add_relation(row.QCName, row.QCSense, row.QCRHS)
            add(row.QCName, model.getQCRow(row))
    return seen


def xpress(path):
    xp = pytest.importorskip("xpress")
    model = xp.problem()
    model.controls.outputlog = 0
    model.readProb(path)
    n, m = model.attributes.cols, model.attributes.rows
    names = model.getNameList(xp.Namespaces.COLUMN, 0, n - 1)
    domains = zip(model.getLB(), model.getUB(), [t != "C" for t in model.getColType()], strict=True)
    seen = Seen(
        "min" if model.attributes.objsense == 1 else "max", dict(zip(names, domains, strict=True))
    )
    seen.add(None, model.attributes.objrhs)
    for name, cost in zip(names, model.getObj(), strict=True):
        seen.add(None, cost, name)
    for i in range(n):
        for j in range(n):
            seen.add(None, model.getQObj(i, j) / 2, names[i], names[j])
    for r, row in enumerate(model.getNameList(xp.Namespaces.ROW, 0, m - 1) if m else []):
        (kind,), (side,) = model.getRowType(r, r), model.getRHS(r, r)
        seen.add_relation(row, kind, side)
        if kind == "R":
            seen.add_row(row, side - model.getRHSRange(r, r)[0], side)
        if kind == "N":
            seen.add_row(row, -inf, inf)
        for j in range(n):
            seen.add(row, model.getCoef(r, j), names[j])
        for i, j, value in zip(*model.getQRowQMatrixTriplets(r), strict=True):
            i, j = (getattr(k, "index", k) for k in (i, j))
            seen.add(row, value if i == j else 2 * value, names[i], names[j])
    return seen


def scip(path):
    model = read_with_scip(path)
    variables = {
        v.name: (v.getLbOriginal(), v.getUbOriginal(), v.vtype() != "CONTINUOUS")
        for v in model.getVars()
    }
    seen = Seen(model.getObjectiveSense()[:3], variables)
    seen.add(None, model.getObjoffset())
    for variable in model.getVars():
        seen.add(None, variable.getObj(), variable.name)
    for row in model.getConss():
        seen.add_row(row.name, model.getLhs(row), model.getRhs(row))
        if row.isLinear():
            for name, value in model.getValsLinear(row).items():
                seen.add(row.name, value, name)
            continue
        pairs, squares, linear = model.getTermsQuadratic(row)
        for first, second, value in pairs:
            seen.add(row.name, value, first.name, second.name)
        for variable, value, cost in squares:
            seen.add(row.name, value, variable.name, variable.name)
            seen.add(row.name, cost, variable.name)
        for variable, cost in linear:
            seen.add(row.name, cost, variable.name)
    # SCIP moves a quadratic objective into a variable and a row.
    for name in {"quadobjvar" if path.endswith(".lp") else "qmatrixvar"} & set(variables):
        del variables[name]
        *_, polynomial = seen.rows.pop(name.removesuffix("var"))
        weight = -seen.objective.pop((name,)) / polynomial.pop((name,))
        for term, value in polynomial.items():
            seen.add(None, weight * value, *term)
    return seen


def read_with_scip(path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def highs(path):
    highspy = pytest.importorskip("highspy")
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(path) != highspy.HighsStatus.kError
    model = solver.getModel()
    lp, names, rows = model.lp_, model.lp_.col_names_, model.lp_.row_names_
    integer = [int(kind) == 1 for kind in lp.integrality_] or [False] * len(names)
    domains = zip(lp.col_lower_, lp.col_upper_, integer, strict=True)
    seen = Seen("min" if int(lp.sense_) == 1 else "max", dict(zip(names, domains, strict=True)))
    seen.add(None, lp.offset_)
    for row in zip(rows, lp.row_lower_, lp.row_upper_, strict=True):
        seen.add_row(*row)

    def column(matrix, j):
        entries = slice(*matrix.start_[j : j + 2])
        return zip(matrix.index_[entries], matrix.value_[entries], strict=True)

    for j, name in enumerate(names):
        seen.add(None, lp.col_cost_[j], name)
        for r, value in column(lp.a_matrix_, j):
            seen.add(rows[r], value, name)
        for i, value in column(model.hessian_, j) if model.hessian_.dim_ else ():
            seen.add(None, value / 2 if i == j else value, names[i], name)
    return seen


def mosek(path):
    api = pytest.importorskip("mosek")
    with api.Task() as task:
        task.readdata(path)
        names = [task.getvarname(j) for j in range(task.getnumvar())]
        variables = {
            name: (*task.getvarbound(j)[1:], task.getvartype(j) == api.variabletype.type_int)
            for j, name in enumerate(names)
        }
        seen = Seen("max" if task.getobjsense() == api.objsense.maximize else "min", variables)

        def add_triangle(row, _, *entries):
            for i, j, value in zip(*entries, strict=True):
                seen.add(row, value / 2 if i == j else value, names[i], names[j])

        seen.add(None, task.getcfix())
        for name, cost in zip(names, task.getc(), strict=True):
            seen.add(None, cost, name)
        add_triangle(None, *task.getqobj())
        for r in range(task.getnumcon()):
            row = task.getconname(r)
            seen.add_row(row, *task.getconbound(r)[1:])
            for j, value in zip(*task.getarow(r)[1:], strict=True):
                seen.add(row, value, names[j])
            add_triangle(row, *task.getqconk(r))
    return seen


READERS = {reader.__name__: reader for reader in (cplex, gurobi, xpress, scip, highs, mosek)}
