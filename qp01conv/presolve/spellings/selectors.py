"""Glover's and big-M forms: one binary s selects the piece that binds.

If piece f0 binds where s = 0 and f1 where s = 1, the variable is (1 - s) f0 + s f1. Every other
piece must then hold, by the bounds or by the rows on binaries.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.presolve.spellings.binary_rows import BinaryRows
from qp01conv.presolve.spellings.pieces import NO_GUARD, Pieces
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, best_of_each, mask
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.spellings.tables import NEGLIGIBLE, Found

MOST_PIECES = 12
_PROGRAM_NOISE = 1e-13  # of a function's terms, in a bound that multipliers give


def selected(survey: Survey, pieces: Pieces, side: np.ndarray, known: BinaryRows) -> Found:
    n = survey.model.num_variables
    selector = _selectors(pieces, side)
    y, s = pieces.variable, selector[pieces.variable]
    found = mask(n, y) & (selector != ONE)
    found[y[(pieces.guard != NO_GUARD) & (pieces.guard != s)]] = False
    B, jumps = _without(pieces, s)
    # An integer's piece with whole slopes may have its constant rounded up.
    piece, is_pushed = np.repeat(np.arange(len(y)), np.diff(B.indptr)), pieces.sign == side[y]
    errors = np.bincount(piece, abs(B.data - B.data.round()), len(y))
    is_whole = survey.model.integer[y] & (errors <= tolerances.ROUNDING * abs(B).sum(axis=1))
    B.data = np.where(is_whole[piece], B.data.round(), B.data)
    sizes, held, parts = abs(B).sum(axis=1), found.copy(), []
    for on in (0, 1):
        constant = ((pieces.constant + on * jumps) / pieces.weight).astype(float)
        constant = np.where(is_whole, np.ceil(constant - errors), constant)
        rounding = tolerances.ROUNDING * (abs(pieces.constant) + on * abs(jumps)) / pieces.weight
        is_active = (pieces.guard == NO_GUARD) | (pieces.on == on)
        # The piece that gains most from this value of s is the one to bind there.
        gain = np.where(pieces.guard == NO_GUARD, (2 * on - 1) * jumps / pieces.weight, np.inf)
        binding = np.zeros(n, dtype=int)
        best = best_of_each(y, is_pushed & is_active, gain, constant + B.sum(axis=1) / 2)
        binding[y[best]] = best
        found[y[best]] &= (is_pushed & is_active)[best]
        own, turn = binding[y], pieces.sign * side[y]
        scale = (sizes + abs(constant))[own]
        noise = np.minimum(rounding + rounding[own], NEGLIGIBLE * (scale + sizes)).astype(float)
        noise += _PROGRAM_NOISE * (sizes + scale)
        # By how much each piece passes the binding one.
        D, excess = sp.csr_array(B - sp.diags_array(turn) @ B[own]), constant - turn * constant[own]
        is_tight = ~is_pushed & is_active & (abs(D).sum(axis=1) + abs(excess) <= noise)
        held &= mask(n, y[is_tight])
        give = np.minimum(pieces.give, tolerances.FEASIBILITY * (scale + sizes))
        limit = noise + give * ~survey.model.integer[y] - excess
        for k in np.flatnonzero(is_active & (D.maximum(0).sum(axis=1) > limit)).tolist():
            if found[y[k]]:
                found[y[k]] = known.keeps_below(*row_entries(D, k), limit[k], (s[k], on))
        value = sp.diags_array(side[y[best]]) @ B[best], side[y[best]] * constant[best]
        affine = _affine(y[best], *value)
        factor = selector[affine.owner]
        times_s = Polynomials.of(n, affine.owner, affine.first, factor, affine.value)
        parts += [times_s] if on else [affine, times_s.times(-1)]
    values = Polynomials.join(n, parts).collected(survey.binary)
    found &= ~survey.model.integer | (values.sums(values.value != values.value.round()) == 0)
    return Found(values, found, held & found)


def _without(pieces: Pieces, selectors: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Each piece's slopes in the other binaries, and its selector's coefficient as typed."""
    B = sp.csr_array(pieces.B, copy=True)
    piece = np.repeat(np.arange(len(pieces)), np.diff(B.indptr))
    is_selector = B.indices == selectors[piece]
    jumps = np.bincount(piece, B.data * is_selector, len(pieces))
    B.data = np.where(is_selector, 0, B.data / pieces.weight[piece])
    B.eliminate_zeros()
    return B, jumps


def _affine(owners: np.ndarray, slopes: sp.csr_array, constants: np.ndarray) -> Polynomials:
    terms, n = slopes.tocoo(), slopes.shape[1]
    first = np.r_[terms.col, np.full(len(owners), ONE)]
    return Polynomials.of(
        n, np.r_[owners[terms.row], owners], first, ONE, np.r_[terms.data, constants]
    )


def _selectors(pieces: Pieces, side: np.ndarray) -> np.ndarray:
    """By variable: a guard, or else a binary that is alone in a piece, or else the weightiest."""
    entries, guarded = pieces.B.tocoo(), np.flatnonzero(pieces.guard != NO_GUARD)
    piece, x = np.r_[entries.row, guarded], np.r_[entries.col, pieces.guard[guarded]]
    weights = np.r_[abs(entries.data) / pieces.weight[entries.row], np.full(len(guarded), np.inf)]
    y, is_alone = pieces.variable[piece], np.diff(pieces.B.indptr)[piece] == 1
    best = best_of_each(y, np.isinf(weights), is_alone, pieces.sign[piece] == side[y], weights)
    selector = np.full(len(side), ONE)
    selector[y[best]] = x[best]
    return selector
