"""Prove lower bounds on the converted model's continuous relaxation, and so the report's bound."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.tolerances import Precision
from qp01conv.verification.accepted_relaxation import AcceptedRelaxation
from qp01conv.verification.convexity import Convexity
from qp01conv.verification.exact_terms import fraction, rounded_up
from qp01conv.verification.identities import Remainder
from qp01conv.verification.least_cost import LeastCost
from qp01conv.verification.presolving import Presolving

_MOST_TRIES = 6  # guesses that are tried for a proof, once an estimate has reached the claim
_LARGEST = 1e300  # a larger cost is near an overflow, and counts as no bound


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
        self._excess = excess
        self._convexity = convexity
        self._difference = difference
        self._accepted = AcceptedRelaxation.of(steps, breaches, [*convexity.cones], as_typed)
        precision = steps.allowance.precision
        # The constant stays aside, since a huge one would round away what the rows add to it.
        constants = [
            precision.sign * steps.converted.constant,
            -precision.sign * precision.constant,
        ]
        self._least = LeastCost(steps, self._accepted, excess, convexity, constants)

    def bounds(self, precision: Precision) -> Iterator[float]:
        """Proved bounds on the user's optimum, each as a cost in the terms of `precision`."""
        for guess, estimate in self._least.guesses():
            yield self._for_the_user(self._least.proved(guess, estimate), precision)

    def check(self, claimed: float) -> tuple[float | None, bool]:
        """The best proved bound on the objective, up to the claimed one, and whether it is near it.

        Raises CheckError unless the claim is near what is proved, or near an estimate.
        """
        steps = self._steps
        precision = steps.users_allowance.precision
        cost = precision.cost(claimed)
        if precision.sign * claimed == -np.inf:
            return claimed, True
        best = proved = -np.inf
        tries = 0
        if np.isfinite(cost):
            # The presolved model may narrow what the user's allows, but not widen it.
            lost_by_presolve = steps.error + steps.users_allowance.constant_rounding
            presolved_leeway = steps.allowance.leeway(claimed) + lost_by_presolve
            enough = cost - min(steps.users_allowance.leeway(claimed), presolved_leeway)
            for guess, estimate in self._least.guesses():
                best = max(best, self._for_the_user(estimate, precision))
                if best < enough:
                    continue
                least = self._least.proved(guess, estimate)
                proved = max(proved, self._for_the_user(least, precision))
                tries += 1
                if proved >= enough or tries == _MOST_TRIES:
                    break
            if not tries and self._is_empty():
                if steps.cap is None:
                    return claimed, True
                best = proved = self._before_presolve(steps.cap, precision)
            if best >= enough:
                return steps.users_allowance.proved_part(claimed, proved), proved >= enough
        found = f"only {precision.value(best):.15g}" if np.isfinite(best) else "no bound"
        raise CheckError(
            f"the report gives the bound {claimed:.15g}, but the converted model's "
            f"continuous relaxation proves {found}"
        )

    def _is_empty(self) -> bool:
        """Whether the relaxation provably has no point, so that any bound holds.

        With no objective each point costs 0, which a positive bound rules out.
        """
        convexity = replace(
            self._convexity,
            concavity=np.zeros_like(self._convexity.concavity),
            passed={row: each for row, each in self._convexity.passed.items() if row is not None},
        )
        least = LeastCost(
            self._steps, self._accepted.for_feasibility(), self._excess, convexity, []
        )
        hopeful = ((guess, estimate) for guess, estimate in least.guesses() if estimate > 0)
        return any(least.proved(*each) > 0 for each in islice(hopeful, _MOST_TRIES))

    def _for_the_user(self, bound: np.longdouble, precision: Precision) -> float:
        """A bound on the converted cost, as one on the user's in the terms of `precision`.

        Presolve can make a cost far larger than the user's terms, so only the result is rounded.
        """
        steps = self._steps
        difference = self._difference
        presolved = steps.allowance.precision
        if not abs(bound) + difference.error + abs(steps.error) < _LARGEST:
            return -np.inf
        cost = fraction(bound) - presolved.sign * fraction(difference.shift)
        cost = steps.allowance.sharpened(cost - fraction(difference.spread))
        return self._before_presolve(cost + _constant(presolved), precision)

    def _before_presolve(self, least: Fraction, precision: Precision) -> float:
        """The same for a bound on the presolved cost with its constant."""
        steps = self._steps
        users = steps.users_allowance
        if steps.cap is not None:
            least = min(least, steps.cap)
        cost = users.sharpened(least - fraction(steps.error) - _constant(users.precision))
        cost += _constant(users.precision) - _constant(precision)
        return -rounded_up(-cost)


def _constant(precision: Precision) -> Fraction:
    """What the costs leave out."""
    return precision.sign * Fraction(precision.constant)
