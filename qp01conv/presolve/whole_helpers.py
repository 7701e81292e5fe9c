"""Declare continuous helpers integer, if their rows make each a polynomial in the binaries.

A textbook linearisation leaves y = a b c continuous. Its rows are whole, and have y with the
coefficient 1 or -1. So they give y a range with whole ends, and if that holds only one of 0 and 1,
it holds nothing else. An equation with whole coefficients also leaves its variable whole.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.core.gates import Gate, gates_of
from qp01conv.core.propagation import Propagation
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.step import Step
from qp01conv.tolerances import FEASIBILITY


@dataclass(frozen=True, eq=False)
class WholeHelpers(Step):
    """Only `solve` takes this step, and only if it leaves no continuous variable."""

    NAME = "whole_helpers"

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        is_helper = ~model.integer & (model.lower < model.upper)
        if not options.reduce or not is_helper.any() or model.conditions:
            return None
        after = _with_whole_sums(model, is_helper) or _with_binary_gates(model, is_helper)
        return None if after is None else cls(model, after)

    def forward(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.after.integer, point.round(), point)


def _with_whole_sums(model: Model, is_helper: np.ndarray) -> Model | None:
    """The model with integer helpers, if an equation defines each, as in a sum of squares."""
    is_equation = model.row_lower == model.row_upper
    if not is_equation[list(model.quadratic_rows)].any():
        return None
    if not (is_equation @ abs(model.A))[is_helper].all():
        return None
    after = model.replace(integer=model.integer | is_helper)
    # The form needs an equation for each integer, but would take a binary for an original.
    if after.binary[is_helper].any() or polynomial_form(after) is None:
        return None
    return after


def _with_binary_gates(model: Model, is_helper: np.ndarray) -> Model | None:
    """The model with binary helpers, if each is a gate's output."""
    if (model.lower[is_helper] != 0).any() or (model.upper[is_helper] < 1).any():
        return None
    box = Propagation(model, rounds=False).tightened(model.lower, model.upper)
    if box is None or (box[1][is_helper] > 1 + FEASIBILITY).any():
        return None
    after = model.replace(
        upper=np.where(is_helper, 1, model.upper), integer=model.integer | is_helper
    )
    is_defined = ~is_helper
    degrees = np.ones(model.num_variables)
    for gate in gates_of(after):
        degrees[gate.output] = degrees[list(gate.inputs)].sum()
        if is_defined[list(gate.inputs)].all() and _has_whole_ends(gate, model):
            is_defined[gate.output] = True
    # Products of two that `Spellings` has left suit a solver's LP as they are.
    is_cubic = degrees.max() > 2 or (degrees[model.Q.indices] > 1).any()
    return after if is_defined.all() and is_cubic else None


def _has_whole_ends(gate: Gate, model: Model) -> bool:
    for row in gate.rows:
        columns, values = row_entries(model.A, row)
        numbers = [*values, model.row_lower[row], model.row_upper[row]]
        if (matrix := model.quadratic_rows.get(row)) is not None:
            if gate.output in matrix.row:
                return False
            numbers += [*matrix.data * np.where(matrix.row == matrix.col, 1, 2)]
        multiples = np.array(numbers) / values[columns == gate.output]
        if (multiples != multiples.round()).any():
            return False
    return True
