"""Solve a DOcplex model, which is left as it was."""

from typing import Any

from docplex.mp import constr
from docplex.mp.model import Model

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.plugins._assembly import Column, Polynomial, Row, Set, assemble, polynomial, sides
from qp01conv.plugins._solving import solve_for_host
from qp01conv.solvers import Solution

__all__ = ["solve"]

_RELATIONS = {"LE": "<", "GE": ">", "EQ": "="}


def solve(model: Model, *, solver: str = "cplex", **options: Any) -> Solution:
    """The options are those of `qp01conv.solve`. `values` takes the model's variables as keys."""
    if not isinstance(model, Model):
        raise UsageError(f"model is a {type(model).__name__}; expected a docplex.mp.model.Model")
    if model.has_multi_objective():
        raise UnsupportedError("multiple objectives are not supported")
    variables = list(model.iter_variables())
    columns = [
        Column(x.lp_name, x.lb, x.ub, x.cplex_typecode in "BIN", x.cplex_typecode in "SN")
        for x in variables
    ]
    hidden = *model.iter_lazy_constraints(), *model.iter_user_cut_constraints()
    rows = [_row(constraint) for constraint in (*model.iter_constraints(), *hidden)]
    sets = [
        Set(s.sos_type.value, [x.index for x in s.iter_variables()], s.weights)
        for s in model.iter_sos()
    ]
    sense: Any = "min" if model.is_minimized() else "max"
    ours = assemble(columns, _terms(model.objective_expr), sense, rows, sets)
    return solve_for_host(ours, variables, solver, options)


def _row(constraint: Any, condition: tuple[int, int] | None = None) -> Row:
    name = constraint.name or ""
    if type(constraint) is constr.IndicatorConstraint:
        condition = constraint.binary_var.index, int(constraint.active_value)
        return _row(constraint.linear_constraint, condition)
    if isinstance(constraint, constr.RangeConstraint):
        return Row(name, _terms(constraint.expr), constraint.lb, constraint.ub, condition)
    if type(constraint) not in (constr.LinearConstraint, constr.QuadraticConstraint):
        kind = type(constraint).__name__
        raise UnsupportedError(f"constraint {name or constraint} is of the unsupported kind {kind}")
    right = [(factors, -value) for factors, value in _terms(constraint.right_expr).items()]
    terms = polynomial([*_terms(constraint.left_expr).items(), *right])
    return Row(name, terms, *sides(_RELATIONS[constraint.sense.name], 0), condition)


def _terms(expression: Any) -> Polynomial:
    terms = [
        ((), expression.get_constant()),
        *(((x.index,), a) for x, a in expression.iter_terms()),
    ]
    if expression.is_quad_expr():
        terms += [((x.index, y.index), a) for x, y, a in expression.iter_quad_triplets()]
    return polynomial(terms)
