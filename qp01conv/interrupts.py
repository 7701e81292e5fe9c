"""Turn a first Ctrl-C into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from qp01conv.monitor import Monitor


@contextmanager
def stop_on_interrupt(monitor: Monitor) -> Iterator[None]:
    """The first SIGINT sets `monitor.interrupted`; a second raises KeyboardInterrupt as usual.

    A handler that someone else installed is left alone.
    """
    if not _in_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def request_stop(*_: object) -> None:
        if monitor.interrupted:
            raise KeyboardInterrupt
        monitor.interrupted = True

    signal.signal(signal.SIGINT, request_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def reclaim_interrupt() -> None:
    """While a solver runs, put Python's SIGINT handler back in place of the solver's own."""
    if _in_main_thread() and (handler := signal.getsignal(signal.SIGINT)) is not None:
        signal.signal(signal.SIGINT, handler)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
