"""SCIP's variables in terms of our columns.

SCIP's OPB reader gives each product a variable, the *resultant* of an AND constraint. We put the
product back in its place, since a few shared helpers do the work of thousands of resultants.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyscipopt

from qp01conv.core.literals import product_terms
from qp01conv.plugins._assembly import TermDict
from qp01conv.plugins.scip._library import linear_part, negated_variable

LINEAR_KINDS = ("linear", "setppc", "logicor", "knapsack", "varbound")
_OTHER_KINDS_READ = (
    "and",
    "or",
    "xor",
    "nonlinear",
    "SOS1",
    "SOS2",
    "indicator",
    "bounddisjunction",
)


@dataclass(frozen=True, eq=False)
class Product:
    resultant: Any
    constraint: Any
    literals: list[int]

    def value(self, point: Sequence[float]) -> float:
        return math.prod(point[i] if i >= 0 else 1 - point[~i] for i in self.literals)


class Columns:
    """Numbers SCIP's variables, but for the resultants of the given AND constraints."""

    def __init__(self, scip: pyscipopt.Model, ands: Sequence[Any] = ()) -> None:
        members = [_members(scip, constraint) for constraint in ands]
        replaced = {variables[-1].ptr() for variables in members}
        self.variables = [x for x in scip.getVars() if x.ptr() not in replaced]
        # Each variable's column, by its address in SCIP.
        self.place = {x.ptr(): i for i, x in enumerate(self.variables)}
        self.products: list[Product] = []
        self._product_terms: dict[int, TermDict] = {}
        for constraint, (*operands, resultant) in zip(ands, members, strict=True):
            literals = [i for i in map(self.literal, operands) if i is not None]
            assert len(literals) == len(operands)
            self.products.append(Product(resultant, constraint, literals))
            self._product_terms[resultant.ptr()] = dict(product_terms(literals))

    def literal(self, variable: Any) -> int | None:
        """The variable's column i, or ~i (which is negative) if it is the negation of column i.

        Returns None for a variable that has no column.
        """
        if variable.ptr() in self.place:
            return self.place[variable.ptr()]
        other = negated_variable(variable)
        return ~self.place[other] if other in self.place else None

    def weighted_sum(self, variables: Sequence[Any], weights: Sequence[float]) -> TermDict | None:
        """The sum's terms, or None if it has a variable that we do not know."""
        total: TermDict = {}
        for variable, weight in zip(variables, weights, strict=True):
            terms = self._terms(variable.ptr())
            if terms is None:
                terms = self._terms(negated_variable(variable))
                if terms is None:
                    return None
                total[()] = total.get((), 0.0) + weight
                weight = -weight
            for factors, value in terms.items():
                total[factors] = total.get(factors, 0.0) + weight * value
        return total

    def resultant_values(self, point: np.ndarray) -> np.ndarray:
        values = point.tolist()
        return np.array([product.value(values) for product in self.products])

    def _terms(self, address: int | None) -> TermDict | None:
        if address is None:
            return None
        if address in self.place:
            return {(self.place[address],): 1.0}
        return self._product_terms.get(address)


def column_of(literal: int) -> int:
    return literal if literal >= 0 else ~literal


def in_force(scip: pyscipopt.Model, constraints: Sequence[Any]) -> list[bool]:
    """For each constraint, whether SCIP holds its solutions to it.

    A pseudo-Boolean constraint has a linear part and ANDs, which are listed as constraints too.
    SCIP does not check these, since it checks the whole.
    """
    wholes = [each for each in constraints if is_hard_pseudoboolean(scip, each)]
    linear_parts = {linear_part(scip, each) for each in wholes}
    members = {
        _address(x)
        for each in constraints
        if each.ptr() in linear_parts
        for x in _members(scip, each)
    }

    def is_part(constraint: Any) -> bool:
        if members and constraint.getConshdlrName() == "and":
            return _address(_members(scip, constraint)[-1]) in members
        return constraint.ptr() in linear_parts

    return [each.isEnforced() and (each.isChecked() or is_part(each)) for each in constraints]


def is_hard_pseudoboolean(scip: pyscipopt.Model, constraint: Any) -> bool:
    """Whether the constraint says just what its linear part and its ANDs say."""
    if constraint.getConshdlrName() != "pseudoboolean":
        return False
    return constraint.isChecked() and linear_part(scip, constraint) is not None


def replaceable_ands(scip: pyscipopt.Model, held: Sequence[Any]) -> list[Any]:
    """The ANDs of binaries whose resultants we meet again only in linear rows and the objective.

    If all are of pairs, none is returned: presolve sees through those.
    """
    ands = [(each, _members(scip, each)) for each in held if each.getConshdlrName() == "and"]
    if all(len(variables) <= 3 for _, variables in ands):  # two operands and the resultant
        return []
    uses = Counter[int]()
    for constraint in held:
        if constraint.getConshdlrName() in _OTHER_KINDS_READ:
            uses.update(map(_address, _members(scip, constraint)))
    binaries = {x.ptr() for x in scip.getVars() if x.vtype() == "BINARY"}
    binaries -= {_address(variables[-1]) for _, variables in ands}
    free = {x.ptr() for x in scip.getVars() if x.getLbOriginal() <= 0 and x.getUbOriginal() >= 1}
    found = []
    for constraint, (*operands, resultant) in ands:
        is_replaceable = resultant.ptr() in free and uses[resultant.ptr()] == 1
        if is_replaceable and binaries.issuperset(map(_address, operands)):
            found.append((constraint, len(operands)))
    if all(length <= 2 for _, length in found):
        return []
    return [constraint for constraint, _ in found]


def _members(scip: pyscipopt.Model, constraint: Any) -> list[Any]:
    """The constraint's variables. An AND lists its resultant last."""
    return scip.getConsVars(constraint) or []


def _address(variable: Any) -> int:
    """The address of the variable, or of the one that it negates."""
    return negated_variable(variable) or variable.ptr()
