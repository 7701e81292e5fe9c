"""The examples of the README and the docs, as written. Those of cli.md have their own test."""

import re
import shlex
import shutil
import subprocess
import sys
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


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def test_the_commands_of_the_readme_and_the_demo():
    text = (ROOT / "README.md").read_text() + (ROOT / "Makefile").read_text().replace(
        "$(VENV)/", ""
    )
    commands = re.findall(
        r"^\s*(?:\$ |bin/)?qp01conv ((?:generate|convert|solve) [^#\n]*)", text, re.M
    )
    assert len(commands) == 5
    for command in commands:
        result = CliRunner().invoke(main, shlex.split(command))
        assert result.exit_code == 0, result.output
        assert "optimal" in result.output or not command.startswith("solve")


def test_the_commands_for_each_format():
    (script,) = blocks("docs/formats.md", "sh")
    script = f'qp01conv() {{ "{sys.executable}" -m qp01conv "$@"; }}\n{script}'
    output = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, check=True
    ).stdout
    assert re.findall(r"Objective +(\S+)", output) == ["2", "-3", "-2", "-3", "-1.5", "-3"]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/plugins.md"])
def test_the_python_examples(page, capsys):
    for example in blocks(page, "python"):
        exec(example, {})
    assert "optimal" in capsys.readouterr().out


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in qp01conv.__all__:
        assert getattr(qp01conv, name).__name__ in page


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
