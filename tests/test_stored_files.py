"""Files that release 7f1cbfa wrote. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored" / "7f1cbfa"
CONVERTED = {"symmetry": 8e5, "removed": 12, "integers": -123, "conditions": -91 / 3, "slack": -823}
SEARCHED = {"grey": 1_075_000, "bits": -249, "logic": -1702}


@pytest.mark.parametrize("name", CONVERTED)
def test_a_conversion_is_verified_and_its_solution_mapped_back(run, name):
    model, report = STORED / f"{name}.lp", ("--report", STORED / f"{name}.report.json")
    run("verify", model, STORED / f"{name}.converted.lp", *report)
    answer = json.loads(run("postsolve", model, STORED / f"{name}.sol", *report, "--json").stdout)
    assert answer["objective"] == pytest.approx(CONVERTED[name], rel=1e-6)


@pytest.mark.parametrize("name", SEARCHED)
def test_a_checkpoint_is_resumed(run, name):
    shutil.copy(STORED / f"{name}.checkpoint.json", "c.json")
    answer = json.loads(
        run("solve", STORED / f"{name}.lp", "--checkpoint", "c.json", "--json").stdout
    )
    assert (answer["status"], answer["objective"]) == ("optimal", SEARCHED[name])
    assert answer["nodes"] >= 3
