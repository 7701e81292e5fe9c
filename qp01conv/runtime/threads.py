"""How many threads BLAS gets."""

from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

_THREADED_ORDER = 700  # below it, threads only cost


@contextmanager
def blas_threads(order: int, threads: int | None) -> Iterator[None]:
    """Use `threads`, or BLAS's own number, if matrices of this order gain from it.

    SciPy's wheels bring a second BLAS, which we use for small matrices only. Its idle threads
    would spin on the cores that NumPy's need, so it gets one.
    """
    blas = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in blas.info()]
    second = blas.select(filepath=[p for p in paths if "scipy.libs" in p or "scipy/.dylibs" in p])
    with blas.limit(limits=threads if order >= _THREADED_ORDER else 1), second.limit(limits=1):
        yield
