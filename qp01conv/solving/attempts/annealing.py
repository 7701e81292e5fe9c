"""Look for better points of a model in binaries, while a solver works on the bound."""

from qp01conv.heuristics.improver import Improver
from qp01conv.solving.attempt import Attempt

# An estimate of the least work that a solver will need, for each product and in all. The heuristics
# get their usual share of that work.
_WORK_PER_PRODUCT = 2e-4
_MOST_WORK = 100.0


def anneal(attempt: Attempt) -> None:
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
