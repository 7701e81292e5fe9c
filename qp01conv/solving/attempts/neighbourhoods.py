"""Look for better points of any model, with SCIP on small parts of it."""

import math

import numpy as np

from qp01conv.heuristics.neighbourhoods.contract import Answer, Subproblem
from qp01conv.heuristics.neighbourhoods.search import NeighbourhoodSearch, work_to_begin
from qp01conv.planning import settings
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.run import Run

# SCIP's turn cannot be cut short, so this guards against a subproblem that outruns its count of
# work.
_MOST_SECONDS_FOR_WORK = 10.0


def search_neighbourhoods(attempt: Attempt) -> None:
    run = attempt.run
    problem = run.problem
    findings = run.findings
    # The set-up is paid for in advance, so that it delays no short solve.
    unpaid = work_to_begin(problem)
    while unpaid > 0:
        # It is paid in parts, since the share falls once another attempt has found a point.
        attempt.share_factor = _share_factor(run, fruitless_work=0.0)
        attempt.extra_seconds += min(unpaid, settings.TURN_SECONDS)
        unpaid -= settings.TURN_SECONDS
        # A solver's search for a first point can hold up the other attempts for many seconds.
        attempt.wants_a_point = unpaid <= 0
        attempt.end_turn()
        if run.must_stop():
            return

    from qp01conv.solvers.scip.subproblems import solve_subproblem

    def solve(subproblem: Subproblem) -> Answer:
        guard = 1 + _MOST_SECONDS_FOR_WORK * subproblem.work
        seconds = min(guard, run.controls.seconds_left, run.limits.search_seconds_left())
        return solve_subproblem(subproblem, run.must_stop, seconds)

    search = NeighbourhoodSearch(problem, solve)
    while not attempt.must_stop() and not search.is_exhausted:
        if findings.point is not None:
            search.offer(findings.point[problem.columns])
        point = search.step()
        if point is not None:
            _hand_in(run, problem.whole_point(point))
            attempt.show("searching neighbourhoods", best=findings.value)
        attempt.share_factor = _share_factor(run, search.fruitless_work)


def _hand_in(run: Run, point: np.ndarray) -> None:
    violation = run.findings.offer(point)
    # The solver saw only chords of any squares, so their variables can still be improved.
    if violation or not run.problem.others_are_linear:
        run.findings.polish(point)


def _share_factor(run: Run, fruitless_work: float) -> float:
    """The factor on the attempt's share. It falls with the gap, and as the search stalls."""
    patience = settings.NEIGHBOURHOOD_PATIENCE
    stall = patience / (patience + fruitless_work)
    if run.findings.point is None:
        return 1 + stall
    factor = stall * math.sqrt(min(1.0, run.reported_gap / settings.WIDE_GAP))
    has_cheap_nodes = any(each.relaxation.SEARCHES_SUBTREES for each in run.plan.favourite.stages)
    if run.problem.is_binary or has_cheap_nodes:
        factor *= settings.NEIGHBOURHOOD_FACTOR_BESIDE_OUR_OWN
    return max(factor, settings.LEAST_NEIGHBOURHOOD_FACTOR)
