"""How far the optimum can move, if values that are nearly right replace their variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, OWN_ROUNDING, Long, sums
from qp01conv.verification.own_rounding import charged_reach, finest_unit, reach_with, sum_rounding
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import Claim, extents

_PAIRWISE_SUM = 3  # times OWN_ROUNDING, the most that NumPy loses in a sum of any length
_BLUR = 8 * NEGLIGIBLE  # the most that one claim rounds a cost, as a share of the terms in its sum
_ENDLESS = 1e100  # stands for an infinite range, so that an error of 0 stays 0


@dataclass(frozen=True, eq=False)
class Change:
    """What one claim does to the objective."""

    removed: np.ndarray  # a mask of the variables
    bits: int  # how many of the claim's last variables are new binaries
    values: Polynomials  # by removed variable
    misses: Polynomials  # their terms' sizes bound how far each value is from the best one
    terms: Polynomials  # those of the objective that have a removed variable
    rounding: float  # of our own sums, as a share of their terms' sizes
    others: Polynomials  # the objective's other terms, to which those are added
    # The variables' sizes before the claim, or 0 where an equation ties one to its value.
    reach: np.ndarray

    @classmethod
    def of(
        cls, claim: Claim, objective: Polynomials, misses: Polynomials, is_unsure: np.ndarray
    ) -> Self:
        """A removed variable whose cost `is_unsure` may be anywhere in its range at an optimum."""
        terms = objective[objective.has_any(claim.removed)]
        removed = np.append(claim.removed, False)
        has_two_removed = removed[terms.first] & removed[terms.second]
        degree = 2 if has_two_removed.any() else 1
        unit = finest_unit(objective.value) * finest_unit(claim.values.value) ** degree
        # A term can only be rounded if a like term is added to it, or to a binary's square.
        parts = Polynomials.join([terms, claim.values])
        is_summed = claim.binary | np.isin(np.arange(claim.one), [parts.first, parts.second])
        others = objective[~objective.has_any(claim.removed) & objective.has_only(is_summed)]
        # Each new coefficient is a sum of multiples of `unit`, and so exact unless it is large.
        at_one = np.where(claim.removed, claim.values.sizes(np.ones(claim.one), claim.one), 1)
        rounding = 0.0
        if sum_rounding(unit, objective.term_sizes(at_one).sum()):
            # Products are added one by one, so their error grows with the number of factors.
            products = terms[np.maximum(terms.first, terms.second) < claim.one]
            factors = len(np.union1d(products.first, products.second))
            rounding = OWN_ROUNDING * (_PAIRWISE_SUM + factors / 8)
        model = claim.model
        reach = charged_reach(model)
        if is_unsure.any():
            reach = np.where(is_unsure, np.maximum(reach, extents(model, _ENDLESS)), reach)
        if len(claim.defining):
            is_tied = (model.row_lower == model.row_upper)[claim.defining]
            reach[claim.variables[is_tied]] = 0
        bits = len(claim.bits)
        return cls(claim.removed, bits, claim.values, misses, terms, rounding, others, reach)


def unsure_costs(
    claim: Claim, objective: Polynomials, gross: Polynomials, earlier: int
) -> np.ndarray:
    """A mask of the removed variables whose cost the `earlier` claims may have turned round.

    `gross` is the objective as it would be if no terms had cancelled.
    """
    one = claim.one
    if not earlier:
        return np.zeros(one, dtype=bool)
    is_linear = np.maximum(gross.first, gross.second) == one
    sizes = sums(np.minimum(gross.first, gross.second)[is_linear], gross.value[is_linear], one + 1)
    is_unsure = abs(claim.slopes(objective)) < earlier * _BLUR * sizes[:one]
    products = gross[~is_linear]
    is_unsure[np.r_[products.first, products.second]] = True
    return is_unsure & claim.removed & ~claim.binary


def total_error(
    changes: list[Change], last: Model, known: Mapping[str, float]
) -> tuple[float, np.ndarray]:
    """Add up the errors, last claim first: the variables left bound the sizes of the values.

    A value is only best for the costs that earlier claims have rounded. With the true costs, its
    variable may be anywhere, so those claims are charged at that variable's own size too.

    The variables of `last` count at their `known` extents, where those pass their likely sizes.
    Also returns the sizes at which the first model's variables were charged.
    """
    error = 0.0
    later_reach = reach_with(last, known)
    for change in reversed(changes):
        count = len(change.removed)
        terms = change.terms
        reach = np.zeros(count, Long)
        reach[~change.removed] = np.maximum(later_reach, change.reach[~change.removed])
        miss = np.append(change.misses.sizes(reach, count), 0)
        reach += change.values.sizes(reach, count) + miss[:-1]
        size = np.append(reach, 1)
        moves = miss[terms.first] * size[terms.second] + size[terms.first] * miss[terms.second]
        error += float(abs(terms.value) @ moves)
        if change.rounding:
            summed = terms.term_sizes(reach).sum() + change.others.term_sizes(reach).sum()
            error += change.rounding * float(summed)
        later_reach = np.maximum(reach, change.reach)[: count - change.bits]
    return error, later_reach
