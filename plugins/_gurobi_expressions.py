"""Gurobi's nonlinear expressions as polynomials.

Gurobi 13 has them only as general constraints y = f(x). Gurobi 14 adds nonlinear rows and
objectives.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import gurobipy
from gurobipy import GRB

from qp01conv.core.polynomial import Expansion, Polynomial
from qp01conv.errors import UnsupportedError
from qp01conv.plugins._assembly import Row, constant_of, naming, sides

# Each node's operation, its number or variable, and its parent, which is listed before it.
Tree = tuple[Sequence[int], Sequence[Any], Sequence[int]]

_NAMES = {
    getattr(GRB, name): name.removeprefix("OPCODE_").lower()
    for name in dir(GRB)
    if name.startswith("OPCODE_")
}


def nonlinear_rows(model: gurobipy.Model) -> list[Any]:
    return model.getNLConstrs() if hasattr(model, "getNLConstrs") else []


def nonlinear_constraints(model: gurobipy.Model) -> list[tuple[str, Any]]:
    """The constraints that hold a nonlinear expression, each with its name."""
    general = [each for each in model.getGenConstrs() if each.GenConstrType == GRB.GENCONSTR_NL]
    return [
        *((each.NLCName, each) for each in nonlinear_rows(model)),
        *((each.GenConstrName, each) for each in general),
    ]


def nonlinear_row(model: gurobipy.Model, name: str, constraint: Any, expansion: Expansion) -> Row:
    with naming(f"nonlinear constraint {name}"):
        if not isinstance(constraint, gurobipy.GenConstr):
            body = expanded(model.getNLConstrLHSAdv(constraint), expansion)
            return Row(name, dict(body.terms), *sides(constraint.NLCSense, constraint.NLCRHS))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Gurobi 14 has no other way
            result, codes, data, parents = model.getGenConstrNLAdv(constraint)
        body = expansion.variable(result.index) - expanded((codes, data, parents), expansion)
        return Row(name, dict(body.terms), 0.0, 0.0)


def objective_tree(model: gurobipy.Model) -> Tree | None:
    """The nonlinear part of the objective, which Gurobi adds to the linear and quadratic parts."""
    if not hasattr(model, "getNLObjAdv"):
        return None
    tree = model.getNLObjAdv()
    return tree if tree[0] else None


def expanded(tree: Tree, expansion: Expansion) -> Polynomial:
    """The nodes are valued from the last to the first, since a sum is nested term by term and
    would be too deep for recursion."""
    codes, data, parents = tree
    # Each node's operands, last first. A sum within a sum hands its operands straight to the outer
    # one, which keeps the work linear.
    operands: list[list[Polynomial]] = [[] for _ in codes]
    receivers = list(parents)
    is_inner_sum = [False] * len(codes)
    for node in range(1, len(codes)):
        parent = parents[node]
        if is_inner_sum[parent]:
            receivers[node] = receivers[parent]
        is_inner_sum[node] = codes[node] == codes[parent] == GRB.OPCODE_PLUS
    for node in range(len(codes) - 1, 0, -1):
        if not is_inner_sum[node]:
            value = _value(codes[node], data[node], operands[node][::-1], expansion)
            operands[receivers[node]].append(value)
            operands[node].clear()
    return _value(codes[0], data[0], operands[0][::-1], expansion)


def _value(code: int, datum: Any, operands: list[Polynomial], expansion: Expansion) -> Polynomial:
    match code:
        case GRB.OPCODE_CONSTANT:
            return expansion.constant(datum)
        case GRB.OPCODE_VARIABLE:
            return expansion.variable(datum.index)
        case GRB.OPCODE_PLUS:
            return expansion.sum(operands)
        case GRB.OPCODE_MINUS:
            return operands[0] - operands[1]
        case GRB.OPCODE_UMINUS:
            return -operands[0]
        case GRB.OPCODE_MULTIPLY:
            return math.prod(operands[1:], start=operands[0])
        case GRB.OPCODE_DIVIDE:
            return operands[0] / constant_of(operands[1], "a divisor")
        case GRB.OPCODE_SQUARE:
            return operands[0] ** 2
        case GRB.OPCODE_POW:
            return operands[0] ** constant_of(operands[1], "an exponent")
    raise UnsupportedError(f"{_NAMES.get(code, code)} is not a polynomial")
