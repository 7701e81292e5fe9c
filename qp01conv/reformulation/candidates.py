"""The models that could be written, each with its bound. conversion/choice.py picks one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import linear_rows
from qp01conv.options import Options
from qp01conv.presolve.standard_form import minimisation, with_accepted_sides
from qp01conv.reformulation import convex_already, simple_methods
from qp01conv.reformulation.blocks import Progress, linearised_blocks
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.cell_rows import with_cells
from qp01conv.reformulation.choice_products import ChoiceProducts
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.reformulation.label_tables import LabelTables
from qp01conv.reformulation.perspective import with_perspective
from qp01conv.reformulation.plan import NO_ROOM, NOTHING_TO_TIGHTEN, squares_blur_a_step
from qp01conv.relaxations.continuous import box_bound, continuous_bound, linear_bound

# Dropping small eigenvalues may change the objective by this share of the gap that counts as
# optimal. `check_identity` allows a half.
_SHARE_OF_THE_GAP = 0.45
# A hinge is in few rows, so with up to this many other variables the factors stay small.
_FEW_VARIABLES = 1000
_MOST_HINGES_FACTORED = 100_000  # rows plus columns; an interior point then takes about two seconds
# Rows on sums of products fill the interior point's factor in. So many take about three seconds.
_MOST_CHOICE_ROWS = 4000

# The time that is left. It is read once a model is built, so that it covers the building.
Seconds = Callable[[], float]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model that could be written, with its bound and what the report would say of it."""

    built: Built
    bound: float
    method: str
    reason: str
    inequalities: dict[str, int] = field(default_factory=dict)
    # For stars, the bound of the separate hinges, which they approach under branching.
    later_bound: float = -np.inf
    converged: bool = True

    @property
    def entries(self) -> int:
        return self.built.model.A.nnz + self.built.model.Q.nnz


def planned(
    parts: Decomposition, options: Options, progress: Progress, seconds: Seconds
) -> Candidate:
    """The model with the terms that the plan's method has found."""
    built = parts.built(progress.terms, options.form)
    bound = _bound(parts, progress.bounds, built, seconds)
    plan = parts.plan
    inequalities = dict(progress.inequalities)
    return Candidate(
        built, bound, plan.method, plan.reason, inequalities, converged=progress.converged
    )


def by_tables(parts: Decomposition, options: Options, stop: Callable[[], bool]) -> Candidate | None:
    """The model with label tables, if the products allow them and they fit."""
    tables = LabelTables.of(parts, parts.plan.budget)
    if tables is None:
        return None
    built = tables.built(parts, options.form)
    accepted = with_accepted_sides(built.model, parts.presolved, only_wider=True)
    count = built.model.num_rows - parts.presolved.num_rows
    bound = linear_bound(accepted, stop)
    return Candidate(built, bound, "linear", "the RLT on tables of labels", {"table": count})


def by_choices(
    parts: Decomposition, options: Options, most_entries: float, seconds: Seconds
) -> Candidate | None:
    """The RLT on the rows that allow one choice, if there are any and it is small enough."""
    products = ChoiceProducts.of(parts)
    if products is None or products.rows.nnz > most_entries:
        return None
    budget = parts.plan.budget.less(len(products.limits), len(products.costs))
    if budget.slots < 0 or products.tightening > _MOST_CHOICE_ROWS:
        return None
    built = products.built(parts, options.form)
    bound = _relaxation_bound(parts, built, seconds, is_linearised=True)
    return Candidate(built, bound, "linear", "the RLT on choices", {"row": products.tightening})


def by_cells(
    parts: Decomposition,
    options: Options,
    work: float,
    stop: Callable[[], bool],
    seconds: Seconds,
) -> Candidate | None:
    """A hinge for each monomial, with the rows of the cells, if they are found in time and fit."""
    binaries = sum(len(block.columns) for block in parts.blocks)
    found = []
    for block in parts.blocks:
        linear = with_cells(block.model, work * len(block.columns) / binaries, stop)
        if linear is None:
            return None
        found.append(linear)
    hinges = sum(each.hinges for each in found)
    links = sum(each.links for each in found)
    if parts.plan.budget.less(hinges + links, hinges).slots < 0:
        return None
    built = parts.built([each.terms for each in found], options.form)
    bound = _bound(parts, [each.bound for each in found], built, seconds)
    is_linear = not (built.model.Q.nnz or built.model.quadratic_rows)
    if is_linear and any(each.bound == -np.inf for each in found):
        accepted = with_accepted_sides(built.model, parts.presolved, only_wider=True)
        bound = max(bound, linear_bound(accepted, stop))
    return Candidate(built, bound, "linear", "the linear form with cells", {"cell": links})


def by_stars(parts: Decomposition, options: Options, seconds: Seconds) -> Candidate:
    terms = [simple_methods.linear(block.model, bundled=True) for block in parts.blocks]
    built = parts.built(terms, options.form)
    bound = _relaxation_bound(parts, built, seconds)
    return Candidate(built, bound, "linear", "the linear form in stars")


def by_hinges(
    parts: Decomposition, options: Options, stop: Callable[[], bool], seconds: Seconds
) -> Candidate:
    """A hinge for each product, as a solver itself would write, with the planned cycles."""
    if parts.plan.cycles:
        found = linearised_blocks(parts, stop)
    else:
        terms = [simple_methods.linear(block.model, bundled=False) for block in parts.blocks]
        found = Progress(None, terms=terms)
    built = parts.built(found.terms, options.form)
    bound = _bound(parts, found.bounds, built, seconds, is_linearised=not parts.plan.cycles)
    inequalities = dict(found.inequalities)
    reason = "the linear form with cycles" if inequalities else "the linear form"
    return Candidate(built, bound, "linear", reason, inequalities, converged=found.converged)


def by_diagonal(parts: Decomposition, options: Options, seconds: Seconds) -> Candidate:
    """The original's products, on a diagonal that makes them convex. That adds nothing."""
    terms = [simple_methods.raised_diagonal(block.model) for block in parts.blocks]
    built = parts.built(terms, options.form)
    return Candidate(built, _relaxation_bound(parts, built, seconds), "eigenvalue", NO_ROOM)


def unchanged(parts: Decomposition, seconds: Seconds) -> Candidate:
    """The presolved model itself, which must be convex as written."""
    precision = parts.standard.precision
    model = minimisation(parts.presolved)
    model = model.replace(constant=model.constant - precision.sign * precision.constant)
    built = Built(model, np.array)  # no variable is added, so the lift only copies a point
    reason = "the model is left as it was, since it is convex and no form that fits is tighter"
    return Candidate(built, _relaxation_bound(parts, built, seconds), "linear", reason)


def own_bound(parts: Decomposition, seconds: Seconds) -> float:
    """The bound of the objective's own squares; -inf if it has none that can be written."""
    if not parts.blocks or parts.objective.mixed.nnz:
        return -np.inf
    if squares_blur_a_step(parts.standard.precision):
        return -np.inf
    if not all(convex_already.is_convex_as_typed(block.model) for block in parts.blocks):
        return -np.inf
    standard = parts.standard.model
    linear = linear_rows(standard)
    relaxed = standard.replace(
        A=standard.A[linear],
        row_lower=standard.row_lower[linear],
        row_upper=standard.row_upper[linear],
        quadratic_rows=None,
        row_names=None,
    )
    return continuous_bound(relaxed, seconds())


def by_own_squares(
    parts: Decomposition, options: Options, point: np.ndarray | None, bound: float, seconds: Seconds
) -> Candidate:
    """The model that keeps a convex objective as it is. `bound` is its `own_bound`."""
    precision = parts.standard.precision
    # By how much the dropped eigenvalues may change the objective.
    allowed = tolerances.ROUNDING * precision.magnitude
    if not precision.is_strict and parts.has_only_blocks and point is not None:
        cost = parts.objective.binaries.model.objective(point)
        allowed = _SHARE_OF_THE_GAP * min(precision.least_gap(bound, cost), precision.aim(cost))
    terms = []
    errors = []
    for block in parts.blocks:
        block_terms, error = convex_already.terms_of(block.model, allowed / len(parts.blocks))
        terms.append(block_terms)
        errors.append(error)
    built = parts.built(terms, options.form)
    bound = _relaxation_bound(parts, built, seconds) - sum(errors)
    return Candidate(built, bound, "eigenvalue", "the convex objective as it was")


def with_switches(
    best: Candidate,
    parts: Decomposition,
    options: Options,
    least_gain: float,
    seconds: Seconds,
) -> Candidate:
    """The candidate with perspective squares, if they raise its bound by over `least_gain`."""
    if not len(parts.switches):
        return best
    built, count = with_perspective(best.built, best.bound, parts.switches, options, seconds)
    bound = _bound(parts, [], built, seconds) if count else -np.inf
    if bound > best.bound + least_gain:
        inequalities = best.inequalities | {"perspective": count}
        return replace(best, built=built, bound=bound, inequalities=inequalities)
    # If perspective squares were the whole plan, the report must say that none was used.
    if best.method != "perspective":
        return best
    reason = NOTHING_TO_TIGHTEN
    if count:
        reason = "the squares are left as they were, since the perspective bound is hardly tighter"
    return replace(best, method="linear", reason=reason)


def least_of_terms(parts: Decomposition) -> float:
    """The sum of the least values of the blocks' terms, below which no linear form can go."""
    floor = 0.0
    for block in parts.blocks:
        model = block.model
        coefficients = np.r_[model.q + model.Q.diagonal(), 2 * sp.triu(model.Q, 1).data]
        floor += coefficients.clip(max=0).sum()
    return floor


def _bound(
    parts: Decomposition,
    bounds: list[float],
    built: Built,
    seconds: Seconds,
    is_linearised: bool = False,
) -> float:
    """A bound for the built model: the blocks' certified `bounds`, plus the least that the costs
    outside the blocks can be. Where that may be weak, the model's continuous relaxation is solved
    too."""
    standard = parts.standard.model
    bound = -np.inf
    if len(bounds) == len(parts.blocks) and not parts.objective.mixed.nnz:
        terms = [box_bound(parts.loose_costs, standard.lower, standard.upper), *bounds]
        bound = sum(terms) - tolerances.ROUNDING * sum(map(abs, terms)) - built.bound_lost
    if not (parts.has_only_blocks and np.isfinite(bound)):
        bound = max(bound, _relaxation_bound(parts, built, seconds, is_linearised))
    return bound


def _relaxation_bound(
    parts: Decomposition, built: Built, seconds: Seconds, is_linearised: bool = False
) -> float:
    accepted = with_accepted_sides(built.model, parts.presolved, only_wider=True)
    if is_linearised and parts.presolved.num_variables <= _FEW_VARIABLES:
        return continuous_bound(accepted, seconds(), _MOST_HINGES_FACTORED)
    return continuous_bound(accepted, seconds())
