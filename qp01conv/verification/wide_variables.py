"""Rounding on a *loose* variable: a wide one that is not a bounded integer.

No fixed amount bounds that rounding, so it is set apart for far_terms.py. It may be only a share of
the variable's *weight*: the size of its own terms in the original.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.verification.arithmetic import sums
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region
from qp01conv.verification.rows import without_fixed

_MOST_GROWTH = 2.0**10  # a new term explains rounding up to this many times its variable's weight
_MOST_SUMMED = 2.0**22  # times a weight; our own rounding on that much is the same share of it


def charged_sizes(region: Region) -> np.ndarray:
    """The variables' sizes at which our own rounding is charged. A loose one counts as 1."""
    return np.where(loose(region), 1.0, region.reach)


def full_sizes(region: Region) -> np.ndarray:
    """The charged sizes, but with each bounded integer at its bounds, however wide they are."""
    return np.where(region.bounded_integer, region.finite_extent, charged_sizes(region))


def check_summed(summed: Polynomials, original: Polynomials, region: Region, count: int) -> None:
    """Refuse squares so far above a loose variable's weight that their sum may lose a slope."""
    if not loose(region).any():
        return
    limits = _MOST_SUMMED * _weights(original, region, count)
    excess = sp.coo_array(_weights(summed, region, count) - limits)
    if (excess.data > 0).any():
        name = region.names[excess.col[excess.data.argmax()]]
        raise CheckError(
            f"the converted model's terms in {name} are too large beside the original's to be "
            f"checked over the wide range of {name}"
        )


def split_off_rounding(
    difference: Polynomials, original: Polynomials, new: Polynomials, region: Region, count: int
) -> tuple[Polynomials, Polynomials]:
    """The simplified difference, and apart its terms in loose variables that rounding explains."""
    difference = region.simplify(difference)
    is_loose = np.append(loose(region), False)
    suspects = np.flatnonzero(difference.has_any(is_loose[:-1]))
    if not len(suspects):
        return difference, difference[suspects]
    new = abs(without_fixed(abs(new), region.lower, region.upper)).collect(region.binary)
    if len(new):
        factor = np.where(is_loose[new.first], new.first, new.second)
        weights = _weights(original, region, count)[new.owner, factor]
        new = replace(new, value=np.minimum(new.value, _MOST_GROWTH * weights))
    old = abs(without_fixed(abs(original), region.lower, region.upper)).collect(region.binary)
    sizes = Polynomials.join([old, new])
    both = Polynomials.join([difference[suspects], sizes])
    # Give like terms one label, to look up the size of each suspect's sources.
    _, labels = np.unique(np.c_[both.owner, both.first, both.second], axis=0, return_inverse=True)
    size_by_label = sums(labels[len(suspects) :], sizes.value, len(both))
    size = size_by_label[labels[: len(suspects)]]
    agreed = suspects[abs(difference.value[suspects]) <= tolerances.ROUNDING * size]
    return difference[np.delete(np.arange(len(difference)), agreed)], difference[agreed]


def loose(region: Region) -> np.ndarray:
    return region.wide & ~region.bounded_integer


def _weights(terms: Polynomials, region: Region, count: int) -> sp.csr_array:
    """By polynomial and loose variable, the size of the terms that have the variable."""
    factors = np.r_[terms.first, terms.second]
    sizes = np.tile(terms.term_sizes(charged_sizes(region)), 2)
    used = np.append(loose(region), False)[factors]
    places = np.tile(terms.owner, 2)[used], factors[used]
    return sp.csr_array((sizes[used], places), (count, region.size + 1))
