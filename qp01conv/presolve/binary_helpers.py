"""Declare continuous helpers binary, if their rows make each of them a product or another gate.

A textbook linearisation leaves y = a b c continuous. Its rows are whole, and have y with the
coefficient 1 or -1. So they give y a range with whole ends, and if that holds only one of 0 and 1,
it holds nothing else.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.core.gates import Gate, gates_of
from qp01conv.core.propagation import Propagation
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.step import Step
from qp01conv.tolerances import FEASIBILITY


@dataclass(frozen=True, eq=False)
class BinaryHelpers(Step):
    """Only `solve` takes this step, and only if it leaves no continuous variable."""

    NAME = "binary_helpers"

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        is_helper = ~model.integer & (model.lower < model.upper)
        if not options.reduce or not is_helper.any() or model.conditions:
            return None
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
        return cls(model, after) if is_defined.all() and is_cubic else None

    def forward(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.after.integer, point.round(), point)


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
