"""The solver "qp01conv", which leaves the model as it is and loads the answer."""

import shlex
import time
from ast import literal_eval
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch

from qp01conv.errors import UsageError
from qp01conv.plugins._settings import warn_of_unused, with_host_limits
from qp01conv.plugins._solving import solve_translated
from qp01conv.plugins.pyomo import _results
from qp01conv.plugins.pyomo._reading import read_whole

# These choose how a model reaches a solver, and change nothing that the user gets.
_ABOUT_THE_INTERFACE = ("symbolic_solver_labels", "solver_io", "save_results", "io_options")
# These are ignored with a warning.
_NOT_HONOURED = (
    "keepfiles",
    "logfile",
    "solnfile",
    "warmstart_file",
    "working_dir",
    "executable",
    "report_timing",
    "raise_exception_on_nonoptimal_result",
)


@pyo.SolverFactory.register("qp01conv", doc="Convexify a 0-1 quadratic program, and solve it.")
class _Solver:
    """The options are those of `qp01conv.solve`, as keywords or under `options`."""

    name = "qp01conv"

    def __init__(self, **options: Any) -> None:
        self.options = Bunch(**_flattened(options))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, version("qp01conv").split(".")))

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(_parsed(options) if isinstance(options, str) else options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def solve(self, model: Any, **keywords: Any) -> Any:
        started = time.monotonic()
        merged = _flattened(dict(self.options)) | _flattened(keywords)
        options = {name: value for name, value in merged.items() if value is not None}
        loads_solution = options.pop("load_solutions", True)
        has_warm_start = options.pop("warmstart", False)
        suffixes = list(options.pop("suffixes", None) or ())
        options = _our_options(options)

        ours, variables = read_whole(model)
        suffixes += _suffixes_in_use(model)
        warn_of_unused(dict.fromkeys(suffixes), "no suffix is read or filled in")
        names = ours.variable_names[: len(variables)]  # a polynomial's helpers follow
        warm_start = {}
        if has_warm_start:
            pairs = zip(names, variables, strict=True)
            warm_start = {name: x.value for name, x in pairs if x.value is not None}
        answer = solve_translated(ours, options, started, warm_start)
        results = _results.summary(ours, answer, time.monotonic() - started)
        if answer.objective is not None:
            values = [answer.values.get(name) for name in names]
            point = _results.point(model, variables, values)
            if loads_solution:
                _results.load(point)
            else:
                _results.attach(results, model, point, answer)
        return results


def _our_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """Translate or drop the keywords that only Pyomo knows."""
    options = dict(keywords)
    options.setdefault("verbose", options.pop("tee", False))
    for name in _ABOUT_THE_INTERFACE:
        options.pop(name, None)
    unused = [name for name in _NOT_HONOURED if options.pop(name, None)]
    warn_of_unused(unused, "this solver writes no files, and reports only through its results")
    return with_host_limits(options)


def _flattened(keywords: dict[str, Any]) -> dict[str, Any]:
    """Merge Pyomo's ways to give options. A keyword wins over an entry of `options`."""
    keywords = dict(keywords)
    groups: dict[str, Any] = {}
    for name in ("solver_options", "options"):
        group = keywords.pop(name, None) or {}
        if not isinstance(group, Mapping):
            raise UsageError(f"{name} is {group!r}; expected a dictionary")
        groups |= group
    from_string = _parsed(keywords.pop("options_string", None) or "")
    return groups | from_string | keywords


def _parsed(text: str) -> dict[str, Any]:
    options = {}
    for word in shlex.split(text):
        name, equals, value = word.partition("=")
        if not equals:
            raise UsageError(f"the option {word!r} is not of the form name=value")
        try:
            options[name] = literal_eval(value)
        except (SyntaxError, ValueError):
            options[name] = value
    return options


def _suffixes_in_use(model: Any) -> list[str]:
    return [
        suffix.name
        for suffix in model.component_objects(pyo.Suffix, active=True)
        if suffix.import_enabled() or (suffix.export_enabled() and len(suffix))
    ]
