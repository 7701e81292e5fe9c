"""Read from SCIP the part of its problem that we understand."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pyscipopt

from qp01conv import tolerances
from qp01conv.core.reduction import Reduction
from qp01conv.errors import UnsupportedError
from qp01conv.formats.general_constraints import GeneralConstraint, with_general_constraints
from qp01conv.model import Model, Sense, reduction_of
from qp01conv.plugins._assembly import (
    Column,
    Row,
    TermDict,
    assemble,
    expansion_for,
    has_higher_terms,
    has_linear_form,
    is_reducible,
)
from qp01conv.plugins.scip._columns import (
    LINEAR_KINDS,
    Columns,
    column_of,
    in_force,
    is_hard_pseudoboolean,
    replaceable_ands,
)
from qp01conv.plugins.scip._compatibility import foreign_handlers
from qp01conv.plugins.scip._conditions import readable_conditions, with_conditions
from qp01conv.plugins.scip._expressions import polynomial_expressions
from qp01conv.plugins.scip._library import parity, parity_counter
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.tolerances import Precision

IS_LINEAR = "the objective is linear"

_Constraints = dict[int, Any]  # those in force, by their places among the original constraints


@dataclass(frozen=True, eq=False)
class Reading:
    """`model` is a relaxation of SCIP's original problem.

    Its columns are SCIP's variables, but for the resultants that `columns` replaces, and then the
    helpers of `reduction`.

    SCIP's objective is linear, so a quadratic objective is held by a variable and a row, as in min
    t with t >= x'Qx. That variable is the *carrier*. `model` lacks the carrier's bounds, and the
    constraints that we do not understand.
    """

    model: Model
    columns: Columns
    reduction: Reduction | None
    # SCIP's constraint for each row. The last rows, for the helpers and for AND, OR and XOR, have
    # none.
    constraints: list[Any]
    carrier: ObjectiveRow | None  # None if the objective is only SCIP's linear one
    carrier_range: tuple[float, float]  # the carrier's bounds in SCIP
    unread: list[str]  # in words, the missing constraints and the user's own handlers

    @property
    def variables(self) -> list[Any]:
        """SCIP's variables for the model's first columns."""
        return self.columns.variables

    @property
    def has_linear_objective(self) -> bool:
        return self.carrier is None and not self.model.Q.nnz

    @property
    def objective_needs_helpers(self) -> bool:
        if self.reduction is None:
            return False
        in_carriers_row = self.carrier is not None and self.carrier.row in self.reduction.rows
        return bool(self.reduction.objective) or in_carriers_row

    def with_helpers(self, values: np.ndarray) -> np.ndarray:
        """The model's point for these values of `variables`."""
        return self.reduction.completed(values) if self.reduction else values

    @cached_property
    def is_complete(self) -> bool:
        """Whether `model` is all of the problem."""
        return not (self.unread or self.range_can_bind)

    @cached_property
    def precision(self) -> Precision:
        return Precision.of(self._written_out.model)

    @cached_property
    def _written_out(self) -> Presolved:
        """The model with the quadratic in its objective, in place of the carrier and its row."""
        return Presolved(self.model).then(self.carrier)

    @cached_property
    def _discrete_rows(self) -> np.ndarray:
        return tolerances.row_limits(self._written_out.model).discrete

    def breaks_a_discrete_row(self, point: np.ndarray) -> bool:
        """Whether the point breaks a row on integers, by our tolerance.

        SCIP's tolerance is relative, and lets a point overspend a large budget.
        """
        broken = tolerances.broken_rows(self._written_out.model, self._written_out.forward(point))
        return bool((broken & self._discrete_rows).any())

    def holds_but_for_objective(self, point: np.ndarray) -> bool:
        """Whether the point is feasible, whatever the value of the carrier."""
        return not self._written_out.model.violation(self._written_out.forward(point))

    @cached_property
    def range_can_bind(self) -> bool:
        """Whether the carrier's bounds, which `model` lacks, may exclude a point."""
        if self.carrier is None:
            return False
        lower = self.model.lower.copy()
        upper = self.model.upper.copy()
        lower[self.carrier.variable], upper[self.carrier.variable] = self.carrier_range
        # Put the bounds back. If the carrier is still found, they exclude nothing that matters.
        found = ObjectiveRow.find(self.model.replace(lower=lower, upper=upper))
        return found is None or found.variable != self.carrier.variable

    def tightened(self, point: np.ndarray) -> np.ndarray:
        """The point with the best value of the carrier."""
        if self.carrier is None:
            return point
        result = self.carrier.back(self.carrier.forward(point))
        result[self.carrier.variable] = np.clip(result[self.carrier.variable], *self.carrier_range)
        return result


def read(scip: pyscipopt.Model) -> Reading:
    """Read SCIP's problem. Raises UnsupportedError where we can be of no use."""
    constraints = scip.getConss(transformed=False)
    has_integers = any(map(_is_integer, scip.getVars()))
    if not has_integers and not any(constraint.isNonlinear() for constraint in constraints):
        raise UnsupportedError(IS_LINEAR)
    held = dict(compress(enumerate(constraints), in_force(scip, constraints)))
    numbering = Columns(scip, replaceable_ands(scip, list(held.values())))
    reading = _read(scip, held, numbering, takes_higher_rows=True)
    # With unread constraints, our tree needs SCIP as its host, and SCIP has no helpers to branch
    # on. So a quadratic objective is better off without the rows that need helpers.
    if reading.reduction and not reading.is_complete and not reading.objective_needs_helpers:
        return _read(scip, held, Columns(scip), takes_higher_rows=False)
    return reading


def _read(
    scip: pyscipopt.Model, held: _Constraints, numbering: Columns, takes_higher_rows: bool
) -> Reading:
    columns = [_column(scip, x) for x in numbering.variables]
    rows = {
        k: row
        for k, row in _rows(scip, numbering, columns, held).items()
        if is_reducible(row.terms, columns)
        and (takes_higher_rows or not has_higher_terms(row.terms))
    }
    carrier_row, carrier = _objective_row(numbering.variables, columns, rows, scip)
    carrier_range = -np.inf, np.inf
    if carrier is not None:
        carrier_range = columns[carrier].lower, columns[carrier].upper
        columns[carrier] = replace(columns[carrier], lower=-np.inf, upper=np.inf)
        rows = {
            k: row
            for k, row in rows.items()
            if k == carrier_row or has_linear_form(row.terms, columns)
        }

    sense: Sense = "min" if scip.getObjectiveSense() == "minimize" else "max"
    model = assemble(columns, _objective(scip, numbering), sense, list(rows.values()))
    reduction = reduction_of(model)
    logic = _logic(scip, numbering, held)
    with_logic = with_general_constraints(model, list(logic.values()))
    if with_logic.num_variables == model.num_variables:
        model = with_logic
    else:  # its rows need variables that SCIP lacks, so the logic stays unread
        logic = {}
    conditions = readable_conditions(scip, model, numbering, held)
    if conditions:
        model = with_conditions(model, conditions.values())
    found = None if carrier is None else ObjectiveRow.find(model)
    if carrier is not None and (found is None or found.variable != carrier):
        raise UnsupportedError("the objective is not held by one variable and one quadratic row")
    unread = _unread(scip, numbering, [held[k] for k in (*rows, *logic, *conditions)])
    row_constraints = [held[k] for k in rows]
    return Reading(model, numbering, reduction, row_constraints, found, carrier_range, unread)


def _objective(scip: pyscipopt.Model, numbering: Columns) -> TermDict:
    variables = scip.getVars()
    terms = numbering.weighted_sum(variables, [x.getObj() for x in variables])
    assert terms is not None
    terms[()] = terms.get((), 0.0) + scip.getObjoffset()
    return {factors: value for factors, value in terms.items() if value}


def _unread(scip: pyscipopt.Model, numbering: Columns, understood: list[Any]) -> list[str]:
    known = {constraint.ptr() for constraint in understood}
    known |= {product.constraint.ptr() for product in numbering.products}
    missing = [
        f"constraint {constraint.name}"
        for constraint in scip.getConss(transformed=False)
        if constraint.ptr() not in known and not is_hard_pseudoboolean(scip, constraint)
    ]
    return missing + [f"the handler {name}" for name in foreign_handlers(scip)]


def _is_integer(x: Any) -> bool:
    return x.vtype() in ("BINARY", "INTEGER")


def _column(scip: pyscipopt.Model, x: Any) -> Column:
    lower = _number(scip, x.getLbOriginal())
    upper = _number(scip, x.getUbOriginal())
    return Column(x.name, lower, upper, integer=_is_integer(x))


def _logic(
    scip: pyscipopt.Model, numbering: Columns, held: _Constraints
) -> dict[int, GeneralConstraint]:
    """SCIP's AND, OR and XOR constraints. An AND or an OR lists its result as its last variable."""
    found = {}
    for k, constraint in held.items():
        kind = constraint.getConshdlrName().upper()
        if kind not in ("AND", "OR", "XOR"):
            continue
        if kind == "XOR" and parity_counter(scip, constraint):
            continue  # it is read as a row
        literals = [numbering.literal(x) for x in scip.getConsVars(constraint) or ()]
        known = tuple(literal for literal in literals if literal is not None)
        if not known or len(known) < len(literals):
            continue
        if kind != "XOR":
            found[k] = GeneralConstraint(constraint.name, kind, known[-1], known[:-1])
            continue
        side = parity(scip, constraint)
        if side is not None:
            found[k] = GeneralConstraint(constraint.name, kind, None, known, side)
    return found


def _rows(
    scip: pyscipopt.Model, numbering: Columns, columns: list[Column], held: _Constraints
) -> dict[int, Row]:
    """The constraints that are linear or polynomial rows."""
    expressions = polynomial_expressions(scip, numbering.place, expansion_for(columns))
    rows = {}
    for k, constraint in held.items():
        kind = constraint.getConshdlrName()
        terms = None
        if kind == "xor":
            if row := _parity_row(scip, constraint, numbering):
                rows[k] = row
        elif kind in LINEAR_KINDS:
            terms = _linear_terms(scip, constraint, numbering)
        elif k in expressions:
            terms = dict(expressions[k])
        if terms is not None:
            lower = _number(scip, scip.getLhs(constraint))
            upper = _number(scip, scip.getRhs(constraint))
            rows[k] = Row(constraint.name, terms, lower, upper)
    return rows


def _parity_row(scip: pyscipopt.Model, constraint: Any, numbering: Columns) -> Row | None:
    """The row sum - 2 k = parity, for an XOR that has an integer k.

    SCIP lists k after the operands. Returns None if there is no k, or a part cannot be read.
    """
    place = numbering.place
    counter = parity_counter(scip, constraint)
    side = parity(scip, constraint)
    if counter is None or counter not in place or side is None:
        return None
    terms: TermDict = {(place[counter],): -2.0}
    for operand in (scip.getConsVars(constraint) or [])[:-1]:
        literal = numbering.literal(operand)
        if literal is None:
            return None
        key = (column_of(literal),)
        if literal >= 0:
            terms[key] = terms.get(key, 0.0) + 1.0
        else:  # the operand is 1 - x
            terms[key] = terms.get(key, 0.0) - 1.0
            side -= 1
    return Row(constraint.name, terms, side, side)


def _linear_terms(scip: pyscipopt.Model, constraint: Any, numbering: Columns) -> TermDict | None:
    variables = scip.getConsVars(constraint)
    values = scip.getConsVals(constraint)
    if variables is None or values is None:
        return None
    return numbering.weighted_sum(variables, values)


def _objective_row(
    variables: list[Any], columns: list[Column], rows: dict[int, Row], scip: pyscipopt.Model
) -> tuple[int | None, int | None]:
    """The constraint and the variable that hold the objective's quadratic part, if any do."""
    # A candidate is a continuous variable with a cost, which is linear in a quadratic row.
    candidates = []
    for k, row in rows.items():
        in_products = {i for key in row.terms if len(key) >= 2 for i in key}
        if not in_products:
            continue
        only_linear = {key[0] for key in row.terms if len(key) == 1} - in_products
        for i in only_linear:
            if variables[i].getObj() and not columns[i].integer:
                candidates.append((i, k))
    for i, k in sorted(candidates):
        # The variable must be in no other constraint. SCIP's locks show that, as they also count
        # the constraints that we cannot read. Each finite side of this row accounts for one lock.
        transformed = scip.getTransformedVar(variables[i])
        locks = transformed.getNLocksDown() + transformed.getNLocksUp()
        if locks == np.isfinite([rows[k].lower, rows[k].upper]).sum():
            return k, i
    if candidates:
        i, _ = min(candidates)
        name = columns[i].name
        raise UnsupportedError(f"the objective's variable {name} is in other constraints too")
    return None, None


def _number(scip: pyscipopt.Model, value: float) -> float:
    return float(np.copysign(np.inf, value)) if scip.isInfinity(abs(value)) else value
