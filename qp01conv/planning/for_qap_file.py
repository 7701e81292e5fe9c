"""Choose whether a QAP's file is written in stages, from its two matrices."""

from dataclasses import dataclass

import numpy as np

from qp01conv.analysis.assignment import Assignment
from qp01conv.analysis.fixed_assignment import assignment_beside_fixed
from qp01conv.core.data import kronecker_of
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.reformulation.plan import LARGEST_DENSE_BLOCK


@dataclass(frozen=True, eq=False)
class QapPlan:
    presolved: Presolved  # its only step, if any, takes the objective out of a row
    assignment: Assignment
    methods: tuple[str, ...]  # those of the forms in stages that are compared
    reason: str
    work: float  # for a point, and as much for sharing the flows between squares and hinges
    # Whether the methods for any model come first, so that a form in stages must beat their bound.
    tries_general: bool = False


def plan_qap_file(model: Model, options: Options) -> QapPlan | None:
    """None if only the methods for any model apply."""
    is_asked_for = options.method == "kronecker"
    is_allowed = options.leaves_bounds_to_us or options.method == "linear"
    if not (is_asked_for or is_allowed):
        return None
    presolved = Presolved(model)
    if len(model.quadratic_rows) == 1:
        presolved = presolved.then(ObjectiveRow.find(model))
    model = presolved.model
    assignment = assignment_beside_fixed(model)
    if assignment is None or assignment.size < 2 or model.quadratic_rows or model.conditions:
        return None
    work = np.clip(options.time_limit / 4, settings.LEAST_WORK_ON_A_QAP, settings.WORK_ON_A_QAP)
    if is_asked_for:  # like the method linear, it has only one form
        return QapPlan(presolved, assignment, ("kronecker",), "as asked", work)

    is_small = _suits_general_methods(assignment, options)
    if options.method == "linear":
        return None if is_small else QapPlan(presolved, assignment, ("linear",), "as asked", work)
    if options.form != "factored" and can_be_formed(model):
        return None
    methods = ("kronecker", "linear") if options.form == "factored" else ("linear",)
    if is_small:
        reason = "the other methods' bound is weaker"
        return QapPlan(presolved, assignment, methods, reason, work, tries_general=True)
    reason = f"a QAP of size {assignment.size} is too large for ndqcr in this time"
    return QapPlan(presolved, assignment, methods, reason, work)


def can_be_formed(model: Model) -> bool:
    """Whether the methods for any model can have the matrix of all products."""
    factors = kronecker_of(model)
    return factors is None or factors.can_be_formed


def _suits_general_methods(assignment: Assignment, options: Options) -> bool:
    qap = assignment.qap
    products = int(np.count_nonzero(qap.flow) * np.count_nonzero(qap.distance)) // 2
    binaries = assignment.columns.size
    work = (binaries / settings.BINARIES_IN_A_SECOND) ** settings.GROWTH_OF_WORK
    allowed = max(settings.WORK_FOR_A_SMALL_QAP, settings.SHARE_FOR_A_QAP * options.time_limit)
    has_time = work <= allowed and binaries <= LARGEST_DENSE_BLOCK
    return has_time or 0 < products <= settings.MOST_COMPARED_PRODUCTS
