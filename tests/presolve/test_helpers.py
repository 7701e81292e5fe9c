"""Helpers that penalties hold, or that are continuous, against enumeration."""

import numpy as np
import pytest
from gated_models import PRODUCTS, costs_of, gated_model
from structured_models import cube, squared_quadratics

import qp01conv
from qp01conv import Model
from qp01conv.options import Options
from qp01conv.presolve.product_penalties import ProductPenalties
from qp01conv.presolve.whole_helpers import WholeHelpers

dimod = pytest.importorskip("dimod")
REDUCE = Options(reduce=True)


def penalised(seed, vartype, strength):
    """A QUBO from dimod in random units and of either sense, and its number of helpers."""
    random = np.random.default_rng(seed)
    unit = [1, 1e-5, 1e6 / 7, 0.01][seed % 4]
    sizes = (1, 1, 2, 2, 2, 3, 4, 5)
    keys = [tuple(random.choice(5, size, replace=False).tolist()) for size in sizes]
    terms = {key: unit * random.choice([-5, -2, -1, 1, 3, 4]) for key in keys}
    bqm = dimod.make_quadratic(terms, strength * unit, vartype)
    Q, constant = bqm.to_qubo()
    sign = 1 if seed % 3 else -1
    Q = {pair: sign * value for pair, value in Q.items()}
    model = Model(Q, constant=sign * constant, sense="min" if sign > 0 else "max")
    return model, len(bqm.info["reduction"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.parametrize("strength", [1, 5, 12, 300])
def test_the_qubos_optimum_stays_however_weak_its_penalties_are(seed, vartype, strength):
    model, helpers = penalised(seed, vartype, strength)
    step = ProductPenalties.find(model, REDUCE)
    if strength == 300:
        assert len(step.penalties) == helpers
    if step is None:
        return
    sign = 1 if model.sense == "min" else -1
    points = cube(model.num_variables).astype(float)
    before = sign * (costs_of(model, points) + model.constant)
    after = sign * (costs_of(step.after, points) + step.after.constant)
    meets_rows = (points @ step.after.A.T <= step.after.row_upper).all(axis=1)
    kept = np.flatnonzero(meets_rows & (points <= step.after.upper).all(axis=1))
    noise = 1e-13 * abs(before).max()
    assert after[kept].min() == pytest.approx(before.min(), rel=0, abs=noise)
    for k in kept[::5]:
        assert sign * model.objective(step.back(points[k])) == pytest.approx(after[k], abs=noise)
    for k in range(0, len(points), len(points) // 8):
        moved = step.forward(points[k])
        assert not step.after.violation(moved)
        assert sign * step.after.objective(moved) <= before[k] + noise


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_solve_answers_in_the_qubos_variables(vartype):
    model, _ = penalised(2, vartype, 300)
    found = qp01conv.solve(model)
    best = (costs_of(model, cube(model.num_variables)) + model.constant).min()
    assert (found.status, found.objective) == ("optimal", pytest.approx(best, abs=1e-6))
    assert len(found.values) == model.num_variables


def test_an_ordinary_qubo_has_no_product_penalty():
    random = np.random.default_rng(0)
    for density in (0.02, 0.05, 0.5):
        Q = np.triu(random.choice([-1, 1], (150, 150)) * (random.random((150, 150)) < density))
        assert ProductPenalties.find(Model(Q, random.integers(-3, 4, 150)), REDUCE) is None


def with_continuous_helpers(kinds):
    model, points = gated_model(0, kinds=kinds)
    is_helper = points.mean(axis=0) != 0.5  # no product is 1 at half of the points
    return model.replace(integer=~is_helper, upper=np.where(is_helper, 9, 1)), points


def test_continuous_products_become_binary():
    model, points = with_continuous_helpers(("mccormick", "negated", "long"))
    assert WholeHelpers.find(model, REDUCE).after.binary.all()
    linear = model.replace(Q=model.Q * 0)
    assert qp01conv.solve(linear).objective == pytest.approx(costs_of(linear, points).min())


@pytest.mark.parametrize("kind", PRODUCTS[1:3])
def test_rows_that_leave_a_continuous_helper_a_fraction_do_not(kind):
    model, _ = with_continuous_helpers((kind,))
    assert WholeHelpers.find(model, REDUCE) is None


def test_a_continuous_sum_becomes_whole_unless_it_may_be_a_fraction():
    model, values = squared_quadratics(0)
    model = model.replace(integer=model.binary)
    assert WholeHelpers.find(model, REDUCE).after.integer.all()
    found = qp01conv.solve(model)
    assert (found.status, found.objective) == ("optimal", pytest.approx(values[0], rel=1e-9))
    halves = model.replace(A=model.A.toarray() * np.where(model.binary, 1, 2))
    assert WholeHelpers.find(halves, REDUCE) is None
