"""All of presolve and planning, once, for `info`, `convert`, `solve` and the plugins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qp01conv.errors import UnsupportedError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning.for_file import plan_file
from qp01conv.planning.for_solve import Request, is_solved_from_matrices, plan_solve
from qp01conv.planning.plan import Plan
from qp01conv.presolve.chain import Presolved, barely_presolved, presolve, replay
from qp01conv.presolve.implied_integers import ImpliedIntegers
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.product_penalties import ProductPenalties
from qp01conv.presolve.roof_duality import RoofDuality
from qp01conv.presolve.whole_helpers import WholeHelpers
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.runtime.threads import borrowed_threads

_IMPLIED_INTEGERS = "implied_integers"


@dataclass(frozen=True, eq=False)
class PreparedSolve:
    given: Model
    # If set, presolve starts from `implied.after`, not from `given`.
    implied: ImpliedIntegers | None
    presolved: Presolved
    problem: Problem  # the presolved model as a minimisation, in its free variables
    plan: Plan

    def records(self) -> dict[str, Any]:
        """What a checkpoint stores, to be passed to `prepare_solve` as `saved_presolve`."""
        return {**self.presolved.records(), _IMPLIED_INTEGERS: self.implied is not None}


@dataclass(frozen=True, eq=False)
class PreparedFile:
    presolved: Presolved
    parts: Decomposition  # with the plan for rewriting them


def prepare_solve(
    model: Model,
    options: Options,
    request: Request,
    stop: Callable[[], bool] = lambda: False,
    saved_presolve: Mapping[str, Any] | None = None,
) -> PreparedSolve:
    """Presolve the model and plan its solve.

    A search that resumes from a checkpoint passes `saved_presolve`, so that the same steps are
    replayed. After a `stop`, the result serves only to check and value points.
    """
    if options.method == "kronecker":
        raise UnsupportedError(
            "method kronecker only writes a QAP's file, and is not for solve; use --method auto"
        )
    given = model
    may_imply = request.has_all_rows and not request.wants_proof
    if saved_presolve is not None:
        may_imply = bool(saved_presolve.get(_IMPLIED_INTEGERS))
    implied = ImpliedIntegers.find(given) if may_imply else None
    if implied:
        model = implied.after

    if saved_presolve is not None:
        presolved = replay(model, saved_presolve)
    elif options.method == "none":
        presolved = barely_presolved(model)
    elif is_solved_from_matrices(model, options, request):
        presolved = Presolved(model)
    elif not request.flag_for_the_tree:
        presolved = _presolved_without_records(model, options, request.seconds, stop)
    else:
        # Each attempt breaks symmetry in its own way.
        presolved = presolve(model, options, stop, defers_symmetry=True)
        # A proof takes only linear rows, and products put in for their variables may spoil those.
        if request.wants_proof and presolved.model.quadratic_rows and not model.quadratic_rows:
            presolved = presolve(model, replace(options, reduce=False), stop, defers_symmetry=True)
    if not request.wants_proof and not stop():  # a proof is in the user's own units
        presolved = presolved.scaled()

    problem = Problem.of(presolved.standard_form())
    problem = replace(problem, wants_proof=request.wants_proof)
    plan = plan_solve(presolved, problem, options, request, stop)
    return PreparedSolve(given, implied, presolved, problem, plan)


def _presolved_without_records(
    model: Model, options: Options, seconds: float, stop: Callable[[], bool]
) -> Presolved:
    """Presolve with the steps too for which checkpoints and proofs have no record."""
    # This goes first, since the other steps would take parts of those penalties for rows.
    first = Presolved(model).then(None if stop() else ProductPenalties.find(model, options))
    usual = presolve(first.model, options, stop, defers_symmetry=True)
    presolved = Presolved(model, (*first.steps, *usual.steps))
    if stop():
        return presolved
    presolved = presolved.then(WholeHelpers.find(presolved.model, options))
    return presolved.then(RoofDuality.find(presolved.model, options, seconds))


def prepare_file(model: Model, options: Options, keeps_points: bool = False) -> PreparedFile:
    presolved = presolve(model, options, keeps_points=keeps_points, for_file=True)
    return prepare_presolved_file(presolved.scaled(), options)


def prepare_presolved_file(presolved: Presolved, options: Options) -> PreparedFile:
    """Plan the conversion of a model that is presolved already, as it is within a solve."""
    with borrowed_threads(0, options.threads):
        return PreparedFile(presolved, plan_file(presolved.model, options))
