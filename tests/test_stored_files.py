"""Files that earlier releases wrote, each in the folder of its commit. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qp01conv
from qp01conv.formats.qaplib import qap_model
from qp01conv.formats.report import fingerprint
from qp01conv.verification.older_tolerance import was_accepted

STORED = Path(__file__).parent / "stored"
CONVERTED = {
    "7f1cbfa/symmetry": 8e5,
    "7f1cbfa/removed": 12,
    "7f1cbfa/integers": -123,
    "7f1cbfa/conditions": -91 / 3,
    "7f1cbfa/slack": -823,
    "b406b94/spellings": -37,
    "b406b94/penalties": -279,
    "b406b94/switched": 0.008474252,
}
PROVED = {
    "b406b94/grey": 1_525_000,
    "b406b94/penalised_search": -1556,
    "b406b94/linearised_search": -109,
    "b406b94/grid": 200,
    "b406b94/and_rows": -343,
}
SEARCHED = {
    "7f1cbfa/grey": 1_075_000,
    "7f1cbfa/bits": -249,
    "7f1cbfa/logic": -1702,
    "b406b94/portfolio": pytest.approx(0.003725345096, rel=1e-6),
    **PROVED,
}


def model_file(name):
    qap = STORED / f"{name}.dat"
    return qap if qap.exists() else STORED / f"{name}.lp"


@pytest.mark.parametrize("name", CONVERTED)
def test_a_conversion_is_verified_and_its_solution_mapped_back(run, name):
    model, report = STORED / f"{name}.lp", ("--report", STORED / f"{name}.report.json")
    run("verify", model, STORED / f"{name}.converted.lp", *report)
    answer = json.loads(run("postsolve", model, STORED / f"{name}.sol", *report, "--json").stdout)
    assert answer["objective"] == pytest.approx(CONVERTED[name], rel=1e-6)


@pytest.mark.parametrize("name", SEARCHED)
def test_a_checkpoint_is_resumed(run, name):
    shutil.copy(STORED / f"{name}.checkpoint.json", "c.json")
    searched = json.loads(Path("c.json").read_text())["searched"]
    answer = json.loads(run("solve", model_file(name), "--checkpoint", "c.json", "--json").stdout)
    assert (answer["status"], answer["objective"]) == ("optimal", SEARCHED[name])
    assert answer["nodes"] >= searched > 0


@pytest.mark.parametrize("name", PROVED)
def test_the_proof_of_a_stopped_search_passes_and_is_resumed(run, name):
    model = model_file(name)
    shutil.copy(STORED / f"{name}.checkpoint.json", "c.json")
    shutil.copy(STORED / f"{name}.proof", "p")
    assert "no point passes the bound" in run("verify", model, "--proof", "p").stdout
    run("solve", model, "--checkpoint", "c.json", "--proof", "p")
    shown = run("verify", model, "--proof", "p").stdout
    assert "the point is optimal" in shown
    assert f"worth {PROVED[name]}" in shown


def test_a_polynomial_keeps_the_helpers_of_its_report(run):
    stem = STORED / "polynomial"
    report = ("--report", f"{stem}.report.json")
    run("verify", f"{stem}.opb", f"{stem}.converted.lp", *report)
    assert "worth -8" in run("verify", f"{stem}.opb", "--proof", f"{stem}.proof").stdout


def test_a_proof_that_lost_an_indicators_tolerance_holds_for_the_rows_as_typed(run):
    model, proof = STORED / "b406b94/indicator.lp", STORED / "b406b94/indicator.proof"
    shown = run("verify", model, "--proof", proof).stdout
    assert "the point is optimal" in shown
    assert "no tolerance on rows" in shown
    proved = qp01conv.verify(model, proof=proof)
    assert (proved.objective, proved.rows_as_typed) == (-54, True)


@pytest.mark.parametrize(
    ("name", "fault"), [("indicator", "less tolerance"), ("big_m", "row r0 is")]
)
def test_a_later_proof_is_held_to_todays_tolerance(run, name, fault):
    stored = (STORED / f"b406b94/{name}.proof").read_bytes()
    Path("p").write_bytes(stored.replace(b"proof 1", b"proof 2", 1))
    assert fault in run("verify", model_file(f"b406b94/{name}"), "--proof", "p", status=1).stderr


def test_a_point_that_needs_the_tolerance_of_a_big_m_no_longer_counts(tmp_path):
    model = STORED / "b406b94/big_m.lp"
    with pytest.warns(qp01conv.ModelWarning, match="proves only its bound"):
        proved = qp01conv.verify(model, proof=STORED / "b406b94/big_m.proof")
    assert (proved.status, proved.bound, proved.objective) == ("failed", -28, None)

    checkpoint = shutil.copy(STORED / "b406b94/big_m.checkpoint.json", tmp_path)
    with pytest.warns(qp01conv.ModelWarning, match="name a new checkpoint"):
        resumed = qp01conv.solve(model, checkpoint=checkpoint)
    assert (resumed.status, resumed.bound) == ("feasible", -28)


@pytest.mark.parametrize(("weight", "is_accepted"), [(1.005, True), (100.005, False), (1, False)])
def test_the_older_tolerance_is_a_share_of_an_inexact_rows_side(weight, is_accepted):
    model = qp01conv.Model(q=[1, 1], A=[[weight, 1e7]], row_upper=1e7)
    assert model.violation([1, 1])
    assert was_accepted(model, np.ones(2)) == is_accepted


def test_a_large_qap_keeps_the_fingerprint_of_its_full_matrix():
    i, j = np.indices((40, 40))
    model = qap_model((j == (3 * i + 1) % 40) * (i + 1) / 10, (i * j + i) % 7)
    digest = "ea62f29efcd107227e443fba18514f7f9fc3a824b24748fa239644bbccd4a45f"
    assert fingerprint(model) == f"sha256:{digest}"


def test_a_qap_in_stages_is_verified(run):
    report = ("--report", STORED / "kronecker.report.json")
    shown = run("verify", STORED / "qap.dat", STORED / "kronecker.converted.lp", *report).stdout
    assert "Bound" in shown
