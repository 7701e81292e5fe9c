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


def test_the_commands_of_the_readme():
    commands = re.findall(r"^qp01conv ([^#\n]*)", "".join(blocks("README.md", "sh")), re.M)
    assert len(commands) == 4
    for command in commands:
        result = CliRunner().invoke(main, shlex.split(command))
        assert result.exit_code == 0, result.output
    assert "the point is optimal" in result.output


def test_the_tutorial_prints_what_it_shows():
    steps = "".join(blocks("docs/tutorial.md", "console")).split("$ ")[1:]
    assert len(steps) == 9
    for step in steps:
        command, *shown = step.splitlines()
        program, *words = shlex.split(command.replace("masts.lp 10", "masts.lp 0.5"))
        if program == "python":
            output = subprocess.check_output([sys.executable, *words], text=True)
        else:
            result = CliRunner().invoke(main, words)
            assert result.exit_code == 0, result.output
            output = result.output
        printed = [line for line in output.splitlines() if not line.startswith("Progress")]
        shown = shown[: shown.index("  ...")] if "  ..." in shown else shown
        assert len(printed) == len(shown) or "  ..." in step, command
        for expected, line in zip(shown, printed, strict=False):
            # Times and counts vary, but each line is there, and the verdicts are as shown.
            is_verdict = re.match(r"Status|Objective +\d|Gap|Verified|Point|  ", expected)
            if "postsolve" in words and expected.startswith(("Status", "Gap")):
                # The bound's last digits decide between the two outcomes that the text explains.
                assert re.match(r"Status +(feasible|optimal): the point sat|Gap +0(\.0\d)?%", line)
                is_verdict = None
            assert line == expected if is_verdict else line[:12] == expected[:12], command


def test_the_commands_for_each_format():
    script = "".join(blocks("docs/formats.md", "sh"))
    script = f'qp01conv() {{ "{sys.executable}" -m qp01conv "$@"; }}\n{script}'
    output = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, check=True
    ).stdout
    assert re.findall(r"Objective +(\S+)", output) == [
        "-2",
        "2.25",
        "2",
        "11",
        "-3",
        "-2",
        "-3",
        "-1.5",
        "-3",
    ]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/plugins.md", "docs/polynomials.md"]
)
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
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
