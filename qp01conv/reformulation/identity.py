"""The last check before a convex model is written or solved."""

from collections.abc import Iterator

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.heuristics.polishing import polished
from qp01conv.model import Model
from qp01conv.presolve.standard_form import StandardForm, with_accepted_sides
from qp01conv.reformulation.build import Built

_RANDOM_POINTS = 3  # few, since random points meet only loose rows, and each must be lifted
# This many times the usual rounding is allowed, as a certificate sums more than the objective.
_ROUNDINGS = 100
_MOST_ROUNDING = 1e-9  # a larger miss is left to the tolerances, however large the terms are
_POLISH_SECONDS = 10.0  # only a guard, since polishing takes a few LPs


def check_identity(
    presolved: Model, standard: StandardForm, built: Built, bound: float, best: np.ndarray | None
) -> None:
    """Raise CheckError unless, at each feasible point known, the convex model is feasible, has the
    original's value, and is not below the bound."""
    precision = standard.precision
    # A linearised row has another tolerance than the row that it stands for.
    accepted = with_accepted_sides(built.model, presolved, only_wider=True, allows_misses=False)
    gap = 0.0
    for point in _feasible_points(presolved, standard.model, best):
        lifted = built.lift(point)
        violation = _violation(accepted, lifted)
        if violation:
            # The point may use all of a row's tolerance, which may be less in the new model.
            point = polished(presolved, point, _POLISH_SECONDS)
            lifted = built.lift(point)
            violation = _violation(accepted, lifted)
        cost = standard.model.objective(point)
        # The best point comes first, so no point is held to a smaller gap than the best is.
        gap = max(gap, precision.gap(cost))
        if precision.is_strict:
            allowed = gap / 4
        else:
            allowed = gap / 2 + _ROUNDINGS * tolerances.ROUNDING * precision.magnitude
        error = built.model.objective(lifted) - cost
        if abs(error) > allowed:
            fault = f"its objective is off by {error:.3g}"
        elif bound > cost + allowed + tolerances.leeway(presolved, precision, cost):
            fault = f"its bound passes the objective by {bound - cost:.3g}"
        else:
            fault = violation or ""
        if fault:
            raise CheckError(
                f"the convex model is not equivalent, so it was not used: at a feasible point "
                f"{fault}; the coefficients may span more digits than a double holds, "
                "and --method linear needs the fewest"
            )


def _violation(model: Model, point: np.ndarray) -> str | None:
    """Most points need no tolerance, which takes seconds to work out beside large squares."""
    return None if _holds_up_to_rounding(model, point) else model.violation(point)


def _holds_up_to_rounding(model: Model, point: np.ndarray) -> bool:
    if model.conditions or (point != point.round())[model.integer].any():
        return False
    values = np.r_[point, model.activities(point)]
    lower = np.r_[model.lower, model.row_lower]
    upper = np.r_[model.upper, model.row_upper]
    sizes = np.r_[abs(point), abs(model.A) @ abs(point)]
    rounding = np.minimum(tolerances.ROUNDING * sizes, _MOST_ROUNDING)
    return bool((abs(values - values.clip(lower, upper)) <= rounding).all())


def _feasible_points(
    presolved: Model, standard: Model, best: np.ndarray | None
) -> Iterator[np.ndarray]:
    """The best point, and those of a few random changes to its binaries that are feasible."""
    if best is None:
        return
    yield best
    free = standard.binary & (standard.lower < standard.upper)
    for draw in np.random.default_rng(0).integers(2, size=(_RANDOM_POINTS, len(best))):
        point = np.where(free, draw, best)
        if not presolved.violation(point):
            yield point
