"""Find a feasible point of a model that has other variables besides its binaries."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.completion import completed
from qp01conv.heuristics.first_point import quick_point
from qp01conv.heuristics.milp import feasible_point
from qp01conv.heuristics.trivial_points import trivial_point
from qp01conv.planning.for_tree import tree_stages, why_a_solver_is_quicker
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import with_accepted_sides
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.relaxations.outer import with_cones_relaxed, with_products_relaxed
from qp01conv.runtime.monitor import Monitor
from qp01conv.search.expansion import RelaxationError
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node

_MOST_MILP_SECONDS = 3.0


def point_by_search(
    parts: Decomposition, built: Built, work: float, stop: Callable[[], bool]
) -> np.ndarray | None:
    """A point from our own search, which expands its root and then goes on until it has done this
    much `work`. If the other variables are only linear, annealing is used instead. None if no point
    is found, or the tree does not suit the model."""
    if stop():
        return None
    if parts.standard.model.binary.all():
        return _point_of_a_polynomial(parts)
    convex = with_accepted_sides(built.model, parts.presolved)
    problem = replace(Problem.of(parts.standard), convex=convex)
    stages = tree_stages(problem)
    if problem.is_binary or not stages:
        return None
    if not problem.others_are_linear and why_a_solver_is_quicker(problem, stages[-1]):
        return None
    incumbent = Incumbent(problem)
    search = Search.of(stages[-1], incumbent, [Node.root(problem)])
    expander = search.expander
    with contextlib.suppress(RelaxationError):
        if problem.others_are_linear:
            expander.points.before_the_root(incumbent, np.inf, Monitor())
        else:
            search.run(stop, pause=lambda: expander.work > work)
    return None if incumbent.point is None else problem.whole_point(incumbent.point)


def _point_of_a_polynomial(parts: Decomposition) -> np.ndarray | None:
    """A point of a polynomial whose inner helpers are left out of the all-binary part.

    That part then hides the polynomial, so its own point is of little use.
    """
    model = parts.standard.model
    if len(parts.objective.binaries.columns) == (model.lower < model.upper).sum():
        return None
    problem = Problem.of(parts.standard)
    point = quick_point(problem.model) if problem.polynomial else None
    return None if point is None else problem.whole_point(point)


def point_by_milp(
    parts: Decomposition, binary_point: np.ndarray | None, built: Built, seconds: float
) -> np.ndarray | None:
    """A whole point with the binaries of `binary_point`. If that is None, or no values of the other
    variables fit it, the MILP solver chooses the binaries too."""
    standard = parts.standard.model
    columns = parts.objective.binaries.columns
    convex = built.model
    lower = standard.lower.copy()
    upper = standard.upper.copy()
    if binary_point is not None:
        lower[columns] = upper[columns] = binary_point
        if (lower == upper).all() and not parts.presolved.violation(lower):
            return lower
    # On an all-binary model with linear rows, `first_point` has asked a MILP solver already.
    was_tried = binary_point is None and len(columns) == len(lower) and not standard.quadratic_rows
    if was_tried or not seconds:
        return None
    if binary_point is None and (point := trivial_point(parts.presolved)) is not None:
        return point
    # A solver's root can take long on a large model, and the neighbourhood search follows anyway.
    seconds = min(seconds, _MOST_MILP_SECONDS)
    n = len(lower)
    # The MILP solver sees only the rows' linear terms, which must then be a relaxation.
    convex = with_cones_relaxed(with_products_relaxed(with_accepted_sides(convex, parts.presolved)))
    if binary_point is not None:
        fixed = convex.replace(
            lower=np.r_[lower, convex.lower[n:]], upper=np.r_[upper, convex.upper[n:]]
        )
        with contextlib.suppress(InfeasibleError):
            point = feasible_point(fixed, seconds)
            if point is None:  # without their squares, the costs may be unbounded
                point = feasible_point(fixed.replace(q=0.0), seconds)
            return _own_part(parts, point, seconds)
    return _own_part(parts, feasible_point(convex.replace(q=0.0), seconds), seconds)


def _own_part(parts: Decomposition, point: np.ndarray | None, seconds: float) -> np.ndarray | None:
    """The point without the added variables, and within the cones."""
    if point is None:
        return None
    point = point[: parts.presolved.num_variables]
    return completed(parts.presolved, point, seconds) if parts.standard.cones else point
