"""Give `longdouble` all its digits, whatever another library has done to the processor."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_DEFAULT_ENVIRONMENT = ctypes.c_void_p(-1)  # FE_DFL_ENV on Linux
_ENVIRONMENT_BYTES = 64  # more than a fenv_t takes


@contextmanager
def full_long_doubles() -> Iterator[None]:
    """Xpress sets an x86 thread to round every long double to a double, and leaves it so. Our
    bounds on rounding would then be too small. The thread's setting is put back afterwards."""
    last_digit = np.finfo(np.longdouble).eps
    if sys.platform != "linux" or np.longdouble(1) + last_digit != 1:
        yield
        return
    library = ctypes.CDLL(None)
    saved = ctypes.create_string_buffer(_ENVIRONMENT_BYTES)
    library.fegetenv(saved)
    library.fesetenv(_DEFAULT_ENVIRONMENT)
    try:
        yield
    finally:
        library.fesetenv(saved)
