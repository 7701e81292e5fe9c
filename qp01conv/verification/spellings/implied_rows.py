"""Prove that the rows which a claim calls implied add nothing.

rows.py explains the kinds of rows and sides.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, OWN_ROUNDING, Long
from qp01conv.verification.limits import OUTWARDS, accepted_sides, typed_sides
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import CENTS, Claim, from_cents
from qp01conv.verification.spellings.kept_rows import KeptRows
from qp01conv.verification.spellings.row_rounding import (
    judged_sides,
    largest_terms,
    rounding_limits,
    shares,
    side_sizes,
)

_UNDER_HALF_A_STEP = 0.495  # an exact row's value is whole, so this much past a side is rounding


def check_implied(claim: Claim, fair: Claim, kept_rows: KeptRows, errors: np.ndarray) -> np.ndarray:
    """With the values put in, each row called implied must hold over the box or by the kept rows.

    `errors` says how far the errors of those values can move each row. Returns bounds on each
    row's value, which may pass its sides by a part of their tolerance. `fair` measures rounding.
    """
    model = claim.model
    limits = claim.limits
    m = claim.model.num_rows
    old = claim.old(claim.implied)
    rows = from_cents(claim.simplified(claim.put_in(claim.in_cents(old))))
    typed = OUTWARDS * typed_sides(model)
    sizes = claim.put_in(old, sizes=True)
    most_rounding = rounding_limits(model, limits)
    fair_sizes = sizes if fair is claim else fair.put_in(old, sizes=True)
    rows = _without_cancelled(claim, rows, fair_sizes)
    noise = NEGLIGIBLE * (side_sizes(typed) + claim.sizes(fair_sizes, m))
    noise = np.minimum(noise, most_rounding)
    errors = errors + OWN_ROUNDING * sizes.sizes(claim.reach, m)
    # In small units the tolerance would swallow the row, so less of it counts.
    largest = largest_terms(rows, claim.one, m)
    small = 2 * tolerances.FEASIBILITY * np.maximum(largest, side_sizes(typed))
    has_continuous = ~rows.has_only(model.integer)
    small[:, rows.owner[has_continuous]] = 0
    accepted = OUTWARDS * accepted_sides(claim.granted)
    if_exact = OUTWARDS * judged_sides(model, limits) + _UNDER_HALF_A_STEP / limits.scale
    if_inexact = np.minimum(accepted + noise * ~limits.discrete, typed + small + noise)
    lower, upper = OUTWARDS * np.where(limits.exact, if_exact, if_inexact)
    least, most = claim.ranges(rows, m)
    may_be_broken = (least < lower) | (most > upper)
    starts = np.searchsorted(rows.owner, np.arange(m + 1))
    for row in claim.implied[may_be_broken[claim.implied]].tolist():
        terms = rows[starts[row] : starts[row + 1]]
        is_binary = terms.has_only(claim.binary).all()
        proved = kept_rows.range_within(terms, lower[row], upper[row]) if is_binary else None
        if proved is None:
            raise _not_implied(model, row)
        least[row], most[row] = proved
    # A proof does not count if the errors in its row are more than rounding explains.
    is_blurred = (errors > most_rounding)[claim.implied]
    if is_blurred.any():
        raise _not_implied(model, claim.implied[is_blurred.argmax()])
    # Our own sums are exact in a row of whole numbers on integers, and may be rounded elsewhere.
    is_rounded = ~(limits.exact | _has_whole_sums(claim, old, sizes))
    return np.stack([least, most]) + OUTWARDS * is_rounded * OWN_ROUNDING * claim.sizes(sizes, m)


def _has_whole_sums(claim: Claim, old: Polynomials, sizes: Polynomials) -> np.ndarray:
    """A mask of the rows in which we add only whole numbers that fit.

    A sum that comes out whole shows nothing, as it may have been rounded to that.
    """
    m = claim.model.num_rows
    lower, upper = claim.box
    is_fraction = (lower == upper) & (lower != lower.round())
    is_fraction[claim.values.owner[_is_fractional(claim.values, is_fraction)]] = True
    is_whole = np.bincount(old.owner, _is_fractional(old, is_fraction), m) == 0
    totals = CENTS * sizes.sizes(np.where(lower == upper, abs(lower), 1), m)
    return is_whole & (totals < 2.0 ** np.finfo(Long).nmant)


def _is_fractional(terms: Polynomials, is_fraction: np.ndarray) -> np.ndarray:
    return (terms.value != terms.value.round()) | terms.has_any(is_fraction)


def _without_cancelled(claim: Claim, rows: Polynomials, sizes: Polynomials) -> Polynomials:
    """The rows without the continuous slopes of which only rounding is left."""
    is_cancelled = (rows.second == claim.one) & ~rows.has_only(claim.model.integer)
    is_cancelled[is_cancelled] = shares(rows[is_cancelled], sizes) <= NEGLIGIBLE
    return rows[~is_cancelled]


def _not_implied(model: Model, row: int) -> CheckError:
    return CheckError(f"the report drops row {model.row_names[row]}, which is not implied")
