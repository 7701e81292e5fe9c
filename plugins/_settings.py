"""Turn the limits that a host's users write into the options of `qp01conv.solve`."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from qp01conv.errors import UsageError, warn

# Hosts pass these on to a solver, so each solver's spelling is in use. They are listed in lower
# case and without punctuation.
_TIME_LIMITS = ("timelimit", "timelimitsecs", "limitstime", "maxtime", "seconds", "tmlim")
_OUR_TIME_LIMITS = ("totaltimelimit", "solvetimelimit")
_GAPS = ("mipgap", "miprelgap", "miptolerancesmipgap", "miprelstop")
_GAPS_TO_THE_BOUND = ("limitsgap", "relgap")  # a share of the bound, where ours is of the value
_ABSOLUTE_GAPS = ("absgap", "mipgapabs", "mipabsgap", "limitsabsgap", "miptolerancesabsmipgap")


def with_host_limits(
    options: Mapping[str, Any], parameters: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """`options` with each host's spelling replaced. Our own spelling wins over a host's.

    `parameters` were meant for another solve than ours, so all but the limits get a warning.
    `time_limit` is for the whole call, as in every host, unless a second time limit
    shows that ours for the conversion is meant.
    """
    others = (name for name, value in options.items() if name != "time_limit" and value is not None)
    is_ours = any(_plain(name) in (*_TIME_LIMITS, *_OUR_TIME_LIMITS) for name in others)
    ours, limits, unused = dict[str, Any](), dict[str, Any](), list[str]()
    for name, value in (parameters or {}).items():
        if not _take(name, value, limits):
            unused.append(name)
    for name, value in options.items():
        if _plain(name) in _ABSOLUTE_GAPS:
            unused += [] if value is None else [name]
        elif (name == "time_limit" and is_ours) or not _take(name, value, limits):
            ours[name] = value
    warn_of_unused(unused, "set= takes parameters for the solver of the converted model")
    return ours | {name: value for name, value in limits.items() if ours.get(name) is None}


def warn_of_unused(names: Iterable[str], reason: str) -> None:
    if listed := ", ".join(names):
        warn(f"ignoring {listed}; {reason}")


def _take(name: str, value: Any, limits: dict[str, Any]) -> bool:
    """Returns whether the name is that of a limit."""
    plain = _plain(name)
    if plain not in (*_TIME_LIMITS, *_GAPS, *_GAPS_TO_THE_BOUND, "threads"):
        return False
    if value is None:
        return True
    if plain == "threads":
        limits["threads"] = value or None  # solvers take 0 for their own choice
        return True
    if not (isinstance(value, Real) and float(value) >= 0):
        kind = "seconds" if plain in _TIME_LIMITS else "a share such as 0.01"
        raise UsageError(f"{name} is {value!r}; expected {kind}, 0 or more")
    if plain in _TIME_LIMITS:
        limits["total_time_limit"] = float(value)
    else:
        limits["gap"] = float(value) if plain in _GAPS else 1 - 1 / (1 + float(value))
    return True


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", str(name).lower())
