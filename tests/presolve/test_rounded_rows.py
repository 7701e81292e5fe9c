import itertools

import numpy as np
import pytest

import qp01conv
from qp01conv import Model
from qp01conv.options import Options
from qp01conv.presolve.rounded_rows import RoundedRows
from qp01conv.presolve.standard_form import StandardForm, meets_rows


def test_sevenths_become_whole():
    model = Model(q=[0, 0], A=[[0.28571429, 0.42857143]], row_lower=0.71428571)
    after = RoundedRows.find(model, Options()).after
    assert (after.A.toarray().tolist(), after.row_lower[0]) == ([[2, 3]], 5)


@pytest.mark.parametrize("seed", range(40))
def test_the_standard_form_has_just_the_accepted_points(seed):
    random = np.random.default_rng(seed)
    whole, parts = random.integers(-4, 9, 7), random.choice([3, 7, 13, 7e-3, 3e4])
    side = whole @ random.integers(0, 2, 7)
    row = (np.r_[whole, side] / parts).round(random.integers(5, 11))
    limits = [(row[-1], row[-1]), (row[-1], np.inf)][seed % 2]
    model = Model(q=np.ones(7), A=[row[:-1]], row_lower=limits[0], row_upper=limits[1])
    points = np.array(list(itertools.product((0.0, 1.0), repeat=7)))
    accepted = [model.violation(x) is None for x in points]
    step = RoundedRows.find(model, Options())
    try:
        form = StandardForm.of(step.after if step else model).model
    except qp01conv.InfeasibleError:
        assert not any(accepted)
        return
    inside = ((form.lower <= points) & (points <= form.upper)).all(axis=1)
    assert [ok and meets_rows(form, x) for ok, x in zip(inside, points, strict=True)] == accepted


@pytest.mark.parametrize("decimals", [6, 8, 12])
def test_a_row_repeated_in_other_units(decimals):
    rows = np.array([[3, 2, 2, 4, 1, 6]]) / [[1], [7]]
    *columns, side = rows.round(decimals).T
    Q = np.triu(np.arange(25).reshape(5, 5) % 7 - 3, 1)
    model = Model(Q, [1, -4, 2, -1, 3], A=np.transpose(columns), row_lower=side, row_upper=side)
    result = qp01conv.reformulate(model)
    points = [x for x in itertools.product((0, 1), repeat=5) if not model.violation(x)]
    assert min(map(model.objective, points)) == qp01conv.solve(model).objective == -7
    assert result.bound <= -7
    for x in points:
        assert result.model.objective(result.lift(x)) == pytest.approx(model.objective(x))
