"""Prove that each row which a claim drops or joins is a multiple of one that stays.

rows.py explains the kinds of rows and sides.
"""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE
from qp01conv.verification.exact_terms import fraction
from qp01conv.verification.limits import (
    OUTWARDS,
    accepted_sides,
    covered_limits,
    typed_sides,
)
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.spellings.row_rounding import LAST_DIGITS, rounding_limits, side_sizes


def check_parallel(claim: Claim, after: Model, tolerance: float) -> None:
    """The old rows must follow from the new ones, and the new rows from the old.

    `after` has the new rows in the old ones' places, and the dropped ones without limits.
    """
    _check_only_joined(claim, after)
    _check_multiples(np.r_[claim.implied, claim.rewritten], claim.model, after, claim.reach)
    _check_multiples(claim.rewritten, after, claim.model, claim.reach, tolerance)


def _check_only_joined(claim: Claim, after: Model) -> None:
    """A rewritten row keeps its numbers, so it cannot drift. It may only become an equation."""
    model = claim.model
    difference = Polynomials.join([claim.old(claim.rewritten), -claim.rows]).collect(claim.binary)
    has_other_terms = np.isin(claim.rewritten, difference.owner[difference.value != 0])
    old = typed_sides(model)[:, claim.rewritten]
    new = typed_sides(after)[:, claim.rewritten]
    # Each side must stay, except that an infinite side may take the value of the other side.
    has_own_sides = ((new == old) | (np.isinf(old) & (new == old[::-1]))).all(axis=0)
    wrong = claim.rewritten[has_other_terms | ~has_own_sides]
    if len(wrong):
        raise _not_a_multiple(model, wrong[0])


def _not_a_multiple(model: Model, row: int) -> CheckError:
    name = model.row_names[row]
    return CheckError(f"the report takes row {name} for a multiple of a row that it is not")


class _Direction(NamedTuple):
    """A row divided by its first coefficient."""

    monomials: bytes  # the variables of each term, as a key
    ratios: np.ndarray
    sizes: np.ndarray  # how large each monomial can be
    sides: np.ndarray  # pointing outwards
    most_rounding: float
    is_exact: bool
    values: np.ndarray  # the coefficients, not divided; those of an exact row in its steps
    limits: np.ndarray  # of a row on integers, in those units and in the order of `sides`
    extents: np.ndarray  # like `sizes`, but over the whole box


def _check_multiples(
    rows: np.ndarray,
    model: Model,
    other: Model,
    reach: np.ndarray,
    tolerance: float = tolerances.FEASIBILITY,
) -> None:
    """Each of these rows must have multiples in the other model that are at least as tight."""
    directions = _directions(model, reach, tolerance)
    by_monomials = defaultdict(list)
    for direction in _directions(other, reach, tolerance):
        by_monomials[direction.monomials].append(direction)
    for row in rows.tolist():
        own = directions[row]
        is_covered = np.isposinf(own.sides)
        for multiple in by_monomials[own.monomials]:
            is_covered |= _covered_sides(own, multiple)
        if not is_covered.all():
            raise _not_a_multiple(model, row)


def _covered_sides(row: _Direction, other: _Direction) -> np.ndarray:
    """For each side of the row, whether the other row implies it."""
    differences = abs(row.ratios - other.ratios)
    error = differences @ row.sizes
    is_parallel = (differences <= tolerances.ROUNDING * abs(row.ratios)).all()
    if not is_parallel or error > row.most_rounding:
        return np.zeros(2, dtype=bool)
    if row.is_exact:
        return _covered_steps(row, other)
    if other.is_exact:
        # Points lie right on the exact row's limit, so rounding counts against the claim.
        error += LAST_DIGITS * (abs(row.ratios) @ row.sizes)
        return other.sides + error <= row.sides
    noise = np.minimum(NEGLIGIBLE * side_sizes(row.sides), row.most_rounding)
    return other.sides <= row.sides + noise


def _covered_steps(row: _Direction, other: _Direction) -> np.ndarray:
    """The same for an exact row, which must keep its points however large its integers are."""
    factor = Fraction(1)
    error = Fraction(0)
    if not np.array_equal(row.values, other.values):
        own, others = ([*map(Fraction, each.values.tolist())] for each in (row, other))
        factor = own[0] / others[0]
        for a, b, extent in zip(own, others, row.extents.tolist(), strict=True):
            error += abs(a - factor * b) * Fraction(extent)
    reached = [abs(factor) * fraction(limit) + error for limit in other.limits]
    next_steps = [fraction(limit) + 1 for limit in row.limits]
    return np.array([value < step for value, step in zip(reached, next_steps, strict=True)])


def _directions(model: Model, reach: np.ndarray, tolerance: float) -> list[_Direction]:
    terms = row_polynomials(model).collect(np.zeros(model.num_variables, dtype=bool))
    starts = np.searchsorted(terms.owner, np.arange(model.num_rows + 1)).tolist()
    monomials = np.c_[terms.first, terms.second]
    sizes = np.append(reach, 1)[monomials].prod(axis=1)
    values = terms.value.astype(float)
    limits = covered_limits(model, tolerance)
    steps = (values * limits.scale[terms.owner]).round()
    judged = np.where(limits.exact[terms.owner], steps, values)
    judged_limits = np.c_[-limits.lower, limits.upper]
    extent = abs(np.stack(tolerances.variable_bounds(model))).max(axis=0).clip(max=NO_BOUND)
    extents = np.append(extent, 1)[monomials].prod(axis=1)
    most_rounding = rounding_limits(model, tolerances.row_limits(model))
    result = []
    ends = OUTWARDS * np.where(limits.discrete, accepted_sides(limits), typed_sides(model))
    for row, sides in enumerate(ends.T):
        span = slice(starts[row], starts[row + 1])
        first = values[span][0] if span.stop > span.start else 1.0
        # Dividing by a negative coefficient swaps the lower and the upper side.
        order = slice(None, None, 1 if first > 0 else -1)
        direction = _Direction(
            monomials=monomials[span].tobytes(),
            ratios=values[span] / first,
            sizes=sizes[span],
            sides=sides[order] / abs(first),
            most_rounding=most_rounding[row] / abs(first),
            is_exact=limits.exact[row],
            values=judged[span],
            limits=judged_limits[row, order],
            extents=extents[span],
        )
        result.append(direction)
    return result
