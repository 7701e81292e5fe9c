"""Glover's and big-M forms: one binary s selects the piece that binds.

If piece f0 binds where s = 0 and f1 where s = 1, the variable is (1 - s) f0 + s f1. Every other
piece must then hold, by the bounds or by the rows on binaries.

A piece is pushed if it lies on the side towards which its variable is driven, so that it can bind.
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
from qp01conv.presolve.usage import entry_rows

MOST_PIECES = 12  # the most for one variable, since each piece may take an LP to check
_PROGRAM_NOISE = 1e-13  # the rounding error of an LP's bound, as a share of the terms


def selected(survey: Survey, pieces: Pieces, direction: np.ndarray, known: BinaryRows) -> Found:
    """The quadratics that selectors give for the variables of these pieces.

    `direction` is 1 for the variables whose least value is wanted, and -1 for the greatest.
    """
    search = _Search(survey, pieces, direction, known)
    where_off = search.binding_values(on=0)
    where_on = search.binding_values(on=1)
    parts = [
        where_off,
        _times_selector(where_off, search.selector).times(-1),
        _times_selector(where_on, search.selector),
    ]
    values = Polynomials.join(survey.model.num_variables, parts).collected(survey.binary)
    is_whole = values.sums(values.value != values.value.round()) == 0
    found = search.found & (~survey.model.integer | is_whole)
    return Found(values, found, search.forced & found)


class _Search:
    """`found` and `forced` are as in Found. Each call of `binding_values` may narrow both."""

    def __init__(
        self, survey: Survey, pieces: Pieces, direction: np.ndarray, known: BinaryRows
    ) -> None:
        self._pieces = pieces
        self._direction = direction
        self._known = known
        y = pieces.variable
        self.selector = _selectors(pieces, direction)
        self.found = mask(len(direction), y) & (self.selector != ONE)
        has_other_guard = (pieces.guard != NO_GUARD) & (pieces.guard != self.selector[y])
        self.found[y[has_other_guard]] = False
        self.forced = self.found.copy()

        # The arrays below have one value, or one row, for each piece. A piece's jump is its
        # selector's coefficient.
        self._is_pushed = pieces.sign == direction[y]
        self._is_integer = survey.model.integer[y]
        B, self._jumps = _without(pieces, self.selector[y])
        # An integer's piece with whole slopes may have its constant rounded up.
        piece = entry_rows(B)
        self._errors = np.bincount(piece, abs(B.data - B.data.round()), len(y))
        has_whole_slopes = self._errors <= tolerances.ROUNDING * abs(B).sum(axis=1)
        self._is_whole = self._is_integer & has_whole_slopes
        B.data = np.where(self._is_whole[piece], B.data.round(), B.data)
        self._slopes = B
        self._sizes = abs(B).sum(axis=1)

    def binding_values(self, on: int) -> Polynomials:
        """The affine function that each variable equals where its selector has the value `on`."""
        pieces = self._pieces
        B = self._slopes
        y = pieces.variable
        constant = ((pieces.constant + on * self._jumps) / pieces.weight).astype(float)
        constant = np.where(self._is_whole, np.ceil(constant - self._errors), constant)
        is_active = (pieces.guard == NO_GUARD) | (pieces.on == on)
        can_bind = self._is_pushed & is_active

        # The binding piece is guessed to be the one that this value of the selector raises most.
        # `_check_pieces` then tests the guess.
        gain = (2 * on - 1) * self._jumps / pieces.weight
        gain = np.where(pieces.guard == NO_GUARD, gain, np.inf)
        at_centre = constant + B.sum(axis=1) / 2
        best = best_of_each(y, can_bind, gain, at_centre)
        self.found[y[best]] &= can_bind[best]
        binding = np.zeros(len(self.found), dtype=int)
        binding[y[best]] = best
        self._check_pieces(on, constant, is_active, binding[y])

        signs = self._direction[y[best]]
        return _affine(y[best], sp.diags_array(signs) @ B[best], signs * constant[best])

    def _check_pieces(
        self, on: int, constant: np.ndarray, is_active: np.ndarray, binding: np.ndarray
    ) -> None:
        """Give up each variable with an active piece that may pass its `binding` one."""
        pieces = self._pieces
        B = self._slopes
        sizes = self._sizes
        y = self._pieces.variable
        typed_size = abs(pieces.constant) + on * abs(self._jumps)
        rounding = tolerances.ROUNDING * typed_size / pieces.weight
        scale = sizes + (sizes + abs(constant))[binding]
        noise = np.minimum(rounding + rounding[binding], NEGLIGIBLE * scale).astype(float)
        noise += _PROGRAM_NOISE * scale

        # If the variable equals its binding piece, each piece is broken by D x + excess.
        turn = pieces.sign * self._direction[y]
        D = sp.csr_array(B - sp.diags_array(turn) @ B[binding])
        excess = constant - turn * constant[binding]
        is_equal = abs(D).sum(axis=1) + abs(excess) <= noise
        is_tight = ~self._is_pushed & is_active & is_equal
        self.forced &= mask(len(self.forced), y[is_tight])

        give = np.minimum(pieces.give, tolerances.FEASIBILITY * scale)
        # An integer gets no tolerance. Nor does a pushed piece, since the cost would gain from it.
        limit = noise + give * ~(self._is_integer | self._is_pushed) - excess
        may_pass = is_active & (D.maximum(0).sum(axis=1) > limit)
        for k in np.flatnonzero(may_pass).tolist():
            if self.found[y[k]]:
                columns, slopes = row_entries(D, k)
                given = self.selector[y[k]], on
                self.found[y[k]] = self._known.keeps_below(columns, slopes, limit[k], given)


def _times_selector(affine: Polynomials, selector: np.ndarray) -> Polynomials:
    factor = selector[affine.owner]
    return Polynomials.of(affine.count, affine.owner, affine.first, factor, affine.value)


def _without(pieces: Pieces, selectors: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Each piece's slopes in the other binaries, and its selector's coefficient as typed."""
    B = sp.csr_array(pieces.B, copy=True)
    piece = entry_rows(B)
    is_selector = B.indices == selectors[piece]
    jumps = np.bincount(piece, B.data * is_selector, len(pieces))
    B.data = np.where(is_selector, 0, B.data / pieces.weight[piece])
    B.eliminate_zeros()
    return B, jumps


def _affine(owners: np.ndarray, slopes: sp.csr_array, constants: np.ndarray) -> Polynomials:
    terms = slopes.tocoo()
    n = slopes.shape[1]
    first = np.r_[terms.col, np.full(len(owners), ONE)]
    owner = np.r_[owners[terms.row], owners]
    return Polynomials.of(n, owner, first, ONE, np.r_[terms.data, constants])


def _selectors(pieces: Pieces, direction: np.ndarray) -> np.ndarray:
    """By variable, its selector; ONE if it has none.

    A guard is preferred, then a binary that is alone in a piece, then one in a pushed piece, and
    then the one with the largest coefficient.
    """
    entries = pieces.B.tocoo()
    guarded = np.flatnonzero(pieces.guard != NO_GUARD)
    piece = np.r_[entries.row, guarded]
    x = np.r_[entries.col, pieces.guard[guarded]]
    weights = np.r_[abs(entries.data) / pieces.weight[entries.row], np.full(len(guarded), np.inf)]
    y = pieces.variable[piece]
    is_alone = np.diff(pieces.B.indptr)[piece] == 1
    is_guard = np.isinf(weights)
    is_pushed = pieces.sign[piece] == direction[y]
    best = best_of_each(y, is_guard, is_alone, is_pushed, weights)
    selector = np.full(len(direction), ONE)
    selector[y[best]] = x[best]
    return selector
