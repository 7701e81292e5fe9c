import os

import numpy as np

import qp01conv
from benchmarks import penalty_models
from qp01conv import Model
from qp01conv.conversion.verifying import check_converted


def test_a_value_that_is_whole_cents_only_when_scaled_verifies():
    model = Model(
        [[1, -1, 0], [-1, 1, 0], [0, 0, 0]],
        [0, 0, -1],
        A=[[1, 0, 0], [0, 1, -0.004]],
        row_lower=[0.005, 0.001],
        row_upper=[0.005, 0.002],
        lower=[-0.01, -0.01, 0],
        upper=[0.01, 0.01, 1],
        integer=[False, False, True],
    )
    converted = qp01conv.reformulate(model).model
    assert not converted.Q[0, 1]
    assert qp01conv.verify(model, converted).status == "equivalent"


def test_the_command_shows_no_stray_line_of_a_library(run, monkeypatch, capfd):
    def noisy(*arguments):
        os.write(1, b"stray\n")
        return check_converted(*arguments)

    run("generate", "grey-pattern", 3, 3, "-o", "model.lp")
    run("convert", "model.lp", "-o", "convex.lp")
    monkeypatch.setattr("qp01conv.cli.verify.check_converted", noisy)
    assert "Verified" in run("verify", "model.lp", "convex.lp").output
    assert "stray" not in "".join(capfd.readouterr())


def test_a_bound_that_misses_by_a_penalty_constants_last_digit_is_only_weakened(run):
    model = penalty_models.draw(np.random.default_rng(7344))
    qp01conv.write(model, "model.lp")
    run("convert", "model.lp", "-o", "convex.lp", "--report", "report.json", "--reduce")
    result = run("verify", "model.lp", "convex.lp", "--report", "report.json")
    assert "Bound       -623000.00000" in result.output
