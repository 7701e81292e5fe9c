"""What a bound loses to the terms in loose variables that the objectives' comparison excuses.

The excuse is a share of all of a variable's terms. But at one point the large terms may vanish, as
b y does where b is 0. So a bound is spared only the last digits of each term of the original.
"""

from dataclasses import replace

import numpy as np

from qp01conv import tolerances
from qp01conv.verification.arithmetic import Long, rounded_sums
from qp01conv.verification.certificate import least_of_terms
from qp01conv.verification.pinning import past_last_digits
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.proved_ranges import within_rows
from qp01conv.verification.region import Region
from qp01conv.verification.rows import without_fixed
from qp01conv.verification.switched import without_switches
from qp01conv.verification.wide_variables import loose


def far_loss(excused: Polynomials, unseen: np.ndarray, cost: Polynomials, region: Region) -> float:
    """The most that the terms amount to at a feasible point, beyond the last digits of the `cost`.

    Our own rounding may also hide unseen[i] (|x_i| + x_i²) for each loose variable.
    """
    is_loose = loose(region)
    if not is_loose.any():
        return 0.0
    one = region.size
    unseen = unseen * is_loose
    sizes = Polynomials.join([abs(excused), _drifting(cost, region)])
    own_terms = without_fixed(without_switches(cost, region), region.lower, region.upper)
    last_digits = abs(own_terms).times(tolerances.ROUNDING)
    left = Polynomials.join([sizes, -last_digits]).collect(region.binary)
    left = left[left.has_any(is_loose)]
    is_square = left.first == left.second
    charged = left[~is_square & (left.value > 0)]
    if not (len(charged) or unseen.any() or (left.value[is_square] > 0).any()):
        return 0.0

    lower, upper = within_rows(region.rows, (region.lower, region.upper))
    extent = np.append(np.maximum(-lower, upper), 1).astype(Long)
    slopes = unseen.copy()
    squares = unseen + rounded_sums(left.first[is_square], left.value[is_square], one)
    is_marked = np.append(is_loose, False)
    for own, other in ((charged.first, charged.second), (charged.second, charged.first)):
        # |x y| is at most (x² + y²) / 2.
        both = is_marked[own] & is_marked[other]
        squares += rounded_sums(own[both], charged.value[both] / 2, one)
        alone = is_marked[own] & ~is_marked[other]
        slopes += rounded_sums(own[alone], charged.value[alone] * extent[other[alone]], one)
    loss = -least_of_terms(-slopes, -squares, extent[:one]).sum()
    return float(min(loss * (1 + tolerances.ROUNDING), np.finfo(float).max))


def _drifting(cost: Polynomials, region: Region) -> Polynomials:
    """The slopes that products with pinned variables can gain, beyond the values' last digits."""
    drifts = np.append(past_last_digits(region.drifts, region.lower), 0)
    swapped = replace(cost, first=cost.second, second=cost.first)
    return Polynomials.join(
        [
            Polynomials.of(0, terms.first, region.size, abs(terms.value) * drifts[terms.second])
            for terms in (cost, swapped)
        ]
    )
