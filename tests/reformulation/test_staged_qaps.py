"""The files of QAPs in stages keep the promises, and are written without an n^4 matrix."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from known import cplex_optimum, scip_optimum
from staged_qaps import case
from verification_helpers import with_rows

import qp01conv
from qp01conv.core.kronecker import Kronecker
from qp01conv.core.repeated_matrix import RepeatedMatrix
from qp01conv.formats.report import fingerprint

pytestmark = pytest.mark.usefixtures("qaps_in_stages")

CASES = {
    "symmetric": case(1, 5, ("symmetric", "symmetric")),
    "one asymmetric, maximised": case(2, 5, ("asymmetric", "symmetric"), sense="max"),
    "both asymmetric": case(3, 6, ("asymmetric", "asymmetric"), unit=1e4),
    "low rank": case(4, 8, ("low_rank", "low_rank")),
    "skew of low rank": case(5, 7, ("skew_low_rank", "asymmetric"), items=7),
    "sparse, in small units": case(6, 6, ("sparse", "decimals"), unit=1e-3 / 7),
    "fewer items": case(7, 6, ("asymmetric", "symmetric"), items=4, sense="max"),
    "no products that matter": case(8, 4, ("constant", "asymmetric")),
}


@pytest.mark.parametrize("method", ["kronecker", "linear", "auto"])
@pytest.mark.parametrize("name", CASES)
def test_cplex_finds_the_optimum_and_the_bound_in_a_verified_file(name, method, tmp_path):
    drawn = CASES[name]
    result = qp01conv.reformulate(drawn.model, method=method, time_limit=0)
    path = tmp_path / ("staged.lp" if len(name) % 2 else "staged.mps")
    qp01conv.write(result.model, path)
    optimum = drawn.optimum()
    close = 1e-6 * abs(optimum)
    assert result.method == method or method == "auto"
    assert cplex_optimum(path) == pytest.approx(optimum, abs=close)
    assert drawn.sign * (cplex_optimum(path, relaxed=True) - result.bound) >= -close
    assert drawn.sign * (optimum - result.bound) >= 0
    assert qp01conv.verify(drawn.model, path).status == "equivalent"
    assert qp01conv.verify(drawn.model, result).bound == pytest.approx(result.bound, abs=close)


def test_scip_reads_an_nl_file(tmp_path):
    drawn = case(9, 4, ("asymmetric", "asymmetric"), items=3)
    qp01conv.write(qp01conv.reformulate(drawn.model, method="kronecker").model, tmp_path / "a.nl")
    assert scip_optimum(tmp_path / "a.nl") == pytest.approx(drawn.optimum(), abs=1e-3)
    assert qp01conv.verify(drawn.model, tmp_path / "a.nl").status == "equivalent"


def test_the_bound_is_never_below_the_classic_ones():
    forms = set()
    for seed in range(12):
        drawn = case(seed, 12, sense="max" if seed % 3 == 0 else "min")
        result = qp01conv.reformulate(drawn.model, time_limit=0)
        assert drawn.sign * (result.bound - drawn.classic_bound()) >= -1e-6
        forms.add(result.reason.partition("this is ")[2].partition(";")[0])
    assert len(forms) == 3


def test_stages_replace_a_file_whose_budget_left_a_weaker_bound(monkeypatch):
    monkeypatch.setattr("qp01conv.planning.settings.WORK_FOR_A_SMALL_QAP", 2.0)
    drawn = case(1, 8, ("symmetric", "symmetric"))
    result = qp01conv.reformulate(drawn.model, time_limit=0)
    assert "weaker" in result.reason
    assert result.bound >= drawn.classic_bound()


def test_low_rank_and_sparse_matrices_take_fewer_entries():
    def entries(kinds, method):
        model = case(1, 30, kinds).model
        return qp01conv.reformulate(model, method=method, time_limit=0).model.A.nnz

    assert entries(("symmetric", "asymmetric"), "kronecker") <= 2 * 30**3
    assert entries(("low_rank", "low_rank"), "kronecker") <= 16 * 30**2
    assert entries(("sparse", "sparse"), "linear") <= 8 * 30**2


@pytest.mark.parametrize("format", ["lp", "mps", "nl"])
def test_a_file_written_in_pieces_is_that_of_the_formed_matrix(format, tmp_path, monkeypatch):
    model = with_rows(case(5, 8, ("low_rank", "asymmetric"), items=6).model, [range(48)], 9, 200)
    result = pickle.loads(pickle.dumps(qp01conv.reformulate(model, method="kronecker")))
    with monkeypatch.context() as patch:
        patch.setattr("qp01conv.core.repeated_matrix._PIECE", 100)
        patch.delattr(RepeatedMatrix, "formed")
        qp01conv.write(result.model, tmp_path / f"pieces.{format}")
    qp01conv.write(result.model.replace(A=result.model.A), tmp_path / f"whole.{format}")
    assert len({path.read_bytes() for path in tmp_path.glob(f"*.{format}")}) == 1
    assert qp01conv.verify(model, tmp_path / f"pieces.{format}").status == "equivalent"


def test_no_command_forms_the_products(run, monkeypatch):
    monkeypatch.delattr(Kronecker, "matrix")
    drawn = case(3, 12, ("asymmetric", "symmetric"))
    monkeypatch.setattr("qp01conv.core.kronecker.MOST_FORMED", 1000)
    monkeypatch.setattr("qp01conv.core.data.QUICKLY_FORMED", 8)
    np.savetxt("a.dat", np.r_[drawn.flow, drawn.distance], "%d", header="12", comments="")
    quick = "--time-limit", 0
    run("convert", "a.dat", "-o", "a.lp", "--report", "a.json", *quick)
    assert "Bound" in run("verify", "a.dat", "a.lp", "--report", "a.json").stdout
    Path("a.sol").write_text("".join(f"x_{i}_{13 - i} 1\n" for i in range(1, 13)))
    answer = json.loads(run("postsolve", "a.dat", "a.sol", "--report", "a.json", "--json").stdout)
    assert answer["objective"] == (drawn.flow * drawn.distance[::-1, ::-1]).sum()
    assert answer["bound"] >= drawn.classic_bound()
    run("batch", "a.dat", "--out-dir", "all", "--to", "lp", *quick)
    assert Path("all/a.lp").read_text() == Path("a.lp").read_text()
    refused = run("convert", "a.dat", "--max-rows", 30, *quick, status=3)
    assert "rows than --max-rows allows" in refused.stderr


def test_the_fingerprint_of_the_factors_is_that_of_their_matrix():
    for seed in range(12):
        model = case(seed, 11, unit=1 / 3).model
        assert fingerprint(model) == fingerprint(model.replace(Q=model.Q))


def test_an_lp_file_with_a_constant_is_recognised(run):
    drawn = CASES["fewer items"]
    qp01conv.write(drawn.model, "a.lp")
    run("convert", "a.lp", "--method", "kronecker", "-o", "b.lp", "--report", "b.json")
    assert "Bound" in run("verify", "a.lp", "b.lp", "--report", "b.json").stdout
    assert cplex_optimum("b.lp") == pytest.approx(drawn.optimum())


def test_an_objective_in_a_row_is_written_out():
    drawn = case(3, 5, ("asymmetric", "symmetric"), items=5)
    qap = drawn.model
    model = qp01conv.Model(
        q=np.eye(26)[-1],
        constant=qap.constant,
        A=sp.block_array([[qap.A, None], [qap.q[None], [[-1]]]]),
        row_lower=np.r_[qap.row_lower, -np.inf],
        row_upper=np.r_[qap.row_upper, 0],
        quadratic_rows={10: np.pad(qap.Q.toarray(), (0, 1))},
        lower=np.r_[qap.lower, -np.inf],
        upper=np.r_[qap.upper, np.inf],
        integer=np.arange(26) < 25,
    )
    result = qp01conv.reformulate(model, method="kronecker")
    assert model.objective(result.best_point) == result.best_value == drawn.optimum()
    assert result.model.objective(result.lift(result.best_point)) == pytest.approx(drawn.optimum())
    assert qp01conv.verify(model, result).bound == pytest.approx(result.bound)


def test_the_method_kronecker_needs_a_qap():
    with pytest.raises(qp01conv.UnsupportedError, match="quadratic assignment"):
        qp01conv.reformulate(qp01conv.Model(np.ones((4, 4))), method="kronecker")


def test_products_that_were_rounded_get_no_stages():
    model = case(1, 5, ("decimals", "decimals"), items=5, unit=1000).model
    rounded = model.replace(Q=model.Q.toarray().round())
    result = qp01conv.reformulate(rounded, time_limit=0)
    assert not any(name.startswith("qp_k") for name in result.model.variable_names)
