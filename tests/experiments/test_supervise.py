import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from chanceopt.errors import InputError
from chanceopt.experiments.budget import Budget, Limits
from chanceopt.experiments.supervise import Fault, supervise
from chanceopt.machine import usable_memory
from workflows import wait_until

SAVES_ON_SIGTERM = """
import os, signal, time
from chanceopt.experiments.supervise import supervise

def work():
    signal.signal(signal.SIGTERM, lambda *_: (print("saved", flush=True), os._exit(1)))
    print(os.getpid(), flush=True)
    time.sleep(600)

supervise(work)
print("went on")
"""


def test_a_large_value_comes_back_with_its_peak():
    outcome = supervise(lambda: b"x" * 50_000_000)
    assert (len(outcome.value), outcome.fault) == (50_000_000, None)
    assert outcome.peak_bytes > 50_000_000


@pytest.mark.parametrize(
    ("function", "fault", "words"),
    [
        (lambda: 1 / 0, Fault.CRASHED, "ZeroDivisionError"),
        (lambda: os._exit(3), Fault.CRASHED, "exit code 3"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), Fault.CRASHED, "SIGKILL"),
        (lambda: bytearray(2**60), Fault.OUT_OF_MEMORY, "MemoryError"),
    ],
)
def test_each_ending_is_told_apart(function, fault, words):
    outcome = supervise(function)
    assert (outcome.value, outcome.fault) == (None, fault)
    assert words in outcome.message


def test_the_processes_that_a_job_starts_count_and_end_with_it(tmp_path):
    hoard = "import time; held = b'x' * 150_000_000; time.sleep(600)"

    def work():
        workers = [subprocess.Popen([sys.executable, "-c", hoard]) for _ in range(2)]
        (tmp_path / "pids").write_text(" ".join(str(worker.pid) for worker in workers))
        workers[0].wait()

    # A forked child does not count the libraries that its parent has loaded.
    child = supervise(lambda: psutil.Process().memory_info().rss).value
    cap = child + 200_000_000  # each process alone stays below it
    outcome = supervise(work, memory_bytes=cap, seconds=300)
    assert outcome.fault is Fault.OUT_OF_MEMORY
    assert outcome.peak_bytes > cap
    for pid in (tmp_path / "pids").read_text().split():
        with suppress(psutil.NoSuchProcess):
            wait_until(lambda pid=pid: psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE)


def test_a_crash_is_seen_though_a_forked_process_holds_the_pipe():
    reader, writer = os.pipe()

    def work():
        if os.fork() == 0:
            os.close(writer)
            os.read(reader, 1)  # until the test ends
        os._exit(3)

    try:
        assert supervise(work, seconds=300).message == "ended with exit code 3"
    finally:
        os.close(reader)
        os.close(writer)


def test_a_job_knows_its_cap():
    # A forked child does not count the libraries that its parent has loaded.
    child = supervise(lambda: psutil.Process().memory_info().rss).value
    cap = child + 200_000_000  # each process alone stays below it
    assert 0 < supervise(usable_memory, memory_bytes=cap).value < cap


def test_bad_input_is_no_fault():
    def refuse():
        raise InputError("is wrong", file="a.yaml", line=3)

    with pytest.raises(InputError, match=r"a\.yaml:3: is wrong"):
        supervise(refuse)


@pytest.mark.parametrize(("ending", "said"), [(signal.SIGTERM, "saved\n"), (signal.SIGKILL, "")])
def test_the_child_never_outlives_its_supervisor(ending, said):
    with subprocess.Popen(
        [sys.executable, "-c", SAVES_ON_SIGTERM], stdout=subprocess.PIPE, text=True
    ) as process:
        child = psutil.Process(int(process.stdout.readline()))
        process.send_signal(ending)
        try:
            assert process.communicate(timeout=60)[0] == said  # the pipe ends only when both have
        finally:
            if child.is_running():
                child.kill()
    assert process.returncode != 0


def test_a_budget_grows_and_its_last_attempt_outlasts_the_supervisor():
    limits = Limits(attempts=3, max_memory_mb=3000, max_threads=8)
    budget = Budget(estimated_mb=1000, estimated_s=30, time_limit=3600, limits=limits)
    assert [budget.memory_mb(attempt) for attempt in (1, 2, 3)] == [1400, 2400, 3000]
    assert budget.minutes(1) < budget.minutes(2) < limits.patience(3600) / 60 < budget.minutes(3)
    assert (budget.threads, Budget(1000, 1e6, 3600, limits).threads) == (1, 8)


def test_seconds_that_are_not_counted_put_off_the_deadline():
    def work():
        time.sleep(1.5)
        return "done"

    assert supervise(work, seconds=1, uncounted=lambda: 600).value == "done"
