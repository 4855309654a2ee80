"""One way in to every solver: check, limit, time, and judge."""

from __future__ import annotations

import time
from dataclasses import replace
from importlib import import_module

import numpy as np

from chanceopt.errors import ChanceoptError, InputError
from chanceopt.machine import usable_memory, usable_threads
from chanceopt.process_wide import blas_threads
from chanceopt.sdp.cost import choose_solver
from chanceopt.sdp.program import SDP
from chanceopt.sdp.registry import check_solver, load_solver
from chanceopt.sdp.size import Size
from chanceopt.sdp.solution import JudgedRun, Solution, Status, verdict
from chanceopt.sdp.solver import DEFAULT_SETTINGS, Run, Settings, Solver, Stop


def solve(sdp: SDP, solver: str | None = None, settings: Settings = DEFAULT_SETTINGS) -> Solution:
    """Solve a semidefinite program, and judge the answer.

    Args:
        sdp: the program.
        solver: a solver's name, or None for the one that suits the program's size.
        settings: the tolerance, the limits and the solver's own options.

    Returns:
        The answer with its status. A solve that fails gives a status, not an error.

    Raises:
        InputError: for an unknown solver or option, or a setting out of range.
    """
    _check_settings(settings)
    size, memory = Size.of(sdp), settings.memory_bytes or usable_memory()
    name = check_solver(choose_solver(size, memory) if solver is None else solver, settings.options)
    chosen = load_solver(name)
    if (needed := chosen.working_bytes(size)) > memory:
        message = (
            f"{name} needs about {needed / 1e9:.3g} GB for this program,"
            f" and {memory / 1e9:.3g} GB are free"
        )
        return _solution(name, Run(None, Stop.FAILED, 0, message=message), JudgedRun(Status.FAILED))

    # A thread limit reaches only the libraries already loaded, and SciPy brings a BLAS of its own.
    import_module("scipy.linalg")
    settings = replace(settings, threads=settings.threads or usable_threads(), memory_bytes=memory)
    with blas_threads(settings.threads):
        wall, cpu = time.perf_counter(), time.process_time()
        run = _attempt(chosen, sdp, settings)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        judged = verdict(sdp, run, chosen.required_accuracy(settings.tolerance))
    return _solution(name, run, judged, wall, cpu)


def _solution(
    name: str, run: Run, judged: JudgedRun, wall: float = 0.0, cpu: float = 0.0
) -> Solution:
    """The solver's account and the judge's together, with the seconds spent in this process."""
    return Solution(
        solver=name,
        status=judged.status,
        stop=run.stop,
        iterate=judged.iterate,
        judgement=judged.judgement,
        iterations=run.iterations,
        wall_s=wall + run.earlier_wall_s,
        cpu_s=cpu + run.earlier_cpu_s,
        history=run.history,
        message="; ".join(part for part in (run.message, judged.remark) if part),
        kernel_s=run.kernel_s,
    )


def _attempt(solver: Solver, sdp: SDP, settings: Settings) -> Run:
    """Run the solver. A fault in it becomes a failed run.

    A block of side 0 asks nothing, and LAPACK and CVXPY refuse one, so no solver is shown any.
    """
    shown = replace(sdp, blocks=tuple(block for block in sdp.blocks if block.side))
    try:
        run = solver.run(shown, settings)
    except ChanceoptError:
        raise
    except Exception as error:
        message = f"{type(error).__name__}: {error}".removesuffix(": ")
        return Run(None, Stop.FAILED, 0, message=message)
    if run.iterate is None:
        return run
    found = iter(run.iterate.block_duals)
    duals = tuple(next(found) if block.side else np.zeros((0, 0)) for block in sdp.blocks)
    return replace(run, iterate=replace(run.iterate, block_duals=duals))


def _check_settings(settings: Settings) -> None:
    for name in ("tolerance", "max_iterations", "threads", "memory_bytes"):
        value = getattr(settings, name)
        if value is not None and not 0 < value < float("inf"):
            raise InputError(f"must be a positive number, not {value}", place=name)
    if not settings.time_limit >= 0:
        cause = f"must be zero or more seconds, not {settings.time_limit}"
        raise InputError(cause, place="time_limit")
