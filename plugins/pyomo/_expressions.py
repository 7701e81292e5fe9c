"""Pyomo's nonlinear expressions as polynomials."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from qp01conv.core.polynomial import Expansion, Polynomial
from qp01conv.errors import UnsupportedError
from qp01conv.plugins._assembly import constant_of


def expanded(expression: Any, expansion: Expansion, column_of: Callable[[Any], int]) -> Polynomial:
    """Fixed variables and parameters count as numbers, and so does any function of them alone."""

    def leaf(node: Any) -> tuple[bool, Polynomial | None]:
        """Whether the walk must enter the node, and otherwise its value."""
        if not pyo.is_potentially_variable(node):
            return False, expansion.constant(float(pyo.value(node)))
        if node.is_expression_type() and _is_arithmetic(node):
            return True, None
        if node.is_fixed():
            return False, expansion.constant(float(pyo.value(node)))
        if node.is_variable_type():
            return False, expansion.variable(column_of(node))
        raise UnsupportedError(f"{node.getname()} is not a polynomial")

    walker = StreamBasedExpressionVisitor(
        initializeWalker=leaf,
        beforeChild=lambda parent, child, index: leaf(child),
        exitNode=lambda node, operands: _value(node, operands, expansion),
    )
    return walker.walk_expression(expression)


def _is_arithmetic(node: Any) -> bool:
    kinds = (
        expr.SumExpression,
        expr.ProductExpression,
        expr.NegationExpression,
        expr.DivisionExpression,
        expr.PowExpression,
    )
    return isinstance(node, kinds) or node.is_named_expression_type()


def _value(node: Any, operands: list[Polynomial], expansion: Expansion) -> Polynomial:
    if isinstance(node, expr.ProductExpression):
        return operands[0] * operands[1]
    if isinstance(node, expr.NegationExpression):
        return -operands[0]
    if isinstance(node, expr.DivisionExpression):
        return operands[0] / constant_of(operands[1], "a divisor")
    if isinstance(node, expr.PowExpression):
        base = operands[0]
        exponent = constant_of(operands[1], "an exponent")
        if base.degree == 0:  # a fixed variable may have any exponent
            return expansion.constant(float(base.constant**exponent))
        return base**exponent
    return expansion.sum(operands)  # a sum, or a named expression with its one operand
