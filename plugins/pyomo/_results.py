"""An answer as Pyomo's results, which are loaded at once or left for `solutions.load_from`."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from qp01conv.formats.names import distinct
from qp01conv.model import Model, reduction_of
from qp01conv.solving import Solution

Point = list[tuple[Any, float]]

_ENDINGS = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "feasible": (SolverStatus.ok, TerminationCondition.feasible),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "failed": (SolverStatus.error, TerminationCondition.solverFailure),
}


def summary(model: Model, answer: Solution, seconds: float) -> Any:
    results = SolverResults()
    solver = results.solver
    solver.name = "qp01conv"
    solver.message = answer.message
    solver.wallclock_time = seconds
    solver.status, solver.termination_condition = _ENDINGS[answer.status]

    problem = results.problem
    reduction = reduction_of(model)
    without_helpers = reduction.base if reduction else model
    problem.number_of_variables = without_helpers.num_variables
    problem.number_of_constraints = without_helpers.num_rows
    if model.sense == "min":
        problem.sense = pyo.minimize
        lower = answer.bound
        upper = answer.objective
    else:
        problem.sense = pyo.maximize
        lower = answer.objective
        upper = answer.bound
    problem.lower_bound = -math.inf if lower is None else lower
    problem.upper_bound = math.inf if upper is None else upper
    return results


def point(host: Any, variables: list[Any], values: list[Any]) -> Point:
    """Pair the variables that are not fixed with their values.

    A variable whose terms are all zero, as in a product with a variable fixed at 0, was not read.
    It still needs some value, or its expressions could not be evaluated.
    """
    found = {id(x): (x, value) for x, value in zip(variables, values, strict=True)}

    def lacks_value(x: Any) -> bool:
        return not x.fixed and id(x) not in found

    if any(lacks_value(x) for x in host.component_data_objects(pyo.Var)):
        for owner in host.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
            for x in identify_variables(owner.expr):
                if lacks_value(x):
                    found[id(x)] = (x, _any_value(x))
    return [(x, value) for x, value in found.values() if not x.fixed]


def load(point: Point) -> None:
    # Pyomo calls a variable stale if the latest solve gave it no value.
    StaleFlagManager.mark_all_as_stale()
    for x, value in point:
        x.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def attach(results: Any, host: Any, point: Point, answer: Solution) -> None:
    """Store the point in the results, for the user to load later."""
    solution = results.solution.add()
    symbols = SymbolMap()
    is_optimal = answer.status == "optimal"
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    if answer.bound is not None and answer.objective is not None:
        solution.gap = abs(answer.objective - answer.bound)
    names = distinct([x.name for x, _ in point], lambda i: f"x{i + 1}")
    for name, (x, value) in zip(names, point, strict=True):
        symbols.addSymbol(x, name)
        solution.variable[name] = {"Value": value}
    for objective in host.component_data_objects(pyo.Objective, active=True):
        solution.objective[objective.name] = {"Value": answer.objective}
    results._smap = symbols  # noqa: SLF001  (where `load_from` looks for it)


def _any_value(x: Any) -> float:
    """The variable's present value if that is allowed, or else the nearest allowed one."""
    lower = -math.inf if x.lb is None else x.lb
    upper = math.inf if x.ub is None else x.ub
    value = min(max(x.value or 0, lower), upper)
    if not x.is_integer():
        return value
    return math.ceil(value) if math.ceil(value) <= upper else math.floor(value)
