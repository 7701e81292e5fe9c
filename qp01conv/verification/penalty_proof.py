"""Follow a report's argument for how far an optimum can break the rows of its penalties.

All claims are about one point: an optimum of the cost plus `tie` for each binary that is 1. A claim
that a row is at most d past a side is checked by refuting d + 1; as penalties are convex, the same
argument refutes any greater distance. Each claim may use those before it.

Two flips that only seem to gain could each undo the other, so no cost is ever rounded. Costs are
Python's integers or fractions, times the denominator of the rest. Activities are whole doubles.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import in_conditions
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.exact_terms import (
    ExactTerms,
    exact_sums,
    fraction,
    integers,
    over_one_denominator,
)


@dataclass(frozen=True, eq=False)
class Penalised:
    """A cost, split into penalties and the `rest`.

    Each row of A has one penalty, which is zero where the row's activity is in low..high.
    """

    model: Model
    rest: ExactTerms
    A: sp.csr_array  # without the slack bits
    weights: np.ndarray
    widths: np.ndarray  # the distance between each penalty's roots: 0 or 1
    low: np.ndarray
    high: np.ndarray
    reach: np.ndarray  # the least and the greatest A x
    tie: int  # a tiny cost on each binary, which picks one optimum of several

    @classmethod
    def of(
        cls,
        model: Model,
        rest: ExactTerms,
        A: sp.csr_array,
        weights: np.ndarray,
        roots: np.ndarray,
        is_slack: np.ndarray,
        tie: Fraction,
    ) -> Self:
        others = A.copy()
        others.data *= ~is_slack[A.indices]
        others.eliminate_zeros()
        # The slack bits widen the range in which a penalty can be zero.
        least_slack, most_slack = _reach(A - others)
        low = roots[0] - most_slack
        high = roots[1] - least_slack
        widths = roots[1] - roots[0]
        whole_weights, denominator = over_one_denominator(weights)
        rest = rest.over(math.lcm(rest.denominator, denominator, tie.denominator))
        whole_weights *= rest.denominator // denominator
        whole_tie = int(tie * rest.denominator)
        return cls(model, rest, others, whole_weights, widths, low, high, _reach(others), whole_tie)

    def at(self, rows: Any, t: Any) -> np.ndarray:
        """The penalties of these rows at these activities."""
        distance = np.maximum(0, np.maximum(t - self.high[rows], self.low[rows] - t))
        return self.weights[rows] * integers(distance) * integers(distance + self.widths[rows])

    def cost_at(self, ones: Any) -> int:
        """The cost where just these binaries are 1, but with the best slack bits."""
        is_one = np.isin(np.arange(self.model.num_variables), ones)
        value = self.rest.whole[~self.rest.has_any(~is_one)].sum()
        return value + self.at(np.arange(len(self.low)), self.A @ is_one.astype(float)).sum()

    @cached_property
    def linear(self) -> np.ndarray:
        """The rest's linear terms, and then its constant."""
        n = self.model.num_variables
        affine = self.rest[self.rest.second == n]
        return exact_sums(affine.first, affine.whole, n + 1)

    @cached_property
    def products(self) -> dict[int, "_Products"]:
        """By flip, what the rest's products can add to its cost."""
        return {flip: _Products(self.model, self.rest, flip) for flip in (1, -1)}


class _Products:
    """For each binary, the most that its products in the rest add to the cost of one flip."""

    def __init__(self, model: Model, rest: ExactTerms, flip: int) -> None:
        n = model.num_variables
        lower, upper = tolerances.variable_bounds(model)
        is_binary = model.integer & (lower == 0) & (upper == 1)
        products = rest[rest.second < n]
        owner = np.r_[products.first, products.second]
        partner = np.r_[products.second, products.first]
        values = np.tile(flip * products.whole, 2)
        is_dear = values > 0
        with_other = is_binary[owner] & ~is_binary[partner]
        ends = np.where(is_dear, upper[partner], lower[partner])[with_other]
        costs = values[with_other] * np.array([*map(fraction, ends)], object)
        self._from_others = exact_sums(owner[with_other], costs, n)
        with_binary = is_binary[owner] & is_binary[partner] & is_dear
        self._owner = owner[with_binary]
        self._partner = partner[with_binary]
        self._values = values[with_binary]

    @cached_property
    def _dearest_first(self) -> np.ndarray:
        return np.argsort(-self._values, kind="stable")

    def most(self, group: np.ndarray, room: np.ndarray) -> np.ndarray:
        """Variable j is in group[j], and at most room[k] of group k are 1. So only that many of a
        binary's dearest products with the group count. The last group has no limit."""
        counted = np.arange(len(self._values))
        if (group < len(room) - 1).any():
            keys = self._owner * len(room) + group[self._partner]
            order = self._dearest_first[np.argsort(keys[self._dearest_first], kind="stable")]
            rank = counted - np.searchsorted(keys[order], keys[order])
            counted = order[rank < room[group[self._partner[order]]]]
        totals = exact_sums(self._owner[counted], self._values[counted], len(group))
        return totals + self._from_others


def proved_excess(penalised: Penalised, proof: Any, ones: list[int] | None) -> np.ndarray:
    """How far each row can be above its sides, and how far below, in two lines.

    `ones` lists the binaries that are 1 in the report's feasible point, if it has one.
    """
    least, most = penalised.reach
    excess = np.maximum(0, [most - penalised.high, penalised.low - least])
    for count, claim in enumerate(proof, 1):
        known = _Known(penalised, excess, claim["partitions"])
        rows, *limits = np.array(claim["limits"], dtype=np.int64).T
        wanted = excess.copy()
        wanted[:, rows] = np.minimum(excess[:, rows], np.maximum(0, limits))
        for direction, edge, new, old in zip(
            (1, -1), (penalised.high, penalised.low), wanted, excess, strict=True
        ):
            t = edge + direction * (new + 1)  # the first activity that the claim rules out
            if claim["argument"] == "flips":
                is_refuted = known.by_flips(direction, t)
            elif claim["argument"] == "assignment":
                # This argument only shows that a row is not below its lower side.
                is_refuted = known.by_assignment(claim["along"], claim["across"]) & (direction < 0)
            else:
                is_refuted = known.by_bound(np.array(claim["multipliers"], dtype=float), ones, t)
            is_unproved = (new < old) & ~is_refuted
            if is_unproved.any():
                raise CheckError(
                    f"claim {count} about the report's penalties fails for penalty "
                    f"{is_unproved.argmax() + 1}, which an optimum may break by more than it says"
                )
        excess = wanted
    return excess


class _Known:
    """What follows from the limits proved so far. A flip of 1 sets a binary, and -1 clears it.

    Each argument returns a mask of the rows that it proves cannot reach their activity t.
    """

    def __init__(self, penalised: Penalised, excess: np.ndarray, partitions: Any) -> None:
        self._penalised = penalised
        self._entries = penalised.A.tocoo()
        self._top = penalised.high + excess[0]
        self._bottom = penalised.low - excess[1]
        # By flip and variable, the most that its products in the rest add to the flip's cost.
        groupings = [self._groups(rows) for rows in partitions or [[]]]
        self._product_costs = {
            flip: np.min([products.most(*grouping) for grouping in groupings], axis=0)
            for flip, products in penalised.products.items()
        }

    def by_flips(self, direction: int, t: np.ndarray) -> np.ndarray:
        """To reach t, a row needs some variable whose flip would then lower the cost."""
        penalised = self._penalised
        entries = self._entries
        row = entries.row
        sizes = abs(entries.data)
        change = penalised.at(row, t[row] - direction * sizes) - penalised.at(row, t[row])
        for flip in (1, -1):
            total, by_entry = self._flip_costs(flip)
            moves_back = direction * flip * entries.data < 0
            change += np.where(moves_back, total[entries.col] - by_entry, 0)
        gains = change < 0
        # A row cannot reach t if the entries whose flip gains nothing weigh too little for that.
        weight_without_gain = np.bincount(row, sizes * ~gains, len(t))
        least, most = penalised.reach
        start = least if direction > 0 else most
        return weight_without_gain < direction * (t - start)

    def by_assignment(self, along: Any, across: Any) -> np.ndarray:
        """Prove that no row in `along` has all its binaries at 0.

        The rows `along` and `across` must be the two kinds of lines of an assignment's grid. If
        each row along holds at most one 1, an empty one leaves some row across empty too. Setting
        the binary where those two meet must then lower the cost.
        """
        penalised = self._penalised
        entries = self._entries
        m = len(self._top)
        along = np.array(along, dtype=int)
        across = np.array(across, dtype=int)
        first = penalised.A[along]
        second = penalised.A[across]
        is_grid = (
            (np.r_[first.data, second.data] == 1).all()
            and len(set(first.indices)) == first.nnz
            and sorted(first.indices) == sorted(second.indices)
            and ((first @ second.T).toarray() == 1).all()
            and len(along) <= len(across)
            and (self._top[along] <= 1).all()
        )
        total, by_entry = self._flip_costs(1)
        in_lines = np.isin(entries.row, [*along, *across])
        when_empty = penalised.at(entries.row, 1) - penalised.at(entries.row, 0)
        correction = exact_sums(
            entries.col[in_lines], (when_empty - by_entry)[in_lines], len(total)
        )
        gains = total + correction < 0
        # A row qualifies if setting any one of its binaries would gain.
        all_gain = np.bincount(entries.row, ~gains[entries.col], m) == 0
        return all_gain & np.isin(np.arange(m), along) & (penalised.low <= 1) & is_grid

    def by_bound(self, multipliers: np.ndarray, ones: Any, t: np.ndarray) -> np.ndarray:
        """With one row at t, a Lagrangian bound is above the value of a feasible point.

        The caller has checked that point, and that each variable is a binary or fixed.
        """
        penalised = self._penalised
        entries = self._entries
        n = penalised.model.num_variables
        rows = np.arange(len(t))
        # Twice each cost is whole in these finer units, as are the multipliers.
        duals, denominator = over_one_denominator(multipliers)
        duals *= 2 * penalised.rest.denominator
        finer = 2 * denominator
        priced = exact_sums(entries.col, duals[entries.row] * integers(entries.data), n)
        # Each product is counted at both of its binaries, so each of them takes half.
        slopes = finer * penalised.linear[:-1] - denominator * self._product_costs[-1] + priced
        floors = -np.maximum(duals * integers(penalised.low), duals * integers(penalised.high))
        bound = finer * penalised.linear[-1] + slopes[slopes < 0].sum() + floors.sum()
        # A penalty less its multiplier's term is least within the row's sides only if the
        # multiplier is at most the penalty for one unit of excess.
        are_small = (abs(duals) <= finer * penalised.at(rows, penalised.high + 1)).all()
        least = bound - floors + finer * penalised.at(rows, t) - duals * integers(t)
        # At most, the point's cost has `tie` for every variable.
        return are_small & (least > finer * (penalised.cost_at(ones) + n * penalised.tie))

    def _flip_costs(self, flip: int) -> tuple[np.ndarray, np.ndarray]:
        """The most that the flip can cost for each variable, and each entry of A's part in that."""
        penalised = self._penalised
        entries = self._entries
        row = entries.row
        move = flip * entries.data
        least, most = penalised.reach
        # A penalty is convex, so a move costs most from the furthest activity in its direction.
        highest = np.minimum(self._top[row], most[row] - move)
        lowest = np.maximum(self._bottom[row], least[row] - move)
        t = np.where(move > 0, highest, lowest)
        by_entry = penalised.at(row, t + move) - penalised.at(row, t)
        total = flip * (penalised.linear[:-1] + penalised.tie) + self._product_costs[flip]
        total += exact_sums(entries.col, by_entry, len(total))
        total[_may_break_a_row(penalised.model, flip)] = np.inf
        return total, by_entry

    def _groups(self, partition: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's place among these rows of A, and how many ones each row has room for.

        The variables in none of them make up one more group.
        """
        A = self._penalised.A
        n = A.shape[1]
        group = np.full(n, len(partition))
        room = np.full(len(partition) + 1, n)
        for place, k in enumerate(partition):
            columns, coefficients = row_entries(A, k)
            rising = np.sort(coefficients)
            if rising.min(initial=1) > 0:
                room[place] = (rising.cumsum() <= self._top[k]).sum()
                group[columns] = place
        return group, room


def _may_break_a_row(model: Model, flip: int) -> np.ndarray:
    """A mask of the variables whose flip could break one of the model's own rows or conditions."""
    entries = model.A.tocoo()
    rises = flip * entries.data > 0
    side = np.where(rises, model.row_upper[entries.row], model.row_lower[entries.row])
    may_break = in_conditions(model).copy()
    may_break[entries.col[np.isfinite(side)]] = True
    for matrix in model.quadratic_rows.values():
        may_break[matrix.row] = True
    return may_break


def _reach(A: sp.csr_array) -> np.ndarray:
    """The least and the greatest A x over binaries, in two lines."""
    total = A.sum(axis=1)
    size = abs(A).sum(axis=1)
    return np.stack([total - size, total + size]) / 2
