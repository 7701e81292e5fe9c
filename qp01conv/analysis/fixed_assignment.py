"""Recognise a QAP beside fixed variables, as which LP files hold an objective's constant."""

from dataclasses import dataclass, field, replace

import numpy as np

from qp01conv.analysis.assignment import Assignment, assignment_of
from qp01conv.core.data import kronecker_of
from qp01conv.model import Model


@dataclass(frozen=True, eq=False)
class _BesideFixed(Assignment):
    fixed_point: np.ndarray = field(kw_only=True)  # it is 0 on the QAP's variables

    def point(self, permutation: np.ndarray) -> np.ndarray:
        point = self.fixed_point.copy()
        point[self.columns[np.arange(self.items), permutation[: self.items]]] = 1
        return point


def assignment_beside_fixed(model: Model) -> Assignment | None:
    """As `assignment_of`, but the model may also have fixed variables with only a linear cost."""
    is_aside = model.lower == model.upper
    if not is_aside.any() or kronecker_of(model) or model.quadratic_rows or model.conditions:
        return assignment_of(model)
    is_aside &= ~model.integer | (model.lower == model.lower.round())
    is_aside[model.A.indices] = False
    is_aside[model.Q.indices] = False
    others = np.flatnonzero(~is_aside)
    if not is_aside.any() or not len(others) or not model.binary[others].all():
        return assignment_of(model)
    fixed_point = np.where(is_aside, model.lower, 0.0)
    rest = Model(
        model.Q[others][:, others],
        model.q[others],
        constant=model.objective(fixed_point),
        sense=model.sense,
        A=model.A[:, others],
        row_lower=model.row_lower,
        row_upper=model.row_upper,
        lower=model.lower[others],
        upper=model.upper[others],
    )
    found = assignment_of(rest)
    if found is None:
        return None
    found = replace(found, columns=others[found.columns])
    return _BesideFixed(**vars(found), fixed_point=fixed_point)
