"""What "feasible" and "optimal" mean. Every other module takes its answer from here.

docs/guarantees.md says the same for users.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.sparse as sp

if TYPE_CHECKING:
    from qp01conv.model import Model

FEASIBILITY = 1e-6
NEARLY_INTEGER = 1e-4  # in a solver's file: ten times the loosest default among the solvers
RELATIVE_GAP = 1e-6
EPSILON = float(np.finfo(float).eps)
# What a sum of doubles may be off by, as a share of the sum of its terms' sizes.
ROUNDING = 16 * EPSILON

# Three times 0.333333 misses 1 by just the tolerance; this keeps rounding from deciding that.
_OFF_THE_GRID = 1.001
_TINY_COEFFICIENT = 0.01  # a row of smaller ones on integers gets a tolerance in proportion
_STEP_MARGIN = 0.02  # of a step, kept between a bound and the value that it rules out
_FINEST_STRICT_STEP = 0.001  # finer decimals are measurements, and no solver resolves them
_FINEST_AIM = 1e-10  # relative; closer to rounding, no relaxation prunes
_MOST_PARTS = 1000  # of the least coefficient, when looking for a unit such as a third


@dataclass(frozen=True, eq=False)
class RowLimits:
    """A point is feasible when scale * activity, rounded in the `exact` rows, is in lower..upper.

    A row is exact if its variables are integers and its coefficients whole numbers (scale 1) or
    whole cents (scale 100). Its limits are then whole. Other rows have scale 1 and wider limits.
    """

    discrete: np.ndarray  # the rows whose variables are all integers
    exact: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def row_limits(model: "Model", tolerance: float = FEASIBILITY) -> RowLimits:
    row, coefficient, on_integers = _row_terms(model)

    def every(holds: np.ndarray) -> np.ndarray:
        return np.bincount(row, ~holds, model.num_rows) == 0

    discrete = every(on_integers)
    whole = discrete & every(_is_whole(coefficient))
    exact = whole | (discrete & every(_is_whole(100 * coefficient)))
    scale = np.where(exact & ~whole, 100.0, 1.0)
    largest = np.zeros(model.num_rows)
    np.maximum.at(largest, row, abs(coefficient))
    unit = np.where(discrete, (largest / _TINY_COEFFICIENT).clip(max=1), 1.0)

    def widened(side: np.ndarray) -> np.ndarray:
        size = abs(np.where(np.isfinite(side), side, 0.0))
        stepped = np.floor(scale * (side + tolerance + np.minimum(ROUNDING * size, 1e-3)))
        return np.where(exact, stepped, side + _OFF_THE_GRID * tolerance * np.maximum(unit, size))

    lower, upper = 0.0 - widened(-model.row_lower), widened(model.row_upper)
    return RowLimits(discrete, exact, scale, lower, upper)


def variable_bounds(
    model: "Model", tolerance: float = FEASIBILITY
) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, made whole for the integers."""
    lower = np.where(model.integer, np.ceil(model.lower - tolerance), model.lower)
    upper = np.where(model.integer, np.floor(model.upper + tolerance), model.upper)
    return lower + 0.0, upper + 0.0


def broken_rows(model: "Model", point: np.ndarray, tolerance: float = FEASIBILITY) -> np.ndarray:
    """A mask of the rows that the point breaks."""
    limits = row_limits(model, tolerance)
    stepped = (limits.scale * model.activities(rounded(model, point))).round()
    values = np.where(limits.exact, stepped, model.activities(point))
    return (values < limits.lower) | (values > limits.upper)


def violation(model: "Model", point: np.ndarray, tolerance: float = FEASIBILITY) -> str | None:
    """In words, the first type, bound or row that the point breaks; None if it is feasible."""
    whole = rounded(model, point)
    for i in np.flatnonzero(abs(point - whole) > tolerance)[:1]:
        return f"variable {model.variable_names[i]} is {point[i]:.10g}, not an integer"
    lower, upper = variable_bounds(model, tolerance)
    slack = np.where(model.integer, 0.0, tolerance * np.maximum(1, abs(point)))
    for i in np.flatnonzero((whole < lower - slack) | (whole > upper + slack))[:1]:
        limits = f"{model.lower[i]:.12g}..{model.upper[i]:.12g}"
        return f"variable {model.variable_names[i]} is {point[i]:.12g}, outside {limits}"
    for i in np.flatnonzero(broken_rows(model, point, tolerance))[:1]:
        limits = f"{model.row_lower[i]:.12g}..{model.row_upper[i]:.12g}"
        return f"row {model.row_names[i]} is {model.activities(whole)[i]:.12g}, outside {limits}"
    return None


def rounded(model: "Model", point: np.ndarray) -> np.ndarray:
    return np.where(model.integer, point.round() + 0.0, point)


def relative_gap(bound: float, value: float) -> float:
    return abs(value - bound) / (abs(value) or 1.0)


@dataclass(frozen=True)
class Precision:
    """When a bound proves a value optimal.

    Both are given as costs: the objective less its constant, negated if it is maximised. No
    constant, however large, can then hide a difference.
    """

    sign: int
    constant: float
    step: float  # every cost is within `step_error` of a multiple; 0 if there is none
    step_error: float
    magnitude: float  # the sum of the coefficients' sizes
    zero_gap: float  # for an optimum near zero, where a relative gap cannot close

    @classmethod
    def of(cls, model: "Model") -> Self:
        """An objective that is held in a row must be written out first."""
        lower, upper = variable_bounds(model)
        free = lower != upper
        at = np.where(free, 0.0, lower)
        slopes, squares = model.q + 2 * (model.Q @ at), model.Q.diagonal()
        pairs = sp.triu(model.Q, 1, "coo")
        coefficients = np.r_[
            2 * pairs.data[free[pairs.row] & free[pairs.col]],
            (slopes + np.where(model.binary, squares, 0.0))[free],
            squares[free & ~model.binary],
        ]
        sizes = abs(coefficients[coefficients != 0])
        used = free & ((model.q != 0) | (np.diff(model.Q.indptr) > 0))
        largest_term = max(abs(model.q[free]).max(initial=0), sizes.max(initial=0))
        reach = np.maximum(-lower, upper)[used].max(initial=1.0)
        step, error = _step(sizes, largest_term) if model.integer[used].all() else (0.0, 0.0)
        error = error and error * reach**2
        return cls(
            sign=1 if model.sense == "min" else -1,
            constant=model.objective(at),
            step=step if error <= step / 8 else 0.0,
            step_error=error if error <= step / 8 else 0.0,
            magnitude=float(sizes.sum()),
            zero_gap=RELATIVE_GAP * min(1.0, float(np.median(sizes)) if len(sizes) else 1.0),
        )

    @property
    def is_strict(self) -> bool:
        """Whether "optimal" means that no better step exists."""
        return self.step >= _FINEST_STRICT_STEP * (1 - ROUNDING)

    @property
    def step_gap(self) -> float:
        """A bound this close to a cost leaves no room for a better step."""
        return (1 - _STEP_MARGIN) * self.step - 2 * self.step_error

    def cost(self, value: float) -> float:
        return self.sign * (value - self.constant)

    def value(self, cost: float) -> float:
        return self.constant + self.sign * cost + 0.0

    def gap(self, cost: float) -> float:
        """A cost no further than this above a bound is optimal."""
        if self.is_strict:
            return self.step_gap
        size = min(abs(cost), abs(self.value(cost)))
        if not size:  # no relative gap can close, and relaxations come near zero everywhere
            return max(self._finest_gap, RELATIVE_GAP * min(1.0, self.magnitude))
        return max(self._finest_gap, RELATIVE_GAP * size)

    def least_gap(self, least: float, most: float) -> float:
        """The narrowest gap that an optimal cost in least..most can have. `most` is attained."""
        if most == 0 or self.value(most) == 0:
            return self.gap(most)
        nearest = np.clip([0.0, self.cost(0.0)], least, most)  # to a cost, and a value, of zero
        size = min(abs(nearest[0]), abs(self.value(nearest[1])))
        return self._finest_gap if self.is_strict else max(self._finest_gap, RELATIVE_GAP * size)

    @property
    def _finest_gap(self) -> float:
        return (
            self.step_gap
            if self.is_strict
            else max(self.step_gap, self.zero_gap, ROUNDING * self.magnitude)
        )

    def aim(self, cost: float) -> float:
        """The gap that our own search closes. It resolves the finer steps as well."""
        if self.is_strict or not self.step or abs(cost) <= self.zero_gap:
            return self.gap(cost)
        return max(self.step_gap, min(self.gap(cost), _FINEST_AIM * abs(cost)))

    def proves(self, bound: float, cost: float) -> bool:
        return cost - bound <= self.gap(cost)

    def sharpened(self, bound: float) -> float:
        """The bound, moved on to the next cost that there can be."""
        if not self.step or not np.isfinite(bound):
            return bound
        steps = np.ceil((bound - self.step_error) / self.step - _STEP_MARGIN / 2)
        return max(bound, float(steps) * self.step - self.step_error)


def _step(sizes: np.ndarray, largest_term: float) -> tuple[float, float]:
    """The largest number of which all are multiples but for rounding, and the sum of the errors."""
    if not len(sizes) or sizes.max() >= 2**53:
        return 0.0, 0.0
    if (sizes == sizes.round()).all():
        return float(np.gcd.reduce(sizes.astype(np.int64))), 0.0
    noise = ROUNDING * largest_term
    least = float(sizes[sizes > noise].min(initial=largest_term))
    decimals = 10.0 ** -np.arange(30)
    units = np.r_[decimals[decimals < 2 * least], least / np.arange(1, _MOST_PARTS + 1)]
    units = units[units > 4 * noise]
    sample = sizes[:: 1 + len(sizes) // 16, None]
    for unit in units[(abs(sample - (sample / units).round() * units) <= noise).all(axis=0)]:
        multiples = (sizes / unit).round()
        errors = abs(sizes - multiples * unit)
        if errors.max() <= noise:
            step = unit * np.gcd.reduce(multiples.astype(np.int64))
            return float(step), float(errors.sum() + EPSILON * sizes.sum() / 2)
    return 0.0, 0.0


def _row_terms(model: "Model") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each term of each row: the row, the coefficient, and whether its factors are whole."""
    is_whole = model.integer | ((model.lower == model.upper) & (model.lower == model.lower.round()))
    linear = model.A.tocoo()
    terms = [(linear.row, linear.data, is_whole[linear.col])]
    for row, matrix in model.quadratic_rows.items():
        coefficients = np.where(matrix.row == matrix.col, 1, 2) * matrix.data
        factors = is_whole[matrix.row] & is_whole[matrix.col]
        terms.append((np.full(matrix.nnz, row), coefficients, factors))
    rows, coefficients, factors = map(np.concatenate, zip(*terms, strict=True))
    return rows, coefficients, factors


def _is_whole(values: np.ndarray) -> np.ndarray:
    return abs(values - values.round()) <= 4 * EPSILON * abs(values)
