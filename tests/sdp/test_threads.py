"""Solves that overlap in several threads leave the process as they found it."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from chanceopt.sdp import Settings, Status, solve
from chanceopt.sdp.streams import output_to_stderr
from known_programs import planted

WAIT_S = 60


def process_state():
    limits = [library["num_threads"] for library in threadpool_info()]
    return sys.stdout, os.fstat(1).st_ino, list(warnings.filters), limits


def test_only_the_solvers_thread_is_redirected(capfd):
    entered, printed = threading.Event(), threading.Event()

    def solver():
        with output_to_stderr():
            entered.set()
            printed.wait(WAIT_S)
            print("solver")

    thread = threading.Thread(target=solver)
    thread.start()
    entered.wait(WAIT_S)
    print("caller")
    with output_to_stderr():  # begins second and ends last
        printed.set()
        thread.join()
    print("afterwards")
    assert capfd.readouterr() == ("caller\nafterwards\n", "solver\n")


def test_a_compiled_solvers_output_is_redirected():
    code = (
        "import os; from chanceopt.sdp.streams import output_to_stderr\n"
        "print('before')\n"
        "with output_to_stderr(): os.write(1, b'solver')\n"
        "print('after')"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("before\nafter\n", "solver")


@pytest.mark.parametrize("solver", ["scs", "cvxpy-clarabel", "ipm", "alcc-fast"])
def test_overlapping_solves(solver):
    def status(seed):
        return solve(planted(seed)[0], solver, Settings(threads=1)).status

    status(0)  # loads the libraries
    with threadpool_limits(2):
        before = process_state()
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(status, range(8))) == {Status.OPTIMAL}
        assert process_state() == before


def test_a_library_that_is_loaded_after_a_first_limit_is_limited_too():
    code = (
        "import numpy, threadpoolctl; from chanceopt.process_wide import blas_threads\n"
        "with blas_threads(1): pass\n"
        "import scipy.linalg; threadpoolctl.threadpool_limits(2)\n"
        "with blas_threads(1): print({each['num_threads'] for each in threadpoolctl.threadpool_info()})"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "{1}\n"
