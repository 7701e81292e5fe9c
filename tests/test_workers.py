import multiprocessing
import os
import signal
import struct
import time
from multiprocessing.connection import Connection
from pathlib import Path

import pytest
from waiting import wait_for

from qp01conv.runtime.workers import local_workers

START_METHODS = pytest.mark.parametrize("start_method", ["fork", "spawn"])


def stall_halfway_through_the_result(marker):
    def send_a_part(pipe, _):
        os.write(pipe.fileno(), struct.pack("!i", 1000) + b"the start")
        Path(marker).touch()
        time.sleep(600)

    Connection._send_bytes = send_a_part


@START_METHODS
def test_a_worker_that_dies_while_sending_fails_that_job_alone(start_method, tmp_path):
    with local_workers(1, start_method) as workers:
        process = workers.submit(os.getpid).result()
        job = workers.submit(stall_halfway_through_the_result, tmp_path / "stalled")
        wait_for((tmp_path / "stalled").exists)
        os.kill(process, signal.SIGKILL)
        assert isinstance(job.exception(60), ChildProcessError)
        assert workers.submit(abs, -3).result(60) == 3


@START_METHODS
def test_a_stop_does_not_wait_for_half_sent_results(start_method, tmp_path):
    markers, others = [tmp_path / "one", tmp_path / "two"], set(multiprocessing.active_children())
    with local_workers(2, start_method) as workers:
        jobs = [workers.submit(stall_halfway_through_the_result, marker) for marker in markers]
        wait_for(lambda: all(marker.exists() for marker in markers))
    assert all(job.done() for job in jobs)
    assert set(multiprocessing.active_children()) <= others


def test_an_error_in_a_job_comes_back_and_spares_the_worker():
    with local_workers(1, "fork") as workers:
        process = workers.submit(os.getpid).result()
        assert isinstance(workers.submit(os.stat, "no such file").exception(), FileNotFoundError)
        assert workers.submit(os.getpid).result() == process


@START_METHODS
def test_workers_leave_the_stop_signals_to_their_parent(start_method):
    with local_workers(1, start_method) as workers:
        blocked = workers.submit(signal.pthread_sigmask, signal.SIG_BLOCK, []).result()
    assert blocked >= {signal.SIGINT, signal.SIGTERM}
