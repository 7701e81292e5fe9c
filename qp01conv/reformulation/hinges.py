"""Write nonnegative quadratics as convex piecewise-linear functions that agree on 0-1 points.

    pair       l m    = max(0, l + m - 1)             for literals l and m
    triangle   h      = max(0, 1 - s, s - 2)          where s is the sum of its three literals
    star       l L(x) = max(0, L(x) - M (1 - l))      for an affine L between 0 and M

A star holds the product of a row with a literal, or any number of pairs that share a literal. It
keeps the root bound with one row, but tightens more slowly than separate pairs under branching.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation.reach import reach
from qp01conv.reformulation.terms import Hinges, Terms, affine, literals
from qp01conv.sdp import spins
from qp01conv.sdp.cuts import Cuts, unpack
from qp01conv.tolerances import ROUNDING


def pair_numbers(cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """For PAIR cuts: the number of each one's pair, and each pair's coefficient on x_b x_c."""
    fields = unpack(cuts.keys)
    number = np.unique(cuts.keys >> 2, return_inverse=True)[1]
    net = np.bincount(number, cuts.multipliers * fields.sign_b * fields.sign_c)
    return number, np.where(abs(net) > ROUNDING * np.bincount(number, cuts.multipliers), net, 0)


def pairs(block: Model, cuts: Cuts, bundled: bool) -> Terms:
    return _bundled_pairs(block, cuts) if bundled else _separate_pairs(block.num_variables, cuts)


def _separate_pairs(n: int, cuts: Cuts) -> Terms:
    """One hinge for each pair: the convex envelope of all its families together."""
    if not len(cuts):
        return Terms()
    _, _, b, c, sign_b, sign_c = unpack(cuts.keys)
    number, net = pair_numbers(cuts)
    # The envelope is the same whichever family of the right sign carries it; take the largest.
    agrees = cuts.multipliers * (sign_b * sign_c * net[number] > 0)
    order = np.lexsort((-agrees, number))
    lead = order[np.unique(number[order], return_index=True)[1]][net != 0]
    costs = abs(net[net != 0])
    left = cuts.multipliers.copy()
    left[lead] -= costs
    pieces = literals(n, b[lead], sign_b[lead]) - literals(n, c[lead], -sign_c[lead])
    hinges = Hinges(costs, pieces, np.arange(len(lead)))
    return Terms(hinges=[hinges]) + affine(_affine_part(n, Cuts(cuts.keys, left)))


def triangles(n: int, cuts: Cuts) -> Terms:
    _, a, b, c, sign_b, sign_c = unpack(cuts.keys)
    # With the first literal complemented, the sum is s - 1 or 2 - s.
    over = literals(n, b, sign_b) + literals(n, c, sign_c) - literals(n, a, -np.ones_like(a))
    ones = literals(n, 0 * a, np.ones_like(a))
    pieces = sp.vstack([over - ones, -over], "csr")
    owners = np.tile(np.arange(len(cuts)), 2)
    return Terms(hinges=[Hinges(cuts.multipliers, pieces, owners)])


def row_products(block: Model, cuts: Cuts) -> Terms:
    _, row, b, _, sign, _ = unpack(cuts.keys)
    return _stars(block, b, sign, sp.diags_array(cuts.multipliers) @ spins.slacks(block)[row])


def _bundled_pairs(block: Model, cuts: Cuts) -> Terms:
    """Each pair joins the star of its first literal, so a variable has at most two stars."""
    n = block.num_variables
    cuts, rest = _cancelled(n, cuts)
    _, _, b, c, sign_b, sign_c = unpack(cuts.keys)
    centres, star = np.unique(2 * b + (sign_b > 0), return_inverse=True)
    members = sp.csr_array(
        (cuts.multipliers, (star, np.arange(len(star)))), (len(centres), len(star))
    )
    return _stars(block, centres // 2, centres % 2 * 2 - 1, members @ literals(n, c, sign_c)) + rest


def _stars(block: Model, spin: np.ndarray, sign: np.ndarray, sums: sp.csr_array) -> Terms:
    """Each literal times its row of `sums`, which is nonnegative on feasible points."""
    if not len(spin):
        return Terms()
    n = block.num_variables
    opposite, ones = literals(n, spin, -sign), literals(n, 0 * spin, np.ones_like(sign))
    # The product only sees the sum where the literal is 1.
    sums = sums + sp.diags_array(sums[np.arange(len(spin)), spin] * sign) @ opposite
    sums.eliminate_zeros()
    # The part of the sum that is always there needs no hinge.
    least, most = reach(block, sums)
    least = least.clip(0)
    size = abs(sums).max(axis=1).toarray()
    used = most - least > ROUNDING * size
    spread = np.maximum(most - least, size / 10)  # a larger M is as exact, and keeps the row scaled
    excess = (sums - sp.diags_array(least) @ ones)[used]
    pieces = sp.diags_array(1 / spread[used]) @ excess - opposite[used]
    hinges = Hinges(spread[used], pieces, np.arange(used.sum()))
    return Terms(hinges=[hinges]) + affine(least @ (ones - opposite))


def _cancelled(n: int, cuts: Cuts) -> tuple[Cuts, Terms]:
    """Two families that differ in one literal add up to the other literal, which needs no hinge."""
    pairs, number = np.unique(cuts.keys >> 2, return_inverse=True)
    table = np.zeros((len(pairs), 4))
    table[number, cuts.keys & 3] = cuts.multipliers
    left = table.copy()
    for one, other in ((0, 1), (0, 2), (3, 1), (3, 2)):
        left[:, [one, other]] -= np.minimum(left[:, one], left[:, other])[:, None]
    keys = (pairs[:, None] << 2 | np.arange(4)).ravel()
    rest = affine(_affine_part(n, Cuts(keys, (table - left).ravel())))
    return Cuts(keys, left.ravel())[left.ravel() > 0], rest


def _affine_part(n: int, cuts: Cuts) -> np.ndarray:
    """The sum of PAIR cuts whose terms in x_b x_c cancel."""
    _, _, b, c, sign_b, sign_c = unpack(cuts.keys)
    base_b, base_c = (1 - sign_b) / 2, (1 - sign_c) / 2
    values = np.r_[base_b * base_c, sign_b * base_c, base_b * sign_c] * np.tile(cuts.multipliers, 3)
    return np.bincount(np.r_[0 * b, b, c], values, n + 1)
