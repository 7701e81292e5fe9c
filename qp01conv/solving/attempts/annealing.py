"""Look for better points of a model in binaries, while a solver works on the bound."""

import math

from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.heuristics.first_point import quick_point
from qp01conv.heuristics.improver import Improver
from qp01conv.planning import settings
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.run import Run

# An estimate of the least work that a solver will need, for each product and in all. The heuristics
# get their usual share of that work.
_WORK_PER_PRODUCT = 2e-4
_MOST_WORK = 100.0


def anneal(attempt: Attempt) -> None:
    if attempt.run.reported_best == math.inf:
        offer_a_quick_point(attempt.run)
        attempt.show("annealing", best=attempt.run.findings.value)
    _wait_for_the_start(attempt)
    if attempt.run.must_stop():
        return
    problem = attempt.run.problem
    findings = attempt.run.findings
    # Q is symmetric, so it holds each product twice.
    products = problem.model.Q.nnz / 2
    if form := problem.polynomial:
        products = form.factors.nnz
    work = min(_WORK_PER_PRODUCT * products, _MOST_WORK)
    improver = Improver(problem)
    for point in improver.points(work, findings.bound, lambda: findings.cost, attempt.must_stop):
        if problem.model.objective(point) < findings.cost:
            findings.offer(problem.whole_point(point))
            attempt.show("annealing", best=findings.value)


def _wait_for_the_start(attempt: Attempt) -> None:
    """Wait as any attempt beside the main one does, but only for a share of a time limit."""
    usual = settings.STARTING_SECONDS / attempt.share - settings.IN_PROCESS_SECONDS
    seconds = min(usual, settings.SHARE_FOR_PREPARING * attempt.run.controls.seconds_left)
    attempt.extra_seconds += max(0.0, seconds) * attempt.share
    attempt.end_turn()


def offer_a_quick_point(run: Run) -> None:
    """Anneal for a moment, if the problem is all binary or a polynomial. It also works just after
    a stop."""
    problem = run.problem
    is_overdue = run.limits.is_overdue
    if is_overdue():
        return
    form = polynomial_form(problem.model, is_overdue)
    if is_overdue() or not (form or problem.is_binary) or not problem.can_be_annealed:
        return
    point = quick_point(problem.model)
    if point is not None:
        run.findings.offer(problem.whole_point(point))
