"""Map an outside solver's solution of a converted model back to the original."""

import re

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.formats.general_constraints import is_helper
from qp01conv.formats.reduction_record import as_recorded
from qp01conv.formats.report import Report
from qp01conv.formats.solutions import SolutionFile
from qp01conv.model import Model, labels_of, reduction_of, with_helpers_set
from qp01conv.presolve.chain import Presolved, replay
from qp01conv.presolve.implied_integers import ImpliedIntegers
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.solving.driver import start_for
from qp01conv.solving.findings import Findings
from qp01conv.solving.solution import Solution
from qp01conv.tolerances import EPSILON, NEARLY_FEASIBLE, NEARLY_INTEGER

# Columns that SCIP's readers add for the objective.
SOLVER_COLUMNS = {"quadobjvar", "qmatrixvar", "nlobjvar", "objvar", "objconstant"}
# And those that they add for the products and the constant in an OPB or a PIP file.
_FOR_A_POLYNOMIAL = re.compile(r"andresultant_\w+|nonlinobjvar|objconst")
OBJECTIVE_TOLERANCE = 1e-4


def postsolve(original: Model, report: Report, found: SolutionFile) -> Solution:
    """The status is "optimal" only if the report's own bound proves it, else "feasible"."""
    original = as_recorded(original, report.content)
    presolved = replay(original, report.content)
    point = _point(presolved, report, found)
    objective_row = None if presolved.step(ObjectiveRow) else ObjectiveRow.find(presolved.model)
    if objective_row:  # the point is judged as if the objective were written out
        presolved = presolved.then(objective_row)
        point = objective_row.forward(point)
    findings = Findings.of(presolved)
    whole = presolved.back(point)
    value = original.objective(whole)
    message = "the point satisfies the original model"
    if violation := original.violation(whole):
        # A solver's absolute tolerance is too wide for a row in small units.
        is_near = not original.integer.all() and not original.violation(whole, NEARLY_FEASIBLE)
        may_polish = is_near and report.method != "none"
        if not may_polish or not findings.polish(point):
            raise CheckError(f"the solution is not feasible in the original model: {violation}")
        message = f"the continuous values were solved for again, since {violation}"
    else:
        findings.offer(point)
    _check_big_ms(original, findings.original_point)
    if found.status:
        message += f"; {found.solver} says: {found.status}"
    stated = value if found.objective is None else found.objective
    if not np.isclose(stated, value, rtol=OBJECTIVE_TOLERANCE, atol=OBJECTIVE_TOLERANCE):
        message += f"; {found.solver} gives its objective as {stated:.10g}, which differs"
    if report.bound is not None:
        rounding = EPSILON * abs(report.bound)  # the error from adding the constant to the bound
        findings.raise_bound(findings.standard.precision.cost(report.bound) - rounding)
        if not findings.is_proved:
            if not found.status:
                message += "; its file does not say whether the solver proved it optimal"
            message += "; the bound below is the conversion's, not the solver's"
    return findings.answer("optimal" if findings.is_proved else "feasible", message)


def _check_big_ms(original: Model, point: np.ndarray | None) -> None:
    """Refuse a point that meets a row only because a continuous switch is slightly off 0 or 1.

    A big M times that small error can hide a row that is far from holding.
    """
    implied = ImpliedIntegers.find(original)
    if implied is None or point is None:
        return
    if violation := implied.after.violation(implied.forward(point), NEARLY_INTEGER):
        raise CheckError(f"the solution leaks through a big M: with whole switches, {violation}")


def _point(presolved: Presolved, report: Report, found: SolutionFile) -> np.ndarray:
    """The values of the presolved model's variables."""
    if found.is_of_original:
        names = presolved.original.variable_names
        return presolved.forward(np.array([found.values[name] for name in names]))
    model = presolved.model
    are_spins = labels_of(presolved.original).are_spins
    absent_helpers = set()
    # Layouts that leave zeros out would let another model's solution pass as all zeros.
    strangers = found.values.keys() - set(report.columns) - SOLVER_COLUMNS
    strangers = {name for name in strangers if not _FOR_A_POLYNOMIAL.fullmatch(name)}
    if strangers and not report.content:
        raise CheckError(
            f"the solution has a variable {min(strangers)} that the model lacks; "
            "if it is of a converted model, give that conversion's --report"
        )
    if strangers and not found.complete:
        raise CheckError(
            f"the solution has a variable {min(strangers)} that the converted model lacks, "
            "so it belongs to another model or another conversion"
        )
    point = np.zeros(model.num_variables)
    for i, name in enumerate(model.variable_names):
        column = report.renamed_variables.get(name, name)
        if column in found.values:
            point[i] = found.values[column]
        elif model.lower[i] == model.upper[i]:  # Gurobi drops a fixed column named Constant
            point[i] = model.lower[i]
        elif is_helper(name) and not report.content:
            absent_helpers.add(name)
        elif found.complete:
            raise CheckError(f"the solution gives no value for {column}")
    near_integer = model.integer & (abs(point - point.round()) <= NEARLY_INTEGER)
    point = np.where(near_integer, point.round(), point) + 0.0
    if are_spins:
        point[model.binary & (point == -1)] = 0
    if absent_helpers and reduction_of(model):
        point = with_helpers_set(model, point)
    return _with_helpers(model, point, absent_helpers) if absent_helpers else point


def _with_helpers(model: Model, point: np.ndarray, helpers: set[str]) -> np.ndarray:
    """Fill in the helpers, which are the binaries that we add for a general constraint.

    An outside solver that read the original has no values for them.
    """
    values = zip(model.variable_names, point.tolist(), strict=True)
    try:
        completed = start_for(model, {name: x for name, x in values if name not in helpers})
    except CheckError:
        return point  # the caller's check of this point will name the broken row
    return point if completed is None else completed
