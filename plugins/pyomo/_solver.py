"""The solver "qp01conv", which leaves the model as it is and loads the answer."""

import math
from importlib.metadata import version
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr import identify_variables
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

import qp01conv
from qp01conv.errors import UsageError
from qp01conv.plugins.pyomo._reading import read_whole

_ABOUT_FILES = ("keepfiles", "symbolic_solver_labels")  # that other solvers take; we write none
_ENDINGS = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "feasible": (SolverStatus.ok, TerminationCondition.feasible),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "failed": (SolverStatus.error, TerminationCondition.solverFailure),
}


@pyo.SolverFactory.register("qp01conv", doc="Convexify a 0-1 quadratic program, and solve it.")
class _Solver:
    """The options are those of `qp01conv.solve`, as keywords or under `options`."""

    def __init__(self, **options: Any) -> None:
        self.options = Bunch(**options.pop("options", {}), **options)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, version("qp01conv").split(".")))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def solve(
        self, model: Any, *, tee: bool = False, timelimit: float | None = None, **options: Any
    ) -> Any:
        if not options.pop("load_solutions", True):
            raise UsageError("load_solutions=False is not supported; solve a clone of the model")
        options = {**self.options, **options.pop("options", {}), **options}
        ours, variables = read_whole(model)
        for name in _ABOUT_FILES:
            options.pop(name, None)
        if options.pop("warmstart", False):
            point = [variable.value or 0 for variable in variables]
            options.setdefault("start", None if ours.violation(point) else point)
        answer = qp01conv.solve(ours, **{"verbose": tee, "total_time_limit": timelimit, **options})
        if answer.values:
            for variable, name in zip(variables, ours.variable_names, strict=True):
                variable.set_value(answer.values[name], skip_validation=True)
            _fill_cancelled(model)
        results = SolverResults()
        results.solver.name, results.solver.message = "qp01conv", answer.message
        results.solver.status, results.solver.termination_condition = _ENDINGS[answer.status]
        ends = (answer.bound, answer.objective)[:: 1 if ours.sense == "min" else -1]
        results.problem.lower_bound, results.problem.upper_bound = ends
        return results


def _fill_cancelled(model: Any) -> None:
    """A variable whose terms all vanish, as beside one fixed at 0, still needs some value."""
    if all(x.value is not None for x in model.component_data_objects(pyo.Var)):
        return
    for owner in model.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        for x in identify_variables(owner.expr):
            if x.value is None:
                lower, upper = (x.lb or 0, x.ub or 0)
                value = lower if lower > 0 else min(0, upper)
                whole = math.ceil(value) if value > 0 else math.floor(value)
                x.set_value(whole if x.is_integer() else value, skip_validation=True)
