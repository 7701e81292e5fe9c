"""Compare the objectives, and each quadratic row with its linear form.

Each difference is formed exactly and collected once, so that no term can hide beside larger ones
that cancel. Only the squares of added variables are multiplied out with rounding, which is charged.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.arithmetic import (
    NEGLIGIBLE,
    OWN_ROUNDING,
    Long,
    quadratic_form,
    rounding_in,
)
from qp01conv.verification.duties import Duties
from qp01conv.verification.far_cents import charged_distances, distances_near_sides
from qp01conv.verification.far_terms import drifting_slopes, far_loss, far_terms
from qp01conv.verification.forcing import implied_bounds
from qp01conv.verification.identities import Remainder, enumerated, remainder
from qp01conv.verification.limits import OUTWARDS, accepted_sides, side_tolerances, typed_sides
from qp01conv.verification.matching import Linearised, span
from qp01conv.verification.monomials import equal_monomials, proved_gates, with_monomials_merged
from qp01conv.verification.own_ranges import without_limited_slopes
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials
from qp01conv.verification.switched import without_switches
from qp01conv.verification.wide_variables import check_summed, full_sizes, split_off_rounding

_LARGEST_SIZE = 8.0  # of a continuous variable, once the models are in like units
_CLEAR_OF_A_STEP = 0.005  # a margin, in steps, so that a value's last digits decide nothing


def termwise_difference(objective: Polynomials, presolved: Model, region: Region) -> Remainder:
    """The presolved objective less the given one, for a model with no added variables."""
    terms = region.simplify(Polynomials.join([Polynomials.objective(presolved), -objective]))
    is_constant = terms.first == region.size
    spread = terms[~is_constant].term_sizes(np.maximum(-region.lower, region.upper)).sum()
    return Remainder(terms, float(terms.value[is_constant].sum()), float(spread))


def objective_difference(
    objective: Polynomials,
    converted: Model,
    added: AddedVariables,
    region: Region,
    goal: float,
) -> Remainder:
    """The converted objective less the original's, with the added variables' values put in.

    The spread includes the error of those values, and our own rounding.
    """
    one = region.size
    own_products = Polynomials.quadratic(converted.Q[:one, :one])
    own_costs = np.append(converted.q[:one], converted.constant)
    own_affine = Polynomials.of(0, np.arange(one + 1), one, own_costs)
    added_costs = np.where(np.arange(converted.num_variables) < one, 0, converted.q)
    added_terms = added.polynomials.combine(added_costs[None])
    squares, squares_sizes = _quadratic_part(converted.Q, added, region)
    whole = Polynomials.join([own_products, own_affine, -objective, added_terms, squares])

    old_affine = objective[np.maximum(objective.first, objective.second) == one]
    new_slopes = Polynomials.join([own_affine, -old_affine]).collect(region.binary)
    whole = without_switches(whole, region)
    difference, set_apart = split_off_rounding(whole, objective, new_slopes, region, 1)
    (rounding,) = _own_rounding(difference, squares_sizes, objective, region, 1)
    rest, limited_by_rows = _remainder_within_rows(difference, added, region, goal)
    slack = abs(converted.q) @ added.slack + rounding + limited_by_rows
    drifting = drifting_slopes(converted.Q, added, region)
    far = far_terms(Polynomials.join([set_apart, drifting]), squares_sizes, objective, region)
    (loss,) = far_loss(far, objective, region, 1)
    if loss > rest.spread:  # a message should then name one of these terms
        rest = replace(rest, terms=Polynomials.join([rest.terms, set_apart]))
    spread = rest.spread + float(slack + loss)
    return replace(rest, spread=spread, excuses_last_digits=bool(len(far)))


def _own_rounding(
    differences: Polynomials,
    squares_sizes: Polynomials,
    original: Polynomials,
    region: Region,
    count: int,
) -> np.ndarray:
    """What each collected difference may be off by. A loose variable counts as 1 in squares."""
    check_summed(squares_sizes, original, region, count)
    sizes = differences.sizes(region.finite_extent, count)
    return OWN_ROUNDING * (sizes + squares_sizes.sizes(full_sizes(region), count))


def _remainder_within_rows(
    difference: Polynomials, added: AddedVariables, region: Region, goal: float
) -> tuple[Remainder, float]:
    """The remainder, and the size of any terms that are left out of it since rows limit them."""
    others, size = _without_terms_that_rows_limit(difference, region)
    if size > goal:  # the rows' equations may cancel those terms
        rest = _least_remainder(difference, added, region, goal)
        if rest.spread < np.inf:
            return rest, 0.0
    return _least_remainder(others, added, region, goal), size


def _without_terms_that_rows_limit(
    difference: Polynomials, region: Region
) -> tuple[Polynomials, float]:
    """Take out the terms in variables that only rows bound.

    Returns the rest, and that size.
    """
    is_unbounded = difference.has_any(region.unbounded)
    if not is_unbounded.any():
        return difference, 0.0
    lower, upper = region.lower, region.upper
    infinite = np.inf
    while (still_infinite := np.isinf([lower, upper]).sum()) < infinite:
        infinite = still_infinite
        lower, upper = implied_bounds(region.rows, lower, upper, tolerances.ROUNDING)
    reach = np.maximum(-lower, upper)
    if difference.has_any(np.isinf(reach)).any():
        return difference, 0.0
    size = float(difference[is_unbounded].term_sizes(reach).sum()) * (1 + tolerances.ROUNDING)
    return difference[~is_unbounded], size


def _least_remainder(
    difference: Polynomials, added: AddedVariables, region: Region, goal: float
) -> Remainder:
    """Try ever costlier proofs that the difference is constant, until one meets the goal."""
    if proved_gates(region):
        merged = Remainder.of(with_monomials_merged(difference, region), 0.0, region)
        if merged.spread <= goal:
            return merged
    rest = remainder(difference, region, goal)
    if rest.spread > goal:
        known = equal_monomials(difference, region)
        if len(region.binary_rows):
            known += added.identities()
        if len(known.polynomials):
            with_known = remainder(difference, region, goal, known)
            if with_known.spread < rest.spread:
                rest = with_known
    if rest.spread > goal:
        exact = enumerated(difference, region)
        # Unless enumeration does far better, the reduced terms make the clearer message.
        if exact is not None and exact.spread < rest.spread / 1000:
            rest = exact
    return rest


def _quadratic_part(
    matrix: sp.sparray, added: AddedVariables, region: Region
) -> tuple[Polynomials, Polynomials]:
    """The terms of the matrix that have an added variable, and the sizes for their rounding."""
    one = region.size
    terms = matrix.tocoo()
    has_added = np.maximum(terms.row, terms.col) >= one
    if not has_added.any():
        return Polynomials.join([]), Polynomials.join([])

    # An added variable that is just a number, as in a cone's linear terms, is put in exactly.
    columns = np.arange(len(added.slack))
    is_number = (np.diff(added.affine[:, :one].indptr) == 0) & (added.slack == 0)
    is_plain = is_number | (columns < one)
    is_exact = has_added & is_plain[terms.row] & is_plain[terms.col]
    plain = Polynomials.of(0, terms.row[is_exact], terms.col[is_exact], terms.data[is_exact])
    plain = plain.substitute(added.affine[:, [one]].toarray()[:, 0], 1.0 * (columns < one))
    plain = plain.renumbered(np.append(columns, one).clip(max=one))

    has_added &= ~is_exact
    used = np.unique(terms.row[has_added])
    rows = np.searchsorted(used, terms.row[has_added])
    columns = np.searchsorted(used, terms.col[has_added])
    Q = sp.csr_array((terms.data[has_added], (rows, columns)), (len(used),) * 2, dtype=Long)
    product, sizes = quadratic_form(Q, added.affine[used], np.append(full_sizes(region), 1))
    by_variable = Polynomials.of(0, np.arange(region.size + 1), region.size, sizes)
    return Polynomials.join([plain, Polynomials.quadratic(product)]), by_variable


def check_quadratic_rows(
    original: Model,
    converted: Model,
    linearised: list[Linearised],
    added: AddedVariables,
    region: Region,
    drifts: np.ndarray,
    duties: Duties,
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each quadratic row must have the value and the limits of its new form, but for rounding.

    `drifts` is how far each converted row can move unseen by the region, as by pinned values.
    Returns how far that rounding can break each converted row that stands for one of them,
    and the exact rows that keep their points only as far as their terms' last digits allow.
    """
    breaches = np.zeros(converted.num_rows, Long)
    if not linearised:
        return breaches, ()
    count = len(linearised)
    rows = np.array([image.original_row for image in linearised])
    forms = converted.A[[image.row for image in linearised]]
    pick = sp.eye_array(original.num_rows, format="csr")[rows]
    wanted = row_polynomials(original).combine(pick)
    products = []
    squares_sizes = []
    drifting = []
    for k, image in enumerate(linearised):
        matrix = converted.quadratic_rows.get(image.row)
        if matrix is not None:
            own = matrix.tocsr()[: region.size, : region.size]
            squares, own_sizes = _quadratic_part(matrix, added, region)
            squares_sizes.append(replace(own_sizes, owner=own_sizes.owner + k))
            products += [Polynomials.quadratic(own, k), replace(squares, owner=squares.owner + k)]
            slopes = drifting_slopes(matrix, added, region)
            drifting.append(replace(slopes, owner=slopes.owner + k))
    linear = added.polynomials.combine(forms)
    both = without_switches(Polynomials.join([linear, *products, -wanted]), region)
    # A row on integers must keep its points however far they are, so its terms excuse nothing.
    is_discrete = tolerances.row_limits(original).discrete[rows]
    excusing = wanted[~is_discrete[wanted.owner]]
    differences, set_apart = split_off_rounding(both, excusing, linear, region, count)
    all_sizes = Polynomials.join(squares_sizes)
    slack = abs(forms) @ added.slack
    slack += _own_rounding(differences, all_sizes, excusing, region, count)
    far = far_terms(Polynomials.join([set_apart, *drifting]), all_sizes, excusing, region)
    slack += far_loss(far, excusing, region, count)
    starts = np.searchsorted(differences.owner, np.arange(count + 1))

    allowed = _allowed_differences(original, rows, wanted, region)
    shifts = np.zeros(count)
    spreads = np.zeros(count)
    for k, image in enumerate(linearised):
        terms = differences[starts[k] : starts[k + 1]]
        if is_discrete[k] and terms.has_any(region.unbounded).any():
            level = _furthest_value(original, converted, image) + slack[k] + drifts[image.row]
            sign = 1 if np.isfinite(original.row_upper[rows[k]]) else -1
            matrix = sign * original.quadratic_rows[rows[k]]
            own_terms = wanted[wanted.owner == k]
            terms, size = without_limited_slopes(terms, own_terms, matrix, level, region)
            slack[k] += size
        shifts[k], spreads[k] = _check_row(original, image, terms, slack[k], allowed[:, k], region)
    with_drifts = spreads + drifts[[image.row for image in linearised]]
    blur = _Blur(shifts, with_drifts, allowed)
    blurred = _check_accepted(original, converted, linearised, blur, duties)

    for k, image in enumerate(linearised):
        old = np.array([original.row_lower[rows[k]], original.row_upper[rows[k]]], Long)
        finite = np.isfinite(old)
        moves = np.array(image.limits)[finite] - (old[finite] + shifts[k])
        breaches[list(image.parts)] = spreads[k] + abs(moves).max(initial=0)
    return breaches, blurred


def _furthest_value(original: Model, converted: Model, image: Linearised) -> float:
    """A size that no finite limit of the row or its new form reaches, even a step further out."""
    old = accepted_sides(tolerances.row_limits(original))[:, image.original_row]
    new = accepted_sides(tolerances.row_limits(converted))[:, list(image.parts)]
    ends = abs(np.r_[old, new.ravel(), image.limits])
    return float(ends[np.isfinite(ends)].max() + 1) if np.isfinite(old).any() else np.inf


class _Blur(NamedTuple):
    """By row, the new form less the old one is within `spread` of `shift`."""

    shift: np.ndarray
    spread: np.ndarray
    allowed: np.ndarray  # the most that rounding explains, with a line for each side


def _check_accepted(
    original: Model, converted: Model, linearised: list[Linearised], blur: _Blur, duties: Duties
) -> tuple[str, ...]:
    """On integers, rounding must neither cut off a point on a side, nor admit the next step.

    Returns the rows in which the last digits of huge terms still may.
    """
    rows = [image.original_row for image in linearised]
    images = [image.row for image in linearised]
    sides = np.array([converted.row_lower, converted.row_upper], Long)
    sides[:, images] = np.transpose([image.limits for image in linearised])
    old = tolerances.row_limits(original)
    with_ranges = converted.replace(row_lower=sides[0], row_upper=sides[1])
    # Where its continuous terms are 0, a row has its least tolerance.
    new = tolerances.row_limits(with_ranges, point=np.zeros(converted.num_variables))
    was_exact = old.exact[rows]
    is_exact = new.exact[images]

    # The arrays below have a line for each side. The lower side is negated, so that larger is
    # looser.
    old_typed = OUTWARDS * typed_sides(original)[:, rows]
    old_accepted = (np.array([-old.lower, old.upper], Long) / old.scale)[:, rows]
    limit = np.where(was_exact, old_accepted, old_typed)
    typed = OUTWARDS * (sides[:, images] - blur.shift)
    accepted = (np.array([-new.lower, new.upper], Long) / new.scale)[:, images]
    accepted -= OUTWARDS * blur.shift
    # Added variables can give a row a wide tolerance, which its solver does not grant.
    granted = np.maximum(tolerances.FEASIBILITY, tolerances.ROUNDING / NEGLIGIBLE * blur.allowed)
    accepted = np.where(new.discrete[images], accepted, np.minimum(accepted, typed + granted))

    own_rounding = rounding_in(4) * (np.where(np.isfinite(limit), abs(limit), 0) + abs(blur.shift))
    spread = blur.spread + own_rounding
    # An exact row counts whole steps, but the two forms were compared in doubles.
    is_copy = is_exact & (new.scale[images] == old.scale[rows])
    is_copy &= (blur.shift == 0) & (blur.spread == 0)
    charged = np.zeros(len(rows), Long)
    if (is_recounted := was_exact & ~is_copy).any():
        both = charged_distances(original, old)[rows] + charged_distances(converted, new)[images]
        charged[is_recounted] = both[is_recounted]
    # Two exact rows count far terms in the same steps, but an inexact one counts them in doubles.
    off = np.where(is_exact, charged, distances_near_sides(original, old)[rows])

    # An exact row refuses nothing before its next step, so it reaches to just short of that step.
    next_value = accepted + (1 - _CLEAR_OF_A_STEP) / new.scale[images]
    # A file can put a value right on that step, so our rounding of the spread must not decide.
    next_step = limit + (1 - tolerances.ROUNDING) / old.scale[rows]

    # A row on integers has its whole tolerance, and any other counts as typed.
    furthest = np.where(new.discrete[images], accepted, typed)
    nearest = np.where(is_exact, next_value, accepted)
    if duties.distances:
        doubt = spread + charged_distances(converted, new)[images]
        duties.check_new_forms(original, rows, nearest - doubt, furthest + doubt)

    def fits(inwards: np.ndarray, outwards: np.ndarray) -> np.ndarray:
        """Which rows keep their points, if the new value can be off by so much in each way."""
        keeps_limit = nearest - inwards >= limit
        # The side of an inexact old row may be anywhere between two steps of the new one.
        keeps_limit |= is_exact & ~was_exact & (typed - spread + tolerances.FEASIBILITY >= limit)
        refuses_next = furthest + outwards < next_step
        refuses_next &= ~is_exact | (
            accepted + own_rounding < next_step - _CLEAR_OF_A_STEP / old.scale[rows]
        )
        return ((keeps_limit & (refuses_next | ~was_exact)) | np.isinf(limit)).all(axis=0)

    is_open = old.discrete[rows] & ~fits(spread + off, spread + off)
    # No form with continuous variables can count cents, so its last digits are only reported.
    is_excused = ~new.discrete[images] & fits(spread, spread + np.minimum(charged, off))
    names = np.array(original.row_names)[rows]
    if (is_wrong := is_open & ~is_excused).any():
        name = names[is_wrong.argmax()]
        raise CheckError(f"row {name} accepts other whole values in the converted model")
    return tuple(names[is_open].tolist())


def _allowed_differences(
    original: Model, rows: np.ndarray, polynomials: Polynomials, region: Region
) -> np.ndarray:
    """The rounding that each row may have at each side, which must not carry a point across it."""
    limits = tolerances.row_limits(original)
    sides = typed_sides(original)[:, rows]
    side_sizes = np.where(np.isfinite(sides), abs(sides), 0)
    half_step = 0.5 / limits.scale[rows]
    own_tolerance = side_tolerances(original, limits)[:, rows]  # less, in small units
    tolerance = np.minimum(own_tolerance, tolerances.FEASIBILITY * side_sizes.clip(min=1))
    # A loose bound on a continuous variable must not make room for moving a side.
    likely = np.minimum(region.reach, charged_reach(original))
    likely = np.where(original.integer | region.fixed, likely, likely.clip(max=_LARGEST_SIZE))
    sizes = polynomials.sizes(likely.clip(min=1), len(rows)) + side_sizes
    allowed = np.minimum(NEGLIGIBLE * sizes, np.where(limits.exact[rows], half_step, tolerance))
    return np.where(OUTWARDS * sides == np.inf, np.inf, allowed)


def _to_the_next_steps(model: Model, row: int) -> np.ndarray:
    """How far each side of an exact row is from the first value that it refuses."""
    limits = tolerances.row_limits(model)
    to_the_last = side_tolerances(model, limits)[:, row]
    return (to_the_last + 1 / limits.scale[row]).clip(min=0)


def _check_row(
    original: Model,
    image: Linearised,
    difference: Polynomials,
    slack: float,
    allowed_by_side: np.ndarray,
    region: Region,
) -> tuple[float, float]:
    """The new form less the row is within `slack` of `difference`, and must be constant.

    Returns that constant, and how far it can be off.
    """
    row = image.original_row
    name = original.row_names[row]
    goal = allowed_by_side.min()
    # `_check_accepted` proves that such a row keeps its steps, however it has been rounded.
    is_recounted = image.has_residues and tolerances.row_limits(original).exact[row]
    if is_recounted:
        allowed_by_side = np.maximum(allowed_by_side, _to_the_next_steps(original, row) / 2)
    allowed = allowed_by_side.min()
    shift = 0.0
    spread = slack
    if len(difference):
        alone = replace(difference, owner=np.zeros_like(difference.owner))
        rest = remainder(alone, region, goal)
        shift = rest.shift
        spread = slack + rest.spread
        if rest.spread > allowed and (rest.terms.first < region.size).any():
            raise CheckError(
                f"row {name} differs from the original's: with the added variables "
                f"substituted, the converted model has an extra {rest.largest_term(region)}"
            )
    if spread > allowed:
        raise CheckError(f"row {name} can differ from the original's by {float(spread):.3g}")
    old = original.row_lower[row], original.row_upper[row]
    new = np.array(image.limits) - shift
    if is_recounted:  # a side may also have moved in, to its last step
        is_inside = np.isfinite(old) & np.array([new[0] > old[0], new[1] < old[1]])
        new = np.where(is_inside, old, new)
    for old_side, new_side, most in zip(old, new, allowed_by_side, strict=True):
        is_same = old_side == new_side
        if np.isfinite(old_side):
            is_same = abs(old_side - new_side) <= most - spread
        if not is_same:
            raise CheckError(
                f"row {name} has the limits {span(old)} in the original "
                f"and {span(new)} in the converted model"
            )
    return shift, spread
