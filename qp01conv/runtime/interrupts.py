"""Turn a first Ctrl-C, and on the command line SIGTERM, into a request to stop."""

import itertools
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qp01conv.runtime.monitor import Monitor

# The monitors of the main thread's steps that can stop with a result.
_listening: list[Monitor] = []


@contextmanager
def stop_on_interrupt(monitor: Monitor) -> Iterator[None]:
    """The first SIGINT sets `monitor.interrupted`; a second raises KeyboardInterrupt as usual.

    A handler that someone else installed is left alone.
    """
    if not _in_main_thread():
        yield
        return
    presses = itertools.count()

    def request_stop(*_: object) -> None:
        if next(presses):  # the count is 0 at the first press
            raise KeyboardInterrupt
        monitor.interrupted = True

    _listening.append(monitor)
    try:
        with _handled(signal.SIGINT, request_stop, signal.default_int_handler):
            yield
    finally:
        _listening.pop()


@contextmanager
def stop_on_termination() -> Iterator[None]:
    """SIGTERM acts as a first Ctrl-C, however often it comes: a scheduler may send it twice."""
    with _handled(signal.SIGTERM, _on_termination, signal.SIG_DFL):
        yield


def _on_termination(*_: object) -> None:
    if not _listening:
        raise KeyboardInterrupt
    for monitor in _listening:
        monitor.interrupted = True


def is_interrupted() -> bool:
    """Whether a signal has asked for a stop. Unlike `must_stop`, a solver's callback may ask this,
    since it never waits for another attempt's turn."""
    return _in_main_thread() and any(monitor.interrupted for monitor in _listening)


def has_only_our_handlers() -> bool:
    """Whether a first signal can raise no error, which a solver's callback might swallow."""
    handlers = map(signal.getsignal, (signal.SIGINT, signal.SIGTERM))
    modules = {getattr(handler, "__module__", None) for handler in handlers if callable(handler)}
    return _in_main_thread() and bool(_listening) and modules <= {__name__}


def reclaim_interrupt() -> None:
    """While a solver runs, put Python's handlers back in place of the solver's own."""
    for number in (signal.SIGINT, signal.SIGTERM) if _in_main_thread() else ():
        if (handler := signal.getsignal(number)) is not None:
            signal.signal(number, handler)


@contextmanager
def _handled(number: int, handler: Any, default: Any) -> Iterator[None]:
    """Install the handler for a while, but only if the signal still has its default one."""
    if not _in_main_thread() or signal.getsignal(number) is not default:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, default)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
