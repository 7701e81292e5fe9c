"""Map an outside solver's solution of a converted model back to the original."""

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.formats.solutions import SolutionFile
from qp01conv.model import Model
from qp01conv.reformulation.objective_row import ObjectiveRow
from qp01conv.solvers import optimality
from qp01conv.solvers.solution import Solution, describe_point

# Columns that SCIP's readers add for the objective.
SOLVER_COLUMNS = {"quadobjvar", "qmatrixvar", "nlobjvar", "objvar", "objconstant"}
INTEGRALITY_TOLERANCE = 1e-4  # ten times the loosest default among the solvers
OBJECTIVE_TOLERANCE = 1e-4


def postsolve(original: Model, report: Report, found: SolutionFile) -> Solution:
    """The status is "optimal" only if the report's own bound proves it, else "feasible"."""
    point = _point(original, report, found)
    if violation := original.violation(point):
        raise CheckError(f"the solution is not feasible in the original model: {violation}")
    value = original.objective(point)
    message = "the point satisfies the original model"
    if found.status:
        message += f"; {found.solver} says: {found.status}"
    if found.objective is not None and not np.isclose(
        found.objective, value, OBJECTIVE_TOLERANCE, OBJECTIVE_TOLERANCE
    ):
        message += f"; {found.solver} gives its objective as {found.objective:.10g}, which differs"
    if report.bound is None:
        return describe_point(original, point, None, "feasible", message)
    status = "optimal" if optimality.proves(original, report.bound, value) else "feasible"
    return describe_point(
        original, point, optimality.sharpen(original, report.bound), status, message
    )


def _point(original: Model, report: Report, found: SolutionFile) -> np.ndarray:
    # Layouts that leave zeros out would let another model's solution pass as all zeros.
    strangers = found.values.keys() - set(report.columns) - SOLVER_COLUMNS
    if strangers and not found.complete:
        raise CheckError(
            f"the solution has a variable {min(strangers)} that the converted model lacks, "
            "so it belongs to another model or another conversion"
        )
    removed = _objective_row(original, report)
    point = np.zeros(original.num_variables)
    for i, name in enumerate(original.variable_names):
        column = report.renamed_variables.get(name, name)
        if column in found.values:
            point[i] = found.values[column]
        elif original.lower[i] == original.upper[i]:  # Gurobi drops a fixed column named Constant
            point[i] = original.lower[i]
        elif found.complete and not (removed and removed.variable == i):
            raise CheckError(f"the solution gives no value for {column}")
    near_integer = original.integer & (abs(point - point.round()) <= INTEGRALITY_TOLERANCE)
    point = np.where(near_integer, point.round(), point) + 0.0
    return removed.restore(removed.drop(point)) if removed else point


def _objective_row(original: Model, report: Report) -> ObjectiveRow | None:
    if report.objective_row is None:
        return None
    variable, row, side = report.objective_row
    if variable not in original.variable_names or row not in original.row_names:
        raise CheckError(f"the report names {variable} and {row}, which the model lacks")
    return ObjectiveRow(
        original, original.variable_names.index(variable), original.row_names.index(row), side
    )
