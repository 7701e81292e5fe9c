"""Find the substitutions that would round the costs away.

With y = 1e9 a - 1e9 b + c, the square of y brings terms of 1e18 into the objective, though y itself
may only be 0 or 1. Their last digits are worth more than the other costs.
"""

import numpy as np

from qp01conv import tolerances
from qp01conv.presolve.spellings.polynomials import ONE, mask
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.tolerances import Precision

# Rounding may reach this share of the objective's sum. That is within the relative gap unless the
# optimum is under a ten-thousandth of the sum.
_SHARE_OF_THE_SUM = 1e-10
_SHARE_OF_A_STEP = 1 / 8  # the most that one variable's terms may be rounded by
_LARGEST_WHOLE = 2.0**50  # sums of whole numbers are exact up to here, and so are their halves


def blurring_variables(survey: Survey, plan: Plan, precision: Precision) -> np.ndarray:
    """The removed variables whose new terms are too large for the user's `precision`."""
    sizes = _new_sizes(survey, plan)[plan.variables]
    is_too_large = tolerances.EPSILON * sizes > _allowed_rounding(precision)
    if is_too_large.any() and _is_in_whole_numbers(survey, plan):
        is_too_large &= sizes > _LARGEST_WHOLE
    return plan.variables[is_too_large]


def _new_sizes(survey: Survey, plan: Plan) -> np.ndarray:
    """By removed variable, the size of the terms that it brings into the cost, none cancelling.

    Each variable that stays counts at its likely size.
    """
    model = survey.model
    n = model.num_variables
    likely = survey.likely_sizes
    values = plan.values
    factors = np.r_[likely, np.ones(len(plan.bits) + 1)]  # the last place is for ONE
    terms = abs(values.value) * factors[values.first] * factors[values.second]
    constants = values.sums(terms * (values.first == ONE))[:n]
    # Rounding errors add up like a random walk, so a long residual counts by its norm.
    varying = np.sqrt(values.sums(terms**2 * (values.first != ONE)))[:n]
    kept = likely * ~mask(n, plan.variables)
    # A product of two constants is left out, since it only moves the objective's constant.
    Q = abs(model.Q)
    slopes = abs(model.q) + 2 * (Q @ constants) + Q @ varying
    return varying * slopes + 2 * (constants + varying) * (Q @ kept)


def _allowed_rounding(precision: Precision) -> float:
    if precision.is_strict:
        return _SHARE_OF_A_STEP * precision.step
    usual = min(_SHARE_OF_THE_SUM * precision.magnitude, precision.resolution)
    return max(usual, precision.least_gap(-np.inf, np.inf))


def _is_in_whole_numbers(survey: Survey, plan: Plan) -> bool:
    model = survey.model
    numbers = np.r_[2 * model.Q.data, model.q, plan.values.value]
    return bool((numbers == numbers.round()).all())
