"""Charge what a product's value gains from a tolerance, in the objective and in shared rows.

A continuous variable must meet its rows as typed. Where its value breaks one it has to move, and
that may move the others in its rows.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.verification.arithmetic import NEGLIGIBLE
from qp01conv.verification.limits import OUTWARDS, accepted_sides, typed_sides
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import Claim

# Gaps, overshoots, moves and a row's sides come in pairs, which these index.
BELOW = 0
ABOVE = 1

_MOST_PASSES = 20  # each carries a move one row further; one that still grows has no known end


class Leeway(NamedTuple):
    """By direction and variable."""

    gaps: np.ndarray  # how far it can be below its value, and above
    overshoots: np.ndarray  # how far its value can be below its rows' range, and above
    rounding: np.ndarray  # by variable, what our own sums may have hidden of both
    sizes: np.ndarray  # by variable, how large its value gets, or infinity if that is not known


def gaining_directions(claim: Claim, costs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """By direction and variable, whether its cost or one of the rows would gain from a move."""
    model = claim.model
    terms = model.A[rows].tocoo()
    would_gain = np.stack([costs > 0, costs < 0])
    for ends, sign in ((model.row_upper, 1), (model.row_lower, -1)):
        binds = np.isfinite(ends[rows])[terms.row]
        direction = np.where(sign * terms.data[binds] < 0, ABOVE, BELOW)
        would_gain[direction, terms.col[binds]] = True
    return would_gain


def charged(
    claim: Claim, fair: Claim, objective: Polynomials, leeway: Leeway, ranges: np.ndarray
) -> tuple[Polynomials, np.ndarray]:
    """By how much each value can miss the variable's best, and what that can do to each row.

    `ranges` bound the implied rows, with the values put in. `fair` measures rounding.
    """
    removed = claim.variables
    costs = claim.slopes(objective)
    gaps = _closed_by_equations(claim, leeway.gaps, ranges)
    would_gain = gaining_directions(claim, costs, claim.rewritten)
    can_do_better = (would_gain & np.isinf(gaps)).any(axis=0)
    claim.refuse_any(removed[can_do_better[removed]], "its rows admit a better value")

    shared = _SharedSides(claim)
    moves = _forced_moves(claim, shared, gaps, leeway.overshoots, ranges)
    distances = np.maximum(gaps, moves[::-1])  # a gain one way, or a loss the other way
    is_unlimited = (would_gain & np.isinf(distances)).any(axis=0)
    claim.refuse_any(removed[is_unlimited[removed]], "its value needs the tolerance of its rows")
    is_rewritten = np.isin(shared.row, claim.rewritten)
    errors = np.zeros(claim.model.num_rows)
    by_side = np.where(is_rewritten, shared.relief(distances), shared.strain(moves))
    np.maximum.at(errors, shared.row, by_side)
    _check_kept_variables(fair, errors)
    errors[claim.implied] = 0

    with_cost = removed[costs[removed] != 0]
    cheaper_way = np.where(costs[with_cost] < 0, ABOVE, BELOW)
    misses = distances[cheaper_way, with_cost] + leeway.rounding[with_cost]
    return Polynomials.of(with_cost, claim.one, claim.one, misses), errors


def _removed_terms(claim: Claim, rows: np.ndarray) -> sp.coo_array:
    terms = claim.model.A[rows].tocoo()
    terms.data = terms.data * claim.removed[terms.col]
    terms.eliminate_zeros()
    return terms


class _SharedSides:
    """The removed variables' terms in each finite side of the implied and the rewritten rows."""

    def __init__(self, claim: Claim) -> None:
        rows = np.r_[claim.implied, claim.rewritten]
        self.side, place = np.nonzero(np.isfinite(typed_sides(claim.model)[:, rows]))
        self.row = rows[place]
        terms = _removed_terms(claim, self.row)
        self.owner = terms.row
        self.column = terms.col
        self.size = abs(terms.data)
        rises_outwards = (terms.data > 0) == (self.side[terms.row] == ABOVE)
        self.inwards = np.where(rises_outwards, BELOW, ABOVE)

    def strain(self, moves: np.ndarray) -> np.ndarray:
        """How far such moves can take each side's row outwards."""
        return self.relief(moves[::-1])

    def relief(self, moves: np.ndarray) -> np.ndarray:
        """How far they can take it inwards."""
        return np.bincount(self.owner, self.size * moves[self.inwards, self.column], len(self.row))


def _closed_by_equations(claim: Claim, gaps: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The gaps, narrowed by the implied equations.

    A term can only rise by what the others can fall, and by what the values leave of the side.
    """
    model = claim.model
    gaps = gaps.copy()
    is_equation = model.row_lower == model.row_upper
    rows = claim.implied[is_equation[claim.implied]]
    terms = _removed_terms(claim, rows)
    is_integer = model.integer[terms.col]
    row = rows[terms.row]
    # Only an integer may use the row's tolerance.
    sides = np.where(is_integer, accepted_sides(claim.limits)[:, row], model.row_upper[row])
    left = (OUTWARDS * (sides - ranges[::-1, row])).clip(min=0).astype(float)
    for sign, side in ((1, ABOVE), (-1, BELOW)):
        way = np.where(sign * terms.data < 0, ABOVE, BELOW)
        room = np.bincount(terms.row, abs(terms.data) * gaps[way, terms.col], len(rows))
        found = (room[terms.row] + left[side]) / abs(terms.data)
        found = np.where(is_integer, np.floor(found + tolerances.FEASIBILITY), found)
        np.minimum.at(gaps, (1 - way, terms.col), found)
    return gaps


def _forced_moves(
    claim: Claim, shared: _SharedSides, gaps: np.ndarray, overshoots: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """By direction, how far each variable may have to leave its value to meet its rows as typed."""
    model = claim.model
    sides = shared.side, shared.row
    past_side = OUTWARDS[shared.side, 0] * (ranges[sides] - typed_sides(model)[sides])
    is_implied = np.isin(shared.row, claim.implied)
    own_breach = np.where(is_implied, past_side, 0).clip(min=0).astype(float)
    room = np.where(model.integer, 0, gaps)
    places = shared.inwards, shared.column
    moves = overshoots[::-1].copy()
    for count in itertools.count():
        needed = (own_breach + shared.strain(moves))[shared.owner] / shared.size
        found = moves.copy()
        np.maximum.at(found, places, np.minimum(needed, room[places]))
        grows = found > moves * (1 + NEGLIGIBLE)
        if not grows.any():
            break
        moves = np.where(grows, room if count >= _MOST_PASSES else found, moves)
    return moves


def _check_kept_variables(claim: Claim, errors: np.ndarray) -> None:
    """What a continuous variable that stays gains from an error is not known, so allow rounding."""
    model = claim.model
    lower, upper = claim.box
    can_gain = ~model.integer & ~claim.removed & (lower < upper)
    rows = claim.old_rows.owner[claim.old_rows.has_any(can_gain)]
    rows = np.unique(rows[errors[rows] > 0])
    if not len(rows):
        return
    terms = claim.old(rows)
    sizes = claim.put_in(terms[terms.has_any(claim.removed)], sizes=True)
    wrong = rows[errors[rows] > NEGLIGIBLE * claim.sizes(sizes, model.num_rows)[rows]]
    if len(wrong):
        name = model.row_names[wrong[0]]
        raise CheckError(f"the report lets row {name} gain from the tolerance of another row")
