"""The solvers, and whether one is ready to be used."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from qp01conv.errors import SolverError, UsageError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.solvers.big_ms import solve_without_big_ms
from qp01conv.solvers.task import Adapter, Task


class MissingSolverError(SolverError):
    """The solver is not installed, or cannot even start."""


@dataclass(frozen=True)
class Solver:
    title: str
    package: str
    form: str = "factored"  # the form of convex model that suits this solver
    linear_only: bool = False
    keeps_products: str = ""  # the parameter that must be 0, or it linearises the expanded form
    needs_a_worker: bool = False  # whether even a short run must stay out of the caller's process


# Gurobi and Xpress are no slower on the expanded form, and their free licences have few columns.
SOLVERS = {
    "scip": Solver("SCIP", "pyscipopt"),
    "cplex": Solver("CPLEX", "cplex", keeps_products="preprocessing.qtolin"),
    "gurobi": Solver("Gurobi", "gurobipy", form="expanded", keeps_products="PreQLinearize"),
    # The presolve of Xpress 9.9 can crash on a small model with the rows of an AND.
    "xpress": Solver("Xpress", "xpress", form="expanded", needs_a_worker=True),
    "highs": Solver("HiGHS", "highspy", linear_only=True),
}
CHOICES = (*SOLVERS, "auto")


def look_up(solver: str) -> Solver:
    """Until the plan has chosen, "auto" counts as SCIP."""
    if not isinstance(solver, str) or solver not in CHOICES:
        raise UsageError(f"solver is {solver!r}; expected one of {', '.join(CHOICES)}")
    return SOLVERS["scip" if solver == "auto" else solver]


def named(solver: str) -> Solver:
    """The solver that a file is for, which cannot be left to us."""
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise UsageError(f"solver is {solver!r}; expected one of {', '.join(SOLVERS)}")
    return SOLVERS[solver]


def title(solver: str) -> str:
    return SOLVERS[solver].title if solver in SOLVERS else solver


def is_installed(solver: str) -> bool:
    package = SOLVERS[solver].package
    # An entry of None in sys.modules blocks the package's import.
    return sys.modules[package] is not None if package in sys.modules else bool(find_spec(package))


def fitted(options: Options, solver: str) -> Options:
    """The options, with the method linear if the solver takes nothing else."""
    if not look_up(solver).linear_only or options.method in ("linear", "none"):
        return options
    if options.method != "auto" or options.chooses_inequalities:
        raise UsageError(f"{SOLVERS[solver].title} solves no MIQP, so it needs the method linear")
    return replace(options, method="linear")


def adapter(solver: str) -> Adapter:
    """Import the solver's `run`, and wrap it so that the solver is spared big Ms."""
    try:
        run = import_module(f"qp01conv.solvers.{solver}").run
    except ImportError as error:
        package = "pyscipopt" if solver == "scip" else f"'qp01conv[{solver}]'"
        raise MissingSolverError(
            f"{title(solver)} is not installed ({error}); pip install {package}"
        ) from None
    has_indicators = solver in SOLVERS and not SOLVERS[solver].linear_only
    return partial(solve_without_big_ms, run, has_indicators)


def check(solver: str, parameters: Mapping[str, Any] | None) -> None:
    """Try the solver and the user's parameters on a model of one variable.

    Nobody should wait for multipliers only to learn of a missing licence or a misspelt name. SCIP
    comes with the package, and the tree does not need it, so it is tried only with parameters.
    """
    if solver == "auto" and parameters:
        raise UsageError("--set needs a named solver, since each has parameters of its own")
    if solver in ("scip", "auto") and not parameters:
        return
    try:
        adapter(solver)(Task(Model(q=[1.0]), threads=1, parameters=parameters or {}))
    except SolverError as error:
        raise MissingSolverError(str(error)) from None
