"""Where jobs run. Both kinds of workers hand back standard futures."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass

from qp01conv.batch.job import Job, Result, run_job
from qp01conv.errors import SolverError, UsageError

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Job], "Future[Result]"]
    capacity: Callable[[], int]  # how many jobs to have under way, each with its input in memory
    threads: int  # for the BLAS of each job


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """A pool of one process per worker, so that a crash takes no other file with it."""
    pools = [_new_pool() for _ in range(count)]
    latest: dict[int, Future[Result]] = {}
    others = set(multiprocessing.active_children())

    def submit(job: Job) -> "Future[Result]":
        slot = next(k for k in range(count) if k not in latest or latest[k].done())
        with _sigint_blocked():
            try:
                latest[slot] = pools[slot].submit(run_job, job)
            except BrokenProcessPool:
                pools[slot] = _new_pool()
                latest[slot] = pools[slot].submit(run_job, job)
        return latest[slot]

    try:
        yield Workers(submit, lambda: count, max(1, _cores() // count))
    finally:
        if not all(future.done() for future in latest.values()):
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
        for pool in pools:
            pool.shutdown(cancel_futures=True)


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """A process started here inherits the mask, which leaves Ctrl-C to its parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """The scheduler itself runs a job again if its worker dies."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise SolverError("--scheduler needs Dask: pip install 'qp01conv[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise UsageError(f"--scheduler is {address!r}; expected tcp://HOST:PORT") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise SolverError(f"no Dask scheduler answers at {address}") from None
    with client:
        executor = client.get_executor(pure=False)
        # A Dask worker runs a job on each of its threads, so each job gets one.
        yield Workers(
            lambda job: executor.submit(run_job, job),
            lambda: 2 * max(1, sum(client.nthreads().values())),
            threads=1,
        )
