"""How far the optimum can move, if values that are nearly right replace their variables."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long
from qp01conv.verification.own_rounding import charged_reach, finest_unit, sum_rounding
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import Claim

_PAIRWISE_SUM = 3  # times OWN_ROUNDING, the most that NumPy loses in a sum of any length


@dataclass(frozen=True, eq=False)
class Change:
    """What one claim does to the objective."""

    removed: np.ndarray  # a mask of the variables
    bits: int  # how many of the claim's last variables are new binaries
    values: Polynomials  # by removed variable
    misses: Polynomials  # their terms' sizes bound how far each value is from the best one
    terms: Polynomials  # those of the objective that have a removed variable
    rounding: float  # of our own sums, as a share of their terms' sizes
    others_size: float  # of the objective's other terms, to which those are added
    # The variables' sizes before the claim, or 0 where an equation ties one to its value.
    reach: np.ndarray

    @classmethod
    def of(cls, claim: Claim, objective: Polynomials, misses: Polynomials) -> Self:
        terms = objective[objective.has_any(claim.removed)]
        removed = np.append(claim.removed, False)
        has_two_removed = removed[terms.first] & removed[terms.second]
        degree = 2 if has_two_removed.any() else 1
        unit = finest_unit(objective.value) * finest_unit(claim.values.value) ** degree
        others = objective[~objective.has_any(claim.removed)]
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
        others_size = float(others.term_sizes(reach).sum())
        if len(claim.defining):
            is_tied = (model.row_lower == model.row_upper)[claim.defining]
            reach[claim.variables[is_tied]] = 0
        bits = len(claim.bits)
        return cls(claim.removed, bits, claim.values, misses, terms, rounding, others_size, reach)


def total_error(changes: list[Change], last: Model) -> float:
    """Add up the errors, last claim first: the variables left bound the sizes of the values.

    A value is only best for the costs that earlier claims have rounded. With the true costs, its
    variable may be anywhere, so those claims are charged at that variable's own size too.
    """
    if not changes:
        return 0.0
    error = 0.0
    later_reach = charged_reach(last)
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
        error += change.rounding * float(terms.term_sizes(reach).sum() + change.others_size)
        later_reach = np.maximum(reach, change.reach)[: count - change.bits]
    return error
