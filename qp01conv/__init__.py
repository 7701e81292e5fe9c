"""Rewrite a 0-1 quadratic program as an equivalent convex MIQP that solves faster.

The names in `__all__` are the public API, with `qp01conv.plugins`. Every other module is private.
"""

import importlib
import os
import time
from typing import TYPE_CHECKING, Any

from qp01conv.errors import (
    Error,
    InfeasibleError,
    ModelWarning,
    ReadError,
    SolverError,
    UnsupportedError,
    UsageError,
    WriteError,
)

if TYPE_CHECKING:
    from qp01conv.conversion.verifying import Verification
    from qp01conv.model import Model, Sense
    from qp01conv.reformulation.result import Reformulation
    from qp01conv.solving import Solution

__all__ = [
    "Error",
    "InfeasibleError",
    "Model",
    "ModelWarning",
    "ReadError",
    "Reformulation",
    "Solution",
    "SolverError",
    "UnsupportedError",
    "UsageError",
    "WriteError",
    "read",
    "reformulate",
    "solve",
    "verify",
    "write",
]

# Loaded on first use, so that the command line starts without NumPy.
_CLASSES = {"Model": "model", "Reformulation": "reformulation.result", "Solution": "solving"}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_CLASSES[name]}")
    return getattr(module, name)


def read(
    path: str | os.PathLike[str], format: str | None = None, *, sense: "Sense | None" = None
) -> "Model":
    """Read a model file, compressed or not. `format` and `sense` are as --from and --sense."""
    from qp01conv import formats

    return formats.read(path, format, sense)


def write(
    model: "Model",
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    solver: str | None = None,
) -> dict[str, str]:
    """Write an "lp", "mps", "nl" or "qplib" file; the extension tells which unless `format` does.

    Returns the new name of each variable whose own name some solver could not read. With a
    `solver`, only that solver has to read the names.
    """
    from qp01conv import formats
    from qp01conv.formats.names import renamed
    from qp01conv.solvers import catalogue

    if solver is not None:
        catalogue.named(solver)
    model = _as_model(model)
    written = formats.write(model, path, format, solver)
    return renamed(model.variable_names, written.variable_names)


def reformulate(model: "Model | str | os.PathLike[str]", **options: Any) -> "Reformulation":
    """A convex model with the same optimum. The options are those of `qp01conv convert`.

    `solver` stands for --for, and `editable` is a list of the names of rows.
    """
    from qp01conv.conversion.row_names import rows_named
    from qp01conv.conversion.targets import convert_for_file
    from qp01conv.model import own_part
    from qp01conv.options import Options
    from qp01conv.solving import start_for
    from qp01conv.solving.keywords import errors_with_keywords

    start = options.pop("start", None)
    solver = options.pop("solver", None)
    editable = options.pop("editable", None)
    Options.from_keywords(["start", "solver", "editable"], **options)
    model = _as_model(model)
    with errors_with_keywords():
        rows = rows_named(own_part(model).row_names, editable)
        fitted = convert_for_file(model, options, solver, rows, start=start_for(model, start))
    return fitted.conversion.result


def solve(
    model: "Model | str | os.PathLike[str]", *, solver: str = "scip", **options: Any
) -> "Solution":
    """Reformulate, solve, and answer in the model's own terms, as `qp01conv solve` does."""
    started = time.monotonic()
    from dataclasses import replace

    from qp01conv import solving
    from qp01conv.solving.keywords import as_keywords, errors_with_keywords

    controls = {name: options.pop(name) for name in solving.RUN_KEYWORDS if name in options}
    checked = solving.options_for(solver, **options)
    model = _as_model(model)
    with errors_with_keywords():
        solution = solving.solve(model, checked, solver, started=started, **controls)
    return replace(solution, message=as_keywords(solution.message))


def verify(
    model: "Model | str | os.PathLike[str]",
    converted: "Model | Reformulation | str | os.PathLike[str] | None" = None,
    *,
    report: str | os.PathLike[str] | None = None,
    proof: str | os.PathLike[str] | None = None,
) -> "Verification":
    """Prove that `converted` is convex and equivalent to `model`, or check a proof about `model`.

    A failed check raises an Error that names the first fault. A Reformulation needs no report.
    """
    from qp01conv.conversion import verifying
    from qp01conv.conversion.converted_file import ConvertedFile
    from qp01conv.errors import warn
    from qp01conv.formats.given_sense import sense_for_report
    from qp01conv.formats.report import read_report
    from qp01conv.reformulation.result import Reformulation

    for name, path in (("report", report), ("proof", proof)):
        if not isinstance(path, str | os.PathLike | None):
            raise UsageError(f"{name} is {path!r}; expected a file's name")
    if proof is not None and converted is None and report is None:
        proved = verifying.check_proof_file(_as_model(model), os.fspath(proof))
        return verifying.Verification(
            proved.status, proved.bound, proved.objective, proved.rows_as_typed
        )
    if converted is None or proof is not None:
        raise UsageError("give either `converted`, with its `report` if there is one, or `proof`")

    if report is not None and isinstance(model, str | os.PathLike):
        sense = sense_for_report(os.fspath(report), None)
        if sense:
            warn(f"{os.fspath(model)} is read with the sense {sense}, which the report gives")
        model = read(model, sense=sense)
    model = _as_model(model)
    record = None if report is None else read_report(os.fspath(report), model)
    if isinstance(converted, Reformulation):
        record = record or verifying.report_of(converted)
        converted = converted.model
    if isinstance(converted, str | os.PathLike):
        file = ConvertedFile.read(converted, model)
        verdict = verifying.check_converted(model, file.model, record)
        file.check_columns(record)
    else:
        verdict = verifying.check_converted(model, _as_model(converted), record)
    return verifying.Verification.of(verdict)


# What to do with another library's model, by that library's name.
_ADVICE = {
    "cvxpy": 'import qp01conv.plugins.cvxpy, and call problem.solve(method="qp01conv")',
    "dimod": "use qp01conv.plugins.dimod.Sampler()",
    "docplex": "use qp01conv.plugins.docplex.solve(model), or its reformulate(model)",
    "gurobipy": "use qp01conv.plugins.gurobi.solve(model), or its reformulate(model)",
    "pyomo": 'import qp01conv.plugins.pyomo, and use SolverFactory("qp01conv")',
    "pyscipopt": "use qp01conv.plugins.scip.include_presolver(model)",
}


def _as_model(given: object) -> "Model":
    from qp01conv.model import Model

    if isinstance(given, str | os.PathLike):
        return read(given)
    if isinstance(given, Model):
        return given
    advice = "for a matrix or a QUBO dictionary, pass qp01conv.Model(Q)"
    for kind in type(given).__mro__:
        advice = _ADVICE.get(_library_of(kind), advice)
    name = type(given).__name__
    if name == "Reformulation":
        advice = "pass its `original`, or its `model`"
    if name == "Model":
        name = f"{_library_of(type(given))}'s Model"
    raise UsageError(f"expected a Model or a path, not {name}; {advice}")


def _library_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]
