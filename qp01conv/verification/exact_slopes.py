"""Correct a solver's duals in fractions, so that chosen slopes are exactly 0."""

from collections import defaultdict
from fractions import Fraction
from heapq import heapify, heappop, heappush

import numpy as np
import scipy.sparse as sp

from qp01conv.core.sparse import row_entries
from qp01conv.verification.arithmetic import Long, nearest_long
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.exact_terms import fraction

Terms = dict[int, Fraction]

_MOST_WORK = 10**6  # words of 64 bits in the fractions that are computed: a few seconds
_SMALLEST = 1e-250  # below this a double loses digits
_LARGEST = 1e250


def levelled_exactly(
    program: Program, guess: Guess, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """New duals and the columns' slopes under them, both found exactly and then rounded.

    A slope stays if the others decide it. None if that is too much work, or spoils a dual's sign.
    """
    rows = program.rows
    by_column = sp.csr_array(rows.A.T)[columns]
    products = program.Q[columns]
    if by_column.nnz + products.nnz > _MOST_WORK:
        return None
    duals = {i: fraction(guess.duals[i]) for i in np.unique(by_column.indices).tolist()}
    # A dual may move in proportion to its size, unless it may take either sign.
    freedom = abs(guess.duals)
    freedom[np.isfinite(rows.upper - rows.lower)] = freedom.max(initial=0) or 1
    equations = []
    for k, column in enumerate(columns):
        terms = _terms(by_column, k)
        slope = fraction(program.q[column]) - _times(terms, duals)
        slope += 2 * sum(a * fraction(guess.point[j]) for j, a in _terms(products, k).items())
        equations.append((terms, slope))
    changes = _solution(equations, freedom)
    if changes is None:
        return None

    slopes = [slope - _times(terms, changes) for terms, slope in equations]
    moved = {i: duals[i] + change for i, change in changes.items()}
    if any(x and not _SMALLEST < abs(x) < _LARGEST for x in (*slopes, *moved.values())):
        return None
    y = guess.duals.copy()
    y[list(moved)] = [nearest_long(dual) for dual in moved.values()]
    if np.isinf(np.select([y > 0, y < 0], [rows.lower, rows.upper], 0)).any():
        return None
    return y, np.array([nearest_long(slope) for slope in slopes], Long)


def _solution(equations: list[tuple[Terms, Fraction]], freedom: np.ndarray) -> Terms | None:
    """Values that meet as many equations as Gauss's elimination can. None past the budget."""
    solved: list[tuple[int, Terms, Fraction]] = []  # an unknown is the side less the terms
    place: dict[int, int] = {}
    work = 0
    for given, side in sorted(equations, key=lambda equation: len(equation[0])):
        terms = defaultdict(Fraction, {i: a for i, a in given.items() if freedom[i]})
        pending = [place[i] for i in terms if i in place]
        heapify(pending)
        while pending:
            unknown, others, value = solved[heappop(pending)]
            factor = terms.pop(unknown)
            side -= factor * value
            for i, a in others.items():
                if i in place and i not in terms:
                    heappush(pending, place[i])
                terms[i] -= factor * a
            work += (1 + len(others)) * (1 + _words(factor)) + _words(side)
            if work > _MOST_WORK:
                return None
        if left := {i: a for i, a in terms.items() if a}:
            pivot = max(left, key=lambda i: abs(left[i]) * fraction(freedom[i]))
            divisor = left.pop(pivot)
            place[pivot] = len(solved)
            solved.append((pivot, {i: a / divisor for i, a in left.items()}, side / divisor))
    values: Terms = {}
    for unknown, others, value in reversed(solved):
        values[unknown] = value - _times(others, values)
        work += (1 + len(others)) * _words(values[unknown])
        if work > _MOST_WORK:
            return None
    return values


def _terms(matrix: sp.csr_array, row: int) -> Terms:
    places, values = row_entries(matrix, row)
    return {i: fraction(a) for i, a in zip(places.tolist(), values, strict=True) if a}


def _times(terms: Terms, values: Terms) -> Fraction:
    return sum((a * values[i] for i, a in terms.items() if i in values), Fraction(0))


def _words(number: Fraction) -> int:
    return number.denominator.bit_length() // 64
