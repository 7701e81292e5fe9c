"""Prove that an equation t² = Σ a x² may be relaxed to a cone, since t can fall to the norm."""

import numpy as np

from qp01conv.core.conditions import in_conditions
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import sum_of_products
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials


def with_norms_relaxed(original: Model, objective: Polynomials, report: Report) -> Model:
    record = report.content.get("norm_equations")
    if not record:
        return original
    one = original.num_variables
    column = {name: i for i, name in enumerate(original.variable_names)}
    number = {name: row for row, name in enumerate(original.row_names)}
    terms = row_polynomials(original)
    sign = 1 if original.sense == "min" else -1
    is_free = ~original.integer & (original.lower == 0) & ~in_conditions(original)
    lower = original.row_lower.copy()
    upper = original.row_upper.copy()
    for row_name, name in record.items():
        fault = CheckError(f"row {row_name} is no equation for a norm {name} that may be relaxed")
        if row_name not in number or name not in column:
            raise fault
        row = number[row_name]
        t = column[name]
        own = terms[terms.owner == row]
        is_head = own.first == t
        head = own.value[is_head].sum()
        is_norm = (own.first == own.second).all() and (head * own.value[~is_head] < 0).all()
        is_equation = original.row_lower[row] == original.row_upper[row] == 0
        if not (is_norm and head and is_equation and is_free[t]):
            raise fault
        # Everywhere else t must be linear, and lowering it must do no harm.
        others = terms[(terms.owner != row) & ((terms.first == t) | (terms.second == t))]
        costs = objective[(objective.first == t) | (objective.second == t)]
        is_linear = all((np.maximum(x.first, x.second) == one).all() for x in (others, costs))
        sides = original.row_lower[others.owner], original.row_upper[others.owner]
        is_harmless = np.isinf(np.where(others.value > 0, *sides)).all()
        if not (is_linear and is_harmless and sign * sum_of_products(costs.value[:, None]) >= 0):
            raise fault
        if head < 0:
            lower[row] = -np.inf
        else:
            upper[row] = np.inf
    return original.replace(row_lower=lower, row_upper=upper)
