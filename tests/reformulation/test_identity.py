"""The last check of a convex model."""

import numpy as np
import pytest

from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.identity import check_identity


def check_with_excess(excess):
    """An added variable lies this far past a tiny bound, as a square centred at its end has."""
    model = Model(q=[1.0])
    row = {"A": [[5, 1]], "row_lower": 3e-11, "row_upper": 3e-11}
    convex = Model(q=[1.0, 0.0], lower=[0, -5], upper=[1, 3e-11], integer=[True, False], **row)
    built = Built(convex, lambda point: np.append(point, 3e-11 - 5 * point + excess))
    check_identity(model, StandardForm.of(model), built, 0.0, np.zeros(1))


def test_only_rounding_may_pass_a_tiny_bound():
    check_with_excess(5e-16)
    with pytest.raises(CheckError, match="outside"):
        check_with_excess(1e-5)
