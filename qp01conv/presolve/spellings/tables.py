"""Tabulate a variable's best value over its few neighbours, and interpolate a quadratic.

Neighbours of which at most one can be 1 form a group, which counts as one neighbour with several
states. So "in the same group" has two neighbours, however many groups there are.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.presolve.spellings.pieces import NO_GUARD, Pieces
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, best_of_each, spans
from qp01conv.presolve.spellings.survey import Survey

MOST_GROUPS = 4
NEGLIGIBLE = 1e-10  # of a variable's largest value: more is never put down to rounding
_CLIQUES_TRIED = 4  # for each binary, its largest
_MOST_WORK = 4_000_000  # points times terms, for one variable
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Found:
    """Masks of the variables whose best values are `values`, and of those that have no other."""

    values: Polynomials
    found: np.ndarray
    held: np.ndarray

    @classmethod
    def join(cls, n: int, parts: list["Found"]) -> Self:
        found, held = np.zeros((2, n), dtype=bool)
        for part in parts:
            found, held = found | part.found, held | part.held
        return cls(
            Polynomials.join(n, [part.values.only(part.found) for part in parts]), found, held
        )


def tabulated(survey: Survey, pieces: Pieces, side: np.ndarray) -> Found:
    """`side` is 1 for the variables whose least value is wanted, and -1 for the greatest."""
    n, links = survey.model.num_variables, pieces.neighbours.tocoo()
    y, x = links.row.astype(np.int64), links.col.astype(np.int64)
    group, size, is_full = _groups(survey, y, x)
    code = 2 * size + is_full
    order = np.lexsort((x, group, -code, y))
    y, x, group, code = y[order], x[order], group[order], code[order]
    heads = np.flatnonzero(np.diff(y, prepend=-1) | np.diff(group, prepend=-1))
    rank = np.arange(len(heads)) - np.searchsorted(y[heads], y[heads])
    shapes = np.zeros((n, MOST_GROUPS + 1), dtype=int)
    shapes[y[heads], rank.clip(max=MOST_GROUPS)] = code[heads]
    variables = np.unique(pieces.variable)
    variables = variables[shapes[variables, -1] == 0]
    variables = variables[np.lexsort(shapes[variables].T)]
    breaks = np.flatnonzero(np.diff(shapes[variables], axis=0).any(axis=1)) + 1
    starts, piece_starts = (np.searchsorted(v, np.arange(n + 1)) for v in (y, pieces.variable))
    terms = np.bincount(pieces.variable, 1 + np.diff(pieces.B.indptr), n)
    parts = []
    for alike in np.split(variables, breaks) if len(variables) else ():
        codes = [int(code) for code in shapes[alike[0]] if code]
        points = math.prod(code // 2 + 1 for code in codes)
        alike = alike[points * terms[alike] <= _MOST_WORK]
        batch = np.cumsum(points * np.diff(piece_starts)[alike]) // _VALUES_AT_ONCE
        for some in np.split(alike, np.flatnonzero(np.diff(batch)) + 1) if len(alike) else ():
            neighbours = x[spans(starts, some)[1]].reshape(len(some), -1)
            table = _Table(pieces[spans(piece_starts, some)[1]], some, neighbours, codes)
            parts.append(table.interpolated(side[some], survey.model.integer[some]))
    return Found.join(n, parts)


def _groups(survey: Survey, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each neighbour x of a y: its group, the group's size, and whether one of it must be 1."""
    rows, is_exact = survey.cliques
    group, full_size = len(rows) + x, np.zeros(len(x))
    if len(rows):
        order = np.argsort(-survey.lengths[rows], kind="stable")
        rows, is_exact = rows[order], is_exact[order]
        cliques = survey.pattern[rows].tocsc()
        cliques.sort_indices()
        rank = np.arange(cliques.nnz) - np.repeat(cliques.indptr[:-1], np.diff(cliques.indptr))
        cliques.data[rank >= _CLIQUES_TRIED] = 0
        cliques.eliminate_zeros()
        link, places = spans(cliques.indptr, x)
        clique = cliques.indices[places]
        best = best_of_each(link, _counts(y[link] * len(rows) + clique), is_exact[clique])
        group[link[best]] = clique[best]
        full_size[link[best]] = (survey.lengths[rows] * is_exact)[clique[best]]
    size = _counts(y * (len(rows) + len(survey.free)) + group)
    return group, size, size == full_size


def _counts(keys: np.ndarray) -> np.ndarray:
    _, place, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[place]


class _Table:
    """For variables whose groups are alike. In state 0 a group has no 1, and in k its kth."""

    def __init__(
        self, pieces: Pieces, variables: np.ndarray, neighbours: np.ndarray, codes: list[int]
    ) -> None:
        self._pieces, self._variables, self._neighbours = pieces, variables, neighbours
        sizes, self._is_full = np.array(codes, int) // 2, np.array(codes, int) % 2 == 1
        self._shape = tuple(sizes + 1)
        states = np.indices(self._shape).reshape(len(sizes), math.prod(self._shape))
        self._is_possible = (states[self._is_full] > 0).all(axis=0)
        self._degree = (states > 0).sum(axis=0)
        # By point, the neighbours that are 1, last first, and then ONE.
        ones = np.where(states > 0, states - 1 + (np.cumsum(sizes) - sizes)[:, None], ONE)
        self._ones = -np.sort(-np.vstack([ones, np.full((2, states.shape[1]), ONE)]), axis=0)
        self._points = (self._ones[:, None] == np.arange(sizes.sum())[:, None]).any(axis=0)
        is_first = np.diff(pieces.variable, prepend=-1) != 0
        self._starts, self._owner = np.flatnonzero(is_first), np.cumsum(is_first) - 1

    def interpolated(self, side: np.ndarray, integer: np.ndarray) -> Found:
        pieces, owner, n = self._pieces, self._owner, self._pieces.B.shape[1]
        values, noise = self._piece_values(integer[owner])
        is_pushed = (pieces.sign == side[owner])[:, None]
        best = self._greatest(np.where(is_pushed, values, -np.inf))
        is_bounded = self._everywhere(np.isfinite(best))
        best[np.isinf(best)] = 0
        scale = abs(best[:, self._is_possible]).max(axis=1, keepdims=True)
        noise = np.minimum(noise, NEGLIGIBLE * scale[owner])
        error = self._greatest(np.where(is_pushed & (values >= best[owner]), noise, 0))

        coefficients, errors = self._summed(best, -1), self._summed(error, 1)
        coefficients[(abs(coefficients) <= errors) | (self._degree > 2)] = 0
        if len(self._shape) == 2 and self._is_full.all():
            coefficients = self._sparser(coefficients, best, error)
        fitted, errors = self._summed(coefficients, 1), self._summed(errors, 1)
        errors = np.minimum(errors, NEGLIGIBLE * scale)
        give = np.minimum(pieces.give[:, None], tolerances.FEASIBILITY * scale[owner])
        give = give * ~integer[owner, None]
        found = is_bounded & self._everywhere(abs(fitted - best) <= errors)
        ceiling = -self._greatest(np.where(is_pushed, -np.inf, values - noise - give))
        found &= self._everywhere(best <= ceiling + error)
        ceiling = -self._greatest(np.where(is_pushed, -np.inf, values + noise))
        held = found & self._everywhere(best >= ceiling - error)

        k, point = np.nonzero(coefficients * found[:, None])
        factors = np.c_[self._neighbours, np.full(len(side), ONE)]
        i, j = (factors[k, ones[point]] for ones in self._ones[:2])
        terms = Polynomials.of(n, self._variables[k], i, j, side[k] * coefficients[k, point])
        masks = np.zeros((2, n), dtype=bool)
        masks[:, self._variables] = found, held
        return Found(terms, *masks)

    def _piece_values(self, integer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By piece and point, with their rounding. The extra digits outlast a big M."""
        pieces, (count, width), n = self._pieces, self._neighbours.shape, self._pieces.B.shape[1]
        keys = (np.arange(count)[:, None] * n + self._neighbours).ravel()
        order = np.argsort(keys)

        def local(piece: np.ndarray, x: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(keys, self._owner[piece] * n + x, sorter=order)] % width

        B, weight = pieces.B, pieces.weight[:, None]
        columns = local(np.repeat(np.arange(len(pieces)), np.diff(B.indptr)), B.indices)
        B = sp.csr_array((B.data, columns, B.indptr), (len(pieces), width))
        sizes = abs(B) @ self._points + abs(pieces.constant.astype(float))[:, None]
        values = (B.astype(np.longdouble) @ self._points + pieces.constant[:, None]) / weight
        noise = tolerances.ROUNDING * sizes / weight * ~integer[:, None]
        slack = np.minimum(pieces.give[integer], tolerances.FEASIBILITY)[:, None]
        values[integer] = np.ceil(values[integer] - slack)
        guarded = np.flatnonzero(pieces.guard != NO_GUARD)
        is_off = self._points[local(guarded, pieces.guard[guarded])] != pieces.on[guarded, None]
        values[guarded] = np.where(is_off, -np.inf, values[guarded])
        return values.astype(float), noise

    def _greatest(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self._starts, axis=0)

    def _everywhere(self, holds: np.ndarray) -> np.ndarray:
        return np.asarray(holds[:, self._is_possible].all(axis=1))

    def _summed(self, table: np.ndarray, sign: int) -> np.ndarray:
        """From values to the coefficients of the monomials with sign -1, and back with 1."""
        result = table.reshape(len(table), *self._shape).copy()
        for axis in range(1, result.ndim):
            states = np.moveaxis(result, axis, 0)
            states[1:] += sign * states[0]
        return result.reshape(table.shape)

    def _sparser(self, coefficients: np.ndarray, best: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Where just one of each group is 1, the table less any constant is a quadratic too."""
        pairs = self._degree == 2
        for base in (0.0, np.sort(best[:, pairs], axis=1)[:, [pairs.sum() // 2]]):
            other = np.where(pairs & (abs(best - base) > error), best - base, 0)
            other[:, :1] = base
            counts = [np.count_nonzero(c[:, pairs], axis=1) for c in (other, coefficients)]
            coefficients = np.where((counts[0] < counts[1])[:, None], other, coefficients)
        return coefficients
