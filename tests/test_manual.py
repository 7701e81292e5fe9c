"""The examples of the README and the API page, as written. Other pages have their own tests."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import qp01conv
from qp01conv.cli import main

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(autouse=True)
def beside_the_samples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "samples", tmp_path / "samples")
    monkeypatch.chdir(tmp_path)


def test_the_commands_of_the_readme_and_the_demo():
    text = (ROOT / "README.md").read_text() + (ROOT / "Makefile").read_text().replace(
        "$(VENV)/", ""
    )
    commands = re.findall(
        r"^\s*(?:\$ |bin/)?qp01conv ((?:convert|solve|verify|bound) [^#\n]*)", text, re.M
    )
    assert len(commands) == 3
    for command in commands:
        result = CliRunner().invoke(main, shlex.split(command))
        assert result.exit_code == 0, result.output
    assert "optimal" in result.output


def test_the_python_example(capsys):
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)[0], {})
    assert "optimal" in capsys.readouterr().out
    assert qp01conv.read("convex.mps").num_variables > 4


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in qp01conv.__all__:
        assert getattr(qp01conv, name).__name__ in page


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
