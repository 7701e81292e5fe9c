"""Prove lower bounds on the converted model's continuous relaxation, and so the report's bound."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.allowance import Allowance
from qp01conv.verification.arithmetic import WIDE, Long
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.forcing import implied_bounds
from qp01conv.verification.guesses import by_simplex, guesses
from qp01conv.verification.priced_rows import with_rows_priced
from qp01conv.verification.rows import Rows

_NARROWING_PASSES = 3  # a wide variable is seldom more rows away from a narrow one


class Relaxation:
    """Its bounds are costs, as Precision counts them."""

    def __init__(
        self,
        converted: Model,
        defining_rows: np.ndarray,
        excess: np.ndarray,
        concavity: np.ndarray,
        allowance: Allowance,
        as_typed: bool,
    ) -> None:
        """A column may pass its bounds by `excess`, and Q + diag(concavity) is convex.

        With `as_typed` the rows get no tolerance, which is what older reports' bounds are about.
        """
        self._allowance, precision = allowance, allowance.precision
        self._point = None
        if converted.quadratic_rows:
            converted, self._point = with_rows_priced(converted)
        lower, upper = tolerances.variable_bounds(converted)
        typed = Rows(converted.A, converted.row_lower, converted.row_upper)
        rows = typed if as_typed else _rows_for_every_accepted_point(converted)
        lower, upper = _without_wide_bounds(
            rows, lower - excess.astype(float), upper + excess.astype(float)
        )
        # A file holds its constant on a fixed column, where it would drown the costs in a solver.
        sign, fixed = precision.sign, converted.lower == converted.upper
        constant = Long(converted.constant) - precision.constant
        constant += converted.q[fixed].astype(Long) @ converted.lower[fixed]
        self._program = Program(sign * converted.Q, sign * converted.q * ~fixed, rows, lower, upper)
        self._is_kept = ~np.isin(np.arange(len(rows)), defining_rows)
        # A tangent plane can lie above a slightly concave function by this much.
        widths = np.where(upper - lower <= WIDE, upper - lower, 0)
        self._offset = sign * constant - concavity @ widths**2

    def bounds(self) -> Iterator[float]:
        """The cheapest first: over the box, over the original's rows, and over all rows."""
        whole = self._program
        yield self._bound(whole, Guess(np.zeros(len(whole.q)), np.zeros(len(whole.rows))))
        if self._point is not None and (guess := by_simplex(whole, self._point)):
            yield self._bound(whole, guess)
        programs = [whole]
        if not self._is_kept.all() and (self._is_kept.any() or whole.coupled.nnz):
            programs.insert(0, replace(whole, rows=whole.rows[self._is_kept]))
        for program in programs:
            for guess in guesses(program):
                yield self._bound(program, guess)

    def check(self, claimed: float, error: float) -> None:
        """`claimed` is in the original's sense, and `error` is that of the converted objective."""
        precision, best = self._allowance.precision, -np.inf
        cost = precision.cost(claimed)
        for bound in self.bounds() if np.isfinite(cost) else ():
            best = max(best, bound)
            if self._supports(best, cost, error):
                return
        if cost != -np.inf:
            proved = f"only {precision.value(best):.15g}" if np.isfinite(best) else "no bound"
            raise CheckError(
                f"the report gives the bound {claimed:.15g}, but the converted model's "
                f"continuous relaxation proves {proved}"
            )

    def _supports(self, bound: float, cost: float, error: float) -> bool:
        allowance, precision = self._allowance, self._allowance.precision
        cost -= allowance.constant_rounding + allowance.rounding + tolerances.ROUNDING * abs(cost)
        # Less than a step is no licence to pass a cost that a point may have.
        passes_a_step = precision.is_strict and cost > max(
            bound, precision.sharpened(bound - error)
        )
        return precision.proves(bound, cost) and not passes_a_step

    def _bound(self, program: Program, guess: Guess) -> float:
        return float(self._offset + program.bound(guess))


def _rows_for_every_accepted_point(model: Model) -> Rows:
    """The rows as written, but with the tolerance in the sides of those on integers.

    A whole row keeps a side that is well between two whole numbers, as a solver's relaxation does.
    """
    limits = tolerances.row_limits(model)
    sides = []
    for sign, side, accepted in (
        (-1, model.row_lower, limits.lower),
        (1, model.row_upper, limits.upper),
    ):
        accepted = accepted / limits.scale.astype(Long)
        moves = limits.discrete & (sign * side <= sign * accepted + tolerances.FEASIBILITY)
        sides.append(np.where(moves, accepted, side))
    return Rows(model.A, *sides)


def _without_wide_bounds(
    rows: Rows, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With the bounds that rows imply in place of wide ones, which magnify any error in a dual."""
    for _ in range(_NARROWING_PASSES if (upper - lower > WIDE).any() else 0):
        low, high = implied_bounds(rows, lower, upper, tolerances.ROUNDING)
        lower = np.where(lower < -WIDE, np.minimum(low.astype(float), upper), lower)
        upper = np.where(upper > WIDE, np.maximum(high.astype(float), lower), upper)
    return lower, upper
