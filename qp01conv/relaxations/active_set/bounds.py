"""Node bounds for a convex model with continuous variables and linear rows.

Most switched variables are off at every node, so the QP is solved over a core of the others, which
grows when reduced costs show the need. The dual bound holds for the whole model.
"""

from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator, indicator_rows
from qp01conv.core.propagation import Box
from qp01conv.core.units import Units
from qp01conv.presolve.implied_bounds import implied_box
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.switches import Pairs, Switches, with_switched_bounds
from qp01conv.relaxations.active_set._moves import changes_at_ends
from qp01conv.relaxations.active_set.core_program import TOLERANCES, CoreProgram
from qp01conv.relaxations.active_set.scaled_program import ScaledProgram
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop
from qp01conv.relaxations.duality import DualBound
from qp01conv.runtime.threads import new_highs

_LARGEST = 1500  # variables; DAQP is dense, so past this a solver's sparse LP is the quicker
_MOST_ENTRIES = 6_000_000  # of the rows as a dense matrix
_LEAF_SOLVES = 4  # until the ridge no longer holds the point back
_LEAF_GAP = 1e-9
_WORK_PER_SOLVE, _WORK_PER_VARIABLE = 3e-4, 1e-6
_WOKEN_AT_ONCE = 5  # pairs; more need fewer fresh starts, and leave a larger core
_IDLE_SOLVES, _IDLE_SHARE = 60, 0.25  # the core is made anew once so many were off for so long
_FEW_ROWS = 30  # so many are quicker as a dense matrix
_LEAST_VALUE = 1e-9
_LEAST_LOSS = 1e-11  # in the bound, for which a pair joins the core
_FLAT_SLOPE = 1e-9  # of the largest cost; on an endless variable, so small a one counts as zero
_FIRM = 1e-4  # a curvature beside which the ridge's slope costs the bound nothing
_MOST_SOLVES = 8  # each shrinks that slope by the ridge over the curvature that it meets


class ActiveSetBounds(Relaxation):
    """An indicator counts once its binary is fixed on."""

    NAME = "active set"
    GIVES_SCORES = False  # but for the binaries of broken indicators
    RESUMES_LAST_SOLVE = True
    CONVEX_FORM = "expanded"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.convex is not None
        (lower, upper), own = implied_box(problem.convex), problem.standard.model
        model = problem.convex.replace(lower=lower, upper=upper)
        fixed = np.flatnonzero(own.integer & (own.lower == own.upper))
        lower[fixed] = upper[fixed] = own.lower[fixed]
        model = with_switched_bounds(model)
        self._box, self._variables = (lower, upper), problem.columns
        self._integers, self._switched = problem.columns[: problem.integers], Switches.of(model)
        self._model, self._program, self._pairs = model, ScaledProgram.of(model), Pairs.of(model)
        self._indicators, self._switches, self._values = indicator_rows(model)
        program = self._program
        self._shared_rows = np.delete(np.arange(program.A.shape[0]), self._pairs.own_rows)
        shared = program.A[self._shared_rows]
        shared = shared.toarray() if shared.shape[0] <= _FEW_ROWS else shared
        self._duality = DualBound(program.Q, program.q, shared)
        self._is_awake = np.zeros(len(self._pairs.x), dtype=bool)
        self._last_used, self._solves = np.zeros(len(self._pairs.x), dtype=int), 0
        self._point = np.zeros(model.num_variables)
        self._point[self._pairs.y] = self._pairs.off / self._program.units[self._pairs.y]
        # The lower and the upper end of each pair's x, with its y at 0 and at 1.
        is_on = np.array([[0], [1]]) != self._pairs.off
        self._pair_ranges = [
            np.where(is_on, end / program.units[self._pairs.x], 0.0) for end in self._pairs.on_range
        ]
        self._pair_columns = np.array([self._pairs.x, self._pairs.y], dtype=np.intc)
        self._checker: Any = None
        self._wake(np.zeros(0, dtype=int))
        self._is_endless = np.isinf(model.upper - model.lower)
        self._flat = _FLAT_SLOPE * max(1.0, abs(self._program.q).max())
        self._flats, ridge = self._flat * self._is_endless, program.ridge
        is_open = (self._is_endless | (ridge > ridge.min())) & (program.least_curvature < _FIRM)
        self._open = np.flatnonzero(is_open)

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model, n = problem.model, (problem.convex or problem.standard.model).num_variables
        is_small = n <= _LARGEST and n * model.num_rows <= _MOST_ENTRIES
        only_indicators = all(isinstance(condition, Indicator) for condition in model.conditions)
        is_curved = (model.Q.diagonal() > 0) & ~model.binary
        if is_small and only_indicators and not model.quadratic_rows and is_curved.any():
            return Offer("the model is convex in its other variables") if problem.integers else None
        return None

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        lower, upper = (end.copy() for end in self._box)
        lower[self._integers], upper[self._integers] = box
        switches, y = self._switched, self._switched.binaries
        off = switches.variables[(lower[y] == switches.off) & (upper[y] == switches.off)]
        # As bounds, since a row would let a little through.
        lower[off], upper[off] = lower[off].clip(min=0), upper[off].clip(max=0)
        if (lower > upper).any():
            return Relaxed(np.inf)
        found = self._solved(lower, upper)
        for _ in range(_LEAF_SOLVES - 1 if (box[0] == box[1]).all() else 0):
            if found.point is None or found.bound >= target:
                break
            if self._model.objective(found.point) - found.bound <= _LEAF_GAP * abs(found.bound):
                break
            found = self._solved(lower, upper)
        if found.point is None or found.children is None:
            return found
        point, children = found.point[self._variables], found.children[:, self._integers]
        scores = self._is_broken_switch(found.point) if len(self._switches) else None
        return Relaxed(found.bound, point, children, scores, has_failed=found.bound == -np.inf)

    def _solved(self, lower: np.ndarray, upper: np.ndarray) -> Relaxed:
        """Over all the variables of the convex model."""
        self.work += _WORK_PER_SOLVE + _WORK_PER_VARIABLE * len(lower)
        program, pairs = self._program, self._pairs
        low = np.concatenate([lower / program.units, program.row_lower])
        high = np.concatenate([upper / program.units, program.row_upper])
        if len(y := self._switches):
            is_idle = (lower[y] != self._values) | (upper[y] != self._values)
            low[-len(y) :][is_idle], high[-len(y) :][is_idle] = -np.inf, np.inf
        may_be = np.array([lower[pairs.y] == 0, upper[pairs.y] == 1])
        may_be_off = np.where(pairs.off == 0, may_be[0], may_be[1])
        self._let_idle_pairs_sleep(may_be_off)
        if len(needed := np.flatnonzero(~may_be_off & ~self._is_awake)):
            self._wake(needed)
        # If the core has no point, it gains the pairs that a feasible point uses, and then all.
        for failures in range(len(TOLERANCES)):
            while answer := self._settled(low, high):
                found, losses = self._priced(*answer, low, high, may_be)
                if not len(wanted := np.flatnonzero(~self._is_awake & (losses > _LEAST_LOSS))):
                    return found
                self._wake(wanted[np.argsort(-losses[wanted])[:_WOKEN_AT_ONCE]], failures)
            if (point := self._any_point(low, high)) is None:
                return Relaxed(np.inf)
            moved = np.flatnonzero((point != self._point)[[pairs.x, pairs.y]].any(axis=0))
            next_try = min(failures + 1, len(TOLERANCES) - 1)
            self._wake(np.arange(len(pairs.x)) if failures > 1 else moved, next_try)
        return Relaxed(-np.inf, has_failed=True)

    def _is_broken_switch(self, point: np.ndarray) -> np.ndarray:
        """By integer, whether it is the binary of an indicator that the point breaks."""
        is_on = point[self._switches].round() == self._values
        is_broken = tolerances.broken_rows(self._indicators, point, units=Units.of(self._model))
        return 1.0 * np.isin(self._integers, self._switches[is_on & is_broken])

    def _settled(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The core's ridge leaves a slope in proportion to the last move. With neither a bound nor
        curvature to stop it, that would ruin the bound, so the solve is repeated."""
        places, ridge = self._open, self._program.ridge
        for _ in range(_MOST_SOLVES):
            if (answer := self._core.solve(low, high)) is None:
                return None
            moves, self._point = (answer[0] - self._point)[places], answer[0]
            if not len(places) or (2 * ridge[places] * abs(moves)).max() <= self._flat / 2:
                break
        return answer

    def _let_idle_pairs_sleep(self, may_be_off: np.ndarray) -> None:
        pairs, self._solves = self._pairs, self._solves + 1
        self._last_used[(abs(self._point[pairs.x]) > _LEAST_VALUE) | ~may_be_off] = self._solves
        is_idle = self._is_awake & (self._last_used < self._solves - _IDLE_SOLVES)
        if is_idle.sum() > _IDLE_SHARE * self._is_awake.sum() + _WOKEN_AT_ONCE:
            y = pairs.y[is_idle]
            self._point[pairs.x[is_idle]] = 0
            self._point[y] = pairs.off[is_idle] / self._program.units[y]
            self._is_awake[is_idle] = False
            self._wake(np.zeros(0, dtype=int))

    def _wake(self, pairs: np.ndarray, failures: int = 0) -> None:
        self._is_awake[pairs], self._last_used[pairs] = True, self._solves
        core = np.ones(len(self._point), dtype=bool)
        core[self._pairs.x] = core[self._pairs.y] = self._is_awake
        self._core = CoreProgram(self._program, core, self._point, failures)

    def _priced(
        self,
        point: np.ndarray,
        duals: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        may_be: np.ndarray,
    ) -> tuple[Relaxed, np.ndarray]:
        """The bound, and what each pair takes from it, where each makes its best move."""
        program, pairs, n = self._program, self._pairs, len(point)
        rows = self._shared_rows
        sides = low[n:][rows], high[n:][rows]
        tangent = self._duality.tangent(point, duals[rows], sides, self._flats)
        changes = changes_at_ends(
            tangent.point,
            tangent.slopes,
            program.least_curvature,
            low,
            high,
            self._pair_columns,
            *self._pair_ranges,
            program.units,
            may_be.view(np.uint8),
        )
        bound = self._model.constant + program.cost_unit * (tangent.value + changes[2].sum())
        rises = np.maximum(changes[:2] - changes[2], 0) if bound > -np.inf else np.zeros((2, n))
        found = Relaxed(bound, point * program.units, bound + program.cost_unit * rises)
        return found, -changes[2, pairs.y]

    def _any_point(self, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
        """None only if an LP solver finds the rows infeasible, also with their tolerance."""
        room = np.pad(self._program.tolerances, ((0, 0), (len(self._point), 0)))
        point = self._lp_point(low, high)
        return self._lp_point(low - room[0], high + room[1]) if point is None else point

    def _lp_point(self, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
        import highspy

        n, A = len(self._point), self._program.A
        if self._checker is None:
            self._checker = checker = new_highs()
            checker.setOptionValue("presolve", "off")
            checker.addVars(n, low[:n], high[:n])
            checker.addRows(A.shape[0], low[n:], high[n:], A.nnz, A.indptr, A.indices, A.data)
        self._checker.changeColsBounds(n, np.arange(n), low[:n], high[:n])
        for row in range(A.shape[0]):
            self._checker.changeRowBounds(row, low[n + row], high[n + row])
        self._checker.run()
        if self._checker.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        return np.array(self._checker.getSolution().col_value)
