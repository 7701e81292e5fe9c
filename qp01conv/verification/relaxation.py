"""Prove lower bounds on the converted model's continuous relaxation, and so the report's bound."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model, linear_rows
from qp01conv.tolerances import Precision
from qp01conv.verification.arithmetic import WIDE, Long, sum_of_products
from qp01conv.verification.convexity import Convexity
from qp01conv.verification.dualised_rows import with_rows_dualised
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.forcing import implied_bounds
from qp01conv.verification.guesses import by_simplex, guesses
from qp01conv.verification.identities import Remainder
from qp01conv.verification.limits import covered_limits
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.passed_products import with_products_as_variables
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.rows import Rows, row_polynomials

_NARROWING_PASSES = 3  # each carries bounds one row further, and more are seldom needed


class ContinuousRelaxation:
    """Proves bounds that hold for the user's model, as the errors on the way are subtracted."""

    def __init__(
        self,
        steps: Presolving,
        excess: np.ndarray,
        breaches: np.ndarray,
        convexity: Convexity,
        difference: Remainder,
        as_typed: bool,
    ) -> None:
        """A column may pass its bounds by `excess`, and a row its sides by `breaches`.

        With `as_typed` inexact rows get no tolerance, as in the bounds of older reports.
        """
        self._steps = steps
        self._difference = difference
        converted = steps.converted
        precision = steps.allowance.precision
        # A solver's point, if quadratic rows were moved into the objective.
        self._point: np.ndarray | None = None
        rows = _rows_for_every_accepted_point(steps, as_typed)
        own = steps.model.num_variables
        self._reach = np.r_[charged_reach(steps.model), charged_reach(converted)[own:]]
        self._breaches = breaches + _breaches_by_rounded_steps(steps)
        # The constant stays aside, since a huge one would round away what the rows add to it.
        constants = [[converted.constant], [-precision.constant]]
        converted = converted.replace(constant=0.0)
        if converted.quadratic_rows or convexity.passed:
            converted, rows = self._with_linear_rows(converted, rows, convexity)
        lower, upper = tolerances.variable_bounds(converted)
        excess = _padded(excess.astype(float), len(lower))
        concavity = _padded(convexity.concavity, len(lower))
        surely_met = Rows(rows.A, rows.lower - self._breaches, rows.upper + self._breaches)
        lower, upper = _without_wide_bounds(surely_met, lower - excess, upper + excess)
        # A file holds its constant on a fixed column, where it would drown the costs in a solver.
        sign = precision.sign
        fixed = (converted.lower == converted.upper) & (excess == 0)
        fixed_terms = zip(converted.q[fixed], converted.lower[fixed], strict=True)
        constant = sum_of_products([*constants, [converted.constant], *fixed_terms])
        self._program = Program(sign * converted.Q, sign * converted.q * ~fixed, rows, lower, upper)
        self._is_kept = ~np.isin(np.arange(len(rows)), steps.added_rows)
        self._offset = sign * constant - _most_above(concavity, upper - lower)

    def _with_linear_rows(
        self, converted: Model, rows: Rows, convexity: Convexity
    ) -> tuple[Model, Rows]:
        """A convex relaxation with only linear rows, and those rows. Any new ones come last."""
        # A row's linear part is its tangent at 0, so each width reaches from there.
        widths = converted.upper.clip(min=0) - converted.lower.clip(max=0)
        breaches = self._breaches.copy()
        for row, lack in convexity.row_concavity.items():
            breaches[row] += _most_above(lack, widths)
        room = np.where(linear_rows(converted), 0, breaches)
        widened = converted.replace(row_lower=rows.lower - room, row_upper=rows.upper + room)
        lifted = with_products_as_variables(widened, convexity.passed)
        if convexity.passed:
            self._reach = np.r_[self._reach, charged_reach(lifted)[len(self._reach) :]]
        relaxed = lifted
        if lifted.quadratic_rows:
            relaxed, self._point = with_rows_dualised(lifted, convexity.cones, self._reach)
        m = len(rows)
        is_dropped = np.isin(np.arange(m), list(convexity.cones)) | np.isinf(breaches)
        self._breaches = _padded(np.where(is_dropped, 0, breaches), relaxed.num_rows)
        lower = np.r_[np.where(is_dropped, -np.inf, rows.lower), relaxed.row_lower[m:]]
        upper = np.r_[np.where(is_dropped, np.inf, rows.upper), relaxed.row_upper[m:]]
        return relaxed, Rows(relaxed.A, lower, upper)

    def bounds(self, precision: Precision) -> Iterator[float]:
        """Bounds on the user's optimum, each as a cost in the terms of `precision`."""
        steps = self._steps
        difference = self._difference
        presolved = steps.allowance.precision
        users = steps.users_allowance.precision
        for bound in self._converted_bounds():
            bound -= presolved.sign * difference.shift + difference.spread
            bound = steps.allowance.sharpened(bound) - steps.error
            bound = steps.users_allowance.sharpened(_recounted(bound, presolved, users))
            yield _recounted(bound, users, precision)

    def _converted_bounds(self) -> Iterator[float]:
        """Ever costlier bounds: over the box, over the original's rows, and over all rows."""
        whole = self._program
        yield self._bound(whole, Guess(np.zeros(len(whole.q)), np.zeros(len(whole.rows))))
        if self._point is not None:
            guess = by_simplex(whole, self._point)
            if guess is not None:
                yield self._bound(whole, guess)
        programs = [whole]
        has_added_rows = not self._is_kept.all()
        can_beat_box = self._is_kept.any() or whole.coupled.nnz
        if has_added_rows and can_beat_box:
            programs.insert(0, replace(whole, rows=whole.rows[self._is_kept]))
        for program in programs:
            for guess in guesses(program):
                yield self._bound(program, guess)

    def check(self, claimed: float) -> float:
        """Return the claimed objective bound if it is proved, or a slightly weaker one that is."""
        steps = self._steps
        best = -np.inf
        precision = steps.users_allowance.precision
        cost = precision.cost(claimed)
        if cost == -np.inf:
            return claimed
        if np.isfinite(cost):
            # The presolved model may narrow what the user's allows, but not widen it.
            presolved_leeway = steps.allowance.leeway(claimed) + steps.error
            leeway = min(steps.users_allowance.leeway(claimed), presolved_leeway)
            for bound in self.bounds(precision):
                best = max(best, bound)
                if cost - leeway <= best:
                    return claimed if cost <= best else float(precision.value(best))
        proved = f"only {precision.value(best):.15g}" if np.isfinite(best) else "no bound"
        raise CheckError(
            f"the report gives the bound {claimed:.15g}, but the converted model's "
            f"continuous relaxation proves {proved}"
        )

    def _bound(self, program: Program, guess: Guess) -> float:
        breaches = self._breaches if program is self._program else self._breaches[self._is_kept]
        # Moving a row's side by its breach would lower the bound by its dual times as much.
        loss = abs(program.usable(guess).duals) @ breaches
        return float(self._offset + program.bound(guess, self._reach) - loss)


def _most_above(concavity: np.ndarray, widths: np.ndarray) -> float:
    """How far a tangent plane can lie above a function whose squares lack so much."""
    is_charged = concavity > 0
    return float(concavity[is_charged] @ widths[is_charged] ** 2)


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, (0, size - len(values)))


def _recounted(cost: float, old: Precision, new: Precision) -> float:
    """Costs leave the constant out, so they shift between models with different constants."""
    return cost + old.sign * (old.constant - new.constant)


def _rows_for_every_accepted_point(steps: Presolving, as_typed: bool) -> Rows:
    """The rows as written, but with the tolerance in the sides of those on integers.

    A whole row keeps a side that is well between two whole numbers, as a solver's relaxation does.
    """
    converted = steps.converted
    original = steps.model
    lower, upper = _accepted_sides(converted, as_typed)
    if not steps.linearised:
        return Rows(converted.A, lower, upper)
    # A linearised row may have continuous variables, but keeps the tolerance of its original.
    old_lower, old_upper = _accepted_sides(original, as_typed)
    for image in steps.linearised:
        row = image.original_row
        parts = list(image.parts)
        if old_lower[row] < original.row_lower[row]:
            room = original.row_lower[row] - old_lower[row]
            lower[parts] = np.minimum(lower[parts], converted.row_lower[parts] - room)
        if old_upper[row] > original.row_upper[row]:
            room = old_upper[row] - original.row_upper[row]
            upper[parts] = np.maximum(upper[parts], converted.row_upper[parts] + room)
    return Rows(converted.A, lower, upper)


def _breaches_by_rounded_steps(steps: Presolving) -> np.ndarray:
    """How far an accepted point can break each converted row, since a double holds no cent.

    An exact row is judged in whole steps, but the relaxation has its coefficients as written.
    """
    breaches = _off_the_steps(steps.converted)
    if steps.linearised:
        of_originals = _off_the_steps(steps.model)
        for image in steps.linearised:
            breaches[list(image.parts)] += of_originals[image.original_row]
    return breaches


def _off_the_steps(model: Model) -> np.ndarray:
    """How far each exact row's value can be from its value in whole steps; 0 for other rows."""
    limits = tolerances.row_limits(model)
    terms = row_polynomials(model)
    terms = terms[limits.exact[terms.owner]]
    scale = limits.scale[terms.owner]
    scaled = terms.value * scale
    off = replace(terms, value=(scaled - scaled.round()) / scale)
    if not off.value.any():
        return np.zeros(model.num_rows, Long)
    return off.sizes(charged_reach(model), model.num_rows)


def _accepted_sides(model: Model, as_typed: bool) -> list[np.ndarray]:
    """The lower and the upper sides, with the tolerance in those of the rows on integers."""
    limits = covered_limits(model, 0.0 if as_typed else tolerances.FEASIBILITY)
    sides = []
    for sign, side, accepted in (
        (-1, model.row_lower, limits.lower),
        (1, model.row_upper, limits.upper),
    ):
        accepted = accepted / limits.scale.astype(Long)
        moves = limits.discrete & (sign * side <= sign * accepted + tolerances.FEASIBILITY)
        sides.append(np.where(moves, accepted, side))
    return sides


def _without_wide_bounds(
    rows: Rows, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Replace bounds past WIDE by those that rows imply, as they magnify any error in a dual."""
    if not (upper - lower > WIDE).any():
        return lower, upper
    for _ in range(_NARROWING_PASSES):
        low, high = implied_bounds(rows, lower, upper, tolerances.ROUNDING)
        lower = np.where(lower < -WIDE, np.minimum(low.astype(float), upper), lower)
        upper = np.where(upper > WIDE, np.maximum(high.astype(float), lower), upper)
    return lower, upper
