"""The linear program over a cut graph. HiGHS gives dual values, and we work out the bound."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.linear_program import (
    LARGEST_COST,
    SimplexWork,
    add_rows,
    linear_program,
    row_factors,
)
from qp01conv.core.propagation import Box
from qp01conv.model import Model, linear_rows
from qp01conv.relaxations.cycles.graph import CutGraph
from qp01conv.relaxations.cycles.known_points import tree_row
from qp01conv.relaxations.duality import DualBound
from qp01conv.tolerances import EPSILON

_IDLE_ROUNDS = 2  # a cycle with slack for more rounds is dropped; any sooner, it would come back
_SLACK = 1e-4  # a row with less slack binds, and one with less violation holds
# For each try of `_violated`, the share of the trailing point that stays when it moves towards z. A
# larger share gives fewer and better cuts. The last try separates z itself.
_INERTIA = (0.7, 0.7, 0.4, 0.0)
_WORK = SimplexWork(per_entry=2e-6, per_pivot=1.3e-8, reach=25_000)
_ITERATIONS_AT_ONCE = 1500  # of the simplex method, between chances to stop


@dataclass(frozen=True, eq=False)
class LpAnswer:
    """An answer of the LP. `reduced` has the edges' reduced costs: the cost is at least `bound`,
    plus the size of each times the distance of its z from the cheaper end."""

    bound: float
    z: np.ndarray
    reduced: np.ndarray
    duals: np.ndarray  # of the cycles
    row_duals: np.ndarray  # of the model's own sides


class CycleProgram:
    """The LP of an all-binary model in standard form. It keeps its cycles and basis between solves.

    Its constraints are `rows` z >= `floors`. The first `own_rows` are the sides of the model's
    linear rows, and the others are cycles.
    """

    def __init__(self, model: Model) -> None:
        self.graph = CutGraph.of(model)
        self.work = 0.0
        weights = self.graph.weights
        edges = len(weights)
        self._n = model.num_variables
        self._scale = LARGEST_COST / (abs(weights).max() or 1.0)
        self._lower = np.zeros(edges)
        self._upper = np.ones(edges)
        self._trailing = np.full(edges, 0.5)  # a running mean of the LP's solutions
        self._highs = linear_program(
            (self._lower, self._upper),
            self._scale * weights,
            presolve="off",
            solver="simplex",
            simplex_iteration_limit=_ITERATIONS_AT_ONCE,
        )
        self.rows = sp.csr_array((0, edges))
        self.floors = np.zeros(0)
        self._idle_rounds = np.zeros(0, dtype=int)

        linear = np.flatnonzero(linear_rows(model))
        sides = sp.vstack([model.A[linear], -model.A[linear]], "csr")
        # An entry that HiGHS then drops as tiny only costs the bound some strength.
        factors = row_factors(sides)
        sides = sp.csr_array(sp.diags_array(factors) @ sides)
        floors = factors * np.r_[model.row_lower[linear], -model.row_upper[linear]]
        sides.resize(len(floors), edges)
        is_finite = np.isfinite(floors)
        self._add(sides[is_finite], floors[is_finite])
        self.own_rows = len(self.floors)
        # In a proof, the upper side of row r has the number 2 r, and its lower side 2 r + 1.
        self._side_numbers = np.r_[2 * linear + 1, 2 * linear][is_finite]
        self._side_factors = factors[is_finite]
        # An edge to node 0 can take any value if it has no weight and is in no row. A cycle through
        # such an edge would not raise the bound.
        self._matters = (weights != 0) | (abs(sides).sum(axis=0) > 0)

    @property
    def used_edges(self) -> np.ndarray:
        """The mask of the edges on which cycles are worth finding."""
        return self._matters | (self._lower == self._upper)

    def fix(self, box: Box) -> None:
        self._lower[: self._n], self._upper[: self._n] = box
        self._highs.changeColsBounds(self._n, np.arange(self._n), self._lower, self._upper)

    def tightened(
        self,
        enough: Callable[[float], bool],
        stop: Callable[[], bool],
        known: Callable[[], np.ndarray | None] = lambda: None,
    ) -> LpAnswer:
        """Add cycles in rounds, until none is violated or a round's bound is `enough`.

        From now on, bounds need not hold for the `known` point.
        """
        while True:
            answer = self.solved(stop)
            if enough(answer.bound) or stop():
                return answer
            rows, floors = self._violated(answer.z)
            if (point := known()) is not None:
                row, floor = tree_row(self.graph, point, answer.z, self._trailing, self.used_edges)
                rows = sp.vstack([rows, row], "csr")
                floors = np.r_[floors, floor]
            if not len(floors):
                return answer
            has_slack = self.rows @ answer.z > self.floors + _SLACK
            self._idle_rounds = np.where(has_slack, self._idle_rounds + 1, 0)
            self.keep(self._idle_rounds[self.own_rows :] <= _IDLE_ROUNDS)
            self._add(rows, floors)

    def solved(self, stop: Callable[[], bool]) -> LpAnswer:
        """Solve with the present cycles. After a stop, the bound is weaker but still holds."""
        self._run(stop)
        solution = self._highs.getSolution()
        duals = np.zeros(len(self.floors))
        if solution.dual_valid:
            duals = np.nan_to_num(solution.row_dual).clip(0) / self._scale
        sides = self.floors, np.full(len(duals), np.inf)
        duality = DualBound(None, self.graph.weights, self.rows)
        # DualBound takes the dual value of a lower side as negative.
        tangent = duality.tangent(self._lower, -duals, sides)
        if solution.value_valid:
            z = np.nan_to_num(solution.col_value)
        else:
            z = np.where(tangent.slopes > 0, self._lower, self._upper)
        return LpAnswer(
            bound=tangent.bound(self._lower, self._upper),
            z=z,
            reduced=tangent.slopes,
            duals=duals[self.own_rows :],
            row_duals=duals[: self.own_rows],
        )

    def evidence(self, answer: LpAnswer) -> tuple[dict[str, Any], float]:
        """What a proof needs of the latest answer, and a margin for the rounding in its checker."""
        graph = self.graph
        cycles = np.flatnonzero(answer.duals)
        terms = self.rows[self.own_rows + cycles].tocoo()
        cycle = terms.row.astype(np.uint32)
        tails = graph.tails[terms.col].astype(np.uint32)
        heads = graph.heads[terms.col].astype(np.uint32)
        # An edge's sign in the proof is negative if the edge is in the odd set. On an edge to node
        # 0 that is reversed, because node 0 stands for the value 0, and the proof's spin 0 for 1.
        is_negative = (terms.data < 0) != (tails == 0)
        sides = np.flatnonzero(answer.row_duals)
        evidence = {
            "cycles": (cycle, tails, heads, is_negative.astype(np.uint8), answer.duals[cycles]),
            "prices": (self._side_numbers[sides], (answer.row_duals * self._side_factors)[sides]),
        }
        # The margin is a generous count of the checker's operations, times the size of their terms.
        duals = np.r_[answer.row_duals, answer.duals]
        row_sizes = abs(self.floors) + 2 * abs(self.rows).sum(axis=1)
        size = 4 * abs(graph.weights).sum() + duals @ row_sizes
        operations = 3 * terms.nnz + 5 * len(graph.weights) + len(sides) + 20
        return evidence, 30 * EPSILON * operations * size

    def keep(self, cycles: np.ndarray) -> None:
        """Drop the cycles outside this mask."""
        kept = np.r_[np.ones(self.own_rows, dtype=bool), cycles]
        dropped = np.flatnonzero(~kept)
        self._highs.deleteRows(len(dropped), dropped)
        self.rows = self.rows[kept]
        self.floors = self.floors[kept]
        self._idle_rounds = self._idle_rounds[kept]

    def _run(self, stop: Callable[[], bool]) -> None:
        entries = len(self.graph.weights) + self.rows.nnz
        for work, is_last in _WORK.runs(self._highs, entries):
            self.work += work
            if not is_last and stop():
                return

    def _violated(self, z: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        """Cycles that z breaks, found by separating a point that trails the LP's solutions.

        The LP has many optimal corners and jumps between them, so a cut made for one solution
        seldom cuts off the next. A cut made for their running mean goes deeper.
        """
        for inertia in _INERTIA:
            self._trailing = inertia * self._trailing + (1 - inertia) * z
            rows, floors = self.graph.violated(self._trailing, self.used_edges)
            cuts_off_z = rows @ z < floors - _SLACK
            if cuts_off_z.any():
                break
        return rows[cuts_off_z], floors[cuts_off_z]

    def _add(self, rows: sp.csr_array, floors: np.ndarray) -> None:
        add_rows(self._highs, rows, floors, np.full(len(floors), np.inf))
        self.rows = sp.vstack([self.rows, rows], "csr")
        self.floors = np.r_[self.floors, floors]
        self._idle_rounds = np.r_[self._idle_rounds, np.zeros(len(floors), dtype=int)]
