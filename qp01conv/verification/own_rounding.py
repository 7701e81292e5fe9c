"""What the checker's own arithmetic may be off by. Where it is exact, that is 0."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.core.units import Units
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, WIDE, Long
from qp01conv.verification.polynomials import Polynomials

_DOUBLE_BITS = 53
_EXACT_BITS = np.finfo(Long).nmant - 2  # with room to halve a number, and to double it


def finest_unit(values: np.ndarray) -> np.longdouble:
    """The largest power of two, up to 1, that divides all values. 0 unless they are doubles."""
    values = values[values != 0]
    doubles = values.astype(float)
    if (doubles != values).any():
        return Long(0)
    fractions, exponents = np.frexp(abs(doubles))
    digits = np.ldexp(fractions, _DOUBLE_BITS).astype(np.int64)
    last_digits = (digits & -digits).astype(Long)  # the lowest bit that is set
    return np.ldexp(last_digits, exponents - _DOUBLE_BITS).min(initial=Long(1))


def sum_rounding(unit: np.longdouble, size: np.longdouble) -> float:
    """The error in adding multiples of `unit`, if the terms' sizes add up to `size`."""
    if size <= np.ldexp(unit, _EXACT_BITS):
        return 0.0
    return float(OWN_ROUNDING * size)


def charged_reach(model: Model) -> np.ndarray:
    """The values at which rounding is charged: an integer's largest, and any other's likely one."""
    lower, upper = tolerances.variable_bounds(model)
    extent = np.maximum(-lower, upper)
    reach = np.where(np.isfinite(extent), extent, WIDE)
    is_continuous = ~model.integer & (lower < upper)
    if is_continuous.any():
        return np.where(is_continuous, Units.of(model).sizes, reach)
    return reach


def reach_with(model: Model, extents: Mapping[str, float]) -> np.ndarray:
    """The charged reach, raised where a variable is known by name to go further."""
    return np.maximum(charged_reach(model), [extents.get(name, 0) for name in model.variable_names])


def lost_in_doubles(objective: Polynomials, model: Model) -> float:
    """The error in holding each of the objective's terms in a double. Its constant is left out."""
    varying = objective[np.minimum(objective.first, objective.second) < model.num_variables]
    lost = replace(varying, value=varying.value - varying.value.astype(float))
    return float(lost.term_sizes(charged_reach(model)).sum())
