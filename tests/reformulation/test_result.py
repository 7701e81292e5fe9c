"""Results travel between processes, and are cached, by pickle."""

import pickle

import numpy as np
import pytest

import qp01conv
from qp01conv import generators


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((generators.qubo(8, 1), {"method": m}) for m in ("auto", "eigenvalue", "linear", "none")),
        (generators.grid_max_cut(3, 4), {"reduce": True, "break_symmetry": True}),
        (generators.portfolio(8, 3), {}),
    ],
)
def test_results_survive_pickling(model, options):
    result, solution = qp01conv.reformulate(model, **options), qp01conv.solve(model)
    copy, point = pickle.loads(pickle.dumps(result)), list(solution.values.values())
    assert pickle.loads(pickle.dumps(solution)) == solution
    assert np.array_equal(copy.lift(point), result.lift(point))
    assert model.objective(copy.restore(copy.lift(point))) == pytest.approx(solution.objective)
