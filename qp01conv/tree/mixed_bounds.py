"""Node bounds for a convex model with continuous variables and linear rows.

Most switched variables are off at every node, so the QP is solved over a core of the others, which
grows when prices show the need. Its answer only chooses a tangent and row prices, so the bound
holds for the whole model however inexact the solve, but for `_FLAT_SLOPE`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import indicator_rows
from qp01conv.model import Model
from qp01conv.runtime.threads import new_highs
from qp01conv.tree.core_program import TOLERANCES, CoreProgram
from qp01conv.tree.scaled_program import BuyIn, Pairs, ScaledProgram

_WOKEN_AT_ONCE = 5  # pairs; more need fewer fresh starts, and leave a larger core
_LEAST_LOSS = 1e-11  # in the bound, for which a pair joins the core
_FLAT_SLOPE = 1e-9  # of the largest cost; on an endless variable, so small a one counts as zero
_FIRM = 1e-4  # a curvature beside which the ridge's slope costs the bound nothing
_MOST_SOLVES = 8  # each shrinks that slope by the ridge over the curvature that it meets


@dataclass(frozen=True, eq=False)
class Relaxed:
    """With x[i] at its upper bound if rises[i] > 0, else its lower, it is |rises[i]| higher."""

    bound: float
    point: np.ndarray | None = None
    rises: np.ndarray | None = None


class MixedBounds:
    """An indicator counts once its binary is fixed on."""

    def __init__(self, model: Model) -> None:
        self._model, self._program, self._pairs = model, ScaledProgram.of(model), Pairs.of(model)
        self._indicators, self._switches, self._values = indicator_rows(model)
        self._columns = self._program.A.T.tocsr()
        self._is_awake = np.zeros(len(self._pairs.x), dtype=bool)
        self._point = np.zeros(model.num_variables)
        self._point[self._pairs.y] = self._pairs.off / self._program.units[self._pairs.y]
        self._buy_in = BuyIn(self._program, self._pairs)
        self._checker: Any = None
        self._wake(np.zeros(0, dtype=int))
        self._is_endless = np.isinf(model.upper - model.lower)
        self._flat = _FLAT_SLOPE * max(1.0, abs(self._program.q).max())

    def relax(self, lower: np.ndarray, upper: np.ndarray) -> Relaxed:
        """An infinite bound means no point. No point with a finite one means that DAQP failed."""
        program, pairs = self._program, self._pairs
        is_on = (lower[self._switches] == self._values) & (upper[self._switches] == self._values)
        counts = np.r_[np.ones(self._model.num_rows, dtype=bool), is_on]
        low = np.r_[lower / program.units, np.where(counts, program.row_lower, -np.inf)]
        high = np.r_[upper / program.units, np.where(counts, program.row_upper, np.inf)]
        may_be = np.stack([lower[pairs.y] == 0, upper[pairs.y] == 1])
        may_be_off, may_be_on = np.where(pairs.off == 0, may_be, may_be[::-1])
        if (fits := self._buy_in.fits(low, high, ~may_be_off)) is None:
            return Relaxed(np.inf)
        may_be_on &= fits
        if (~may_be_on & ~may_be_off).any():
            return Relaxed(np.inf)
        off = pairs.y[~may_be_on]
        low[off] = high[off] = pairs.off[~may_be_on] / program.units[off]
        if len(needed := np.flatnonzero(~may_be_off & ~self._is_awake)):
            self._wake(needed)
        # If the core has no point, it gains the pairs that a feasible point uses, and then all.
        for failures in range(len(TOLERANCES)):
            while answer := self._settled(low, high):
                found, losses = self._priced(*answer, low, high, may_be_off, may_be_on)
                wanted = np.argsort(np.where(self._is_awake, 0, -losses))[:_WOKEN_AT_ONCE]
                wanted = wanted[~self._is_awake[wanted] & (losses[wanted] > _LEAST_LOSS)]
                if not len(wanted):
                    return found
                self._wake(wanted, failures)
            if (point := self._any_point(low, high)) is None:
                return Relaxed(np.inf)
            moved = np.flatnonzero((point != self._point)[[pairs.x, pairs.y]].any(axis=0))
            next_try = min(failures + 1, len(TOLERANCES) - 1)
            self._wake(np.arange(len(pairs.x)) if failures > 1 else moved, next_try)
        return Relaxed(-np.inf)

    def broken_switches(self, point: np.ndarray) -> np.ndarray:
        """The binaries of the indicators that the point breaks."""
        is_on = point[self._switches].round() == self._values
        return self._switches[is_on & tolerances.broken_rows(self._indicators, point)]

    def _settled(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The core's ridge leaves a slope in proportion to the last move. With neither a bound nor
        curvature to stop it, that would ruin the bound, so the solve is repeated."""
        ridge, curvature = self._program.ridge, self._program.least_curvature
        is_open = (self._is_endless | (ridge > ridge.min())) & (curvature < _FIRM)
        for _ in range(_MOST_SOLVES):
            if (answer := self._core.solve(low, high)) is None:
                return None
            slopes, self._point = 2 * ridge * abs(answer[0] - self._point), answer[0]
            if slopes[is_open].max(initial=0) <= self._flat / 2:
                break
        return answer

    def _wake(self, pairs: np.ndarray, failures: int = 0) -> None:
        self._is_awake[pairs] = True
        core = np.ones(len(self._point), dtype=bool)
        core[self._pairs.x] = core[self._pairs.y] = self._is_awake
        self._core = CoreProgram(self._program, core, self._point, failures)

    def _priced(
        self,
        point: np.ndarray,
        prices: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        may_be_off: np.ndarray,
        may_be_on: np.ndarray,
    ) -> tuple[Relaxed, np.ndarray]:
        """The bound, and what each pair takes from it.

        At point + move, the priced cost is at least its value at the point plus, for each variable,
        slope * move + least curvature * move^2. Each variable or pair takes its best move.
        """
        program, pairs, n = self._program, self._pairs, len(point)
        sides = np.where(prices > 0, high[n:], low[n:])
        prices[pairs.own_rows] = 0
        prices, sides = (np.where(np.isfinite(sides), v, 0.0) for v in (prices, sides))
        used = np.flatnonzero(point)
        pull, push = point[used] @ program.Q[used], self._columns @ prices
        slopes, curvature = 2 * pull + program.q + push, program.least_curvature
        slopes[self._is_endless & (abs(slopes) <= self._flat)] = 0

        def least_change(variables: Any, ends: Any) -> np.ndarray:
            return _least_change(slopes[variables], curvature[variables], ends - point[variables])

        ends = np.stack([low[:n], high[:n]])
        changes = least_change(slice(None), ends)
        finite_ends = np.where(np.isfinite(ends), ends, point)
        at_low, at_high = (least_change(slice(None), end[None]) for end in finite_ends)
        off = least_change(pairs.x, np.zeros((1, len(pairs.x))))
        on = least_change(pairs.x, pairs.on_range / program.units[pairs.x])
        off += least_change(pairs.y, pairs.off[None] / program.units[pairs.y])
        on += least_change(pairs.y, (1 - pairs.off[None]) / program.units[pairs.y])
        changes[pairs.x] = 0
        changes[pairs.y] = np.minimum(
            np.where(may_be_off, off, np.inf), np.where(may_be_on, on, np.inf)
        )
        at_low[pairs.y], at_high[pairs.y] = np.where(pairs.off == 0, [off, on], [on, off])
        if np.isinf(changes).any():
            rises = np.zeros(n)
        else:
            rises = np.where(at_high > at_low, at_high - changes, changes - at_low)

        value = point @ (pull + program.q + push) - prices @ sides + changes.sum()
        sizes = abs(point) @ (abs(point).sum() + abs(program.q)) + abs(prices) @ abs(sides)
        bound = self._model.constant + program.cost_unit * (value - tolerances.ROUNDING * sizes)
        return Relaxed(bound, point * program.units, program.cost_unit * rises), -changes[pairs.y]

    def _any_point(self, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
        """None only if an LP solver finds the whole model's rows infeasible."""
        import highspy

        n, A = len(self._point), self._program.A
        if self._checker is None:
            self._checker = checker = new_highs()
            checker.setOptionValue("presolve", "off")
            checker.addVars(n, low[:n], high[:n])
            checker.addRows(A.shape[0], low[n:], high[n:], A.nnz, A.indptr, A.indices, A.data)
        self._checker.changeColsBounds(n, np.arange(n), low[:n], high[:n])
        for row in range(self._model.num_rows, A.shape[0]):
            self._checker.changeRowBounds(row, low[n + row], high[n + row])
        self._checker.run()
        if self._checker.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        return np.array(self._checker.getSolution().col_value)


def _least_change(slopes: np.ndarray, curvatures: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The least of slope * move + curvature * move^2, between the first and last row of moves."""
    downhill = np.where(slopes == 0, 0, np.copysign(np.inf, -slopes))
    best = np.divide(-slopes, 2 * curvatures, out=downhill, where=curvatures > 0)
    best = best.clip(moves[0], moves[-1])
    finite = np.where(np.isfinite(best), best, 0)
    return np.where(np.isfinite(best), (slopes + curvatures * finite) * finite, -np.inf)
