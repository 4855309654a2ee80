"""The memory and time of a solve, from the program's size alone, and the choice of a solver."""

from __future__ import annotations

from typing import NamedTuple

from chanceopt.catalogue import CVXPY_PREFIX, SOLVERS
from chanceopt.machine import usable_memory
from chanceopt.sdp.registry import load_solver
from chanceopt.sdp.size import Size
from chanceopt.sdp.solver import dense_bytes, dense_seconds

_PROCESS_BYTES = 250_000_000  # the interpreter with its numerical libraries
_BYTES_PER_NONZERO, _BYTES_PER_ENTRY = 20, 50  # of the program itself, and of judging it
_PATIENCE_S = 60.0  # the accurate solver may take this long, however quick the other would be


class Cost(NamedTuple):
    """The peak memory of a process that solves a program, and a rough time on one core."""

    bytes: int
    seconds: float


def estimate_cost(size: Size, solver: str | None) -> Cost:
    """Estimate what it takes to load, solve and judge a program.

    Args:
        size: the program's size.
        solver: a solver's name, or None for the one that `choose_solver` picks. Any other name,
            such as csdp, is taken for a plain interior-point method.

    Returns:
        The memory and the time.
    """
    name = choose_solver(size) if solver is None else solver.lower()
    program = _BYTES_PER_NONZERO * size.nonzeros + _BYTES_PER_ENTRY * size.packed_entries
    held = _PROCESS_BYTES + program
    if name not in SOLVERS and not name.startswith(CVXPY_PREFIX):
        return Cost(held + dense_bytes(size), dense_seconds(size))
    known = load_solver(name)
    return Cost(held + known.startup_bytes + known.working_bytes(size), known.seconds(size))


def choose_solver(size: Size, memory_bytes: int | None = None) -> str:
    """Choose the solver for a program when the user names none.

    Args:
        size: the program's size.
        memory_bytes: the memory allowed, or None for what the machine has.

    Returns:
        "ipm", which is the accurate one, unless it does not fit or would take far longer than
        "alcc-fast".
    """
    ipm = load_solver("ipm")
    if ipm.working_bytes(size) > (memory_bytes or usable_memory()):
        return "alcc-fast"
    seconds = ipm.seconds(size)
    is_quick = seconds <= _PATIENCE_S or seconds <= load_solver("alcc-fast").seconds(size)
    return "ipm" if is_quick else "alcc-fast"
