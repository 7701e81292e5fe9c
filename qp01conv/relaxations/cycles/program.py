"""The linear program over a cut graph. HiGHS gives dual values, and we work out the bound."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from qp01conv.core.propagation import Box
from qp01conv.core.units import powers_of_two
from qp01conv.model import Model, linear_rows
from qp01conv.relaxations.cycles.graph import CutGraph
from qp01conv.relaxations.duality import DualBound
from qp01conv.runtime.threads import new_highs
from qp01conv.tolerances import EPSILON

_LARGEST_COST = 1e3  # as HiGHS sees it, since its tolerances are absolute
_IDLE_ROUNDS = 2  # a cycle with slack for longer is dropped; sooner, and it comes straight back
_SLACK = 1e-4
_INERTIA = (0.7, 0.7, 0.4, 0.0)  # of the trailing point, in each try; more gives fewer, better cuts
_WORK_PER_ROUND, _WORK_PER_ENTRY, _WORK_PER_PIVOT = 2e-3, 2e-6, 1.3e-8  # the last two by entry
_REACH_OF_A_PIVOT = 25_000  # entries; in a larger LP it leaves the others alone
_ITERATIONS_AT_ONCE = 1500  # of the simplex method, between chances to stop


@dataclass(frozen=True, eq=False)
class LpAnswer:
    """The cost is at least `bound`, plus `reduced` times each z's distance from its better end."""

    bound: float
    z: np.ndarray
    reduced: np.ndarray
    duals: np.ndarray  # of the cycles
    row_duals: np.ndarray  # of the model's own sides


class CycleProgram:
    """For an all-binary model in standard form. It keeps its cycles and basis between solves."""

    def __init__(self, model: Model) -> None:
        self.graph = graph = CutGraph.of(model)
        self._n, size, linear = model.num_variables, len(graph.weights), linear_rows(model)
        self._scale = _LARGEST_COST / (abs(graph.weights).max() or 1.0)
        self._lower, self._upper = np.zeros(size), np.ones(size)
        self._highs = new_highs()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("solver", "simplex")
        self._highs.setOptionValue("simplex_iteration_limit", _ITERATIONS_AT_ONCE)
        self._highs.addVars(size, self._lower, self._upper)
        self._highs.changeColsCost(size, np.arange(size), self._scale * graph.weights)
        self.rows, self.floors = sp.csr_array((0, size)), np.zeros(0)  # rows z >= floors
        self._idle = np.zeros(0, dtype=int)
        self._trailing = np.full(size, 0.5)
        self.work = 0.0

        sides = sp.vstack([model.A[linear], -model.A[linear]], "csr")
        floors = np.r_[model.row_lower[linear], -model.row_upper[linear]]
        # HiGHS refuses a huge entry. One that it drops as tiny only costs the bound some strength.
        factors = 1 / powers_of_two(abs(sides).max(axis=1).toarray()) if sides.nnz else floors**0
        sides, floors = sp.csr_array(sp.diags_array(factors) @ sides), factors * floors
        sides.resize(len(floors), size)
        self._add(sides[np.isfinite(floors)], floors[np.isfinite(floors)])
        self.own_rows = len(self.floors)
        numbers = np.r_[2 * np.flatnonzero(linear) + 1, 2 * np.flatnonzero(linear)]
        self._own_sides = numbers[np.isfinite(floors)], factors[np.isfinite(floors)]
        # An edge to node 0 with no weight and in no row could follow any cycle's lead.
        self._matters = (graph.weights != 0) | (abs(sides).sum(axis=0) > 0)

    @property
    def used_edges(self) -> np.ndarray:
        return self._matters | (self._lower == self._upper)

    def fix(self, box: Box) -> None:
        self._lower[: self._n], self._upper[: self._n] = box
        self._highs.changeColsBounds(self._n, np.arange(self._n), self._lower, self._upper)

    def tightened(self, enough: Callable[[float], bool], stop: Callable[[], bool]) -> LpAnswer:
        """Add cycles in rounds, until none is violated or a round's bound is `enough`."""
        while True:
            answer = self.solved(stop)
            if enough(answer.bound) or stop():
                return answer
            rows, floors = self._violated(answer.z)
            if not len(floors):
                return answer
            self._idle = np.where(self.rows @ answer.z > self.floors + _SLACK, self._idle + 1, 0)
            self.keep(self._idle[self.own_rows :] <= _IDLE_ROUNDS)
            self._add(rows, floors)

    def solved(self, stop: Callable[[], bool]) -> LpAnswer:
        highs, weights = self._highs, self.graph.weights
        while True:
            highs.run()
            size, iterations = len(weights) + self.rows.nnz, highs.getInfo().simplex_iteration_count
            pivots = _WORK_PER_PIVOT * iterations * min(size, _REACH_OF_A_PIVOT)
            self.work += _WORK_PER_ROUND + _WORK_PER_ENTRY * size + pivots
            if highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit or stop():
                break
        solution, duals = highs.getSolution(), np.zeros(len(self.floors))
        if solution.dual_valid:
            duals = np.nan_to_num(solution.row_dual).clip(0) / self._scale
        sides, box = (self.floors, np.full(len(duals), np.inf)), (self._lower, self._upper)
        tangent = DualBound(None, weights, self.rows).tangent(self._lower, -duals, sides)
        best_end = np.where(tangent.slopes > 0, *box)
        z = np.nan_to_num(solution.col_value) if solution.value_valid else best_end
        return LpAnswer(
            tangent.bound(*box), z, tangent.slopes, *np.split(duals, [self.own_rows])[::-1]
        )

    def evidence(self, answer: LpAnswer) -> tuple[dict[str, Any], float]:
        """For a proof, right after the solve, with a margin for its checker's rounding."""
        used, graph = np.flatnonzero(answer.duals), self.graph
        terms, (sides, factors) = self.rows[self.own_rows + used].tocoo(), self._own_sides
        ends = np.array([terms.row, graph.tails[terms.col], graph.heads[terms.col]], np.uint32)
        is_negative = (terms.data < 0) != (ends[1] == 0)  # node 0 is a 0, and spin 0 is a 1
        priced = np.flatnonzero(answer.row_duals)
        own = {
            "cycles": (*ends, is_negative.astype(np.uint8), answer.duals[used]),
            "prices": (sides[priced], (answer.row_duals * factors)[priced]),
        }
        duals = np.r_[answer.row_duals, answer.duals]
        row_sizes = abs(self.floors) + 2 * abs(self.rows).sum(axis=1)
        size = 4 * abs(graph.weights).sum() + duals @ row_sizes
        count = 3 * terms.nnz + 5 * len(graph.weights) + len(priced) + 20
        return own, 30 * EPSILON * count * size

    def keep(self, cycles: np.ndarray) -> None:
        """Drop the cycles outside this mask."""
        kept = np.r_[np.ones(self.own_rows, dtype=bool), cycles]
        self._highs.deleteRows(int((~kept).sum()), np.flatnonzero(~kept))
        self.rows, self.floors, self._idle = self.rows[kept], self.floors[kept], self._idle[kept]

    def _violated(self, z: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        """The solutions jump between the corners of a wide face, and a cut made for one seldom
        reaches the next. A cut of a point that trails them goes deeper."""
        for inertia in _INERTIA:
            self._trailing = inertia * self._trailing + (1 - inertia) * z
            rows, floors = self.graph.violated(self._trailing, self.used_edges)
            if (cuts_z := rows @ z < floors - _SLACK).any():
                break
        return rows[cuts_z], floors[cuts_z]

    def _add(self, rows: sp.csr_array, floors: np.ndarray) -> None:
        count, ceilings = len(floors), np.full(len(floors), np.inf)
        self._highs.addRows(count, floors, ceilings, rows.nnz, rows.indptr, rows.indices, rows.data)
        self.rows, self.floors = sp.vstack([self.rows, rows], "csr"), np.r_[self.floors, floors]
        self._idle = np.r_[self._idle, np.zeros(count, dtype=int)]
