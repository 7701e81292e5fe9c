"""Send a QAP's file in stages to the check that needs no matrix of products."""

import math

from qp01conv.analysis.factored_precision import precision_of
from qp01conv.analysis.fixed_assignment import assignment_beside_fixed
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.planning.for_qap_file import can_be_formed
from qp01conv.reformulation.qap.stages import STEM
from qp01conv.verification import Verdict
from qp01conv.verification.objective_row import written_out
from qp01conv.verification.own_rounding import lost_in_doubles


def check_in_stages(original: Model, converted: Model, report: Report | None) -> Verdict | None:
    """None if this is no such file. Names and reports only choose the check; it trusts neither."""
    added = set(converted.variable_names).difference(original.variable_names)
    has_stages = any(name.startswith(STEM) for name in added)
    is_stated = report is not None and report.method == "kronecker"
    if not (has_stages or is_stated) and can_be_formed(original):
        return None
    report = report or Report()
    model = original
    error = rest_of_constant = 0.0
    if original.quadratic_rows:
        model, objective, error = written_out(original, converted, report)
        # This check reads the model's doubles, and not the objective's further digits.
        error += lost_in_doubles(objective, model)
        parts = objective.value[objective.first == model.num_variables]
        rest_of_constant = math.fsum([*parts, -model.constant])
    assignment = assignment_beside_fixed(model)
    if assignment is None:
        return None

    from qp01conv.verification.qap.check import verify_qap

    guesses = assignment.columns, assignment.qap
    return verify_qap(
        model, converted, report, *guesses, precision_of(model), error, rest_of_constant
    )
