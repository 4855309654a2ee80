import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from chanceopt.errors import InputError
from chanceopt.experiments.budget import Budget, Limits
from chanceopt.experiments.supervise import Fault, supervise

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


def test_bad_input_is_no_fault():
    def refuse():
        raise InputError("is wrong", file="a.yaml", line=3)

    with pytest.raises(InputError, match=r"a\.yaml:3: is wrong"):
        supervise(refuse)


@pytest.mark.parametrize(("ending", "said"), [(signal.SIGTERM, "saved\n"), (signal.SIGKILL, "")])
def test_the_child_never_outlives_its_supervisor(ending, said):
    with subprocess.Popen([sys.executable, "-c", SAVES_ON_SIGTERM], stdout=subprocess.PIPE, text=True) as process:
        child = psutil.Process(int(process.stdout.readline()))
        time.sleep(0.2)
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
