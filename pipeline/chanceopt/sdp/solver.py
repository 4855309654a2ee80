"""The interface of a solver: a function from a program and settings to a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import NamedTuple

from chanceopt.sdp.program import SDP, Iterate

FIRST_ORDER_TOLERANCE = 1e-5
SECOND_ORDER_TOLERANCE = 1e-6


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
    """One line of a solver's history, with the solver's own residuals."""

    iteration: int
    seconds: float
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the solver, or for threads and memory to what the machine has."""

    tolerance: float | None = None
    time_limit: float = inf
    max_iterations: int | None = None
    threads: int | None = None
    memory_bytes: int | None = None
    # The solver's own options, such as ALCC's nu0.
    options: Mapping[str, float] = field(default_factory=dict)
    checkpoint: Path | None = None
    on_progress: Callable[[Progress], None] | None = None


@dataclass(frozen=True, eq=False)
class Run:
    iterate: Iterate | None
    stop: Stop
    iterations: int
    history: tuple[Progress, ...] = ()
    message: str = ""


Solver = Callable[[SDP, Settings], Run]


def required_accuracy(name: str, tolerance: float | None) -> float:
    """The largest residual with which an answer is called optimal."""
    if name == "alcc":  # its tolerance limits a step, not a residual
        return FIRST_ORDER_TOLERANCE
    return tolerance or (
        FIRST_ORDER_TOLERANCE
        if name in ("alcc-fast", "scs", "cvxpy-scs")
        else SECOND_ORDER_TOLERANCE
    )
