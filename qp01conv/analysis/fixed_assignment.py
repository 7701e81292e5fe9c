"""Recognise a QAP beside fixed variables, such as the one that holds an LP file's constant."""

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
        point[self.chosen(permutation)] = 1
        return point


def assignment_beside_fixed(model: Model) -> Assignment | None:
    """As `assignment_of`, but the model may also have fixed variables with only a linear cost."""
    is_constant = _constant_columns(model)
    if not is_constant.any():
        return assignment_of(model)
    found = assignment_of(_without(model, is_constant))
    if found is None:
        return None
    found = replace(found, columns=np.flatnonzero(~is_constant)[found.columns])
    return _BesideFixed(**vars(found), fixed_point=np.where(is_constant, model.lower, 0.0))


def without_constant_columns(model: Model) -> Model:
    """The model with those variables' costs in its constant, if they could hide a QAP."""
    is_constant = _constant_columns(model)
    return _without(model, is_constant) if is_constant.any() else model


def _constant_columns(model: Model) -> np.ndarray:
    """A mask of the fixed variables in no row or product. It marks none unless the rest could be
    a QAP."""
    none = np.zeros(model.num_variables, dtype=bool)
    is_constant = model.lower == model.upper
    if not is_constant.any() or kronecker_of(model) or model.quadratic_rows or model.conditions:
        return none
    is_constant &= ~model.integer | (model.lower == model.lower.round())
    is_constant[model.A.indices] = False
    is_constant[model.Q.indices] = False
    if is_constant.all() or not model.binary[~is_constant].all():
        return none
    return is_constant


def _without(model: Model, is_constant: np.ndarray) -> Model:
    kept = np.flatnonzero(~is_constant)
    return Model(
        model.Q[kept][:, kept],
        model.q[kept],
        constant=model.objective(np.where(is_constant, model.lower, 0.0)),
        sense=model.sense,
        A=model.A[:, kept],
        row_lower=model.row_lower,
        row_upper=model.row_upper,
        lower=model.lower[kept],
        upper=model.upper[kept],
    )
