"""Write a slack that has a cost, such as overtime, in bits.

If the slack's rows hold only binaries beside it, and their data are multiples of one unit, then so
is its best value. The bits are worth adding if they leave a quadratic model with only binaries.
"""

from fractions import Fraction

import numpy as np

from qp01conv import tolerances
from qp01conv.model import extended_names
from qp01conv.presolve.spellings.new_rows import normalised
from qp01conv.presolve.spellings.pieces import Pieces, Sides
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, mask
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey

_MOST_STEPS = 2**18  # more would span more digits than a semidefinite bound resolves
_FEW_BITS = 18  # this many bits are always allowed, or else one for each binary of the model


def slacks_in_bits(survey: Survey) -> Plan | None:
    """The plan that writes all variables but the binaries in bits; None unless all can be."""
    model = survey.model
    slacks = survey.others
    n = model.num_variables
    most_bits = max(_FEW_BITS, int(survey.binary.sum()))
    if slacks.sum() > most_bits or survey.held or not _others_are_slacks(survey):
        return None
    touched = survey.other_counts > 0
    sides = Sides.of(survey, touched)
    own = slacks[sides.A.indices]
    pieces = Pieces.of(survey, sides, own, np.zeros_like(own))

    variables = np.flatnonzero(slacks)
    parts = []
    units = np.zeros(n)
    count = 0
    for y in variables:
        direction = np.sign(survey.costs[y])
        grid = _grid(pieces.only(mask(n, y)), direction, bool(model.integer[y]))
        if grid is None:
            return None
        start, unit, steps = grid
        units[y] = unit
        weights = _bit_weights(steps)
        bits = n + count + np.arange(len(weights))
        count += len(bits)
        if count > most_bits:
            return None
        coefficients = direction * np.r_[start, unit * weights]
        parts.append(Polynomials.of(0, y, np.r_[ONE, bits], ONE, coefficients))

    values = Polynomials.join(n + count, parts)
    removed = np.r_[slacks, np.zeros(count, dtype=bool)]
    # A row with a continuous slack is divided so that one step of that slack counts as 1.
    # A fixed fraction keeps its row from being one on integers, so that row keeps its units.
    is_fraction = ~survey.free & (model.lower != model.lower.round()) & ~model.integer
    is_scaled = survey.holding(~model.integer) & (abs(model.A) @ is_fraction == 0)
    factors = 1 / np.where(is_scaled, abs(survey.A) @ units, 1)
    typed = np.stack([model.row_lower, model.row_upper])
    substituted = survey.rows_with(values, removed, touched)
    new = normalised(survey, substituted, typed, touched, factors)
    return Plan(
        "slacks",
        variables=variables,
        values=values,
        dropped=np.zeros_like(touched),
        rewritten=touched,
        rows=new.terms,
        sides=new.sides,
        too_loose=np.flatnonzero(new.too_loose),
        scales=new.scales,
        moves=new.moves,
        bits=tuple(extended_names(model.variable_names, qp_step=count)[n:]),
    )


def _bit_weights(steps: int) -> np.ndarray:
    """Powers of two, with the last cut so that their sums are just the numbers 0..steps."""
    weights = 2.0 ** np.arange(steps.bit_length())
    weights[-1] = steps - weights[:-1].sum()
    return weights


def _others_are_slacks(survey: Survey) -> bool:
    """Whether the model is quadratic, and each non-binary has a cost and linear rows to itself."""
    others = survey.others
    if not others.any() or survey.model.conditions or (others & survey.in_products).any():
        return False
    if survey.other_counts.max(initial=0) > 1 or not survey.linear[survey.other_counts > 0].all():
        return False
    return survey.has_binary_products and bool(survey.costs[others].all())


def _grid(pieces: Pieces, direction: float, is_integer: bool) -> tuple[float, float, int] | None:
    """The start, the unit and the number of steps for direction * y, which the cost drives down.

    Here y is the variable of the pieces. None means that it has no usable grid.
    """
    is_pushed = pieces.sign == direction
    weight = pieces.weight
    if not is_pushed.any():
        return None
    slopes = pieces.B.data / np.repeat(weight, np.diff(pieces.B.indptr))
    constants = (pieces.constant / weight).astype(float)
    lowest = constants + pieces.B.minimum(0).sum(axis=1) / weight
    greatest = constants + pieces.B.maximum(0).sum(axis=1) / weight
    least = lowest[is_pushed].max()
    is_bound = np.diff(pieces.B.indptr) == 0
    ceiling = -constants[~is_pushed & is_bound].max(initial=-np.inf)
    most = min(greatest[is_pushed].max(), ceiling)
    if is_integer:
        unit = 1.0
        least = np.ceil(least)
        most = np.ceil(most)
    else:
        binding = is_pushed & (greatest >= least)
        unit = _unit(np.r_[slopes, constants[binding]])
        if not unit:
            return None
        least = unit * round(least / unit)
    steps = np.floor((most - least) / unit + 1e-9)
    if steps > 0 and steps <= _MOST_STEPS:
        return float(least), unit, int(steps)
    return None


def _unit(values: np.ndarray) -> float:
    """The largest number that divides all the values but for rounding; 0 if it is too fine."""
    sizes = np.unique(abs(values[values != 0]))
    if not len(sizes):
        return 1.0
    parts = 1
    while parts <= _MOST_STEPS:
        ratios = sizes / sizes[0] * parts
        is_off = abs(ratios - ratios.round()) > tolerances.ROUNDING / 2 * ratios
        if not is_off.any():
            return float(sizes[0] / parts) if ratios[-1] <= _MOST_STEPS**2 else 0.0
        finer = Fraction(ratios[is_off][0]).limit_denominator(_MOST_STEPS).denominator
        if finer == 1:
            break
        parts *= finer
    return 0.0
