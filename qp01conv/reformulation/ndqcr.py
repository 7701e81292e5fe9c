"""From a block's certificate to the terms of its convex objective."""

from collections import Counter

import numpy as np

from qp01conv.model import Model
from qp01conv.reformulation import hinges
from qp01conv.reformulation.squares import dense_squares
from qp01conv.reformulation.terms import Terms, affine
from qp01conv.sdp import spins
from qp01conv.sdp.certificate import Certificate
from qp01conv.sdp.cuts import PAIR_SIGNS, Cuts, Kind, unpack


def terms_of(block: Model, certificate: Certificate, bundled: bool) -> Terms:
    """The certificate's right-hand side; its pairs are stars if `bundled`."""
    n, cuts = block.num_variables, certificate.cuts
    pairs, triangles, rows, products, quadratic = (
        cuts[cuts.kinds == kind]
        for kind in (Kind.PAIR, Kind.TRIANGLE, Kind.ROW, Kind.PRODUCT, Kind.QUADRATIC)
    )
    # A priced row is already linear, and the row itself keeps the term nonnegative.
    linear = rows.multipliers @ spins.slacks(block)[unpack(rows.keys).a]
    linear[0] += certificate.constant
    slacks = spins.quadratic_slacks(block)
    priced = zip(quadratic.multipliers, unpack(quadratic.keys).a, strict=True)
    return (
        dense_squares(block, certificate.weights, certificate.forms @ spins.from_spins(n))
        + affine(linear)
        + hinges.pairs(block, pairs, bundled)
        + hinges.triangles(n, triangles)
        + hinges.row_products(block, products)
        + Terms(exact=[multiplier * slacks[row] for multiplier, row in priced])
    )


def family_counts(cuts: Cuts) -> Counter[str]:
    """How many inequalities of each family have a multiplier."""
    kind, _, _, _, sign_b, sign_c = unpack(cuts.keys)
    masks = {
        family: (kind == Kind.PAIR) & (sign_b == signs[0]) & (sign_c == signs[1])
        for family, signs in PAIR_SIGNS.items()
    }
    masks |= {
        "triangle": kind == Kind.TRIANGLE,
        "row": kind == Kind.PRODUCT,
        "free": kind == Kind.ZERO,
    }
    return +Counter({family: int(np.sum(mask)) for family, mask in masks.items()})
