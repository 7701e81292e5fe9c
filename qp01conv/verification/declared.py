"""The bounds and the repair of convexity that a report declares, and units to calculate in."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv import tolerances
from qp01conv.core.rescaling import rescaled
from qp01conv.core.secants import Secants
from qp01conv.core.units import Units, powers_of_two
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.curvature import concave_variable, rounding_share
from qp01conv.verification.forcing import implied_bounds, narrowed_bounds
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows

_PASSES = 60  # over the rows; each carries a bound one row further
_MOST_GROWTH = 16  # of a variable's size in presolve; a bound within this factor becomes its size
_MOST_SPARE = 4  # a repair may be this many times the least that makes its block convex
# A repair may raise a square by 0.05%, with a quarter of that to spare. More is not rounding.
_LARGEST_REPAIR = 1.25 * 5e-4
_MOST_LEFT = 1e-10  # what the squares may still lack after a repair, as in any convex block


def with_implied_bounds(original: Model, report: Report) -> Model:
    """The original with the report's narrower bounds, which its rows must imply."""
    record = report.content.get("implied_bounds")
    if not record:
        return original
    lower, upper = tolerances.variable_bounds(original)
    number = {name: i for i, name in enumerate(original.variable_names)}
    if unknown := record.keys() - number.keys():
        raise CheckError(f"the report bounds {min(unknown)}, which the original lacks")
    for name, (claimed_lower, claimed_upper) in record.items():
        i = number[name]
        if claimed_lower < lower[i] or claimed_upper > upper[i]:
            raise CheckError(f"the report's bounds on {name} are wider than the original's")
        lower[i] = claimed_lower
        upper[i] = claimed_upper
    # Later steps take an integer's bounds to hold every value that it accepts.
    lower, upper = tolerances.variable_bounds(original.replace(lower=lower, upper=upper))
    low, high = tolerances.variable_bounds(original)
    rows = AcceptedRows.of(original).linear(low, high, original.binary)
    for _ in range(_PASSES):
        low, high = implied_bounds(rows, low, high, tolerances.EPSILON)
        low, high = narrowed_bounds(rows, low.astype(float), high.astype(float), original.integer)
        doubtful = np.flatnonzero((low < lower) | (high > upper))
        if not len(doubtful):
            return original.replace(lower=lower, upper=upper)
    name = original.variable_names[doubtful[0]]
    raise CheckError(f"the original's rows do not imply the report's bounds on {name}")


def with_repair(
    original: Model, objective: Polynomials, report: Report
) -> tuple[Model, Polynomials, float, float]:
    """Add d (x - l)(x - u) for each square that the report names, which only relaxes the model.

    Here l and u are the bounds of x, and d is the report's share of the square's coefficient.
    Returns the model, its objective, the largest such share, and what rounding may add to a cost.
    """
    number = {name: i for i, name in enumerate(original.variable_names)}
    largest = 0.0
    error = 0.0
    for entry in report.content.get("convex_repair") or ():
        try:
            x = np.array([number[name] for name in entry["variables"]])
            share = entry["share"]
            # An entry with no row repairs the objective.
            row = None if entry["row"] is None else original.row_names.index(entry["row"])
            matrix = original.Q if row is None else original.quadratic_rows[row]
            d = share * matrix.diagonal()[x]
            low = original.lower[x]
            high = original.upper[x]
        except (KeyError, ValueError):
            raise CheckError("the report's repair of convexity does not fit the original") from None
        is_slight = 0 < share <= _LARGEST_REPAIR
        if not (_relaxes(original, row, d) and is_slight and np.isfinite(high - low).all()):
            raise CheckError("the report's repair of convexity is not a slight relaxation")
        if not _is_needed(original, matrix, x, share):
            raise CheckError("the report repairs convexity by more than the original lacks")
        if not _is_enough(original, matrix, x, share):
            raise CheckError("the report's repair leaves its squares neither convex nor concave")
        n = original.num_variables
        secants = Secants(matrix.diagonal()[x], share, low, high)
        slopes = secants.slopes
        constant = secants.constant
        matrix = matrix + sp.coo_array((d, (x, x)), (n, n))
        largest = max(largest, share)
        if row is None:
            error += secants.most_added()
            squares = Polynomials.of(0, x, x, d)
            linear = Polynomials.of(0, x, n, slopes)
            objective = Polynomials.join(
                [objective, squares, linear, Polynomials.of(0, n, n, constant)]
            )
            original = original.replace(
                Q=matrix,
                q=original.q + np.bincount(x, slopes, n),
                constant=original.constant + constant,
            )
        else:
            sides = np.stack([original.row_lower, original.row_upper])
            sides[:, row] = secants.shifted_sides(sides[:, row], original.A[[row]].toarray()[0, x])
            original = original.replace(
                A=original.A + sp.csr_array((slopes, (np.full(len(x), row), x)), original.A.shape),
                quadratic_rows={**original.quadratic_rows, row: matrix},
                row_lower=sides[0],
                row_upper=sides[1],
            )
    return original, objective, largest, error


def _relaxes(model: Model, row: int | None, d: np.ndarray) -> bool:
    """Whether the terms, whose sign is that of -d, can only help the objective or the row."""
    if row is None:
        sign = 1 if model.sense == "min" else -1
        return bool((sign * d >= 0).all())
    # The terms move the row's value towards one side, which must be infinite.
    approached = np.where(d > 0, model.row_lower[row], model.row_upper[row])
    return bool(np.isinf(approached).all())


def _is_needed(model: Model, matrix: sp.sparray, variables: np.ndarray, share: float) -> bool:
    """Whether a much smaller share would leave each connected group neither convex nor concave.

    Other steps deal with binaries, fixed variables and groups of integers, so they need no repair.
    """
    block = sp.csr_array(matrix)[variables][:, variables]
    block = np.sign(block.diagonal().sum()) * block
    is_fixed = model.lower == model.upper
    if (model.binary | is_fixed)[variables].any() or (block.diagonal() <= 0).any():
        return False
    count, group_of = connected_components(block != 0, directed=False)
    for group in range(count):
        members = np.flatnonzero(group_of == group)
        own = block[members][:, members]
        # Below its rounding, even a block that is exactly convex may seem to lack something.
        smaller = max(share / _MOST_SPARE, rounding_share(own) / 2)
        is_convex = concave_variable(own, smaller) is None
        if is_convex or model.integer[variables[members]].all():
            return False
    return True


def _is_enough(model: Model, matrix: sp.sparray, variables: np.ndarray, share: float) -> bool:
    """Whether the share makes a whole block convex or concave, whatever binaries are in it."""
    rows = sp.csr_array(matrix)[variables]
    is_outside = ~model.binary & (model.lower < model.upper)
    is_outside[variables] = False
    if is_outside[rows.indices].any():
        return False
    block = rows[:, variables]
    block = np.sign(block.diagonal().sum()) * block
    return concave_variable(block, share + _MOST_LEFT) is None


def like_units(original: Model, earlier: Iterable[Model]) -> np.ndarray:
    """Powers of two, which change no digit, in which the continuous variables are about 1.

    A larger unit excuses more as rounding, and rows that a report adds could suggest any size. So
    no unit is far above the variable's size in an `earlier` form of the model.
    """
    sizes = Units.of(original).sizes
    for model in earlier:
        before = dict(zip(model.variable_names, Units.of(model).sizes, strict=True))
        limits = np.array([before.get(name, np.inf) for name in original.variable_names])
        sizes = np.minimum(sizes, _MOST_GROWTH * limits)
    is_kept = original.integer | (original.lower == original.upper)
    return np.where(is_kept, 1.0, powers_of_two(sizes))


def in_like_units(
    original: Model, objective: Polynomials, converted: Model, units: np.ndarray
) -> tuple[Model, Polynomials, Model]:
    """Rescale the original's variables in both models. The converted model starts with them."""
    if (units == 1).all():
        return original, objective, converted
    converted_units = np.ones(converted.num_variables)
    converted_units[: len(units)] = units
    with_one = np.append(units, 1)
    objective = objective.times(with_one[objective.first] * with_one[objective.second])
    return _in_units(original, units), objective, _in_units(converted, converted_units)


def _in_units(model: Model, units: np.ndarray) -> Model:
    """Just the same model. Even a bound that solvers read as infinite is scaled with the rest."""
    try:
        with np.errstate(under="raise", over="raise"):
            return rescaled(model, units).replace(
                lower=model.lower / units, upper=model.upper / units
            )
    except FloatingPointError:
        raise CheckError(
            "the model cannot be checked: a coefficient or a bound leaves the range of doubles "
            "when its variable is scaled to a size of 1"
        ) from None
