from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from forged_records import lp
from pipeline_models import MODELS
from verification_helpers import feasible_values

from qp01conv import formats, generators, reformulate
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification import verify
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.rows import Rows


@pytest.mark.parametrize(
    ("name", "method", "form"),
    [
        ("glass", "qcr", "factored"),
        ("glass", "eigenvalue", "expanded"),
        ("knapsack", "linear", "factored"),
        ("max_cut", "dominance", "factored"),
        ("mixed", "qcr", "expanded"),
    ],
)
def test_a_bound_past_the_relaxation_is_refused(name, method, form):
    original = MODELS[name]()
    result = reformulate(original, method=method, form=form)
    verify(original, result.model, Report(bound=result.bound))
    step = 1.5 if original.sense == "min" else -1.5
    with pytest.raises(CheckError, match=r"gives the bound .* proves only"):
        verify(original, result.model, Report(bound=result.bound + step))


def test_a_bound_may_not_pass_a_value_by_less_than_a_step():
    # The relaxation has -1.5, and the optimum is -1.
    model = Model(q=[-1, -1], A=[[2, 2]], row_upper=3)
    assert min(feasible_values(model)) == -1
    verify(model, model, Report(bound=-1.0))
    with pytest.raises(CheckError, match=r"proves only -1$"):
        verify(model, model, Report(bound=-0.9))


def test_an_unbounded_relaxation_proves_no_bound():
    model = Model(q=[-1e16, -1], upper=[1, np.inf], integer=[1, 0], A=[[1, 1]], row_lower=0)
    verify(model, model, Report(bound=-np.inf))
    with pytest.raises(CheckError, match="proves no bound"):
        verify(model, model, Report(bound=-1e18))


def test_the_bound_of_a_large_linearised_model():
    original = generators.grid_max_cut(40, 50)
    result = reformulate(original, method="linear", max_rows=4300)
    assert verify(original, result.model, Report(bound=result.bound)).residual < 1e-9


def test_no_guess_gives_a_false_bound():
    # (x1 - x2)^2 + x3^2 - x3 + x1 with x1 + x2 >= 1 is least at (3/8, 5/8, 1/2).
    Q = sp.csr_array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]])
    rows = Rows(sp.csr_array([[1.0, 1, 0]]), np.ones(1), np.full(1, np.inf))
    program = Program(Q, np.array([1.0, 0, -1]), rows, np.zeros(3), np.ones(3))
    best = Guess(np.array([3, 5, 4]) / 8, np.array([0.5]))
    assert program.bound(best) == pytest.approx(3 / 16)
    random = np.random.default_rng(0)
    for _ in range(50):
        assert program.bound(Guess(random.normal(size=3), random.normal(size=1))) < 3 / 16
    assert program.bound(replace(best, duals=np.array([np.nan]))) < 3 / 16


def test_a_huge_constant_on_a_fixed_column_does_not_blur_the_bound(run):
    formats.write(MODELS["example_b"]().replace(constant=1e13), "in.qplib")
    run("convert", "in.qplib", "-o", "out.lp", "--report", "r.json", "--method", "dominance")
    verdict = run("verify", "in.qplib", "out.lp", "--report", "r.json").stdout
    assert "proved from the relaxation" in verdict


def test_a_huge_constant_on_a_fixed_column_does_not_drown_the_dual_of_a_quadratic_row():
    model = lp("- 3 x - 4 y + 1e12 k", "r: [ x ^2 + y ^2 ] <= 1", "k = 1", "")
    assert verify(model, model, Report(bound=1e12 - 5.001)).bound == 1e12 - 5.001
