"""Find the multipliers for one block: relax with every inequality, then thin them out.

A pair is an inequality on the product of two literals. The families S, T, U and V are its four
patterns of signs. Pairs are bundled if those of one binary share a hinge, called a star.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qp01conv.core.gates import gates_of
from qp01conv.errors import InfeasibleError
from qp01conv.heuristics.assignment_points import local_search_for
from qp01conv.inequalities import FAMILIES
from qp01conv.inequalities.monomials import equal_monomials
from qp01conv.inequalities.pairs import PAIRS, are_zero, in_families, keys_on, zero_products
from qp01conv.model import Model
from qp01conv.options import DEFAULT_TOLERANCE, Options
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.selection import Ranking, largest_pairs
from qp01conv.runtime.monitor import Monitor, ProgressCallback
from qp01conv.sdp import spins
from qp01conv.sdp.backend import Backend, Goal, Iterate
from qp01conv.sdp.certificate import Certificate, certify, work_to_certify
from qp01conv.sdp.cuts import Cuts
from qp01conv.sdp.engine import Engine

# More rows save a solver nodes, and make each node slower.
_ROWS_PER_BINARY = 10
_FEWEST_ROWS_PER_BINARY = 3
# With a gap below this share of the objective's spread, a MIQP solver's time goes into its root.
_EASY_GAP = 0.04
# The engine's steps before the cuts are ranked. With more steps, the multipliers spread over more
# cuts, and rank them worse.
_ROUGH_STEPS = 100
_MORE_ROUGH_STEPS = 20  # added for each hundred binaries
# Thinning gently keeps more of the bound, and takes more solves.
_THINNING = 0.75  # the share of the cuts that a round keeps
_THINNING_STEPS = 20  # steps of the engine after each round
_MOST_EXCESS = 4  # no round keeps more than this many times the budget
# `auto` stops when more steps would cost more time than a tighter bound saves the solver.
_HURRIED_STEPS = 300
# A hurried solve finds the bound to within this share of the gap.
_HURRIED_GAP_SHARE = 0.02
# A star drops a multiplier below this share of the largest, which would spoil its row's scaling.
_LEAST_IN_STAR = 1e-5
_BUNDLED_GAP_SHARE = 0.15  # in place of _HURRIED_GAP_SHARE, where all pairs are bundled
_BUNDLED_STEPS = (200, 200, 400, 1200)  # the engine's steps before each rounding to a point
# If all pairs leave this relative gap, the other families are tried on a block of up to so many
# binaries. They are kept if they close the same share of it.
_WIDE_GAP = 0.25
_MOST_COMPARED = 400
_NARROW_GAP = 0.03  # within this relative gap, separate hinges are good enough
_SLOW_CERTIFICATE = 0.5  # a run that is given up does not wait for one with more work


@dataclass(frozen=True, eq=False)
class Found:
    """A block's multipliers, and its best known point."""

    certificate: Certificate
    converged: bool
    point: np.ndarray | None
    bundled: bool  # whether the pairs of one binary are to share a hinge, called a star


class MultiplierSearch:
    """Solves a block's semidefinite relaxation until its inequalities fit the budget.

    `show` is given each stage, the block's bound and its best known value.
    `offset` is what the rest of the model adds to the bound, for the relative tolerance.
    """

    def __init__(
        self,
        block: Model,
        options: Options,
        point: np.ndarray | None,
        offset: float,
        deadline: float,
        monitor: Monitor,
        show: ProgressCallback,
    ) -> None:
        self._block = block
        self._options = options
        self._offset = offset
        self._work_to_certify = work_to_certify(1 + block.num_variables)
        # Two certificates may follow the last step: its own, and that of the cuts that are kept.
        self._deadline = deadline - 2 * self._work_to_certify
        self._monitor = monitor
        self._show = show
        self._relaxation = spins.relaxation_of(block, FAMILIES)
        self._backend = self._new_backend()
        self._local_search = local_search_for(block)
        self._point = point
        self._value = np.inf if point is None else block.objective(point)
        # We may stop early only if the user has left the method and its accuracy to us.
        self._hurried = options.method == "auto" and options.tol is None and options.pairs == "auto"
        self._cut_short = False  # whether some solve ran out of time
        self._latest: Iterate | None = None

    def run(self, families: tuple[str, ...], budget: Budget, is_whole: bool = True) -> Found:
        """`is_whole` says that the model has no free variables but binaries."""
        options = self._options
        n = self._block.num_variables
        cuts = Cuts.of(in_families(zero_products(self._block), families))
        zero_pairs = len(cuts)
        if families:
            cuts = cuts.joined(equal_monomials(gates_of(self._block), cuts.keys))
        partitioned = "S" in families and spins.is_partitioned(self._block)
        # In an assignment, the rows force many products of each binary to zero.
        is_like_an_assignment = partitioned and zero_pairs >= 4 * n
        stars_fit = n <= budget.slots
        if not (is_like_an_assignment and stars_fit) or options.chooses_inequalities:
            return self._selected(cuts, families, budget, partitioned)
        may_compare = self._hurried and n <= _MOST_COMPARED
        selected = None
        # Rows that the block does not see make a solver branch, under which stars tighten slowly.
        if may_compare and not is_whole:
            selected = self._selected(cuts, families, budget, partitioned)
            if self._cut_short or self._relative_gap(selected) <= _NARROW_GAP:
                return selected
            self._backend = self._new_backend()
        bundled = self._found(self._all_bundled(cuts), bundled=True)
        # Other rows than the assignment's may decide the bound, as capacities do.
        is_open = self._relative_gap(bundled) > _WIDE_GAP and not self._cut_short
        if may_compare and is_open and selected is None:
            self._backend = self._new_backend()
            selected = self._selected(cuts, families, budget, partitioned)
        best = bundled
        if selected:
            gain = selected.certificate.bound - bundled.certificate.bound
            best = selected if gain > _WIDE_GAP * self._gap(bundled) else bundled
        return replace(best, point=self._point)

    def _relative_gap(self, found: Found) -> float:
        size = abs(found.certificate.bound)
        return self._gap(found) / size if size else np.inf

    def _gap(self, found: Found) -> float:
        """Without a point, the gap is taken to be as large as the bound."""
        bound = found.certificate.bound
        return abs(bound) if self._point is None else self._value - bound

    def _selected(
        self, cuts: Cuts, families: tuple[str, ...], budget: Budget, partitioned: bool
    ) -> Found:
        """Add the most useful inequalities that fit the budget to the free ones in `cuts`."""
        options = self._options
        n = self._block.num_variables
        if options.pairs == "auto":
            budget = replace(budget, rows=min(budget.rows, _ROWS_PER_BINARY * n))
        if options.select == "largest":
            count = min(budget.pairs, budget.slots)
            cuts = cuts.joined(largest_pairs(self._block, families, count))
            families = tuple(family for family in families if family not in PAIRS.names)
        elif partitioned and options.pairs == "all":
            # Where each binary is in a row `sum = 1`, family S implies these three.
            families = tuple(family for family in families if family not in ("T", "U", "V"))

        iterate = self._unthinned(cuts, families, budget)
        self._round(iterate)
        if self._monitor.gives_up() or self._ranking(iterate).excess(budget) <= 1:
            return self._found(iterate)
        only_pairs = self._ranking(iterate).has_only_pairs
        if options.pairs == "all" and only_pairs and budget.slots >= 2 * n:
            return self._found(iterate, bundled=True)
        return self._found(self._solve("bounding", self._thinned(iterate, budget), ()))

    def _unthinned(self, cuts: Cuts, families: tuple[str, ...], budget: Budget) -> Iterate:
        """Solve with every inequality of the families, but only roughly if many will be dropped."""
        if self._options.pairs == "all" or not families:
            return self._solve("bounding", cuts, families)
        # Each solve here takes only a share of the time left, so that some remains for thinning.
        steps = _ROUGH_STEPS + self._block.num_variables // 100 * _MORE_ROUGH_STEPS
        iterate = self._solve("choosing inequalities", cuts, families, share=0.5, steps=steps)
        is_over = self._monitor.must_stop() or time.monotonic() >= self._deadline
        if iterate.converged or (is_over and self._cut_short):
            return iterate
        if self._ranking(iterate).excess(budget) <= 1:
            return self._solve("bounding", iterate.certificate.cuts, families, share=0.7)
        return iterate

    def _all_bundled(self, cuts: Cuts) -> Iterate:
        """Keep all pairs, since in an assignment the bound needs nearly all of them."""
        for steps in _BUNDLED_STEPS:
            is_unlimited = steps == _BUNDLED_STEPS[-1] and not self._hurried
            iterate = self._solve(
                "bounding",
                cuts,
                ("S",),
                steps=None if is_unlimited else steps,
                gap_share=_BUNDLED_GAP_SHARE,
            )
            value_before = self._value
            self._round(iterate)
            if self._cut_short or (iterate.converged and self._value == value_before):
                break
            cuts = iterate.certificate.cuts
        return iterate

    def _thinned(self, iterate: Iterate, budget: Budget) -> Cuts:
        """The cuts that fit the budget. A few are dropped at a time, so that the others can make up
        for them."""
        while True:
            ranking = self._ranking(iterate)
            if self._hurried and self._is_easy(iterate):
                fewest = _FEWEST_ROWS_PER_BINARY * self._block.num_variables
                halved = max(fewest, ranking.rows // 2)
                budget = replace(budget, rows=min(budget.rows, halved))
            excess = min(ranking.excess(budget) * _THINNING, _MOST_EXCESS)
            if excess <= 1 or self._cut_short:
                return ranking.best(budget)
            cuts = ranking.best(budget.share(excess))
            iterate = self._solve(
                "choosing inequalities", cuts, (), share=0.2, steps=_THINNING_STEPS
            )

    def _is_easy(self, iterate: Iterate) -> bool:
        """Whether the gap is so small that a solver needs few nodes, and rows only slow it."""
        return self._value - iterate.certificate.bound < _EASY_GAP * self._relaxation.scale

    def _ranking(self, iterate: Iterate) -> Ranking:
        return Ranking(self._relaxation, iterate.certificate.cuts, iterate.moments)

    def _solve(
        self,
        stage: str,
        cuts: Cuts,
        families: Sequence[str],
        share: float = 1.0,
        steps: int | None = None,
        gap_share: float = _HURRIED_GAP_SHARE,
    ) -> Iterate:
        """Solve the relaxation in this `share` of the time left, and add the broken cuts of
        `families`. A hurried solve needs the bound only to within `gap_share` of the gap."""
        scale = self._relaxation.scale

        def tolerance(bound: float) -> float:
            # The bound's size is the smaller of those with and without the offset. The floor keeps
            # the tolerance positive where the bound is near zero.
            size = max(min(abs(bound), abs(bound + self._offset)), 0.01 * scale)
            return (self._options.tol or DEFAULT_TOLERANCE) * size

        def accuracy(bound: float) -> float:
            if not self._hurried:
                return tolerance(bound)
            gap = min(self._value - bound, scale)
            return max(tolerance(bound), gap_share * gap)

        def watch(bound: float, _: float) -> bool:
            """Show the bound, and tell whether it has met the best value."""
            # No point costs more than the sum of the absolute costs. The 1% is a margin.
            if self._point is None and bound > 1.01 * abs(self._relaxation.cost).sum():
                raise InfeasibleError("infeasible: no 0-1 point satisfies all the rows")
            self._show(stage, bound, None if self._point is None else self._value)
            return self._value - bound <= 0.5 * tolerance(bound)

        if self._hurried and steps is None:
            steps = _HURRIED_STEPS + self._block.num_variables // 4
        now = time.monotonic()
        deadline = now + share * (self._deadline - now)
        goal = Goal(accuracy, deadline, watch, self._monitor.must_stop, steps, self._is_abandoned)
        # The other back ends start each solve afresh, so they get all pairs at once.
        if self._options.sdp != "native":
            first, second = np.triu_indices(self._block.num_variables, 1)
            # Keys number the binaries from 1, since 0 is the constant.
            keys = keys_on(first + 1, second + 1, families)
            cuts = cuts.joined(keys[~are_zero(keys, cuts.keys)])
        iterate = self._backend.solve(cuts, families, goal)
        self._cut_short |= goal.out_of_time and not iterate.converged
        # An abandoned solve may have no bound, and then the one before it stands.
        if self._latest is None or iterate.certificate.bound > -np.inf:
            self._latest = iterate
        return self._latest

    def _is_abandoned(self) -> bool:
        return self._work_to_certify > _SLOW_CERTIFICATE and self._monitor.gives_up()

    def _round(self, iterate: Iterate) -> None:
        """Round the relaxation to a point, and keep that if it is better."""
        if self._point is not None and self._monitor.must_stop():
            return
        point = self._local_search.from_moments(iterate.moments, self._monitor.must_stop)
        if point is None:
            return
        value = self._block.objective(point)
        if value < self._value:
            self._point = point
            self._value = value

    def _found(self, iterate: Iterate, bundled: bool = False) -> Found:
        converged = (iterate.converged or self._hurried) and not self._cut_short
        certificate = iterate.certificate
        cuts = iterate.certificate.cuts
        if bundled and not self._monitor.gives_up():
            # A vanishing cut is zero at every feasible point. It needs no hinge, so it always
            # stays.
            sizes = abs(cuts.multipliers)
            largest = sizes[~cuts.vanishing].max(initial=0)
            kept = cuts.vanishing | (sizes >= _LEAST_IN_STAR * largest)
            if not (self._cut_short and kept.all()):  # else it would only repeat the last one
                certificate = certify(self._relaxation, cuts[kept], certificate.diagonal)
        return Found(certificate, converged, self._point, bundled)

    def _new_backend(self) -> Backend:
        if self._options.sdp == "native":
            return Engine(self._relaxation)
        from qp01conv.sdp.conic import ConicBackend

        tolerance = self._options.tol or DEFAULT_TOLERANCE
        return ConicBackend(self._relaxation, self._options.sdp, tolerance, self._options.threads)
