import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
from waiting import wait_for

from qp01conv.runtime.pools import local_workers
from qp01conv.runtime.worker import Worker, parent


def stall_halfway_through_the_result(marker):
    parent.stream.write((1000).to_bytes(8, "little") + b"the start")
    parent.stream.flush()
    Path(marker).touch()
    time.sleep(600)


def test_a_worker_that_dies_while_sending_fails_that_job_alone(tmp_path):
    with local_workers(1) as workers:
        process = workers.submit(os.getpid).result()
        job = workers.submit(stall_halfway_through_the_result, tmp_path / "stalled")
        wait_for((tmp_path / "stalled").exists)
        os.kill(process, signal.SIGKILL)
        assert isinstance(job.exception(60), ChildProcessError)
        assert workers.submit(abs, -3).result(60) == 3


def test_a_stop_does_not_wait_for_half_sent_results(tmp_path):
    markers = [tmp_path / "one", tmp_path / "two"]
    with local_workers(2) as workers:
        jobs = [workers.submit(stall_halfway_through_the_result, marker) for marker in markers]
        wait_for(lambda: all(marker.exists() for marker in markers))
    assert all(isinstance(job.exception(60), ChildProcessError) for job in jobs)


def fail_with_a_handle():
    raise ValueError("no conflict", sys.stdin)


def test_an_error_that_cannot_be_pickled_arrives_as_text():
    with local_workers(1) as workers:
        assert "ValueError: ('no conflict'" in str(workers.submit(fail_with_a_handle).exception(60))


def test_an_error_or_a_print_in_a_job_spares_the_worker():
    with local_workers(1) as workers:
        process = workers.submit(os.getpid).result()
        assert isinstance(workers.submit(os.stat, "no such file").exception(), FileNotFoundError)
        assert workers.submit(os.write, 1, b"noise").result() == 5
        assert workers.submit(os.getpid).result() == process


def test_workers_leave_the_stop_signals_to_their_parent():
    with local_workers(1) as workers:
        blocked = workers.submit(signal.pthread_sigmask, signal.SIG_BLOCK, []).result()
    assert blocked >= {signal.SIGINT, signal.SIGTERM}


def test_a_killed_worker_leaves_no_temporary_file():
    with closing(Worker()) as worker:
        worker.start(tempfile.mkdtemp)
        folder = Path(worker.receive().result())
        assert folder.exists()
    assert not folder.exists()


def test_a_worker_dies_with_its_parent_even_if_it_holds_the_interpreters_lock():
    script = """
import ctypes, os, time
from qp01conv.runtime.worker import Worker
worker = Worker()
worker.start(os.getpid)
worker.receive()
worker.start(exec, "import ctypes; ctypes.PyDLL(None).sleep(600)")
time.sleep(0.2)
os.kill(os.getpid(), 9)
"""
    # The worker shares the pipe for standard error, which ends only when both have gone.
    assert subprocess.run(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, timeout=60
    ).returncode


SOLVE = """
import multiprocessing, threading, qp01conv
from qp01conv import generators
from qp01conv.planning import settings
settings.IN_PROCESS_SECONDS = 0
def work():
    print(qp01conv.solve(generators.qubo(10, 1.0), method="none").solver, flush=True)
"""


@pytest.mark.parametrize(
    "caller",
    [
        "threading.Thread(target=work).start()",
        "job = multiprocessing.get_context('fork').Process(target=work, daemon=True); "
        "job.start(); job.join()",
    ],
)
def test_a_script_with_no_guard_may_solve_on_a_thread_or_in_a_daemon(caller, tmp_path):
    (script := tmp_path / "script.py").write_text(SOLVE + caller)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("scip\n", "")
