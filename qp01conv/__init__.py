"""Rewrite a 0-1 quadratic program as an equivalent convex MIQP that solves faster.

The names in `__all__` are the public API, with `qp01conv.plugins`. Every other module is private.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from qp01conv.errors import (
    Error,
    InfeasibleError,
    ReadError,
    SolverError,
    UnsupportedError,
    UsageError,
    WriteError,
)

if TYPE_CHECKING:
    from qp01conv.model import Model
    from qp01conv.reformulation.result import Reformulation
    from qp01conv.solvers import Solution

__all__ = [
    "Error",
    "InfeasibleError",
    "Model",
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
    "write",
]

# Loaded on first use, so that the command line starts without NumPy.
_CLASSES = {"Model": "model", "Reformulation": "reformulation.result", "Solution": "solvers"}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_CLASSES[name]}"), name)


def read(path: str | os.PathLike[str], format: str | None = None) -> "Model":
    """Read an "lp", "mps", "qplib" or "qaplib" file, compressed or not."""
    from qp01conv import formats

    return formats.read(path, format)


def write(
    model: "Model", path: str | os.PathLike[str], format: str | None = None
) -> dict[str, str]:
    """Write an "lp", "mps", "nl" or "qplib" file; the extension tells which unless `format` does.

    Returns the new name of each variable whose own name some solver could not read.
    """
    from qp01conv import formats
    from qp01conv.formats.names import renamed

    return renamed(model.variable_names, formats.write(model, path, format).variable_names)


def reformulate(model: "Model", **options: Any) -> "Reformulation":
    """A convex model with the same optimum. The options are those of `qp01conv convert`."""
    from qp01conv.options import Options
    from qp01conv.reformulation import pipeline

    return pipeline.convert(model, Options.from_keywords(**options)).result


def solve(
    model: "Model",
    *,
    solver: str = "scip",
    solve_time_limit: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> "Solution":
    """Reformulate, solve, and answer in the model's own terms, as `qp01conv solve` does."""
    from qp01conv import solvers

    checked = solvers.options_for(solver, **options)
    return solvers.solve(
        model, checked, solver, solve_time_limit, checkpoint=checkpoint, scheduler=scheduler
    )
