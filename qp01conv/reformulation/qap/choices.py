"""The rewritings of a QAP that are worth comparing."""

from collections.abc import Callable

import numpy as np

from qp01conv.analysis.assignment import Assignment
from qp01conv.core.kronecker import is_symmetric, off_diagonal
from qp01conv.core.qap import Qap
from qp01conv.reformulation.qap.rewriting import Rewriting
from qp01conv.relaxations.kronecker.best_bound import BestBound

_MOST_ROUNDS = 300  # later ones gain under 1% of the gap
_GRID = 2.0**-12  # of their spread; hinged flows are rounded to this, so that none is tiny


def in_hinges(assignment: Assignment) -> list[Rewriting]:
    """One for each way to share a pair's cost between its two items."""
    flow = assignment.qap.flow
    distance = assignment.qap.distance
    symmetric = [is_symmetric(matrix) for matrix in (flow, distance)]
    pairs = [(flow, distance)]
    if not all(symmetric):
        pairs.append((flow.T, distance.T))
    if sum(symmetric) == 1:
        pairs.append(((flow + flow.T) / 2, (distance + distance.T) / 2))
    return [Rewriting(assignment, hinged=pair) for pair in pairs]


def in_squares(assignment: Assignment, stated: Qap | None) -> list[Rewriting]:
    """The diagonals that the user has `stated` may give a better bound, or a lower rank."""
    pairs = [(assignment.qap.flow, assignment.qap.distance)]
    if stated and (np.ptp(np.diag(stated.flow)) or np.ptp(np.diag(stated.distance))):
        pairs.append((assignment.sign * stated.flow, stated.distance))
    return [Rewriting(assignment, squared=pair) for pair in pairs]


def in_both(assignment: Assignment, work: float, stop: Callable[[], bool]) -> Rewriting | None:
    """One matrix is split between squares and hinges, by an ascent on the bound."""
    qap = assignment.qap
    so_far = BestBound(qap, np.ones(qap.flow.shape, dtype=bool))
    while so_far.can_rise and so_far.rounds < _MOST_ROUNDS and so_far.work < work and not stop():
        so_far.step()
    if not so_far.rounds:
        return None
    reached = so_far.reached
    shared, other = (qap.distance, qap.flow) if reached.is_swapped else (qap.flow, qap.distance)
    if is_symmetric(shared):
        other = (other + other.T) / 2
    unit = _GRID * 2.0 ** np.floor(np.log2(shared.std() or 1.0))
    hinged = (off_diagonal(shared - reached.split.flow) / unit).round() * unit
    squared = shared - hinged + np.diag(np.diag(reached.split.flow))
    with_diagonal = other + np.diag(reached.split.diagonal)
    if reached.is_swapped:
        return Rewriting(assignment, (with_diagonal, squared), (other, hinged))
    return Rewriting(assignment, (squared, with_diagonal), (hinged, other))
