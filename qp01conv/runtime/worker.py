"""A process for work that we cannot interrupt. It can be killed, and it dies with its parent.

The worker is a fresh Python that runs this module. So it needs no fork and no `__main__` guard, and
a thread, a notebook or a daemonic process may start one. Messages are pickles on its standard
streams. Each travels as a *frame*, which follows its length in 8 bytes.
"""

import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

POLL_SECONDS = 0.02  # how soon a stop is heard while waiting for a worker
_GREETING = b"qp01conv worker\n"  # whatever Python has printed before this is skipped
_PR_SET_PDEATHSIG = 1  # Linux's prctl option for a signal when the parent dies


@dataclass(frozen=True)
class Finished:
    """The last message of a job."""

    value: Any = None
    error: BaseException | None = None

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class Worker:
    """The parent's handle on a worker, which runs one job at a time.

    While a job runs, `send` passes messages to it, and the job reads them from `parent`.
    """

    def __init__(self) -> None:
        self.has_finished = False  # whether the job's last message has come
        self.is_alive = True
        # In either queue, None marks the end: the process has died, or has been closed.
        self._inbox = queue.SimpleQueue[bytes | None]()
        self._outbox = queue.SimpleQueue[bytes | None]()
        # A killed process cannot remove its temporary files, so they go in a folder that we remove.
        self._folder = tempfile.TemporaryDirectory(prefix="qp01conv-", ignore_cleanup_errors=True)
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        environment = {**os.environ, "PYTHONPATH": paths, "TMPDIR": self._folder.name}
        with _stop_signals_blocked():
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            threading.Thread(target=self._read, daemon=True).start()
            threading.Thread(target=self._write, daemon=True).start()

    def start(self, job: Callable[..., Any], *arguments: Any) -> None:
        self.has_finished = False
        self.send((job, arguments))

    def send(self, message: Any) -> None:
        """Queue a message, without waiting for the job to read it."""
        self._outbox.put(pickle.dumps(message))

    def receive(self, seconds: float | None = None) -> Any:
        """The job's next message, or None if none comes in that time."""
        try:
            frame = self._inbox.get(timeout=seconds)
        except queue.Empty:
            return None
        if frame is None:
            return Finished(error=ChildProcessError("its process died, perhaps for want of memory"))
        return pickle.loads(frame[1:])  # the first byte is the mark from `_Parent.send`

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._outbox.put(None)
        self._folder.cleanup()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as stream:
            for line in stream:
                if line.endswith(_GREETING):
                    break
            for frame in _frames(stream):
                self.has_finished = frame.startswith(b"F")
                self._inbox.put(frame)
        self.is_alive = False
        self.has_finished = True
        self._inbox.put(None)

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as stream:  # the worker may have died
            for frame in iter(self._outbox.get, None):
                _write_frame(stream, frame)


class _Parent:
    """Within a worker, the other end of its `send` and `receive`."""

    def __init__(self) -> None:
        self.inbox = queue.SimpleQueue[bytes]()
        self.stream: IO[bytes]
        self._lock = threading.Lock()  # a solver may call back on several threads

    def send(self, message: Any) -> None:
        # The mark lets the parent's reading thread see the end of a job without unpickling.
        kind = b"F" if isinstance(message, Finished) else b"-"
        frame = kind + pickle.dumps(message)
        with self._lock:
            _write_frame(self.stream, frame)

    def receive(self, wait: bool) -> Any:
        """The parent's next message. Without `wait`, this is None if no message has come."""
        try:
            return pickle.loads(self.inbox.get(block=wait))
        except queue.Empty:
            return None


parent = _Parent()


def serve() -> None:
    """The worker's main loop, which runs the parent's jobs one after another."""
    if sys.platform == "linux":
        # Have Linux kill us when the parent dies. `_listen` ends us too, but it cannot run while a
        # solver holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    parent.stream = _output_for_messages()
    _write_raw(parent.stream, _GREETING)
    threading.Thread(target=_listen, args=(_input_for_messages(),), daemon=True).start()
    while True:
        try:
            job, arguments = parent.receive(wait=True)
            parent.send(Finished(job(*arguments)))
        except BrokenPipeError:
            os._exit(1)
        except Exception as error:
            parent.send(Finished(error=_sendable(error)))


def _sendable(error: Exception) -> Exception:
    """The error, or its text if it cannot be pickled, as one of CPLEX's cannot."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _output_for_messages() -> IO[bytes]:
    """Reserve the real standard output for messages. What a job prints goes to standard error."""
    with open(os.devnull, "wb") as nowhere:
        stream = os.fdopen(os.dup(1), "wb")
        os.dup2(nowhere.fileno() if sys.stderr is None else 2, 1)
    return stream


def _input_for_messages() -> IO[bytes]:
    """Reserve the real standard input for messages.

    On Windows, a library that inspects standard input as it loads would wait for our read to end.
    """
    with open(os.devnull, "rb") as nothing:
        stream = os.fdopen(os.dup(0), "rb")
        os.dup2(nothing.fileno(), 0)
    return stream


def _listen(stream: IO[bytes]) -> None:
    for frame in _frames(stream):
        parent.inbox.put(frame)
    os._exit(1)  # the parent has gone


def _frames(stream: IO[bytes]) -> Iterator[bytes]:
    while start := stream.read(8):
        length = int.from_bytes(start, "little")
        frame = stream.read(length)
        if len(start) < 8 or len(frame) < length:
            return
        yield frame


def _write_frame(stream: IO[bytes], frame: bytes) -> None:
    _write_raw(stream, len(frame).to_bytes(8, "little") + frame)


def _write_raw(stream: IO[bytes], data: bytes) -> None:
    stream.write(data)
    stream.flush()


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """A process started here inherits the block, and so leaves Ctrl-C and SIGTERM to its parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
