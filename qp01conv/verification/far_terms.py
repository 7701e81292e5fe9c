"""Charge the terms in loose variables that a comparison has set apart as rounding.

They are a small share of all of a variable's terms. But at one point the large terms may vanish, as
b y does where b is 0. So only the last digits of each term of the original are excused.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, rounded_sums
from qp01conv.verification.certificate import least_of_terms
from qp01conv.verification.pinning import past_last_digits
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.proved_ranges import within_rows
from qp01conv.verification.region import Region
from qp01conv.verification.rows import without_fixed
from qp01conv.verification.switched import without_switches
from qp01conv.verification.wide_variables import loose


def far_terms(
    set_apart: Polynomials, squares_sizes: Polynomials, original: Polynomials, region: Region
) -> Polynomials:
    """The sizes of those terms, and of what our own rounding and pinned values can add to them."""
    # Multiplying out squares of size s may hide a share of s (|x| + x²).
    unseen = squares_sizes.times(OWN_ROUNDING)
    unseen_squares = replace(unseen, second=unseen.first)
    sizes = Polynomials.join([abs(set_apart), unseen, unseen_squares, _drifting(original, region)])
    return sizes[sizes.has_any(loose(region))]


def drifting_slopes(matrix: sp.sparray, added: AddedVariables, region: Region) -> Polynomials:
    """The sizes of the slopes that pinned variables can add to a converted model's products."""
    if not (region.drifts.any() and loose(region).any()):
        return Polynomials.join([])
    slopes = 2 * (abs(added.affine[:, : region.size]).T @ (abs(matrix) @ added.drifts))
    return Polynomials.of(0, np.arange(region.size), region.size, slopes)


def far_loss(sizes: Polynomials, original: Polynomials, region: Region, count: int) -> np.ndarray:
    """The most that the sizes amount to at a feasible point, beyond the original's last digits."""
    if not len(sizes):
        return np.zeros(count)
    is_loose = np.append(loose(region), False)
    own_terms = without_fixed(without_switches(original, region), region.lower, region.upper)
    last_digits = abs(own_terms).times(tolerances.ROUNDING)
    left = Polynomials.join([sizes, -last_digits]).collect(region.binary)
    left = left[left.has_any(is_loose[:-1]) & ((left.value > 0) | (left.first == left.second))]
    if not (left.value > 0).any():
        return np.zeros(count)

    lower, upper = within_rows(region.rows, (region.lower, region.upper))
    extent = np.append(np.maximum(-lower, upper), 1).astype(Long)
    # Each term is listed under both of its factors. As |x y| is at most (x² + y²) / 2, that leaves
    # a slope and a square for each loose variable of each polynomial.
    terms = Polynomials.join([left, replace(left, first=left.second, second=left.first)])
    terms = terms[is_loose[terms.first]]
    places, place = np.unique(np.c_[terms.owner, terms.first], axis=0, return_inverse=True)
    both = is_loose[terms.second]
    alone = terms[~both]
    squares = rounded_sums(place[both], terms.value[both] / 2, len(places))
    slopes = rounded_sums(place[~both], alone.value * extent[alone.second], len(places))
    losses = -least_of_terms(-slopes, -squares, extent[places[:, 1]])
    totals = rounded_sums(places[:, 0], losses, count) * (1 + tolerances.ROUNDING)
    return np.where(totals < np.finfo(float).max, totals, np.inf).astype(float)


def _drifting(original: Polynomials, region: Region) -> Polynomials:
    """The slopes that products with pinned variables can gain, beyond the values' last digits."""
    drifts = np.append(past_last_digits(region.drifts, region.lower), 0)
    swapped = replace(original, first=original.second, second=original.first)
    return Polynomials.join(
        [
            Polynomials.of(t.owner, t.first, region.size, abs(t.value) * drifts[t.second])
            for t in (original, swapped)
        ]
    )
