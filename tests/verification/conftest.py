import pytest

from qp01conv.runtime.long_doubles import full_long_doubles


@pytest.fixture(autouse=True)
def all_digits():
    """Some tests call the arithmetic without `verify`, perhaps after a test has run Xpress."""
    with full_long_doubles():
        yield
