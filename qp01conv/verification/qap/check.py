"""Run the checks of a QAP's file in two stages, and prove its bound."""

from fractions import Fraction

import numpy as np
from scipy.optimize import linear_sum_assignment

from qp01conv import tolerances
from qp01conv.core.qap import Qap
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.formats.report_schema import STEP_NAMES
from qp01conv.model import Model
from qp01conv.runtime.long_doubles import full_long_doubles
from qp01conv.tolerances import Precision
from qp01conv.verification.allowance import Allowance
from qp01conv.verification.arithmetic import Long, sum_of_products, with_sound_arithmetic
from qp01conv.verification.equivalence import Verdict
from qp01conv.verification.exact_terms import fraction, rounded_up
from qp01conv.verification.qap.definitions import EPSILON, Definitions
from qp01conv.verification.qap.difference import Difference
from qp01conv.verification.qap.layout import Layout
from qp01conv.verification.qap.objectives import add_converted, subtract_original

_CONSTANT_ULPS = 4  # the last digits of the constant that the conversion's sums can lose


@full_long_doubles()
def verify_qap(
    original: Model,
    converted: Model,
    report: Report,
    columns: np.ndarray,
    guess: Qap,
    precision: Precision,
    earlier_error: float = 0.0,
    rest_of_constant: float = 0.0,
) -> Verdict:
    """Raises CheckError, naming the first difference found.

    `columns` lists the original's variables by item and location, and `guess` has the matrices of
    its cost. Neither is trusted, and nor is the report. `precision` is the original's.
    Writing out its objective has made the `earlier_error`, and left out the `rest_of_constant`.
    """
    if original.sense != converted.sense:
        raise CheckError(
            f"the original {original.sense}imises and the converted model {converted.sense}imises"
        )
    steps = [name for name in STEP_NAMES if report.content.get(name) and name != "objective_row"]
    if steps or report.breaks_symmetry:
        step = steps[0] if steps else "symmetry"
        raise CheckError(f"the report records the step {step}, which no QAP in stages takes")
    sign = precision.sign
    with with_sound_arithmetic():
        layout = Layout.of(original, columns, converted, report)
        with np.errstate(under="raise"):  # a later row could magnify what is lost
            forms = Definitions(converted, layout)
        difference = Difference(columns.shape[1])
        constants = add_converted(difference, converted, sign, layout, forms)
        subtract_original(difference, original, sign, columns, guess)
        difference.add_constants(np.array([-sign * rest_of_constant]))
        shift, linear, products = difference.bounds()
        # Squares and hinges are never negative, so the relaxation is at least its linear part.
        least = _least_assignment(sign * converted.q[layout.grid])
        relaxed = fraction(constants.sum()) + fraction(least) - sign * Fraction(precision.constant)
        least_cost = float(relaxed)

    error = (abs(shift) + linear + products + earlier_error) * (1 + tolerances.ROUNDING)
    last_digits = _CONSTANT_ULPS * tolerances.EPSILON * abs(precision.constant)
    # The steps are those of the original's doubles, and count from its true constant.
    lost_digits = earlier_error + abs(rest_of_constant) + _lost_of_constant(original, precision)
    allowance = Allowance(precision, last_digits, rows_are_exact=True, lost_digits=lost_digits)
    excused = min(abs(shift), last_digits)
    limit = allowance.limit(least=least_cost - error)
    is_small = error <= excused or error - excused < limit
    if not is_small:
        causes = {products: "products", linear: "linear terms", abs(shift): "constants"}
        raise CheckError(
            f"the objectives differ in their {causes[max(causes)]}: the error can reach "
            f"{error:.3g}, and must stay below {limit:.3g}"
        )
    return Verdict(
        variables=original.num_variables,
        rows=original.num_rows,
        linearised_rows=0,
        added_variables=converted.num_variables - original.num_variables,
        residual=error,
        bound=_proved_bound(report.bound, relaxed, error, excused, allowance),
    )


def _lost_of_constant(original: Model, precision: Precision) -> float:
    """How far the precision's constant is from the sum of the constant and the fixed terms."""
    lower, upper = tolerances.variable_bounds(original)
    is_fixed = lower == upper
    point = np.where(is_fixed, lower, 0)
    terms = [*zip(original.q[is_fixed], point[is_fixed], strict=True), [original.constant]]
    return float(abs(sum_of_products([*terms, [-precision.constant]])))


def _proved_bound(
    stated: float | None, relaxed: Fraction, error: float, excused: float, allowance: Allowance
) -> float | None:
    """The stated bound, but never more than is proved. `relaxed` bounds the relaxation's cost."""
    if stated is None:
        return None
    precision = allowance.precision
    proved = -rounded_up(-min(relaxed, allowance.sharpened(relaxed - Fraction(error))))
    cost = precision.cost(stated)
    if not (cost < np.inf and cost <= proved + allowance.leeway(stated) + excused):
        raise CheckError(
            f"the report states the bound {stated:.15g}, and the converted model's relaxation "
            f"proves only {precision.value(proved):.15g}"
        )
    return allowance.proved_part(stated, proved)


def _least_assignment(costs: np.ndarray) -> Long:
    """A lower bound on the cost of giving each item a location of its own, even in fractions.

    It holds for any prices of the locations. The best are the distances of a shortest path, on
    which each item of a best assignment may move on to another location.
    """
    n = costs.shape[1]
    square = np.zeros((n, n), Long)
    square[: len(costs)] = costs
    _, taken = linear_sum_assignment(square.astype(float))
    moves = square - square[np.arange(n), taken][:, None]
    prices = np.zeros(n, Long)
    for _ in range(n):
        lowered = (prices[taken][:, None] + moves).min(axis=0)
        if (lowered == prices).all():
            break
        prices = lowered
    terms = np.r_[prices, (square - prices).min(axis=1)]
    return terms.sum() - (2 * n + 2) * EPSILON * abs(terms).sum()
