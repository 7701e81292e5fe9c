"""Prove that the rows with several added variables cut off no point.

Each added variable's own rows already keep it from doing better than its polynomial. A joint row
changes nothing, then, if it holds at every feasible point with those polynomials put in.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.added import AddedVariables
from qp01conv.verification.arithmetic import (
    NEGLIGIBLE,
    OWN_ROUNDING,
    Long,
    rounding_in,
    sums,
    zero_one_points,
)
from qp01conv.verification.monomials import least_by_monomials, proved_gates
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.ranges import Ranges
from qp01conv.verification.region import Region

_MOST_ENUMERATED = 14  # binaries in a row that is no cycle; each more doubles the work


def with_joint_rows(
    model: Model, rows: np.ndarray, tied: np.ndarray, region: Region
) -> tuple[AddedVariables, np.ndarray, np.ndarray]:
    """The added variables, a mask of the joint ones among the added `rows`, and their breaches.

    Any row may be taken as joint. Where helpers stand for some of a cell's monomials, its rows may
    have just one hinge. So there, only the first row of each hinge is tried as its own.
    """

    def checked(is_joint: np.ndarray) -> tuple[AddedVariables, np.ndarray, np.ndarray]:
        added = AddedVariables(model, rows[~is_joint], tied, region)
        return added, is_joint, check_joint_rows(model, rows[is_joint], added, region)

    on_added = model.A[rows][:, region.size :]
    has_several = np.diff(on_added.indptr) > 1
    has_squares = model.Q[region.size :].nnz > 0
    if not has_squares and proved_gates(region):
        single = np.flatnonzero(np.diff(on_added.indptr) == 1)
        columns = on_added[single].indices
        _, first = np.unique(columns, return_index=True)
        is_later = ~np.isin(np.arange(len(single)), first) & ~tied[region.size + columns]
        with suppress(CheckError):
            return checked(has_several | np.isin(np.arange(len(rows)), single[is_later]))
    return checked(has_several)


def check_joint_rows(
    model: Model, rows: np.ndarray, added: AddedVariables, region: Region
) -> np.ndarray:
    """Write each finite side of the rows as a margin, which must be negative at no 0-1 point.

    Returns how far rounding can break each of the model's rows all the same.
    """
    breaches = np.zeros(model.num_rows, Long)
    limits = np.r_[model.row_lower[rows], -model.row_upper[rows]]
    used = limits > -np.inf
    sides = sp.vstack([model.A[rows], -model.A[rows]], "csr")[used]
    limits = limits[used]
    rows = np.tile(rows, 2)[used]
    count = len(limits)
    one = region.size
    if not count:
        return breaches
    terms = Polynomials.join(
        [added.polynomials.combine(sides), Polynomials.of(np.arange(count), one, one, -limits)]
    )
    margins = region.simplify(terms)
    sizes = terms.sizes(region.reach, count)
    slack = abs(sides) @ added.slack
    # Fixed variables can leave a margin no terms, while its added variables still have rounding.
    own_noise = np.minimum(slack, NEGLIGIBLE * abs(sides).sum(axis=1))
    # Huge terms that cancel each other must not make room for a cut.
    most_noise = tolerances.FEASIBILITY * _lightest_terms(sides, added, region)
    noise = np.minimum(NEGLIGIBLE * sizes + own_noise, most_noise)
    summed = margins.sizes(region.finite_extent, count)
    enough = slack + OWN_ROUNDING * summed - noise

    unbounded = np.isinf(limits)
    unbounded[margins.owner[margins.has_any(region.unbounded)]] = True
    spins = region.centred(margins[~unbounded[margins.owner]])
    least = _least_by_cycles(spins, noise, region)
    starts = np.searchsorted(spins.owner, np.arange(count + 1))
    doubtful = np.flatnonzero(~unbounded & (least < enough))
    least[doubtful] = np.maximum(least[doubtful], least_by_monomials(margins, doubtful, region))
    doubtful = np.flatnonzero(~unbounded & (least < enough))
    least[doubtful] = np.maximum(least[doubtful], _least_by_cases(margins, doubtful, count, region))
    for k in np.flatnonzero(unbounded | (least < enough)):
        own = spins[starts[k] : starts[k + 1]]
        least[k] = -np.inf if unbounded[k] else _least_by_enumeration(own, region)
        if unbounded[k] or least[k] < enough[k]:
            raise CheckError(
                f"row {model.row_names[rows[k]]} is not in the original, ties together several "
                "added variables, and does not provably hold at every 0-1 point"
            )
    np.maximum.at(breaches, rows, enough + noise - least)
    return breaches


def _lightest_terms(sides: sp.csr_array, added: AddedVariables, region: Region) -> np.ndarray:
    """The size of each side's least term on an added variable, or 1 if that is less."""
    sizes = region.simplify(added.polynomials).sizes(region.reach, sides.shape[1])
    sizes[sizes == 0] = 1
    terms = sides.tocoo()
    is_added = (terms.col >= region.size) & (terms.data != 0)
    lightest = np.ones(sides.shape[0], Long)
    np.minimum.at(lightest, terms.row[is_added], (abs(terms.data) * sizes[terms.col])[is_added])
    return lightest


def _least_by_cycles(spins: Polynomials, noise: np.ndarray, region: Region) -> np.ndarray:
    """A lower bound on each constant + sum of c_e s_i s_j, over edges e = (i, j).

    A linear term is an edge to a node whose spin is 1. Each term is at least -|c_e|, and is that
    where s_i s_j = -sign(c_e). If every node has an even degree, as in a cycle, the product of all
    s_i s_j is 1. With an odd number of positive c_e, some term is then +|c_e|.
    """
    one = region.size
    count = len(noise)
    terms = spins[spins.first < one]
    least = spins.constants(one, count) - sums(terms.owner, abs(terms.value), count)

    edges = terms[abs(terms.value) > noise[terms.owner]]
    owners = np.tile(edges.owner, 2)
    nodes = np.r_[edges.first, edges.second]
    degrees = sp.csr_array((np.ones(len(nodes)), (owners, nodes)), (count, one + 1)).tocoo()
    is_spin = np.append(region.binary, True)[degrees.col]
    is_bad_node = (degrees.data % 2 == 1) | ~is_spin
    has_even_degrees = np.bincount(degrees.row, is_bad_node, count) == 0
    positive_edges = np.bincount(edges.owner, edges.value > 0, count)
    frustrated = has_even_degrees & (positive_edges % 2 == 1)
    lightest = np.full(count, np.inf, Long)
    np.minimum.at(lightest, edges.owner, abs(edges.value))
    # In a frustrated cycle one term is +|c_e| and not -|c_e|, which adds at least twice the
    # lightest.
    return least + np.where(frustrated, 2 * lightest, 0)


def _least_by_cases(
    margins: Polynomials, chosen: np.ndarray, count: int, region: Region
) -> np.ndarray:
    """A lower bound on each chosen margin whose products all share a binary; -inf for the others.

    With that binary at 0 or at 1 the margin is affine, and the model's rows bound it.
    """
    one = region.size
    least = np.full(count, -np.inf, Long)
    terms = margins[np.isin(margins.owner, chosen)]
    products = terms[terms.second < one]
    if not len(products):
        return least[chosen]
    places = np.tile(products.owner, 2), np.r_[products.first, products.second]
    uses = sp.csr_array((np.ones(2 * len(products)), places), (count, one))
    centre = uses.argmax(axis=1)
    has_centre = (products.first == centre[products.owner]) | (
        products.second == centre[products.owner]
    )
    is_star = region.binary[centre] & (np.bincount(products.owner, ~has_centre, count) == 0)
    stars = chosen[is_star[chosen]]

    affine = terms[terms.second == one]
    at_zero = sp.csr_array((affine.value, (affine.owner, affine.first)), (count, one + 1))
    others = np.where(products.first == centre[products.owner], products.second, products.first)
    at_one = at_zero + sp.csr_array((products.value, (products.owner, others)), (count, one + 1))
    ranges = Ranges(region)
    least[stars] = -np.maximum(
        ranges.deficits(at_one[stars], given=2 * centre[stars]),
        ranges.deficits(at_zero[stars], given=2 * centre[stars] + 1),
    )
    return least[chosen]


def _least_by_enumeration(spins: Polynomials, region: Region) -> float:
    """The minimum of one polynomial, which without squares is at a corner; -inf if not tried."""
    nodes = np.unique(np.r_[spins.first, spins.second, region.size])
    size = len(nodes) - 1
    has_square = ((spins.first == spins.second) & (spins.first < region.size)).any()
    if size > _MOST_ENUMERATED or has_square:
        return -np.inf
    corners = np.c_[1 - 2 * zero_one_points(size), np.ones(2**size, dtype=int)]
    first = corners[:, np.searchsorted(nodes, spins.first)]
    second = corners[:, np.searchsorted(nodes, spins.second)]
    return ((first * second) @ spins.value).min() - rounding_in(len(spins)) * abs(spins.value).sum()
