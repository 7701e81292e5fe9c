"""A job in a forked process that runs only when it is given a turn."""

import atexit
import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qp01conv.runtime.workers import end_with_parent, stop_signals_blocked


class PausedJob:
    """`result` stays None if the job fails in any way."""

    def __init__(self, job: Callable[[], Any]) -> None:
        context, parent = multiprocessing.get_context("fork"), os.getpid()
        self._receiver, sender = context.Pipe(duplex=False)
        self.result: Any = None
        self.is_over, self.seconds = False, 0.0

        def run() -> None:
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            end_with_parent(parent)
            with suppress(Exception):
                sender.send(job())

        self._process = context.Process(target=run, daemon=True)
        with stop_signals_blocked(), sender:
            self._process.start()
        # The system ends a stopped process group when its parent dies. Set from here, so that
        # the job is never stopped while it is still in the caller's group.
        assert self._process.pid is not None
        with suppress(ProcessLookupError):
            os.setpgid(self._process.pid, 0)
        atexit.register(self.close)  # else Python would wait at its exit for a stopped process

    def run_for(self, seconds: float, goes_on: bool = False) -> None:
        """Wait so long for it. Then it is paused, unless it `goes_on` beside the caller."""
        started = time.monotonic()
        self._signal(signal.SIGCONT)
        if self._receiver.poll(seconds):
            with suppress(EOFError, OSError):
                self.result = self._receiver.recv()
            self.close()
        elif not goes_on:
            self._signal(signal.SIGSTOP)
        self.seconds += time.monotonic() - started

    def close(self) -> None:
        self.is_over = True
        atexit.unregister(self.close)
        self._process.kill()
        self._process.join()
        self._receiver.close()

    def _signal(self, number: int) -> None:
        assert self._process.pid is not None
        with suppress(ProcessLookupError):
            os.kill(self._process.pid, number)
