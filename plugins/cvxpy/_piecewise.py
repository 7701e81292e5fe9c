"""Convex atoms that are written with maxima, and so with linear rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.plugins.cvxpy._program import (
    Entries,
    Program,
    constant,
    scaled,
    split,
    stacked,
    summed,
    total,
)


def largest(
    program: Program, pieces: Entries, owners: np.ndarray, count: int, atom: Any, floor: float
) -> Entries:
    """For each of `count` entries, the largest of its pieces, which is known to reach `floor`.

    A variable is added only where that is not affine, since all-binary models solve much faster.
    """
    kept = _undominated(program, pieces, owners, count)
    pieces, owners = pieces[kept], owners[kept]
    has_one_piece = np.bincount(owners, minlength=count) == 1
    is_of_one_binary, lines = _of_one_binary(program, pieces, owners, count)
    is_open = ~has_one_piece & ~is_of_one_binary
    places, own, single = np.flatnonzero(is_open), is_open[owners], has_one_piece[owners]
    tops = program.epigraph(pieces[own], places.searchsorted(owners[own]), len(places), atom, floor)
    others = np.flatnonzero(is_of_one_binary & ~has_one_piece)
    parts = stacked([pieces[single], lines[others], tops])
    return summed(parts, np.r_[owners[single], others, places], count)


def sum_of_largest(
    program: Program, x: Entries, owners: np.ndarray, count: int, k: float, atom: Any
) -> Entries:
    """The sum of the k largest is the least k q + sum of max(x - q, 0), over all levels q."""
    k, (least, greatest) = min(k, x.shape[0] // count), program.range(x)
    is_whole = program.is_whole(x).all()
    levels = program.variables(["level"] * count, least.min(), greatest.max(), is_whole)
    excess = _above(program, atom, total(x, -levels[owners]), constant(np.zeros(len(owners))))
    return total(k * levels, summed(excess, owners, count))


def sorted_product(program: Program, x: Entries, weights: np.ndarray, atom: Any) -> Entries:
    """Each step down between the sorted weights pays for the entries that are above it."""
    n = x.shape[0]
    weights, owners = np.sort(np.r_[weights, np.zeros(n - len(weights))])[::-1], np.zeros(n, int)
    steps = weights[:-1] - weights[1:]
    sums = [
        steps[k] * sum_of_largest(program, x, owners, 1, k + 1, atom)
        for k in np.flatnonzero(steps).tolist()
    ]
    return total(weights[-1] * summed(x, owners, 1), *sums)


def huber(program: Program, x: Entries, width: float, atom: Any) -> Entries:
    """The least n^2 + 2 width |x - n|, over all n. Where x has one sign, so has x - n."""
    least, greatest = program.range(x)
    inner = program.variables(["huber_core"] * len(least), -width, width, False)
    rest = total(x, -inner)
    outer = _above(program, atom, scaled(rest, greatest > 0), scaled(-rest, least < 0))
    return total(program.products(inner, inner), 2 * width * outer)


def _above(program: Program, atom: Any, first: Entries, second: Entries) -> Entries:
    """Always new variables, whose check then covers the free variable that the caller added."""
    count = first.shape[0]
    return program.epigraph(stacked([first, second]), np.tile(np.arange(count), 2), count, atom, 0)


def _undominated(program: Program, pieces: Entries, owners: np.ndarray, count: int) -> np.ndarray:
    """A mask of the piece with the highest minimum, and of those that can exceed that."""
    least, greatest = program.range(pieces)
    order = np.lexsort((-greatest, -least, owners))
    leaders = order[owners[order].searchsorted(np.arange(count))]
    kept = greatest > least[leaders][owners]
    kept[leaders] = True
    return kept


def _of_one_binary(
    program: Program, pieces: Entries, owners: np.ndarray, count: int
) -> tuple[np.ndarray, Entries]:
    """Which maxima depend on one binary alone, and for those the line through their two values."""
    constants, terms = split(pieces)
    binary = np.zeros(count, dtype=int)
    binary[owners[terms.row]] = terms.col
    columns, owner = program.columns[binary], owners[terms.row]
    found = np.bincount(owner, terms.col != binary[owner], count) == 0
    found &= columns["integer"] & (columns["lower"] >= 0) & (columns["upper"] <= 1)
    off, on = np.full((2, count), -np.inf)
    np.maximum.at(off, owners, constants)
    np.maximum.at(on, owners, constants + np.bincount(terms.row, terms.data, len(owners)))
    slopes = sp.csr_array((on - off, (np.arange(count), binary)), (count, pieces.shape[1]))
    return found, total(constant(off), slopes)
