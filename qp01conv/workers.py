"""Where jobs run. Both kinds of workers hand back standard futures."""

import logging
import multiprocessing
import os
import pkgutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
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
    """A pool of one process per worker, so that a crash takes no other job with it."""
    pools = [_new_pool(start_method) for _ in range(count)]
    latest: dict[int, Future[Any]] = {}
    others = set(multiprocessing.active_children())

    def submit(*job: Any) -> "Future[Any]":
        slot = next(k for k in range(count) if k not in latest or latest[k].done())
        with _stop_signals_blocked():
            try:
                latest[slot] = pools[slot].submit(*job)
            except BrokenProcessPool:
                pools[slot] = _new_pool(start_method)
                latest[slot] = pools[slot].submit(*job)
        return latest[slot]

    try:
        yield Workers(submit, lambda: count, max(1, _cores() // count))
    finally:
        if not all(future.done() for future in latest.values()):
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
        for pool in pools:
            pool.shutdown(cancel_futures=True)


def in_child(job: Callable[[], _Result], stop: Callable[[], bool]) -> _Result | None:
    """Run a job that hears no signal in a forked process, which `stop` kills, to give None."""
    context, parent = multiprocessing.get_context("fork"), os.getpid()
    receiver, sender = context.Pipe(duplex=False)

    def run() -> None:
        _end_with_parent(parent)
        try:
            sender.send((job(), None))
        except (Error, MemoryError) as error:
            sender.send((None, error))

    child = context.Process(target=run, daemon=True)
    with _stop_signals_blocked(), sender:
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


def _new_pool(start_method: str) -> ProcessPoolExecutor:
    context = multiprocessing.get_context(start_method)
    return ProcessPoolExecutor(1, context, _end_with_parent, (os.getpid(),))


def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot end its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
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
    # Dask would log, with tracebacks, the failures that are reported here in one line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise UsageError(f"--scheduler is {address!r}; expected tcp://HOST:PORT") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise SolverError(f"no Dask scheduler answers at {address}") from None
    with client:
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
