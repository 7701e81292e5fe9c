"""The result of `bound`: that of a conversion, which a QAP's own bounds may improve or replace."""

import time
from dataclasses import replace

import numpy as np

from qp01conv.analysis.assignment import assignment_of
from qp01conv.analysis.fixed_assignment import without_constant_columns
from qp01conv.conversion.pipeline import convert
from qp01conv.heuristics.first_point import first_point
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning.for_assignment import is_large_qap
from qp01conv.presolve.chain import Presolved
from qp01conv.reformulation.result import Conversion, Reformulation
from qp01conv.relaxations.kronecker.first_bound import is_qap, rising_bounds
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.threads import borrowed_threads

_FROM_MATRICES = "the bound comes from the QAP's two matrices"


def with_best_bound(model: Model, options: Options, monitor: Monitor) -> Conversion:
    """The bound need not be that of the result's model, so this is not for writing."""
    plain = without_constant_columns(model)
    if not options.leaves_bounds_to_us or not is_qap(plain):
        return convert(model, options, monitor)
    started = time.monotonic()
    deadline = started + options.time_limit
    if is_large_qap(model):
        conversion = _unconverted(model, deadline, monitor)
    else:
        conversion = convert(model, options, monitor)
    result = conversion.result
    sign = 1 if model.sense == "min" else -1
    is_semidefinite = result.method == "ndqcr" and result.converged

    bound = -sign * np.inf
    is_cut_short = False
    with borrowed_threads(0, options.threads):
        for bound, _ in rising_bounds(plain):
            if is_semidefinite and sign * bound <= sign * result.bound:
                break  # the ascent would not catch up
            monitor.show("bounding the QAP", bound, result.best_value)
            is_cut_short = monitor.must_stop() or time.monotonic() >= deadline
            if is_cut_short:
                break
    if sign * bound <= sign * result.bound:
        return conversion
    reason = result.reason if result.model is model else f"{result.reason}; but {_FROM_MATRICES}"
    seconds = time.monotonic() - started
    result = replace(
        result, bound=bound, reason=reason, converged=not is_cut_short, seconds=seconds
    )
    return replace(conversion, result=result)


def _unconverted(model: Model, deadline: float, monitor: Monitor) -> Conversion:
    """A result with a point, if that is easy to find, and no bound yet."""
    assignment = assignment_of(model)
    point = first_point(model, deadline, monitor) if assignment and assignment.is_pure else None
    value = None if point is None else model.objective(point)
    no_bound = -np.inf if model.sense == "min" else np.inf
    reason = f"{_FROM_MATRICES}, and needs no new model"
    result = Reformulation(model, model, "kronecker", reason, no_bound, True, 0.0, point, value)
    return Conversion(result, Presolved(model))
