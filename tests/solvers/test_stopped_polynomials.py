"""A large polynomial's set-up is done once and hears a stop, and a stopped run has a good point."""

import itertools

import numpy as np
import pytest

import qp01conv
from qp01conv import Model
from qp01conv.analysis import polynomial_form as forms
from qp01conv.core.gates import gates_of
from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.heuristics.trivial_points import trivial_point
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.presolve.spellings import Spellings
from qp01conv.runtime.monitor import Monitor
from qp01conv.solving import options_for, solve

SIZE = 12
POINTS = np.array([*itertools.product((0, 1), repeat=SIZE)])


def polynomial(seed, size=SIZE, terms=40, **rows):
    random = np.random.default_rng(seed)
    factors = [tuple(sorted(random.permutation(size)[:6].tolist())) for _ in range(terms)]
    costs = dict(zip(factors, random.integers(-9, 10, terms).tolist(), strict=True))
    return Model(costs, variable_names=range(size), **rows), costs


def stop_at(call):
    calls = itertools.count()
    return lambda: next(calls) >= call


class CountedStop(Monitor):
    def __init__(self, call):
        super().__init__()
        self.must_stop = stop_at(call)


def test_inner_helpers_do_not_become_quadratic_rows():
    model, _ = polynomial(0, size=30)
    assert Spellings.find(model, Options(reduce=True)) is None


def test_spellings_hear_a_stop():
    A = [[-1, 0, 1], [0, -1, 1], [1, 1, -1]]
    model = Model(q=[1, 1, -3], A=A, row_upper=[0, 0, 1], integer=[1, 1, 0])
    sizes = []
    for call in range(20):
        step = Spellings.find(model, Options(reduce=True), stop_at(call))
        sizes.append(step.after.num_variables if step else 3)
    assert sizes[0] == 3 and sizes[-1] == 2 and sizes == sorted(sizes, reverse=True)


@pytest.mark.parametrize("call", [0, 20])  # among the gates, and in multiplying out
def test_a_stopped_recovery_is_not_remembered(monkeypatch, call):
    monkeypatch.setattr(forms, "_TICKS_BETWEEN_STOPS", 10)
    model, _ = polynomial(11 + call)
    assert forms.polynomial_form(model, stop_at(call)) is None
    assert len(forms.polynomial_form(model).originals) == SIZE


def test_only_equal_models_share_their_form():
    model, _ = polynomial(2)
    form = forms.polynomial_form(model)
    assert forms.polynomial_form(model.replace(name="copy")) is form
    doubled = model.replace(Q=2 * model.Q)
    assert gates_of(doubled) is gates_of(model)
    assert (forms.polynomial_form(doubled).costs == 2 * form.costs).all()
    loosened = model.replace(row_upper=model.row_upper + (np.arange(model.num_rows) == 0))
    assert len(gates_of(loosened)) == len(gates_of(model)) - 1


@pytest.mark.parametrize("call", [0, 3, 20])
def test_a_stopped_run_anneals_for_a_moment(monkeypatch, call):
    monkeypatch.setattr(settings, "SECONDS_AFTER_A_STOP", np.inf)
    model, costs = polynomial(3)
    values = sum(cost * POINTS[:, factors].all(axis=1) for factors, cost in costs.items())
    solution = solve(model, options_for(), monitor=CountedStop(call))
    assert solution.status == "interrupted"
    assert solution.objective == values.min() < 0


def test_an_overdue_run_takes_a_trivial_point(monkeypatch):
    monkeypatch.setattr(settings, "SECONDS_AFTER_A_STOP", 0.0)
    assert solve(polynomial(3)[0], options_for(), monitor=CountedStop(0)).objective == 0


def test_helpers_do_not_hide_a_trivial_point():
    model, _ = polynomial(4, A=np.ones((1, SIZE)), row_lower=7, row_upper=7)
    assert trivial_point(model)[:SIZE].sum() == 7


def test_a_conversion_finds_a_point_though_most_helpers_are_in_no_product():
    random = np.random.default_rng(0)
    costs = {tuple(random.permutation(200)[:14].tolist()): (-1) ** k for k in range(24)}
    result = qp01conv.reformulate(Model(costs), method="linear")
    assert result.best_value <= -10  # of twelve products that gain


def test_annealing_keeps_to_its_work():
    search = LocalSearch(polynomial(5)[0])
    assert search.from_scratch(1000.0, 3, lambda: False, most_work=0.003) is not None
    assert search.work == pytest.approx(0.003, rel=0.01)
