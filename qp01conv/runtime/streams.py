"""Keep what libraries print off standard output, which may carry a file or an answer."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_DIVERSION = threading.RLock()


@contextmanager
def output_diverted() -> Iterator[None]:
    """To standard error, at the level of the process, so that compiled code is caught too."""
    with _DIVERSION, ExitStack() as undo:
        with suppress(OSError):  # a stream is closed
            _flush()
            saved = os.dup(1)
            undo.callback(os.close, saved)
            os.dup2(2, 1)
            undo.callback(os.dup2, saved, 1)
            undo.callback(_flush)
        yield


def _flush() -> None:
    with suppress(OSError, ValueError, AttributeError, TypeError):
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
