"""What a solve will cost, from the program's size alone, and the choice of a solver that follows
from it.
"""

from __future__ import annotations

from typing import NamedTuple

from chanceopt.machine import usable_memory
from chanceopt.sdp.registry import CVXPY_PREFIX
from chanceopt.sdp.size import Size

# The largest dense matrices that alcc-fast inverts.
MAX_DENSE_VARIABLES = 6000
MAX_DENSE_EQUALITIES = 3000

_PROCESS_BYTES = 250_000_000  # the interpreter with its numerical libraries
_COMPILER_BYTES = 150_000_000  # Numba, on a cold cache
_PATIENCE_S = 60.0
_TYPICAL_ITERATIONS = 3000


class Cost(NamedTuple):
    """The peak memory of a process that loads, solves and judges a program, and a rough time on one
    core.
    """

    bytes: int
    seconds: float


def estimate_cost(size: Size, solver: str | None) -> Cost:
    name = choose_solver(size) if solver is None else solver.lower()
    process = _PROCESS_BYTES + _COMPILER_BYTES * (name == "ipm")
    return Cost(process + _program_bytes(size) + working_bytes(size, name), _seconds(size, name))


def choose_solver(size: Size, memory_bytes: int | None = None) -> str:
    """The interior-point method, which is the accurate one, unless it does not fit or would take
    far longer.
    """
    fits = working_bytes(size, "ipm") <= (memory_bytes or usable_memory())
    in_time = _seconds(size, "ipm") <= max(_PATIENCE_S, _seconds(size, "alcc-fast"))
    return "ipm" if fits and in_time else "alcc-fast"


def working_bytes(size: Size, name: str) -> int:
    """What the solver takes on top of the process and the program."""
    squares = sum(side**2 for side in size.sides)
    if name == "ipm":
        from chanceopt.sdp.ipm import ipm_bytes

        return int(ipm_bytes(size))
    if name in ("alcc", "alcc-fast"):
        dense = size.variables**2 if size.variables <= MAX_DENSE_VARIABLES else 0
        dense = (
            min(dense, 50 * size.nonzeros + 10**6) + min(size.equalities, MAX_DENSE_EQUALITIES) ** 2
        )
        return 380 * size.packed_entries + 10 * size.nonzeros + 20 * squares + 40 * dense
    modelling = 300 * size.nonzeros + 400 * squares if name.startswith(CVXPY_PREFIX) else 0
    if name in ("scs", "cvxpy-scs"):
        return (
            modelling
            + 1000 * size.packed_entries
            + 150 * size.nonzeros
            + 3 * size.variables**2 // 2
        )
    if name == "cvxpy-clarabel":  # a dense square of each block's packed length, several times over
        return (
            modelling
            + 90 * sum((side * (side + 1) // 2) ** 2 for side in size.sides)
            + 16 * size.variables**2
        )
    return modelling + 24 * size.variables**2 + 200 * squares


def _program_bytes(size: Size) -> int:
    return 20 * size.nonzeros + 50 * size.packed_entries


def _seconds(size: Size, name: str) -> float:
    if name == "ipm":
        from chanceopt.sdp.ipm import ipm_seconds

        return float(ipm_seconds(size))
    step = (
        2e-4 + sum(6e-8 * side**2 + 1e-10 * side**3 for side in size.sides) + 1e-9 * size.nonzeros
    )
    if name in ("alcc", "alcc-fast"):
        return _TYPICAL_ITERATIONS * step
    if name in ("scs", "cvxpy-scs"):
        return 4 * _TYPICAL_ITERATIONS * step
    dense = (
        sum((side * (side + 1) // 2) ** 3 for side in size.sides) if name == "cvxpy-clarabel" else 0
    )
    return 1 + 2e-9 * (dense + size.variables**3)
