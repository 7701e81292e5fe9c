import os
from pathlib import Path

# The suite runs on every core already, so threads inside BLAS would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of third-party models; the test is skipped without it."""
    if not DATA.is_dir():
        pytest.skip("the benchmark data is not beside this checkout")
    return DATA
