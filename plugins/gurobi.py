"""Solve a gurobipy model, or tighten it in place for Gurobi."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gurobipy
from gurobipy import GRB

from qp01conv import solving
from qp01conv.core.labels import Labels
from qp01conv.errors import CheckError, UsageError, warn
from qp01conv.model import Model
from qp01conv.plugins._gurobi_host import GurobiHost
from qp01conv.plugins._gurobi_reading import refuse_other_parts, translated
from qp01conv.plugins._in_place import Reformulated, reformulate_host
from qp01conv.plugins._saving import save_and_solve
from qp01conv.plugins._settings import warn_of_unused, with_host_solutions
from qp01conv.plugins._solving import solve_for_host
from qp01conv.runtime.monitor import Monitor
from qp01conv.solving import Solution

__all__ = ["reformulate", "solve"]

_OPTIONS = {"TimeLimit": "total_time_limit", "MIPGap": "gap", "Threads": "threads"}
# These change what Gurobi answers, or when it stops. The rest only tune its search.
_NOT_HONOURED = (
    "Cutoff",
    "BestObjStop",
    "BestBdStop",
    "SolutionLimit",
    "NodeLimit",
    "IterationLimit",
    "WorkLimit",
    "MemLimit",
    "SoftMemLimit",
    "PoolGap",
    "PoolGapAbs",
    "FeasibilityTol",
    "IntFeasTol",
    "LazyConstraints",
)


def reformulate(model: gurobipy.Model, **options: Any) -> Reformulated:
    """Tighten the model in place, for your own `optimize()`. The result's `undo()` restores it.

    The options are those of `qp01conv.reformulate`. `editable` lists the constraints, or their
    names, that you may then change or remove.
    """
    _check_type(model)
    model.update()
    if not model.NumVars:
        raise UsageError("the model has no variables")
    return reformulate_host(GurobiHost(model), options)


def solve(model: gurobipy.Model, *, solver: str = "gurobi", **options: Any) -> Solution:
    """The options are those of `qp01conv.solve`. `values` takes the model's variables as keys.

    The model's TimeLimit, MIPGap, MIPGapAbs, Threads and Start apply where no option is given.
    With a PoolSearchMode of 1 or 2, `solutions` lists the best PoolSolutions points.
    """
    started = time.monotonic()
    _check_type(model)
    model.update()
    refuse_other_parts(model)
    variables = model.getVars()
    if not variables:
        raise UsageError("the model has no variables")
    ours = translated(model)
    changed = (name for name in _NOT_HONOURED if _setting(model, name) is not None)
    warn_of_unused(changed, "set= takes parameters for the solver of the converted model")
    given = _given_options(options)
    options = _options_of_model(model) | given
    mode = options.pop("PoolSearchMode", model.Params.PoolSearchMode)
    count = options.pop("PoolSolutions", model.Params.PoolSolutions)
    options = with_host_solutions(options, "PoolSolutions", count if mode else None)
    if "time_limit" in options and not options.keys() & {"total_time_limit", "solve_time_limit"}:
        warn("time_limit ends only the conversion; total_time_limit ends the whole call")
    start = _start(model, ours.variable_names)
    added_names = ours.variable_names[len(variables) :]  # the helpers
    keys = [*variables, *added_names]
    absolute_gap = _setting(model, "MIPGapAbs")
    if absolute_gap and "gap" not in given:
        labels = Labels(dict(zip(keys, ours.variable_names, strict=True)))
        labelled = ours.replace(_labels=labels)
        return _solve_to_gap(labelled, solver, options, started, start, absolute_gap)
    return solve_for_host(ours, keys, solver, options, started, start)


def _check_type(model: object) -> None:
    if not isinstance(model, gurobipy.Model):
        raise UsageError(f"model is a {type(model).__name__}; expected a gurobipy.Model")


def _given_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords that are set, under our names.

    If an option is given under both our name and Gurobi's, our name wins.
    """
    renamed = {option: keywords[name] for name, option in _OPTIONS.items() if name in keywords}
    others = {name: value for name, value in keywords.items() if name not in _OPTIONS}
    return {option: value for option, value in (renamed | others).items() if value is not None}


def _options_of_model(model: gurobipy.Model) -> dict[str, Any]:
    """Our options for the model's own parameters. A value of -1 leaves the choice to Gurobi."""
    settings = {option: _setting(model, name) for name, option in _OPTIONS.items()}
    return {option: value for option, value in settings.items() if value not in (None, -1)}


def _setting(model: gurobipy.Model, name: str) -> Any:
    """A parameter's value, or None if it has its default."""
    info = model.getParamInfo(name)
    if info is None:
        return None
    _, _, value, _, _, default = info
    return None if value == default else value


def _start(model: gurobipy.Model, names: Sequence[str]) -> dict[str, float]:
    if model.NumStart > 1:
        warn(f"of the model's {model.NumStart} starts, only the one at StartNumber is used")
    values = model.getAttr("Start", model.getVars())
    # Gurobi gives a huge value to a variable without a start. Our added variables have none.
    return {name: x for name, x in zip(names, values, strict=False) if abs(x) < GRB.INFINITY}


def _solve_to_gap(
    model: Model,
    solver: str,
    options: dict[str, Any],
    started: float,
    warm_start: dict[str, float],
    gap: float,
) -> Solution:
    """Stop, as Ctrl-C would, once the bound is within an absolute gap of the best value."""

    def is_within(bound: float | None, best: float | None) -> bool:
        return bound is not None and best is not None and abs(bound - best) <= gap

    def on_progress(_: str, bound: float | None, best: float | None) -> None:
        if is_within(bound, best):
            monitor.interrupted = True

    if warm_start and "start" not in options:
        try:
            return _solve_to_gap(model, solver, {**options, "start": warm_start}, started, {}, gap)
        except CheckError as error:
            warn(f"the warm start is not used: {error}")
    monitor = Monitor(on_progress)

    def run(model: Model, **options: Any) -> Solution:
        controls = {name: options.pop(name) for name in solving.RUN_KEYWORDS if name in options}
        checked = solving.options_for(solver, **options)
        return solving.solve(model, checked, solver, monitor=monitor, started=started, **controls)

    found = save_and_solve(model, options, run)
    if found.status == "interrupted" and is_within(found.bound, found.objective):
        message = f"the absolute gap came within the {gap:g} that was asked for"
        return replace(found, status="feasible", message=message)
    return found
