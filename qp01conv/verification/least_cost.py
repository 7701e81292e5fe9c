"""Estimate the least cost of a convex model without its integrality, and prove the estimates.

Solvers get a program whose roundings are charged at likely sizes. What their guesses give there is
an estimate. It tells a false claim from one that only rounding keeps from being proved.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model, linear_rows
from qp01conv.verification.accepted_relaxation import AcceptedRelaxation
from qp01conv.verification.arithmetic import WIDE, Long, sum_of_products
from qp01conv.verification.cones import Cone
from qp01conv.verification.convexity import Convexity
from qp01conv.verification.directed import doubles_outside, widened_by
from qp01conv.verification.dualised_rows import Multipliers, with_rows_dualised
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.forcing import implied_bounds
from qp01conv.verification.guesses import by_simplex, guesses
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.passed_products import with_products_as_variables
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.proved_bound import Prover
from qp01conv.verification.rows import Rows

_NARROWING_PASSES = 3  # each carries bounds one row further, and more are seldom needed
_NEAR = 16  # an unbounded integer is likely to stay within this many times its relaxed value


class LeastCost:
    """Lower bounds on the cost of the accepted relaxation, plus some constants."""

    def __init__(
        self,
        steps: Presolving,
        accepted: AcceptedRelaxation,
        excess: np.ndarray,
        convexity: Convexity,
        constants: list[float],
    ) -> None:
        """A column may pass its bounds by `excess`."""
        sign = steps.allowance.precision.sign
        own = steps.model.num_variables
        self._constants = constants
        model = with_products_as_variables(accepted.model, convexity.passed)
        accepted = accepted.with_rows_of(model)
        self._reach = np.r_[charged_reach(steps.model), charged_reach(model)[own:]]
        excess = _padded(excess, model.num_variables)
        box = doubles_outside(*widened_by(*tolerances.variable_bounds(model), excess))

        self._breaches = accepted.likely_breaches
        self._multipliers: Multipliers | None = None
        relaxed, rows = model, accepted.rows
        fixed = box[0] == box[1]
        cones = {row: cone.with_sure_shift(fixed) for row, cone in convexity.cones.items()}
        if model.quadratic_rows:
            relaxed, rows = self._with_linear_rows(model, rows, convexity, cones)
        self._prover = Prover(model, accepted.sure_rows, box, cones, self._multipliers)

        surely_met = Rows(rows.A, rows.lower - self._breaches, rows.upper + self._breaches)
        lower, upper = _without_wide_bounds(surely_met, *box)
        # A file holds its constant on a fixed column, where it would drown the costs in a solver.
        fixed_terms = zip(sign * relaxed.q[fixed], lower[fixed], strict=True)
        lone_terms = [[value] for value in (*constants, sign * relaxed.constant)]
        self._program = Program(sign * relaxed.Q, sign * relaxed.q * ~fixed, rows, lower, upper)
        self._is_kept = ~np.isin(np.arange(len(rows)), steps.added_rows)
        self._offset = sum_of_products([*lone_terms, *fixed_terms])
        self._offset -= _most_above(_padded(convexity.concavity, len(lower)), upper - lower)

    def _with_linear_rows(
        self, model: Model, rows: Rows, convexity: Convexity, sure_cones: Mapping[int, Cone]
    ) -> tuple[Model, Rows]:
        """A Lagrangian, and linear rows: a convex row's linear part, and last a cone's tangents."""
        # A row's linear part is its tangent at 0, so each width reaches from there.
        widths = model.upper.clip(min=0) - model.lower.clip(max=0)
        breaches = self._breaches.copy()
        for row, lack in convexity.row_concavity.items():
            breaches[row] += _most_above(lack, widths[: len(lack)])
        room = np.where(linear_rows(model), 0, breaches)
        widened = model.replace(row_lower=rows.lower - room, row_upper=rows.upper + room)
        cones = {
            row: replace(cone, shift=np.minimum(cone.shift, sure_cones[row].shift))
            for row, cone in convexity.cones.items()
        }
        self._multipliers = Multipliers.of(widened, cones)
        reach = _reach_near(self._multipliers.point, self._reach, model)
        relaxed, tangents = with_rows_dualised(widened, cones, self._multipliers, reach)
        is_dropped = np.isin(np.arange(len(rows)), list(cones)) | np.isinf(breaches)
        lower = np.where(is_dropped, -np.inf, rows.lower)
        upper = np.where(is_dropped, np.inf, rows.upper)
        rows = Rows.join([Rows(rows.A, lower, upper), *tangents])
        self._breaches = _padded(np.where(is_dropped, 0, breaches), len(rows))
        return relaxed, rows

    def guesses(self) -> Iterator[tuple[Guess, np.longdouble]]:
        """Ever costlier guesses and their estimates: for the box, the original's rows, all rows."""
        whole = self._program
        everything = np.ones(len(whole.rows), dtype=bool)
        yield self._estimated(whole, everything, Guess(np.zeros(len(whole.q)), 0.0 * everything))
        if self._multipliers is not None and self._multipliers.point is not None:
            guess = by_simplex(whole, self._multipliers.point)
            if guess is not None:
                yield self._estimated(whole, everything, guess)
        programs = [(whole, everything)]
        has_added_rows = not self._is_kept.all()
        can_beat_box = self._is_kept.any() or whole.coupled.nnz
        if has_added_rows and can_beat_box:
            programs.insert(0, (replace(whole, rows=whole.rows[self._is_kept]), self._is_kept))
        for program, has_row in programs:
            for guess in guesses(program):
                yield self._estimated(program, has_row, guess)

    def _estimated(
        self, program: Program, has_row: np.ndarray, guess: Guess
    ) -> tuple[Guess, np.longdouble]:
        """The guess with a dual for every row, and the bound that it suggests."""
        guess = program.usable(guess)
        duals = np.zeros(len(has_row), Long)
        duals[has_row] = guess.duals
        # Moving a row's side by its breach would lower the bound by its dual times as much.
        loss = abs(duals) @ self._breaches
        return Guess(guess.point, duals), self._offset + program.bound(guess, self._reach) - loss

    def proved(self, guess: Guess, estimate: np.longdouble) -> np.longdouble:
        if not np.isfinite(estimate):
            return Long(-np.inf)
        return self._prover.bound(guess, float(estimate), self._constants)


def _reach_near(point: np.ndarray | None, reach: np.ndarray, model: Model) -> np.ndarray:
    """The reach, less for unbounded integers, whose squares at WIDE would swamp an estimate."""
    if point is None:
        return reach
    is_unbounded = model.integer & np.isinf(model.upper - model.lower)
    return np.where(is_unbounded, np.fmin(reach, _NEAR * (1 + abs(point))), reach)


def _most_above(concavity: np.ndarray, widths: np.ndarray) -> float:
    """How far a tangent plane can lie above a function whose squares lack so much."""
    is_charged = concavity > 0
    return float(concavity[is_charged] @ widths[is_charged] ** 2)


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, (0, size - len(values)))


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
