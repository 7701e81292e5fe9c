"""Solve a DOcplex model, or tighten it in place for CPLEX."""

import time
from typing import Any

from docplex.mp.constr import PwlConstraint
from docplex.mp.model import Model

from qp01conv.errors import UnsupportedError, UsageError, warn
from qp01conv.plugins._assembly import assemble
from qp01conv.plugins._docplex_host import DocplexHost
from qp01conv.plugins._docplex_reading import (
    read_column,
    read_function,
    read_row,
    read_set,
    read_terms,
)
from qp01conv.plugins._in_place import Reformulated, reformulate_host
from qp01conv.plugins._settings import warn_of_unused, with_host_limits
from qp01conv.plugins._solving import solve_for_host
from qp01conv.solving import Solution

__all__ = ["reformulate", "solve"]

_RESTRICTING_CALLBACKS = {"LazyConstraintCallback", "IncumbentCallback", "BranchCallback"}
_GLOBAL_OPTIMUM = ("optimalitytarget", 3)  # a setting that needs no warning, as we always meet it


def reformulate(model: Model, **options: Any) -> Reformulated:
    """Tighten the model in place, for your own `solve()`. The result's `undo()` restores it.

    The options are those of `qp01conv.reformulate`. `editable` lists the constraints, or their
    names, that you may then change or remove.
    """
    _check_model(model)
    if not model.number_of_variables:
        raise UsageError("the model has no variables")
    return reformulate_host(DocplexHost(model), options)


def solve(model: Model, *, solver: str = "cplex", **options: Any) -> Solution:
    """The options are those of `qp01conv.solve`. `values` takes the model's variables as keys.

    The model's own time limit, gap and threads hold unless an option says otherwise.
    """
    started = time.monotonic()
    _check_model(model)
    _check_callbacks(model)
    options = with_host_limits(options, _parameters(model))
    objective = read_terms(model.objective_expr)  # read first, as that can add variables and rows
    constraints = [
        *model.iter_constraints(),
        *model.iter_lazy_constraints(),
        *model.iter_user_cut_constraints(),
    ]
    rows = [read_row(each) for each in constraints if not isinstance(each, PwlConstraint)]
    functions = [read_function(each) for each in model.iter_pwl_constraints()]
    sets = [read_set(sos) for sos in model.iter_sos()]
    sense: Any = "min" if model.is_minimized() else "max"
    variables = list(model.iter_variables())
    columns = [read_column(x) for x in variables]
    ours = assemble(columns, objective, sense, rows, sets, functions)
    warm_start = {ours.variable_names[x.index]: value for x, value in _mip_start(model)}
    keys = [*variables, *ours.variable_names[len(variables) :]]  # added variables go by name
    return solve_for_host(ours, keys, solver, options, started, warm_start)


def _check_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise UsageError(f"model is a {type(model).__name__}; expected a docplex.mp.model.Model")
    if model.has_multi_objective():
        raise UnsupportedError("multiple objectives are not supported")


def _parameters(model: Model) -> dict[str, Any]:
    """The parameters that the user has changed."""
    changed = {}
    for parameter in model.parameters.generate_nondefault_params():
        name = parameter.qualified_name.removeprefix("parameters.")
        value = parameter.get()
        if (name, value) != _GLOBAL_OPTIMUM:
            changed[name] = value
    return changed


def _check_callbacks(model: Model) -> None:
    """Refuse callbacks that may cut off points, and warn of the others.

    CPLEX has no public list of its callbacks, and need not be installed.
    """
    engine = model.get_cplex(do_raise=False)
    if getattr(engine, "_genericcallback", None) is not None:
        raise UnsupportedError("the model has a generic callback, which may add constraints")
    environment = getattr(engine, "_env", None)
    callbacks = getattr(environment, "_callbacks", [])
    for callback in callbacks:
        classes = {kind.__name__ for kind in type(callback).__mro__}
        if classes & _RESTRICTING_CALLBACKS:
            raise UnsupportedError(f"the callback {type(callback).__name__} may add constraints")
    names = [type(each).__name__ for each in (*callbacks, *model.iter_progress_listeners())]
    warn_of_unused(names, "callbacks and listeners are not called")


def _mip_start(model: Model) -> list[tuple[Any, float]]:
    starts = [start for start, _ in model.iter_mip_starts()]
    if len(starts) > 1:
        warn(f"only the last of the {len(starts)} MIP starts is used")
    return list(starts[-1].iter_var_values()) if starts else []
