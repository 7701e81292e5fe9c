"""Read the parts of a DOcplex model."""

from typing import Any

from docplex.mp import constr

from qp01conv.errors import UnsupportedError
from qp01conv.formats.general_constraints import GeneralConstraint
from qp01conv.formats.piecewise import Piecewise
from qp01conv.plugins._assembly import Column, Row, Set, TermDict, polynomial, sides

_RELATIONS = {"LE": "<", "GE": ">", "EQ": "="}


def read_column(x: Any) -> Column:
    kind = x.cplex_typecode  # Binary, Integer, Continuous, Semi-continuous, or N for semi-integer
    lower = x.lb
    upper = x.ub
    if kind == "B":
        lower = max(lower, 0)
        upper = min(upper, 1)
    return Column(x.lp_name, lower, upper, integer=kind in "BIN", is_semi_continuous=kind in "SN")


def read_set(sos: Any) -> Set:
    columns = [x.index for x in sos.iter_variables()]
    return Set(sos.sos_type.value, columns, sos.weights)


def read_function(constraint: Any) -> GeneralConstraint:
    """A piecewise-linear constraint. DOcplex has no public way to give its breakpoints."""
    *coordinates, before, after = constraint.pwl_func._cplex_breaks()  # noqa: SLF001
    points = tuple((float(x), float(y)) for x, y in zip(*coordinates, strict=True))
    function = Piecewise(points, (float(before), float(after)))
    name = constraint.name or ""
    operands = (constraint.expr.index,)
    return GeneralConstraint(name, "PWL", constraint.y.index, operands, function=function)


def read_row(constraint: Any, condition: tuple[int, int] | None = None, name: str = "") -> Row:
    """The constraint as a row. An indicator passes its `condition` and `name` to its inner row."""
    name = name or constraint.name or ""
    if type(constraint) is constr.IndicatorConstraint:
        condition = constraint.binary_var.index, int(constraint.active_value)
        return read_row(constraint.linear_constraint, condition, name)
    if isinstance(constraint, constr.RangeConstraint):
        return Row(name, read_terms(constraint.expr), constraint.lb, constraint.ub, condition)
    if type(constraint) not in (constr.LinearConstraint, constr.QuadraticConstraint):
        kind = type(constraint).__name__
        raise UnsupportedError(f"constraint {name or constraint} is of the unsupported kind {kind}")
    moved_left = [(factors, -value) for factors, value in read_terms(constraint.right_expr).items()]
    terms = polynomial([*read_terms(constraint.left_expr).items(), *moved_left])
    lower, upper = sides(_RELATIONS[constraint.sense.name], 0)
    return Row(name, terms, lower, upper, condition)


def read_terms(expression: Any) -> TermDict:
    terms: list[tuple[tuple[int, ...], float]] = [((), expression.get_constant())]
    for x, value in expression.iter_terms():
        terms.append(((x.index,), value))
    if expression.is_quad_expr():
        for x, y, value in expression.iter_quad_triplets():
            terms.append(((x.index, y.index), value))
    return polynomial(terms)
