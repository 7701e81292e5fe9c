"""Where jobs run. Both kinds of workers hand back standard futures."""

import logging
import multiprocessing
import os
import pkgutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from qp01conv.errors import Error, SolverError, UsageError

CONNECT_SECONDS = 10
POLL_SECONDS = 0.2  # how soon a stop is heard while workers are busy
CAN_FORK = "fork" in multiprocessing.get_all_start_methods()

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., "Future[Any]"]  # a function and its arguments
    capacity: Callable[[], int]  # how many jobs to have under way, each with its input in memory
    threads: int  # for the BLAS of each job
    check: Callable[[], object] = lambda: None  # raises SolverError if no job can run any more


@contextmanager
def local_workers(count: int, start_method: str = "spawn") -> Iterator[Workers]:
    """Each job has a process to itself, so that a crash takes no other job with it."""
    workers: dict[int, _Worker] = {}
    latest: dict[int, Future[Any]] = {}
    waiters = ThreadPoolExecutor(count)

    def submit(*job: Any) -> "Future[Any]":
        slot = next(k for k in range(count) if k not in latest or latest[k].done())
        if slot not in workers or not workers[slot].process.is_alive():
            workers[slot] = _Worker(start_method)
        latest[slot] = waiters.submit(workers[slot].run, job)
        return latest[slot]

    try:
        yield Workers(submit, lambda: count, max(1, _cores() // count))
    finally:
        for worker in workers.values():
            worker.process.kill()
        waiters.shutdown()
        for worker in workers.values():
            worker.process.join()


class _Worker:
    """A process on a pipe of its own, which ends when the process dies. A ProcessPoolExecutor
    would wait for ever if its worker were killed halfway through sending a result."""

    def __init__(self, start_method: str) -> None:
        context: Any = multiprocessing.get_context(start_method)
        if start_method == "spawn" and os.name == "posix":
            resource_tracker.ensure_running()  # else its start, below, would unblock the signals
        self._pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, os.getpid()))
        with stop_signals_blocked(), far_end:
            self.process.start()

    def run(self, job: tuple[Any, ...]) -> Any:
        try:
            self._pipe.send(job)
            result, error = self._pipe.recv()
        except (EOFError, OSError):
            self.process.join()  # so that the next job finds it dead
            raise ChildProcessError("its process died, perhaps for want of memory") from None
        if error:
            raise error
        return result


def _serve(pipe: Connection, parent: int) -> None:
    end_with_parent(parent)
    with suppress(EOFError, OSError):  # the parent is gone
        while True:
            function, *arguments = pipe.recv()
            outcome: tuple[Any, Exception | None]
            try:
                outcome = function(*arguments), None
            except Exception as error:
                outcome = None, error
            pipe.send(outcome)


def may_fork() -> bool:
    return CAN_FORK and not multiprocessing.current_process().daemon


def in_child(job: Callable[[], _Result], stop: Callable[[], bool]) -> _Result | None:
    """Run a job that hears no signal in a forked process, which `stop` kills, to give None."""
    context, parent = multiprocessing.get_context("fork"), os.getpid()
    receiver, sender = context.Pipe(duplex=False)

    def run() -> None:
        end_with_parent(parent)
        try:
            sender.send((job(), None))
        except (Error, MemoryError) as error:
            sender.send((None, error))

    child = context.Process(target=run, daemon=True)
    with stop_signals_blocked(), sender:
        child.start()
    try:
        while not receiver.poll(POLL_SECONDS):
            if stop():
                return None
        result, error = receiver.recv()
    except EOFError:
        raise SolverError("a solver's process died, perhaps for want of memory") from None
    finally:
        child.kill()
        child.join()
        receiver.close()
    if error:
        raise error
    return result


def end_with_parent(parent: int) -> None:
    """A parent that is killed cannot end its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def stop_signals_blocked() -> Iterator[None]:
    """A process started here inherits the mask, which leaves Ctrl-C and SIGTERM to its parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def cluster_workers(address: str, advice: str) -> Iterator[Workers]:
    """The scheduler itself runs a job again if its worker dies. `advice` is for if it dies too."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise SolverError("--scheduler needs Dask: pip install 'qp01conv[cluster]'") from None
    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise UsageError(f"--scheduler is {address!r}; expected tcp://HOST:PORT") from None
    with ExitStack() as undo:
        # Dask would log, with tracebacks, the failures that are reported here in one line.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise SolverError(f"no Dask scheduler answers at {address}") from None
        undo.enter_context(client)
        cluster = _Cluster(client, address, advice)
        cluster.require_package()
        # A Dask worker runs a job on each of its threads, so each job gets one.
        yield Workers(cluster.submit, cluster.capacity, threads=1, check=cluster.capacity)


class _Cluster:
    """Each call raises SolverError once the scheduler is gone."""

    def __init__(self, client: Any, address: str, advice: str) -> None:
        self._client, self._address, self._advice = client, address, advice
        self._executor = client.get_executor(pure=False)

    def submit(self, *job: Any) -> "Future[Any]":
        with self._connected():
            return self._executor.submit(*job)

    def capacity(self) -> int:
        """A second job for each thread keeps it busy while a result travels."""
        with self._connected():
            return 2 * max(1, sum(self._client.nthreads().values()))

    def require_package(self) -> None:
        """The scheduler unpacks each job, so it needs the package just as the workers do."""
        probe = pkgutil.resolve_name, f"{__name__}:{local_workers.__name__}"
        with self._connected():
            try:
                self._client.run_on_scheduler(*probe)
                answers = self._client.run(*probe, on_error="return")
                places = {f"worker at {worker}": answer for worker, answer in answers.items()}
            except ImportError as error:
                places = {f"scheduler at {self._address}": error}
        for place, answer in places.items():
            if isinstance(answer, ImportError):
                raise SolverError(
                    f"the Dask {place} cannot import qp01conv ({answer}); "
                    "install the same release on the scheduler and on every worker"
                )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        lost = SolverError(f"lost the Dask scheduler at {self._address}; {self._advice}")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:  # Dask's type depends on how far it has got in closing
            if isinstance(error, OSError) or self._client.status != "running":
                raise lost from None
            raise
