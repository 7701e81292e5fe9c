"""Which squares in an objective look like penalties. Nothing here has to be right."""

from collections.abc import Iterator
from itertools import starmap
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.presolve.penalties.factors import DIGITS, Factor, Peeler
from qp01conv.presolve.penalties.sides import guess_sides
from qp01conv.presolve.penalties.squares import (
    Cost,
    Squares,
    entry_rows,
    free_binaries,
    reduced_rows,
)

# A gap is the ratio between the sizes of two couplings with none between them.
_NARROW_GAP, _CLEAR_GAP, _WIDE_GAP = 1.4, 4.0, 8.0
_MOST_GAPS, _MOST_PASSES = 3, 5
_PEER = 0.4  # of the heaviest row's weight; a product that costs as much is a penalty too
# Conflicts alone, with a linear rest, solve faster as a QUBO until they are this much heavier.
_CRUSHING = 500
_FEW_WEIGHTS = 3  # among conflicts; more look like the objective's own products
_MOST_PAIRS_PER_VARIABLE = 50
_LARGEST_SUM = 2.0**40  # of a row's coefficients, so that doubles count in it exactly


class Reading(NamedTuple):
    squares: Squares
    is_clear: bool  # whether no other reading suggests itself


def readings(model: Model) -> Iterator[Reading]:
    """With the heavy single products as conflicts, and then with them as part of the rest."""
    cost = _on_binaries(model)
    if not cost.couplings.nnz:
        return
    if _is_independent_set(cost):
        weight = cost.couplings.data[0]
        if weight >= _CRUSHING * abs(cost.linear).max():
            pairs = _pairs(cost.couplings, weight, cost.linear, False)
            yield from _standing_out(pairs, cost)
        return
    peeler = Peeler(cost)
    peeler.peel_slack_rows()
    for _ in range(_MOST_PASSES):  # peeling lays bare new gaps
        if not any(starmap(peeler.peel_cliques, _thresholds(peeler.couplings.data))):
            break
    factors, pairs = _heavy_only(peeler.found, peeler.couplings, cost)
    if pairs:
        yield from _standing_out(factors + pairs, cost)
    yield from _standing_out(factors, cost)


def _on_binaries(model: Model) -> Cost:
    """Without the bits of general integers, which no argument of ours can move."""
    cost, binary = Cost.of(model, float), free_binaries(model)
    if binary.all():
        return cost
    has_integer = abs(model.A) @ (model.integer & ~model.binary) > 0
    binary[model.A[has_integer & (model.row_lower == model.row_upper)].indices] = False
    mask = sp.diags_array(1.0 * binary)
    return Cost(sp.csr_array(mask @ cost.couplings @ mask), cost.linear * binary, cost.constant)


def _is_independent_set(cost: Cost) -> bool:
    """Equal conflicts, and gains. Any of its cliques could be mistaken for a choice of one, which
    has gains near half the coupling; but those differ, or the choices are disjoint."""
    couplings, degrees = cost.couplings, np.diff(cost.couplings.indptr)
    gains = -cost.linear[degrees > 0] / couplings.data[0]
    if not 0 < couplings.data.min() == couplings.data.max() or gains.min() < 0:
        return False
    may_be_choices = gains.max() > 1 or (0.4 < gains.min() < gains.max() < 0.6)
    may_be_disjoint = (degrees[entry_rows(couplings)] == degrees[couplings.indices]).all()
    return bool(gains.any() and not may_be_choices and not (may_be_disjoint and gains.max() > 0.1))


def _heavy_only(
    factors: list[Factor], left: sp.csr_array, cost: Cost
) -> tuple[list[Factor], list[Factor]]:
    """The factors but for cliques of light products, and the heavy products that are `left`."""
    squares = _squares(factors, cost)
    linear = cost.linear - squares.expanded().linear.astype(float) if factors else cost.linear
    # What rounding leaves of a row would make the whole objective look heavy.
    linear = linear * (abs(linear) > DIGITS * abs(cost.linear))
    left = left.copy()
    left.data *= abs(left.data) > DIGITS * abs(cost.couplings.data)
    is_conflict = squares.lower < squares.upper
    sizes = np.r_[abs(left.data), 2 * squares.weights[is_conflict]]
    is_sure = ~is_conflict | np.array([factor.is_clear for factor in factors], dtype=bool)
    covered = len(np.unique(squares.A[is_sure].indices))
    has_rows = 2 * covered > len(np.flatnonzero(np.diff(cost.couplings.indptr)))
    is_count = reduced_rows(np.maximum, squares.A, abs(squares.A.data)) == 1
    heavy = _least_heavy(sizes, linear, has_rows * squares.weights[is_count].max(initial=0))
    is_kept = ~is_conflict | (2 * squares.weights >= heavy)
    factors = [factor for factor, kept in zip(factors, is_kept, strict=True) if kept]
    return factors, _pairs(left, heavy, cost.linear, has_rows)


def _levels(couplings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sizes, and the gap below each."""
    sizes = np.unique(abs(couplings))
    sizes = sizes[sizes > 0]
    return sizes, np.r_[np.inf, sizes[1:] / sizes[:-1]][: len(sizes)]


def _thresholds(couplings: np.ndarray) -> list[tuple[float, bool]]:
    """Each with whether only clear finds count. Zero is for a linear objective. It comes before the
    narrow gaps, which may lie within a weighted row, and again after them."""
    sizes, gaps = _levels(couplings)
    widest = 1 + np.argsort(-gaps[1:], kind="stable")[:_MOST_GAPS]
    middles = np.maximum(sizes[widest] / _CLEAR_GAP, sizes[widest] / np.sqrt(gaps[widest]))
    is_clear, is_gap = gaps[widest] >= _CLEAR_GAP, gaps[widest] >= _NARROW_GAP
    first, last = middles[is_clear], [*middles[is_gap & ~is_clear], 0.0]
    between = [(0.0, True)] * (len(last) > 1)
    return [*((size, False) for size in first), *between, *((size, False) for size in last)]


def _least_heavy(couplings: np.ndarray, linear: np.ndarray, heaviest_row: float) -> float:
    """The size from which a product is a penalty: above a gap, and like a row or far above all."""
    sizes, gaps = _levels(couplings)
    usual = np.median(abs(linear[linear != 0])) if linear.any() else 0.0
    is_peer = (gaps >= _NARROW_GAP) & (sizes >= _PEER * heaviest_row) & (heaviest_row > 0)
    is_far_above = (
        (gaps >= _WIDE_GAP) & (sizes >= _WIDE_GAP * usual) & (np.isfinite(gaps) | (usual > 0))
    )
    return float(sizes[is_peer | is_far_above].min(initial=np.inf))


def _pairs(
    couplings: sp.csr_array, heavy: float, linear: np.ndarray, has_rows: bool
) -> list[Factor]:
    """Conflicts P xy, and implications P x (1 - y), where x is taken to have fewer of them."""
    is_heavy = abs(couplings.data) >= heavy
    if not 0 < is_heavy.sum() <= 2 * _MOST_PAIRS_PER_VARIABLE * len(linear):
        return []
    entries, pairs = couplings.tocoo(), []
    is_heavy &= entries.row < entries.col
    implications = reduced_rows(np.add, couplings, 1 * (couplings.data <= -heavy))
    fields = (field[is_heavy].tolist() for field in (entries.row, entries.col, entries.data))
    for i, j, value in zip(*fields, strict=True):
        if value > 0:
            pairs.append(Factor(np.array([i, j]), np.ones(2), value / 2))
            continue
        x, y = sorted((i, j), key=lambda k: (implications[k], -linear[k]))
        if has_rows or linear[x] > -value / 2:
            pairs.append(Factor(np.array([x, y]), np.array([1.0, -1.0]), -value / 2, -0.5))
    return pairs


def _squares(factors: list[Factor], cost: Cost) -> Squares:
    starts = np.cumsum([0, *(len(factor.columns) for factor in factors)])
    columns = np.concatenate([np.zeros(0, int), *(factor.columns for factor in factors)])
    coefficients = np.concatenate([np.zeros(0), *(factor.coefficients for factor in factors)])
    A = sp.csr_array((coefficients, columns, starts), (len(factors), len(cost.linear)))
    A.eliminate_zeros()
    A.sort_indices()
    weights = np.array([factor.weight for factor in factors])
    known = np.array([factor.side for factor in factors], dtype=float)
    sides = guess_sides(A, weights, known, cost) if factors else known
    return Squares(A, weights, np.floor(sides), np.ceil(sides))


def _standing_out(factors: list[Factor], cost: Cost) -> Iterator[Reading]:
    """The rows that can be met, and that outweigh the other couplings of their variables."""
    if not factors:
        return
    squares = _squares(factors, cost)
    A, rest = squares.A, cost.plus(squares.expanded(), -1).couplings
    rivals = reduced_rows(np.maximum, A, reduced_rows(np.maximum, rest, abs(rest.data))[A.indices])
    typical = 2 * squares.weights * A.power(2).sum(axis=1) / np.diff(A.indptr)
    least, greatest = A.minimum(0).sum(axis=1), A.maximum(0).sum(axis=1)
    can_be_met = (least < squares.upper) & (squares.lower < greatest)
    is_kept = can_be_met & (typical >= _NARROW_GAP * rivals) & (greatest - least < _LARGEST_SUM)
    if is_kept.any():
        is_clear = all(factor.is_clear for factor in factors) and is_kept.all()
        is_clear &= len(set(squares.weights[squares.lower < squares.upper])) <= _FEW_WEIGHTS
        yield Reading(squares[is_kept], bool(is_clear))
