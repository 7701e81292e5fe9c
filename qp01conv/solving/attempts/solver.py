"""An outside solver on the convex model, on the presolved one, or on the original."""

from dataclasses import replace

import numpy as np

from qp01conv.analysis.cones import with_cones_restored
from qp01conv.errors import SolverError, warn
from qp01conv.planning.plan import OURS
from qp01conv.presolve.chain import barely_presolved
from qp01conv.presolve.fixing import settle
from qp01conv.presolve.standard_form import minimisation
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.result import ConvexModel
from qp01conv.solvers.task import SizeLimitError, Task
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.attempts.checked_solve import CheckedSolve
from qp01conv.solving.attempts.conversion import converted
from qp01conv.solving.findings import Findings
from qp01conv.solving.size_limits import explain_size_limit
from qp01conv.solving.solution import PROVED_BY_THE_BOUND, Ending


def solve_convex(attempt: Attempt) -> Ending | None:
    """Break symmetry and convert the model, and call the solver unless that gives a proof."""
    run = attempt.run
    options = attempt.planned.options
    attempt.solver = OURS  # until the solver starts, any answer is our own work
    findings = run.findings
    presolved = findings.presolved.unscaled()
    symmetry = BrokenSymmetry.find(presolved.model, options, attempt.must_stop)
    if attempt.must_stop():
        return None
    if symmetry:
        findings = Findings.of(presolved.then(symmetry).scaled())
        findings.adopt(run.findings)

    convex = converted(attempt, findings, options, "thorough")
    if run.findings.is_proved:
        return PROVED_BY_THE_BOUND
    if attempt.must_stop():
        return None
    if _repeats_the_original(attempt, convex):
        return None
    attempt.solver = attempt.planned.solver
    if attempt.solver == "scip" and (options.threads or 1) > 1:
        warn("threads has little effect, since SCIP solves this model, and on one thread")
    return _solve(attempt, findings, convex)


def _repeats_the_original(attempt: Attempt, convex: ConvexModel) -> bool:
    """Whether the conversion has changed nothing, and the same solver is to get the original."""
    run = attempt.run
    other = run.plan.find("original")
    if other is None or other.solver != attempt.planned.solver or run.controls.verbose:
        return False
    original = run.findings.presolved.original
    has_same_size = convex.model.A.shape == original.A.shape
    return convex.method == "linear" and has_same_size and convex.model.Q.nnz == original.Q.nnz


def solve_presolved(attempt: Attempt) -> Ending | None:
    findings = attempt.run.findings
    return _solve(attempt, findings, _unchanged(findings))


def solve_original(attempt: Attempt) -> Ending | None:
    run = attempt.run
    if attempt.planned.options.method == "none":  # the run's model is barely presolved already
        from qp01conv.conversion.pipeline import in_original_terms

        model = _unchanged(run.findings)
        run.on_route(run.findings.presolved, in_original_terms(run.findings.presolved, model, 0.0))
        return _solve(attempt, run.findings, model)
    findings = Findings.of(barely_presolved(run.findings.presolved.original).scaled())
    findings.adopt(run.findings)
    return _solve(attempt, findings, _unchanged(findings))


def _unchanged(findings: Findings) -> ConvexModel:
    """The model itself, as a minimisation of the cost."""
    standard = findings.standard
    settled = settle(findings.presolved.model, (standard.model.lower, standard.model.upper))
    settled = with_cones_restored(settled, findings.presolved.model)
    # No variable is added, so lifting a point only copies it.
    return ConvexModel(standard, minimisation(settled).replace(constant=0.0), np.array)


def _solve(attempt: Attempt, findings: Findings, convex: ConvexModel) -> Ending | None:
    """Run the solver on `convex`.

    The `findings` are in that model's variables, and may differ from the run's, which adopts them
    in the end.
    """
    run = attempt.run
    planned = attempt.planned
    task = Task(
        convex.model,
        node_limit=planned.node_limit,
        threads=_threads(attempt),
        convexified=planned.kind == "convex" and not findings.standard.nonconvex,
        tunes_cones=planned.options.method != "none" and not findings.standard.nonconvex,
    )
    if attempt.is_main:
        task = replace(task, parameters=run.controls.set or {}, verbose=run.controls.verbose)
    attempt.begin_search()
    try:
        ending = CheckedSolve(attempt, findings, convex, task).run()
    except SizeLimitError:
        original = findings.presolved.original
        return Ending(
            "failed", explain_size_limit(planned.solver, original, convex.model, planned.options)
        )
    except SolverError as error:
        return Ending("failed", str(error))
    finally:
        run.findings.adopt(findings)
    if ending and ending.status == "optimal" and not run.findings.is_proved:
        return Ending("feasible", f"there is no proof; {ending.message} only to its own tolerance")
    return ending


def _threads(attempt: Attempt) -> int | None:
    """Attempts that run at once divide the threads by their shares."""
    threads = attempt.planned.options.threads
    if threads is None:
        return None
    has_company = any(other.is_complete for other in attempt.run.plan.beside)
    return max(1, round(threads * attempt.share)) if has_company else threads
