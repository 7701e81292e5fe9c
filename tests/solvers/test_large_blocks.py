"""The steps whose time grows with the cube of a block's size keep to the limits."""

import itertools

import numpy as np
import pytest

import qp01conv
from qp01conv import Model, generators
from qp01conv.conversion.pipeline import convert
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.reformulation import identity, multipliers
from qp01conv.relaxations.continuous import relaxed_point
from qp01conv.relaxations.labels import eigenpairs
from qp01conv.runtime.monitor import Monitor
from qp01conv.sdp import certificate
from qp01conv.sdp.engine import Engine

MODEL = generators.qubo(12, 1.0)
OPTIMUM = min(map(MODEL.objective, np.array([*itertools.product((0.0, 1.0), repeat=12)])))


@pytest.fixture
def calls(monkeypatch):
    """The engine's steps and certificates, in order."""
    made = []

    def watch(name):
        method = getattr(Engine, name)
        monkeypatch.setattr(Engine, name, lambda *given: made.append(name) or method(*given))

    watch("_step")
    watch("_certificate")
    return made


def let_a_certificate_take(monkeypatch, seconds):
    monkeypatch.setattr(certificate, "_ORDER_IN_A_SECOND", 13 / seconds ** (1 / 3))


def test_no_step_is_taken_unless_its_certificates_fit(monkeypatch, calls):
    let_a_certificate_take(monkeypatch, 40)
    result = qp01conv.reformulate(MODEL, method="ndqcr", time_limit=70)
    assert calls == ["_certificate"]
    assert -np.inf < result.bound <= OPTIMUM and not result.converged


def test_the_linear_form_is_written_if_no_certificate_fits(monkeypatch, calls):
    let_a_certificate_take(monkeypatch, 100)
    monkeypatch.setattr(settings, "QUICK_ENTRIES", 0)
    monkeypatch.setattr(settings, "STOP_SAVING", 0)
    result = qp01conv.reformulate(MODEL, time_limit=70)
    assert not calls and result.method == "linear"
    assert result.reason.startswith("no time was left")
    assert result.bound <= OPTIMUM and not result.converged


@pytest.mark.parametrize("certificates", [0, 1])
def test_a_run_that_is_given_up_waits_for_no_slow_certificate(monkeypatch, calls, certificates):
    monkeypatch.setattr(multipliers, "_SLOW_CERTIFICATE", 0.0)
    monitor = Monitor(needs_model=False)
    monitor.must_stop = lambda: (
        calls[-1:] == ["_step"] and calls.count("_certificate") == certificates
    )
    result = convert(generators.qubo(40, 1.0), Options(method="ndqcr"), monitor).result
    assert calls.count("_certificate") == certificates
    assert np.isfinite(result.bound) == bool(certificates)
    assert result.bound <= result.best_value < 0


def test_eigenpairs_in_stages_are_right_and_hear_a_stop(monkeypatch):
    monkeypatch.setattr(eigenpairs, "_STAGED_ORDER", 0)
    half = np.random.default_rng(0).standard_normal((90, 90), np.float32)
    matrix = half + half.T
    wanted = np.r_[:20, 85:90]
    values, vectors = eigenpairs.some_eigenpairs(matrix, wanted, lambda: False)
    assert values == pytest.approx(np.linalg.eigvalsh(matrix)[wanted], abs=1e-3)
    assert matrix @ vectors == pytest.approx(vectors * values, abs=1e-3)
    assert vectors.T @ vectors == pytest.approx(np.eye(25), abs=1e-3)
    assert eigenpairs.some_eigenpairs(matrix, wanted, iter([False, True]).__next__) is None


def test_an_interior_point_is_not_begun_without_time_to_end():
    model = Model(np.eye(30), q=-np.ones(30), integer=False, upper=1)
    assert relaxed_point(model, 1e-5) is None
    assert relaxed_point(model, np.inf) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_last_check_skips_the_tolerances_only_for_a_point_that_needs_none(unit):
    model = Model(
        q=[0, 0], A=[[-0.1 * unit, 1]], row_lower=0, row_upper=0, upper=[3, unit], integer=[1, 0]
    )
    assert identity._holds_up_to_rounding(model, np.array([3, 0.1 * unit * 3]))
    for point in ([3, 0.301 * unit], [4, 0.4 * unit], [2.5, 0.25 * unit]):
        assert identity._violation(model, np.array(point))
