import compileall
import gc
import os
from pathlib import Path

# The suite runs on every core already, so threads inside BLAS would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner

from qp01conv.cli import main

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def pytest_sessionstart(session):
    """Compile the package as pip does, or each worker process may have to compile it again."""
    if not hasattr(session.config, "workerinput"):
        for folder in ("qp01conv", "plugins", "grammars"):
            compileall.compile_dir(ROOT / folder, quiet=2)


def pytest_collection_finish():
    """Spare the garbage collector the modules and tests, which all stay alive."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data():
    """The folder of third-party models; the test is skipped without it."""
    if not DATA.is_dir():
        pytest.skip("the benchmark data is not beside this checkout")
    return DATA


@pytest.fixture(scope="session")
def samples():
    return ROOT / "samples"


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


@pytest.fixture(autouse=True)
def brief_cycles(monkeypatch):
    """On a large sparse model, the full budget would take a tenth of the suite's time."""
    monkeypatch.setattr("qp01conv.planning.settings.MOST_CYCLE_WORK", 1.0)


@pytest.fixture(autouse=True)
def brief_neighbourhoods(monkeypatch):
    """Hundreds of tests convert a mixed model, and a few steps show any fault of the search."""
    monkeypatch.setattr("qp01conv.planning.settings.WORK_FOR_A_FILES_POINT", 0.18)


@pytest.fixture(autouse=True)
def patient_schedule(monkeypatch):
    """Which attempt answers, and in which process, must not depend on the machine's load."""
    monkeypatch.setattr("qp01conv.planning.settings.STARTING_SECONDS", 30)
    monkeypatch.setattr("qp01conv.planning.settings.IN_PROCESS_SECONDS", 30)


@pytest.fixture
def qaps_in_stages(monkeypatch):
    """With no time for multipliers, a small QAP then takes the route of a large one."""
    monkeypatch.setattr("qp01conv.planning.settings.WORK_FOR_A_SMALL_QAP", 0)
    monkeypatch.setattr("qp01conv.planning.settings.MOST_COMPARED_PRODUCTS", 0)
    monkeypatch.setattr("qp01conv.planning.settings.WORK_ON_A_QAP", 0.02)


@pytest.fixture
def workers_at_once(monkeypatch):
    monkeypatch.setattr("qp01conv.planning.settings.IN_PROCESS_SECONDS", 0)


@pytest.fixture
def deep_tree(monkeypatch):
    """The annealer or enumeration solves any small model, which would leave the rest untested."""
    monkeypatch.setattr("qp01conv.heuristics.local_search.LocalSearch._best", lambda *_: None)
    monkeypatch.setattr("qp01conv.search.enumeration.MOST_ENUMERATED", 4)
