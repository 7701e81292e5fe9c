"""Keep what libraries print off standard output, which may carry a file or an answer."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

_DIVERSION = threading.RLock()
_MUTE = threading.Lock()  # a second mute would take the first one for the real stream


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


class ErrorMute:
    """Drops what compiled code writes to standard error, between `on` and `off`.

    A solver that keeps Python's lock lets other threads run only in its callbacks. With the mute
    off there, they lose nothing.
    """

    def __init__(self, is_wanted: bool) -> None:
        self._is_wanted, self._files = is_wanted, list[int]()

    def __enter__(self) -> Self:
        with suppress(OSError):  # the stream is closed
            if self._is_wanted and _MUTE.acquire(blocking=False):
                self._files = [os.dup(2), os.open(os.devnull, os.O_WRONLY)]
        self.on()
        return self

    def __exit__(self, *_: object) -> None:
        self.off()
        if self._files:
            while self._files:
                os.close(self._files.pop())
            _MUTE.release()

    def on(self) -> None:
        if self._files:
            os.dup2(self._files[1], 2)

    def off(self) -> None:
        if self._files:
            os.dup2(self._files[0], 2)


def _flush() -> None:
    with suppress(OSError, ValueError, AttributeError, TypeError):
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
