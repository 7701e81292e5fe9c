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
from qp01conv.verification.arithmetic import NEGLIGIBLE, Long, nearest_long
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
from qp01conv.verification.spellings.drift import Drift
from qp01conv.verification.spellings.row_rounding import LAST_DIGITS, rounding_limits, side_sizes


def check_parallel(claim: Claim, after: Model, tolerance: float) -> Drift:
    """The old rows must follow from the new ones, and the new rows from the old.

    `after` has the new rows in the old ones' places, and the dropped ones without limits. Returns
    the drift, in which each row has taken on the duties of those that it stands for.
    """
    _check_only_joined(claim, after)
    drift = Drift(*(array.copy() for array in claim.drift))
    for cover in _covers(np.r_[claim.implied, claim.rewritten], claim, claim.model, after):
        if cover.row.number != cover.other.number:
            _hand_over(claim, cover, drift)
    is_new = np.isinf(typed_sides(claim.model))
    for cover in _covers(claim.rewritten, claim, after, claim.model, tolerance):
        if is_new[cover.row.place(cover.side)] and not cover.row.is_exact:
            _take_on_points(claim, cover, drift)
    return drift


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

    number: int
    first: float  # the coefficient by which it is divided
    monomials: bytes  # the variables of each term, as a key
    ratios: np.ndarray
    sizes: np.ndarray  # how large each monomial can be
    sides: np.ndarray  # pointing outwards
    most_rounding: float
    is_exact: bool
    values: np.ndarray  # the coefficients, not divided; those of an exact row in its steps
    limits: np.ndarray  # of a row on integers, in those units and in the order of `sides`
    extents: np.ndarray  # like `sizes`, but over the whole box
    users_sides: np.ndarray  # outwards, like `limits`
    needed: np.ndarray  # like `sides`, the last whole step that must be accepted, or -inf
    refused: np.ndarray  # like `limits`, the values from which on each point must be refused
    is_stepped: np.ndarray  # by side, whether that is a whole step

    def place(self, side: int) -> tuple[int, int]:
        """The side and the row in the model. Dividing by a negative coefficient swaps the sides."""
        return side if self.first > 0 else 1 - side, self.number


class _Cover(NamedTuple):
    """One side of the row follows from the other row, but for rounding."""

    row: _Direction
    other: _Direction
    side: int
    spent: float  # that rounding, as a share of all that a row may have


def _covers(
    rows: np.ndarray,
    claim: Claim,
    model: Model,
    other: Model,
    tolerance: float = tolerances.FEASIBILITY,
) -> list[_Cover]:
    """For each finite side of these rows, a multiple in the other model that is as tight."""
    directions = _directions(model, claim, tolerance)
    by_monomials = defaultdict(list)
    for direction in _directions(other, claim, tolerance):
        if np.isfinite(direction.sides).any():
            by_monomials[direction.monomials].append(direction)
    covers = []
    for row in rows.tolist():
        own = directions[row]
        found = [_spent(own, multiple) for multiple in by_monomials[own.monomials]]
        for side in np.flatnonzero(~np.isposinf(own.sides)).tolist():
            spent = [each[side] for each in found]
            best = min(range(len(spent)), key=spent.__getitem__, default=None)
            if best is None or claim.drift.spent[own.place(side)] + spent[best] > 1:
                raise _not_a_multiple(model, row)
            covers.append(_Cover(own, by_monomials[own.monomials][best], side, spent[best]))
    return covers


def _spent(row: _Direction, other: _Direction) -> np.ndarray:
    """For each side of the row, the rounding by which the other row implies it, or else inf."""
    differences = abs(row.ratios - other.ratios)
    error = differences @ row.sizes
    share = (differences / abs(row.ratios)).max(initial=0)
    if share > tolerances.ROUNDING or error > row.most_rounding:
        return np.full(2, np.inf)
    is_covered = np.isfinite(other.sides) & np.isfinite(row.sides)
    for side in np.flatnonzero(row.is_stepped & is_covered).tolist():
        is_covered[side] = fraction(other.limits[side]) < _first_refused(row, other, side)
    if row.is_exact:
        return np.where(is_covered, 0, np.inf)
    sides = np.where(np.isfinite(row.sides), row.sides, 0)
    noise = np.minimum(NEGLIGIBLE * side_sizes(sides), row.most_rounding)
    if other.is_exact:
        # Points lie right on the exact row's limit, so rounding counts against the claim.
        noise = -error - LAST_DIGITS * (abs(row.ratios) @ row.sizes)
    is_covered &= other.sides <= row.sides + noise
    is_looser = is_covered & (other.sides > row.sides)
    spent = np.full(2, share)
    spent[is_looser] += other.sides[is_looser] / abs(sides[is_looser]) - np.sign(sides[is_looser])
    return np.where(is_covered, spent / NEGLIGIBLE, np.inf)


def _first_refused(row: _Direction, other: _Direction, side: int) -> Fraction:
    """From this value on, in the units of its limits, the other row must refuse for the row.

    A row with whole steps must keep its points, however large its integers are.
    """
    factor = Fraction(1)
    error = Fraction(0)
    if not np.array_equal(row.values, other.values):
        factor = Fraction(row.values[0]) / Fraction(other.values[0])
        if row.is_stepped[side]:
            for a, b, extent in zip(row.values, other.values, row.extents, strict=True):
                error += abs(Fraction(a) - factor * Fraction(b)) * Fraction(extent)
    return (fraction(row.refused[side]) - error) / abs(factor)


def _hand_over(claim: Claim, cover: _Cover, drift: Drift) -> None:
    """Change the drift of the row that stays, so that later claims are judged for both rows."""
    row, other, side, spent = cover
    if other.is_exact:  # it keeps just its points
        return
    old = claim.drift
    own, place = row.place(side), other.place(side)
    is_discrete = claim.limits.discrete[row.number]
    if old.moved[own] > 0:
        spent += old.moved[own] / max(old.noise[own], old.widest[own] * is_discrete)
    drift.spent[place] = max(drift.spent[place], old.spent[own] + spent)
    if np.isfinite(row.refused[side]):
        # A later check of this limit is rounded, and a step may lie right on it.
        refused = nearest_long(_first_refused(row, other, side)) - other.users_sides[side]
        drift.refused[place] = min(drift.refused[place], refused * (1 - tolerances.FEASIBILITY))
        drift.is_stepped[place] |= row.is_stepped[side]
    if not is_discrete:
        granted = (row.users_sides[side] + old.granted[own]) * abs(other.first / row.first)
        drift.granted[place] = min(drift.granted[place], max(0, granted - other.users_sides[side]))


def _take_on_points(claim: Claim, cover: _Cover, drift: Drift) -> None:
    """The new side of a joined inexact row must go on accepting what the other row does."""
    row, other, side, _ = cover
    place = row.place(side)
    if not claim.limits.discrete[row.number]:
        return
    users_side = row.users_sides[side]
    if not other.is_exact:  # its side may have moved in, which the new side must make up for too
        users_side = max(users_side, other.users_sides[side] * abs(row.first / other.first))
    drift.moved[place] = row.users_sides[side] - users_side
    drift.refused[place] += drift.moved[place]
    drift.owed[place] = other.sides[side] * abs(row.first) - users_side
    if np.isfinite(other.needed[side]):
        needed = other.needed[side] + abs(row.ratios - other.ratios) @ row.sizes
        # On large integers, the last digits of an inexact row could lose a whole step.
        if needed > row.sides[side] or (row.extents > row.sizes).any():
            raise _not_a_multiple(claim.model, row.number)
        drift.needed[place] = needed * abs(row.first) - users_side


def _directions(model: Model, claim: Claim, tolerance: float) -> list[_Direction]:
    terms = row_polynomials(model).collect(np.zeros(model.num_variables, dtype=bool))
    starts = np.searchsorted(terms.owner, np.arange(model.num_rows + 1)).tolist()
    monomials = np.c_[terms.first, terms.second]
    sizes = np.append(claim.reach, 1)[monomials].prod(axis=1)
    values = terms.value.astype(float)
    limits = covered_limits(model, tolerance)
    steps = (values * limits.scale[terms.owner]).round()
    judged = np.where(limits.exact[terms.owner], steps, values)
    judged_limits = np.c_[-limits.lower, limits.upper]
    extent = abs(np.stack(tolerances.variable_bounds(model))).max(axis=0).clip(max=NO_BOUND)
    extents = np.append(extent, 1)[monomials].prod(axis=1)
    most_rounding = rounding_limits(model, tolerances.row_limits(model))
    drift = claim.drift
    users_sides = OUTWARDS * typed_sides(model) - drift.moved
    refused = users_sides + np.where(np.isfinite(users_sides), drift.room, 0)
    refused = np.where(limits.exact, judged_limits.T.astype(Long) + 1, refused)
    is_stepped = (limits.exact | drift.is_stepped) & np.isfinite(refused)
    result = []
    ends = OUTWARDS * np.where(limits.discrete, accepted_sides(limits), typed_sides(model))
    with np.errstate(invalid="ignore"):
        needed = np.where(limits.exact, ends, users_sides + drift.needed + drift.error)
    for row, sides in enumerate(ends.T):
        span = slice(starts[row], starts[row + 1])
        first = values[span][0] if span.stop > span.start else 1.0
        # Dividing by a negative coefficient swaps the lower and the upper side.
        order = slice(None, None, 1 if first > 0 else -1)
        direction = _Direction(
            number=row,
            first=first,
            monomials=monomials[span].tobytes(),
            ratios=values[span] / first,
            sizes=sizes[span],
            sides=sides[order] / abs(first),
            most_rounding=most_rounding[row] / abs(first),
            is_exact=limits.exact[row],
            values=judged[span],
            limits=judged_limits[row, order],
            extents=extents[span],
            users_sides=users_sides[order, row],
            needed=needed[order, row] / abs(first),
            refused=refused[order, row],
            is_stepped=is_stepped[order, row],
        )
        result.append(direction)
    return result
