"""A step that moves a large amount between the constant and the cost widens no gap."""

import numpy as np
import pyscipopt
import pytest

import qp01conv
from qp01conv import Model
from qp01conv.plugins.scip import include_presolver

N = 24
OPTIMUM = -21.83287056945806  # without the constant, by enumeration
CONSTANT = 1e9


@pytest.fixture
def model():
    """The last variable is y = 1 - x1, whose cost presolve moves into the constant."""
    random = np.random.default_rng(3)
    Q = np.zeros((N + 1, N + 1))
    Q[1:N, :N] = np.triu(random.normal(size=(N, N)), 1)[1:]
    q = np.r_[0, random.normal(size=N - 1), 12345678.9]
    A = np.zeros((2, N + 1))
    A[0, [0, N]] = 1
    A[1, :N] = random.integers(1, 9, N)
    sides = {"row_lower": [1, -np.inf], "row_upper": [1, 2 * N]}
    integer = np.arange(N + 1) < N
    return Model(Q, q, constant=CONSTANT, A=A, integer=integer, upper=np.ones(N + 1), **sides)


@pytest.mark.parametrize("keywords", [{}, {"solutions": 2}])
def test_in_a_solve(model, keywords):
    solution = qp01conv.solve(model, threads=1, **keywords)
    assert solution.status == "optimal"
    assert solution.objective - CONSTANT == pytest.approx(OPTIMUM)
    assert solution.bound - CONSTANT == pytest.approx(OPTIMUM)


def test_in_a_proof(model, tmp_path, run):
    qp01conv.write(model, tmp_path / "model.lp")
    run("solve", "model.lp", "--proof", "model.proof")
    assert "optimal" in run("verify", "model.lp", "--proof", "model.proof").output


def test_in_the_plugin(model, tmp_path):
    qp01conv.write(model, tmp_path / "model.lp")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.lp"))
    summary = include_presolver(scip)
    scip.optimize()
    assert (summary.applied, scip.getStatus()) == (True, "optimal")
    assert scip.getObjVal() - CONSTANT == pytest.approx(OPTIMUM)
