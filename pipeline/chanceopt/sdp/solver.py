"""What a solver is given, what it returns, and what it declares about itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import NamedTuple

from chanceopt.sdp.program import SDP, Iterate
from chanceopt.sdp.size import Size

# The largest residual of an `optimal` answer, unless the settings give a tolerance.
FIRST_ORDER_TOLERANCE = 1e-5
SECOND_ORDER_TOLERANCE = 1e-6

POSITIVE = (0.0, inf)  # the range of most options
# The time that all the factorisations of one solve take, over the cube of the matrix's side.
SECONDS_PER_CUBE = 2e-9
# Foreign solvers take a time limit of zero for none, so this stands in for it.
LEAST_TIME_LIMIT_S = 1e-9


class Stop(StrEnum):
    """Why a solver stopped, by its own account. How good its answer is, only the judge says."""

    CONVERGED = "converged"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INFEASIBLE = "infeasible"  # the iterate's duals are the improving ray
    UNBOUNDED = "unbounded"  # the iterate's point is the improving ray
    FAILED = "failed"


class Progress(NamedTuple):
    """A line of a solver's history. The residuals are the solver's own, not the judge's."""

    iteration: int
    seconds: float
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float


@dataclass(frozen=True)
class Settings:
    """How to solve. None leaves the choice to the solver, or to what the machine has.

    Attributes:
        tolerance: the largest of the judge's residuals in an `optimal` answer.
        time_limit: in seconds.
        max_iterations: in the solver's own count.
        threads: the most that may work at once.
        memory_bytes: a solve that would need more is refused before it starts.
        options: the solver's own, such as ALCC's `nu0`.
        checkpoint: a file from which a first-order solver of ours resumes.
        on_progress: called with each new line of the history.
    """

    tolerance: float | None = None
    time_limit: float = inf
    max_iterations: int | None = None
    threads: int | None = None
    memory_bytes: int | None = None
    options: Mapping[str, float] = field(default_factory=dict)
    checkpoint: Path | None = None
    on_progress: Callable[[Progress], None] | None = None


DEFAULT_SETTINGS = Settings()


@dataclass(frozen=True, eq=False)
class Run:
    """A solver's own account of its work, before the judge has seen it."""

    iterate: Iterate | None
    stop: Stop
    iterations: int
    history: tuple[Progress, ...] = ()
    message: str = ""
    kernel_s: float | None = None  # see Solution
    # What earlier processes spent on a run that was resumed from a checkpoint.
    earlier_wall_s: float = 0.0
    earlier_cpu_s: float = 0.0


def dense_bytes(size: Size) -> int:
    """The memory of a plain interior-point method: three Schur matrices, 25 copies of a block."""
    doubles = 3 * size.variables**2 + 25 * size.square_entries
    return 8 * doubles


def dense_seconds(size: Size) -> float:
    """The time of a plain interior-point method, which goes into factors of the Schur matrix."""
    return 1 + SECONDS_PER_CUBE * size.variables**3


def first_order_seconds(size: Size) -> float:
    """The time of a first-order method. Its coefficients are fitted to `alcc-fast` on one core.

    A step takes an eigendecomposition of every block, and two sparse products.
    """
    typical_steps, overhead = 3000, 2e-4
    eigendecompositions = sum(6e-8 * side**2 + 1e-10 * side**3 for side in size.sides)
    products = 1e-9 * size.nonzeros
    return typical_steps * (overhead + eigendecompositions + products)


@dataclass(frozen=True)
class Solver:
    """A solver and what it declares about itself. Its module defines it as SOLVER.

    Attributes:
        run: solves a program. `Settings.threads` and `Settings.memory_bytes` are never None.
        options: the open interval in which each of its options must lie.
        default_tolerance: the largest residual of an `optimal` answer, if none is asked for.
        tolerance_is_residual: false if the solver reads `Settings.tolerance` as something else.
        working_bytes: the memory that it takes on top of the process and the program.
        startup_bytes: the memory that it needs whatever the program, as for compiling its kernels.
        seconds: a rough time on one core.
    """

    run: Callable[[SDP, Settings], Run]
    options: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    default_tolerance: float = SECOND_ORDER_TOLERANCE
    tolerance_is_residual: bool = True
    working_bytes: Callable[[Size], int] = dense_bytes
    startup_bytes: int = 0
    seconds: Callable[[Size], float] = dense_seconds

    def required_accuracy(self, tolerance: float | None) -> float:
        """The largest residual of an `optimal` answer, for this `Settings.tolerance`."""
        return tolerance if tolerance and self.tolerance_is_residual else self.default_tolerance
