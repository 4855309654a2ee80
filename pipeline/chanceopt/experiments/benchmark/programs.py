"""Run the executables CSDP and SDPA, and read their answers back for the judge."""

from __future__ import annotations

import os
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from chanceopt.algebra import Floats
from chanceopt.experiments.benchmark.config import PEER_TOLERANCE
from chanceopt.files import write_text
from chanceopt.sdp import SDP, Iterate, Settings, Solution, Stop
from chanceopt.sdp.sdpa import read_sdpa, write_sdpa
from chanceopt.sdp.solution import verdict
from chanceopt.sdp.solver import Run

_PROGRAM, _ANSWER, _OUTPUT = "program.dat-s", "answer.txt", "output.txt"
_POLL_S = 0.002
_POLL_SHARE = 0.002  # of the time so far, by which a longer run's end may be seen late
_NUMBER = re.compile(r"[-+]\d\.\d+e[-+]\d+")


class _Ended(NamedTuple):
    wall_s: float
    peak_bytes: int
    in_time: bool


def run_program(name: str, sdp: SDP, settings: Settings) -> tuple[Solution, int]:
    """Run the executable `name` on the SDP. Returns the judged solution and the peak memory.

    The SDP is passed as an SDPA file, and the time includes the executable's reading of that.
    """
    prepare, read = _PEERS[name]
    tolerance, threads = settings.tolerance or PEER_TOLERANCE, settings.threads or 1
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_sdpa(sdp, folder / _PROGRAM)
        exported = read_sdpa(folder / _PROGRAM)
        command, cpu_before = prepare(folder, tolerance, threads), _childrens_cpu_s()
        ended = _execute(command, folder, threads, settings.time_limit)
        cpu_s = _childrens_cpu_s() - cpu_before
        run = _read_run(read, folder, exported) if ended.in_time else Run(None, Stop.TIME_LIMIT, 0)
    status, iterate, judgement, remark = verdict(exported, run, tolerance)
    effort = run.iterations, ended.wall_s, cpu_s
    message = run.message or remark
    solution = Solution(name, status, run.stop, iterate, judgement, *effort, message=message)
    return solution, ended.peak_bytes


def _childrens_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _execute(command: list[str], folder: Path, threads: int, time_limit: float) -> _Ended:
    """Run a command to its end or its time limit.

    Memory is sampled. The kernel's own peak would count this process, from which it is forked.
    """
    environment = os.environ | dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads)
    )
    with (folder / _OUTPUT).open("w") as output:
        start, peak = time.perf_counter(), 0
        with psutil.Popen(
            command, cwd=folder, env=environment, stdout=output, stderr=subprocess.STDOUT
        ) as peer:
            while peer.poll() is None:
                if (elapsed := time.perf_counter() - start) > time_limit:
                    peer.kill()
                    return _Ended(elapsed, peak, False)
                with suppress(psutil.Error):
                    peak = max(peak, peer.memory_info().rss)
                time.sleep(max(_POLL_S, _POLL_SHARE * elapsed))
            return _Ended(time.perf_counter() - start, peak, True)


def _read_run(read: Callable[[Path, SDP], tuple[Iterate, int]], folder: Path, sdp: SDP) -> Run:
    try:
        iterate, iterations = read(folder, sdp)
    except (OSError, ValueError, IndexError):
        last_words = (folder / _OUTPUT).read_text(errors="replace").strip().rpartition("\n")[2]
        return Run(
            None, Stop.FAILED, 0, message=f"it left no readable answer, and last said: {last_words}"
        )
    return Run(iterate, Stop.CONVERGED, iterations)


def _prepare_csdp(folder: Path, tolerance: float, _threads: int) -> list[str]:
    write_text(
        folder / "param.csdp",
        "".join(f"{name}={tolerance:e}\n" for name in ("axtol", "atytol", "objtol")),
    )
    return ["csdp", _PROGRAM, _ANSWER]


def _read_csdp(folder: Path, sdp: SDP) -> tuple[Iterate, int]:
    """Read CSDP's answer and its number of iterations.

    The file has the point, then lines of matrix, block, row, column and value. Matrix 2 is the
    dual, whose last block is the diagonal one of the linear inequalities.
    """
    first, *lines = (folder / _ANSWER).read_text().splitlines()
    table = np.loadtxt([line for line in lines if line.startswith("2 ")], ndmin=2)
    duals = [np.zeros((block.side, block.side)) for block in sdp.blocks]
    row_duals = np.zeros(len(sdp.inequalities))
    blocks, rows, columns = table[:, 1:4].T.astype(int) - 1  # the file counts from 1
    values = table[:, 4]
    for number, dual in enumerate(duals):
        own = blocks == number
        dual[rows[own], columns[own]] = dual[columns[own], rows[own]] = values[own]
    on_diagonal = blocks == len(duals)
    row_duals[rows[on_diagonal]] = values[on_diagonal]
    iterations = len(re.findall(r"^Iter:", (folder / _OUTPUT).read_text(), re.MULTILINE)) - 1
    return _iterate(sdp, np.array(first.split(), dtype=float), duals, row_duals), iterations


def _prepare_sdpa(folder: Path, tolerance: float, threads: int) -> list[str]:
    """Write SDPA's default parameters with our tolerance and all digits. Returns the command."""
    parameters = {  # SDPA reads them in this order
        "maxIteration": 100,
        "epsilonStar": tolerance,
        "lambdaStar": 100.0,
        "omegaStar": 2.0,
        "lowerBound": -1e5,
        "upperBound": 1e5,
        "betaStar": 0.1,
        "betaBar": 0.2,
        "gammaStar": 0.9,
        "epsilonDash": tolerance,
        "xPrint": "%+.16e",
        "XPrint": "NOPRINT",
        "YPrint": "%+.16e",
        "infPrint": "%+.16e",
    }
    lines = (f"{value}\t{name}\n" for name, value in parameters.items())
    write_text(folder / "param.sdpa", "".join(lines))
    return ["sdpa", "-ds", _PROGRAM, "-o", _ANSWER, "-p", "param.sdpa", "-numThreads", str(threads)]


def _read_sdpa_answer(folder: Path, sdp: SDP) -> tuple[Iterate, int]:
    """Read SDPA's answer: the point xVec, and the dual yMat as full blocks and then a diagonal."""
    head, rest = (folder / _ANSWER).read_text().split("xVec")
    point, dual = (np.array(_NUMBER.findall(part), dtype=float) for part in rest.split("yMat"))
    *blocks, row_duals = np.split(
        dual, np.cumsum([block.side**2 for block in sdp.blocks], dtype=int)
    )
    duals = [
        entries.reshape(block.side, block.side)
        for entries, block in zip(blocks, sdp.blocks, strict=True)
    ]
    return _iterate(sdp, point, duals, row_duals), int(re.findall(r"Iteration = (\d+)", head)[0])


def _iterate(sdp: SDP, point: Floats, duals: Sequence[Floats], row_duals: Floats) -> Iterate:
    fits = len(point) == sdp.variables and len(row_duals) == len(sdp.inequalities)
    if not fits or len(sdp.equalities):
        raise ValueError("the answer is not of the program's shape")
    return Iterate(point, tuple(duals), row_duals, np.zeros(0))


_PEERS = {"csdp": (_prepare_csdp, _read_csdp), "sdpa": (_prepare_sdpa, _read_sdpa_answer)}
