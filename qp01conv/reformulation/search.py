"""Find the multipliers for one block: relax with every inequality, then thin them out."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qp01conv.errors import InfeasibleError
from qp01conv.model import Model
from qp01conv.monitor import Monitor, ProgressCallback
from qp01conv.reformulation import local_search, spins
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.options import DEFAULT_TOLERANCE, PAIR_FAMILIES, Options
from qp01conv.reformulation.selection import Ranking, in_families, largest_pairs
from qp01conv.sdp.backend import Backend, Goal, Iterate
from qp01conv.sdp.certificate import Certificate
from qp01conv.sdp.cuts import Cuts, Kind
from qp01conv.sdp.engine import Engine

_THINNING = 0.6
_THINNING_STEPS = 40
K = lambda name, default: type(default)(os.environ.get(name, default))


@dataclass(frozen=True, eq=False)
class Found:
    certificate: Certificate
    converged: bool
    point: np.ndarray | None
    slots: int | None  # how many hinges the pairs are to be bundled into


class Search:
    """`show` is given each stage, the block's bound and its best known value.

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
        self._block, self._options, self._offset = block, options, offset
        self._deadline, self._monitor, self._show = deadline, monitor, show
        self._relaxation = spins.relaxation_of(block)
        self._backend = self._new_backend()
        self._point, self._value = point, np.inf if point is None else block.objective(point)
        self._cut_short = False

    def run(self, families: tuple[str, ...], budget: Budget) -> Found:
        options, n = self._options, self._block.num_variables
        cuts = Cuts.of(in_families(spins.zero_products(self._block), families))
        everything = options.pairs == "all" and budget == Budget()
        if options.pairs == "auto":
            rows = K("ROWS", 8.0) * n
            budget = replace(budget, rows=min(budget.rows, rows))
        if options.select == "largest":
            cuts = cuts.joined(
                largest_pairs(self._block, families, min(budget.pairs, budget.slots))
            )
            families = tuple(family for family in families if family not in PAIR_FAMILIES)
        if not families or everything:
            iterate = self._solve("bounding", cuts, families)
            self._round(iterate)
            return self._found(iterate, None)

        rough = self._solve(
            "choosing inequalities", cuts, families, share=0.5, steps=K("S1", 200), gap_share=0.05
        )
        self._round(rough)
        if K("BUNDLE", 0):
            return self._found(
                self._solve("bounding", rough.certificate.cuts, families), int(budget.slots)
            )
        iterate = self._thinned(rough, budget)
        for _ in range(K("EXCH", 0)):
            iterate = self._solve(
                "choosing inequalities", iterate.certificate.cuts, families, share=0.3, steps=40
            )
            iterate = self._thinned(iterate, budget)
        return self._found(self._solve("bounding", iterate.certificate.cuts, ()), None)

    def _thinned(self, iterate: Iterate, budget: Budget) -> Iterate:
        """Dropping cuts a few at a time lets the multipliers of the others make up for them."""
        while True:
            ranking = Ranking(self._relaxation, iterate.certificate.cuts, iterate.moments)
            excess = ranking.excess(budget)
            if excess <= 1:
                return iterate
            allowed = budget.share(max(1, min(excess * K("THIN", _THINNING), 6)))
            iterate = self._solve(
                "choosing inequalities", ranking.best(allowed), (), share=0.3, steps=_THINNING_STEPS
            )

    def _solve(
        self,
        stage: str,
        cuts: Cuts,
        families: Sequence[str],
        share: float = 1.0,
        steps: int | None = None,
        gap_share: float | None = None,
    ) -> Iterate:
        options = self._options
        if gap_share is None:
            hurried = options.method == "auto" and options.tol is None and options.pairs == "auto"
            gap_share = K("GS", 0.01) if hurried else 0.0

        def tolerance(bound: float) -> float:
            size = max(abs(bound + self._offset), 0.01 * self._relaxation.scale)
            return (options.tol or DEFAULT_TOLERANCE) * size

        def accuracy(bound: float) -> float:
            gap = self._value - bound if np.isfinite(self._value) else 0.1 * self._relaxation.scale
            return max(tolerance(bound), gap_share * gap)

        def watch(bound: float) -> bool:
            if self._point is None and bound > 1.01 * abs(self._relaxation.cost).sum():
                raise InfeasibleError("infeasible: no 0-1 point satisfies all the rows")
            self._show(stage, bound, None if self._point is None else self._value)
            return self._value - bound <= 0.5 * tolerance(bound)

        now = time.monotonic()
        goal = Goal(
            accuracy,
            now + share * (self._deadline - now),
            watch,
            lambda: self._monitor.interrupted,
            steps,
        )
        iterate = self._backend.solve(cuts, families, goal)
        if os.environ.get("V"):
            print(
                stage,
                iterate.certificate.bound + self._offset,
                self._value + self._offset,
                np.bincount(iterate.certificate.cuts.kinds),
                self._backend._steps_taken,
                round(time.monotonic() - now, 2),
            )
        self._cut_short |= goal.out_of_time and not iterate.converged
        return iterate

    def _round(self, iterate: Iterate) -> None:
        starts = local_search.rounded_starts(iterate.moments)
        point = local_search.tabu_search(self._block, starts, lambda: self._monitor.interrupted)
        if point is not None and (value := self._block.objective(point)) < self._value:
            self._point, self._value = point, value

    def _found(self, iterate: Iterate, slots: int | None) -> Found:
        return Found(
            iterate.certificate, iterate.converged and not self._cut_short, self._point, slots
        )

    def _new_backend(self) -> Backend:
        if self._options.sdp == "native":
            return Engine(self._relaxation)
        from qp01conv.sdp.conic import ConicBackend

        return ConicBackend(
            self._relaxation, self._options.sdp, self._options.tol or DEFAULT_TOLERANCE
        )
