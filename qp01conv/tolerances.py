"""What "feasible" and "optimal" mean. Every other module takes its answer from here.

docs/guarantees.md says the same for users.
"""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import scipy.sparse as sp

from qp01conv.core import data
from qp01conv.core._precise import sums_of_products
from qp01conv.core.big_m import largest_by_row, least_by_row
from qp01conv.core.conditions import Indicator, SemiContinuous, Sos, indicator_rows, located
from qp01conv.core.data import ModelData, activities_at, objective_at, row_terms
from qp01conv.core.memo import remembered
from qp01conv.core.units import NO_BOUND, Units, powers_of_two

Data = TypeVar("Data", bound=ModelData)

FEASIBILITY = data.FEASIBILITY
NEARLY_FEASIBLE = 1e-3  # a solver's point that breaks nothing by more can be mended
# How far from whole an integer in a solver's file may be: ten times the loosest solver's default.
NEARLY_INTEGER = 1e-4
RELATIVE_GAP = 1e-6
EPSILON = float(np.finfo(float).eps)
# What a sum of doubles may be off by, as a share of the sum of its terms' sizes.
ROUNDING = 16 * EPSILON
MOST_NOISE = 1e-4  # a larger cost is never taken for rounding, however large the others are

# Three times 0.333333 misses 1 by exactly the tolerance. The tolerance is widened by this factor,
# so that rounding does not decide such a case.
_OFF_THE_GRID = 1.001
_SMALL = 0.1  # below this size, a solver's absolute tolerance is too much for a row or a variable
_WIDEST_SPAN = 1e3  # in a row on integers, a coefficient so many times the least is a big M
_STEP_MARGIN = 0.02  # the share of a step kept between a bound and the value that it rules out
_FINEST_STRICT_STEP = 0.001  # finer decimals are measurements, and no solver resolves them
# The least relative gap that `aim` asks for. A finer gap is too near rounding to prune any node.
_FINEST_AIM = 1e-10
# Solvers value continuous variables no more exactly than this share of the median coefficient.
_RESOLVED = 1e-7
_BINARY_PLACES = 10  # halves, quarters and so on are exact, down to the finest strict step
_MOST_PARTS = 1000  # a step is sought by dividing the least coefficient into up to so many parts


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


def row_limits(
    model: ModelData,
    tolerance: float = FEASIBILITY,
    units: Units | None = None,
    point: np.ndarray | None = None,
) -> RowLimits:
    """The rows' limits, with the tolerance included.

    They are the limits that apply at the `point`. Without a point, they are those that proofs allow
    for. `units` are by default the model's own.
    """
    if tolerance != FEASIBILITY or units is not None:
        return _row_limits(model, tolerance, units, point)
    # A point matters only to rows with continuous variables.
    if point is not None and not model.integer.all():
        return _row_limits(model, tolerance, units, point)
    return RowLimits(**{name: array.copy() for name, array in vars(_usual_limits(model)).items()})


@remembered
def _usual_limits(model: ModelData) -> RowLimits:
    return _row_limits(model, FEASIBILITY, None, None)


def _row_limits(
    model: ModelData, tolerance: float, units: Units | None, point: np.ndarray | None
) -> RowLimits:
    row, coefficient, first, second = row_terms(model)
    is_fixed_whole = (model.lower == model.upper) & (model.lower == model.lower.round())
    is_whole = np.r_[model.integer | is_fixed_whole, True]  # the last is a linear term's factor 1
    on_integers = is_whole[first] & is_whole[second]

    def every(holds: np.ndarray) -> np.ndarray:
        """By row, whether `holds` is true of all its terms."""
        return np.bincount(row, ~holds, model.num_rows) == 0

    def largest(terms: np.ndarray) -> np.ndarray:
        return largest_by_row(row, abs(terms), model.num_rows)

    discrete = every(on_integers)
    whole = discrete & every(_is_whole(coefficient))
    exact = whole | (discrete & every(_is_whole(100 * coefficient)))
    scale = np.where(exact & ~whole, 100.0, 1.0)

    # Both sides are written as upper sides. The tolerance is a share of each one's size.
    sides = np.stack([-model.row_lower, model.row_upper])
    side_sizes = abs(np.where(np.isfinite(sides), sides, 0.0))
    sizes = _sizes_without_big_ms(row, coefficient, side_sizes)
    if not discrete.all():
        # `mixed` becomes the size of each row that has continuous variables.
        likely = (units or Units.of(model)).of_rows(model)
        mixed = likely
        # A size that was guessed too large must not loosen the row. So it is capped by the largest
        # continuous term at the point, but kept at `_allowed_size` or more.
        if point is not None:
            x = np.r_[point, 1]
            terms = largest(coefficient * x[first] * x[second] * ~on_integers)
            mixed = np.maximum(_allowed_size(likely), np.minimum(likely, terms))
        sizes = np.where(discrete, sizes, np.maximum(_sides_left(model), mixed))

    # An exact row's limit is the last whole value that its side allows.
    side_rounding = np.minimum(ROUNDING * side_sizes, 1e-3)
    stepped = np.floor(scale * (sides + tolerance + side_rounding))
    # Any other row is widened by its tolerance, or by its rounding error if that is larger. A
    # tolerance of 0 switches both off.
    noise = ROUNDING * (side_sizes + largest(coefficient * on_integers))
    widened = sides + np.maximum(_OFF_THE_GRID * tolerance * sizes, noise * (tolerance > 0))
    minus_lower, upper = np.where(exact, stepped, widened)
    return RowLimits(discrete, exact, scale, 0.0 - minus_lower, upper)


def in_whole_steps(A: sp.csr_array, limits: RowLimits) -> sp.csr_array:
    """The rows times their scale, with whole coefficients in the exact ones."""
    lengths = np.diff(A.indptr)
    values = A.data * np.repeat(limits.scale, lengths)
    values = np.where(np.repeat(limits.exact, lengths), values.round(), values)
    return sp.csr_array((values, A.indices, A.indptr), A.shape, copy=True)


def least_limits(model: ModelData, most: np.ndarray | None = None) -> RowLimits:
    """The limits that every point gets, which are those where the continuous terms are 0.

    By side and row, `most` caps the tolerance of a row with a continuous variable, but not below
    its rounding. A step that moves a constant into a side must not widen it.
    """
    limits = row_limits(model, point=np.zeros(model.num_variables))
    if most is None or limits.discrete.all():
        return limits
    rounding = row_limits(model, EPSILON**2)
    lower = np.maximum(limits.lower, np.minimum(model.row_lower - most[0], rounding.lower))
    upper = np.minimum(limits.upper, np.maximum(model.row_upper + most[1], rounding.upper))
    lower, upper = np.where(limits.discrete, [limits.lower, limits.upper], [lower, upper])
    return RowLimits(limits.discrete, limits.exact, limits.scale, lower, upper)


def widened_sides(model: ModelData, wanted: np.ndarray) -> np.ndarray:
    """The lower and upper sides, moved out where a row on integers would refuse a `wanted` value.

    A tolerance depends on its row's numbers, so a step that rewrites a row must make up for that.
    """
    outwards = np.array([[-1], [1]])
    wanted = outwards * wanted
    sides = outwards * np.stack([model.row_lower, model.row_upper])
    for _ in range(2):  # moving a side changes its tolerance again, by a millionth of the move
        limits = row_limits(model)
        accepted = np.stack([-limits.lower, limits.upper])
        steps = np.floor(wanted * limits.scale)
        is_short = limits.discrete & (accepted < np.where(limits.exact, steps, wanted))
        if not is_short.any():
            break
        with np.errstate(invalid="ignore"):
            moved = np.where(limits.exact, steps / limits.scale, sides + (wanted - accepted))
        sides = np.where(is_short, moved, sides)
        model = model.replace(row_lower=-sides[0], row_upper=sides[1])
    return outwards * sides + 0.0


def with_sides_out_to(model: Data, limits: RowLimits, is_moved: np.ndarray) -> Data:
    """The model with the marked rows' sides at their limits, where those are further out."""
    lower = np.where(is_moved, limits.lower / limits.scale, np.inf)
    upper = np.where(is_moved, limits.upper / limits.scale, -np.inf)
    return model.replace(
        row_lower=np.minimum(model.row_lower, lower), row_upper=np.maximum(model.row_upper, upper)
    )


def sides_less_constants(before: ModelData, after: ModelData, constants: np.ndarray) -> np.ndarray:
    """The sides with which the rows of `after` accept all that those of `before` did.

    A substitution has made each row of `after` the old one less its constant, with the old sides.
    """
    sides = np.stack([before.row_lower, before.row_upper]) - constants
    old = row_limits(before)
    old_limits = np.stack([old.lower, old.upper])
    new = row_limits(after.replace(row_lower=sides[0], row_upper=sides[1]))
    # An exact row's side reaches a step by its rounding, which shrinks or grows with the side.
    steps = old_limits - (old.scale * constants).round()
    found = np.stack([new.lower, new.upper]) * (old.scale / new.scale)
    is_other_step = np.stack([np.ceil(found[0]), np.floor(found[1])]) != steps
    sides = np.where(old.exact & (constants != 0) & is_other_step, steps / old.scale, sides)

    # The new coefficients are rounded, so a side that has to move also makes room for that.
    row, coefficient, _, _ = row_terms(after)
    rounding = 2 * EPSILON * (np.bincount(row, abs(coefficient), after.num_rows) + abs(constants))
    wanted = old_limits - constants
    is_short = np.stack([wanted[0] < found[0], wanted[1] > found[1]]) & old.discrete & ~old.exact
    wanted = np.where(is_short, wanted + np.stack([-rounding, rounding]), [[np.inf], [-np.inf]])
    return widened_sides(after.replace(row_lower=sides[0], row_upper=sides[1]), wanted)


def _sizes_without_big_ms(
    row: np.ndarray, coefficient: np.ndarray, side_sizes: np.ndarray
) -> np.ndarray:
    """The size of each side of a row on integers. In a row with a big M, a side counts only up to
    the sum of the ordinary coefficients."""
    num_rows = side_sizes.shape[1]
    size = abs(coefficient)
    least = least_by_row(row[size != 0], size[size != 0], num_rows)
    is_ordinary = size <= _WIDEST_SPAN * least[row]
    ordinary = size * is_ordinary
    has_big_m = np.bincount(row, ~is_ordinary, num_rows) != 0
    capped = np.minimum(side_sizes, np.bincount(row, ordinary, num_rows))
    sizes = np.where(has_big_m, capped, side_sizes)
    return np.maximum(sizes, _allowed_size(largest_by_row(row, ordinary, num_rows)))


def _sides_left(model: ModelData) -> np.ndarray:
    """How far the lower and the upper sides are from anything that the integer and fixed terms can
    add up to. The continuous terms must make up this distance, and no big M is part of it."""
    row, coefficient, first, second = row_terms(model)
    is_given = np.r_[model.integer | (model.lower == model.upper), True]
    used = is_given[first] & is_given[second]
    # The added column of ones is the second factor of the linear terms.
    ends = np.c_[[model.lower, model.upper], [1, 1]].clip(-NO_BOUND, NO_BOUND)
    # A term is least and greatest at one of the four pairs of its factors' bounds.
    corners = ends[:, None, first[used]] * ends[:, second[used]] * coefficient[used]
    least = np.bincount(row[used], corners.min(axis=(0, 1)), model.num_rows)
    most = np.bincount(row[used], corners.max(axis=(0, 1)), model.num_rows)
    sides = np.stack([model.row_lower, model.row_upper])
    return np.where(np.isfinite(sides), abs(sides - sides.clip(least, most)), 0.0)


def _allowed_size(likely: np.ndarray) -> np.ndarray:
    """The size by which a tolerance is multiplied. It is 1, as in solvers, unless the likely size
    is below `_SMALL`."""
    return (likely / _SMALL).clip(max=1)


def zero_sizes(model: ModelData, tolerance: float = FEASIBILITY) -> np.ndarray:
    """By variable, the largest value that counts as zero."""
    return tolerance * _allowed_size(Units.of(model).sizes)


def variable_bounds(
    model: ModelData, tolerance: float = FEASIBILITY
) -> tuple[np.ndarray, np.ndarray]:
    """The variables' bounds, made whole for the integers."""
    lower = np.where(model.integer, np.ceil(model.lower - tolerance), model.lower)
    upper = np.where(model.integer, np.floor(model.upper + tolerance), model.upper)
    return lower + 0.0, upper + 0.0  # adding 0.0 turns -0.0 into 0.0


def broken_rows(
    model: ModelData, point: np.ndarray, tolerance: float = FEASIBILITY, units: Units | None = None
) -> np.ndarray:
    """A mask of the rows that the point breaks."""
    limits = row_limits(model, tolerance, units, point)
    stepped = (limits.scale * activities_at(model, rounded(model, point))).round()
    values = np.where(limits.exact, stepped, activities_at(model, point))
    return (values < limits.lower) | (values > limits.upper)


def violation(model: ModelData, point: np.ndarray, tolerance: float = FEASIBILITY) -> str | None:
    """In words, the first thing that the point breaks; None if it is feasible."""
    whole = rounded(model, point)
    is_fractional = abs(point - whole) > tolerance
    if is_fractional.any():
        i = is_fractional.argmax()
        return f"variable {model.variable_names[i]} is {point[i]:.10g}, not an integer"
    lower, upper = variable_bounds(model, tolerance)
    zero = zero_sizes(model, tolerance)
    slack = np.where(model.integer, 0.0, np.maximum(zero, tolerance * abs(point)))
    is_outside = (whole < lower - slack) | (whole > upper + slack)
    if is_outside.any():
        i = is_outside.argmax()
        limits = f"{model.lower[i]:.12g}..{model.upper[i]:.12g}"
        return f"variable {model.variable_names[i]} is {point[i]:.12g}, outside {limits}"
    is_broken = broken_rows(model, point, tolerance)
    if is_broken.any():
        i = is_broken.argmax()
        limits = f"{model.row_lower[i]:.12g}..{model.row_upper[i]:.12g}"
        value = activities_at(model, whole)[i]
        return f"row {model.row_names[i]} is {value:.12g}, outside {limits}"
    return _broken_condition(model, whole, tolerance) if model.conditions else None


def _broken_condition(model: ModelData, point: np.ndarray, tolerance: float) -> str | None:
    rows, binaries, values = indicator_rows(model)
    is_on = point[binaries] == values
    is_broken = is_on & broken_rows(rows, point, tolerance, Units.of(model))
    indicator_verdicts = iter(is_broken)  # in the order of the indicators among the conditions
    zero = zero_sizes(model, tolerance)
    for condition, columns in located(model):
        x = point[columns]
        nonzero = np.flatnonzero(abs(x) > zero[columns])
        if isinstance(condition, Indicator):
            if next(indicator_verdicts):
                return f"{condition} is on, and its row does not hold"
        elif isinstance(condition, Sos):
            # The nonzero members must lie within `order` neighbouring places.
            if len(nonzero) and nonzero[-1] - nonzero[0] >= condition.order:
                first = condition.variables[nonzero[0]]
                last = condition.variables[nonzero[-1]]
                return f"{condition} has both {first} and {last} nonzero"
        elif isinstance(condition, SemiContinuous) and len(nonzero):
            distance = abs(x[0] - np.clip(x[0], condition.lower, condition.upper))
            relative = 0 if model.integer[columns[0]] else tolerance * abs(x[0])
            if distance > max(zero[columns[0]], relative):
                limits = f"{condition.lower:.12g}..{condition.upper:.12g}"
                return f"{condition} is {x[0]:.12g}, neither 0 nor within {limits}"
    return None


def rounded(model: ModelData, point: np.ndarray) -> np.ndarray:
    return np.where(model.integer, point.round() + 0.0, point)


def relative_gap(bound: float, value: float) -> float:
    return abs(value - bound) / (abs(value) or 1.0)


@dataclass(frozen=True)
class Precision:
    """When a bound proves a value optimal.

    Both are given as costs: the objective less its constant, negated if it is maximised. No
    constant, however large, can then hide a difference.
    """

    sign: int  # 1 for a minimisation, and -1 for a maximisation
    constant: float  # it includes the terms of the fixed variables
    is_discrete: bool  # whether only integers are in the objective
    step: float  # every cost is within `step_error` of a multiple of it; 0 if there is no step
    step_error: float
    magnitude: float  # the sum of the coefficients' sizes
    largest: float  # the largest coefficient's size
    zero_gap: float  # the absolute gap for an optimum near zero, where no relative gap closes
    # No allowance for rounding may pass this, so that large coefficients hide no small one.
    resolution: float
    # For a presolved model, the precision of the user's. A step may move a large amount between
    # the constant and the cost, or change the coefficients, and that must not widen the gap.
    original: "Precision | None" = None

    @classmethod
    def of(cls, model: ModelData) -> Self:
        """The precision of the model's objective.

        If a variable and a row hold the objective, the caller must first substitute that row into
        it.
        """
        lower, upper = variable_bounds(model)
        free = lower != upper
        fixed_point = np.where(free, 0.0, lower)
        sizes = _coefficient_sizes(model, free, fixed_point)
        in_objective = free & ((model.q != 0) | (np.diff(model.Q.indptr) > 0))
        is_discrete = bool(model.integer[in_objective].all())

        reach = np.maximum(-lower, upper)[in_objective & model.integer].max(initial=1.0)
        largest_term = max(_largest_sum(model, free), sizes.max(initial=0))
        noise = min(ROUNDING * largest_term, MOST_NOISE / reach)
        step, step_error = _step(sizes, noise) if is_discrete else (0.0, 0.0)
        if step_error:
            step_error *= reach**2  # a coefficient's error is multiplied by up to two variables
        # A step is used only if its error is small beside it.
        has_step = step_error <= step / 8

        median = float(np.median(sizes)) if len(sizes) else 1.0
        resolution = max(RELATIVE_GAP, float(sizes[sizes > noise].min(initial=np.inf)) / 2)
        zero_gap = RELATIVE_GAP * min(1.0, median)
        if not is_discrete:
            zero_gap = max(zero_gap, min(_RESOLVED * median, resolution))
        return cls(
            sign=1 if model.sense == "min" else -1,
            constant=objective_at(model, fixed_point),
            is_discrete=is_discrete,
            step=step if has_step else 0.0,
            step_error=step_error if has_step else 0.0,
            magnitude=float(sizes.sum()),
            largest=float(sizes.max(initial=0)),
            zero_gap=zero_gap,
            resolution=resolution,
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

    def finite_value(self, cost: float) -> float | None:
        return self.value(cost) if np.isfinite(cost) else None

    def nearest_zero(self, cost: float) -> float:
        """Of the costs from which a relative gap is measured, the one that is nearest to this.

        They are those at which the cost, the value or the original's cost is zero.
        """
        zeros = [0.0, self.cost(0.0)]
        if self.original:
            zeros.append(self.cost(self.original.constant))
        return min(zeros, key=lambda zero: abs(cost - zero))

    def size(self, cost: float) -> float:
        """What a relative gap at this cost is a share of."""
        return abs(cost - self.nearest_zero(cost))

    def gap(self, cost: float) -> float:
        """The absolute gap at this cost: the cost is optimal if it is no further above a bound."""
        gap = self._own_gap(cost)
        if self.original is None:
            return gap
        originals = self.original.gap(cost - self.cost(self.original.constant))
        return max(self.step_gap, min(gap, originals))

    def _own_gap(self, cost: float) -> float:
        if self.is_strict:
            return self.step_gap
        size = min(abs(cost), abs(self.value(cost)))
        if not size:  # no relative gap can close, and relaxations come near zero everywhere
            return max(self._finest_gap, RELATIVE_GAP * min(1.0, self.magnitude))
        return max(self._finest_gap, RELATIVE_GAP * size)

    def least_gap(self, least: float, most: float) -> float:
        """The narrowest `gap` that the optimum can have, if its cost lies in least..most.

        `most` is the cost of a known point.
        """
        gap = self._own_least_gap(least, most)
        if self.original is None:
            return gap
        zero = self.cost(self.original.constant)
        return max(self.step_gap, min(gap, self.original.least_gap(least - zero, most - zero)))

    def _own_least_gap(self, least: float, most: float) -> float:
        if most == 0 or self.value(most) == 0:
            return self._own_gap(most)
        if self.is_strict:
            return self.step_gap
        nearest_to_zero_cost = np.clip(0.0, least, most)
        nearest_to_zero_value = np.clip(self.cost(0.0), least, most)
        size = min(abs(nearest_to_zero_cost), abs(self.value(nearest_to_zero_value)))
        return max(self._finest_gap, RELATIVE_GAP * size)

    @property
    def _finest_gap(self) -> float:
        """The floor under `gap`, for an objective that is not strict."""
        return max(self.step_gap, self.zero_gap, min(ROUNDING * self.magnitude, self.resolution))

    def aim(self, cost: float) -> float:
        """The gap that our own search closes, which may be narrower than `gap`.

        The search also tells apart steps that are too fine for `is_strict`.
        """
        if not self.is_discrete:  # continuous values are noisy
            size = self.size(cost)
            # Half of the gap is left for that noise. Near zero, aim at as little as a hundredth.
            return max(self.gap(cost) / 100, min(self.gap(cost), RELATIVE_GAP * size) / 2)
        if self.is_strict or not self.step or abs(cost) <= self.zero_gap:
            return self.gap(cost)
        return max(self.step_gap, min(self.gap(cost), _FINEST_AIM * abs(cost)))

    def proves(self, bound: float, cost: float) -> bool:
        return cost - bound <= self.gap(cost)

    def sharpened(self, bound: float) -> float:
        """The bound, raised to the next cost that the objective's step allows."""
        if not self.step or not np.isfinite(bound):
            return bound
        # The margin keeps a bound that is barely past a multiple from gaining a whole step.
        steps = np.ceil((bound - self.step_error) / self.step - _STEP_MARGIN / 2)
        return max(bound, float(steps) * self.step - self.step_error)


def _coefficient_sizes(model: ModelData, free: np.ndarray, fixed_point: np.ndarray) -> np.ndarray:
    """The sizes of the objective's nonzero coefficients, with each free variable in its unit."""
    extent = np.where(model.integer, 1.0, np.maximum(-model.lower, model.upper))
    unit = powers_of_two(np.minimum(Units.of(model).sizes, extent))
    pairs = sp.triu(model.Q, 1, "coo")
    products = 2 * pairs.data * unit[pairs.row] * unit[pairs.col]  # Q holds each product twice
    squares = model.Q.diagonal() * unit**2
    linear = _linear_costs(model, free, fixed_point) * unit
    coefficients = np.r_[
        products[free[pairs.row] & free[pairs.col]], linear[free], squares[free & ~model.binary]
    ]
    return abs(coefficients[coefficients != 0])


def _linear_costs(model: ModelData, free: np.ndarray, fixed_point: np.ndarray) -> np.ndarray:
    """The linear coefficients with the fixed variables put in. A binary is its own square.

    Doubles drop the residue of decimals that cancel. But of huge terms they could drop a part of
    the cost, and so suggest a step that it lacks.
    """
    squares = model.Q.diagonal() * model.binary
    costs = model.q + 2 * (model.Q @ fixed_point) + squares
    fixed = np.flatnonzero(fixed_point)
    if not len(fixed):
        return costs
    products = model.Q[fixed].tocoo()
    owners = np.r_[products.col, : model.num_variables]
    coefficients = np.r_[2 * products.data, squares]
    values = np.r_[fixed_point[fixed][products.row], np.ones(len(squares))]
    precise = sums_of_products(owners, coefficients, values, np.ones(len(values)), model.q)
    reach = np.where(model.integer, np.maximum(-model.lower, model.upper).clip(1, NO_BOUND), 1)
    return precise if (abs(precise - costs) * reach)[free].sum() > MOST_NOISE else costs


def _largest_sum(model: ModelData, free: np.ndarray) -> float:
    """The size of the largest sum that a linear coefficient may have been computed from.

    Such a coefficient is often the sum of its variable's products, and carries that sum's rounding
    error.
    """
    products = abs(model.Q) @ model.binary.astype(float)
    sums = abs(model.q) + 2 * products * model.binary
    num_terms = np.diff(model.Q.indptr)
    # Rounding grows with the square root of a sum's length. Up to 16 terms, nothing is added.
    sums *= (np.sqrt(num_terms) / 4).clip(min=1)
    return sums[free].max(initial=0)


def _step(sizes: np.ndarray, noise: float) -> tuple[float, float]:
    """The largest number of which all sizes are multiples but for rounding, and the sum of the
    errors. Both are 0 if there is no such number.

    A size may be off by `noise`, or by its own last digit.
    """
    if not len(sizes) or sizes.max() >= 2**53:  # from here on, every double is a whole number
        return 0.0, 0.0
    shifted = np.ldexp(sizes, _BINARY_PLACES)
    if (shifted == shifted.round()).all():
        divisor = np.gcd.reduce(shifted.astype(np.int64))
        return float(np.ldexp(float(divisor), -_BINARY_PLACES)), 0.0

    # The candidates are the powers of ten, and the whole fractions of the least size.
    least = float(sizes[sizes > noise].min(initial=sizes.max()))
    decimals = 10.0 ** -np.arange(30)
    units = np.r_[decimals[decimals < 2 * least], least / np.arange(1, _MOST_PARTS + 1)]
    allowed = np.maximum(noise, EPSILON * sizes)
    units = units[units > 4 * allowed.max()]  # a unit near the noise would fit any size

    # A sample of up to 16 sizes rules out nearly all of the candidates.
    stride = 1 + len(sizes) // 16
    sample = sizes[::stride, None]
    sample_errors = abs(sample - (sample / units).round() * units)
    fits_sample = (sample_errors <= allowed[::stride, None]).all(axis=0)
    for unit in units[fits_sample]:
        multiples = (sizes / unit).round()
        errors = abs(sizes - multiples * unit)
        if (errors <= allowed).all():
            step = unit * np.gcd.reduce(multiples.astype(np.int64))
            return float(step), float(errors.sum() + EPSILON * sizes.sum() / 2)
    return 0.0, 0.0


def _is_whole(values: np.ndarray) -> np.ndarray:
    """Which values are whole numbers but for rounding."""
    return abs(values - values.round()) <= 4 * EPSILON * abs(values)


def leeway(model: ModelData, precision: Precision, cost: float) -> float:
    """By how much a point may beat a bound, if its continuous variables use the rows' tolerance."""
    if model.integer.all():
        return 0.0
    typical = precision.zero_gap / RELATIVE_GAP  # about the median coefficient, or less
    return 10 * FEASIBILITY * (abs(cost) + typical)
