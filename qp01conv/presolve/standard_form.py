"""The form in which bounds, heuristics and the tree see a model.

It is a minimisation of the cost, which is the objective without its constant. A variable whose
value is forced has equal bounds. The form's rows hold, with no tolerance, at just the points that
the original's rows accept with their tolerance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.analysis.cones import Cone, kept_cones
from qp01conv.analysis.convexity import NonconvexTerms, nonconvex_terms
from qp01conv.analysis.factored_precision import precision_of
from qp01conv.core.data import kept_factors
from qp01conv.core.kronecker import Kronecker
from qp01conv.core.units import Units
from qp01conv.model import Model
from qp01conv.presolve.definitions import Definitions
from qp01conv.presolve.fixing import settle
from qp01conv.tolerances import Precision

_NEARLY_WHOLE = 1e-4  # a multiple this close to a whole number may be one but for rounding
_DENOMINATORS = np.arange(1, 13)  # people round such fractions; more would match any data


@dataclass(frozen=True, eq=False)
class StandardForm:
    model: Model  # over the same variables
    precision: Precision  # turns its costs into the original's values
    source: Model

    @classmethod
    def of(cls, model: Model) -> Self:
        settled = settle(model)
        costs = minimisation(settle(with_hard_rows(model), (settled.lower, settled.upper)))
        costs = Definitions.of(costs).substituted(costs)
        return cls(costs.replace(constant=0.0), precision_of(settled), model)

    @cached_property
    def cones(self) -> dict[int, Cone]:
        """The source's cones by row. With their tolerance, those rows of `model` are no cones."""
        return kept_cones(self.source)

    @cached_property
    def nonconvex(self) -> list[NonconvexTerms]:
        """The products that no step makes convex, and that are passed through to a solver."""
        return nonconvex_terms(self.model, self.cones)


def minimisation(model: Model) -> Model:
    if model.sense == "min":
        return model
    factors = kept_factors(model)
    Q = Kronecker(-factors.flow, factors.distance) if factors else -model.Q
    return model.replace(Q=Q, q=-model.q, constant=-model.constant, sense="min")


def with_hard_rows(model: Model) -> Model:
    """The model with the tolerance moved into its rows' limits, and exact rows in whole numbers."""
    limits = tolerances.row_limits(model)
    quadratic_rows = dict(model.quadratic_rows)
    for row, matrix in quadratic_rows.items():
        # A product's coefficient is split over two entries, so these are multiples of 1/2.
        halves = (2 * limits.scale[row] * matrix.data).round()
        if limits.exact[row] and (halves != 2 * matrix.data).any():
            quadratic_rows[row] = sp.coo_array((halves / 2, matrix.coords), matrix.shape)

    # A fractional side is left where it is, as bounds must hold for a solver's relaxation too.
    lower = limits.scale * model.row_lower
    upper = limits.scale * model.row_upper
    near = limits.scale * tolerances.FEASIBILITY
    return model.replace(
        A=tolerances.in_whole_steps(model.A, limits),
        quadratic_rows=quadratic_rows,
        row_lower=np.where(lower < limits.lower - near, lower, limits.lower),
        row_upper=np.where(upper > limits.upper + near, upper, limits.upper),
    )


def row_noise(model: Model) -> np.ndarray:
    """How far rounding can move each row's activity at a 0-1 point.

    It is capped at 1/4, so that a row which is broken by a whole unit never passes.
    """
    sizes = abs(model.A).sum(axis=1)
    for row, matrix in model.quadratic_rows.items():
        sizes[row] += abs(matrix.data).sum()
    return np.minimum(tolerances.ROUNDING * sizes, 0.25)


def meets_rows(model: Model, point: np.ndarray) -> bool:
    """Whether the point is feasible for an all-binary model in standard form."""
    values = model.activities(point)
    noise = row_noise(model)
    return bool(((values >= model.row_lower - noise) & (values <= model.row_upper + noise)).all())


def with_accepted_sides(
    model: Model, presolved: Model, only_wider: bool = False, allows_misses: bool = True
) -> Model:
    """The model with the sides that a solver should get. Its first rows are those of `presolved`.

    Rows on integers get sides that admit the same points as the final check, whatever the solver's
    own tolerance. Other rows stay as typed. But with `allows_misses`, a side that rounded fractions
    just miss is widened. With `only_wider`, no side is tightened.
    """
    limits = tolerances.row_limits(presolved)
    m = presolved.num_rows
    lower = model.row_lower.copy()
    upper = model.row_upper.copy()
    for sides, old, new in (
        (lower, presolved.row_lower, limits.lower / limits.scale),
        (upper, presolved.row_upper, limits.upper / limits.scale),
    ):
        moved = limits.discrete & np.isfinite(old)
        sides[:m][moved] += new[moved] - old[moved]
    if allows_misses and not limits.discrete.all():
        room = _near_misses(presolved) * ~limits.discrete
        lower[:m] = lower[:m] - room[0]
        upper[:m] = upper[:m] + room[1]
    if only_wider:
        lower = np.minimum(lower, model.row_lower)
        upper = np.maximum(upper, model.row_upper)
    return model.replace(row_lower=lower, row_upper=upper)


def _near_misses(model: Model) -> np.ndarray:
    """How far each lower and upper side must give way, as for three caps of 0.3333333 to reach 1.

    Such a near miss shows as a term at its bound that is nearly, but not quite, a simple fraction
    or multiple of the side. If the side is 0, the row's largest term takes its place.
    """
    units = Units.of(model)
    terms = model.A.tocoo()
    limits = tolerances.row_limits(model)
    sides = np.stack([model.row_lower, model.row_upper])
    room = np.zeros((2, model.num_rows))
    hard = np.stack([limits.lower, limits.upper])
    is_finite = np.isfinite(sides)
    allowed = abs(np.subtract(hard, sides, out=np.zeros(sides.shape), where=is_finite))
    is_in_sum = (np.diff(model.A.indptr) > 1)[terms.row]
    for ends in (units.reach, units.least):
        sizes = abs(terms.data) * np.where(model.integer, 1.0, ends)[terms.col]
        used = is_in_sum & (sizes > 0) & (sizes < np.inf)
        row = terms.row[used]
        sizes = sizes[used]
        largest = np.zeros(model.num_rows)
        np.maximum.at(largest, row, sizes)
        for side_room, side, tolerance in zip(room, abs(sides), allowed, strict=True):
            references = np.where((side > 0) & (side < np.inf), side, largest)[row]
            larger = np.maximum(references, sizes)
            miss = _miss_of_simple_fraction(larger / np.minimum(references, sizes))
            is_near = (miss > 1e-12) & (miss < 3 * tolerances.FEASIBILITY)
            # A side of 3 M - 2 also misses a multiple of M, but by far more than the tolerance.
            is_near &= miss * larger < 3 * tolerance[row]
            np.maximum.at(side_room, row[is_near], (2 * miss * larger)[is_near])
    return np.minimum(room, 0.9995 * allowed)  # stay just inside the row's tolerance


def _miss_of_simple_fraction(ratios: np.ndarray) -> np.ndarray:
    """The relative distance of each ratio from a simple fraction; infinite if it is near none."""
    multiples = np.outer(ratios, _DENOMINATORS)
    errors = abs(multiples - multiples.round())
    return np.where(errors < _NEARLY_WHOLE, errors / multiples, np.inf).min(axis=1)
