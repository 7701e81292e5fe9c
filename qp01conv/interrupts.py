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
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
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
