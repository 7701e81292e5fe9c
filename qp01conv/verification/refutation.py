"""Prove that every accepted point meets a row, by showing that no such point breaks it.

The *premises* are a model's linear rows and bounds, widened by their tolerance. A proof assumes
that the row is broken, and goes through *cases*. Each case fixes some binaries and must lead to a
contradiction, by propagation or by a weighted sum of rows (Farkas's lemma). Later cases may use
that it is ruled out. In the end, propagation alone must find a contradiction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core._propagation import tighten
from qp01conv.core.propagation import Box
from qp01conv.core.sparse import row_entries
from qp01conv.core.units import NO_BOUND
from qp01conv.model import Model, linear_rows

_PASSES = 50  # over all rows, in one round of propagation
_LARGEST = 1e15  # in a proof; up to here whole numbers are exact, and no product overflows
# A product counts as at least this large, since a smaller one may underflow. A sum gets this much
# room for the same reason.
_SMALLEST = 1e-250


@dataclass(frozen=True, eq=False)
class Row:
    """The inequality values'x[columns] <= upper. No column comes twice."""

    columns: np.ndarray
    values: np.ndarray
    upper: float


@dataclass(frozen=True, eq=False)
class Case:
    """Values of binaries, and the weights of rows whose sum cannot hold at those values.

    A weight is positive on a row's upper side. `own` is that of the claim's negation.
    """

    fixed: Mapping[int, int] = field(default_factory=dict)
    weights: Mapping[int, float] = field(default_factory=dict)
    own: float = 0.0


@dataclass(frozen=True, eq=False)
class _UpperRows:
    """Rows with upper sides only, as the arrays that propagation reads."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    limits: np.ndarray

    def plus(self, row: Row) -> "_UpperRows":
        end = len(self.values) + len(row.values)
        return _UpperRows(
            np.append(self.starts, np.intc(end)),
            np.concatenate([self.columns, row.columns.astype(np.intc)]),
            np.concatenate([self.values, row.values]),
            np.append(self.limits, row.upper),
        )


class Premises:
    """What every accepted point meets. `box` narrows as bounds are proved."""

    def __init__(
        self, model: Model, tolerance: float = tolerances.FEASIBILITY, rounds: int = 20
    ) -> None:
        """A contradiction is sought for so many `rounds` of propagation."""
        self.model = model
        self.sides = _accepted_sides(model, tolerance)
        self.box = _accepted_box(model, tolerance)
        self._rounds = rounds
        self._is_integer = model.integer.astype(np.uint8)
        self._is_binary = model.binary
        limits = np.r_[self.sides[1], -self.sides[0]]
        used = np.isfinite(limits)
        rows = sp.vstack([model.A, -model.A], "csr")[used]
        self._rows = _UpperRows(
            rows.indptr.astype(np.intc), rows.indices.astype(np.intc), rows.data, limits[used]
        )
        self.has_points = self._propagate(self._rows, self.box)

    @cached_property
    def standard_sides(self) -> Box:
        """The sides at the usual tolerance. A wider one must not excuse more rounding."""
        return _accepted_sides(self.model, tolerances.FEASIBILITY)

    def narrow(self, variable: int, lower: float, upper: float) -> None:
        """Take on bounds that the caller has proved."""
        self.box[0][variable] = max(self.box[0][variable], lower)
        self.box[1][variable] = min(self.box[1][variable], upper)
        self.has_points &= self._propagate(self._rows, self.box)

    def box_with(self, fixed: Mapping[int, int]) -> Box | None:
        """A box around the points with these values; None if there are no such points."""
        box = self._with_values(fixed)
        return box if self._propagate(self._rows, box) else None

    def imply(self, row: Row, cases: Sequence[Case]) -> bool:
        """Whether the cases prove the row."""
        if not _is_moderate(row):
            return False
        negation = self._negation(row)
        rows = self._rows.plus(negation)
        for case in cases:
            if not all(self._is_binary[i] and value in (0, 1) for i, value in case.fixed.items()):
                return False
            if not self._refutes(rows, case, negation):
                return False
            if not case.fixed:
                return True
            rows = rows.plus(_ruling_out(case.fixed))
        return self._refutes(rows, Case(), negation)

    def imply_where(self, row: Row, fixed: Mapping[int, int]) -> bool:
        """Whether propagation proves the row for the points with these values."""
        negation = self._negation(row)
        return _is_moderate(row) and self._refutes(self._rows.plus(negation), Case(fixed), negation)

    def weighted_sum(self, weights: Mapping[int, float]) -> "WeightedSum":
        terms = []
        for row, weight in weights.items():
            side = self.sides[1][row] if weight > 0 else self.sides[0][row]
            terms.append((weight, Row(*row_entries(self.model.A, row), side)))
        return WeightedSum(terms, self.model)

    def _negation(self, row: Row) -> Row:
        """A row that holds wherever this one is broken."""
        has_whole_terms = (row.values == row.values.round()).all()
        is_whole = has_whole_terms and self.model.integer[row.columns].all()
        least = np.floor(row.upper) + 1 if is_whole else row.upper
        return Row(row.columns, -row.values, -least)

    def _refutes(self, rows: _UpperRows, case: Case, negation: Row) -> bool:
        box = self._with_values(case.fixed)
        total = self.weighted_sum(case.weights) if case.weights else None
        if total and case.own > 0:
            total = WeightedSum([*total.terms, (case.own, negation)], self.model)
        for _ in range(self._rounds):
            before = np.stack(box)
            if not self._propagate(rows, box):
                return True
            if total and total.least_excess(box) > 0:
                return True
            if np.array_equal(before, box):
                break
        return False

    def _with_values(self, fixed: Mapping[int, int]) -> Box:
        lower = self.box[0].copy()
        upper = self.box[1].copy()
        for variable, value in fixed.items():
            lower[variable] = max(lower[variable], value)
            upper[variable] = min(upper[variable], value)
        return lower, upper

    def _propagate(self, rows: _UpperRows, box: Box) -> bool:
        """Narrow the box in place. False if it has no point."""
        if (box[0] > box[1]).any():
            return False
        arrays = rows.starts, rows.columns, rows.values, rows.limits + _SMALLEST
        return tighten(*arrays, self._is_integer, *box, _PASSES) and not (box[0] > box[1]).any()


class WeightedSum:
    """A sum of rows, each times its weight: slopes'x <= side.

    Each true slope is within `errors` of the stored one, and the true side is at most `side`.
    """

    def __init__(self, terms: list[tuple[float, Row]], model: Model) -> None:
        size = model.num_variables
        self._model = model
        self.terms = [(weight, row) for weight, row in terms if weight]
        self.slopes = np.zeros(size)
        self.errors = np.zeros(size)
        self.side = np.inf
        weights = np.array([weight for weight, _ in self.terms])
        sides = np.array([row.upper for _, row in self.terms])
        is_moderate = (abs(weights) < _LARGEST) & (abs(weights) > _LARGEST**-2)
        if not (is_moderate.all() and np.isfinite(sides).all()):
            return
        for weight, row in self.terms:
            self.slopes[row.columns] += weight * row.values
            self.errors[row.columns] += np.maximum(abs(weight * row.values), _SMALLEST)
        rounding = _rounding(len(weights))
        self.errors *= rounding
        self.side = weights @ sides + rounding * (abs(weights) @ abs(sides))

    def least_terms(self, box: Box) -> np.ndarray:
        """For each variable, a lower bound on its term over the box."""
        least = least_products(self.slopes, self.errors, box)
        # Along an unbounded variable even a rounding error is too much, so its slope is made exact.
        for j in np.flatnonzero(np.isinf(least) & (abs(self.slopes) <= self.errors)).tolist():
            slope = self._exact_slope(j)
            end = box[0][j] if slope > 0 else box[1][j]
            if not slope:
                least[j] = 0
            elif np.isfinite(end):
                least[j] = -2 * self.errors[j] * abs(end)
        return least

    def least_excess(self, box: Box) -> float:
        """A lower bound on slopes'x - side over the box. If it is positive, no point fits."""
        return least_sum(np.append(self.least_terms(box), -self.side))

    def _exact_slope(self, column: int) -> Fraction:
        slope = Fraction(0)
        for weight, row in self.terms:
            for value in row.values[row.columns == column]:
                slope += Fraction(weight) * self._as_judged(value, column, row)
        return slope

    def _as_judged(self, value: float, column: int, row: Row) -> Fraction:
        """The coefficient as feasibility counts it: in whole steps if its row is exact."""
        model = self._model
        if not model.integer[column] or value == round(value):
            return Fraction(value)
        alone = Model(
            q=np.zeros(len(row.columns)),
            A=[row.values],
            lower=model.lower[row.columns],
            upper=model.upper[row.columns],
            integer=model.integer[row.columns],
        )
        limits = tolerances.row_limits(alone)
        scale = int(limits.scale[0])
        return (
            Fraction(round(Fraction(value) * scale), scale) if limits.exact[0] else Fraction(value)
        )


def least_products(slopes: np.ndarray, errors: np.ndarray, box: Box) -> np.ndarray:
    """The least of each slope times its variable, if the slope may be off by its error."""
    least = np.full(len(slopes), np.inf)
    for slope in (slopes - errors, slopes + errors):
        ends = np.where(slope > 0, box[0], np.where(slope < 0, box[1], 0.0))
        least = np.minimum(least, slope * ends)
    return least


def least_sum(terms: np.ndarray) -> float:
    """A lower bound on the sum of terms that have each been rounded once or twice."""
    terms = terms[terms != 0]
    return float(terms.sum() - _rounding(len(terms)) * abs(terms).sum() - _SMALLEST)


def _is_moderate(row: Row) -> bool:
    sizes = abs(row.values)
    return bool(((sizes < _LARGEST) & (sizes > _LARGEST**-2)).all() and abs(row.upper) < _LARGEST)


def _rounding(count: int) -> float:
    """The most by which a sum of so many products is off, as a share of their sizes."""
    return (count + 4) * tolerances.EPSILON


def _ruling_out(fixed: Mapping[int, int]) -> Row:
    """The row which says that not all the binaries have these values."""
    values = np.array(list(fixed.values()), dtype=float)
    return Row(np.array(list(fixed)), 2 * values - 1, values.sum() - 1)


def _accepted_sides(model: Model, tolerance: float) -> Box:
    """The widest sides that any point gets. A quadratic row is left without sides."""
    for_large_terms = tolerances.row_limits(model, tolerance)
    for_small_terms = tolerances.row_limits(model, tolerance, point=np.zeros(model.num_variables))
    scale = for_large_terms.scale
    lower = np.minimum(for_large_terms.lower, for_small_terms.lower) / scale
    upper = np.maximum(for_large_terms.upper, for_small_terms.upper) / scale
    is_linear = linear_rows(model)
    return np.where(is_linear, lower, -np.inf), np.where(is_linear, upper, np.inf)


def _accepted_box(model: Model, tolerance: float) -> Box:
    ends = np.stack(tolerances.variable_bounds(model))
    is_bound = abs(ends) < NO_BOUND
    # The tolerance is a share of the value, which is a little past the bound.
    relative = (1 + 2 * tolerance) * tolerance * abs(np.where(is_bound, ends, 0))
    room = np.maximum(tolerances.zero_sizes(model, tolerance), relative) * ~model.integer
    lower = np.where(is_bound[0], ends[0] - room[0], -np.inf)
    upper = np.where(is_bound[1], ends[1] + room[1], np.inf)
    return lower, upper
