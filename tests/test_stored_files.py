"""Files that earlier releases wrote, each in the folder of its commit. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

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
}
SEARCHED = {
    "7f1cbfa/grey": 1_075_000,
    "7f1cbfa/bits": -249,
    "7f1cbfa/logic": -1702,
    "b406b94/portfolio": pytest.approx(0.003725345096, rel=1e-6),
    **PROVED,
}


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
    answer = json.loads(
        run("solve", STORED / f"{name}.lp", "--checkpoint", "c.json", "--json").stdout
    )
    assert (answer["status"], answer["objective"]) == ("optimal", SEARCHED[name])
    assert answer["nodes"] >= searched > 0


@pytest.mark.parametrize("name", PROVED)
def test_the_proof_of_a_stopped_search_passes_and_is_resumed(run, name):
    model = STORED / f"{name}.lp"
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
