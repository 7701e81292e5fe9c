"""Choose a file's form by its root bound and its size. The cheap forms are measured first."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.effort import Yardstick, effort_of_a_node, size, work_for_multipliers
from qp01conv.reformulation import candidates
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.candidates import Candidate
from qp01conv.reformulation.convex_already import is_convex_as_written
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.reformulation.plan import NO_ROOM, Form, count_products, squares_blur_a_step


class Choice:
    """The candidates for one file. `point` is the best known on the all-binary part."""

    def __init__(
        self,
        parts: Decomposition,
        options: Options,
        point: np.ndarray | None,
        stop: Callable[[], bool],
        seconds: Callable[[], float],
    ) -> None:
        self.point = point
        self.has_stars = False  # whether that form has been measured
        self._parts = parts
        self._options = options
        self._stop = stop
        self._seconds = seconds
        self._found: list[Candidate] = []
        self._products = sum(count_products(block.model) for block in parts.blocks)
        self._must_match_the_original = options.method in ("auto", "qcr", "ndqcr")
        self._own_bound = -np.inf
        if self._must_match_the_original:
            self._own_bound = candidates.own_bound(parts, seconds)

    def add(self, candidate: Candidate | None) -> None:
        if candidate is not None:
            self._found.append(candidate)

    def measure_cheap_forms(self) -> None:
        """Build and bound each of the plan's forms that needs no multipliers."""
        forms = self._parts.plan.forms
        if Form.RLT in forms:
            self.add(self._by_rlt())
        if Form.CELLS in forms:
            self.add(self._by_cells())
        is_open = not self._found or self._least_gap() > settings.SMALL_GAP
        if is_open and (Form.STARS in forms or Form.HINGES in forms):
            self._measure_linear_forms()
        if forms and not self._parts.plan.is_tiny:
            self._add_own_squares(only_if_tighter=False)

    def multipliers_may_pay(self) -> bool:
        """Whether ndqcr could win if it closed the gap, and finding that out is worth the work."""
        plan = self._parts.plan
        if plan.multipliers is None:
            return False
        if not self._found or plan.is_tiny:
            return True
        if self._stop() and plan.method == "linear":
            return False
        yardstick = self._yardstick()
        openness = 1.0
        if yardstick.is_known:
            at_best = effort_of_a_node(self._entries_of_squares(), has_squares=True)
            if min(map(yardstick.effort, self._found)) <= at_best:
                return False
            openness = min(1.0, self._least_gap() / settings.WIDE_GAP)
        allowed = settings.FREE_WORK + openness * settings.WORK_FOR_A_PRODUCT * self._products
        return work_for_multipliers(self._parts) <= allowed

    def best(self) -> Candidate:
        """The candidate to write, with perspective squares if those tighten it further."""
        parts = self._parts
        self._add_last_resorts()
        best = self._least_effort()
        precision = parts.standard.precision
        least_gain = 0.0
        if np.isfinite(best.bound):
            share = settings.LEAST_GAIN if self._options.method == "auto" else 0.0
            least_gain = max(share * size(best.bound, precision), precision.gap(best.bound))
        best = candidates.with_switches(best, parts, self._options, least_gain, self._seconds)
        return self._or_the_original(best)

    def _by_rlt(self) -> Candidate | None:
        tables = candidates.by_tables(self._parts, self._options, self._stop)
        if tables or self._products > settings.MOST_COMPARED_PRODUCTS:
            return tables
        # If it is larger than the squares, its LP is slower to solve than their multipliers.
        most_entries = self._entries_of_squares()
        return candidates.by_choices(self._parts, self._options, most_entries, self._seconds)

    def _by_cells(self) -> Candidate | None:
        work = settings.FREE_WORK + settings.CYCLE_WORK * self._products
        work = min(work, settings.MOST_CYCLE_WORK)
        return candidates.by_cells(self._parts, self._options, work, self._stop, self._seconds)

    def _measure_linear_forms(self) -> None:
        parts = self._parts
        plan = parts.plan
        is_needed = plan.multipliers is None
        is_promising = self._hinges_may_be_tight()
        stars = None
        is_small = self._products <= settings.MOST_COMPARED_PRODUCTS
        if Form.STARS in plan.forms and (is_small or is_promising or is_needed):
            stars = candidates.by_stars(parts, self._options, self._seconds)
        hinges_fit = Form.HINGES in plan.forms
        is_cheap = bool(plan.cycles) or Form.STARS not in plan.forms
        may_be_built = self._products <= settings.MOST_SEPARATE_PAIRS
        is_worth_a_look = is_promising and may_be_built and not (hinges_fit and is_cheap)
        if is_worth_a_look and stars and self._stop():
            stars = replace(stars, converged=False)
        elif (hinges_fit and is_cheap) or is_worth_a_look:
            # Hinges that do not fit still tell what stars will gain under branching.
            hinges = candidates.by_hinges(parts, self._options, self._stop, self._seconds)
            if hinges_fit:
                self.add(hinges)
            if stars and not hinges.inequalities:
                stars = replace(stars, later_bound=hinges.bound)
        self.add(stars)
        self.has_stars = stars is not None

    def _hinges_may_be_tight(self) -> bool:
        """A test that needs no LP: the hinges' cost where all binaries have the same value."""
        if self.point is None:
            return False
        binaries = self._parts.objective.binaries.model
        x = self.point.mean()
        sums = binaries.A.sum(axis=1)
        limited = sums > 0
        x = min(x, (binaries.row_upper[limited] / sums[limited]).min(initial=1.0))
        products = 2 * sp.triu(binaries.Q, 1).data
        at_x = x * (binaries.q.sum() + binaries.Q.diagonal().sum() + products.clip(max=0).sum())
        at_x += max(0.0, 2 * x - 1) * products.clip(min=0).sum()
        cost = binaries.objective(self.point)
        return bool(cost - at_x <= settings.WIDE_GAP * size(cost, self._parts.standard.precision))

    def _add_own_squares(self, only_if_tighter: bool) -> None:
        """Add a convex objective's own squares, and drop every form with a weaker bound."""
        if self._own_bound == -np.inf:
            return
        as_tight = [each for each in self._found if not self._is_weaker(each, self._own_bound)]
        if only_if_tighter and len(as_tight) == len(self._found):
            return
        if not any(each.method == "eigenvalue" for each in self._found):
            own = candidates.by_own_squares(
                self._parts, self._options, self.point, self._own_bound, self._seconds
            )
            if not self._fits(own):
                own = candidates.by_diagonal(self._parts, self._options, self._seconds)
            if self._options.method != "auto":
                own = replace(own, method=self._parts.plan.method, reason=self._parts.plan.reason)
            as_tight.append(own)
        else:  # dropping tiny eigenvalues may have cost those squares a little
            own = next(each for each in self._found if each.method == "eigenvalue")
            as_tight += [] if own in as_tight else [own]
        self._found = as_tight

    def _add_last_resorts(self) -> None:
        parts = self._parts
        if parts.plan.forms == (Form.UNCHANGED,):
            self.add(candidates.unchanged(parts, self._seconds))
            return
        if not self._found:
            self.add(candidates.by_diagonal(parts, self._options, self._seconds))
        self._add_own_squares(only_if_tighter=True)
        # Squares can go far below the sum of the terms' least values, and stars cannot.
        has_no_linear_form = all(each.method != "linear" for each in self._found)
        may_add_stars = Form.STARS in parts.plan.forms and parts.has_only_blocks
        is_low = self._best_bound() < candidates.least_of_terms(parts)
        if may_add_stars and has_no_linear_form and is_low:
            self.add(candidates.by_stars(parts, self._options, self._seconds))

    def _least_effort(self) -> Candidate:
        """The best candidate, whose reason says what it was compared with."""
        plan = self._parts.plan
        if plan.is_tiny:  # any form of it is small
            ranked = sorted(self._found, key=lambda each: -each.bound)
        else:
            ranked = sorted(self._found, key=self._yardstick().effort)
        best = replace(ranked[0], converged=all(each.converged for each in ranked))
        if self._options.method != "auto" or best.reason == NO_ROOM:
            return best
        if len(ranked) > 1:
            bound = self._parts.standard.precision.value(ranked[1].bound)
            reason = f"{best.reason} has the best bound for its size"
            return replace(best, reason=f"{reason}; {ranked[1].reason} has {bound:.6g}")
        if plan.forms == (Form.UNCHANGED,) or best.reason == plan.reason:
            return best
        return replace(best, reason=f"no other form can do better for its size than {best.reason}")

    def _or_the_original(self, best: Candidate) -> Candidate:
        """The model as it was, if it is convex and linearising its products has weakened it."""
        parts = self._parts
        is_linearised = len(parts.products) or squares_blur_a_step(parts.standard.precision)
        if not (self._must_match_the_original and is_linearised):
            return best
        if not is_convex_as_written(parts.presolved):
            return best
        original = candidates.unchanged(parts, self._seconds)
        return original if self._is_weaker(best, original.bound) else best

    def _is_weaker(self, candidate: Candidate, bound: float) -> bool:
        precision = self._parts.standard.precision
        return bound > candidate.bound and not precision.proves(candidate.bound, bound)

    def _fits(self, candidate: Candidate) -> bool:
        return Budget.left_by(candidate.built.model, self._options).slots >= 0

    def _best_bound(self) -> float:
        return max(each.bound for each in self._found)

    def _yardstick(self) -> Yardstick:
        return Yardstick.of(self._parts, self.point, self._best_bound())

    def _least_gap(self) -> float:
        return self._yardstick().gap(self._best_bound())

    def _entries_of_squares(self) -> int:
        """About how many entries the file of ndqcr would have."""
        sizes = [len(block.columns) for block in self._parts.blocks]
        own = self._parts.presolved.A.nnz + self._parts.objective.convex.nnz
        return own + sum(n * (n + settings.HINGE_ENTRIES_FOR_A_BINARY) for n in sizes)
