import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from qp01conv.cli import main

sys.path.append(str(Path(__file__).resolve().parents[1] / "pipeline"))


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).resolve().parents[2] / "samples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command line in an empty folder, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, stdin=None):
        words = [str(argument) for argument in arguments]
        result = CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
