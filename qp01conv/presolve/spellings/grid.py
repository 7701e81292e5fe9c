"""Write a slack that has a price, such as overtime, in bits.

If its rows hold only binaries beside it, and their data lie on a grid, so does its best value.
That is worth the bits when it leaves a quadratic model with nothing but binaries.
"""

from fractions import Fraction

import numpy as np

from qp01conv import tolerances
from qp01conv.model import extended_names
from qp01conv.presolve.spellings.new_rows import finished
from qp01conv.presolve.spellings.pieces import Pieces, Sides
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, mask
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey

_MOST_STEPS = 2**18  # more would span more digits than a semidefinite bound resolves
_FEW_BITS = 18  # beyond them, there may be one for each of the model's own binaries


def slacks_in_bits(survey: Survey) -> Plan | None:
    model, slacks = survey.model, survey.others
    n, room = model.num_variables, max(_FEW_BITS, int(survey.binary.sum()))
    if not 0 < slacks.sum() <= room or model.conditions or (slacks & survey.in_products).any():
        return None
    touched = survey.other_counts > 0
    is_shared = survey.other_counts.max(initial=0) > 1 or not survey.linear[touched].all()
    if is_shared or not survey.has_binary_products or not survey.costs[slacks].all():
        return None
    sides = Sides.of(survey, touched)
    own = slacks[sides.A.indices]
    pieces = Pieces.of(survey, sides, own, np.zeros_like(own))
    variables, parts, units, count = np.flatnonzero(slacks), [], np.zeros(n), 0
    for y in variables:
        side = np.sign(survey.costs[y])
        grid = _grid(pieces.only(mask(n, y)), side, bool(model.integer[y]))
        if grid is None:
            return None
        start, units[y], steps = grid
        weights = 2.0 ** np.arange(steps.bit_length())
        weights[-1] = steps - weights[:-1].sum()
        bits = n + count + np.arange(len(weights))
        if (count := count + len(bits)) > room:
            return None
        parts.append(
            Polynomials.of(0, y, np.r_[ONE, bits], ONE, side * np.r_[start, units[y] * weights])
        )
    values, removed = Polynomials.join(n + count, parts), np.r_[slacks, np.zeros(count, dtype=bool)]
    factors = 1 / np.where(survey.holding(~model.integer), abs(survey.A) @ units, 1)
    typed = np.stack([model.row_lower, model.row_upper])
    rows = finished(survey, survey.rows_with(values, removed, touched), typed, touched, factors)
    names = tuple(extended_names(model.variable_names, qp_step=count)[n:])
    return Plan("slacks", variables, values, np.zeros_like(touched), touched, *rows, bits=names)


def _grid(pieces: Pieces, side: float, is_integer: bool) -> tuple[float, float, int] | None:
    """The start, the unit and the number of steps for side * y, which is to be least."""
    is_pushed, weight = pieces.sign == side, pieces.weight
    if not is_pushed.any():
        return None
    slopes = pieces.B.data / np.repeat(weight, np.diff(pieces.B.indptr))
    constants = (pieces.constant / weight).astype(float)
    least = (constants + pieces.B.minimum(0).sum(axis=1) / weight)[is_pushed].max()
    greatest = constants + pieces.B.maximum(0).sum(axis=1) / weight
    is_bound = np.diff(pieces.B.indptr) == 0
    ceiling = -constants[~is_pushed & is_bound].max(initial=-np.inf)
    most = min(greatest[is_pushed].max(), ceiling)
    if is_integer:
        unit, least, most = 1.0, np.ceil(least), np.ceil(most)
    else:
        binding = is_pushed & (greatest >= least)
        unit = _unit(np.r_[slopes, constants[binding]])
        if not unit:
            return None
        least = unit * round(least / unit)
    steps = np.floor((most - least) / unit + 1e-9)
    return (float(least), unit, int(steps)) if 0 < steps <= _MOST_STEPS else None


def _unit(values: np.ndarray) -> float:
    """The largest number of which all are multiples but for rounding; 0 if it is too fine."""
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
        parts *= finer if finer > 1 else _MOST_STEPS + 1
    return 0.0
