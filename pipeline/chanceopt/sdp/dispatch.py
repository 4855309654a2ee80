"""One way in to every solver: check, limit, time, and judge."""

from __future__ import annotations

import time
from dataclasses import replace
from importlib import import_module

from chanceopt.errors import ChanceoptError, InputError
from chanceopt.machine import usable_memory, usable_threads
from chanceopt.process_wide import blas_threads
from chanceopt.sdp.cost import choose_solver, working_bytes
from chanceopt.sdp.program import SDP
from chanceopt.sdp.registry import check_solver, load_solver
from chanceopt.sdp.size import Size
from chanceopt.sdp.solution import Solution, Status, TimedRun, verdict
from chanceopt.sdp.solver import Run, Settings, Solver, Stop, required_accuracy


def solve(sdp: SDP, solver: str | None = None, settings: Settings = Settings()) -> Solution:  # noqa: B008 (frozen)
    """Solve with the named solver, or with the one that suits the size.

    Failure is a status, not an error.
    """
    _check_settings(settings)
    size, memory = Size.of(sdp), settings.memory_bytes or usable_memory()
    name = check_solver(choose_solver(size, memory) if solver is None else solver, settings.options)
    if (needed := working_bytes(size, name)) > memory:
        message = f"{name} needs about {needed / 1e9:.3g} GB for this program, and {memory / 1e9:.3g} GB are free"
        return Solution(name, Status.FAILED, Stop.FAILED, None, None, 0, 0.0, 0.0, message=message)

    # A thread limit reaches only the libraries already loaded, and SciPy brings a BLAS of its own.
    function = load_solver(name)
    import_module("scipy.linalg")
    settings = replace(settings, threads=settings.threads or usable_threads(), memory_bytes=memory)
    with blas_threads(settings.threads):
        wall, cpu = time.perf_counter(), time.process_time()
        run = _attempt(function, sdp, settings)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        status, iterate, judgement, remark = verdict(
            sdp, run, required_accuracy(name, settings.tolerance)
        )
    message = "; ".join(part for part in (run.message, remark) if part)
    solution = Solution(
        name, status, run.stop, iterate, judgement, run.iterations, wall, cpu, run.history, message
    )
    if isinstance(run, TimedRun):
        return replace(
            solution,
            wall_s=wall + run.earlier_wall_s,
            cpu_s=cpu + run.earlier_cpu_s,
            kernel_s=run.kernel_s,
        )
    return solution


def _attempt(function: Solver, sdp: SDP, settings: Settings) -> Run:
    try:
        return function(sdp, settings)
    except ChanceoptError:
        raise
    except Exception as error:
        return Run(
            None, Stop.FAILED, 0, message=f"{type(error).__name__}: {error}".removesuffix(": ")
        )


def _check_settings(settings: Settings) -> None:
    for name in ("tolerance", "max_iterations", "threads", "memory_bytes"):
        value = getattr(settings, name)
        if value is not None and not 0 < value < float("inf"):
            raise InputError(f"must be a positive number, not {value}", place=name)
    if not settings.time_limit >= 0:
        raise InputError(
            f"must be zero or more seconds, not {settings.time_limit}", place="time_limit"
        )
