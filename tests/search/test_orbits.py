import pytest
from known import optimum
from symmetric_models import MODELS

import qp01conv
from qp01conv import generators


@pytest.mark.parametrize("model", MODELS[::2])
def test_branching_on_orbits_keeps_the_optimum(model, deep_tree, monkeypatch):
    monkeypatch.setattr("qp01conv.presolve.symmetry._MOST_STEPS", 0)
    monkeypatch.setattr("qp01conv.relaxations.semidefinite.bounds._MOST_STEPS", 1)
    solution = qp01conv.solve(model, reduce=False)
    assert (solution.status, solution.objective) == ("optimal", optimum(model))


def test_it_saves_nodes(monkeypatch):
    monkeypatch.setattr("qp01conv.presolve.symmetry._MOST_STEPS", 0)
    model = generators.grey_pattern(6, 7)
    few, many = (qp01conv.solve(model, break_symmetry=flag) for flag in (True, False))
    assert few.objective == many.objective
    assert 3 * int(few.message.split()[-2]) < int(many.message.split()[-2])
