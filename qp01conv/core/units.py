"""How large each continuous variable and each row is likely to be, in the user's own units.

Tolerances and scaling rest on these sizes. Multiplying a variable, a row or the objective by a
number changes the sizes to match. A big M or a loose bound counts only as a last resort.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.core.big_m import BigMs, largest_by_row
from qp01conv.core.conditions import SemiContinuous, indicator_rows, located
from qp01conv.core.data import ModelData, row_terms
from qp01conv.core.memo import remembered
from qp01conv.core.propagation import Propagation

NO_BOUND = 1e20  # solvers read this much as infinite
_LOOSE = 16.0  # a bound beyond this multiple of the likely size says nothing of the size
_NOISE = 1e-11  # a bound below this share of the likely size is only a rounding error
_ROUNDED_AWAY = 1e-14  # the share of a side that rounding may leave when big Ms cancel it
_PASSES = 4  # a variable is seldom more rows away from one whose size is known
_CANCELLATION = 1e-2  # shrinks a quadratic row's size, as its value is often far below its terms
_ORDINARY = 8.0  # within this factor of 1, a size needs no scaling


@dataclass(frozen=True, eq=False)
class Units:
    """The sizes of a model's variables."""

    sizes: np.ndarray  # the likely size; 1 for an integer
    # The smallest nonzero size that bounds and buy-in rows, such as x >= 0.05 y, allow; or else 0.
    least: np.ndarray
    reach: np.ndarray  # the largest size that bounds and rows allow

    @classmethod
    def of(cls, model: ModelData) -> Self:
        return cls(*_estimate(model))

    def of_rows(self, rows: ModelData) -> np.ndarray:
        """The size of each row's largest term with a continuous variable; 0 if it has none."""
        row, value, first, second = row_terms(rows)
        # The appended entries stand for the second factor of a linear term.
        sizes = np.r_[self.sizes, 1]
        is_continuous = np.r_[~rows.integer, False]
        terms = abs(value) * sizes[first] * sizes[second]
        has_continuous = is_continuous[first] | is_continuous[second]
        largest = largest_by_row(row, terms * has_continuous, rows.num_rows)
        curved = np.unique(row[is_continuous[first] & is_continuous[second]])
        largest[curved] *= _CANCELLATION
        return largest


def powers_of_two(sizes: np.ndarray) -> np.ndarray:
    """A power of two near each size, since dividing by a power of two loses no digit.

    The result is 1 for an ordinary size, and for 0.
    """
    is_ordinary = (sizes == 0) | ((sizes >= 1 / _ORDINARY) & (sizes <= _ORDINARY))
    return 2.0 ** np.floor(np.log2(np.where(is_ordinary, 1.0, sizes)))


def _without_big_ms(rows: ModelData, in_groups: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which terms are big Ms, and the sizes of the lower and the upper sides without them.

    The term of a row's only binary always counts as a big M. A *group* is several big Ms in one
    row, as `BigMs` finds them. Groups count only if `in_groups` is set.
    """
    row, value, first, second = row_terms(rows)
    is_binary = rows.binary[first] & (second < 0)  # linear terms only
    has_one_binary = np.bincount(row, is_binary, rows.num_rows) == 1
    is_big = is_binary & has_one_binary[row]
    sides = np.stack([rows.row_lower, rows.row_upper])
    shifts = np.bincount(row, value * is_big, rows.num_rows)
    # Take the smaller of the side's sizes with that binary at 0 and at 1.
    sizes = np.minimum(abs(sides), abs(sides - shifts))
    if in_groups:
        lower = BigMs.of(rows, -1)
        upper = BigMs.of(rows, 1)
        is_big = is_big | lower.is_big | upper.is_big
        sizes = np.minimum(sizes, np.abs([lower.rest, upper.rest]))
    sizes[sizes <= _ROUNDED_AWAY * abs(sides)] = 0
    return is_big, np.where(np.isfinite(sides), sizes, 0.0)


@remembered
def _estimate(model: ModelData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The likely, the least and the largest size of each variable. NaN stands for unknown."""
    n = model.num_variables
    if model.integer.all():
        return np.ones(n), np.zeros(n), np.ones(n)
    own_box = (model.lower, model.upper)
    # If propagation finds the model infeasible, the model's own bounds are used.
    lower, upper = Propagation(model, rounds=False).tightened(*own_box) or own_box
    least = _least_sizes(model, lower, upper)
    reach = np.maximum(-lower, upper)
    reach[reach >= NO_BOUND] = np.inf

    all_rows = [model]
    if model.conditions:
        indicators, _, _ = indicator_rows(model)
        all_rows.append(indicators)
    without_groups = _RowEvidence(all_rows, skips_groups=True)
    # What looks like a group of big Ms may be ordinary terms, as in t >= 3 x + 3 y - 3. So the rows
    # are read a second time, with those terms left in.
    with_groups = _RowEvidence(all_rows, skips_groups=False)
    by_curvature, cost = _by_curvature(model, without_groups.demands(), least)
    by_bound = np.where(np.isfinite(reach) & (reach > 0), reach, np.nan)
    # This is the size at which a variable's linear term reaches the typical cost.
    by_cost = np.divide(cost, abs(model.q), out=np.full(n, np.nan), where=model.q != 0)
    by_cost[~(by_cost > 0)] = np.nan

    is_fixed = model.lower == model.upper
    is_given = model.integer | is_fixed
    sizes = np.where(is_fixed, abs(model.lower), np.nan)
    sizes[model.integer] = 1.0

    # Known sizes spread along the rows. Each stage first fills the unknown sizes from a weaker
    # source than the last. The first two stages have no such source, and fill in nothing.
    fallbacks: list[np.ndarray | float] = [np.nan, np.nan, by_bound, by_cost, 1.0]
    for stage, fallback in enumerate(fallbacks):
        sizes = np.where(np.isnan(sizes), fallback, sizes)
        if not np.isnan(sizes).any():
            break
        # In the first stage, `with_groups` may lower a size, but may not supply an unknown size.
        # That is because np.minimum keeps a NaN, and np.fmin ignores it.
        smaller = np.minimum if stage == 0 else np.fmin
        for _ in range(_PASSES):
            by_rows = smaller(without_groups.sizes(sizes), with_groups.sizes(sizes))
            likely = np.fmin(by_curvature, by_rows)
            # A bound near the likely size becomes the size. A far smaller bound is ignored, since
            # propagation leaves its rounding error on a variable that is forced to 0.
            is_tight = (reach <= _LOOSE * likely) & (reach > _NOISE * likely)
            likely = np.maximum(np.where(is_tight, reach, likely), least)
            before = sizes
            sizes = np.where(is_given | np.isnan(likely), sizes, likely)
            if np.array_equal(sizes, before, equal_nan=True):
                break
    sizes = np.where(sizes > 0, sizes, 1.0)
    return sizes.clip(1e-100, 1e100), least, reach


def _least_sizes(model: ModelData, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The smallest size that each variable can have when it is not 0.

    It comes from bounds that exclude 0, from a semi-continuous range, or from a *buy-in row* such
    as x >= 0.05 y with a binary y. It is 0 if there is none of these.
    """
    least = np.maximum(lower, -upper).clip(0)
    for condition, columns in located(model):
        if isinstance(condition, SemiContinuous):
            least[columns] = min(abs(condition.lower), abs(condition.upper))

    # A row with just two terms, a x + b y with a binary y, gives x a range for y = 1. Either of the
    # two terms may be that of x, so both orders are tried.
    A = model.A
    rows = np.flatnonzero(np.diff(A.indptr) == 2)
    sides = np.stack([model.row_lower[rows], model.row_upper[rows]])
    first = A.indptr[rows]
    for x_term, y_term in ((first, first + 1), (first + 1, first)):
        x = A.indices[x_term]
        y = A.indices[y_term]
        low, high = np.sort((sides - A.data[y_term]) / A.data[x_term], axis=0)
        distance_from_zero = np.maximum(low, -high)
        is_buy_in = model.binary[y] & np.isfinite(distance_from_zero)
        np.maximum.at(least, x, np.where(is_buy_in, distance_from_zero, 0))
    reach = np.maximum(-lower, upper)
    return np.fmin(least, reach).clip(0)


def _by_curvature(
    model: ModelData, demands: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, float]:
    """The size at which each variable's square reaches a typical cost, and that cost.

    The size is NaN unless the variable is continuous, not fixed, and squared in the objective.
    """
    squares = abs(model.Q.diagonal())
    is_curved = (squares > 0) & ~model.integer & (model.lower < model.upper)
    squares = squares[is_curved]
    # The size of each variable where its square and its linear term together have zero slope.
    minimisers = abs(model.q[is_curved]) / (2 * squares)
    cost = max(
        _typical(squares * minimisers**2),
        _typical(squares * demands[is_curved] ** 2),
        _typical(squares * least[is_curved] ** 2),
    )
    if not cost:
        cost = _typical(abs(model.q[model.integer]))
    sizes = np.full(model.num_variables, np.nan)
    if cost:
        sizes[is_curved] = np.maximum(np.sqrt(cost / squares), minimisers)
    return sizes, cost


def _typical(sizes: np.ndarray) -> float:
    """The median of the positive sizes, or 0 if there is none."""
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


class _RowEvidence:
    """What the rows tell of the variables' sizes.

    A term is about as large as its row's side, or as the mean of the other terms. A *demand* is a
    side that a row's value of 0 would break, as in x + y >= 5. A demand or an equation forces its
    terms to a size, and so tells more than a limit such as x + y <= 5, which may be loose.
    """

    def __init__(self, all_rows: list[ModelData], skips_groups: bool) -> None:
        """The first of `all_rows` is the model itself."""
        model = all_rows[0]
        by_term = []
        by_row = []
        first_row = 0
        for rows in all_rows:
            row, value, first, second = row_terms(rows)
            is_big, side_sizes = _without_big_ms(rows, skips_groups)
            is_square = first == second
            # Only linear terms and squares are used, as each has just one variable.
            used = ((second < 0) | is_square) & ~is_big
            by_term.append((first_row + row[used], abs(value[used]), first[used], is_square[used]))
            first_row += rows.num_rows

            # A row of the model with one linear term is only a bound, which may be loose. So its
            # side is taken as 0. An indicator's row keeps its side.
            is_bound = (np.diff(rows.A.indptr) == 1) & (rows is model)
            is_bound[list(rows.quadratic_rows)] = False
            side = side_sizes.max(axis=0) * ~is_bound
            is_demand = np.stack([rows.row_lower > 0, rows.row_upper < 0])
            demand = (side_sizes * is_demand).max(axis=0)
            is_equation = rows.row_lower == rows.row_upper
            by_row.append((side, demand, is_equation))
        self._row, self._value, self._column, is_square = _joined(by_term)
        self._side, self._demand, is_equation = _joined(by_row)
        self._power = np.where(is_square, 2.0, 1.0)
        self._must_be_met = (is_equation | (self._demand > 0))[self._row]
        self._is_estimated = ~model.integer[self._column]
        self._n = model.num_variables

    def demands(self) -> np.ndarray:
        """The size that each variable needs if a demand is shared equally among its row's terms."""
        num_terms = np.bincount(self._row)[self._row]
        shares = self._demand[self._row] / num_terms / self._value
        return np.nan_to_num(self._medians(shares ** (1 / self._power), shares > 0))

    def sizes(self, known: np.ndarray) -> np.ndarray:
        """Each variable's size, given the `known` sizes of the others. NaN stands for unknown."""
        row = self._row
        terms = np.nan_to_num(self._value * known[self._column] ** self._power)
        # A term of unknown size is 0 here, and does not count among the others.
        num_others = np.bincount(row, terms > 0)[row] - (terms > 0)
        sum_of_others = (np.bincount(row, terms)[row] - terms).clip(0)
        mean_of_others = sum_of_others / num_others.clip(1) * (num_others > 0)
        term_sizes = np.maximum(self._side[row], mean_of_others)
        # A given size is not estimated, which spares sorting the integers' many terms.
        sizes = np.where(self._is_estimated, term_sizes / self._value, 0) ** (1 / self._power)
        by_need = self._medians(sizes, (sizes > 0) & self._must_be_met)
        by_any_row = self._medians(sizes, sizes > 0, lower=True)
        return np.where(np.isnan(by_need), by_any_row, by_need)

    def _medians(self, values: np.ndarray, used: np.ndarray, lower: bool = False) -> np.ndarray:
        """Each variable's median of its `used` terms' values, or NaN if it has none.

        For an even count, the median is the geometric mean of the two middle values. With `lower`,
        it is the lower of the two.
        """
        columns = self._column[used]
        values = values[used]
        # A variable without terms gets the index -1, and so the appended NaN.
        ordered = np.r_[values[np.lexsort((values, columns))], np.nan]
        counts = np.bincount(columns, minlength=self._n)
        starts = np.cumsum(counts) - counts
        low = ordered[np.where(counts > 0, starts + (counts - 1) // 2, -1)]
        high = low if lower else ordered[np.where(counts > 0, starts + counts // 2, -1)]
        return np.sqrt(low) * np.sqrt(high)


def _joined(records: Sequence[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """Join the records' first arrays, their second arrays, and so on."""
    return [np.concatenate(arrays) for arrays in zip(*records, strict=True)]
